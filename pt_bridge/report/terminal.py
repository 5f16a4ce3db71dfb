"""Reports as plain text. A table is never cut to fit, since a cut number is a wrong one."""

from __future__ import annotations

import io
import textwrap
from collections.abc import Iterable

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text as Verbatim

from pt_bridge.report.blocks import Block, Text, TextTable, printable

WIDTH = 100
_RULED = box.Box("    \n    \n -  \n    \n    \n    \n    \n    \n", ascii=True)


def text(blocks: Iterable[Block]) -> str:
    parts: list[str] = []
    for block in blocks:
        if isinstance(block, TextTable):
            parts.append(f"\n{_table(block)}\n")
        elif isinstance(block, Text):
            rule = "\n" + "=" * min(len(block.content), WIDTH) if block.role == "part" else ""
            parts.append("\n" * (block.role in ("part", "heading")) + wrapped(block.content) + rule)
    return "\n".join(parts).replace("\n\n\n", "\n\n").strip()


def wrapped(content: str) -> str:
    lines = printable(content).split("\n")
    return "\n".join(
        textwrap.fill(line, WIDTH, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False)
        for line in lines
    )


def _table(grid: TextTable) -> str:
    table = Table(box=_RULED, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
    for name in grid.columns:
        table.add_column(Verbatim(printable(name)), justify="left" if name in grid.left else "right", no_wrap=True)
    for row in grid.rows():
        table.add_row(*(Verbatim(printable(cell)) for cell in row))
    console = Console(file=(out := io.StringIO()), width=1_000_000, color_system=None, force_jupyter=False)
    console.print(table)
    return "\n".join(line.rstrip() for line in out.getvalue().splitlines())
