"""The power curve."""

from __future__ import annotations

from itertools import cycle

import pandas as pd
from matplotlib.figure import Figure

from pt_bridge.report.figures import BLUE, GREEN, GREY, ORANGE, literal, new_figure, tidy

MAX_PANELS = 12


def power_curve(table: pd.DataFrame, curve: pd.DataFrame, target: float | None) -> Figure:
    axis, name = ("theta", "True effect (theta)") if target is None else ("n_total", "Patients in the comparison")
    everything = list(curve.groupby("scenario", sort=False))
    scenarios = everything[:MAX_PANELS]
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
