"""Excel workbooks."""

from __future__ import annotations

import io
import re
import zipfile
import zlib
from collections.abc import Sequence

import numpy as np
import pandas as pd

from pt_bridge.errors import InputError, quoted, suggest
from pt_bridge.io.grid import HEAD_ROWS, header_index
from pt_bridge.io.reading import Reading
from pt_bridge.io.source import Source
from pt_bridge.io.table import Table
from pt_bridge.io.text import clean, folded

MAX_UNPACKED_BYTES = 1 << 29
MAX_SHEET_CELLS = 50_000_000
_CELL = re.compile(rb"""<(?:\w+:)?c\s(?:[^>]*?\s)?r=["']([A-Z]+)(\d+)""")
_ERROR_CELL = re.compile(rb"""(<(?:\w+:)?c\s[^>]*?\bt=["'])e(["'])""")
_UNCOMPUTED_CELL = re.compile(rb"""<c (r="\w+")[^>]*><f(?:[^>]*/>|[^>]*>[^<]*</f>)(?:<v ?/>|<v></v>)?</c>""")


def read_workbook(source: Source, reading: Reading, wanted: Sequence[str]) -> Table:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        book = CalamineWorkbook.from_filelike(_checked_archive(source))
        names = book.sheet_names
        if reading.sheet is not None:
            names = [name for name in names if folded(name) == folded(reading.sheet)]
            if not names:
                raise InputError(
                    f"{source.name} has no sheet {reading.sheet!r}. {suggest(reading.sheet, book.sheet_names)}"
                )
        sheets = {name: sheet for name in names if (sheet := book.get_sheet_by_name(name)).height}
        needed = {folded(name) for name in wanted}
        fitting = [
            name
            for name, sheet in sheets.items()
            if any(needed <= set(map(folded, row)) for row in sheet.to_python(nrows=HEAD_ROWS))
        ] or list(sheets)
        if not fitting:
            raise InputError(f"{source.name} has no data in {quoted(names)}. Give a sheet with a table.")
        if len(fitting) > 1:
            raise InputError(f"{source.name} has the sheets {quoted(fitting)}. Choose one with --sheet.")
        sheet = sheets[fitting[0]]
        cells = sheet.to_python()
    except (CalamineError, zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        raise InputError(f"{source.name} cannot be read as a workbook: {error}. Save it again as .xlsx.") from None
    first = header_index(cells[:HEAD_ROWS], wanted)
    used = [index for index in range(first + 1, len(cells)) if any(map(clean, cells[index]))]
    frame = pd.DataFrame([cells[index] for index in used], columns=range(sheet.width), dtype=object)
    frame.columns = [clean(name).removesuffix(".0") for name in cells[first]]
    top = sheet.start[0] if sheet.start else 0
    return Table(frame, source.name, reading, np.array(used, dtype=int) + top + 1)


def _checked_archive(source: Source) -> io.BytesIO:
    """The workbook, within the size limits, and with error cells as text.

    The reader lays a sheet out as a full rectangle, so one far-off cell can cost gigabytes. It also returns
    #DIV/0! and formulas that were never computed as empty cells, which would pass for missing outcomes.
    """
    result = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(source.content)) as archive, zipfile.ZipFile(result, "w") as copy:
        unpacked = sum(member.file_size for member in archive.infolist())
        if unpacked > MAX_UNPACKED_BYTES:
            raise InputError(
                f"{source.name} unpacks to {unpacked >> 20:,} MiB, past the limit of "
                f"{MAX_UNPACKED_BYTES >> 20} MiB. Save the one sheet that is needed as CSV."
            )
        if not any(name.lower().endswith("workbook.xml") for name in archive.namelist()):
            raise InputError(f"{source.name} is an archive, but no .xlsx workbook. Save it as .xlsx or CSV.")
        for name in dict.fromkeys(archive.namelist()):
            with archive.open(name) as member:
                content = member.read(archive.getinfo(name).file_size)
            if b"sheetData" in content:
                _check_extent(source.name, content)
                content = _UNCOMPUTED_CELL.sub(_marked_formula, content)
                content = _ERROR_CELL.sub(rb"\1str\2", content)
            copy.writestr(name, content)
    result.seek(0)
    return result


def _marked_formula(cell: re.Match[bytes]) -> bytes:
    if b't="str"' in cell[0]:  # computed, and its result is the empty text
        return cell[0]
    return b'<c %s t="str"><v>formula with no saved value</v></c>' % cell[1]


def _check_extent(name: str, sheet: bytes) -> None:
    letters, rows = set(), 0
    for cell in _CELL.finditer(sheet):
        letters.add(cell[1])
        rows = max(rows, int(cell[2][:12]))
    columns = 0
    for letter in max(letters, key=lambda text: (len(text), text), default=b"")[:8]:
        columns = columns * 26 + letter - 64
    if rows * columns > MAX_SHEET_CELLS:
        raise InputError(
            f"A sheet of {name} spans {rows:,} rows and {columns:,} columns, past the limit of "
            f"{MAX_SHEET_CELLS:,} cells. Delete stray cells far from the table, or save it as CSV."
        )
