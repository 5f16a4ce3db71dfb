"""Rows of totals in a table of summaries, which would count their patients twice."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from pt_bridge.errors import InputError, ReadingWarning
from pt_bridge.io.table import Table
from pt_bridge.io.values.text import folded
from pt_bridge.trial.outcomes import Outcomes

_TOTAL = re.compile(r"\b((sub)?totals?|overall|all|sum|combined|pooled|both|any|gesamt|totale?|totaal)\b")


def check_totals(table: Table, columns: Sequence[str], outcomes: Outcomes) -> None:
    """`columns` tell the rows apart, the arm last. A level is a total if its sizes are the sums of the others'."""
    assert outcomes.size is not None
    labels = [table.labels(column) for column in columns]
    codes = pd.DataFrame([one.codes for one in labels]).T
    for index, (column, own) in enumerate(zip(columns, labels, strict=True)):
        others = codes.drop(columns=index).assign(all=0)
        group = others.groupby(list(others)).ngroup().to_numpy()
        size, sums, rows = (
            np.bincount(group, one)[group] for one in (outcomes.size, outcomes.size * outcomes.value, None)
        )
        half = 2 * outcomes.size == size
        near = np.abs(sums / size - outcomes.value) <= 0.01 * np.abs(outcomes.value)
        for code, name in enumerate(own.names):
            here = own.codes == code
            if _TOTAL.search(folded(name)) and index < len(columns) - 1 and (half & (rows > 1))[here].any():
                raise InputError(
                    f"{name!r} in column {column!r} is a total ({table.where(here)}), whose patients would count "
                    "twice. Remove those rows, or keep the others with --where."
                )
            if (half & near & (rows > 2))[here].all() or (folded(name) in ("total", "overall") and len(own.names) > 1):
                note = f"{name!r} in column {column!r} looks like a total of the other rows. If it is, remove it."
                table.notes.append(ReadingWarning(note))
