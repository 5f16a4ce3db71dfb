"""Picking their rows, renaming their labels, and finding each row by its key."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pt_bridge.errors import InputError, quoted, suggest
from pt_bridge.io.output import unescaped
from pt_bridge.io.table import Table
from pt_bridge.io.values.labels import Labels
from pt_bridge.validation.compare.columns import ROW_LABELS

Pairs = Sequence[tuple[str, Any]]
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


def label_column(left: Table, right: Table, rename: Pairs, needed: bool) -> str | None:
    """Their usual column for the treatment: one that names an arm, or else the first, if one is `needed`."""
    columns = [right.columns[right.position(name)] for name in ROW_LABELS if right.has(name)]
    arms = [*left.labels("treatment").names, *(old for old, _ in rename)]
    naming = [name for name in columns if any(right.labels(name, "keep").find(arm) is not None for arm in arms)]
    return next(iter(naming or columns * needed), None)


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
