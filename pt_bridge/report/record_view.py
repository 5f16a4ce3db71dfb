"""A validation record, and the doctor's findings, as reports."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence

from pt_bridge._checks import FAILED, NOT_RUN, PASSED, Check, count
from pt_bridge.report import blocks as b
from pt_bridge.report.blocks import Block, Grid, Text
from pt_bridge.validation.bridge import r_reference
from pt_bridge.validation.doctor import OK, Diagnosis
from pt_bridge.validation.record import Validation

SHOWN_IN_TERMINAL = 30


def validation_blocks(record: Validation, page: bool) -> Iterator[Block]:
    checks = record._checks
    yield Text("Validation record", "title")
    yield Text(record.verdict, "passed" if record.passed else "failed")
    if page:
        yield from (Text(text, "warning") for text in (*record.problems, *record.warnings))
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
    if page:
        yield from _evidence(record)


def summary(checks: Sequence[Check]) -> Grid:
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
    return Grid(columns, left=["Reference", "Largest difference"])


def failures(checks: Sequence[Check], page: bool) -> Iterator[Block]:
    failed = [one for one in checks if one.status == FAILED]
    if failed:
        quantities = ", ".join(f"{name} ({n})" for name, n in Counter(one.quantity for one in failed).items())
        yield Text(f"Disagreements: {quantities}", "heading")
        yield _checks(failed if page else failed[:SHOWN_IN_TERMINAL], 16 if page else 10)
        if not page and len(failed) > SHOWN_IN_TERMINAL:
            yield Text(f"And {len(failed) - SHOWN_IN_TERMINAL:,} more; --format json lists every check.", "note")


def _checks(checks: Sequence[Check], digits: int) -> Grid:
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
    return Grid(columns, ("Reference", "Row", "Quantity", "Status", "Note"), [one.status == FAILED for one in checks])


def _evidence(record: Validation) -> Iterator[Block]:
    provenance = record.provenance
    yield Text("To repeat this", "heading")
    yield Text(provenance["command"], "code")
    if provenance["inputs"]:
        yield Text("Inputs", "heading")
        names = [
            one["name"] + " (differs from the known commit)" * (one.get("known_commit") is False)
            for one in provenance["inputs"]
        ]
        yield Grid({"Input": names, "SHA-256": [one["sha256"] for one in provenance["inputs"]]}, ("Input", "SHA-256"))
    yield Text("Software", "heading")
    versions = {name: version or "not used" for name, version in provenance["versions"].items()}
    yield b.facts(versions | {"Platform": provenance["platform"], "Run at": provenance["created"]}, ("Item", "Value"))
    yield Text("Settings", "heading")
    yield b.facts(record.settings)
    for reference in dict.fromkeys(one.reference for one in record._checks):
        ran = [one for one in record._checks if one.reference == reference and one.status != NOT_RUN]
        if ran:
            yield Text(f"Every check against {reference}", "heading")
            grid = _checks(ran, 16)
            yield Grid(
                {name: cells for name, cells in grid.columns.items() if name != "Reference"}, grid.left, grid.marked
            )


def diagnosis_blocks(diagnosis: Diagnosis, page: bool) -> Iterator[Block]:
    table = diagnosis.to_frame()
    yield Text("Installation", "title")
    columns = {name.capitalize(): b.words(table[name]) for name in ("component", "status", "version")}
    yield Grid(columns, left=tuple(columns))
    for row in table[table["status"] != OK].itertuples():
        yield Text(f"{row.component}{' (optional)' * row.optional}: {row.remedy}", "note")
    yield Text(f"The second program, for Rscript: {r_reference() / 'second_program.R'}", "note")
