"""Reports as HTML: a fragment for notebooks, and one self-contained page."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import cache
from pathlib import Path
from typing import NamedTuple

from jinja2 import Environment, FileSystemLoader

from pt_bridge.report.blocks import Block, Picture, Text, TextTable, printable

_FEWEST_HEADINGS = 4


@cache
def _environment() -> Environment:
    def svg(picture: Picture) -> str:
        from pt_bridge.report.figures import svg_text

        return svg_text(picture.draw())

    environment = Environment(loader=FileSystemLoader(Path(__file__).parent), autoescape=True, trim_blocks=True)
    environment.filters |= {"printable": printable, "svg": svg}
    environment.tests |= {
        "grid": lambda one: isinstance(one, TextTable),
        "picture": lambda one: isinstance(one, Picture),
    }
    return environment


class _Entry(NamedTuple):
    """`place` is the heading's among the blocks."""

    place: int
    title: str
    within: list[_Entry]


def _contents(blocks: Sequence[Block]) -> list[_Entry]:
    """A page with few headings has none."""
    headings = [(at, one) for at, one in enumerate(blocks) if isinstance(one, Text) and one.role in ("part", "heading")]
    top = level = list[_Entry]()
    for place, text in headings if len(headings) >= _FEWEST_HEADINGS else ():
        entry = _Entry(place, text.content, [])
        (top if text.role == "part" else level).append(entry)
        level = entry.within if text.role == "part" else level
    return top


def page(blocks: Iterable[Block]) -> str:
    whole = list(blocks)
    return _environment().get_template("page.html").render(blocks=whole, contents=_contents(whole))


def fragment(blocks: Iterable[Block]) -> str:
    return _environment().get_template("blocks.html").render(blocks=list(blocks))
