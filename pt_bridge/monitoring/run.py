"""`monitor`."""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal, Unpack, overload

from pt_bridge.analysis.run import FittedTrial, run_analysis
from pt_bridge.endpoints.declared import option_fields
from pt_bridge.endpoints.keywords import AnalysisOptions, MonitoringTable, Pairs
from pt_bridge.errors import InputError, PtBridgeWarning
from pt_bridge.io.read import Data
from pt_bridge.io.source import FilePath
from pt_bridge.monitoring import tabulate
from pt_bridge.monitoring.amendment import amended, lost_arms, new_labels, reason_text, renamed
from pt_bridge.monitoring.family import check_size, decide
from pt_bridge.monitoring.history import history_path, locked, read_history, recording
from pt_bridge.monitoring.look import earlier_outcome, updated
from pt_bridge.monitoring.notes import look_warnings, posterior_doubts, update_words
from pt_bridge.monitoring.protocol import Protocol, protocol_of
from pt_bridge.monitoring.record import DATA, LOOK, PASS_OVER, RETEST, UPDATE, Record, Row
from pt_bridge.monitoring.result import DryRun, Monitoring
from pt_bridge.monitoring.rule import EARLIER
from pt_bridge.monitoring.today import Today, sort_arms, source_of
from pt_bridge.options import check
from pt_bridge.options.fields import shows_options
from pt_bridge.results.base import Reports
from pt_bridge.trial.options import NOT_A_DATA_CUT

_TELLING = re.compile(r"(The model cannot be fitted|A count of zero).*")


@dataclass(frozen=True)
class Request:
    """What the user asks of this run, beside the plan."""

    final: bool = False
    amend: str | None = None
    rename: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def of(cls, final: Any, amend: Any, rename: Any) -> Request:
        reason = None if amend is None else reason_text(amend, "--amend")
        return cls(check.flag(final, "final"), reason, new_labels(rename))


@dataclass(frozen=True)
class Analyses:
    """Today's, and that of the outcome on which futility is judged, if that is another."""

    main: FittedTrial
    earlier: FittedTrial | None = None


@overload
def monitor(
    data: Data,
    *,
    history: FilePath,
    plan: FilePath | None = None,
    final: bool = False,
    dry_run: Literal[False] = False,
    amend: str | None = None,
    rename: Pairs = None,
    monitoring: MonitoringTable | None = None,
    report: Reports = None,
    **options: Unpack[AnalysisOptions],
) -> Monitoring: ...
@overload
def monitor(
    data: Data,
    *,
    history: FilePath,
    plan: FilePath | None = None,
    final: bool = False,
    dry_run: bool,
    amend: str | None = None,
    rename: Pairs = None,
    monitoring: MonitoringTable | None = None,
    report: Reports = None,
    **options: Unpack[AnalysisOptions],
) -> Monitoring | DryRun: ...
@shows_options(option_fields(summaries=False))
def monitor(
    data: Data,
    *,
    history: FilePath,
    plan: FilePath | None = None,
    final: bool = False,
    dry_run: bool = False,
    amend: str | None = None,
    rename: Pairs = None,
    monitoring: MonitoringTable | None = None,
    report: Reports = None,
    **options: Unpack[AnalysisOptions],
) -> Monitoring | DryRun:
    """Analyse today's data as the next look of each arm, and add the looks to the JSON file `history`.

    The TOML file `plan` holds the options of `analyze` and the table [monitoring]; `monitoring` may give that table
    instead. `final` makes this the last look, and `treatment` names the arms that have one today. `amend` is the
    reason for a changed plan, and `rename` maps arms' old labels to their new ones. `dry_run` records nothing, and
    shows only the counts. After an error, the history is as it was.
    """
    with monitoring_run(data, history, plan, final, dry_run, amend, rename, monitoring, report, **options) as result:
        return result


@contextmanager
def monitoring_run(
    data: Any,
    history: Any,
    plan: Any = None,
    final: Any = False,
    dry_run: Any = False,
    amend: Any = None,
    rename: Any = None,
    monitoring: Any = None,
    report: Any = None,
    **options: Any,
) -> Iterator[Monitoring | DryRun]:
    """The result of `monitor`, with its warnings issued. It is recorded only if the block succeeds."""
    protocol, request = protocol_of(options, plan, monitoring), Request.of(final, amend, rename)
    dry_run = check.flag(dry_run, "dry_run")
    path = history_path(history, report, [data, plan, protocol.settings.windows, protocol.settings.adsl])
    if check.many(options.get("cut")) and plan is not None:  # the plan would have a stage's date
        warnings.warn(PtBridgeWarning(NOT_A_DATA_CUT), stacklevel=4)
    analyses = None if dry_run else analyse_today(data, protocol)
    with locked(path) if analyses else nullcontext():
        result: Monitoring | DryRun
        if analyses:
            result, after = take_looks(analyses, protocol, path, request)
        else:
            result, after = _dry_run(data, protocol, path, request), None
        for note in result.warnings[len(analyses.main.result.warnings) if analyses else 0 :]:
            warnings.warn(PtBridgeWarning(note), stacklevel=4)
        with recording(path, after, result, report):
            yield result


def analyse_today(data: Any, protocol: Protocol) -> Analyses:
    """The main analysis issues its warnings."""
    main = run_analysis(data, protocol.settings, stacklevel=6)
    try:
        with _no_warnings():
            return Analyses(main, run_analysis(data, protocol.earlier) if protocol.earlier else None)
    except InputError as error:
        raise InputError(f"For [monitoring.{EARLIER}]: {error}") from None


@contextmanager
def _no_warnings() -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", PtBridgeWarning)
        yield


def _prepared(
    fitted: FittedTrial, protocol: Protocol, before: Record, path: Path, request: Request
) -> tuple[Record, Today]:
    """The record with any renaming and amendment, and what today's data are to each arm."""
    run, present = before.runs + 1, _arms(fitted)
    check.refuse(bool(request.rename) and not before.entries, f"There is no {path.name}. Check --history.")
    record, notes = amended(renamed(before, run, request.rename, present), run, protocol, request.amend, path.name)
    today = sort_arms(fitted, protocol, record, request.final)
    first = [arm for arm in today.new if not record.of(arm)]
    today.notes[:0] = [*notes, *lost_arms(record, present, first, protocol)]
    check_size(record, today, protocol)
    return record, today


def _arms(fitted: FittedTrial) -> list[str]:
    return [name for code, name in enumerate(fitted.trial.arm.names) if code != fitted.trial.control]


def _dry_run(data: Any, protocol: Protocol, path: Path, request: Request) -> DryRun:
    """An analysis's warnings may tell the effect, and so may the reason why a model cannot be fitted."""
    before = read_history(path)
    try:
        with _no_warnings():
            fitted = analyse_today(data, protocol).main
        record, today = _prepared(fitted, protocol, before, path, request)
    except InputError as error:
        raise InputError(_TELLING.sub("A dry run withholds why, since that may tell the effect.", str(error))) from None
    return tabulate.dry_run(fitted, protocol, record, today, path.name, not before.entries)


def take_looks(
    analyses: Analyses, protocol: Protocol, path: Path, request: Request
) -> tuple[Monitoring, Record | None]:
    """The result, and the record as it would then be if it has anything new. Nothing is written."""
    fitted, before = analyses.main, read_history(path)
    record, today = _prepared(fitted, protocol, before, path, request)
    for row in () if analyses.earlier is None else analyses.earlier.result.to_frame().to_dict("records"):
        today.new.get(row["treatment"], {}).update(earlier_outcome(row, protocol))
    looks, retests = decide(record, today, protocol)
    run, about = before.runs + 1, {"as_of": fitted.result.settings["as_of"], "arms": _arms(fitted)}
    entries: list[tuple[str, Row]] = [
        *((LOOK, {"look": one}) for one in looks),
        *((RETEST, {"look": one}) for one in retests),
    ]
    latest = {look["treatment"]: [look] for look in retests}
    stood = {arm: record.of(arm)[:-1] + latest.get(arm, record.of(arm)[-1:]) for arm in today.later}
    updates = {arm: updated(stood[arm], row, protocol) for arm, row in today.later.items()}
    entries += _other_entries(record, updates, today)
    for action, own in [(DATA, source_of(fitted) | about), *entries] if entries or record.runs == run else ():
        record = record.adding(run, action, **own)
    notes = list(look_warnings(record, today, updates, protocol, analyses.earlier, path.name))
    notes += posterior_doubts(fitted, today, protocol)
    is_new = record.runs > before.runs
    result = tabulate.monitoring(fitted, protocol, record, today, updates, notes, path.name, before)
    return result, replace(record, results=record.results | {str(record.runs): result.to_dict()}) if is_new else None


def _other_entries(record: Record, updates: dict[str, Row], today: Today) -> Iterator[tuple[str, Row]]:
    """An update, or an arm that is passed over, is not recorded again while it stays the same."""
    words = [(UPDATE, arm, update_words(update)) for arm, update in updates.items()]
    for action, arm, detail in [*words, *((PASS_OVER, arm, why) for arm, why in today.passed.items())]:
        last = next((one for one in reversed(record.entries) if one.get("treatment") == arm), {})
        if last.get("detail") != detail:
            yield action, {"treatment": arm, "detail": detail}
