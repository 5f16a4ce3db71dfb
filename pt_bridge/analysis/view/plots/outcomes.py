"""The outcomes of each arm and of its concurrent controls, as steps, stacked bars or means."""

from __future__ import annotations

from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from pt_bridge.analysis.tables import AnalysisTables
from pt_bridge.analysis.view.plots.panel import Panel, titles_of
from pt_bridge.report.figures import BLUE, GREY, ORANGE, legend, literal, tidy

MAX_LEGEND = 12
_COLOURS = {"treatment": BLUE, "control": ORANGE}


def outcomes(result: AnalysisTables) -> list[Panel]:
    panels = []
    for titles in titles_of(result, "outcome"):
        points, counts = (one[one["treatment"] == titles.treatment] for one in (result.curves, result.curve_counts))
        names = {"treatment": titles.treatment, "control": result.results["control"].iloc[0]}
        height = 2.3 if titles.kind == "bars" else 3.8 if len(counts) else 3.0
        panels.append(Panel(height, partial(_draw, titles, points, counts, names), titles.caption, titles.treatment))
    return panels


def _draw(titles: Any, points: pd.DataFrame, counts: pd.DataFrame, names: dict[str, str], axes: Axes) -> None:
    tidy(axes, f"{literal(names['treatment'], 50)} and its concurrent controls")
    if titles.kind == "bars":
        _bars(axes, titles, points, names)
        return
    draw = {"steps": _steps, "means": _means, "lines": _lines}[titles.kind]
    handles = [draw(axes, points[points["arm"] == arm], arm) for arm in names]
    legend(axes, handles, list(map(literal, names.values())), fontsize=9)
    axes.set_xlabel(literal(titles.x_title, 60), fontsize=9)
    axes.set_ylabel(literal(titles.y_title, 34, lines=3), fontsize=9)
    if titles.kind == "steps":
        axes.set_ylim(bottom=0)
    if len(counts):
        _counts(axes, titles.kind, counts, names)


def _steps(axes: Axes, points: pd.DataFrame, arm: str) -> Line2D:
    style = "-" if arm == "treatment" else "--"
    (line,) = axes.plot(points["x"], points["y"], style, color=_COLOURS[arm], drawstyle="steps-post", linewidth=1.4)
    if "lower" in points:
        band = points["x"], points["lower"], points["upper"]
        axes.fill_between(*band, step="post", color=_COLOURS[arm], alpha=0.16, linewidth=0)
    if "censored" in points:
        marks = points[points["censored"]]
        axes.plot(marks["x"], marks["y"], "|", color=_COLOURS[arm], markersize=7, markeredgewidth=0.9)
    return line


def _means(axes: Axes, points: pd.DataFrame, arm: str) -> Line2D:
    x = np.arange(len(points)) + (-0.04 if arm == "treatment" else 0.04)
    axes.vlines(x, points["lower"], points["upper"], color=_COLOURS[arm], linewidth=1)
    axes.set_xlim(-0.5, len(points) - 0.5)
    return axes.plot(x, points["y"], "o-" if arm == "treatment" else "s--", color=_COLOURS[arm], markersize=4)[0]


def _lines(axes: Axes, points: pd.DataFrame, arm: str) -> Line2D:
    treated = arm == "treatment"
    x = points["x"] + np.ptp(points["x"]) * (-0.005 if treated else 0.005)
    axes.vlines(x, points["lower"], points["upper"], color=_COLOURS[arm], linewidth=1)
    axes.plot(x, points["y"], "o" if treated else "s", color=_COLOURS[arm], markersize=4)
    return axes.plot(points["x"], points["fitted"], "-" if treated else "--", color=_COLOURS[arm], linewidth=1.4)[0]


def _counts(axes: Axes, kind: str, counts: pd.DataFrame, names: dict[str, str]) -> None:
    by_time = kind != "means"
    ticks = counts["x"][counts["arm"] == "treatment"].tolist()
    places = ticks if by_time else list(range(len(ticks)))
    crowded = not by_time and sum(min(len(tick), 12) + 2 for tick in ticks) > 80
    labels = [f"{tick:g}" if by_time else literal(tick, 12) for tick in ticks]
    axes.set_xticks(places, labels, rotation=60 * crowded)
    rows: list[tuple[str, str, Iterable[int]]] = [("At risk" if kind == "steps" else "Observed", GREY, [])]
    rows += [
        (literal(name, 20, lines=1), _COLOURS[arm], counts["n"][counts["arm"] == arm]) for arm, name in names.items()
    ]
    for index, (label, colour, numbers) in enumerate(rows):
        drop = -44 - 12 * index - 36 * crowded
        text = partial(axes.annotate, textcoords="offset points", annotation_clip=False, fontsize=8.5, va="center")
        text(label, (0, 0), (-8, drop), xycoords="axes fraction", ha="right", color=colour)
        for place, n in zip(places, numbers, strict=False):
            text(f"{n:,}", (place, 0), (0, drop), xycoords=axes.get_xaxis_transform(), ha="center")


def _bars(axes: Axes, titles: Any, points: pd.DataFrame, names: dict[str, str]) -> None:
    shares = 100 * points["y"].to_numpy().reshape(2, -1)
    levels, starts, bars = list(points["x"][: shares.shape[1]]), np.cumsum(shares, axis=1) - shares, []
    for index, depth in enumerate(np.linspace(0.12, 0.9, len(levels))):
        own = shares[:, index]
        bars.append(axes.barh([0, 1], own, 0.7, starts[:, index], color=colormaps["Blues"](depth), edgecolor="white"))
        labels = [f"{share:.0f}" if share >= 3 else "" for share in own]
        axes.bar_label(bars[-1], labels, label_type="center", fontsize=8.5, color="white" if depth > 0.55 else "black")
    shown = np.unique(np.linspace(0, len(levels) - 1, MAX_LEGEND).round().astype(int))
    legend(
        axes,
        [bars[index] for index in shown],
        [literal(levels[index], 34, lines=1) for index in shown],
        title=literal(titles.x_title, 30, lines=3),
        title_fontsize=8.5,
        loc="center left",
        bbox_to_anchor=(1, 0.5),
        ncols=1 + (len(shown) > 7),
        fontsize=8,
    )
    events = [f"\n{share:.1f}%" * (len(levels) == 2) for share in shares[:, -1]]  # a rare one has no room in its bar
    axes.set_yticks([0, 1], [literal(name, 20) + share for name, share in zip(names.values(), events, strict=True)])
    axes.set(xlim=(0, 100), ylim=(1.6, -0.6))
    axes.set_xlabel(titles.y_title, fontsize=9)
