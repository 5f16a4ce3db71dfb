"""Words and codes that stand for an unknown value, and were read as values."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence

import numpy as np

from pt_bridge.errors import ReadingWarning, quoted
from pt_bridge.io.table import Table
from pt_bridge.io.values.labels import likeness
from pt_bridge.io.values.numbers import MISSING
from pt_bridge.io.values.text import folded, label_text
from pt_bridge.spelling import typed
from pt_bridge.trial.analysed import Analysed, marked, plain_name, tally, with_counts

_UNKNOWN = re.compile(
    r"((data|value|outcome|status|result) )?(unknown|unkown|missing|unavailable)( (data|value|outcome|status|result))?"
    r"|refused|declined|no (answer|data|information|assessment|result)|(do not|don ?t) know"
    r"|(not|non|un) ?(known|done|assess(ed|able)|evalua(ted|ble)|available|applicable|recorded|reported|collected"
    r"|measured|stated|specified|determined|answered|performed|tested)|indeterminate|inevaluable"
    r"|unbekannt|inconnue?|desconocid[oa]|desconhecid[oa]|sconosciuto|onbekend|不明|未知"
)
# In an outcome these are no result either, but in another column they may be a region or a reason for censoring.
_SHORT = re.compile(r"unk|ukn|unkn|u|uk|n ?[adekr]|dk|miss|nan|null|pending|\?+")
_LEFT = re.compile(r"lost( to (follow ?up|fu))?|lt?fu|withdr[ae]wn?( consent)?|(consent )?withdrawn|drop(ped)? ?out")
_CODE = re.compile(r"-?(9+[78]?|8+|7{2,})")
_GAP = 3
_CHANGE = r"p?chg"
# The names of codes, and of the columns that hold their words.
_COMPANIONS = {
    f"aval|{_CHANGE}": "avalc", r"(\w*stres)n": r"\1c", r"(aval|chg)cat?(\d)n": r"\1cat\2", r"(\w{3,}?)_?n": r"\1",
}  # fmt: skip


def _words(label: str) -> list[str]:
    """Its alternatives, as in "Unknown/not done", each without punctuation and without a code before or after it."""
    text = re.sub(r"^[\W_]*\d+(?=\D)|(?<=[\s_(=])-?\d+\W*$", "", folded(label))
    parts = [text] if re.search(r"\bn/", text.replace("_", " ")) else re.split(r"/|,|\(| or ", text)
    return [words for part in parts if (words := re.sub(r"(?:[^\w?]|_)+", " ", part).strip())]


def _says(label: str, *patterns: re.Pattern[str]) -> bool:
    words = _words(label)
    return bool(words) and all(any(pattern.fullmatch(one) for pattern in patterns) for one in words)


def unknown_codes(table: Table, columns: Sequence[str]) -> Iterator[ReadingWarning]:
    """Codes whose value labels say that they are no values, and which were read as values."""
    for column in columns:
        declared = set(map(likeness, table.missing_codes(column)))
        for code, name in table.value_labels(column).items():
            spellings = {likeness(label_text(code)), likeness(str(name))}
            if _says(str(name), _UNKNOWN) and not declared & spellings and table.raw(column).isin([code]).any():
                remedy = typed("missing", f"{column}={label_text(code)}")
                yield ReadingWarning(
                    f"Column {column!r} has the code {label_text(code)}, labelled {name!r}, which was read as a value. "
                    f"If it is none, add {remedy}."
                )


def _stray_codes(names: Sequence[str]) -> list[str]:
    """Numbers such as 9 or -99, which lie well outside the scale of the others."""
    numbers = {name: int(name) for name in names if re.fullmatch(r"-?\d{1,9}", name)}
    scale = [number for name, number in numbers.items() if not _CODE.fullmatch(name)]
    if len(numbers) < len(names) or not scale:
        return []
    gap = max(_GAP, (max(scale) - min(scale)) / 2, 2 * (max(scale) - min(scale)) / len(scale))
    return [name for name, number in numbers.items() if not min(scale) - gap < number < max(scale) + gap]


def _detached_codes(names: Sequence[str]) -> list[str]:
    """Numbers such as 9, 98 or -1, unless they go on from the others without a gap; and the odd word among numbers."""
    numbers = sorted((int(name), name) for name in names if re.fullmatch(r"-?\d{1,9}", name))
    scale = {number for number, name in numbers if not _CODE.fullmatch(name) and number >= 0}
    for number, _ in numbers:
        scale |= {number} if number - 1 in scale else set()
    signed = any(number < -1 and not _CODE.fullmatch(name) for number, name in numbers)
    codes = [name for number, name in numbers if number not in scale and (_CODE.fullmatch(name) or not signed)]
    words = [name for name in names if isinstance(likeness(name), str)]
    return [*_stray_codes(names), *codes, *words * (2 * len(words) < len(names))]


def unknown_outcomes(
    table: Table,
    column: str,
    names: Sequence[str],
    taken_as: str,
    chosen: Sequence[str] = (),
    censored: bool = False,
    grouped: bool = False,
) -> Iterator[ReadingWarning]:
    """`names` are the outcome's categories, of which the user has `chosen` some. To leave is a way to be `censored`.

    Where categories are `grouped`, the result shows no trace of a code, so any that is off the scale is named.
    """
    labelled = {label_text(name) for name in table.value_labels(column).values() if _says(str(name), _UNKNOWN)}
    patterns, codes = (
        (_UNKNOWN, _SHORT, *[_LEFT] * (not censored)),
        (_detached_codes if grouped else _stray_codes)(names),
    )
    found = [name for name in names if name not in (*chosen, *labelled) and (name in codes or _says(name, *patterns))]
    if found:
        remedy = " and ".join(typed("missing", f"{column}={name}") for name in found[:4])
        yield ReadingWarning(
            f"Column {column!r} has {quoted(found)}, which was read as {taken_as}. "
            f"If it stands for an unknown outcome, add {remedy}."
        )


def companion(outcome: str) -> str | None:
    """The plain name of the column that would have this one's codes in words, as AVALC has for AVAL."""
    found = ((re.fullmatch(code, plain_name(outcome)), words) for code, words in _COMPANIONS.items())
    return next((match.expand(words) for match, words in found if match), None)


def unknown_by_companion(data: Analysed) -> Iterator[ReadingWarning]:
    """Outcomes that have a value, although their words say that there is none."""
    outcome = data.options.outcome
    if data.timed or not (words := companion(outcome)):
        return
    for column, labels in data.columns(words):
        rows = data.rows & marked(labels, lambda name: name not in MISSING and _says(name, _UNKNOWN, _SHORT, _LEFT))
        if not rows.any():
            continue
        codes = list(map(label_text, data.table.raw(outcome)[rows].unique()[:5]))
        shared = np.isin(data.outcome[~rows], data.outcome[rows]).any()
        if shared or len(codes) > 4 or re.fullmatch(_CHANGE, plain_name(outcome)):  # --missing would take real values
            remedy = f"Unless that is meant, make {outcome!r} blank there, or keep the other rows with --where."
        else:
            options = [typed("missing", f"{outcome}={code}") for code in codes]
            warned = " ".join(map(str, data.table.notes))
            if all(f"{one}." in warned or f"{one} and" in warned for one in options):
                continue
            remedy = f"If those outcomes are unknown, add {' and '.join(options)}."
        yield ReadingWarning(
            f"Where column {column!r} has {with_counts(tally(labels, rows))}, {outcome!r} has {quoted(codes, 4)}, "
            f"which was analysed as a real outcome. {remedy}"
        )
