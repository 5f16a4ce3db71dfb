"""The power curve, and the paper's two figures."""

from __future__ import annotations

from itertools import cycle

import pandas as pd
from matplotlib.figure import Figure

from pt_bridge.paper.studies import ACTIV_MONTHS
from pt_bridge.planning.result import Planning
from pt_bridge.report.figures import BLUE, GREEN, GREY, ORANGE, SKY, literal, new_figure, tidy

MAX_PANELS = 12


def power_curve(result: Planning) -> Figure:
    target = result.settings["target_power"]
    axis, name = ("theta", "True difference (theta)") if target is None else ("n_total", "Patients in the comparison")
    everything = list(result.curve.groupby("scenario", sort=False))
    scenarios, table = everything[:MAX_PANELS], result.to_frame()
    across = min(len(scenarios), 2)
    down = -(-len(scenarios) // across)
    figure = new_figure(3.2 * down)
    for index, (scenario, curves) in enumerate(scenarios, 1):
        axes = figure.add_subplot(down, across, index)
        styles = zip(cycle([ORANGE, GREEN, BLUE, GREY]), cycle([":", "--", "-", "-."]), cycle([4, 2.5, 1.2, 1.2]))
        for (method, points), (colour, line, width) in zip(curves.groupby("method", sort=False), styles, strict=False):
            axes.plot(points[axis], points["power"], line, color=colour, linewidth=width, label=method)
            own = table[(table["scenario"] == scenario) & (table["method"] == method)]
            axes.plot(own[axis], own["power"], "o", color=colour, markersize=4)
        if target is not None:
            axes.axhline(target, color=GREY, linewidth=0.6)
        axes.set(xlabel=name, ylabel="Power", ylim=(0, 1.02))
        axes.legend(frameon=False, fontsize=9)
        tidy(axes, literal(scenario, 45))
    if len(everything) > MAX_PANELS:
        figure.suptitle(f"The first {MAX_PANELS} of {len(everything)} scenarios")
    return figure


def coherence_figure(points: pd.DataFrame) -> Figure:
    figure = new_figure(5.2, 10.4)
    panels = {"combination_test": "(a) Interval and combination test", "own_test": "(b) Interval and its own test"}
    for axes, (test, title) in zip(figure.subplots(1, 2, sharex=True, sharey=True), panels.items(), strict=True):
        interval, significant = points["interval"], points[test]
        kinds = [
            (interval == significant, "Agree", "o", "black", 0.12),
            (interval & ~significant, "Interval only", "s", ORANGE, 1),
            (significant & ~interval, "Test only", "^", SKY, 1),
        ]
        for chosen, name, marker, colour, alpha in kinds:
            x, y, label = points["stage_1"][chosen], points["stage_2"][chosen], f"{name} ({chosen.sum():,})"
            axes.scatter(x, y, 16, colour, marker=marker, alpha=alpha, linewidths=0, label=label)
        axes.set(xlabel="Estimated effect in stage 1", ylabel="Estimated effect in stage 2")
        axes.legend(loc="upper right", fontsize=9)
        tidy(axes, title)
    return figure


def activ_timeline() -> Figure:
    figure = new_figure(3.2)
    axes = figure.add_subplot()
    edges = sorted({month for span in ACTIV_MONTHS.values() for month in span})
    spans = {"Placebo": (edges[0], edges[-1])} | {f"Treatment {arm}": span for arm, span in ACTIV_MONTHS.items()}
    for row, (start, end) in enumerate(spans.values()):
        axes.broken_barh([(start, end - start)], (row - 0.25, 0.5), color=[GREY, BLUE, SKY][min(row, 2)])
    for number, edge in enumerate(edges):
        axes.axvline(edge, color="#bbbbbb", linewidth=0.7, zorder=0)
        if number:
            axes.text((edges[number - 1] + edge) / 2, -0.7, f"Stage {number}", ha="center", fontsize=9)
    axes.set_yticks(range(len(spans)), list(spans))
    axes.set(xticks=edges, xlabel="Months from June 2021", ylim=(len(spans) - 0.4, -1.1))
    tidy(axes, "ACTIV: the hypothetical substudy A, and substudies B, C and D")
    return figure
