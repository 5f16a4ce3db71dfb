"""What a reader knows of a column besides its values."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

TEXT = pd.StringDtype("pyarrow", na_value=np.nan)  # what "str" means from pandas 3 on
UNREAD = pd.ArrowDtype(pa.null())
UNTYPED = "untyped text"
LISTS = "holds lists. Give it one plain value in each row."
SECONDS = "holds durations or times of day, which were read as seconds. For another unit, save it as plain numbers."


@dataclass(frozen=True)
class Stored:
    """`warning` and `problem` complete "Column 'x' of the file ...", and wait until the column is used."""

    kind: str
    text: bool = False
    note: str = ""
    warning: str = ""
    problem: str = ""
    too_large: bool = False
    bare_words: bool = False  # nothing tells the label NA from a missing value
    written: Callable[[], pd.Series] | None = None  # the values by row number, with each missing one as it was spelled


@dataclass(frozen=True)
class Column:
    """`values` is None if there is a problem. `label` is what the file calls the column, beside its name."""

    values: Any
    stored: Stored
    value_labels: Mapping[Any, str] = field(default_factory=dict)
    label: str = ""


def unusable(kind: str, problem: str, too_large: bool = False) -> Column:
    return Column(None, Stored(kind, problem=problem, too_large=too_large))


def stored_in_frame(values: pd.Series) -> Stored:
    dtype = values.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        return Stored("ordered categories" if dtype.ordered else "categories")
    if pd.api.types.infer_dtype(values) == "string":
        return Stored("text", text=True)
    zone = getattr(dtype, "tz", None)
    return Stored(str(dtype), note=f"time zone {zone}" if zone else "")
