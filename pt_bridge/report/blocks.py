"""The parts of a report, which the terminal, the notebook and the page each render in their own way."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import repeat
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.figure import Figure

P_PLACES = 4
_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")


@dataclass(frozen=True)
class Text:
    """`role` is title, part, heading, text, note, warning, code, passed or failed.

    A part is the title of one analysis among several, and holds the headings that follow it.
    """

    content: str
    role: str = "text"


@dataclass(frozen=True)
class TextTable:
    """The columns named in `left` hold words; the others hold numbers. `marked` rows stand out.

    A `ruled` column starts a group, and has a line to its left. `centred` is for a column of unlike figures.
    """

    columns: Mapping[str, Sequence[str]]
    left: Sequence[str] = ()
    marked: Sequence[bool] = ()
    ruled: Sequence[str] = ()
    centred: bool = False

    def alignment(self, name: str) -> str:
        return "left" if name in self.left else "center" if self.centred else "right"

    def rows(self) -> list[tuple[str, ...]]:
        return list(zip(*self.columns.values(), strict=True))


@dataclass(frozen=True)
class Picture:
    draw: Callable[[], Figure]
    caption: str


Block = Text | TextTable | Picture


@dataclass(frozen=True)
class ReportTable:
    """A table or a picture that stands on its own page of a study report. The first of its `titles` is numbered."""

    titles: Sequence[str]
    grid: TextTable | Picture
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
        elif isinstance(block, Text) and block.role in ("part", "heading"):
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


def p_places(values: Iterable[float], levels: Iterable[float] | float) -> int:
    """Four decimals; or more, where it takes more to see on which side of its level each p-value lies."""
    pairs = list(zip(values, levels if isinstance(levels, Iterable) else repeat(levels), strict=False))

    def agrees(p: float, level: float, places: int) -> bool:
        one, other = (round(float(value), places) * (value >= 10.0**-places) for value in (p, level))
        return not (level > 0 and p >= 0) or (one < other, one > other) == (p < level, p > level)

    enough = (places for places in range(P_PLACES, 18) if all(agrees(*pair, places) for pair in pairs))
    return next(enough, P_PLACES)


def p_values(values: Iterable[float], places: int = P_PLACES) -> list[str]:
    """Where they decide something, take `places` from `p_places`."""
    least = 10.0**-places
    return [f"<{least:.{places}f}" if p < least else fixed([p], places)[0] for p in values]


def p_phrase(p: float, level: float = math.nan) -> str:
    """For a sentence: p = 0.0123, or p < 0.0001."""
    (text,) = p_values([p], p_places([p], level))
    return f"p < {text[1:]}" if text.startswith("<") else f"p = {text or 'nan'}"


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
