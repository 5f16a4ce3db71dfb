"""A validation record as a report."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import pandas as pd

from pt_bridge.report import blocks as b
from pt_bridge.report.blocks import Block, Text, TextTable
from pt_bridge.results.checks import FAILED, NOT_RUN, PASSED, Check, count
from pt_bridge.results.checks_view import checks_table, failures, summary
from pt_bridge.spelling import spelled
from pt_bridge.validation.coverage import IN_TABLES


def file_blocks(checks: Sequence[Check], names: Sequence[str]) -> Iterator[Block]:
    read = [one for one in checks if one.reference == IN_TABLES]
    files = [[one for one in read if f"{one.key}: ".startswith(f"{name}: ")] for name in names]
    counts = {status.capitalize(): [f"{count(own, status):,}" for own in files] for status in (PASSED, FAILED, NOT_RUN)}
    yield from [TextTable({"Delivered file": list(names)} | counts, ["Delivered file"])] * bool(names)


def outcome_blocks(checks: Sequence[Check], page: bool) -> Iterator[Block]:
    yield summary(checks)
    yield from failures(checks, page)
    skipped = [one for one in checks if one.status == NOT_RUN]
    if skipped:
        yield Text("Not run", "heading")
        by_reason: dict[tuple[str, str], list[str]] = {}
        for one in skipped:
            what = [one.key, one.quantity if one.quantity != "all" else ""]
            by_reason.setdefault((one.reference, one.note), []).append(", ".join(filter(None, what)))
        for (reference, why), items in by_reason.items():
            shown = items if page or len(items) < 7 else [*items[:5], f"and {len(items) - 5} more"]
            yield Text(f"{reference}: {why}" + f" ({'; '.join(shown)})" * any(items), "note")


def feature_blocks(features: pd.DataFrame, page: bool) -> Iterator[Block]:
    lacking = features["status"] != PASSED
    yield Text("Features", "heading")
    if page:
        columns = {name.capitalize(): list(map(str, cells)) for name, cells in features.items()}
        yield TextTable(columns, ("Feature", "Cases", "Status"), lacking.tolist())
    else:
        others = f" The others: {'; '.join(features['feature'][lacking])}." * bool(0 < lacking.sum() < 12)
        passed = spelled(f"{(~lacking).sum()} of {len(features)} passed; --report lists their checks.")
        yield Text(passed + others, "note")


def evidence_blocks(
    checks: Sequence[Check], settings: Mapping[str, Any], provenance: Mapping[str, Any]
) -> Iterator[Block]:
    yield Text("To repeat this", "heading")
    yield Text(provenance["command"], "code")
    if provenance["inputs"]:
        yield Text("Inputs", "heading")
        names = [
            one["name"] + " (differs from the known commit)" * (one.get("known_commit") is False)
            for one in provenance["inputs"]
        ]
        yield TextTable(
            {"Input": names, "SHA-256": [one["sha256"] for one in provenance["inputs"]]}, ("Input", "SHA-256")
        )
    yield Text("Software", "heading")
    versions = {name: version or "not used" for name, version in provenance["versions"].items()}
    yield b.facts(
        versions
        | {
            "Route to R": provenance.get("route", "not recorded"),
            "Platform": provenance["platform"],
            "Run at": provenance["created"],
        },
        ("Item", "Value"),
    )
    yield Text("Settings", "heading")
    yield b.facts(settings)
    for reference in dict.fromkeys(one.reference for one in checks):
        ran = [one for one in checks if one.reference == reference and one.status != NOT_RUN]
        if ran:
            yield Text(f"Every check against {reference}", "heading")
            grid = checks_table(ran, 16)
            yield TextTable(
                {name: cells for name, cells in grid.columns.items() if name != "Reference"}, grid.left, grid.marked
            )
