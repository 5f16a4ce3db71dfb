"""The one way in for every table."""

from __future__ import annotations

import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pt_bridge.errors import InputError, ReadingWarning
from pt_bridge.io.delimited import read_delimited
from pt_bridge.io.rds import read_rds
from pt_bridge.io.reading import DECIMAL_MARKS, Reading, Shortcuts
from pt_bridge.io.source import Source, check_shape, read_source
from pt_bridge.io.statistical import READSTAT, read_parquet, read_readstat
from pt_bridge.io.table import Table
from pt_bridge.io.text import clean
from pt_bridge.io.workbook import read_workbook
from pt_bridge.options import check

_UNSUPPORTED = (".xls", ".xlsb", ".ods", ".rda", ".rdata", ".gz", ".zip", ".json", ".toml", ".pdf")


def read_table(
    data: Any,
    reading: Reading,
    wanted: Sequence[str] = (),
    name: str = "the data",
    shortcuts: Shortcuts | None = None,
) -> Table:
    """A table from a path, a data frame, columns or rows. `wanted` helps to find the header and the sheet."""
    if isinstance(data, str | os.PathLike):
        source = read_source(data)
        table = replace(_read_file(source, reading, wanted, shortcuts or Shortcuts()), source=source)
    else:
        table = _from_frame(_as_frame(data, name), name, reading)
    if not len(table):
        raise InputError(f"There are no rows in {table.name}. Give a header and at least one row below it.")
    return table


def _as_frame(data: Any, name: str) -> pd.DataFrame:
    if isinstance(data, pd.DataFrame):
        return data
    try:
        if isinstance(data, Mapping | list):
            return pd.DataFrame(data)
    except ValueError as error:
        raise InputError(f"Cannot make a table of {name}: {error}. Give a pandas DataFrame.") from None
    raise InputError(f"Give {name} as a pandas DataFrame or the path of a file, not a {type(data).__name__}.")


def _from_frame(frame: pd.DataFrame, name: str, reading: Reading) -> Table:
    if any(level is not None and level not in frame.columns for level in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    check_shape(name, *frame.shape)
    return Table(frame, name, reading, np.arange(1, len(frame) + 1, dtype=np.int32))


def _read_file(source: Source, reading: Reading, wanted: Sequence[str], shortcuts: Shortcuts) -> Table:
    suffix = source.path.suffix.lower()
    if suffix in _UNSUPPORTED:
        raise InputError(
            f"{source.name}: {suffix} files are not read as tables. Save it as CSV, TSV, .xlsx, .xpt, "
            ".sas7bdat, .dta, .sav, .rds or .parquet."
        )
    if source.content.startswith(b"PK\x03\x04"):
        return read_workbook(source, reading, wanted)
    if suffix in (".xlsx", ".xlsm"):
        raise InputError(f"{source.name} is no .xlsx workbook, or has a password. Save it again without one.")
    if reading.sheet is not None:
        raise InputError(f"{source.name} is not a workbook, so it has no sheets. Leave out --sheet.")
    if suffix in READSTAT:
        frame = read_readstat(source, READSTAT[suffix], reading.encoding)
    elif suffix == ".rds":
        frame = read_rds(source, reading.encoding)
    elif suffix in (".parquet", ".pq"):
        frame = read_parquet(source)
    else:
        return read_delimited(source, reading, wanted, shortcuts)
    return _from_frame(frame, source.name, reading)


def read_trial(
    path: str | os.PathLike[str], *, sheet: str | None = None, encoding: str | None = None, decimal: str | None = None
) -> pd.DataFrame:
    """Read a CSV, TSV, Excel, SAS, Stata, SPSS, RDS or Parquet file, as `analyze` would.

    A text column becomes numeric if all its values are numbers or missing, and none has a leading zero. Other
    columns stay text, so the labels NA and None survive. Value labels are in `frame.attrs["value_labels"]`.
    """
    if decimal is not None:
        decimal = check.choice(decimal, "decimal", DECIMAL_MARKS)
    table = read_table(path, Reading(sheet, encoding, decimal))
    for note in table.notes:
        warnings.warn(note, stacklevel=2)
    frame = table.frame.reset_index(drop=True)
    frame.columns = table.columns
    for index in range(frame.shape[1]):
        if pd.api.types.is_string_dtype(frame.dtypes.iloc[index]):
            frame.isetitem(index, _typed(replace(table, frame=frame.iloc[:, [index]])))
    return frame


def _typed(table: Table) -> Any:
    values = table.frame.iloc[:, 0].map(lambda value: (clean(value) or None) if isinstance(value, str) else value)
    text = values.dropna().astype("str")
    try:
        numbers = table.numbers(table.columns[0], finite=False)
    except InputError as error:
        if "--decimal" in str(error):  # as text in a data frame, 1.234 would later be taken at face value
            warnings.warn(ReadingWarning(f"{error} The column was left as text."), stacklevel=3)
        return values
    if np.isnan(numbers).all() or text.str.fullmatch(r"0\d+|\d{16,}|True|False").any():
        return values
    return numbers.astype(int) if (np.abs(numbers) < 2**53).all() and not (numbers % 1).any() else numbers
