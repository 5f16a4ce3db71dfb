"""Reports as HTML: a fragment for notebooks, and one self-contained page."""

from __future__ import annotations

from pathlib import Path

from jinja2 import Environment, FileSystemLoader

from pt_bridge._result import Result
from pt_bridge.report.blocks import Grid, Picture, printable
from pt_bridge.report.views import blocks_of


def _render(result: Result, template: str, page: bool) -> str:
    def svg(picture: Picture) -> str:
        from pt_bridge.report.figures import svg_text

        return svg_text(picture.draw())

    environment = Environment(loader=FileSystemLoader(Path(__file__).parent), autoescape=True, trim_blocks=True)
    environment.filters |= {"printable": printable, "svg": svg}
    environment.tests |= {"grid": lambda one: isinstance(one, Grid), "picture": lambda one: isinstance(one, Picture)}
    return environment.get_template(template).render(blocks=blocks_of(result, page))


def page(result: Result) -> str:
    return _render(result, "page.html", page=True)


def fragment(result: Result) -> str:
    return _render(result, "blocks.html", page=False)
