"""`history`: the record of looks, and its corrections."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from typing import Any

import pandas as pd

from pt_bridge._version import __version__
from pt_bridge.endpoints.keywords import Label
from pt_bridge.errors import InputError, PtBridgeWarning, listing, quoted, suggest
from pt_bridge.io.source import FilePath
from pt_bridge.monitoring.amendment import reason_text
from pt_bridge.monitoring.family import unsound_warning
from pt_bridge.monitoring.history import history_path, locked, read_history, recording
from pt_bridge.monitoring.record import CLOSE, RETEST, VOID, Record, look_words
from pt_bridge.monitoring.result import History, Monitoring
from pt_bridge.monitoring.tabulate import entries_table, standing_looks
from pt_bridge.options import check
from pt_bridge.options.check import Many, refuse
from pt_bridge.results.base import Reports, rebuilt
from pt_bridge.results.tables import with_infinities
from pt_bridge.spelling import spelled
from pt_bridge.trial.options import labels

_ALPHA_BACK = (
    "A voided look gives its alpha back. That is right for a wrong file or wrong data; to void a look for its result "
    "raises the type I error."
)


def history(
    path: FilePath,
    *,
    void: Many[Label] = None,
    close: Many[Label] = None,
    reason: str | None = None,
    run: int | None = None,
    report: Reports = None,
) -> Any:
    """The record in a history of looks, as a `History`. Nothing is ever deleted from it.

    `void` withdraws an arm's last look or its closure, and `close` ends an arm, as for safety or supply. Each needs
    a `reason`. `run` gives instead the result of that run of `monitor`, so that `report` can make its page again.
    """
    with history_run(path, void, close, reason, run, report) as result:
        return result


@contextmanager
def history_run(
    path: Any, void: Any = None, close: Any = None, reason: Any = None, run: Any = None, report: Any = None
) -> Iterator[History | Monitoring]:
    """The result of `history`, with its warnings issued. A correction is recorded only if the block succeeds."""
    voided, closed = labels(void, "void"), labels(close, "close")
    corrects = bool(voided or closed)
    refuse(bool(voided) + bool(closed) + (run is not None) > 1, "Give one of --void, --close and --run at a time.")
    refuse(reason is not None and not corrects, "--reason goes with --void or --close. Name the arm.")
    refuse(corrects and reason is None, "A void or a closure goes on record with its reason. Add --reason.")
    target = history_path(path, report, [])
    refuse(not target.exists(), f"There is no {target.name}. Check the path; monitor() starts a history.")
    with locked(target) if corrects else nullcontext():
        record = before = read_history(target)
        if corrects:
            record = _corrected(record, voided, closed, reason_text(reason, "--reason"))
        notes = [*_void_warnings(before, voided), *unsound_warning(record)]
        result = _listed(record, target.name, notes) if run is None else _result_of(record, run)
        for note in result.warnings:
            warnings.warn(PtBridgeWarning(note), stacklevel=4)
        with recording(target, record if corrects else None, result, report):
            yield result


def _corrected(record: Record, voided: Sequence[str], closed: Sequence[str], reason: str) -> Record:
    run, known = record.runs + 1, sorted(record.known())
    for arm in (arm for arm in (*voided, *closed) if arm not in known):
        raise InputError(f"The history has no arm {arm!r}; it knows those of the data so far. {suggest(arm, known)}")
    for arm in voided:
        refuse(arm not in record.steps, f"{arm!r} has no look that stands, so there is nothing to void.")
        last = record.steps[arm][-1]
        what = "Its closure" if last.index is None else look_words(record.of(arm)[-1])
        again = " This withdraws the retest, and not the look." * (last.entry["action"] == RETEST)
        detail = f"{what}, of run {last.entry['run']}.{again}"
        record = record.adding(run, VOID, treatment=arm, detail=detail, reason=reason)
    for arm in closed:
        refuse(record.has_ended(arm), f"{arm!r} has already ended ({record.state(arm)}), so it cannot be closed.")
        looks = record.of(arm)
        detail = f"Ended after look {len(looks)}." if looks else "Ended before any look."
        record = record.adding(run, CLOSE, treatment=arm, detail=detail, reason=reason)
    return record


def _void_warnings(before: Record, voided: Sequence[str]) -> Iterator[str]:
    runs = {step.entry["run"] for arm in voided if (step := before.steps[arm][-1]).index is not None}
    if runs:
        yield _ALPHA_BACK
    if others := [arm for arm in before.arms() if arm not in voided and runs & {one["run"] for one in before.of(arm)}]:
        yield f"{quoted(others)} had a look in the same run, which stands. If the whole file was wrong, void that too."


def _listed(record: Record, name: str, notes: list[str]) -> History:
    arms = [
        (arm, len(record.of(arm)), record.state(arm) if arm in record.steps else "no look", record.has_ended(arm))
        for arm in dict.fromkeys([*record.steps, *(one["treatment"] for one in record.entries if "treatment" in one)])
        if arm in record.known()
    ]
    return History(
        name=name,
        results=entries_table(record),
        standing=pd.DataFrame(arms, columns=["treatment", "looks", "decision", "ended"]),
        looks=standing_looks(record),
        settings=record.plan,
        warnings=notes,
        provenance={"pt_bridge": __version__},
    )


def _result_of(record: Record, run: Any) -> Monitoring:
    number = check.whole(run, "run", 1, record.runs)
    if str(number) not in record.results:
        kept = f"The history has those of runs {listing(record.results, 50)}." if record.results else "It has none."
        raise InputError(f"Run {number} kept no result: it was a correction, or of an earlier release. {kept}")
    with_infinities(content := record.results[str(number)])
    result = rebuilt(Monitoring, content)
    shown = {(look["recorded"], look["z"]): look["treatment"] for look in content["looks"]}
    since = [shown[key] for look in record.voided() if (key := (look["recorded"], look["z"])) in shown]
    note = f"This is the result of run {number}. A look of {quoted(dict.fromkeys(since))} in it has since been voided."
    return replace(result, warnings=[spelled(note), *result.warnings]) if since else result
