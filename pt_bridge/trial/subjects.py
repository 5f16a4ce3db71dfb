"""One row for each subject: the join with ADSL, the row filter, and the check for repeats."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from pt_bridge.errors import InputError, MissingDataWarning, ReadingWarning, counted, quoted, suggest
from pt_bridge.io.table import VALUE_LABELS, Table
from pt_bridge.io.values.column_types import TEXT
from pt_bridge.io.values.labels import Labels
from pt_bridge.io.values.text import label_text

DEFAULT_ID = "USUBJID"


def id_texts(table: Table, column: str) -> pd.Series:
    raw = table.raw(column)
    if raw.dtype.kind in "iu" or isinstance(raw.dtype, pd.StringDtype):
        ids = raw.astype(TEXT).str.strip().str.replace(r"^(\d+)\.0+$", r"\1", regex=True)
    else:
        ids = raw.astype(object).map(label_text, na_action="ignore").astype(TEXT)
    return ids.mask(ids.isin(["", "."]))


def subject_ids(table: Table, column: str) -> pd.Series:
    ids = id_texts(table, column)
    table.require(column, ids.isna().to_numpy(), "subject")
    return ids


def matching(table: Table, column: str, values: Sequence[str]) -> np.ndarray:
    """The rows whose `column` is one of `values`. An empty value stands for a blank."""
    labels = table.labels(column)
    codes = [labels.find(value) if value else -1 for value in values]
    if None in codes:
        absent = values[codes.index(None)]
        raise InputError(f"No row of {table.name} has {column}={absent}. {suggest(absent, labels.names)}")
    return np.isin(labels.codes, np.array(codes))


def join(table: Table, adsl: Table, column: str, used: Sequence[str]) -> Table:
    """`table` with the columns of `adsl` that it lacks."""
    index = pd.Index(subject_ids(adsl, column))
    if not index.is_unique:
        raise InputError(
            f"Subjects are repeated in {adsl.where(index.duplicated(keep=False))}. "
            "Give --adsl a table with one row for each subject."
        )
    found = index.get_indexer(subject_ids(table, column))
    if (found < 0).any():
        raise InputError(
            f"The subjects in {table.where(found < 0)} are not in {adsl.name}. "
            "Check that both tables come from the same data cut."
        )
    aligned = adsl.take(found)
    notes = [*table.notes, *adsl.notes]
    for name in (name for name in used if table.has(name) and adsl.has(name)):
        differs = table.labels(name, "keep").texts() != aligned.labels(name, "keep").texts()
        if differs.any():
            note = f"Column {name!r} differs from {adsl.name} in {table.where(differs)}."
            notes.append(ReadingWarning(f"{note} The values of {table.name} were used."))
    new = [position for position, name in enumerate(adsl.columns) if not table.has(name)]
    frame = pd.concat([table.frame.reset_index(drop=True), aligned.frame.iloc[:, new].reset_index(drop=True)], axis=1)
    own = table.frame.attrs.get(VALUE_LABELS, {})
    added = adsl.frame.attrs.get(VALUE_LABELS, {})
    frame.attrs = {VALUE_LABELS: {name: coded for name, coded in added.items() if not table.has(name)} | own}
    return replace(table, frame=frame, notes=notes, joined={adsl.columns[position]: adsl for position in new})


def absent_subjects(
    table: Table, adsl: Table, column: str, conditions: dict[str, list[str]]
) -> Iterator[MissingDataWarning]:
    """Subjects who meet the filter in ADSL but have no row, and so would be missing without a trace."""
    absent = ~subject_ids(adsl, column).isin(subject_ids(table, column)).to_numpy()
    for name in (name for name in conditions if adsl.has(name)):
        labels = adsl.labels(name)
        absent &= np.isin(labels.codes, [-1 if not v else labels.find(v) for v in conditions[name]])  # type: ignore[arg-type]
    if absent.any():
        yield MissingDataWarning(
            f"{adsl.name} has {counted(int(absent.sum()), 'subject')} with no row in {table.name}. "
            "They are not analysed, and not counted among the exclusions."
        )


def check_one_row_each(table: Table, column: str, visit: Labels | None = None) -> None:
    ids = subject_ids(table, column)
    if visit is not None:
        if not (pairs := pd.Series(pd.factorize(ids)[0] * len(visit.names) + visit.codes)).duplicated().any():
            return
        twice = pairs.duplicated(keep=False).to_numpy()
        table, ids = table.take(twice), ids[twice] + " at " + visit.texts()[twice].astype(str)
    if ids.is_unique:
        return
    repeated = ids.duplicated(keep=False).to_numpy()
    subjects = ids[repeated].unique()
    sample = ids.isin(subjects[:200]).to_numpy()
    rows = pd.DataFrame({index: _texts(table, name)[sample] for index, name in enumerate(table.columns)})
    varies = rows.groupby(ids[sample].to_numpy()).nunique(dropna=False) > 1
    # Columns that differ for every repeated subject and have few values, as flags do, make the best filters.
    ranked = sorted(np.flatnonzero(varies.any()), key=lambda i: (-varies[i].sum(), rows[i].nunique(dropna=False)))
    remedy = (
        f"Their rows differ in {quoted((table.columns[i] for i in ranked), 15)}. "
        f"Keep one row for each with --where=COLUMN=VALUE{', or use --visit' * (visit is None)}."
        if ranked
        else "Their rows are identical. Remove the copies."
    )
    what = counted(len(subjects), "subject" if visit is None else "visit")
    raise InputError(
        f"{table.name} has more than one row for {what} in {column!r} "
        f"({quoted(subjects[:50], 3) if len(subjects) <= 50 else quoted(subjects[:3]) + ', ...'}). {remedy}"
    )


def _texts(table: Table, column: str) -> np.ndarray:
    """Blank for a column that cannot be read, which can be no filter."""
    try:
        return table.raw(column).to_numpy(dtype=object).astype(str)
    except (InputError, ValueError):
        return np.full(len(table), "")
