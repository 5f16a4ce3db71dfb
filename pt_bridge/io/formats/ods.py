"""OpenDocument's .ods. calamine gives the values; we look for errors, uncalculated formulas and hidden rows."""

from __future__ import annotations

import io
import zipfile
from collections.abc import Callable
from functools import partial
from xml.etree import ElementTree

from pt_bridge.errors import InputError
from pt_bridge.io.formats.archive import member
from pt_bridge.io.formats.detect import not_read
from pt_bridge.io.formats.worksheet import Marks, Place, Sheet, calamine_sheet, check_extent, check_text, is_placeholder
from pt_bridge.io.source import Source
from pt_bridge.io.values.numbers import NO_VALUE, cell_error

MAX_ODS_BYTES = 1 << 26
MAX_ODS_CELLS = 10_000_000
_TABLE, _OFFICE, _TEXT = (f"{{urn:oasis:names:tc:opendocument:xmlns:{n}:1.0}}" for n in ("table", "office", "text"))
_OWN_TYPE = "{urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0}value-type"


def ods_sheets(source: Source, archive: zipfile.ZipFile) -> dict[str, Callable[[], Sheet]]:
    from python_calamine import CalamineWorkbook

    if b"spreadsheet" not in member(source, archive, "mimetype"):
        raise not_read(source, "an OpenDocument file, but no spreadsheet")
    if archive.getinfo("content.xml").file_size > MAX_ODS_BYTES:
        raise InputError(
            f"{source.name} unpacks past the limit of {MAX_ODS_BYTES >> 20} MiB for .ods. Save it as .xlsx or CSV."
        )
    marks = _marks(source.name, member(source, archive, "content.xml"))
    book = CalamineWorkbook.from_filelike(io.BytesIO(source.content))

    def load(index: int) -> Sheet:
        return calamine_sheet(book.get_sheet_by_index(index), lambda: marks[index])

    return {name: partial(load, index) for index, name in enumerate(book.sheet_names)}


def _saved_value(cell: ElementTree.Element) -> str | None:
    """Each type has its own attribute, such as boolean-value."""
    return next((value for key, value in cell.items() if key.startswith(_OFFICE) and key.endswith("value")), None)


def _marks(name: str, content: bytes) -> list[Marks]:
    """One row or cell may be repeated a million times, so sizes are checked as they grow, over all sheets."""
    sheets, marks, row, width, height, earlier, size = [], Marks(), 0, 0, 0, 0, 0
    results: dict[Place, bool] = {}
    row_tag, table_tag = _TABLE + "table-row", _TABLE + "table"
    for _, element in ElementTree.iterparse(io.BytesIO(content)):
        if element.tag == table_tag:
            marks.mark_uncalculated(results, stale=False)
            sheets.append(marks)
            marks, results, row, earlier, width, height = Marks(), {}, 0, earlier + width * height, 0, 0
        if element.tag != row_tag:
            continue
        rows, column = range(row, row + max(int(element.get(_TABLE + "number-rows-repeated", 1)), 1)), 0
        for cell in element:
            columns = range(column, column + max(int(cell.get(_TABLE + "number-columns-repeated", 1)), 1))
            column, kind, formula = columns.stop, cell.get(_OFFICE + "value-type"), cell.get(_TABLE + "formula")
            if kind is None and formula is None and not len(cell):
                continue
            width, height = max(width, column), rows.stop
            check_extent(name, height, width, MAX_ODS_CELLS - earlier)
            text = "".join([words for part in cell.findall(_TEXT + "p") for words in part.itertext()])
            spaces = sum([int(space.get(_TEXT + "c", 1)) for space in cell.iter(_TEXT + "s")])
            size += (len(text) + spaces + sum(map(len, cell.attrib.values()))) * len(rows) * len(columns)
            check_text(name, size)
            error = cell.get(_OWN_TYPE) == "error" or (formula and (cell_error(text) or text == "#N/A"))
            for place in ((i, j) for i in rows for j in columns) if error or formula or (text and not kind) else ():
                if error:
                    marks.add_error(place, text)
                elif text and not kind:  # calamine takes a cell with no type for an empty one
                    marks.faults[place] = text
                elif not len(cell) and _saved_value(cell) is None:
                    marks.faults[place] = NO_VALUE
                elif text or kind not in (None, "string"):
                    results[place] = is_placeholder(_saved_value(cell) or text)
        if height == rows.stop and element.get(_TABLE + "visibility") in ("collapse", "filter"):
            marks.hidden.update(rows)
        row = rows.stop
        element.clear()
    return sheets
