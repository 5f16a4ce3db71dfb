"""A history's record, and a dry run, as reports."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import pandas as pd

from pt_bridge.errors import listing
from pt_bridge.monitoring.view import all_looks, correction_blocks
from pt_bridge.report import blocks as b
from pt_bridge.report.blocks import Block, Text, TextTable
from pt_bridge.trial import reasons


def run_sentence(history: Mapping[str, Any], new: Sequence[str]) -> str:
    """A result of an earlier release has no `history`."""
    looks = f"New looks: {listing(new, 50) or 'none'}."
    if not history:
        return looks
    if history["started"]:
        return f"This run started a new history, {history['name']}. {looks}"
    recorded = f"as its run {history['run']}" if history["run"] else "and recorded nothing"
    return f"This run continued the existing history {history['name']}, {recorded}. {looks}"


def history_blocks(
    name: str, entries: pd.DataFrame, standing: pd.DataFrame, looks: pd.DataFrame, plan: Mapping[str, Any]
) -> Iterator[Block]:
    yield Text(f"History of looks: {name}", "title")
    yield Text("Where each arm stands", "heading")
    columns = {"Treatment": b.words(standing["treatment"]), "Looks": b.words(standing["looks"])}
    columns |= {"Decision": b.words(standing["decision"]), "Ended": b.yes_no(standing["ended"])}
    yield TextTable(columns, ("Treatment", "Decision", "Ended"))
    if len(looks):
        yield Text("The looks that stand", "heading")
        yield all_looks(looks)
    yield Text("The record", "heading")
    yield _entry_table(entries)
    yield Text("The plan", "heading")
    yield b.facts({"maximum of" if key == "of" else key: one for key, one in plan.items()})


def _entry_table(entries: pd.DataFrame) -> TextTable:
    first = entries["run"].diff() != 0
    reasons = [f" Reason: {reason}" * bool(reason) for reason in entries["reason"]]
    columns = {
        "Run": b.once(entries["run"]),
        "Recorded (UTC)": [
            one[:16].replace("T", " ") * new for one, new in zip(entries["recorded"], first, strict=True)
        ],
        "Action": b.words(entries["action"]),
        "Arm": b.words(entries["treatment"]),
        "Detail": [detail + reason for detail, reason in zip(entries["detail"], reasons, strict=True)],
    }
    return TextTable(columns, list(columns)[1:])


def dry_run_blocks(
    arms: pd.DataFrame,
    exclusions: pd.DataFrame,
    corrections: pd.DataFrame,
    history: Mapping[str, Any],
    settings: Mapping[str, Any],
) -> Iterator[Block]:
    would = "start a new history," if history["started"] else "continue the existing history"
    yield Text("Dry run: nothing was recorded", "title")
    yield Text(f"A run would {would} {history['name']}. Fractions are of the {settings['monitoring']['maximum_of']}.")
    columns = {"Treatment": b.words(arms["treatment"]), "Would be": b.words(arms["status"])}
    counts = {"Look": "look", "n treatment": "n_treatment", "n control": "n_control", "Events in both": "events"}
    columns |= {title: b.fixed(arms[name], 0) for title, name in counts.items() if name in arms}
    yield TextTable(columns | {"Fraction": b.fixed(arms["information_fraction"], 3)}, ("Treatment", "Would be"))
    if len(lost := exclusions[exclusions["reason"] != reasons.OTHER_ARM]):
        yield Text("Left out", "heading")
        columns = {"Treatment": b.once(lost["treatment"]), "Rows": b.words(lost["rows"])}
        yield TextTable(columns | {"Reason": b.words(lost["reason"])}, ("Treatment", "Reason"))
    yield from correction_blocks(corrections)
