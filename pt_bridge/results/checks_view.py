"""A list of checks as blocks."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence

from pt_bridge.report import blocks as b
from pt_bridge.report.blocks import Block, Text, TextTable
from pt_bridge.results.checks import FAILED, NOT_RUN, PASSED, Check, count
from pt_bridge.spelling import either

SHOWN_IN_TERMINAL = 30


def summary(checks: Sequence[Check]) -> TextTable:
    groups: dict[str, list[Check]] = {}
    for one in checks:
        groups.setdefault(one.reference, []).append(one)
    columns = {"Reference": list(groups)}
    for status in (PASSED, FAILED, NOT_RUN):
        columns[status.capitalize()] = [f"{count(group, status):,}" for group in groups.values()]
    largest = [
        max(((abs(one.difference), one.quantity) for one in group if one.difference is not None), default=None)
        for group in groups.values()
    ]
    columns["Largest difference"] = [f"{one[0]:.2g}" + f" in {one[1]}" * bool(one[0]) if one else "" for one in largest]
    return TextTable(columns, left=["Reference", "Largest difference"])


def failures(checks: Sequence[Check], page: bool) -> Iterator[Block]:
    failed = [one for one in checks if one.status == FAILED]
    if failed:
        quantities = ", ".join(f"{name} ({n})" for name, n in Counter(one.quantity for one in failed).items())
        yield Text(f"Disagreements: {quantities}", "heading")
        yield checks_table(failed if page else failed[:SHOWN_IN_TERMINAL], 16 if page else 10)
        if not page and len(failed) > SHOWN_IN_TERMINAL:
            whole = either("--format json", ".checks", "$checks")
            yield Text(f"And {len(failed) - SHOWN_IN_TERMINAL:,} more; {whole} lists every check.", "note")


def checks_table(checks: Sequence[Check], digits: int) -> TextTable:
    columns = {
        "Reference": b.once(one.reference for one in checks),
        "Row": [one.key for one in checks],
        "Quantity": [one.quantity for one in checks],
        "Ours": b.general((one.ours for one in checks), digits),
        "Theirs": b.general((one.theirs for one in checks), digits),
        "Difference": b.general((one.difference for one in checks), 2),
        "Tolerance": b.general((one.tolerance for one in checks), 2),
        "Status": [one.status for one in checks],
    }
    notes = [one.note if not one.note.startswith("ours ") else "" for one in checks]
    if any(notes):
        columns["Note"] = notes
    return TextTable(
        columns, ("Reference", "Row", "Quantity", "Status", "Note"), [one.status == FAILED for one in checks]
    )
