"""Tables and pictures as RTF, for a study report. rtflite lays them out; it is optional, since it brings in Polars."""

from __future__ import annotations

import re
import struct
import sys
import textwrap
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from importlib.util import find_spec
from itertools import pairwise
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from rich.cells import cell_len

from pt_bridge.errors import MissingComponentError
from pt_bridge.report.blocks import Once, Picture, ReportTable, TextTable, printable
from pt_bridge.spelling import either

_PAGE = r"Page {\chpgn} of {\field{\*\fldinst NUMPAGES}{\fldrslt\fs16 1}}"
_WIDTH = 9.0  # inches, of a landscape page within its margins
_PAGE_LINES, _FEWEST_ROWS, _NOTE_LETTERS = 35, 12, 170
_COLUMN_LETTERS, _HEADING_LETTERS, _TABLE_LETTERS = 45, 24, 135
_HEIGHT, _LINE_HEIGHT, _LARGEST_SCALE = 6.2, 0.17, 1.1  # inches; and how far a picture may be enlarged
_PLAIN: dict[str, Any] = {"text_convert": [False]}


def require_rtf() -> None:
    if find_spec("rtflite") is None:
        install = 'In the pt_bridge folder, run: pip install ".[rtf]"'
        remedy = either(install, install, "Run pt_setup(source, rtf = TRUE).")
        raise MissingComponentError(f"An RTF report needs rtflite; an .html one does not. {remedy}")


def document(tables: Iterable[ReportTable], source: str) -> str:
    """Tables and figures are each numbered from 1."""
    import rtflite

    numbers: Counter[str] = Counter()
    with TemporaryDirectory(prefix="pt_bridge-") as folder:
        parts: list[Path] = []
        for table in tables:
            numbers[kind := "Figure" if isinstance(table.grid, Picture) else "Table"] += 1
            titles = [f"{kind} {numbers[kind]}. {table.titles[0]}", *table.titles[1:]]
            frame = _Frame(titles, list(filter(None, table.footnotes)), source, first=not parts)
            if isinstance(table.grid, Picture):
                texts = [_figure(table.grid, frame, Path(folder) / f"{len(parts)}.png")]
            else:
                texts = _pages(table.grid, frame)
            for text in texts:
                parts.append(part := Path(folder) / f"{len(parts)}.rtf")
                part.write_text(text, encoding="ascii")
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


@dataclass(frozen=True)
class _Frame:
    """What stands above and beneath a table or a figure. The `first` one numbers the pages of all."""

    titles: list[str]
    footnotes: list[str]
    source: str
    first: bool

    def lines(self) -> int:
        return _lines(self.titles, 110) + _lines([*self.footnotes, self.source], _NOTE_LETTERS)

    def encoded(self, rows: int, **content: Any) -> str:
        import rtflite

        notes: dict[str, Any] = {"as_table": False, "text_justification": ["l"], "text_font_size": [8], **_PLAIN}
        footnotes = list(map(literal, self.footnotes))
        document = rtflite.RTFDocument(
            rtf_page=rtflite.RTFPage(
                orientation="landscape",
                margin=[1, 1, 1, 0.9, 0.5, 0.5],
                col_width=_WIDTH,
                nrow=rows,
                border_first="single",
                border_last="single",
                page_footnote="all",
                page_source="all",
            ),
            rtf_page_header=rtflite.RTFPageHeader(text=[_PAGE], text_font_size=[8], **_PLAIN) if self.first else None,
            rtf_title=rtflite.RTFTitle(text=list(map(literal, self.titles)), text_font_size=[10], **_PLAIN),
            rtf_footnote=rtflite.RTFFootnote(text=footnotes, **notes) if footnotes else None,
            rtf_source=rtflite.RTFSource(text=[literal(self.source)], **notes),
            **content,
        )
        return str(document.rtf_encode())


def _figure(picture: Picture, frame: _Frame, path: Path) -> str:
    import rtflite

    from pt_bridge.report.figures import image

    figure, frame = picture.draw(), replace(frame, footnotes=[picture.caption, *frame.footnotes])
    path.write_bytes(image(figure, "png"))
    width, height = figure.get_size_inches().tolist()
    scale = min(_LARGEST_SCALE, max(_HEIGHT - _LINE_HEIGHT * frame.lines(), _HEIGHT / 2) / height)
    shown = rtflite.RTFFigure(figures=[str(path)], fig_width=width * scale, fig_height=height * scale)
    return frame.encoded(_PAGE_LINES, rtf_figure=shown)


def _heading(name: str) -> list[str]:
    return [part for line in _as_wide(name).split("\n") for part in textwrap.wrap(line, _HEADING_LETTERS)]


def _pages(grid: TextTable, frame: _Frame) -> list[str]:
    """rtflite breaks a table at any row. An indented row must stay with the one above, so such a table is cut here."""
    # rtflite counts a header, the footnotes and the source as one line each.
    taken = frame.lines() + max(1, *(len(_heading(name)) for name in grid.columns)) - 1
    room, labels = max(_FEWEST_ROWS, _PAGE_LINES - taken), next(iter(grid.columns.values()))
    if not any(label.startswith(" ") for label in labels):
        return [_table(grid, frame, room)]
    starts = [0]
    for start, end in pairwise([*(at for at, label in enumerate(labels) if not label.startswith(" ")), len(labels)]):
        starts += [start] * (start > starts[-1] and _lines(labels[starts[-1] : end], _COLUMN_LETTERS) > room - 3)
    return [
        _table(
            replace(grid, columns={name: cells[start:end] for name, cells in grid.columns.items()}),
            replace(frame, first=frame.first and not start),
            sys.maxsize,
        )
        for start, end in pairwise([*starts, len(labels)])
    ]


def _table(grid: TextTable, frame: _Frame, room: int) -> str:
    import polars
    import rtflite

    widths = [
        2 + min(_COLUMN_LETTERS, max(len(_as_wide(cell)) for cell in ["", *_heading(name), *cells]))
        for name, cells in grid.columns.items()
    ]
    size = max(6, min(9, 9 * _TABLE_LETTERS // sum(widths)))
    cells: dict[str, Any] = {
        "col_rel_width": widths,
        "text_justification": [grid.alignment(name)[0] for name in grid.columns],
        "text_font_size": [size],
        "border_left": ["single" * (name in grid.ruled) for name in grid.columns],
        "border_right": [""],
    }
    escaped = _EscapedCells()
    encoded = frame.encoded(
        room,
        df=polars.DataFrame(
            {str(index): list(map(escaped.stand_in, own)) for index, own in enumerate(_filled(grid))},
            {str(index): polars.String for index in range(len(widths))},
        ),
        rtf_column_header=[rtflite.RTFColumnHeader(text=list(map(literal, grid.columns)), **cells, **_PLAIN)],
        rtf_body=rtflite.RTFBody(**cells, **_PLAIN),
    )
    return escaped.restored(encoded)
