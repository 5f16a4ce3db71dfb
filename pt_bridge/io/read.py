"""The one way in for every table."""

from __future__ import annotations

import os
import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, Protocol, TypeAlias

import numpy as np
import pandas as pd

from pt_bridge.errors import InputError, ReadingWarning
from pt_bridge.io.formats.archive import unpacked
from pt_bridge.io.formats.arrow import read_arrow, read_parquet
from pt_bridge.io.formats.dataset_json import read_dataset_json
from pt_bridge.io.formats.delimited import read_delimited
from pt_bridge.io.formats.detect import check_known, file_format
from pt_bridge.io.formats.rds import read_rds
from pt_bridge.io.formats.sas_stata_spss import PROGRAMS, read_readstat
from pt_bridge.io.formats.workbook import read_workbook
from pt_bridge.io.options import DECIMAL_MARKS, DecimalMark, Reading, Shortcuts
from pt_bridge.io.source import FilePath, Source, check_shape, read_source
from pt_bridge.io.table import COLUMN_LABELS, VALUE_LABELS, Table
from pt_bridge.io.values.column_types import TEXT, Stored
from pt_bridge.io.values.numbers import UNCLEAR_MARK
from pt_bridge.io.values.text import clean
from pt_bridge.options import check

_READERS = {"r": read_rds, "parquet": read_parquet, "json": read_dataset_json}


class ArrowStream(Protocol):
    """A polars or Arrow table."""

    def __arrow_c_stream__(self) -> object: ...


Data: TypeAlias = pd.DataFrame | FilePath | ArrowStream | Mapping[Any, Any] | list[Any]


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
        table = _read_file(source, reading, wanted, shortcuts or Shortcuts())
        table = replace(table, source=source, reread=partial(_reread, source, reading, wanted))
        for column in (column for column in table.stored if column.casefold() in map(str.casefold, wanted)):
            if table.stored[column].warning:  # for a caller that collects the notes before it uses the columns
                with suppress(InputError):
                    table.raw(column)
    elif not isinstance(data, pd.DataFrame) and hasattr(data, "__arrow_c_stream__"):
        table = read_arrow(data, name, reading)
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
    raise InputError(
        f"Give {name} as a pandas, polars or Arrow DataFrame or the path of a file, not a "
        f"{type(data).__name__}.{' Call its collect() first.' * hasattr(data, 'collect')}"
    )


def _from_frame(frame: pd.DataFrame, name: str, reading: Reading) -> Table:
    if any(level is not None and level not in frame.columns for level in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    check_shape(name, *frame.shape)
    # A copy, so that what the caller does to the frame later does not reach the result's description of it.
    return Table(frame.copy(deep=False), name, reading, np.arange(1, len(frame) + 1, dtype=np.int32))


def _reread(source: Source, reading: Reading, wanted: Sequence[str], column: str) -> Table:
    return _read_file(source, reading, wanted, Shortcuts(used=lambda _: [column]))


def _read_file(source: Source, reading: Reading, wanted: Sequence[str], shortcuts: Shortcuts) -> Table:
    check_known(source)
    try:
        source = unpacked(source)
        kind = file_format(source)
        if kind == "workbook":
            return read_workbook(source, reading, wanted, shortcuts)
        if reading.sheet is not None:
            raise InputError(f"{source.name} is not a workbook, so it has no sheets. Leave out --sheet.")
        if kind in PROGRAMS:
            return read_readstat(source, kind, reading, shortcuts)
        if kind in _READERS:
            return _READERS[kind](source, reading, shortcuts)
        return read_delimited(source, reading, wanted, shortcuts)
    except MemoryError:
        raise InputError(
            f"{source.name} does not fit in the memory that is free. Save only the rows and columns that are needed."
        ) from None


def read_trial(
    path: FilePath, *, sheet: str | None = None, encoding: str | None = None, decimal: DecimalMark | None = None
) -> pd.DataFrame:
    """Read a text, workbook, SAS, Stata, SPSS, R, Parquet or Dataset-JSON file, as `analyze` would.

    A column that the file does not type as text becomes numeric if all its values are numbers or missing, and none
    has a leading zero. Other columns stay text, so the labels NA and None survive. A column that cannot be read is
    left out, with a warning. Labels are in `frame.attrs`, as "value_labels" and "column_labels".
    """
    if decimal is not None:
        decimal = check.choice(decimal, "decimal", DECIMAL_MARKS)
    table = read_table(path, Reading(sheet, encoding, decimal))
    frame = table.frame.reset_index(drop=True)
    frame.columns = table.columns
    for key in (VALUE_LABELS, COLUMN_LABELS):
        frame.attrs[key] = {clean(name): labels for name, labels in frame.attrs[key].items()}
    kept = []
    for index, name in enumerate(table.columns):
        stored, values = table.stored[name], frame.iloc[:, index]
        one = replace(table, frame=values.to_frame())
        try:
            one.raw(name)
        except InputError as error:
            if stored.too_large:
                raise
            table.notes.append(ReadingWarning(f"{error} The column was left out."))
            continue
        kept.append(index)
        if values.dtype in (TEXT, object):
            frame.isetitem(index, _typed(one, stored))
    for note in table.notes:
        warnings.warn(note, stacklevel=2)
    return frame if len(kept) == frame.shape[1] else frame.iloc[:, kept]


def _typed(table: Table, stored: Stored) -> Any:
    values, name = table.frame.iloc[:, 0], table.columns[0]
    if values.dtype == TEXT:
        codes, distinct = pd.factorize(values)
        cleaned = pd.array([clean(text) or None for text in distinct.tolist()], dtype=TEXT)
        values = pd.Series(cleaned.take(codes, allow_fill=True))
        values = values.astype(pd.Series([""]).dtype)  # which is object in pandas 2
    else:
        values = values.map(lambda value: (clean(value) or None) if isinstance(value, str) else value)
    text = values.dropna().astype(TEXT)
    try:
        numbers = table.numbers(name, finite=False)
    except InputError as error:
        if UNCLEAR_MARK in str(error):  # as text in a data frame, 1.234 would later be taken at face value
            table.notes.append(ReadingWarning(f"{error} The column was left as text."))
        elif stored.bare_words and not text.str.match(r"[+-]?\d").any():
            table.warn_of_bare_words(name, text[text.str.len() <= 4].unique().tolist())
        return values
    if stored.text or np.isnan(numbers).all() or text.str.fullmatch(r"(?:0\d+|\d{16,}|True|False)").any():
        return values
    return numbers.astype(int) if (np.abs(numbers) < 2**53).all() and not (numbers % 1).any() else numbers
