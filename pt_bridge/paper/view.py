"""A reproduction as a report."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import pandas as pd

from pt_bridge.paper.figures import TITLES
from pt_bridge.report import blocks as b
from pt_bridge.report.blocks import Block, Text, TextTable
from pt_bridge.results import checks_view
from pt_bridge.results.checks import Check
from pt_bridge.simulation.view import performance

_DRIFT_NOTE = (
    "drift follows the published script, in which the treated patients of stage 2 have the means of its first "
    "60 controls. In drift_corrected, each patient has the mean of their own position."
)


def paper_table(entries: pd.DataFrame, sources: tuple[str, ...] = ("ours", "paper")) -> TextTable:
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
    return TextTable({name: b.words(table[name]) for name in table}, ("Scenario", "From"))


def reproduction_blocks(
    settings: Mapping[str, Any],
    table: pd.DataFrame,
    tables: pd.DataFrame,
    counts: Mapping[str, int] | None,
    checks: Sequence[Check],
    page: bool,
) -> Iterator[Block]:
    seeds = "the authors' seeds" if settings["rng"] == "r" else f"seed {settings['seed']}"
    count = table["iterations"].max()
    yield Text("The paper's studies" + f": {count:,} iterations, {seeds}" * bool(count), "title")
    for number, entries in tables.groupby("table"):
        yield Text(f"Table {number}. {TITLES[number]}", "heading")
        yield paper_table(entries)
    for study, rows in table.groupby("study", sort=False):
        if study not in set(tables["study"]):
            yield Text(f"Study {study} (Monte Carlo SEs in brackets)", "heading")
            label = [f"{one.row}: {one.scenario}, theta {one.theta:g}" for one in rows.itertuples()]
            yield TextTable({"Row": b.once(label)} | performance(rows), ("Row", "Method"))
        if study == "drift_corrected":
            yield Text(_DRIFT_NOTE, "note")
        if study == "simulation_error" and len(biases := rows.loc[rows["method"] == "estimated", "bias"]) > 1:
            yield Text(f"The biases of estimated have mean {biases.mean():.2e} and SD {biases.std():.2e}.", "note")
        if study == "coherence" and counts:
            yield Text(
                f"Positive by both the interval and the combination test: {counts['both']:,}; by the interval "
                f"only: {counts['interval_only']:,}; by the combination test only: {counts['combination_only']:,}. "
                f"The weighted test and its interval disagree in {counts['own_test_disagrees']}.",
                "note",
            )
    if checks:
        yield Text("Agreement with the published figures", "heading")
        yield checks_view.summary(checks)
        if any(one.note == "Monte Carlo tolerance" for one in checks):
            yield Text("This is no full replay, so the figures are compared within Monte Carlo error.", "note")
        yield from checks_view.failures(checks, page)
