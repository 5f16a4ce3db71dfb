"""A simulation as a report, and the parts that plans and reproductions share with it."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import pandas as pd

from pt_bridge.monitoring.rule_words import rule_sentence
from pt_bridge.report import blocks as b
from pt_bridge.report.blocks import Block, Text, TextTable

STOPS = ("efficacy", "futility", "harm")
_AMOUNTS = {"expected_n": "Expected n", "expected_events": "Expected events"}


def scenario_heading(scenario: Mapping[str, Any]) -> Text:
    held = not scenario.get("monitoring", {}).get("posterior")
    test = f"alpha {scenario['alpha']:g}, " * held + f"alternative {scenario['alternative']}"
    null = f", null value {scenario['null_value']:g}" * bool(scenario["null_value"])
    return Text(f"{scenario['name']}: {scenario.get('effect', 'theta')} {scenario['theta']:g}, {test}{null}", "heading")


def rule_blocks(scenarios: Sequence[Mapping[str, Any]]) -> Iterator[Block]:
    rules = (
        rule_sentence(one["monitoring"]) + f" Decisions come {one['delay']:g} after their look." * bool(one["delay"])
        for one in scenarios
        if "monitoring" in one
    )
    yield from map(Text, dict.fromkeys(rules))


def _means(rows: pd.DataFrame, name: str, places: int) -> list[str]:
    return b.with_errors(b.fixed(rows[name], places), b.fixed(rows[f"{name}_se"], places))


def _rates(rows: pd.DataFrame, name: str) -> list[str]:
    return b.percent(rows[name], rows[f"{name}_se"])


def _amounts_and_looks(rows: pd.DataFrame, looks: pd.DataFrame) -> Iterator[TextTable]:
    """What only some scenarios have."""
    rows, looks = (one.dropna(axis=1, how="all") for one in (rows, looks))
    columns = {title: _means(rows, name, 1) for name, title in _AMOUNTS.items() if name in rows}
    if "futility_rate" in rows:
        columns["Futile %"] = _rates(rows, "futility_rate")
    if "harm_rate" in rows:
        columns["Harm %"] = _rates(rows, "harm_rate")
    if "failure_rate" in rows and rows["failure_rate"].any():
        columns["No estimate %"] = _rates(rows, "failure_rate")
    if "infinite_rate" in rows:
        columns["Ratio 0 or infinite %"] = _rates(rows.fillna(0), "infinite_rate")
    if columns:
        yield TextTable({"Method": b.words(rows["method"])} | columns, ["Method"])
    if len(looks):
        columns = {"Method": b.once(looks["method"]), "Look": b.words(looks["look"])}
        stops = (name for name in STOPS if f"{name}_rate" in looks)
        columns |= {f"{name.capitalize()} %": _rates(looks, f"{name}_rate") for name in stops}
        yield TextTable(columns, ["Method"])


def _platforms(rows: pd.DataFrame) -> Iterator[Block]:
    yield Text("The whole platform", "heading")
    columns = {"Scenario": b.once(rows["scenario"]), "Method": b.words(rows["method"])}
    columns |= {"Null arms": b.words(rows["null_arms"]), "Family-wise error %": _rates(rows, "familywise_error")}
    yield TextTable(
        columns | {"Patients": _means(rows, "total_n", 1), "Duration": _means(rows, "duration", 3)},
        ["Scenario", "Method"],
    )
    yield Text(
        "Bias is that of the plain estimate at an arm's last look, and coverage that of its interval there.", "note"
    )


def performance(rows: pd.DataFrame) -> dict[str, list[str]]:
    columns = {"Method": b.words(rows["method"])}
    for name, title in (("bias", "Bias"), ("mse", "MSE")):
        errors = rows[f"{name}_se"]
        columns[title] = b.with_errors(b.in_scale(rows[name], errors, 2), b.in_scale(errors, errors, 2))
    columns["Rejected %"] = b.percent(rows["rejection_rate"], rows["rejection_rate_se"])
    columns["Coverage %"] = b.percent(rows["coverage"], rows["coverage_se"])
    return columns


def settings_blocks(settings: Mapping[str, Any], provenance: Mapping[str, Any]) -> Iterator[Block]:
    yield Text("Settings", "heading")
    yield b.facts({**settings, "pt_bridge": provenance["pt_bridge"]})


def simulation_blocks(
    settings: Mapping[str, Any], table: pd.DataFrame, looks: pd.DataFrame, platform: pd.DataFrame
) -> Iterator[Block]:
    yield Text(f"Simulation: {settings['iterations']:,} trials, seed {settings['seed']}", "title")
    yield Text(f"{settings['inference'].capitalize()} inference. Monte Carlo SEs are in brackets.")
    if any(one.get("effect", "").endswith("ratio") for one in settings["scenarios"]):
        yield Text("The bias and MSE of a ratio are those of its log.", "note")
    yield from rule_blocks(settings["scenarios"])
    if any(one.get("monitoring", {}).get("benefit") for one in settings["scenarios"]):
        yield Text(
            "With benefit, Rejected is efficacy alone. The family-wise error counts a null arm's harm too.", "note"
        )
    for scenario, (_, rows) in zip(settings["scenarios"], table.groupby("scenario", sort=False), strict=True):
        yield scenario_heading(scenario)
        yield TextTable(performance(rows), ["Method"])
        yield from _amounts_and_looks(rows, looks[looks["scenario"] == scenario["name"]] if len(looks) else looks)
    if len(platform):
        yield from _platforms(platform)
