"""The flow of each comparison's patients, from the data to the analysis."""

from __future__ import annotations

from functools import partial
from itertools import pairwise

import pandas as pd
from matplotlib.axes import Axes

from pt_bridge.analysis.tables import AnalysisTables
from pt_bridge.analysis.view.plots.panel import Panel
from pt_bridge.report.figures import BLUE, GREY, literal
from pt_bridge.trial import reasons

_PLACES = {"In the data": 0.06, "Concurrent": 0.5, "Analysed": 0.94}
_BRIEF = {
    reasons.LATER: "randomised later",
    reasons.NO_ROW: "no selected row",
    reasons.OTHER_STAGE: "not concurrent",
    reasons.OUTSIDE_WINDOW: "not concurrent",
    reasons.OTHER_STRATUM: "not concurrent",
    reasons.INELIGIBLE: "not eligible",
    reasons.SPARSE: "sparse stage",
    reasons.NO_COMPARISON: "one arm in the unit",
}
_SIZES = ["n_treatment", "n_control"]


def flow(result: AnalysisTables) -> list[Panel]:
    caption = (
        "Each arm's patients and its controls, with those left out as treated/controls. Arms share their controls."
    )
    caption += " Subjects whom the filter removed are not counted." * bool(result.options.where)
    analysed = result.stages.groupby(["treatment", "method"])[_SIZES].sum().droplevel("method").reset_index()
    if len(analysed.drop_duplicates()) > (arms := result.flow["treatment"].nunique()):
        caption += (
            " Where methods analyse different patients, this is for those that follow the rule for sparse stages."
        )
    return [Panel(0.85 + 0.62 * arms, partial(_draw, result.flow), caption)] * bool(arms)


def _draw(table: pd.DataFrame, axes: Axes) -> None:
    arms = list(table.groupby("treatment", sort=False))
    places = list(_PLACES.values())
    for row, (_, steps) in enumerate(arms):
        lost, left = steps[1:-1], steps[_SIZES].iloc[0]
        early = lost["step"].isin([reasons.LATER, reasons.NO_ROW, *reasons.NOT_CONCURRENT])
        _box(axes, places[0], row, left)
        for (start, end), own in zip(pairwise(places), (lost[early], lost[~early]), strict=True):
            counts = own.groupby(own["step"].replace(_BRIEF), sort=False)[_SIZES].sum()
            left = left - counts.sum()
            _box(axes, end, row, left)
            axes.annotate("", (end - 0.085, row), (start + 0.085, row), arrowprops={"arrowstyle": "->", "color": GREY})
            texts = [f"{reason}: {treated:,}/{controls:,}" for reason, treated, controls in counts.itertuples()]
            for side, shift, part in (("bottom", -0.04, texts[:1]), ("top", 0.06, texts[1:])):
                axes.text((start + end) / 2, row + shift, "\n".join(part), ha="center", va=side, fontsize=7.5)
    axes.set(xlim=(-0.03, 1.03), ylim=(len(arms) - 0.4, -0.5))
    axes.set_xticks(places, list(_PLACES), fontweight="bold")
    axes.set_xticks([sum(pair) / 2 for pair in pairwise(places)], ["left out, T/C"] * 2, minor=True, color=GREY)
    axes.set_yticks(range(len(arms)), [literal(arm, 20) for arm, _ in arms])
    axes.tick_params(which="both", length=0, labelsize=9, labeltop=True, labelbottom=False)
    axes.spines[:].set_visible(False)


def _box(axes: Axes, x: float, row: int, sizes: pd.Series) -> None:
    text = f"{sizes['n_treatment']:,} treated\n{sizes['n_control']:,} controls"
    frame = {"boxstyle": "round,pad=0.4", "facecolor": "#eaf4fb", "edgecolor": BLUE, "linewidth": 0.7}
    axes.text(x, row, text, ha="center", va="center", fontsize=8.5, bbox=frame)
