"""The plots of an analysis, by name."""

from __future__ import annotations

from collections.abc import Callable, Iterable

from matplotlib.figure import Figure

from pt_bridge.analysis.tables import AnalysisTables
from pt_bridge.analysis.view.plots import effects, flow, outcomes, timeline, tipping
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
    "tipping": tipping.tipping,
}
_NEEDS = {
    "outcome": "the patients' rows, and for curves no --imputation",
    "visits": "--visit",
    "subgroups": "--subgroup",
    "tipping": "an event's --tipping-point at which the conclusion changes",
}


def informative(result: AnalysisTables, names: Iterable[str]) -> list[Panel]:
    """Without the course of a trial that has one stage, or the stages of an arm that has one unit."""
    units = result.stages.groupby(["treatment", "method"]).size().groupby("treatment").max()
    names = (name for name in names if name not in ("timeline", "drift") or len(result.drift) > 1)
    return [one for name in names for one in PANELS[name](result) if name != "stages" or units[one.treatment] > 1]


def plot(result: AnalysisTables, which: str | None) -> Figure:
    if which is None:
        effects = PANELS["stages" if informative(result, ["stages"]) else "arms"](result)
        return stacked([*informative(result, ["timeline"]), *effects, *informative(result, ["visits", "drift"])])
    if not (panels := PANELS[name := check.choice(which, "which", tuple(PANELS))](result)):
        check.refuse(
            name in ("timeline", "flow", "drift", "outcome") and not len(result.pictures),
            f"The release that made this result stored no figures for the plot {name!r}. Analyse the data again.",
        )
        raise InputError(f"The plot {name!r} needs an analysis with {_NEEDS[name]}.")
    return stacked(panels)
