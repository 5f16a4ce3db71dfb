"""Our side of a look's validation: `monitor` run on a copy of the history, and the data of the earlier looks."""

from __future__ import annotations

import os
import shutil
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd

from pt_bridge.analysis.plan import make_settings, settings_and_monitoring
from pt_bridge.analysis.run import keeping_fits, run_analysis
from pt_bridge.endpoints.declared import OPTIONS, option_values
from pt_bridge.endpoints.settings import Settings
from pt_bridge.errors import InputError, PtBridgeWarning
from pt_bridge.io.output import check_target
from pt_bridge.io.source import read_source
from pt_bridge.monitoring import run as monitoring
from pt_bridge.monitoring.history import history_text, read_history
from pt_bridge.monitoring.protocol import MAY_CHANGE, Protocol, protocol_of
from pt_bridge.monitoring.record import DATA, LOOK, RETEST, Record, Row
from pt_bridge.monitoring.rule import EARLIER, table_keys
from pt_bridge.monitoring.today import source_of
from pt_bridge.options import check
from pt_bridge.validation.our_side import same_options
from pt_bridge.validation.r.inputs import Case, is_path
from pt_bridge.validation.r.looks import Source, Watched

_OF_A_TEST = (
    "endpoint",
    "measure",
    "method",
    "alternative",
    "alpha",
    "margin",
    "null_value",
    "inference",
    "zero_cells",
)


def watched(
    data: Any, options: Mapping[str, Any], history: Any, folder: Path, earlier: Sequence[Any] = (), **asked: Any
) -> Watched:
    """`asked` has the other arguments of `monitor`, and `earlier` the files of earlier looks. `folder` is scratch."""
    plan, table = asked.get("plan"), asked.get("monitoring")
    protocol, path = protocol_of(options, plan, table), check_target(history, [data, plan])
    whole, copy = read_history(path), folder / path.name
    before, notes = _as_it_stood(whole, data, protocol), []
    if not whole.entries:
        notes.append(f"There is no {path.name}, so these were checked as first looks.")
    elif before is whole:
        shutil.copyfile(path, copy)
    else:
        copy.write_text(history_text(before), "utf-8")
        notes.append(f"These are the data of run {before.runs}, so {path.name} was checked as it stood after that run.")
    with keeping_fits() as kept:
        result = monitoring.monitor(data, history=copy, **asked, **options)
    for note in notes:
        result.warnings.append(note)
        warnings.warn(PtBridgeWarning(note), stacklevel=3)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", PtBridgeWarning)
        case, futility = _cases(data, options, plan, table, protocol, [one for _, one in kept])
        same = [arm for arm in result.stages["treatment"].unique() if arm not in result.new_looks]
        sources = _of_today(read_history(copy), same, case, futility)
        sources += _of_files(before, _by_checksum(earlier, whole), case, folder, {one.index for one in sources})
        sources += _of_cells(before, {one.index for one in sources})
    final = check.flag(asked.get("final", False), "final")
    return Watched(case, futility, sources, path, copy, before.runs + 1, table, final, result)


def _as_it_stood(record: Record, data: Any, protocol: Protocol) -> Record:
    """If `data` is the file of an earlier run whose looks stand, the record up to that run."""
    runs = {
        entry["run"]: (entry["data_sha256"], entry.get("as_of")) for entry in record.entries if entry["action"] == DATA
    }
    if len(runs) < 2 or not (is_path(data) and os.path.isfile(data)):
        return record
    today = read_source(data).sha256(), protocol.settings.as_of
    run = max((run for run in runs if runs[run] == today), default=0)
    if run == max(runs) or run not in {look["run"] for arm in record.arms() for look in record.of(arm)}:
        return record
    entries = [entry for entry in record.entries if entry["run"] <= run]
    return Record(entries, record.looks[: sum(entry["action"] in (LOOK, RETEST) for entry in entries)], record.results)


def _cases(
    data: Any, options: Mapping[str, Any], plan: Any, table: Any, protocol: Protocol, fits: Sequence[Any] = ()
) -> tuple[Case, Case | None]:
    """The main analysis, and that for futility, whose own options R gets as they were typed."""

    def case(typed: Mapping[str, Any], planned: Any, settings: Settings) -> Case:
        fitted = next((one for one in fits if same_options(one.settings, settings)), None)
        return Case(data, typed, planned, fitted or run_analysis(data, settings), every_method=False)

    main = case(options, plan, protocol.settings)
    if protocol.earlier is None:
        return main, None
    keys = table_keys(table or settings_and_monitoring({}, plan, **option_values(protocol.settings))[1])
    typed = {name: one for name, one in check.known_keys(keys[EARLIER], OPTIONS, EARLIER).items() if one}
    return main, case(_given(protocol.earlier) | typed, None, protocol.earlier)


def _given(settings: Settings) -> dict[str, Any]:
    options = option_values(settings).items()
    return {name: one for name, one in options if hasattr(one, "columns") or one != OPTIONS[name].default}


def _first_taken(record: Record) -> Iterator[tuple[str, Row]]:
    """Each look that stands, with its arm's present label. For a retest, it is the look that was tested again."""
    for arm, steps in record.steps.items():
        for step in steps:
            if step.entry["action"] == LOOK and step.index is not None:
                about = {"index": step.index, "run": step.entry["run"], "plan": step.plan}
                yield arm, record.looks[step.index] | about | {"tables": step.entry.get("tables")}


def _of_today(record: Record, same: Sequence[str], case: Case, futility: Case | None) -> list[Source]:
    """The arms whose last look is of today's data. Its other outcome is too, if the file is the same."""
    last, digest = dict(_first_taken(record)), source_of(case.fitted)["data_sha256"]
    as_of = {entry["run"]: entry.get("as_of") for entry in record.entries if entry["action"] == DATA}
    today = digest or None, case.fitted.result.settings.get("as_of")
    return [
        Source(look["index"], arm, case, futility if _data_of(look, as_of) == today else None, "today's data")
        for arm, look in last.items()
        if arm in same and look["plan"] == record.plan
    ]


def _data_of(look: Row, as_of: Mapping[int, Any]) -> tuple[str, Any]:
    return look["data_sha256"], as_of[look["run"]]


def _by_checksum(earlier: Sequence[Any], record: Record) -> dict[str, Any]:
    files = {source.sha256(): source.path for source in map(read_source, earlier)}
    for digest in set(files) - {entry.get("data_sha256") for entry in record.entries}:
        raise InputError(
            f"No look in the history is of {files[digest].name}: none has its SHA-256. Give the very file of an "
            "earlier look, or leave it out of --earlier."
        )
    return files


def _of_files(record: Record, files: dict[str, Any], today: Case, folder: Path, done: set[int]) -> list[Source]:
    """A file is known by its SHA-256. Today's may be that of earlier looks too, as of other days."""
    files = {source_of(today.fitted)["data_sha256"] or "none": today.data} | files
    cases: dict[int, tuple[Case, Case | None]] = {}
    sources = []
    for _, look in _first_taken(record):
        if look["index"] not in done and (file := files.get(look["data_sha256"])) is not None:
            if look["run"] not in cases:
                cases[look["run"]] = _run_again(record, look, file, today.fitted.settings, folder)
            sources.append(Source(look["index"], look["treatment"], *cases[look["run"]], f"its file, {look['data']}"))
    return sources


def _run_again(record: Record, look: Row, file: Any, today: Settings, folder: Path) -> tuple[Case, Case | None]:
    """Under that run's own plan. An earlier release kept no options that may change, so they are today's."""
    try:
        if result := record.results.get(str(look["run"])):
            (plan := folder / f"plan of run {look['run']}.toml").write_text(result["plan"], "utf-8")
            return _cases(file, {}, plan, None, protocol_of({}, plan, None))
        options = {name: one for name, one in _given(today).items() if name in MAY_CHANGE and name != "as_of"}
        options |= {name: one for name, one in look["plan"].items() if name in OPTIONS}
        options["treatment"] = [one["treatment"] for _, one in _first_taken(record) if one["run"] == look["run"]]
        return Case(file, options, None, run_analysis(file, make_settings(options)), every_method=False), None
    except InputError as error:
        raise InputError(f"The look of {look['data']} cannot be analysed again. {error}") from None


def _of_cells(record: Record, done: set[int]) -> list[Source]:
    """Where a look's estimate follows from its cells' sizes with their means and SDs, or with their events."""
    sources = []
    for _, look in _first_taken(record):
        if look["index"] not in done and (cells := _cells(record, look)) is not None:
            options = {name: one for name, one in look["plan"].items() if name in _OF_A_TEST} | {"control": "C"}
            options |= {"events": "events", "sparse": "keep"} if "events" in cells else {}
            with suppress(InputError):
                case = Case(cells, options, None, run_analysis(cells, make_settings(options, None, True)), False)
                sources.append(Source(look["index"], "T", case, None, "the cells' figures that the history holds"))
    return sources


def _cells(record: Record, look: Row) -> pd.DataFrame | None:
    plan, stages = look["plan"], record.results.get(str(look["run"]), {}).get("stages", ())
    units = [row for row in stages if row["treatment"] == look["treatment"]]
    if look["tables"]:
        units = pd.DataFrame(look["tables"]).to_dict("records")
    elif (
        {"covariate", "factor", "visit", "time"} & set(plan)
        or plan.get("endpoint") not in (None, "binary")
        or (plan.get("endpoint") == "binary" and "strata" in plan)
    ):
        return None
    names = ("n", "events") if plan.get("endpoint") == "binary" else ("n", "mean", "sd")
    rows = [
        {"stage": number, "arm": label} | {name: unit[f"{name}_{arm}"] for name in names}
        for number, unit in enumerate(units, 1)
        for label, arm in (("C", "control"), ("T", "treatment"))
    ]
    return pd.DataFrame(rows) if rows else None
