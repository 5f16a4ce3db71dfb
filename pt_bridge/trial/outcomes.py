"""The outcome and the covariates of each row, as numbers with nan for what is missing."""

from __future__ import annotations

import difflib
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from pt_bridge.errors import InputError, ReadingWarning, counted, quoted, suggest
from pt_bridge.estimators.nuisance import Covariate
from pt_bridge.io.table import MAX_GROUPS, Table
from pt_bridge.io.values.column_types import UNREAD
from pt_bridge.io.values.labels import Labels
from pt_bridge.io.values.numbers import MISSING
from pt_bridge.io.values.text import folded, label_text
from pt_bridge.options.check import many
from pt_bridge.spelling import typed
from pt_bridge.trial.analysed import NO, YES
from pt_bridge.trial.options import TrialOptions
from pt_bridge.trial.unknown import unknown_outcomes

MAX_CATEGORIES, MAX_SUBGROUPS = 200, 20
SEVERAL = "several-non-events"
_MISSPELT = 0.75  # difflib's ratio, which one wrong letter in four leaves


@dataclass(frozen=True)
class Outcomes:
    """`value` is nan where the outcome is missing. For summaries it is the mean of `size` patients.

    Where missing outcomes are to be imputed, they have a `value`, and `observed` marks the others.
    A yes-or-no outcome has `missing` instead, which marks them whether or not they were filled in.
    `remarks` are sentences that say how the outcomes were read. `ended_later` counts the times that --as-of cut short.
    """

    value: np.ndarray
    event: np.ndarray | None = None
    covariates: list[Covariate] = field(default_factory=list)
    size: np.ndarray | None = None
    squares: np.ndarray | None = None
    observed: np.ndarray | None = None
    remarks: list[str] = field(default_factory=list)
    ended_later: int = 0
    missing: np.ndarray | None = None

    def lacks_covariate(self) -> np.ndarray:
        return np.isnan(sum((one.values for one in self.covariates), np.zeros(len(self.value))))

    def sizes(self, rows: np.ndarray) -> np.ndarray:
        """How many patients each of these rows stands for."""
        return np.ones(len(rows)) if self.size is None else self.size[rows]


def refuse_values(table: Table, column: str, wrong: np.ndarray, problem: str) -> None:
    if wrong.any():
        raise table.bad_value(column, int(wrong.argmax()), problem)


def listed_labels(text: str, labels: Labels) -> list[str]:
    """The items of a list with commas, as they were typed. Parts that spell a label together stay together."""
    parts, items = text.split(","), []
    while parts:
        runs = (",".join(parts[:count]).strip() for count in range(len(parts), 1, -1))
        # As a label, 1,0 would be the number 1.
        item = next((run for run in runs if "," in label_text(run) and labels.find(run) is not None), parts[0].strip())
        items.append(item)
        parts = parts[item.count(",") + 1 :]
    return items


def event_values(labels: Labels, event: str | Sequence[str]) -> list[str]:
    """As the labels spell them. One text that is no label may be a list, unless it reads as a phrase with a comma."""
    values = many(event)
    if len(values) == 1 and labels.find(values[0]) is None:
        items = list(filter(None, listed_labels(values[0], labels)))
        found = [labels.find(item) is not None for item in items]
        values = items if any(found) and (all(found) or ", " not in values[0]) else values
    return list(dict.fromkeys(map(labels.spelling, values)))


def read_indicator(
    table: Table,
    column: str,
    event: str | Sequence[str],
    options: TrialOptions,
    others: Sequence[str] | None = None,
    needs_event: bool = True,
) -> tuple[np.ndarray, list[str]]:
    """1 for the event, 2 for any of the `others`, and 0 for the values that remain; and remarks.

    Unless it `needs_event`, the column may lack the event, if it does not have it in other words.
    """
    labels = table.labels(column, most=MAX_GROUPS)
    absent = table.missing_marks(column, labels)
    real, events = [name for name in labels.names if name not in absent], event_values(labels, event)
    meaning = {name: float(name in events) for name in real}
    if 1 not in meaning.values():
        expected = len(real) == 1 or (real and (len(events) > 1 or SEVERAL in options.allow))
        if needs_event or not expected or any(_same_answer(events[0], name) for name in real):
            raise InputError(
                f"Column {column!r} never has the event value {quoted(events)}. {suggest(events[0], real)}"
            )
    for value in others or ():
        if (name := labels.spelling(value)) not in real:
            table.notes.append(no_competing_event(column, value))
        elif meaning[name] == 1:
            raise InputError(f"{value!r} is both the event and a competing event. Correct --competing.")
        else:
            meaning[name] = 2
    rest, timed = [name for name in real if meaning[name] == 0], others is not None
    lacking = [value for value in events if value not in real and len(events) > 1]
    remarks = list(_absent_events(table, column, lacking, rest, options))
    if len(events) == 1 and len(rest) > 1 and SEVERAL not in options.allow:
        raise InputError(
            f"Column {column!r} has the values {quoted(real)}, but may have only an event and a non-event"
            f"{', besides the competing events' * bool(others)}. "
            f"{'Name each event that rules this one out with --competing. ' * timed}"
            "Name each code for an unknown outcome with --missing, and each value that is the event with --event. "
            f"If all the others are {'censored' if timed else 'non-events'}, add --allow={SEVERAL}."
        )
    if len(rest) > MAX_CATEGORIES:
        raise InputError(f"Column {column!r} has {len(real):,} values. Check that it is the column of the event.")
    if rest and len(events) + len(rest) > 2:
        taken_as = "censoring" if timed else "no event"
        remarks.append(f"In column {column!r}, these count as {taken_as}: {quoted(rest, MAX_CATEGORIES)}.")
    plain = [name for name in real if meaning[name] != 2]
    table.notes.extend(
        unknown_outcomes(table, column, plain, "no event", events, timed, len(rest) > 1 or len(events) > 1)
    )
    blank = 0.0 if _blanks_are_non_events(table, column, labels, bool(rest)) else np.nan
    return np.array([*(meaning.get(name, np.nan) for name in labels.names), blank])[labels.codes], remarks


def _absent_events(
    table: Table, column: str, absent: Sequence[str], rest: Sequence[str], options: TrialOptions
) -> Iterator[str]:
    """A plan may name a value that no one has yet. One that is nearly a non-event, but for its number, is an error."""
    for value in absent:
        problem = f"Column {column!r} never has the event value {value!r}."
        alike = {folded(name): name for name in rest if re.findall(r"\d+", name) == re.findall(r"\d+", value)}
        if near := difflib.get_close_matches(folded(value), alike, 1, _MISSPELT):
            yield options.allowed("no-events", problem, f"Did you mean {alike[near[0]]!r}?")
        else:
            table.notes.append(ReadingWarning(f"{problem} Check its spelling."))


def _same_answer(one: str, other: str) -> bool:
    return any({one.casefold(), other.casefold()} <= set(words) for words in (YES, NO))


def no_competing_event(column: str, value: str) -> ReadingWarning:
    """No error, since a plan is written before anyone has the event."""
    return ReadingWarning(f"Column {column!r} never has the competing event {value!r}. Check its spelling.")


def _blanks_are_non_events(table: Table, column: str, labels: Labels, has_non_event: bool) -> bool:
    """With nothing but events and blanks, to take the blanks as missing would leave only those who had an event."""
    count = int(np.count_nonzero(labels.codes < 0))
    if has_non_event or not count or table.missing_codes(column, bare=False):
        return False
    unknown = f"If they are unknown outcomes, say so with {typed('missing', f'{column}=')}"
    real = set(labels.names) - table.missing_marks(column, labels)
    if {name.casefold() for name in real} - {"y", "yes"}:
        raise InputError(
            f"Column {column!r} has only {quoted(sorted(real))} and {counted(count, 'blank')}, so no one would be "
            f"without an event. If the blanks are non-events, fill them in. {unknown}"
        )
    note = f"The {counted(count, 'blank')} in column {column!r} were taken as non-events, as in ADaM. {unknown}"
    table.notes.append(ReadingWarning(note))
    return True


def read_sizes(table: Table, column: str) -> np.ndarray:
    size = table.numbers(column)
    wrong = ~((size >= 1) & (size <= 1e12) & (size % 1 == 0))
    problem = "but a size must be a whole number above 0. Correct it, or remove the row of an empty cell."
    refuse_values(table, column, wrong, problem)
    return size


def read_covariates(table: Table, columns: Sequence[str], factors: Sequence[str]) -> list[Covariate]:
    return [_categories(table, column) if column in factors else _covariate(table, column) for column in columns]


def read_characteristic(table: Table, column: str) -> Covariate:
    """As a covariate is read."""
    return _categories(table, column) if _digits_as_text(table, column) else _covariate(table, column)


def read_subgroup(table: Table, column: str) -> Covariate:
    labels = table.labels(column, most=MAX_GROUPS)
    if (count := len(set(labels.names) - table.missing_marks(column, labels, standard=False))) > MAX_SUBGROUPS:
        raise InputError(
            f"Column {column!r} has {count:,} values, but --subgroup takes up to {MAX_SUBGROUPS}. "
            "Make a column that groups them."
        )
    return _categories(table, column)


def _covariate(table: Table, column: str) -> Covariate:
    """Numbers enter as a line; words, factors and value-labelled codes as categories."""
    raw = table.raw(column)
    coded = table.value_labels(column)
    if _digits_as_text(table, column):
        note = f"The covariate {column!r} is stored as text, so its digits entered as categories."
        table.notes.append(ReadingWarning(f"{note} Confirm that with --factor, or store it as numbers."))
        return _categories(table, column)
    if not isinstance(raw.dtype, pd.CategoricalDtype) and not (coded and raw.dropna().isin(list(coded)).all()):
        try:
            return Covariate(column, table.numbers(column), categorical=False)
        except InputError:
            # A column of numbers with one typing error must not turn into a category for each number.
            names = table.labels(column, most=MAX_GROUPS).names
            if any(re.fullmatch(r"[+−-]?[\d.,]*\d(e[+-]?\d+)?", name) for name in names):
                raise
    return _categories(table, column)


def _digits_as_text(table: Table, column: str) -> bool:
    """As a site's number is stored. In a table that holds nothing but text, the type says nothing."""
    if not table.stored_as_text(column):
        return False
    texts = table.raw(column).dropna().astype(str).str.strip()
    texts = texts[~texts.str.casefold().isin([*MISSING, *map(str.casefold, table.missing_codes(column))])]
    return bool(len(texts) and texts.str.fullmatch(r"\d+").all()) and _has_numbers(table.origin(column))


def _has_numbers(table: Table) -> bool:
    """Each skipped column costs a reading of the file, so those come last, and only the first few are tried."""
    skipped = [name for name, kind in zip(table.columns, table.frame.dtypes, strict=True) if kind == UNREAD]
    for name in [*(name for name in table.columns if name not in skipped), *skipped[:20]]:
        with suppress(InputError):
            if pd.api.types.infer_dtype(table.raw(name)) in ("floating", "integer", "mixed-integer-float"):
                return True
    return False


def _categories(table: Table, column: str) -> Covariate:
    labels = table.labels(column, most=MAX_GROUPS)
    if len(labels.names) > MAX_CATEGORIES:
        raise InputError(
            f"Column {column!r} has {len(labels.names):,} categories, past the limit of "
            f"{MAX_CATEGORIES}. Group them, give it as numbers, or give sites with --strata."
        )
    absent = table.missing_marks(column, labels, standard=False)
    meaning = [np.nan if name in absent else code for code, name in enumerate(labels.names)]
    return Covariate(column, np.array([*meaning, np.nan])[labels.codes], True, labels.names)
