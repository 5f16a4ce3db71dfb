"""A forest plot: labels, estimates with their intervals, and columns of figures."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from pt_bridge.report.figures import BLUE, GREY, literal
from pt_bridge.report.scales import limits
from pt_bridge.report.ticks import set_effect_ticks

ROW_HEIGHT = 0.25
_LETTER = 5.2  # points


@dataclass(frozen=True)
class Line:
    """With no `centre`, a line is a heading or a remark. Only a `large` line's interval sets the scale."""

    label: str
    centre: float = np.nan
    lower: float = np.nan
    upper: float = np.nan
    figures: Sequence[str] = field(default_factory=tuple)
    strong: bool = True
    large: bool = True


def draw_forest(axes: Axes, lines: Sequence[Line], null: float, ratio: bool, titles: Sequence[str] = ()) -> None:
    """An interval that is open, or runs off the scale, ends in an arrow."""
    points = pd.DataFrame([vars(line) for line in lines])
    with np.errstate(all="ignore"):
        scaled = points[["centre", "lower", "upper"]].apply(np.log if ratio else np.asarray)
    ends = np.array(limits(scaled, points["large"], np.log(null) if ratio else null, *scaled["centre"]))
    low, high = np.exp(ends) if ratio else ends
    axes.set_xscale("log" if ratio else "linear")
    set_effect_ticks(axes, ratio)
    axes.set(xlim=(low, high), ylim=(len(lines) - 0.4, -0.6))
    for row, line in enumerate(lines):
        if np.isnan(line.centre):
            continue
        colour = BLUE if line.strong else GREY
        axes.plot(
            np.clip([line.lower, line.upper], low, high), [row, row], color=colour, linewidth=1 + 0.6 * line.strong
        )
        if low <= line.centre <= high:  # a ratio may be 0 or infinite
            axes.plot(line.centre, row, "D" if line.strong else "s", color=colour, markersize=4 + line.strong)
        for edge, marker, passed in ((low, "<", line.lower < low), (high, ">", line.upper > high)):
            if passed:
                axes.plot(edge, row, marker, color=colour, markersize=5, clip_on=False)
    axes.axvline(null, color="black", linewidth=0.8, linestyle="--")
    axes.set_yticks(range(len(lines)), [literal(line.label, 44, lines=1) for line in lines])
    axes.tick_params(axis="y", length=0, pad=7)
    axes.spines["left"].set_visible(False)
    for text, line in zip(axes.get_yticklabels(), lines, strict=True):
        text.set_fontweight("bold" if np.isnan(line.centre) and line.strong else "normal")
    _columns(axes, lines, titles)


def _columns(axes: Axes, lines: Sequence[Line], titles: Sequence[str]) -> None:
    right = 4.0
    for index, title in enumerate(titles):
        cells = [title, *(line.figures[index] if line.figures else "" for line in lines)]
        right += 10 + _LETTER * max(map(len, cells))
        for row, cell in enumerate(cells, -1):
            axes.annotate(
                cell,
                (1, row),
                (right, 0),
                xycoords=axes.get_yaxis_transform(),
                textcoords="offset points",
                annotation_clip=False,
                ha="right",
                va="center",
                fontsize=8.5,
                color=GREY if row < 0 else "black",
            )
