"""The plots of an analysis: timeline, forest plot and control drift."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib import dates, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pt_bridge.analysis.findings import Findings
from pt_bridge.analysis.tables import first_fits
from pt_bridge.endpoints.base import Z95
from pt_bridge.endpoints.stages import Fit
from pt_bridge.estimators.inference import critical_value
from pt_bridge.report.figures import BLUE, GREY, SKY, literal, new_figure, tidy
from pt_bridge.trial.calendar import Span
from pt_bridge.trial.load import Trial

MAX_FOREST_STAGES = 40
MAX_STAGE_LABELS = 24


def timeline(result: Findings) -> Figure:
    figure = new_figure(_timeline_height(result))
    _draw_timeline(figure.add_subplot(), result)
    return figure


def forest(result: Findings, treatment: str) -> Figure:
    figure = new_figure(_forest_height(result, treatment))
    _draw_forest(figure.add_subplot(), result, treatment)
    return figure


def by_visit(result: Findings, treatment: str) -> Figure:
    figure = new_figure(3.0)
    _draw_visits(figure.add_subplot(), result, treatment)
    return figure


def control_drift(result: Findings) -> Figure:
    figure = new_figure(2.6)
    _draw_drift(figure.add_subplot(), result)
    return figure


def overview(result: Findings) -> Figure:
    arms = list(first_fits(result._fits))
    followed = arms if result._settings.visit_column() else []
    heights = [_timeline_height(result), *(_forest_height(result, arm) for arm in arms), *[3.0] * len(followed), 2.6]
    figure = new_figure(sum(heights))
    first, *middle, last = figure.subplots(len(heights), height_ratios=[height - 0.8 for height in heights])
    _draw_timeline(first, result)
    for axes, arm in zip(middle[: len(arms)], arms, strict=True):
        _draw_forest(axes, result, arm)
    for axes, arm in zip(middle[len(arms) :], followed, strict=True):
        _draw_visits(axes, result, arm)
    _draw_drift(last, result)
    return figure


def _timeline_height(result: Findings) -> float:
    return 1.4 + 0.36 * len(result._trial.arm.names)


def _stage_spans(trial: Trial, rows: np.ndarray) -> list[Span]:
    """Where these rows lie on the timeline: whole stages, or their first to last date in each stage."""
    codes = trial.stage.codes[rows]
    if trial.calendar is None:
        return [(code - 0.5, code + 0.5) for code in np.unique(codes).tolist()]
    ends = pd.Series(trial.calendar.times.values[rows]).groupby(codes).agg(["min", "max"])
    return list(zip(ends["min"], ends["max"], strict=True))


def _open_spans(trial: Trial, arm: int) -> list[Span]:
    calendar = trial.calendar
    if calendar is None:
        return _stage_spans(trial, np.flatnonzero(trial.arm.codes == arm))
    first, last = calendar.times.values.min(), calendar.times.values.max()
    return [(a, b if np.isfinite(b) else last) for a, b in calendar.windows.get(trial.arm.names[arm], [(first, last)])]


def _used_spans(trial: Trial, fit: Fit, arm: int) -> list[Span]:
    """The spans of the analysed controls, cut to the arm's windows so that a pause stays unshaded."""
    comparison = fit.stages.comparison
    used = _stage_spans(trial, comparison.rows[~comparison.treated])
    cut = [(max(a, c), min(b, d)) for a, b in used for c, d in _open_spans(trial, arm)]
    return [(a, b) for a, b in cut if a < b or (a == b and trial.calendar is not None)]


def _draw_timeline(axes: Axes, result: Findings) -> None:
    trial = result._trial
    fits = first_fits(result._fits)
    others = [code for code in range(len(trial.arm.names)) if code != trial.control]
    order = [trial.control, *sorted(others, key=lambda code: _open_spans(trial, code))]
    day = 1 if trial.calendar is not None and trial.calendar.times.calendar else 0

    def bars(spans: list[Span], row: int, height: float, colour: str, alpha: float = 1) -> None:
        widths = [(a, b - a + day) for a, b in spans]
        axes.broken_barh(widths, (row - height / 2, height), facecolor=colour, alpha=alpha, linewidth=0)

    for row, arm in enumerate(order):
        fit = fits.get(trial.arm.names[arm])
        if fit is not None:
            bars(_used_spans(trial, fit, arm), row, 0.8, SKY, 0.35)
            count = f" {fit.stages.effects.n_control.sum():,.0f} controls"
            axes.text(1, row, count, transform=axes.get_yaxis_transform(), va="center", fontsize=8, color=GREY)
        bars(_open_spans(trial, arm), row, 0.26, BLUE if fit else "black" if arm == trial.control else "#aaaaaa")
    axes.set_yticks(range(len(order)), [literal(trial.arm.names[arm]) for arm in order])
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


def _stage_axis(axes: Axes, names: list[str]) -> None:
    step = -(-len(names) // MAX_STAGE_LABELS)
    crowded = sum(len(name) + 2 for name in names[::step]) > 80
    axes.set_xticks(range(0, len(names), step), [literal(name, 14) for name in names[::step]], rotation=60 * crowded)
    axes.set_xlim(-0.6, len(names) - 0.4)
    axes.set_xlabel("Stage", fontsize=9)


def _forest_rows(result: Findings, treatment: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    results = result._results
    results = results[results["treatment"] == treatment]
    stages = result.stages[result.stages["treatment"] == treatment]
    stages = stages[stages["method"] == results["method"].iloc[0]]
    return stages if len(stages) <= MAX_FOREST_STAGES else stages[:0], results


def _forest_height(result: Findings, treatment: str) -> float:
    return 1.2 + 0.23 * sum(map(len, _forest_rows(result, treatment)))


def _draw_forest(axes: Axes, result: Findings, treatment: str) -> None:
    settings = result._settings
    stages, results = _forest_rows(result, treatment)
    scaled, natural = (np.log, np.exp) if settings.ratio else (np.asarray, np.asarray)
    labels = []
    for row, stage in enumerate(stages.to_dict("records")):
        labels.append(literal(" / ".join([f"Stage {stage['stage']}", *filter(None, [stage.get("stratum")])]), 60))
        if np.isfinite(stage["se"]):
            ends = natural(scaled(stage["effect"]) + Z95 * stage["se"] * np.array([-1, 1]))
            axes.plot(ends, [row, row], color=GREY, linewidth=1)
            axes.plot(stage["effect"], row, "s", color=GREY, markersize=4)
    if settings.ratio:
        axes.set_xscale("log")
    axes.axvline(settings.null, color="black", linewidth=0.8, linestyle="--")
    rows = np.arange(len(results)) + len(labels) + 0.5
    axes.plot(results["estimate"], rows, "D", color=BLUE, markersize=5)
    bounds = results[["ci_lower", "ci_upper"]].to_numpy()
    open_ended = ~np.isfinite(bounds) | (settings.ratio & (bounds == 0))
    axes.plot(bounds[~open_ended], np.column_stack([rows, rows])[~open_ended], "|", color=BLUE)
    limits = axes.set_xlim(axes.get_xlim())
    for row, ends, is_open in zip(rows, np.where(open_ended, limits, bounds), open_ended, strict=True):
        axes.plot(ends, [row, row], color=BLUE, linewidth=1.6)
        for end, marker in zip(ends[is_open], np.array(["<", ">"])[is_open], strict=True):
            axes.plot(end, row, marker, color=BLUE, markersize=5, clip_on=False)
    if settings.ratio:
        span = limits[1] / limits[0]
        steps = (1, 1.5, 2, 3, 5, 7) if span < 30 else (1, 2, 5) if span < 2000 else (1,)
        axes.xaxis.set_major_locator(ticker.LogLocator(subs=steps) if span > 3 else ticker.AutoLocator())
        axes.xaxis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
        axes.xaxis.set_minor_locator(ticker.NullLocator())
    axes.set_yticks([*range(len(labels)), *rows], [*labels, *results["method"]])
    axes.set_ylim(rows[-1] + 0.7, -0.7)
    axes.set_xlabel(f"{settings.effect_name.capitalize()} (dashed: the null value)", fontsize=9)
    tidy(axes, f"{literal(treatment, 50)} against {literal(results['control'].iloc[0], 50)}")


def _draw_visits(axes: Axes, result: Findings, treatment: str) -> None:
    visits, settings = result.visits[result.visits["treatment"] == treatment], result._settings
    reach = visits["se"] * [critical_value(0.025, df) for df in visits["df"]]
    axes.axhline(settings.null, color="black", linewidth=0.8, linestyle="--")
    axes.errorbar(
        range(len(visits)), visits["estimate"], reach, fmt="D-", color=BLUE, markersize=5, linewidth=1.2, capsize=3
    )
    labels = [f"{literal(one.visit, 12)}\n{one.n_treatment}/{one.n_control}" for one in visits.itertuples()]
    axes.set_xticks(range(len(visits)), labels, rotation=60 * (len(visits) > 10))
    axes.set_xlim(-0.5, len(visits) - 0.5)
    axes.set_xlabel(f"{literal(settings.visit_column())}, and the treated/controls observed", fontsize=9)
    axes.set_ylabel(settings.effect_name.capitalize(), fontsize=9)
    tidy(axes, f"{literal(treatment, 50)} over the visits")


def _draw_drift(axes: Axes, result: Findings) -> None:
    trial, settings = result._trial, result._settings
    rows = np.flatnonzero((trial.arm.codes == trial.control) & ~np.isnan(trial.outcomes.value))
    stage, count = trial.stage.codes[rows], len(trial.stage.names)
    with np.errstate(all="ignore"):
        drift = result._endpoint.drift(trial.outcomes, rows, stage, count)
    centre, ends = drift.centre, drift.ends
    axes.vlines(range(count), *np.where(np.isfinite(ends).all(axis=0), ends, centre), color=GREY, linewidth=1)
    axes.plot(range(count), centre, "o-", color="black", markersize=4, linewidth=0.8)
    _stage_axis(axes, trial.stage.names[: count - int(not settings.stage and count > 1 and count - 1 not in stage)])
    axes.set_ylabel(literal(drift.name, 30), fontsize=9)
    tidy(axes, "Control drift")
