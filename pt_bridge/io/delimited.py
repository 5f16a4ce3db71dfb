"""CSV and TSV. Every field is kept as text; `Table` converts the columns that are used."""

from __future__ import annotations

import csv
import io
import re
from collections import Counter
from collections.abc import Sequence
from itertools import islice

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from pt_bridge.errors import InputError, PtBridgeWarning, ReadingWarning, counted, listing
from pt_bridge.io.grid import HEAD_ROWS, header_index
from pt_bridge.io.numbers import evident_decimal_mark
from pt_bridge.io.reading import Reading
from pt_bridge.io.source import Source, as_utf8, check_shape
from pt_bridge.io.table import Table

_DELIMITERS = ("\t", ";", "|", ",")
_HEAD_BYTES = 1 << 20


def read_delimited(source: Source, reading: Reading, wanted: Sequence[str]) -> Table:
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
    count = content.count(b"\n", start) + (start < len(content) and not content.endswith(b"\n"))
    check_shape(source.name, count, len(header))

    columns = _regular(content, start, delimiter, len(header), count)
    rows = np.arange(skipped + 1, skipped + 1 + count)
    if columns is None:
        columns, rows = _irregular(source.name, content, skipped, delimiter, len(header), notes)
    keep = _filled(columns, len(rows))
    frame = pd.DataFrame({index: pd.array(column, dtype="str") for index, column in enumerate(columns)})
    frame.columns = header
    mark = evident_decimal_mark(field for record in records[skipped:] for field in record)
    table = Table(frame, source.name, reading, rows, notes, mark, comma_country=delimiter == ";")
    return table if keep is None else table.take(keep)


def _fields(line: str, delimiter: str) -> list[str]:
    return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])


def _fit(lines: Sequence[str], delimiter: str) -> tuple[int, int]:
    """How many lines have the delimiter's usual number of fields, and that number."""
    widths = Counter(len(_fields(line, delimiter)) for line in lines if delimiter in line)
    widths.pop(1, None)
    return max(((count, width) for width, count in widths.items()), default=(0, 0))


def _regular(content: bytes, start: int, delimiter: str, width: int, count: int) -> list[pa.Array] | None:
    """The fast path, for a file with one full record on each line. None if it is anything else."""
    if content.find(b'"', start) >= 0 and (
        content.count(b'"', start) % 2 or content.find(delimiter.encode() + b' "', start) >= 0
    ):
        return None
    names = [str(index) for index in range(width)]
    try:
        table = arrow_csv.read_csv(
            pa.BufferReader(pa.py_buffer(content)[start:]),
            arrow_csv.ReadOptions(column_names=names),
            arrow_csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.large_string()), check_utf8=False),
        )
    except pa.ArrowInvalid:
        return None
    return table.columns if table.num_rows == count else None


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


def _filled(columns: Sequence[pa.Array], count: int) -> np.ndarray | None:
    """Which rows hold anything; None if all do."""
    filled = np.zeros(count, dtype=bool)
    for column in columns:
        filled |= np.asarray(pc.not_equal(pc.utf8_trim_whitespace(column), ""))
        if filled.all():
            return None
    return filled
