"""How a text file is laid out: its separator, its header, and what R's write.table adds."""

from __future__ import annotations

import csv
import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

from pt_bridge.errors import InputError
from pt_bridge.io.formats.header import HEAD_ROWS, header_index
from pt_bridge.io.values.text import folded

_DELIMITERS = ("\t", ";", "|", ",")
_HEAD_BYTES = 1 << 20
_NO_TEXT = re.compile(r"|NA|NaN|TRUE|FALSE|-?Inf|-?\d[\d.,:e +-]*")  # what R never quotes


@dataclass(frozen=True)
class Layout:
    """`skipped` counts the lines up to the header's end, and `sample` holds the first records after it.

    `quoting` lists the columns whose text is quoted even where nothing needs it, so that a bare NA is no text.
    With `row_names`, `header` starts with a blank name that the file lacks.
    """

    delimiter: str
    header: list[str]
    skipped: int
    sample: list[list[str]]
    quoting: frozenset[int]
    row_names: bool


def find_layout(name: str, content: bytes, wanted: Sequence[str]) -> Layout:
    lines = content[:_HEAD_BYTES].decode(errors="ignore").split("\n", HEAD_ROWS)[:HEAD_ROWS]
    if len(content) > _HEAD_BYTES and 1 < len(lines) < HEAD_ROWS:
        lines.pop()  # it is cut off
    if not any(line.strip() for line in lines):
        raise InputError(f"{name} has no header row. Put the column names in its first row.")
    declared = re.fullmatch(r'"?sep=(.)"?', lines[0], re.IGNORECASE)
    if declared:
        lines[0] = ""
    try:
        delimiter = declared[1] if declared else _delimiter(lines, wanted)
        if not delimiter.isascii() or delimiter == '"':
            raise csv.Error(f"{delimiter!r} cannot separate fields")
        records = [_fields(line, delimiter) for line in lines]
        first = header_index(records, wanted)
        reader = csv.reader((line + "\n" for line in lines[first:]), delimiter=delimiter, skipinitialspace=True)
        header = next(reader)
    except csv.Error as error:
        raise InputError(f"{name} is not a table: {error}. Save it again as CSV.") from None
    if delimiter == " " and header[-1:] == [""]:
        header.pop()
    skipped = first + reader.line_num
    sample = records[skipped:]
    body = [line for line, record in zip(lines[skipped:], sample, strict=True) if any(record)]
    if '"' not in "".join(lines[first:]):
        row_names = delimiter != "," and _has_row_names([record for record in sample if any(record)], header, r"\d+")
        return Layout(delimiter, [""] * row_names + header, skipped, sample, frozenset(), row_names)
    written = [_written(line, delimiter) for line in body]
    quoted_header = all(field.startswith('"') for field in _written(lines[first], delimiter) if field)
    row_names = quoted_header and _has_row_names(written, header, '".*"')
    header = [""] * row_names + header
    whole = [fields for fields in written if len(fields) >= len(header)]
    quoting = frozenset(i for i in range(len(header)) if _quotes_text([f[i] for f in whole], delimiter, quoted_header))
    return Layout(delimiter, header, skipped, sample, quoting, row_names)


def _fields(line: str, delimiter: str) -> list[str]:
    return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])


def _written(line: str, delimiter: str) -> list[str]:
    """A line's fields with their quotes."""
    mark = re.escape(delimiter)
    pattern = rf'{mark} *("(?:\\"|""|[^"])*"(?= *(?:{mark}|$))|[^{mark}]*)'
    return [field.strip() for field in re.findall(pattern, delimiter + line.strip(" "))]


def _usual_width(lines: Sequence[str], delimiter: str) -> tuple[int, int]:
    """How many records have the delimiter's usual number of fields, and that number."""
    widths = Counter(len(_fields(line, delimiter)) for line in lines if delimiter in line)
    with suppress(csv.Error):  # a quoted field may span lines, but a stray quote must not hide them
        widths |= Counter(map(len, csv.reader(lines if widths else [], delimiter=delimiter, skipinitialspace=True)))
    return max(((count, width) for width, count in widths.items() if width > 1), default=(0, 0))


def _delimiter(lines: Sequence[str], wanted: Sequence[str]) -> str:
    """A space, which also stands within values, is taken only where no other separator gives a header."""
    best = max(_DELIMITERS, key=lambda mark: _usual_width(lines, mark))
    names, filled = set(map(folded, wanted)), [line for line in lines if line.strip()]

    def names_columns(mark: str) -> bool:
        return bool(names) and any(len(names.intersection(map(folded, _fields(one, mark)))) >= 2 for one in lines)

    if not filled or " " not in "".join(filled) or names_columns(best):
        return best
    if names_columns(" ") or re.fullmatch(r'"[^"]*"( +"[^"]*")+ *', filled[0]):
        return " "
    width = len(filled[0].split())
    regular = width > 1 and {len(line.split()) - width for line in filled[1:]} in ({0}, {1})
    only_spaces = not any(mark in filled[0] for mark in _DELIMITERS)
    return " " if regular and only_spaces and _usual_width(lines, best)[1] < width else best


def _has_row_names(records: Sequence[Sequence[str]], header: Sequence[str], pattern: str) -> bool:
    """R writes no name above its row names, so each row has one field more than the header."""
    named = max((index for index, name in enumerate(header, 1) if name.strip()), default=0)
    return (
        all(len(record) == len(header) + 1 and re.fullmatch(pattern, record[0]) for record in records)
        and any(record[named].strip() for record in records)
        and len({record[0] for record in records}) == len(records)
    )


def _quotes_text(fields: Sequence[str], delimiter: str, quoted_header: bool) -> bool:
    filled = [field for field in fields if not _NO_TEXT.fullmatch(field)]
    if not filled:
        return quoted_header
    needless = any(delimiter not in field and '"' not in field[1:-1] for field in filled)
    return all(field.startswith('"') for field in filled) and (needless or quoted_header)
