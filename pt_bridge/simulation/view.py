"""A simulation as a report, and the parts that plans and reproductions share with it."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from pt_bridge._version import __version__
from pt_bridge.report import blocks as b
from pt_bridge.report.blocks import Block, Grid, Text


def scenario_heading(scenario: Mapping[str, Any]) -> Text:
    test = f"alpha {scenario['alpha']:g}, alternative {scenario['alternative']}"
    null = f", null value {scenario['null_value']:g}" * bool(scenario["null_value"])
    return Text(f"{scenario['name']}: theta {scenario['theta']:g}, {test}{null}", "heading")


def performance(rows: pd.DataFrame) -> dict[str, list[str]]:
    columns = {"Method": b.words(rows["method"])}
    for name, title in (("bias", "Bias"), ("mse", "MSE")):
        errors = rows[f"{name}_se"]
        columns[title] = b.with_errors(b.in_scale(rows[name], errors, 2), b.in_scale(errors, errors, 2))
    columns["Rejected %"] = b.percent(rows["rejection_rate"], rows["rejection_rate_se"])
    columns["Coverage %"] = b.percent(rows["coverage"], rows["coverage_se"])
    return columns


def settings_blocks(settings: Mapping[str, Any]) -> Iterator[Block]:
    yield Text("Settings", "heading")
    yield b.facts({**settings, "pt_bridge": __version__})


def simulation_blocks(settings: Mapping[str, Any], table: pd.DataFrame, page: bool) -> Iterator[Block]:
    yield Text(f"Simulation: {settings['iterations']:,} trials, seed {settings['seed']}", "title")
    yield Text(f"{settings['inference'].capitalize()} inference. Monte Carlo SEs are in brackets.")
    for scenario, (_, rows) in zip(settings["scenarios"], table.groupby("scenario", sort=False), strict=True):
        yield scenario_heading(scenario)
        yield Grid(performance(rows), ["Method"])
    if page:
        yield from settings_blocks(settings)
