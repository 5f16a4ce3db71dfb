"""The parts of a report, which the terminal, the notebook and the page each render in their own way."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")


@dataclass(frozen=True)
class Text:
    """`role` is title, heading, text, note, warning, code, passed or failed."""

    content: str
    role: str = "text"


@dataclass(frozen=True)
class TextTable:
    """The columns named in `left` hold words; the others hold numbers. `marked` rows stand out."""

    columns: Mapping[str, Sequence[str]]
    left: Sequence[str] = ()
    marked: Sequence[bool] = ()

    def rows(self) -> list[tuple[str, ...]]:
        return list(zip(*self.columns.values(), strict=True))


@dataclass(frozen=True)
class Picture:
    draw: Callable[[], Figure]
    caption: str


Block = Text | TextTable | Picture


@dataclass(frozen=True)
class ReportTable:
    """A table that stands on its own page of a study report. The first of its `titles` is numbered."""

    titles: Sequence[str]
    grid: TextTable
    footnotes: Sequence[str] = ()


def report_tables_of(blocks: Iterable[Block]) -> list[ReportTable]:
    """Each table under its heading. Words go beneath the table before them, or else the first; a verdict above it."""
    found: list[ReportTable] = []
    notes: list[str] = []
    titles: list[str] = []
    heading = ""
    for block in blocks:
        if isinstance(block, TextTable):
            notes = [] if found else notes
            found.append(ReportTable([*filter(None, [heading]), *titles], block, notes))
        elif isinstance(block, Text) and block.role == "heading":
            heading = block.content
        elif isinstance(block, Text) and not found and block.role in ("title", "passed", "failed"):
            titles.append(block.content)
        elif isinstance(block, Text):
            astray = heading and not (found and heading in found[-1].titles)
            notes += (f"{heading}: " * bool(astray) + block.content).split("\n")
    return found


def printable(text: object) -> str:
    """Control characters made visible, so that a label cannot steer a terminal, break an SVG or reverse a row."""
    return _CONTROL.sub(lambda found: ascii(found[0])[1:-1], str(text))


def words(values: Iterable[Any]) -> list[str]:
    return ["" if value is None or value != value else str(value) for value in values]


class Once(list[str]):
    """Labels in which a blank stands for the one above."""

    def filled(self) -> list[str]:
        labels = list(self)
        for index in range(1, len(labels)):
            labels[index] = labels[index] or labels[index - 1]
        return labels


def once(values: Iterable[Any]) -> list[str]:
    """A label only where it changes."""
    texts = words(values)
    return Once(text if index == 0 or text != texts[index - 1] else "" for index, text in enumerate(texts))


def yes_no(values: Iterable[Any]) -> list[str]:
    return ["yes" if value else "no" for value in values]


def fixed(values: Iterable[float], places: int) -> list[str]:
    return ["" if math.isnan(value) else f"{value:.{places}f}" for value in values]


def in_scale(values: Iterable[float], scale: Iterable[float], digits: int = 3) -> list[str]:
    """Enough decimals to show `digits` digits of the smallest of `scale`, usually the standard errors."""
    smallest = min((abs(one) for one in scale if math.isfinite(one) and one), default=1.0)
    if not 1e-7 < smallest < 1e9:
        return general(values, digits + 2)
    return fixed(values, max(0, digits - 1 - math.floor(math.log10(smallest))))


def general(values: Iterable[Any], digits: int = 6) -> list[str]:
    return [f"{one:.{digits}g}" if isinstance(one, float) and one == one else words([one])[0] for one in values]


def p_values(values: Iterable[float]) -> list[str]:
    return [f"{p:.4f}" if p >= 0.001 else f"{p:.1e}" if p > 1e-300 else "<1e-300" for p in values]


def percent(values: Iterable[float], errors: Iterable[float] | None = None) -> list[str]:
    shown = [f"{100 * value:.2f}" for value in values]
    return shown if errors is None else with_errors(shown, percent(errors))


def with_errors(values: Iterable[str], errors: Iterable[str]) -> list[str]:
    return [f"{value} ({error})" if error else value for value, error in zip(values, errors, strict=True)]


def facts(pairs: Mapping[str, Any], names: tuple[str, str] = ("Setting", "Value")) -> TextTable:
    """A two-column table of the values that are set."""

    def shown(value: Any) -> str:
        if isinstance(value, Mapping):
            return "(" + ", ".join(f"{key} {shown(item)}" for key, item in value.items() if item is not None) + ")"
        return ", ".join(map(shown, value)) if isinstance(value, list | tuple) else str(value)

    given = {name: shown(value) for name, value in pairs.items() if value is not None and value != []}
    return TextTable({names[0]: list(given), names[1]: list(given.values())}, left=names)
