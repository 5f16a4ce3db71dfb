"""Tables as RTF, for a study report. rtflite lays them out; it is optional, since it brings in Polars."""

from __future__ import annotations

import re
import struct
import textwrap
from collections.abc import Iterable, Sequence
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from rich.cells import cell_len

from pt_bridge.errors import MissingComponentError
from pt_bridge.report.blocks import Once, ReportTable, TextTable, printable
from pt_bridge.spelling import either

_PAGE = r"Page {\chpgn} of {\field{\*\fldinst NUMPAGES}{\fldrslt\fs16 1}}"
_WIDTH = 9.0  # inches, of a landscape page within its margins
_PAGE_LINES, _FEWEST_ROWS, _NOTE_LETTERS = 35, 12, 170
_COLUMN_LETTERS, _TABLE_LETTERS = 45, 135


def require_rtf() -> None:
    if find_spec("rtflite") is None:
        install = 'In the pt_bridge folder, run: pip install ".[rtf]"'
        remedy = either(install, install, "Run pt_setup(source, rtf = TRUE).")
        raise MissingComponentError(f"An RTF report needs rtflite; an .html one does not. {remedy}")


def document(tables: Iterable[ReportTable], source: str) -> str:
    import rtflite

    with TemporaryDirectory(prefix="pt_bridge-") as folder:
        parts = []
        for number, table in enumerate(tables, 1):
            parts.append(part := Path(folder) / f"{number}.rtf")
            cells = _EscapedCells()
            part.write_text(cells.restored(_table(table, number, source, cells).rtf_encode()), encoding="ascii")
        rtflite.assemble_rtf(list(map(str, parts)), str(whole := Path(folder) / "all.rtf"))
        return whole.read_text(encoding="ascii")


def literal(text: str) -> str:
    """rtflite passes RTF's own marks through, and finds a file's font table by the word fcharset."""

    def escaped(found: re.Match[str]) -> str:
        units = found[0].encode("utf-16-le")
        return "".join(rf"\uc1\u{code}*" for (code,) in struct.iter_unpack("<h", units))

    return re.sub(r"[\\{}]|[^\n -~]|f(?=charset)", escaped, printable(text)).replace("\n", r"\line ")


def _as_wide(text: str) -> str:
    """Latin letters that take the same room: two for a Chinese character, and none for a combining mark."""
    return re.sub(r"[^\n -~]", lambda found: "n" * cell_len(found[0]), printable(text))


class _EscapedCells:
    """rtflite breaks pages by the width of a cell's text, escapes included. So it lays out numbered stand-ins."""

    def __init__(self) -> None:
        self.numbers: dict[str, int] = {}

    def stand_in(self, text: str) -> str:
        if (escaped := literal(text)) == text:
            return text
        return f"\x7f{self.numbers.setdefault(escaped, len(self.numbers))}".ljust(len(_as_wide(text)), "n")

    def restored(self, encoded: str) -> str:
        texts = list(self.numbers)
        return re.sub(r"\x7f(\d+)n*", lambda found: texts[int(found[1])], encoded)


def _lines(texts: Sequence[str], letters: int) -> int:
    return sum(len(textwrap.wrap(_as_wide(text), letters)) for text in texts)


def _filled(grid: TextTable) -> list[Sequence[str]]:
    """Labels that are shown only where they change are repeated, since a page may start at any row."""
    return [cells.filled() if isinstance(cells, Once) else cells for cells in grid.columns.values()]


def _table(table: ReportTable, number: int, source: str, escaped: _EscapedCells) -> Any:
    import polars
    import rtflite

    grid = table.grid
    plain: dict[str, Any] = {"text_convert": [False]}
    titles = [f"Table {number}. {table.titles[0]}", *table.titles[1:]]
    widths = [
        2 + min(_COLUMN_LETTERS, max(len(_as_wide(cell)) for cell in [*name.split("\n"), *cells]))
        for name, cells in grid.columns.items()
    ]
    size = max(6, min(9, 9 * _TABLE_LETTERS // sum(widths)))
    cells: dict[str, Any] = {
        "col_rel_width": widths,
        "text_justification": ["l" if name in grid.left else "r" for name in grid.columns],
        "text_font_size": [size],
        "border_left": [""],
        "border_right": [""],
    }
    # rtflite counts a header, the footnotes and the source as one line each.
    taken = _lines(titles, 110) + _lines([*table.footnotes, source], _NOTE_LETTERS)
    taken += max(name.count("\n") for name in grid.columns)
    notes: dict[str, Any] = {"as_table": False, "text_justification": ["l"], "text_font_size": [8], **plain}
    return rtflite.RTFDocument(
        df=polars.DataFrame(
            {str(index): list(map(escaped.stand_in, own)) for index, own in enumerate(_filled(grid))},
            {str(index): polars.String for index in range(len(widths))},
        ),
        rtf_page=rtflite.RTFPage(
            orientation="landscape",
            margin=[1, 1, 1, 0.9, 0.5, 0.5],
            col_width=_WIDTH,
            nrow=max(_FEWEST_ROWS, _PAGE_LINES - taken),
            border_first="single",
            border_last="single",
            page_footnote="all",
            page_source="all",
        ),
        rtf_page_header=rtflite.RTFPageHeader(text=[_PAGE], text_font_size=[8], **plain) if number == 1 else None,
        rtf_title=rtflite.RTFTitle(text=list(map(literal, titles)), text_font_size=[10], **plain),
        rtf_column_header=[rtflite.RTFColumnHeader(text=list(map(literal, grid.columns)), **cells, **plain)],
        rtf_body=rtflite.RTFBody(**cells, **plain),
        rtf_footnote=rtflite.RTFFootnote(text=list(map(literal, table.footnotes)), **notes)
        if table.footnotes
        else None,
        rtf_source=rtflite.RTFSource(text=[literal(source)], **notes),
    )
