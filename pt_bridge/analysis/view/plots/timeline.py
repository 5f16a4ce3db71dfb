"""The trial over time: its arms, and the drift of its controls."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import dates
from matplotlib.axes import Axes

from pt_bridge.analysis.tables import AnalysisTables
from pt_bridge.analysis.view.plots.panel import Panel, titles_of
from pt_bridge.estimators.heterogeneity import FEWEST
from pt_bridge.report.figures import BLUE, GREY, SKY, literal, tidy
from pt_bridge.report.scales import limits

MAX_STAGE_LABELS = 24


def timeline(result: AnalysisTables) -> list[Panel]:
    caption = "When each arm was open. Shading runs from the first to the last control used in each stage."
    arms = result.timeline["name"][result.timeline["kind"] == "open"].nunique()
    return [Panel(1.4 + 0.36 * arms, partial(_timeline, result, one), caption) for one in titles_of(result, "timeline")]


def drift(result: AnalysisTables) -> list[Panel]:
    how = "with 95% intervals" if result.options.imputation is None else "averaged over the imputations"
    caption = (
        f"All controls with an outcome, by stage, {how}. A stage of fewer than {FEWEST} is hollow, and "
        "does not set the scale; an arrow marks what lies beyond it."
    )
    return [Panel(2.8, partial(_drift, result.drift, one.y_title), caption) for one in titles_of(result, "drift")]


def _timeline(result: AnalysisTables, titles: Any, axes: Axes) -> None:
    stages, bars = (result.timeline[(result.timeline["kind"] == "stage") == is_stage] for is_stage in (True, False))
    controls = result.flow.groupby("treatment")["n_control"].last()
    bars = bars[(bars["kind"] == "open") | bars["name"].isin(controls.index)]
    order = list(bars["name"].unique())
    for row, (arm, own) in enumerate(bars.groupby("name", sort=False)):
        colour = BLUE if arm in controls else "#aaaaaa" if row else "black"
        for kind, height, fill, alpha in (("used", 0.8, SKY, 0.35), ("open", 0.26, colour, 1)):
            widths = [(bar.start, bar.end - bar.start) for bar in own[own["kind"] == kind].itertuples()]
            if widths:
                axes.broken_barh(widths, (row - height / 2, height), facecolor=fill, alpha=alpha, linewidth=0)
        if arm in controls:
            count = f" {controls[arm]:,} controls"
            axes.text(1, row, count, transform=axes.get_yaxis_transform(), va="center", fontsize=8, color=GREY)
    axes.set_yticks(range(len(order)), list(map(literal, order)))
    axes.set_ylim(len(order) - 0.4, -0.6)
    tidy(axes, "Arms, and the controls used (shaded)")
    edges = list(stages["start"])
    if titles.kind == "stage":
        _stage_axis(axes, list(stages["name"]))
        edges.append(stages["end"].max())
    else:
        if len(stages) <= MAX_STAGE_LABELS:
            whole = stages["end"].max() - min(edges)
            wide = stages[stages["end"] - stages["start"] >= 0.015 * whole * stages["name"].str.len()]
            top = axes.secondary_xaxis("top")
            top.set_xticks(list((wide["start"] + wide["end"]) / 2), [literal(name, 12) for name in wide["name"]])
            top.tick_params(length=0, labelsize=8, colors=GREY)
            top.spines["top"].set_visible(False)
        axes.set_xlabel(f"{literal(titles.x_title)} (stages along the top)", fontsize=9)
        if titles.kind == "date":
            axes.xaxis.set_major_locator(locator := dates.AutoDateLocator())
            axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
    for edge in edges if len(edges) < 100 else []:
        axes.axvline(edge, color="#cccccc", linewidth=0.6, zorder=0)


def _stage_axis(axes: Axes, names: Sequence[str], counts: Sequence[float] = ()) -> None:
    step = -(-len(names) // MAX_STAGE_LABELS)
    crowded = sum(len(name) + 2 for name in names[::step]) > 80
    labels = [literal(name, 14) for name in names]
    if len(counts):
        labels = [f"{label}{' ' if crowded else chr(10)}({n:,.0f})" for label, n in zip(labels, counts, strict=True)]
    axes.set_xticks(range(0, len(names), step), labels[::step], rotation=60 * crowded)
    axes.set_xlim(-0.6, len(names) - 0.4)
    axes.set_xlabel("Stage" + " (controls)" * bool(len(counts)), fontsize=9)


def _drift(points: pd.DataFrame, name: str, axes: Axes) -> None:
    low, high = limits(points, points["n"] >= FEWEST)
    x, large = np.arange(len(points)), (points["n"] >= FEWEST).to_numpy()
    centre, lower, upper = (points[one].to_numpy() for one in ("centre", "lower", "upper"))
    colours = np.where(large, GREY, "#bbbbbb")
    axes.vlines(x, lower.clip(low, high), upper.clip(low, high), colors=colours.tolist(), linewidth=1)
    axes.plot(x[large], centre[large], "o-", color="black", markersize=4, linewidth=0.8)
    axes.plot(x[~large], centre[~large], "o", color=GREY, markerfacecolor="white", markersize=4)
    for edge, marker, passed in ((low, "v", np.fmin(centre, lower) < low), (high, "^", np.fmax(centre, upper) > high)):
        axes.scatter(x[passed], np.full(passed.sum(), edge), 16, colours[passed].tolist(), marker=marker, clip_on=False)
    axes.set_ylim(low, high)
    _stage_axis(axes, list(points["stage"]), list(points["n"]))
    axes.set_ylabel(literal(name, 30, lines=3), fontsize=9)
    tidy(axes, "Control drift")
