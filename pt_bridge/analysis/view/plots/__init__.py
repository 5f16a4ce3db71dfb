"""The plots of an analysis, by name."""

from __future__ import annotations

from collections.abc import Callable

from matplotlib.figure import Figure

from pt_bridge.analysis.tables import AnalysisTables
from pt_bridge.analysis.view.plots import effects, flow, outcomes, timeline
from pt_bridge.analysis.view.plots.panel import Panel, stacked
from pt_bridge.errors import InputError
from pt_bridge.options import check

PANELS: dict[str, Callable[[AnalysisTables], list[Panel]]] = {
    "arms": effects.all_arms,
    "timeline": timeline.timeline,
    "flow": flow.flow,
    "drift": timeline.drift,
    "outcome": outcomes.outcomes,
    "stages": effects.stages,
    "visits": effects.visits,
    "subgroups": effects.subgroups,
}
_NEEDS = {"outcome": "the patients' rows", "visits": "--visit", "subgroups": "--subgroup"}


def plot(result: AnalysisTables, which: str | None) -> Figure:
    names = (
        ["timeline", "stages", "visits", "drift"] if which is None else [check.choice(which, "which", tuple(PANELS))]
    )
    if not (panels := [panel for name in names for panel in PANELS[name](result)]):
        check.refuse(
            names[0] in ("timeline", "flow", "drift", "outcome") and not len(result.pictures),
            f"The release that made this result stored no figures for the plot {names[0]!r}. Analyse the data again.",
        )
        raise InputError(f"The plot {names[0]!r} needs an analysis with {_NEEDS[names[0]]}.")
    return stacked(panels)
