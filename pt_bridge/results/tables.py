"""A result's tables: declared with their columns, and read back from the rows of its JSON."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

# What JSON's null stands for in a row that has an estimate, where it is not an undefined value.
_INFINITE = {"estimate": math.inf, "se": math.inf, "df": math.inf, "ci_lower": -math.inf, "ci_upper": math.inf}


def table(columns: str = "") -> Any:
    """A field that is empty by default. `columns` are those that it has then."""
    return dataclasses.field(
        default_factory=lambda: pd.DataFrame([], columns=columns.split()), metadata={"columns": columns.split()}
    )


def restored(row: Mapping[str, Any]) -> dict[str, Any]:
    """With the infinite and undefined numbers that strict JSON holds as null."""
    infinite = dict(_INFINITE) if "estimate" in row and row.get("n_treatment") != 0 else {}
    if row.get("final_p_value") is not None:
        infinite |= {f"final_{name}": value for name, value in _INFINITE.items()}
    return {name: infinite.get(name, math.nan) if value is None else value for name, value in row.items()}


def from_rows(rows: Sequence[Mapping[str, Any]], columns: Sequence[str] = ()) -> pd.DataFrame:
    return pd.DataFrame(list(map(restored, rows)), columns=None if rows else list(columns))
