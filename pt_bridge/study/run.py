"""`study`."""

from __future__ import annotations

import warnings
from typing import Any

import pandas as pd

from pt_bridge._version import __version__
from pt_bridge.analysis.result import Analysis
from pt_bridge.analysis.run import analyze, failure_message
from pt_bridge.errors import IncompleteAnalysisError, InputError, PtBridgeWarning
from pt_bridge.io.source import FilePath
from pt_bridge.results.base import Reports, check_report, write_report
from pt_bridge.study import conclusions
from pt_bridge.study.plan import PlannedAnalysis, StudyPlan, read_plan
from pt_bridge.study.result import Study
from pt_bridge.study.tables import NOMINAL, about, failure_lines


def study(plan: FilePath, *, report: Reports = None) -> Study:
    """Run each [[analysis]] of the TOML file `plan`, and apply its order of testing within and across the arms.

    `report` names an HTML page, .rtf tables, or both, to write. A mistake in the plan raises `InputError` before any
    data are read. If only some analyses or arms fail, its subclass `IncompleteAnalysisError` carries the others as
    `result`.
    """
    planned = read_plan(plan)
    check_report(report, planned.files())
    analyses: dict[str, Analysis] = {}
    failed: list[tuple[str, str, str]] = []
    notes: list[Warning] = []
    for one in planned.analyses:
        try:
            analyses[one.name] = found = _analysed(one, notes)
        except InputError as error:
            failed.append((one.name, "", str(error)))
        else:
            by_arm = found.failures.groupby("treatment", sort=False)
            failed += [(one.name, arm, failure_message(own)) for arm, own in by_arm]
    for one, arm, reason in conclusions.absent_arms(planned, analyses):
        if one.tested:
            failed.append((one.name, arm, reason))
        else:
            notes.append(PtBridgeWarning(f"{one.name!r} may be incomplete. {reason}"))
    failures = pd.DataFrame(failed, columns=["analysis", "treatment", "reason"])
    if not analyses:
        raise InputError("\n".join(failure_lines(failures)))

    results = conclusions.results_table(planned, analyses)
    notes += conclusions.direction_warnings(planned, results)
    for note in notes:
        warnings.warn(note, stacklevel=2)
    result = Study(
        settings=_settings(planned),
        results=results,
        failures=failures,
        analyses=analyses,
        warnings=[str(note) for note in notes if isinstance(note, PtBridgeWarning)],
        plan=planned.text,
        provenance={"pt_bridge": __version__, "inputs": _inputs(planned, analyses)},
    )
    write_report(result, report, planned.files())
    if failed:
        raise IncompleteAnalysisError("\n".join(failure_lines(failures)), result)
    return result


def _analysed(planned: PlannedAnalysis, notes: list[Warning]) -> Analysis:
    """Its warnings go to `notes`, with its name. Arms that could not be analysed are in the result's `failures`."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", PtBridgeWarning)
        try:
            result = analyze(planned.data, **planned.options)
        except IncompleteAnalysisError as error:
            result = error.result
    for note in (one.message for one in caught if isinstance(one.message, Warning)):
        ours = isinstance(note, PtBridgeWarning)
        notes.append(type(note)(about(planned.name) + str(note), getattr(note, "details", ())) if ours else note)
    result.remarks.append(NOMINAL)
    return result


def _settings(plan: StudyPlan) -> dict[str, Any]:
    return {
        "names": [one.name for one in plan.analyses],
        "order": [one.name for one in plan.tested],
        "across_arms": plan.across_arms,
        "alpha": plan.tested[0].settings.alpha if plan.tested else None,
        "benefit": {one.name: one.benefit for one in plan.analyses},
    }


def _inputs(plan: StudyPlan, analyses: dict[str, Analysis]) -> list[dict[str, Any]]:
    files = {(file["name"], file["sha256"]): file for one in analyses.values() for file in one.provenance["inputs"]}
    return [{"name": plan.source.name, "sha256": plan.source.sha256()}, *files.values()]
