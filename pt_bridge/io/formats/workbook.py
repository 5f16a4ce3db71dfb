"""Workbooks: the sheet that holds the table, and the table within it."""

from __future__ import annotations

import io
import zipfile
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pt_bridge.errors import InputError, ReadingWarning, counted, listing, quoted, suggest
from pt_bridge.io.formats.archive import MAX_UNPACKED_BYTES, ZIP
from pt_bridge.io.formats.detect import COMPOUND, not_read
from pt_bridge.io.formats.header import HEAD_ROWS, header_index
from pt_bridge.io.formats.ods import ods_sheets
from pt_bridge.io.formats.worksheet import Marks, Place, Sheet
from pt_bridge.io.formats.xls import xls_sheets
from pt_bridge.io.formats.xlsx import xlsx_sheets
from pt_bridge.io.options import Reading, Shortcuts
from pt_bridge.io.source import Source
from pt_bridge.io.table import Table, assembled, used_positions
from pt_bridge.io.values.column_types import Column, Stored
from pt_bridge.io.values.numbers import cell_error
from pt_bridge.io.values.text import clean, folded

_KINDS = {"str": "text", "float": "number", "int": "number", "bool": "logical", "datetime": "date", "timedelta": "time"}


def read_workbook(source: Source, reading: Reading, wanted: Sequence[str], shortcuts: Shortcuts) -> Table:
    try:
        sheet = _chosen(source, _sheets(source), reading, wanted)
        marks, cells = sheet.marks(), sheet.cells(None)
    except (InputError, MemoryError, ImportError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # the libraries have many types of error, and Rust's panic is no Exception
        raise InputError(
            f"{source.name} cannot be read as a workbook: {error}. Save it again as .xlsx, without a password."
        ) from None
    cells, (top, left) = _with_faults(cells, sheet.start, marks)
    first = header_index(cells[:HEAD_ROWS], wanted)
    header = [clean(name).removesuffix(".0") for name in cells[first]]
    filled = [index for index in range(first + 1, len(cells)) if any(map(clean, cells[index]))]
    keys = [index for index, name in enumerate(header) if folded(name) in map(folded, wanted)]
    if keys:
        filled = [index for index in filled if cells[index][keys[0]] != "" or not _only_errors(cells[index], keys)]
    body, rows = [cells[index] for index in filled], np.array(filled, dtype=int) + top + 1
    typed = any(type(cell) is not str for row in body[:HEAD_ROWS] for cell in row)
    doubtful: dict[int, list[int]] = {}
    for row, column in marks.doubtful:
        doubtful.setdefault(column - left, []).append(row + 1)
    columns = {
        index: _column([row[index] for row in body], typed, np.intersect1d(doubtful.get(index, []), rows))
        for index in used_positions(header, shortcuts)
    }
    table = assembled(source.name, reading, header, rows, columns)
    if (hidden := np.isin(rows - 1, list(marks.hidden))).any():
        note = f"Hidden or filtered rows were read like the others: {table.where(hidden)}."
        table.notes.append(ReadingWarning(f"{note} To leave rows out, delete them or use --where."))
    return table


def _sheets(source: Source) -> dict[str, Callable[[], Sheet]]:
    if source.content.startswith(COMPOUND):
        if "EncryptedPackage".encode("utf-16-le") in source.content:
            raise InputError(f"{source.name} has a password. Save it again without one.")
        return xls_sheets(source)
    if not source.content.startswith(ZIP):
        raise InputError(
            f"{source.name} is no {source.suffix} workbook. If it is text, give it the extension .csv or .txt."
        )
    archive = zipfile.ZipFile(io.BytesIO(source.content))
    unpacked = sum(member.file_size for member in archive.infolist())
    if unpacked > MAX_UNPACKED_BYTES:
        raise InputError(
            f"{source.name} unpacks to {unpacked >> 20:,} MiB, past the limit of "
            f"{MAX_UNPACKED_BYTES >> 20} MiB. Save the one sheet that is needed as CSV."
        )
    if any(name.lower().endswith("workbook.bin") for name in archive.namelist()):
        raise not_read(source, "an Excel .xlsb workbook")
    return (ods_sheets if "content.xml" in archive.namelist() else xlsx_sheets)(source, archive)


def _chosen(source: Source, sheets: dict[str, Callable[[], Sheet]], reading: Reading, wanted: Sequence[str]) -> Sheet:
    names = list(sheets)
    if reading.sheet is not None:
        names = [name for name in names if folded(name) == folded(reading.sheet)]
        if not names:
            raise InputError(f"{source.name} has no sheet {reading.sheet!r}. {suggest(reading.sheet, sheets)}")
    needed = {folded(name) for name in wanted}
    found: dict[bool, list[str]] = {True: [], False: []}
    first: dict[bool, Sheet] = {}
    for name in names:
        if head := (sheet := sheets[name]()).cells(HEAD_ROWS):
            fits = any(needed <= set(map(folded, row)) for row in head)
            found[fits].append(name)
            first.setdefault(fits, sheet)
    fitting = found[True] or found[False]
    if not fitting:
        raise InputError(f"{source.name} has no data in {quoted(names)}. Give a sheet with a table.")
    if len(fitting) > 1:
        raise InputError(f"{source.name} has the sheets {quoted(fitting)}. Choose one with --sheet.")
    return first[bool(found[True])]


def _only_errors(row: Sequence[Any], keys: Sequence[int]) -> bool:
    """Whether a row holds nothing but the errors of formulas that were filled down past the table's end."""
    texts = list(map(clean, row))
    return not any(texts[key] for key in keys) and all(text in ("", "#N/A") or cell_error(text) for text in texts)


def _with_faults(cells: list[list[Any]], start: Place, marks: Marks) -> tuple[list[list[Any]], Place]:
    """The cells with each fault in its place, which may be beyond them, and their new corner."""
    if not marks.faults:
        return cells, start
    rows, columns = zip(start, (start[0] + len(cells) - 1, start[1] + len(cells[0]) - 1), *marks.faults, strict=True)
    top, left, width = min(rows), min(columns), max(columns) - min(columns) + 1
    if width > len(cells[0]):
        before = [""] * (start[1] - left)
        cells = [(before + row + [""] * width)[:width] for row in cells]
    cells[:0] = ([""] * width for _ in range(start[0] - top))
    cells += ([""] * width for _ in range(max(rows) - top + 1 - len(cells)))
    for (row, column), text in marks.faults.items():
        cells[row - top][column - left] = text
    return cells, (top, left)


def _column(cells: list[Any], typed: bool, doubtful: np.ndarray) -> Column:
    """A sheet of nothing but text cells is a text file in all but name, and has no types."""
    kinds = sorted({_KINDS.get(kind.__name__, kind.__name__) for kind in {type(cell) for cell in cells if cell != ""}})
    warning = ""
    if len(doubtful):
        warning = (
            f"has {counted(len(doubtful), 'formula')} whose saved value is 0 or empty (row "
            f"{listing(doubtful.astype(int), 5)}), as a program that cannot calculate leaves it. Unless that is the "
            "right value, recalculate the formulas in Excel or LibreOffice, and save the workbook."
        )
    name = f"{' and '.join(kinds) or 'empty'} cells"
    stored = Stored(name, text=typed and kinds == ["text"], warning=warning, bare_words=True)
    return Column(pd.Series(cells, dtype=object), stored)
