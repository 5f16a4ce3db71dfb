"""Power and sample sizes as a report."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from pt_bridge.report import blocks as b
from pt_bridge.report.blocks import Block, Text, TextTable
from pt_bridge.simulation.view import STOPS, rule_blocks, scenario_heading


def planning_blocks(
    settings: Mapping[str, Any],
    table: pd.DataFrame,
    stages: pd.DataFrame,
    schedule: pd.DataFrame,
    curve: pd.DataFrame,
    looks: pd.DataFrame,
) -> Iterator[Block]:
    target = settings["target_power"]
    yield Text("Power" if target is None else f"Smallest sizes for {100 * target:g}% power", "title")
    yield Text("Normal approximation. oracle has the optimal weights, which estimated nears in large stages.")
    yield from rule_blocks(settings["scenarios"])
    if len(looks):
        yield Text(
            "Each arm is planned alone, and heeds futility. simulate shows how the arms act on each other.", "note"
        )
    if any(one.get("monitoring", {}).get("family") for one in settings["scenarios"]):
        yield Text("An arm of a family is planned at its own share of alpha, as if no other arm passed any on.", "note")
    if settings["criterion"]:
        yield Text(settings["criterion"], "note")
    for (name, rule), cells in schedule.groupby(["scenario", "allocation"], sort=False):
        yield Text(f"Schedule{f' of {name}' * bool(name)} at the stated accrual, {rule} allocation", "heading")
        sizes = cells.pivot_table("n", ["stage", "start", "end"], "arm", sort=False).sort_index()
        times = {key.capitalize(): b.general(sizes.index.get_level_values(key).tolist()) for key in sizes.index.names}
        yield TextTable(times | {f"n {arm}": b.fixed(sizes[arm], 0) for arm in sizes})
    for scenario in settings["scenarios"]:
        rows, own, points = (one[one["scenario"] == scenario["name"]] for one in (table, stages, curve))
        yield scenario_heading(scenario)
        yield _plan(rows.dropna(axis=1, how="all"), own)
        if "monitoring" in scenario:
            yield _looks(looks[looks["scenario"] == scenario["name"]].dropna(axis=1, how="all"))
        yield _curve(points, "theta" if target is None else "n_total")
    if "simulated_power" in table:
        yield Text(f"Simulated: {settings['iterations']:,} trials, {settings['inference']} test (SE).", "note")


def _plan(rows: pd.DataFrame, stages: pd.DataFrame) -> TextTable:
    columns = {"Method": b.words(rows["method"]), "Power %": b.percent(rows["power"])}
    if "simulated_power" in rows:
        columns["Simulated %"] = b.percent(rows["simulated_power"], rows["simulated_power_se"])
    columns |= {"SE": b.in_scale(rows["se"], rows["se"]), "Total": b.words(rows["n_total"])}
    amounts = {"events": "Events", "expected_n": "Expected\nn", "expected_events": "Expected\nevents"}
    columns |= {title: b.fixed(rows[name], 1) for name, title in amounts.items() if name in rows}
    if "harm_rate" in rows:
        columns["Harm %"] = b.percent(rows["harm_rate"])
    if "accrual" in rows:
        columns["Accrual"] = b.general(rows["accrual"], 4)
    for (stage, enrolled), cells in stages.groupby(["stage", "enrolled"], sort=False):
        title = f"Stage {stage}{', enrolled' * bool(enrolled)}\nn T/C (weight)"
        columns[title] = [f"{one.n_treatment}/{one.n_control} ({one.weight:.2f})" for one in cells.itertuples()]
    return TextTable(columns, ["Method"])


def _looks(looks: pd.DataFrame) -> TextTable:
    columns = {"Method": b.once(looks["method"]), "Look": b.words(looks["look"])}
    columns["Time"] = b.general(looks["time"].tolist(), 4)
    columns |= {name.capitalize(): b.fixed(looks[name], 1) for name in ("events", "enrolled") if name in looks}
    columns["Information"] = b.general(looks["information"].tolist(), 4)
    for name in (name for name in STOPS if f"{name}_bound" in looks):
        columns[f"{name.capitalize()}\nbound"] = b.fixed(looks[f"{name}_bound"], 3)
        columns[f"{name.capitalize()}\n%"] = b.percent(looks[f"{name}_rate"])
    if "alpha_spent" in looks:
        columns["Alpha\nspent"] = b.general(looks["alpha_spent"].tolist(), 3)
    return TextTable(columns, ["Method"])


def _curve(curve: pd.DataFrame, axis: str) -> TextTable:
    columns: dict[str, list[str]] = {}
    for method, points in curve.groupby("method", sort=False):
        points = points.iloc[::-2][::-1]
        title = "Power curve\ntheta" if axis == "theta" else f"Total\n{method}"
        columns |= {title: b.general(points[axis].tolist(), 4), f"Power %\n{method}": b.percent(points["power"])}
    return TextTable(columns)
