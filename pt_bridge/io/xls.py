"""Excel's older .xls, through xlrd."""

from __future__ import annotations

import io
import struct
from collections.abc import Callable
from contextlib import suppress
from datetime import timedelta
from functools import partial
from typing import Any

from pt_bridge.io.sheet import Marks, Place, Sheet
from pt_bridge.io.source import Source

_FORMULA, _BEGIN, _END = 0x0006, 0x0809, 0x000A
_EMPTY_TEXT = b"\3\0\0\0\0\0\xff\xff"
_ELAPSED = ("[h", "[m]", "[mm", "[s")


def xls_sheets(source: Source) -> dict[str, Callable[[], Sheet]]:
    import xlrd  # type: ignore[import-untyped, unused-ignore]

    book = xlrd.open_workbook(
        file_contents=source.content, logfile=io.StringIO(), formatting_info=True, on_demand=True, ragged_rows=True
    )

    def value(kind: int, content: Any) -> Any:
        if kind == xlrd.XL_CELL_DATE:
            with suppress(OverflowError, ValueError):
                moment = xlrd.xldate_as_datetime(content, book.datemode)
                return moment.time() if 0 <= content < 1 else moment
        if kind == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code.get(content, "#ERROR!")
        return bool(content) if kind == xlrd.XL_CELL_BOOLEAN else content

    def load(index: int) -> Sheet:
        sheet = book.sheet_by_index(index)

        def row(number: int) -> list[Any]:
            kinds, cells = sheet.row_types(number), sheet.row_values(number)
            for at in (at for at, kind in enumerate(kinds) if xlrd.XL_CELL_DATE <= kind <= xlrd.XL_CELL_ERROR):
                form = book.format_map[book.xf_list[sheet.cell_xf_index(number, at)].format_key].format_str
                elapsed = kinds[at] == xlrd.XL_CELL_DATE and abs(cells[at]) < 1e6 and form.lower().startswith(_ELAPSED)
                cells[at] = timedelta(seconds=round(cells[at] * 86_400, 3)) if elapsed else value(kinds[at], cells[at])
            return cells + [""] * (sheet.ncols - len(cells))

        top = next((i for i in range(sheet.nrows) if any(cell != "" for cell in sheet.row_values(i))), sheet.nrows)
        hidden = {number for number, info in sheet.rowinfo_map.items() if info.hidden}
        return Sheet(
            (top, 0),
            lambda count: list(map(row, range(top, sheet.nrows)[:count])),
            partial(_marks, book.mem, book._sh_abs_posn[index], hidden),
        )

    return {name: partial(load, index) for index, name in enumerate(book.sheet_names())}


def _marks(stream: bytes, at: int, hidden: set[int]) -> Marks:
    """xlrd does not say which cells are formulas, so the sheet's records are walked for them."""
    marks, depth = Marks(hidden=hidden), 0
    results: dict[Place, bool] = {}
    while at + 4 <= len(stream):
        code, size = struct.unpack_from("<HH", stream, at)
        depth += (code == _BEGIN) - (code == _END)
        if depth <= 0:
            break
        if code == _FORMULA:
            row, column, result = struct.unpack_from("<HH2x8s", stream, at + 4)
            results[row, column] = result in (bytes(8), _EMPTY_TEXT)
        at += 4 + size
    marks.weigh_formulas(results, stale=False)
    return marks
