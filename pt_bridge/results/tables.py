"""A result's tables: declared with their columns, and read back from the rows of its JSON."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pt_bridge.io.output import SCHEMA, plain

# What JSON's null stands for in a row that has an estimate, where it is not an undefined value.
OPEN_ENDED = {"df": math.inf, "ci_lower": -math.inf, "ci_upper": math.inf}
_INFINITE = OPEN_ENDED | {"estimate": math.inf, "se": math.inf, "efficacy_bound": math.inf}


def table(columns: str = "") -> Any:
    """A field that is empty by default. `columns` are those that it has then."""
    return dataclasses.field(default_factory=lambda: _empty(columns).copy(), metadata={"columns": columns.split()})


@functools.cache
def _empty(columns: str) -> pd.DataFrame:
    """pandas takes far longer to make an empty table than to copy one, and a small analysis has a dozen."""
    return pd.DataFrame([], columns=columns.split())


def stored(content: Mapping[str, Any]) -> dict[str, Any]:
    """In JSON's types, with the tables' infinite cells listed, since strict JSON holds them as null."""
    infinite = {
        f"{name}.{row}.{frame.columns[column]}": str(frame.iat[row, column])
        for name, frame in content.items()
        if isinstance(frame, pd.DataFrame)
        for row, column in np.argwhere(frame.isin([math.inf, -math.inf]).to_numpy(bool)).tolist()
    }
    return plain({"schema": SCHEMA, **content, "infinite": infinite})


def with_infinities(content: dict[str, Any]) -> None:
    """Puts back the cells that `stored` listed, or where an earlier release lists none, those that must be infinite."""
    for place, value in content.get("infinite", {}).items():
        name, row, column = place.split(".", 2)
        cells = content[name][int(row)]
        cells[column] = float(value) if cells[column] is None else cells[column]
    for name in () if "infinite" in content else ("results", "visits", "subgroups", "looks"):
        content.get(name, [])[:] = map(restored, content.get(name, []))


def restored(row: Mapping[str, Any]) -> dict[str, Any]:
    """With the infinite and undefined numbers that strict JSON holds as null."""
    infinite = dict(_INFINITE) if "estimate" in row and row.get("n_treatment") != 0 else {}
    for prefix, witness in (("final_", "p_value"), ("updated_", "p_value"), ("futility_", "z")):
        if row.get(prefix + witness) is not None:
            infinite |= {prefix + name: value for name, value in _INFINITE.items()}
    if row.get("updated_z") is not None:
        infinite["updated_bound"] = math.inf
    return {name: infinite.get(name, math.nan) if value is None else value for name, value in row.items()}


def from_rows(rows: Sequence[Mapping[str, Any]], columns: Sequence[str] = ()) -> pd.DataFrame:
    return pd.DataFrame(
        [{name: math.nan if one is None else one for name, one in row.items()} for row in rows],
        columns=None if rows else list(columns),
    )
