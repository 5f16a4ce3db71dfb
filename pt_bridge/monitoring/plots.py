"""The plots of interim looks."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from pt_bridge.analysis.tables import AnalysisTables
from pt_bridge.analysis.view import plots
from pt_bridge.analysis.view.plots.effects import arms_panel
from pt_bridge.analysis.view.plots.panel import Panel
from pt_bridge.options import check
from pt_bridge.report.figures import BLUE, GREEN, GREY, ORANGE, literal, new_figure, tidy

MAX_PANELS = 24
_LINES = (
    ("efficacy_bound", "^--", GREEN, "Efficacy bound"),
    ("futility_bound", "v--", ORANGE, "Futility bound"),
    ("harm_bound", "x--", "black", "Harm bound"),
    ("futility_z", "s:", ORANGE, "Futility outcome"),
    ("z", "o-", BLUE, "Observed"),
)


def plot(result: AnalysisTables, looks: pd.DataFrame, which: str | None) -> Figure:
    which = check.choice(
        which or "looks", "which", ("looks", "arms", "timeline", "flow", "drift", "outcome", "subgroups")
    )
    if which == "looks":
        return paths(looks, result.results, result.settings)
    if which == "arms":
        return latest_looks(result).figure()
    check.refuse(not len(result.stages), "No arm's latest look is of these data. Plot the looks or the arms.")
    return plots.plot(result, which)


def latest_looks(result: AnalysisTables) -> Panel:
    results = result.results
    kind = "credible" if result.settings["monitoring"]["posterior"] else "repeated"
    caption = f"Each arm's plain estimate at its latest look, with the {kind} interval, which matches its decision."
    return arms_panel(result, results, caption, ("Decision", list(results["decision"])))


def paths(looks: pd.DataFrame, latest: pd.DataFrame, settings: Mapping[str, Any]) -> Figure:
    looks, decisions = looks[looks["treatment"].isin(latest["treatment"])], latest.set_index("treatment")["decision"]
    looks = looks.reindex(columns=list(dict.fromkeys([*looks, "harm_bound", "futility_z"])))
    two_sided = settings["alternative"] == "two-sided"
    everything = list(looks.groupby("treatment", sort=False))
    arms, across = everything[:MAX_PANELS], min(len(everything), 2)
    down = -(-len(arms) // across)
    figure = new_figure(2.7 * down + 0.4)
    # A very early look has a bound far above any z, which would flatten the rest.
    top = max(looks[["z", "futility_z"]].abs().max().max(), min(looks["efficacy_bound"].max(), 6)) + 0.5
    lowest = looks[["z", "futility_z", "harm_bound"]].assign(futility=looks["futility_bound"].clip(-6)).min().min()
    bottom = -top if two_sided else min(lowest, 0) - 0.5
    lines = [one for one in _LINES if looks[one[0]].notna().any()]
    for index, (arm, own) in enumerate(arms, 1):
        axes, fraction = figure.add_subplot(down, across, index), own["information_fraction"]
        for planned in settings["monitoring"]["looks"]:
            axes.axvline(planned, color=GREY, linewidth=0.5, linestyle=":")
        axes.axhline(0, color=GREY, linewidth=0.5)
        for column, style, colour, label in lines:
            axes.plot(fraction, own[column], style, color=colour, label=label)
        if two_sided:
            axes.plot(fraction, -own["efficacy_bound"].where(own["harm_bound"].isna()), "v--", color=GREEN)
        axes.set(xlim=(0, max(1, fraction.max()) * 1.04), ylim=(bottom, top), ylabel="z")
        axes.set_xlabel(f"Fraction of the {settings['monitoring']['maximum_of']}")
        tidy(axes, f"{literal(arm)}: {decisions[arm]}")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=5, frameon=False, fontsize=9)
    if len(everything) > MAX_PANELS:
        figure.suptitle(f"The first {MAX_PANELS} of {len(everything)} arms")
    return figure
