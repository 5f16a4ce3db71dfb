"""Reports as HTML: a fragment for notebooks, and one self-contained page."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cache
from pathlib import Path

from jinja2 import Environment, FileSystemLoader

from pt_bridge.report.blocks import Block, Picture, TextTable, printable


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


def _render(blocks: Iterable[Block], template: str) -> str:
    return _environment().get_template(template).render(blocks=list(blocks))


def page(blocks: Iterable[Block]) -> str:
    return _render(blocks, "page.html")


def fragment(blocks: Iterable[Block]) -> str:
    return _render(blocks, "blocks.html")
