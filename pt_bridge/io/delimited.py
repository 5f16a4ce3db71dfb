"""CSV and TSV. Fields stay text, for `Table` to convert, unless a shortcut applies."""

from __future__ import annotations

import csv
import io
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv as arrow_csv

from pt_bridge.errors import InputError, PtBridgeWarning, ReadingWarning, counted, listing
from pt_bridge.io.grid import HEAD_ROWS, header_index
from pt_bridge.io.numbers import PLAIN_MISSING, evident_decimal_mark, point_is_usual
from pt_bridge.io.reading import Reading, Shortcuts
from pt_bridge.io.source import MAX_CELLS, MAX_COLUMNS, MAX_ROWS, Source, as_utf8, check_shape
from pt_bridge.io.table import Table
from pt_bridge.io.text import folded

_DELIMITERS = ("\t", ";", "|", ",")
_HEAD_BYTES = 1 << 20
_TEXT = pa.large_string()


def read_delimited(source: Source, reading: Reading, wanted: Sequence[str], shortcuts: Shortcuts) -> Table:
    notes: list[PtBridgeWarning] = []
    content = as_utf8(source, reading.encoding, notes)
    lines = content[:_HEAD_BYTES].decode(errors="ignore").split("\n", HEAD_ROWS)[:HEAD_ROWS]
    if not any(line.strip() for line in lines):
        raise InputError(f"{source.name} has no header row. Put the column names in its first row.")
    declared = re.fullmatch(r'"?sep=(.)"?', lines[0], re.IGNORECASE)
    if declared:
        lines[0] = ""
    try:
        delimiter = declared[1] if declared else max(_DELIMITERS, key=lambda mark: _fit(lines, mark))
        records = [_fields(line, delimiter) for line in lines]
        first = header_index(records, wanted)
        reader = csv.reader((line + "\n" for line in lines[first:]), delimiter=delimiter, skipinitialspace=True)
        header = next(reader)
    except csv.Error as error:
        raise InputError(f"{source.name} is not a table: {error}. Save it again as CSV.") from None
    skipped = first + reader.line_num
    start = 0
    for _ in range(skipped):
        start = content.find(b"\n", start) + 1 or len(content)
    if len(content) // len(header) > MAX_ROWS or len(content) > MAX_CELLS or len(header) > MAX_COLUMNS:
        check_shape(source.name, _line_count(content, start), len(header))

    mark = evident_decimal_mark(field for record in records[skipped:] for field in record)
    table = Table(pd.DataFrame(), source.name, reading, np.arange(0), notes, mark, comma_country=delimiter == ";")
    point = point_is_usual(reading.decimal, mark, table.comma_country)
    floats, used = set(map(folded, shortcuts.numeric if point else ())), set(map(folded, shortcuts.used(header)))
    types = [pa.float64() if name in floats else _TEXT if name in used else None for name in map(folded, header)]
    columns = _regular(content, start, delimiter, types)
    if columns is None:
        columns, rows = _irregular(source.name, content, skipped, delimiter, len(header), notes)
    else:
        rows = np.arange(skipped + 1, skipped + 1 + len(columns[0]), dtype=np.int32)
    check_shape(source.name, len(rows), len(header))
    frame = pd.DataFrame(dict(enumerate(map(_for_pandas, columns))), copy=False).set_axis(header, axis=1)
    table = replace(table, frame=frame, rows=rows)
    keep = _filled(frame)
    if keep is not None and None in types:  # a row is empty only if the skipped columns are too
        return read_delimited(source, reading, wanted, Shortcuts(shortcuts.numeric))
    return table if keep is None else table.take(keep)


def _for_pandas(column: pa.Array) -> Any:
    if column.type == pa.float64():
        return column.to_numpy()
    return pd.array(column, dtype="str" if column.type == _TEXT else pd.ArrowDtype(column.type))


def _line_count(content: bytes, start: int) -> int:
    codes = np.frombuffer(content, np.uint8, offset=start)
    ends = sum(int(np.count_nonzero(codes[at : at + _HEAD_BYTES] == 10)) for at in range(0, len(codes), _HEAD_BYTES))
    return ends + (start < len(content) and not content.endswith(b"\n"))


def _fields(line: str, delimiter: str) -> list[str]:
    return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])


def _fit(lines: Sequence[str], delimiter: str) -> tuple[int, int]:
    """How many lines have the delimiter's usual number of fields, and that number."""
    widths = Counter(len(_fields(line, delimiter)) for line in lines if delimiter in line)
    widths.pop(1, None)
    return max(((count, width) for width, count in widths.items()), default=(0, 0))


def _regular(content: bytes, start: int, delimiter: str, types: Sequence[pa.DataType | None]) -> list[pa.Array] | None:
    """The fast path, for a file with one full record on each line. None if it is anything else.

    A column whose type is None is skipped, and comes back as nulls.
    """
    quotes = content.find(b'"', start) >= 0
    if quotes and content.find(b" ", start) >= 0 and content.find(delimiter.encode() + b' "', start) >= 0:
        return None
    names = [str(index) for index in range(len(types))]
    read = {name: kind for name, kind in zip(names, types, strict=True) if kind is not None}
    try:
        table = arrow_csv.read_csv(
            pa.BufferReader(pa.py_buffer(content)[start:]),
            arrow_csv.ReadOptions(column_names=names),
            arrow_csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False),
            arrow_csv.ConvertOptions(
                column_types=read, include_columns=list(read), null_values=PLAIN_MISSING, check_utf8=False
            ),
        )
    except pa.ArrowInvalid:
        as_text = [_TEXT] * len(types)
        return None if as_text == types else _regular(content, start, delimiter, as_text)
    # Fewer rows than lines: a quoted field spans lines, or a stray quote has swallowed some.
    if quotes and table.num_rows != _line_count(content, start):
        return None
    return [table[name] if name in read else pa.nulls(table.num_rows) for name in names]


def _irregular(
    name: str, content: bytes, skipped: int, delimiter: str, width: int, notes: list[PtBridgeWarning]
) -> tuple[list[pa.Array], np.ndarray]:
    text = content.decode()
    # Spaces after a closing quote are harmless, but a strict reader would refuse them.
    text = re.sub(rf'" +(?={re.escape(delimiter)}|$)', '"', text, flags=re.MULTILINE)
    reader = csv.reader(
        islice(io.StringIO(text), skipped, None), delimiter=delimiter, skipinitialspace=True, strict=True
    )
    records, rows, short = [], [], []
    line = skipped + 1
    try:
        for record in reader:
            if any(field.strip() for field in record[width:]):
                raise InputError(
                    f"Row {line} of {name} has {len(record)} fields, but the header has {width}. "
                    f"Put quotes around any value that holds {delimiter!r}."
                )
            if any(field.count("\n") and field.count(delimiter) >= max(width - 1, 2) for field in record):
                raise csv.Error("a quote takes in the rows after it")
            if len(record) < width and any(field.strip() for field in record):
                short.append(line)
            records.append(record[:width] + [""] * (width - len(record)))
            rows.append(line)
            line = skipped + reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"Row {line} of {name} cannot be read: {error}. Check its quotes.") from None
    if short:
        notes.append(
            ReadingWarning(
                f"{name} has {counted(len(short), 'row')} with fewer fields than the header (row "
                f"{listing(short, 5)}). The last fields were taken as empty; check that nothing was cut off."
            )
        )
    columns = [pa.array([record[index] for record in records], pa.large_string()) for index in range(width)]
    return columns, np.array(rows, dtype=int)


def _filled(frame: pd.DataFrame) -> np.ndarray | None:
    """Which rows hold anything; None if all do. Numbers answer quickest, so they are asked first."""
    empty = np.arange(len(frame), dtype=np.int32)
    for _, column in sorted(frame.items(), key=lambda item: item[1].dtype != float):
        values = column if len(empty) == len(frame) else column.iloc[empty]
        empty = empty[(values.str.strip() == "" if values.dtype == "str" else values.isna()).to_numpy(dtype=bool)]
        if not len(empty):
            return None
    return np.isin(np.arange(len(frame)), empty, invert=True)
