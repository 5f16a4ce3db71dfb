"""Tables with several rows for each subject."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np
import pandas as pd

from pt_bridge.errors import InputError, counted
from pt_bridge.io.table import Table
from pt_bridge.io.values.labels import Labels, likeness
from pt_bridge.io.values.numbers import MISSING
from pt_bridge.io.values.text import label_text


@dataclass(frozen=True, kw_only=True)
class Subjects(Table):
    """One row for each subject of `long`, whose rows have a `subject` (a row of this table) and a `visit`."""

    long: Table
    subject: np.ndarray
    visit: Labels


def value_codes(table: Table, column: str) -> np.ndarray:
    """Equal for values that are the same, however they are spelled; −1 for a blank."""
    raw = table.raw(column)
    try:
        codes, distinct = pd.factorize(raw)
    except TypeError:
        raise InputError(f"Column {column!r} holds lists. Give it one plain value in each row.") from None
    if raw.dtype.kind in "iufbM":
        return codes
    keys = [
        None if (text := label_text(value)).casefold() in MISSING else likeness(text) for value in distinct.tolist()
    ]
    return np.append(pd.factorize(pd.Series(keys, dtype=object))[0], -1)[codes]


def source_rows(codes: np.ndarray, subject: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each subject, the first row that has a value (or else their first row); and the rows that differ from it."""
    order = np.argsort(codes < 0, kind="stable")[::-1]
    source = np.empty(subject.max() + 1, dtype=np.intp)
    source[subject[order]] = order
    return source, (codes >= 0) & (codes != codes[source][subject])


def with_values_from(table: Table, whole: Table, sources: dict[str, np.ndarray]) -> Table:
    """`table`, with each of these columns taken from the given rows of `whole`."""
    frame = table.frame.copy(deep=False)
    for column, rows in sources.items():
        frame.isetitem(table.position(column), whole.raw(column).array.take(rows))
    return replace(table, frame=frame)


def by_subject(
    long: Table, subject: np.ndarray, visit: Labels, columns: Sequence[str], others: Sequence[tuple[Table, np.ndarray]]
) -> Subjects:
    """`columns` belong to the subject. They may be blank in some of a subject's rows, but may not differ.

    `others` are rows, with their subjects, that hold no outcome. Those who have no row in `long` count all the same.
    """
    rows, sources = long, {}
    if others:
        tables = [long, *(table for table, _ in others)]
        frame = pd.concat([table.frame for table in tables])
        frame.attrs = long.frame.attrs
        rows = replace(long, frame=frame, rows=np.concatenate([table.rows for table in tables]))
    subject = pd.factorize(np.concatenate([subject, *(codes for _, codes in others)]))[0]
    for column in columns:
        sources[column], differs = source_rows(value_codes(rows, column), subject)
        if differs.any():
            first = subject == subject[differs.argmax()]
            raise InputError(
                f"Column {column!r} changes within {counted(len(np.unique(subject[differs])), 'subject')}, as in "
                f"{rows.where(first)}. It must have one value for each subject: correct it, or name another column."
            )
    table = with_values_from(rows.take(np.unique(subject, return_index=True)[1]), rows, sources)
    kept = {one.name: getattr(table, one.name) for one in fields(Table)}
    return Subjects(**kept, long=long, subject=subject[: len(long)], visit=visit)
