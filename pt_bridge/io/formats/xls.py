"""Excel's older .xls, through xlrd."""

from __future__ import annotations

import io
import re
import struct
from collections.abc import Callable
from contextlib import suppress
from datetime import timedelta
from functools import partial
from typing import Any

from pt_bridge.io.formats.worksheet import Marks, Place, Sheet, is_placeholder
from pt_bridge.io.source import Source

_FORMULA, _STRING, _BEGIN, _END = 0x0006, 0x0207, 0x0809, 0x000A
_TRUTH, _EMPTY_TEXT = 1, 3  # the kinds of a formula's result that is no number
_THAI_ELAPSED = 79
_LITERALS = re.compile(r'"[^"]*"|[\\_*].')


def xls_sheets(source: Source) -> dict[str, Callable[[], Sheet]]:
    import xlrd  # type: ignore[import-untyped, unused-ignore]

    book = xlrd.open_workbook(
        file_contents=source.content, logfile=io.StringIO(), formatting_info=True, on_demand=True, ragged_rows=True
    )

    clocks = {index: _clock(book.format_map[style.format_key]) for index, style in enumerate(book.xf_list)}
    first = xlrd.XL_CELL_NUMBER if any(clocks.values()) else xlrd.XL_CELL_DATE

    def value(kind: int, content: Any, clock: str) -> Any:
        if kind == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code.get(content, "#ERROR!")
        if kind == xlrd.XL_CELL_BOOLEAN:
            return bool(content)
        with suppress(OverflowError, ValueError):
            if clock == "elapsed":
                return timedelta(seconds=round(content * 86_400, 3))
            if clock or kind == xlrd.XL_CELL_DATE:
                moment = xlrd.xldate_as_datetime(content, book.datemode)
                return moment.time() if 0 <= content < 1 else moment
        return content

    def load(index: int) -> Sheet:
        sheet = book.sheet_by_index(index)

        def row(number: int) -> list[Any]:
            kinds, cells = sheet.row_types(number), sheet.row_values(number)
            for at in (at for at, kind in enumerate(kinds) if first <= kind <= xlrd.XL_CELL_ERROR):
                cells[at] = value(kinds[at], cells[at], clocks.get(sheet.cell_xf_index(number, at), ""))
            return cells + [""] * (sheet.ncols - len(cells))

        top = next((i for i in range(sheet.nrows) if any(cell != "" for cell in sheet.row_values(i))), sheet.nrows)
        hidden = {number for number, info in sheet.rowinfo_map.items() if info.hidden}
        return Sheet(
            (top, 0),
            lambda count: list(map(row, range(top, sheet.nrows)[:count])),
            partial(_marks, book.mem, book._sh_abs_posn[index], hidden),
        )

    return {name: partial(load, index) for index, name in enumerate(book.sheet_names())}


def _clock(form: Any) -> str:
    """Elapsed or seconds, for the formats of time that xlrd takes for dates or for plain numbers."""
    if form.format_str is None:  # a built-in format of East Asia or Thailand
        return "elapsed" * (form.format_key == _THAI_ELAPSED)
    code = _LITERALS.sub("", form.format_str).partition(";")[0].lower()
    return "elapsed" if re.search(r"\[(h+|m+|s+)\]", code) else "seconds" * ("s.0" in code)


def _marks(stream: bytes, at: int, hidden: set[int]) -> Marks:
    """xlrd does not say which cells are formulas, so the sheet's records are walked for them."""
    marks, depth = Marks(hidden=hidden), 0
    results: dict[Place, bool] = {}
    place = None
    while at + 4 <= len(stream):
        code, size = struct.unpack_from("<HH", stream, at)
        depth += (code == _BEGIN) - (code == _END)
        if depth <= 0:
            break
        if code == _FORMULA:
            row, column, result = struct.unpack_from("<HH2x8s", stream, at + 4)
            place = row, column
            if result.endswith(b"\xff\xff"):
                results[place] = result[0] == _EMPTY_TEXT or (result[0] == _TRUTH and not result[2])
            else:
                results[place] = struct.unpack("<d", result) == (0,)
        elif code == _STRING and place:  # the text of the formula before it, after its length
            results[place] = is_placeholder(stream[at + 6 : at + 4 + size].translate(None, b"\0\1").decode("latin-1"))
        at += 4 + size
    marks.mark_uncalculated(results, stale=False)
    return marks
