"""The trial over time: its arms, and the drift of its controls."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np
from matplotlib import dates
from matplotlib.axes import Axes

from pt_bridge.analysis.plot_data import drift_points, timeline_bars
from pt_bridge.analysis.tables import AnalysisTables
from pt_bridge.analysis.tabulate import first_fits
from pt_bridge.analysis.view.plots.panel import Panel
from pt_bridge.estimators.heterogeneity import FEWEST
from pt_bridge.report.figures import BLUE, GREY, SKY, literal, tidy

MAX_STAGE_LABELS = 24


def timeline(result: AnalysisTables) -> list[Panel]:
    caption = "When each arm was open. Shading runs from the first to the last control used in each stage."
    return [Panel(1.4 + 0.36 * len(result._trial.arm.names), partial(_timeline, result), caption)]


def drift(result: AnalysisTables) -> list[Panel]:
    caption = (
        f"All controls with an outcome, by stage, with 95% intervals. A stage of fewer than {FEWEST} is hollow, and "
        "does not set the scale; an arrow marks what lies beyond it."
    )
    return [Panel(2.8, partial(_drift, result), caption)]


def _timeline(result: AnalysisTables, axes: Axes) -> None:
    trial, fits, bars = result._trial, first_fits(result._fits), timeline_bars(result)
    day = 1 if trial.calendar is not None and trial.calendar.times.calendar else 0
    order = list(bars["arm"].unique())
    for row, (arm, own) in enumerate(bars.groupby("arm", sort=False)):
        colour = BLUE if arm in fits else "#aaaaaa" if row else "black"
        for kind, height, fill, alpha in (("used", 0.8, SKY, 0.35), ("open", 0.26, colour, 1)):
            widths = [(bar.start, bar.end - bar.start) for bar in own[own["kind"] == kind].itertuples()]
            if widths:
                axes.broken_barh(widths, (row - height / 2, height), facecolor=fill, alpha=alpha, linewidth=0)
        if arm in fits:
            count = f" {fits[arm].stages.effects.n_control.sum():,.0f} controls"
            axes.text(1, row, count, transform=axes.get_yaxis_transform(), va="center", fontsize=8, color=GREY)
    axes.set_yticks(range(len(order)), list(map(literal, order)))
    axes.set_ylim(len(order) - 0.4, -0.6)
    tidy(axes, "Arms, and the controls used (shaded)")
    if trial.stage_spans is None:
        _stage_axis(axes, trial.stage.names)
        edges = [code - 0.5 for code in range(len(trial.stage.names) + 1)]
    else:
        named = [
            (name, *span) for name, span in zip(trial.stage.names, trial.stage_spans, strict=True) if span[0] == span[0]
        ]
        edges = [start for _, start, _ in named]
        if len(named) <= MAX_STAGE_LABELS:
            whole = max(end for _, _, end in named) - min(edges)
            wide = [one for one in named if one[2] - one[1] >= 0.015 * whole * len(one[0])]
            top = axes.secondary_xaxis("top")
            top.set_xticks([(a + b + day) / 2 for _, a, b in wide], [literal(name, 12) for name, _, _ in wide])
            top.tick_params(length=0, labelsize=8, colors=GREY)
            top.spines["top"].set_visible(False)
        axes.set_xlabel(f"{literal(result._settings.date)} (stages along the top)", fontsize=9)
        if day:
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


def _drift(result: AnalysisTables, axes: Axes) -> None:
    name, points, (low, high) = drift_points(result)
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
    axes.set_ylabel(literal(name, 30), fontsize=9)
    tidy(axes, "Control drift")
