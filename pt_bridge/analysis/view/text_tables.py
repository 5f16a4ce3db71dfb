"""The tables of an analysis, as they are shown."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

import pandas as pd

from pt_bridge.analysis.tables import EVENTS, AnalysisTables
from pt_bridge.endpoints.settings import Settings
from pt_bridge.errors import listing
from pt_bridge.report import blocks as b
from pt_bridge.report.blocks import TextTable


def sizes(rows: pd.DataFrame) -> list[str]:
    return _pairs(b.fixed(rows["n_treatment"], 0), b.fixed(rows["n_control"], 0))


def events(rows: pd.DataFrame) -> dict[str, list[str]]:
    """The column of each arm's events, if the outcome has events. Looks of an earlier release lack them."""
    if "events_treatment" not in rows:
        return {}
    treated, controls = (b.fixed(rows[name], 0) for name in EVENTS)
    return {"Events T/C": [pair if pair != "/" else "" for pair in _pairs(treated, controls)]}


def _pairs(treatment: list[str], control: list[str]) -> list[str]:
    return [f"{one}/{other}" for one, other in zip(treatment, control, strict=True)]


def natural_scale(rows: pd.DataFrame, ratio: bool) -> pd.Series:
    """What sets the decimals: the SE on the estimate's scale, or where there is none, a quarter of a bound."""
    scale, bounds = rows["se"] * (rows["estimate"] if ratio else 1), rows[["ci_lower", "ci_upper"]].abs()
    return scale.where(scale.between(0, math.inf, "neither"), bounds[bounds < math.inf].max(axis=1) / 4)


def estimates_and_intervals(rows: pd.DataFrame, ratio: bool) -> tuple[list[str], list[str]]:
    scale = natural_scale(rows, ratio)
    estimates, lower, upper = (b.in_scale(rows[name], scale) for name in ("estimate", "ci_lower", "ci_upper"))
    return estimates, [f"({x}, {y})" if x else "" for x, y in zip(lower, upper, strict=True)]


def interval_title(settings: Settings) -> str:
    return f"{100 * (1 - settings.alpha):.10g}% interval"


def p_columns(results: pd.DataFrame, settings: Settings, adjusted: str = "p") -> dict[str, list[str]]:
    """`adjusted` is the title of a p-value that allows for several arms."""
    names = {"p": "p_value"} if settings.adjust == "none" else {"Raw p": "p_unadjusted", adjusted: "p_value"}
    places = b.p_places(results["p_value"], settings.alpha)
    return {title: b.p_values(results[name], places) for title, name in names.items()}


def results_table(results: pd.DataFrame, settings: Settings) -> TextTable:
    estimates, intervals = estimates_and_intervals(results, settings.ratio)
    columns = {
        "Treatment": b.once(results["treatment"]),
        "Method": [
            method if actual == method else f"{method}, as {actual}"
            for method, actual in zip(results["method"], results.get("computed_by", results["method"]), strict=True)
        ],
        "Estimate": estimates,
        "SE": b.in_scale(results["se"], results["se"]),
        interval_title(settings): intervals,
    }
    if results["df"].lt(float("inf")).any():
        columns["df"] = b.fixed(results["df"], int((results["df"].round(1) != results["df"].round()).any()))
    columns |= p_columns(results, settings) | {"Reject": b.yes_no(results["reject"])}
    columns["n T/C"] = sizes(results)
    columns |= events(results)
    if "missing_information" in results:
        columns["Missing\ninformation %"] = b.fixed(100 * results["missing_information"], 1)
    if "tipping_point" in results:
        columns["Tipping point"] = [text or "none" for text in b.in_scale(results["tipping_point"], results["se"])]
    if settings.check_level:
        columns["Level"] = b.percent(results["simulated_level"], results["simulated_level_se"])
    return TextTable(columns, left=("Treatment", "Method", "Reject"))


def visits_table(result: AnalysisTables, treatment: str) -> TextTable:
    visits, alpha = result.visits[result.visits["treatment"] == treatment], result.options.alpha
    shown = partial(b.in_scale, scale=visits["se"])
    columns = {
        "Visit": b.words(visits["visit"]),
        "Observed T/C": sizes(visits),
        f"Unweighted\nmean{' of logs' * result.options.logged} T/C": _pairs(
            shown(visits["mean_treatment"], digits=2), shown(visits["mean_control"], digits=2)
        ),
        "Estimate": shown(visits["estimate"]),
        "SE": shown(visits["se"]),
        "Interval": [f"({x}, {y})" for x, y in zip(shown(visits["ci_lower"]), shown(visits["ci_upper"]), strict=True)],
        "df": b.fixed(visits["df"], 1),
        "Raw p": b.p_values(visits["p_value"], b.p_places(visits["p_value"], alpha)),
    }
    return TextTable(columns, ["Visit"])


def stage_tables(result: AnalysisTables, treatment: str) -> Iterator[tuple[str, TextTable]]:
    """One table for the methods that have the same stages, which are named if there are several tables."""
    stages = result.stages[result.stages["treatment"] == treatment]
    of_logs = dict.fromkeys(["mean", "sd"], " of logs" * result.options.logged)
    titles = {name: title + of_logs.get(name, "") for name, title in result.options.summary_titles.items()}
    alike: dict[str, list[str]] = {}
    for method, rows in stages.groupby("method", sort=False):
        alike.setdefault(rows.drop(columns=["method", "weight"]).to_csv(index=False), []).append(method)
    for methods in alike.values():
        grid = _stages(stages[stages["method"].isin(methods)], titles)
        yield f"For {listing(methods, 20)}" * (len(alike) > 1), grid


def _stages(stages: pd.DataFrame, titles: dict[str, str]) -> TextTable:
    one = stages[stages["method"] == stages["method"].iloc[0]]
    columns = {name.capitalize(): b.words(one[name]) for name in ("stage", "stratum", "start", "end") if name in one}
    left = tuple(columns)
    for name, title in ({"n": "n"} | titles).items():
        whole = one[f"{name}_control"].dtype.kind != "f"
        show = b.words if whole else partial(b.in_scale, scale=one["se"], digits=2)
        show = partial(b.fixed, places=1) if name == "events" and not whole else show  # a mean over imputations
        columns[f"{title} T/C"] = _pairs(show(one[f"{name}_treatment"]), show(one[f"{name}_control"]))
    effect, se = (one[name].where(one[name].abs() < math.inf) for name in ("effect", "se"))  # as the JSON has them
    columns |= {"Effect": b.in_scale(effect, se), "SE": b.in_scale(se, se)}
    shared: dict[tuple[str, ...], list[str]] = {}  # methods with the same weights share a column
    for method, rows in stages[stages["weight"].notna()].groupby("method", sort=False):
        shared.setdefault(tuple(b.fixed(rows["weight"], 3)), []).append(method)
    for weights, methods in shared.items():
        columns["\n".join(["Weight", *methods])] = list(weights)
    return TextTable(columns, left)


def exclusion_tables(result: AnalysisTables, treatment: str) -> Iterator[TextTable]:
    stages, lost = (table[table["treatment"] == treatment] for table in (result.stages, result.method_exclusions))
    alike: dict[tuple[tuple[str, int], ...], list[str]] = {}
    for method in stages["method"].unique():
        own = lost[lost["method"] == method]
        alike.setdefault(tuple(zip(own["reason"], own["rows"], strict=True)), []).append(method)
    total, what = result.provenance["inputs"][0]["rows"], "Rows"
    if result.options.visit_column():
        first = result.results[result.results["treatment"] == treatment].iloc[0]
        others = lost["rows"][lost["method"] == first["method"]].sum()
        total, what = int(first["n_treatment"] + first["n_control"] + others), "Subjects"
    for left_out, methods in alike.items():
        title = f"Of {total:,} read" + f", for {listing(methods, 20)}" * (len(alike) > 1)
        rows = {"analysed": total - sum(count for _, count in left_out)} | dict(left_out)
        yield TextTable({what: [f"{count:,}" for count in rows.values()], title: list(rows)}, [title])


def interaction_p(result: AnalysisTables) -> dict[tuple[str, str, str], str]:
    tests = result.interactions
    return dict(
        zip(tests[["treatment", "method", "column"]].itertuples(False, None), b.p_values(tests["p_value"]), strict=True)
    )


def subgroups_table(result: AnalysisTables, treatment: str) -> TextTable:
    rows, tests = result.subgroups[result.subgroups["treatment"] == treatment], interaction_p(result)
    keys = list(rows[["treatment", "method", "column"]].itertuples(False, None))
    opens = [key != before for key, before in zip(keys, [None, *keys], strict=False)]
    estimates, intervals = estimates_and_intervals(rows, result.options.ratio)
    columns = {"Method": b.once(rows["method"])} if result.subgroups["method"].nunique() > 1 else {}
    columns |= {
        "Column": b.Once(key[2] * first for key, first in zip(keys, opens, strict=True)),
        "Subgroup": b.words(rows["level"]),
        "n T/C": sizes(rows),
        "Left out": b.fixed(rows["left_out"], 0),
        "Estimate": estimates,
        "SE": b.in_scale(rows["se"], rows["se"]),
        "95% interval": intervals,
        "Interaction p": [tests.get(key, "no test") * first for key, first in zip(keys, opens, strict=True)],
    }
    return TextTable(columns, ("Method", "Column", "Subgroup"))


def flow_table(flow: pd.DataFrame) -> TextTable:
    first = flow["treatment"] != flow["treatment"].shift()
    between = ~first & ~first.shift(-1, fill_value=True)
    columns = {
        "Treatment": b.once(flow["treatment"]),
        "Patients": [f"left out: {step}" if lost else step for step, lost in zip(flow["step"], between, strict=True)],
        "Treated": b.words(flow["n_treatment"]),
        "Controls": b.words(flow["n_control"]),
    }
    return TextTable(columns, ("Treatment", "Patients"))


def characteristics_table(result: AnalysisTables) -> TextTable:
    analysed, lines = result.flow.groupby("treatment").last(), []
    for arm, table in result.characteristics.groupby("treatment", sort=False):
        lines.append((arm, "Patients", "", *b.words(analysed.loc[arm, ["n_treatment", "n_control"]])))
        lines += [(arm, *line) for row in table.to_dict("records") for line in _characteristic(row)]
    arms, names, levels, treated, controls = zip(*lines, strict=True)
    columns = {"Treatment": b.once(arms), "Characteristic": b.once(names), "Category or figure": list(levels)}
    return TextTable(columns | {"Treated": list(treated), "Concurrent controls": list(controls)}, tuple(columns))


def _characteristic(row: dict[str, Any]) -> Iterator[tuple[str, ...]]:
    def both(name: str) -> list[float]:
        return [row[f"{name}_treatment"], row[f"{name}_control"]]

    if row["level"]:
        shares = [f"{share}%" for share in b.fixed(both("percent"), 1)]
        yield row["column"], row["level"], *b.with_errors(b.fixed(both("n"), 0), shares)
    else:
        mean, sd, median = (b.in_scale(both(name), both("sd")) for name in ("mean", "sd", "median"))
        yield row["column"], "Mean (SD)", *b.with_errors(mean, sd)
        yield row["column"], "Median", *median
