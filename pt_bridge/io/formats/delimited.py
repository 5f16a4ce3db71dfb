"""CSV and TSV. Fields stay text, for `Table` to convert, unless a shortcut applies."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from pt_bridge.errors import InputError, PtBridgeWarning, ReadingWarning, counted, listing
from pt_bridge.io.formats.header import HEAD_ROWS
from pt_bridge.io.formats.separators import Layout, find_layout
from pt_bridge.io.options import Reading, Shortcuts
from pt_bridge.io.source import MAX_CELLS, MAX_COLUMNS, MAX_ROWS, Source, as_utf8, check_shape
from pt_bridge.io.table import Table, assembled, used_positions
from pt_bridge.io.values.column_types import TEXT, UNTYPED, Column, Stored
from pt_bridge.io.values.numbers import PLAIN_MISSING, evident_decimal_mark, point_is_usual
from pt_bridge.io.values.text import folded

_PART_BYTES = 1 << 18
_TEXT = pa.large_string()
_BARE_NA = "\ufffe"  # no character, so no file has it


def read_delimited(source: Source, reading: Reading, wanted: Sequence[str], shortcuts: Shortcuts) -> Table:
    notes: list[PtBridgeWarning] = []
    raw = source.content
    if len(raw) > MAX_CELLS and b"\0" not in raw[:_PART_BYTES] and _line_count(raw, 0) > MAX_ROWS + HEAD_ROWS:
        # Before the decoding, which copies the text.
        raise InputError(f"{source.name} is past the limit of {MAX_ROWS:,} rows. Save only those that are needed.")
    content = as_utf8(source, reading.encoding, notes)
    layout = find_layout(source.name, content, wanted)
    header = layout.header
    if layout.quoting and (layout.row_names or layout.delimiter == " "):
        content = content.replace(b'\\"', b'""')  # as write.table escapes a quote
    start = 0
    for _ in range(layout.skipped):
        start = content.find(b"\n", start) + 1 or len(content)
    if len(content) > min(MAX_ROWS, MAX_CELLS // len(header)) or len(header) > MAX_COLUMNS:
        check_shape(source.name, _line_count(content, start), len(header))  # a row may be as short as its line end

    mark = evident_decimal_mark(field for record in layout.sample for field in record)
    point = point_is_usual(reading.decimal, mark, layout.delimiter == ";")
    floats, used = set(map(folded, shortcuts.numeric if point else ())), set(used_positions(header, shortcuts))
    types = {i: pa.float64() for i, name in enumerate(header) if folded(name) in floats}
    types = {i: types.get(i, _TEXT) for i in sorted(used | set(types) or {0})}
    found = _regular(content, start, layout, types)
    if found is None:
        arrays, rows = _irregular(source.name, content, layout, list(types), notes)
        keep = None
    else:
        arrays, count = found, len(next(iter(found.values())))
        rows = np.arange(layout.skipped + 1, layout.skipped + 1 + count, dtype=np.int32)
        keep = _filled(content, start, layout.delimiter, list(arrays.values()))
    check_shape(source.name, len(rows), len(header))
    if layout.row_names and not layout.quoting:
        notes.append(
            ReadingWarning(
                f"Each row of {source.name} has one field more than the header. The first was taken as a row name, "
                "as R writes it. If it is a column, give it a name."
            )
        )

    columns = {}
    for index, array in arrays.items():
        converted = array.null_count or array.type != _TEXT
        spelled = partial(_written, source, reading, wanted, header[index]) if converted else None
        stored = Stored(UNTYPED, bare_words=index not in layout.quoting, written=spelled)
        columns[index] = Column(_for_pandas(array), stored)
    table = assembled(source.name, reading, header, rows, columns)
    table = replace(table, notes=notes, evident_decimal=mark, comma_country=layout.delimiter == ";")
    return table if keep is None else table.take(keep)


def _written(source: Source, reading: Reading, wanted: Sequence[str], column: str) -> pd.Series:
    table = read_delimited(source, reading, wanted, Shortcuts(used=lambda _: [column]))
    return table.raw(column).fillna("NA").set_axis(table.rows)


def _for_pandas(column: pa.Array) -> Any:
    return column.to_numpy() if column.type == pa.float64() else pd.array(column, dtype=TEXT)


def _line_count(content: bytes, start: int) -> int:
    codes = np.frombuffer(content, np.uint8, offset=start)
    ends = sum(int(np.count_nonzero(codes[at : at + _PART_BYTES] == 10)) for at in range(0, len(codes), _PART_BYTES))
    return ends + (start < len(content) and not content.endswith(b"\n"))


def _regular(content: bytes, start: int, layout: Layout, types: Mapping[int, pa.DataType]) -> dict[int, Any] | None:
    """The fast path, for a file with one full record on each line. None if it is anything else."""
    delimiter, mark = layout.delimiter, layout.delimiter.encode()
    quotes = content.find(b'"', start) >= 0
    if quotes and content.find(b" ", start) >= 0 and content.find(mark + b' "', start) >= 0:
        return None
    bare_na = (
        (quotes or bool(layout.quoting))
        and any(kind == _TEXT for kind in types.values())
        and content.find(b"NA", start) >= 0
    )
    try:
        table = arrow_csv.read_csv(
            pa.BufferReader(pa.py_buffer(content)[start:]),
            arrow_csv.ReadOptions(column_names=list(map(str, range(len(layout.header))))),
            arrow_csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False),
            arrow_csv.ConvertOptions(
                column_types={str(index): kind for index, kind in types.items()},
                include_columns=list(map(str, types)),
                null_values=["NA", " NA", "NA ", " NA "] if bare_na else PLAIN_MISSING,
                strings_can_be_null=bare_na,
                quoted_strings_can_be_null=not bare_na,
                check_utf8=False,
            ),
        )
    except pa.ArrowInvalid:
        as_text = dict.fromkeys(types, _TEXT)
        return None if as_text == types else _regular(content, start, layout, as_text)
    # Fewer rows than lines: a quoted field spans lines, or a stray quote has swallowed some.
    if quotes and table.num_rows != _line_count(content, start):
        return None
    return {index: _read_bare_na(table[str(index)], index in layout.quoting) for index in types}


def _read_bare_na(column: Any, quoting: bool) -> Any:
    """A bare NA, which is null here, stays missing if the column quotes its text, or quotes another NA."""
    if column.type != _TEXT or not column.null_count or quoting or pc.any(pc.equal(column, "NA")).as_py():
        return column
    return pc.fill_null(column, "NA")


def _irregular(
    name: str, content: bytes, layout: Layout, used: Sequence[int], notes: list[PtBridgeWarning]
) -> tuple[dict[int, Any], np.ndarray]:
    delimiter, width, skipped, mark = layout.delimiter, len(layout.header), layout.skipped, re.escape(layout.delimiter)
    # Spaces after a closing quote are harmless, but a strict reader would refuse them.
    text = re.sub(rf'" +(?={mark}|$)', '"', content.decode(), flags=re.MULTILINE)
    if bare_na := '"' in text and "NA" in text:
        field = rf'(?<![^{mark}\n]) *(?:("(?:[^"]|"")*+")|NA *?(?=[{mark}\n]|\Z))'
        text = re.sub(field, lambda found: found[0] if found[1] else _BARE_NA, text)
    reader = csv.reader(
        islice(io.StringIO(text), skipped, None), delimiter=delimiter, skipinitialspace=True, strict=True
    )
    records, rows, short = [], [], []
    line = skipped + 1
    try:
        for record in reader:
            whole = "".join(record)
            if len(record) > width and "".join(record[width:]).strip():
                raise InputError(
                    f"Row {line} of {name} has {len(record)} fields, but the header has {width}. "
                    f"Put quotes around any value that holds {delimiter!r}."
                )
            if "\n" in whole and any("\n" in f and f.count(delimiter) >= max(width - 1, 2) for f in record):
                raise csv.Error("a quote takes in the rows after it")
            if whole.strip():
                if len(record) < width:
                    short.append(line)
                records.append(record[: used[-1] + 1])
                rows.append(line)
            line = skipped + reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"Row {line} of {name} cannot be read: {error}. Check its quotes.") from None
    if short and (delimiter == " " or layout.row_names):
        raise InputError(
            f"Row {short[0]} of {name} has too few fields, and nothing shows which is lacking. "
            "Write NA for a missing value, or save it as CSV."
        )
    if short:
        notes.append(
            ReadingWarning(
                f"{name} has {counted(len(short), 'row')} with fewer fields than the header (row "
                f"{listing(short, 5)}). The last fields were taken as empty; check that nothing was cut off."
            )
        )
    columns = {}
    longest = max(map(len, records), default=0)
    blank = pa.repeat(pa.scalar("", _TEXT), len(records))
    for index in used:
        column = blank if index >= longest else pa.array([r[index] if index < len(r) else "" for r in records], _TEXT)
        if bare_na:
            column = _read_bare_na(pc.if_else(pc.equal(column, _BARE_NA), None, column), index in layout.quoting)
        columns[index] = column
    return columns, np.array(rows, dtype=int)


def _filled(content: bytes, start: int, delimiter: str, columns: Sequence[Any]) -> np.ndarray | None:
    """Which rows hold anything; None if all do. Numbers answer quickest, so they are asked first."""
    count, empty = len(columns[0]), np.arange(0)
    for column in sorted(columns, key=lambda column: column.type == _TEXT):
        if column.type != _TEXT and not column.null_count:
            return None
        values = column.take(empty) if len(empty) else column
        blank = pc.equal(pc.utf8_trim_whitespace(values), "") if values.type == _TEXT else pc.is_null(values)
        found = np.flatnonzero(np.asarray(pc.fill_null(blank, False)))
        empty = empty[found] if len(empty) else found
        if not len(empty):
            return None
    # The skipped columns must be empty too, and a number may be null because it is NA.
    lines, keep = content[start:].split(b"\n"), np.ones(count, dtype=bool)
    for row in empty.tolist():
        keep[row] = bool(lines[row].decode().replace(delimiter, "").replace('"', "").strip())
    return None if keep.all() else keep
