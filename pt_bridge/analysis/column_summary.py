"""How a column was read, to show beside the result."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd

from pt_bridge.errors import InputError
from pt_bridge.io.table import Table
from pt_bridge.io.values.column_types import UNTYPED
from pt_bridge.io.values.numbers import has_durations
from pt_bridge.io.values.text import label_text

MAX_LEVELS = 20
BLANK = "blank"
ReadAs = Literal["number", "date", "label", "category", "indicator", "flag"]


@dataclass(frozen=True)
class ColumnSummary:
    """`levels` are the first of `level_count` labels. `range` holds numbers or ISO dates. `missing` counts rows."""

    column: str
    source: str
    stored_as: str
    read_as: str
    levels: tuple[str, ...]
    level_count: int | None
    range: tuple[float, float] | tuple[str, str] | None
    missing: dict[str, int]
    notes: tuple[str, ...]


def column_summary(table: Table, column: str, read_as: ReadAs) -> ColumnSummary:
    """Three kinds of label have their own rules: a covariate's category, a two-valued indicator, and a Y/N flag."""
    noted = len(table.notes)
    stored, raw = table.storage(column), table.raw(column)
    names: list[str] | None = None
    span: tuple[float, float] | tuple[str, str] | None = None
    notes = [stored.note]
    if read_as in ("number", "date"):
        times = table.times(column) if read_as == "date" else None
        values = table.numbers(column, finite=False) if times is None else times.values
        absent = np.isnan(values)
        if not absent.all():
            low, high = float(np.fmin.reduce(values)), float(np.fmax.reduce(values))
            span = (times.text(low), times.text(high)) if times and times.calendar else (low, high)
        notes.append(times.note if times else "in seconds" if has_durations(raw) else _mark(table, column, values))
    else:
        labels = table.labels(column, "merge" if read_as == "flag" else None)
        marks = set() if read_as == "label" else table.missing_marks(column, labels, read_as != "category")
        names = [name for name in labels.names if name not in marks]
        absent = np.isin(labels.codes, [-1, *map(labels.names.index, marks)]) if marks else labels.codes < 0
        notes.append("codes shown by their value labels" if table.value_labels(column) else "")

    spelled = raw[absent]
    if stored.written and spelled.hasnans and table.origin(column) is table:
        lost = stored.written().loc[table.rows[absent]].to_numpy(dtype=object)
        spelled = pd.Series(np.where(spelled.isna(), lost, spelled.to_numpy(dtype=object)), dtype=object)
    counts: Counter[str] = Counter()
    for value, count in Counter(None if pd.isna(one) else one for one in spelled.tolist()).items():
        counts[BLANK if value is None else label_text(value) or BLANK] += count
    del table.notes[noted:]  # describing a column warns of nothing
    return ColumnSummary(
        table.columns[table.position(column)], table.origin(column).name, stored.kind, read_as,
        tuple((names or [])[:MAX_LEVELS]), None if names is None else len(names), span,
        dict(sorted(counts.items())), tuple(filter(None, notes)),
    )  # fmt: skip


def _mark(table: Table, column: str, values: np.ndarray) -> str:
    """The decimal mark, if the column is text that the other mark would not have read alike."""
    if table.raw(column).dtype.kind in "iufb":
        return "decimal point" if table.storage(column).kind == UNTYPED and (values % 1 > 0).any() else ""
    fitting = []
    for mark, name in ((".", "decimal point"), (",", "decimal comma")):
        try:
            other = replace(table, reading=replace(table.reading, decimal=mark)).numbers(column, finite=False)
        except InputError:
            continue
        if np.array_equal(other, values, equal_nan=True):
            fitting.append(name)
    return fitting[0] if len(fitting) == 1 else ""
