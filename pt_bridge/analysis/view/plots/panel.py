"""A plot that is not yet drawn."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pt_bridge.analysis.tables import AnalysisTables
from pt_bridge.report.figures import new_figure

MOST_INCHES = 400  # near the most pixels that an image may have


@dataclass(frozen=True)
class Panel:
    """`height` is in inches. `treatment` is empty for a plot of the whole trial."""

    height: float
    draw: Callable[[Axes], None]
    caption: str
    treatment: str = ""

    def figure(self) -> Figure:
        return stacked([self])


def titles_of(result: AnalysisTables, picture: str) -> list[Any]:
    """The rows of `pictures` for this one: none, if the result has no figures for it."""
    return list(result.pictures[result.pictures["picture"] == picture].itertuples())


def stacked(panels: Sequence[Panel]) -> Figure:
    heights = [panel.height for panel in panels]
    figure = new_figure(min(sum(heights), MOST_INCHES))
    ratios = [height - 0.8 for height in heights]
    for panel, (axes,) in zip(panels, figure.subplots(len(panels), height_ratios=ratios, squeeze=False), strict=True):
        panel.draw(axes)
    return figure
