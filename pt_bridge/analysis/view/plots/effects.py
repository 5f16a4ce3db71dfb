"""Effects with their intervals: of all arms, and of each arm's stages, visits and subgroups."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from pt_bridge.analysis.tables import TOO_FEW, AnalysisTables
from pt_bridge.analysis.view import text_tables
from pt_bridge.analysis.view.plots.panel import Panel
from pt_bridge.estimators.heterogeneity import FEWEST
from pt_bridge.estimators.inference import critical_value
from pt_bridge.report import blocks as b
from pt_bridge.report.figures import BLUE, literal, tidy
from pt_bridge.report.forest import ROW_HEIGHT, Line, draw_forest

MAX_FOREST_STAGES = 40


def _forest(
    result: AnalysisTables, lines: Sequence[Line], title: str, titles: Sequence[str], caption: str, arm: str = ""
) -> Panel:
    settings = result.options

    def draw(axes: Axes) -> None:
        tidy(axes, title, 18 if titles else None)
        draw_forest(axes, lines, settings.null, settings.ratio, titles)
        axes.set_xlabel(f"{settings.effect_name.capitalize()} (dashed: the null value)", fontsize=9)

    return Panel(1.1 + 0.2 * bool(titles) + ROW_HEIGHT * len(lines), draw, caption, arm)


def _lines(result: AnalysisTables, rows: pd.DataFrame, labels: Sequence[str], *more: Sequence[str]) -> list[Line]:
    """With the columns n T/C, the estimate and its interval, and any `more`."""
    estimates, intervals = text_tables.estimates_and_intervals(rows, result.options.ratio)
    shown = [f"{estimate} {interval}".strip() for estimate, interval in zip(estimates, intervals, strict=True)]
    figures = zip(text_tables.sizes(rows), shown, *more, strict=True)
    return [
        Line(label, row.estimate, row.ci_lower, row.ci_upper, own, large=min(row.n_treatment, row.n_control) >= FEWEST)
        for label, row, own in zip(labels, rows.itertuples(), figures, strict=True)
    ]


def all_arms(result: AnalysisTables) -> list[Panel]:
    return [arms_panel(result, result.results, "Each arm with the interval that matches its test.")]


def arms_panel(
    result: AnalysisTables, rows: pd.DataFrame, caption: str, last: tuple[str, Sequence[str]] | None = None
) -> Panel:
    """`last` is the title and the cells of a column in place of the p-values."""
    title, cells = last or ("p", text_tables.p_columns(rows, result.options)["p"])
    several = rows["method"].nunique() > 1
    lines = []
    for arm, line in zip(
        b.once(rows["treatment"]), _lines(result, rows, rows["method" if several else "treatment"], cells), strict=True
    ):
        lines += [Line(arm)] * bool(several and arm) + [line]
    caption += " An arrow marks an open end." * (result.options.alternative != "two-sided")
    heading = f"Against {literal(rows['control'].iloc[0], 50, lines=1)}"
    return _forest(result, lines, heading, ["n T/C", "Estimate (interval)", title], caption)


def stages(result: AnalysisTables) -> list[Panel]:
    caption = "Stages with two-sided 95% intervals; methods with the interval that matches their test."
    control = literal(result.results["control"].iloc[0], 50)
    return [
        _forest(result, list(_stage_lines(result, rows)), f"{literal(arm, 50)} against {control}", (), caption, arm)
        for arm, rows in result.results.groupby("treatment", sort=False)
    ]


def _stage_lines(result: AnalysisTables, results: pd.DataFrame) -> Iterator[Line]:
    first, table, largest = results.iloc[0], result.stages, result.options.largest_effect
    table = table[(table["treatment"] == first["treatment"]) & (table["method"] == first["method"])]
    for stage in table.to_dict("records") if len(table) <= MAX_FOREST_STAGES else ():
        label = " / ".join([f"Stage {stage['stage']}", *filter(None, [stage.get("stratum")])])
        reach, centre = (
            critical_value(0.025, np.inf) * stage["se"] * np.array([-1, 1]),
            stage["effect"] if np.isfinite(stage["se"]) else np.nan,
        )
        lower, upper = centre * np.exp(reach) if result.options.ratio else np.clip(centre + reach, -largest, largest)
        large = min(stage["n_treatment"], stage["n_control"]) >= FEWEST
        yield Line(label + " (no interval)" * bool(np.isnan(centre)), centre, lower, upper, strong=False, large=large)
    yield from (Line(row.method, row.estimate, row.ci_lower, row.ci_upper) for row in results.itertuples())


def subgroups(result: AnalysisTables) -> list[Panel]:
    caption = "Each subgroup with its two-sided 95% interval, and the p-value of the interaction. Neither is adjusted."
    tests, panels = text_tables.interaction_p(result), []
    for (arm, method), rows in result.subgroups.groupby(["treatment", "method"], sort=False):
        lines = []
        remarks = ["not in the test" * (TOO_FEW in note) for note in rows["note"]]
        found = _lines(result, rows, rows["level"], remarks)
        for column, line, left_out in zip(b.once(rows["column"]), found, rows["left_out"], strict=True):
            lines += [Line(column, figures=("", "", tests.get((arm, method, column), "no test")))] if column else []
            lacking = Line(line.label, figures=("", f"{left_out:,.0f} not analysed", ""), strong=False)
            lines.append(lacking if np.isnan(line.centre) else line)
        title = literal(arm, 50, lines=1) + f", by {method}" * (result.subgroups["method"].nunique() > 1)
        panels.append(
            _forest(result, lines, title, ["n T/C", "Estimate (95% interval)", "Interaction p"], caption, arm)
        )
    return panels


def visits(result: AnalysisTables) -> list[Panel]:
    caption = "Each visit's effect, with its two-sided 95% interval."
    arms = result.visits["treatment"].unique() if result.options.visit_column() else ()
    return [Panel(3.0, partial(_visits, result, arm), caption, arm) for arm in arms]


def _visits(result: AnalysisTables, treatment: str, axes: Axes) -> None:
    visits, settings = result.visits[result.visits["treatment"] == treatment], result.options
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
