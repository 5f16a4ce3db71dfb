"""A sheet, in the same form from every kind of workbook."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from pt_bridge.errors import InputError
from pt_bridge.io.values.numbers import NO_VALUE, cell_error

MAX_SHEET_CELLS = 50_000_000
MAX_TEXT_BYTES = 1 << 29
Place = tuple[int, int]  # row and column, from 0
# Nothing, or 0 as a number, a truth value, a duration or a date.
PLACEHOLDER = r"\s*+(?i:[+-]?(?:0++\.?|\.0)0*+(?:e[+-]?\d++)?|false|PT[0.HMS]++|1899-12-3[01][T0:.Z]*+)?\s*+"
_PLACEHOLDER = re.compile(PLACEHOLDER)


@dataclass
class Marks:
    """What the values alone do not show. `faults` holds the text that stands for each cell with no usable value."""

    faults: dict[Place, str] = field(default_factory=dict)
    doubtful: list[Place] = field(default_factory=list)  # formulas whose saved value may be a placeholder
    hidden: set[int] = field(default_factory=set)

    def add_error(self, place: Place, text: str | None) -> None:
        self.faults[place] = text if text and (text == "#N/A" or cell_error(text)) else "#ERROR!"

    def mark_uncalculated(self, results: dict[Place, bool], stale: bool) -> None:
        """`results` says if each formula's saved value is 0 or empty, as a program that cannot calculate leaves it.

        `stale`: the workbook asks to be recalculated, so no spreadsheet program has saved it.
        """
        calculated = {column for (_, column), idle in results.items() if not idle}
        if stale and not calculated:
            self.faults |= dict.fromkeys(results, NO_VALUE)
        else:
            self.doubtful += [
                place for place, idle in results.items() if idle and (stale or place[1] not in calculated)
            ]


@dataclass(frozen=True)
class Sheet:
    """`cells` gives the first so many rows, or all, from the corner `start`. An empty cell is ""."""

    start: Place
    cells: Callable[[int | None], list[list[Any]]]
    marks: Callable[[], Marks]


def is_placeholder(saved: str) -> bool:
    """Whether a formula's saved value is one that a program which cannot calculate would write."""
    return bool(_PLACEHOLDER.fullmatch(saved))


def calamine_sheet(sheet: Any, marks: Callable[[], Marks]) -> Sheet:
    return Sheet(sheet.start or (0, 0), lambda rows: sheet.to_python(nrows=rows) if sheet.height else [], marks)


def check_extent(name: str, rows: int, columns: int, most: int = MAX_SHEET_CELLS) -> None:
    """A sheet is laid out as a full rectangle, so one far-off cell can cost gigabytes."""
    if rows * columns > most:
        raise InputError(
            f"A sheet of {name} spans {rows:,} rows and {columns:,} columns, past the limit of "
            f"{most:,} cells. Delete stray cells far from the table, or save it as CSV."
        )


def check_text(name: str, size: int) -> None:
    if size > MAX_TEXT_BYTES:
        raise InputError(
            f"The cells of {name} hold text past the limit of {MAX_TEXT_BYTES >> 20} MiB. Save only the needed columns."
        )
