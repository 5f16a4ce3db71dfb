"""Simulations, plans and reproductions as reports."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from pt_bridge._version import __version__
from pt_bridge.paper.figures import TITLES
from pt_bridge.paper.result import Reproduction
from pt_bridge.planning.result import Planning
from pt_bridge.report import blocks as b
from pt_bridge.report import record_view
from pt_bridge.report.blocks import Block, Grid, Picture, Text
from pt_bridge.simulation.run import Simulation

_DRIFT_NOTE = (
    "drift follows the published script, in which the treated patients of stage 2 have the means of its first "
    "60 controls. In drift_corrected, each patient has the mean of their own position."
)


def _scenario_heading(scenario: Mapping[str, Any]) -> Text:
    test = f"alpha {scenario['alpha']:g}, alternative {scenario['alternative']}"
    null = f", null value {scenario['null_value']:g}" * bool(scenario["null_value"])
    return Text(f"{scenario['name']}: theta {scenario['theta']:g}, {test}{null}", "heading")


def _performance(rows: pd.DataFrame) -> dict[str, list[str]]:
    columns = {"Method": b.words(rows["method"])}
    for name, title in (("bias", "Bias"), ("mse", "MSE")):
        errors = rows[f"{name}_se"]
        columns[title] = b.with_errors(b.in_scale(rows[name], errors, 2), b.in_scale(errors, errors, 2))
    columns["Rejected %"] = b.percent(rows["rejection_rate"], rows["rejection_rate_se"])
    columns["Coverage %"] = b.percent(rows["coverage"], rows["coverage_se"])
    return columns


def _settings(settings: Mapping[str, Any]) -> Iterator[Block]:
    yield Text("Settings", "heading")
    yield b.facts({**settings, "pt_bridge": __version__})


def simulation_blocks(result: Simulation, page: bool) -> Iterator[Block]:
    settings, table = result.settings, result.to_frame()
    yield Text(f"Simulation: {settings['iterations']:,} trials, seed {settings['seed']}", "title")
    yield Text(f"{settings['inference'].capitalize()} inference. Monte Carlo SEs are in brackets.")
    for scenario, (_, rows) in zip(settings["scenarios"], table.groupby("scenario", sort=False), strict=True):
        yield _scenario_heading(scenario)
        yield Grid(_performance(rows), ["Method"])
    if page:
        yield from _settings(settings)


def planning_blocks(result: Planning, page: bool) -> Iterator[Block]:
    settings, table = result.settings, result.to_frame()
    target = settings["target_power"]
    yield Text("Power" if target is None else f"Smallest sizes for {100 * target:g}% power", "title")
    yield Text("Normal approximation. oracle has the optimal weights, which estimated nears in large stages.")
    if settings["criterion"]:
        yield Text(settings["criterion"], "note")
    for (name, rule), cells in result.schedule.groupby(["scenario", "allocation"], sort=False):
        yield Text(f"Schedule{f' of {name}' * bool(name)} at the stated accrual, {rule} allocation", "heading")
        sizes = cells.pivot_table("n", ["stage", "start", "end"], "arm", sort=False).sort_index()
        times = {key.capitalize(): b.general(sizes.index.get_level_values(key).tolist()) for key in sizes.index.names}
        yield Grid(times | {f"n {arm}": b.fixed(sizes[arm], 0) for arm in sizes})
    for scenario in settings["scenarios"]:
        rows, stages, curve = (one[one["scenario"] == scenario["name"]] for one in (table, result.stages, result.curve))
        yield _scenario_heading(scenario)
        yield _plan(rows, stages)
        yield _curve(curve, "theta" if target is None else "n_total")
    if "simulated_power" in table:
        yield Text(f"Simulated: {settings['iterations']:,} trials, {settings['inference']} test (SE).", "note")
    if page:
        yield Picture(result.plot, "Power by the normal approximation.")
        yield from _settings(settings)


def _plan(rows: pd.DataFrame, stages: pd.DataFrame) -> Grid:
    columns = {"Method": b.words(rows["method"]), "Power %": b.percent(rows["power"])}
    if "simulated_power" in rows:
        columns["Simulated %"] = b.percent(rows["simulated_power"], rows["simulated_power_se"])
    columns |= {"SE": b.in_scale(rows["se"], rows["se"]), "Total": b.words(rows["n_total"])}
    if "accrual" in rows:
        columns["Accrual"] = b.general(rows["accrual"], 4)
    for (stage, enrolled), cells in stages.groupby(["stage", "enrolled"], sort=False):
        title = f"Stage {stage}{', enrolled' * enrolled}\nn T/C (weight)"
        columns[title] = [f"{one.n_treatment}/{one.n_control} ({one.weight:.2f})" for one in cells.itertuples()]
    return Grid(columns, ["Method"])


def _curve(curve: pd.DataFrame, axis: str) -> Grid:
    columns: dict[str, list[str]] = {}
    for method, points in curve.groupby("method", sort=False):
        points = points.iloc[::-2][::-1]
        title = "Power curve\ntheta" if axis == "theta" else f"Total\n{method}"
        columns |= {title: b.general(points[axis].tolist(), 4), f"Power %\n{method}": b.percent(points["power"])}
    return Grid(columns)


def paper_table(entries: pd.DataFrame, sources: tuple[str, ...] = ("ours", "paper")) -> Grid:
    """One of the paper's tables. Each of its rows comes once for each of `sources`."""
    entries = entries.assign(ours=b.fixed(entries["ours"], 2), paper=entries["printed"].replace("", "-"))
    entries["column"] = entries["method"].where(entries["quantity"] != "power", "planned")
    if {"bias", "rejection_rate"} <= set(entries["quantity"]):
        entries["column"] += entries["quantity"].map({"rejection_rate": "\nrejected"}).fillna("")
    lines = [
        {"Scenario": scenario, "theta": f"{theta:g}", "From": source}
        | {
            column: "{} ({})".format(*cells) if len(cells) == 2 else cells.iloc[0]
            for column, cells in row.groupby("column", sort=False)[source]
        }
        for (scenario, theta), row in entries.groupby(["scenario", "theta"], sort=False)
        for source in sources
    ]
    table = pd.DataFrame(lines).drop(columns=["From"] * (len(sources) == 1))
    return Grid({name: b.words(table[name]) for name in table}, ("Scenario", "From"))


def reproduction_blocks(result: Reproduction, page: bool) -> Iterator[Block]:
    table = result.to_frame()
    seeds = "the authors' seeds" if result.settings["rng"] == "r" else f"seed {result.settings['seed']}"
    count = table["iterations"].max()
    yield Text("The paper's studies" + f": {count:,} iterations, {seeds}" * bool(count), "title")
    for number, entries in result.tables.groupby("table"):
        yield Text(f"Table {number}. {TITLES[number]}", "heading")
        yield paper_table(entries)
    for study, rows in table.groupby("study", sort=False):
        if study not in set(result.tables["study"]):
            yield Text(f"Study {study} (Monte Carlo SEs in brackets)", "heading")
            label = [f"{one.row}: {one.scenario}, theta {one.theta:g}" for one in rows.itertuples()]
            yield Grid({"Row": b.once(label)} | _performance(rows), ("Row", "Method"))
        if study == "drift_corrected":
            yield Text(_DRIFT_NOTE, "note")
        if study == "simulation_error" and len(biases := rows.loc[rows["method"] == "estimated", "bias"]) > 1:
            yield Text(f"The biases of estimated have mean {biases.mean():.2e} and SD {biases.std():.2e}.", "note")
        if study == "coherence" and (counts := result.coherence):
            yield Text(
                f"Positive by both the interval and the combination test: {counts['both']:,}; by the interval "
                f"only: {counts['interval_only']:,}; by the combination test only: {counts['combination_only']:,}. "
                f"The weighted test and its interval disagree in {counts['own_test_disagrees']}.",
                "note",
            )
    if result._checks:
        yield Text("Agreement with the published figures", "heading")
        yield record_view.summary(result._checks)
        if any(one.note == "Monte Carlo tolerance" for one in result._checks):
            yield Text("This is no full replay, so the figures are compared within Monte Carlo error.", "note")
        yield from record_view.failures(result._checks, page)
