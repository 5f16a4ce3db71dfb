"""Picking their rows, renaming their labels, and finding each row by its key."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pt_bridge.errors import InputError, quoted, suggest
from pt_bridge.io.output import unescaped
from pt_bridge.io.table import Table
from pt_bridge.io.values.labels import Labels
from pt_bridge.io.values.text import folded
from pt_bridge.validation.compare.arms import ARM_VARIABLE, Arms

Pairs = Sequence[tuple[str, Any]]
_ROW_LABELS = ("contrast", "term", "Label", "Parameter")
_ARM_COLUMN = (
    rf"(?:(?:study|planned|actual|randomi[sz]ed)[ ._]?)?(?:{ARM_VARIABLE}|drug|intervention|regimen)"
    r"(?:[ ._]?(?:arm|group|name))?"
)
_OTHER_LABELS = rf"{_ARM_COLUMN}|comparison|description|effect|classval0|level1|x|"
HOW_TO_MATCH = "Pick their rows with --where=COL=VALUE, and give them our labels with --rename=THEIRS=OURS."


def picked(table: Table, where: Pairs) -> Table:
    """The rows that match one value of every column in `where`."""
    matches: dict[int, np.ndarray] = {}
    for column, value in where:
        labels, position = table.labels(column, "keep"), table.position(column)
        if (code := labels.find(value)) is None:
            raise InputError(f"Column {column!r} of {table.name} has no {value!r}. {suggest(value, labels.names)}")
        matches[position] = matches.get(position, False) | (labels.codes == code)
    if not matches:
        return table
    keep = np.all(list(matches.values()), axis=0)
    if not keep.any():
        raise InputError(f"No row of {table.name} meets every --where. Leave one out.")
    return table.take(keep)


def without_copies(table: Table) -> Table:
    """R's cbind may give a column twice, as it does exp(coef) from the summary of coxph."""
    names, frame = table.columns, table.frame
    firsts = [names.index(name) for name in names]
    kept = [i for i, first in enumerate(firsts) if i == first or not frame.iloc[:, i].equals(frame.iloc[:, first])]
    return table if len(kept) == len(names) else replace(table, frame=frame.iloc[:, kept])


def label_columns(table: Table) -> list[str]:
    """Those that may name a row's arm, the likeliest first. R leaves the heading of its row names blank."""
    usual = [column for name in _ROW_LABELS for column in table.columns if folded(column) == folded(name)]
    found = []
    for column in (*usual, *(column for column in table.columns if re.fullmatch(_OTHER_LABELS, folded(column)))):
        with suppress(InputError):  # a column that cannot be read names no arm
            table.labels(column, "keep")
            found.append(column)
    return found


def label_column(arms: Arms, table: Table, rename: Pairs, needed: bool, skipped: Collection[str]) -> str | None:
    """Their column for the treatment: one that names our arms, the likeliest if one is `needed`, or an arm's own."""
    columns = {column: table.labels(column, "keep") for column in label_columns(table)}
    usual = [column for column in columns if folded(column) in map(folded, _ROW_LABELS)]
    known = [*arms.treatments, *(old for old, _ in rename)]
    exact = [column for column, labels in columns.items() if any(labels.find(arm) is not None for arm in known)]
    fits = {
        column: [bool(arms.treatment(label) or arms.named(label)) for label in labels.texts()]
        for column, labels in columns.items()
        if column in usual
        or not all(label.isdigit() for label in labels.names)
        or re.match(ARM_VARIABLE, folded(column))
    }
    sure = [column for column in fits if all(fits[column]) or (column in exact and column in usual)]
    likely = [column for column in fits if any(fits[column]) or column in exact]
    plain = [
        column
        for column, labels in columns.items()
        if re.fullmatch(_ARM_COLUMN, folded(column)) and folded(column) not in skipped
        if column in exact or any(map(arms.is_foreign, labels.names))
    ]
    found = [column for column in sure if column in exact] or sure or (likely or usual) * needed or plain
    return next(iter(found), None)


def new_labels(table: Table, columns: Sequence[str], rename: Pairs) -> dict[str, str]:
    """`rename`, with each old label as `columns` spell it."""
    known, found = [table.labels(column, "keep") for column in columns], dict[str, str]()
    for old, new in rename:
        parts = f"{old}={new}".split("=")  # either label may hold an = of its own
        for cut in range(old.count("=") + 1, len(parts)):
            head, tail = "=".join(parts[:cut]), "=".join(parts[cut:]).strip()
            if spelled := [labels.spelling(head) for labels in known if labels.find(head) is not None]:
                break
        else:
            names = [name for labels in known for name in labels.names]
            raise InputError(
                f"--rename names {old!r}, which no key of {table.name} has. Give their label first, and their key "
                f"column with --map=treatment=COL. {suggest(old, names) if names else ''}".strip()
            )
        if not tail or any(found.setdefault(name, tail) != tail for name in spelled):
            raise InputError(f"--rename must give {head!r} one new label. Write it as THEIRS=OURS.")
    return found


def rows_by_key(
    table: Table, columns: Sequence[str], spelled: Sequence[Labels], renamed: Mapping[str, str]
) -> dict[tuple[str, ...], int]:
    """Each row's position by its key, with the labels spelled as in `spelled` where they match."""
    parts = []
    for column, known in zip(columns, spelled, strict=True):
        labels = table.complete_labels(column, "key")
        names = [unescaped(known.spelling(renamed.get(name, name))) for name in labels.names]
        parts.append(np.array(names, dtype=object)[labels.codes])
    keys = list(zip(*parts, strict=True)) if parts else [()] * len(table)
    repeated = pd.Series(keys).duplicated(keep=False).to_numpy()
    if repeated.any():
        raise InputError(
            f"The key ({quoted(columns) or 'none in common'}) is the same in {table.where(repeated)}. "
            "Name the columns that identify a row with --key, and their names in the other table with --map; "
            "or pick their rows with --where."
        )
    return {key: position for position, key in enumerate(keys)}
