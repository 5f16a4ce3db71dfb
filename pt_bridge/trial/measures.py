"""Whether all outcomes measure one thing, in one unit of measure, from one kind of baseline."""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np

from pt_bridge.errors import ReadingWarning, counted
from pt_bridge.io.values.labels import Labels
from pt_bridge.io.values.text import folded
from pt_bridge.spelling import typed
from pt_bridge.trial.analysed import Analysed, Finding, plain_name, tally, with_counts
from pt_bridge.trial.options import TrialOptions

_PARAMETER, _TEST = r"paramcd|param|paramn|parameter(_?(code|name))?", r"[a-z]{2}testcd|analyte"
_STANDARD_UNIT = r"avalu|aval_?units?|paramu|param_?units?"
_ANY_UNIT = r"((result|value|outcome|lab|test|time|measure(ment)?)_?)?(units?|uom)|units?_of_measure(ment)?"
_SDTM_UNIT, _ORIGINAL_UNIT = r"([a-z]{2})?stresu", r"([a-z]{2})?orresu"
_IN_UNITS, _FROM_BASELINE = r"avalc?|base|b?chg", r"base|p?b?chg|r2base|p?chgcat\d+n?|shift\d+n?"
_FREE_OF_UNITS = r"pb?chg|r2\w+"
# Each unit of measure that a word can stand for, with its other spellings.
_SPELLINGS = {
    "s": "sec|second", "min": "minute", "h": "hr|hour|hourly", "d": "day|daily", "wk": "week|weekly",
    "mo": "month|monthly", "y": "yr|year|yearly", "ug": "mcg|microgram", "mg": "milligram", "g": "gram",
    "kg": "kilo|kilogram", "lb": "pound", "oz": "ounce", "mm": "millimet(?:er|re)", "cm": "centimet(?:er|re)",
    "m": "met(?:er|re)", "km": "kilomet(?:er|re)", "in": "inch|inche", "ft": "foot|feet", "mi": "mile",
    "ml": "millilit(?:er|re)", "l": "lit(?:er|re)", "%": "percent", "mmhg": "mm hg", "kpa": "kilopascal",
    "c": "°c|celsius", "f": "°f|fahrenheit", "ms": "msec|millisecond",
}  # fmt: skip
_RATIO = re.compile(r".+/ ?[\d.]* ?([dmu]?l|[mk]?g|m?mol|[cm]?m\^?[23²³]?|s(ec)?|min|hr?|d(ay)?|w(ee)?k)")
_FACTOR = 1.5  # between the typical outcomes of two units, past which they were probably not converted


def unit_of_measure(text: str) -> str | None:
    """One spelling for it, or None if it is none that is known."""
    text = folded(text).replace("μ", "u").rstrip(".")
    if _RATIO.fullmatch(text):
        return text.replace(" ", "").replace("mcg", "ug")
    known = (unit for unit, others in _SPELLINGS.items() if text == unit or re.fullmatch(f"({others})s?", text))
    return next(known, text[:-1] if len(text) > 2 and text[-1] == "s" and text[:-1] in _SPELLINGS else None)


def _own_unit(column: str) -> str:
    """The names of the column that would hold this one's unit, as AGEU does for AGE."""
    name = plain_name(column)
    stem = re.escape(re.sub(r"(?<=stres)[nc]$|_(value|result)$", "", name))
    return rf"{stem}_?(units?|uom)|units?_(of_)?{stem}" + rf"|{stem}_?u" * (len(name) > 2)


def measure_columns(options: TrialOptions) -> str:
    own = map(_own_unit, [options.outcome, *options.subject_columns()])
    return "|".join([_PARAMETER, _TEST, "basetype", _STANDARD_UNIT, _ANY_UNIT, _SDTM_UNIT, _ORIGINAL_UNIT, *own])


def check_measures(data: Analysed) -> Iterator[Finding]:
    yield from _parameters(data)
    if data.options.outcome in data.options.number_columns() or plain_name(data.options.outcome) == "aval":
        yield from _units(data)
    for covariate in data.options.subject_columns():
        for column, labels in data.columns(_own_unit(covariate)):
            if found := _several_units(labels, data.rows):
                note = f"Column {column!r} gives the covariate {covariate!r} several units: {with_counts(found)}."
                yield ReadingWarning(f"{note} Convert it to one.")


def _parameters(data: Analysed) -> Iterator[Finding]:
    options = data.options
    # A parameter may be derived from several tests.
    columns = list(data.columns(_PARAMETER)) or list(data.columns(_TEST))
    if any(re.fullmatch(_FROM_BASELINE, plain_name(name)) for name in options.measured_columns()):
        columns += data.columns("basetype")
    for column, labels in columns:
        if len(found := tally(labels, data.rows)) > 1:
            what = "kinds of baseline" if plain_name(column) == "basetype" else "parameters"
            yield options.allowed(
                "mixed-parameters",
                f"The outcomes are of several {what}, by column {column!r}: {with_counts(found)}.",
                f"Keep one, as with {typed('where', f'{column}={next(iter(found))}')}.",
            )
            return


def _several_units(labels: Labels, rows: np.ndarray) -> dict[str, int]:
    found = tally(labels, rows)
    return found if len({unit_of_measure(name) or name for name in found}) > 1 else {}


def _are_units(names: list[str]) -> bool:
    known = [name for name in names if not name.isdigit() and unit_of_measure(name)]
    return 2 * len(known) >= len(names) and any(len(name) > 1 for name in known)


def _unit_columns(data: Analysed) -> Iterator[tuple[str, Labels, bool]]:
    """The columns that come nearest to giving the outcome's unit, and whether they surely do."""
    outcome = plain_name(data.options.outcome)
    standard = bool(re.fullmatch(_IN_UNITS, outcome))
    for pattern, sure in (
        (_own_unit(outcome), True), (_STANDARD_UNIT, standard), (_ANY_UNIT, True), (_SDTM_UNIT, standard),
        (_ORIGINAL_UNIT, False),
    ):  # fmt: skip
        found = [(column, labels) for column, labels in data.columns(pattern) if tally(labels, data.rows)]
        if pattern == _ANY_UNIT:  # it may be a ward, or the unit of a dose
            found = [(column, labels) for column, labels in found if _are_units(labels.names)]
            sure = not any("dos" in name for name in data.names)
        if found:
            yield from ((column, labels, sure) for column, labels in found)
            return


def _units(data: Analysed) -> Iterator[Finding]:
    outcome = data.options.outcome
    if re.fullmatch(_FREE_OF_UNITS, plain_name(outcome)):
        return
    for column, labels, sure in _unit_columns(data):
        if not (found := _several_units(labels, data.rows)):
            stated = tally(labels, data.rows)
            if sure and (blanks := np.count_nonzero(data.rows) - sum(stated.values())):
                problem = (
                    f"Column {column!r} has {with_counts(stated)}, but no unit for {counted(int(blanks), 'outcome')}."
                )
                remedy = f"Check that {outcome!r} is in one unit, and fill it in."
                yield problem if "mixed-units" in data.options.allow else ReadingWarning(f"{problem} {remedy}")
            continue
        problem = f"Column {column!r} has several units of measure: {with_counts(found)}."
        if sure:
            yield data.options.allowed("mixed-units", problem, f"Convert {outcome!r} to one unit.")
            return
        own = (data.outcome[data.rows & (labels.codes == labels.names.index(name))] for name in found)
        typical = [np.median(np.abs(values)) for values in own]
        if max(typical) > _FACTOR * min(typical):
            yield ReadingWarning(f"{problem} The size of {outcome!r} differs with them. Check that it is in one unit.")
