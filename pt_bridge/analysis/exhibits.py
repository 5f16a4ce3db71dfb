"""An analysis as the tables of a study report."""

from __future__ import annotations

from collections.abc import Iterator

from pt_bridge.analysis import grids, sentences
from pt_bridge.analysis.findings import Findings
from pt_bridge.report.blocks import Exhibit

PAIRS = "T/C: treated/concurrent controls. SE: standard error."


def analysis_exhibits(result: Findings) -> Iterator[Exhibit]:
    settings, results = result._settings, result._results
    grid = grids.results_grid(results, settings)
    notes = [PAIRS, " ".join(sentences.statement(result, formal=True)), *sentences.result_notes(result)]
    notes += [*sentences.failure_notes(result, False), *(f"Warning: {text}" for text in result.warnings)]
    titles = _titles(result, "Each arm against its concurrent controls")
    yield Exhibit(titles, grid, notes)
    for arm in results["treatment"].unique() if settings.visit_column() else ():
        visits = grids.visits_grid(result.visits[result.visits["treatment"] == arm])
        yield Exhibit(_titles(result, f"Visits of {arm}"), visits, [PAIRS, "No p-value is adjusted."])
    yield from supporting_exhibits(result)


def _titles(result: Findings, first: str) -> list[str]:
    where = result._settings.where
    return [first, sentences.title(result), *[f"Rows with {', '.join(where)}"] * bool(where)]


def supporting_exhibits(result: Findings) -> Iterator[Exhibit]:
    """Those that hold whether or not there were interim looks."""
    for arm in result.stages["treatment"].unique():
        notes = [PAIRS + " Effects are ratios, and the SE is that of the log." * result._settings.ratio]
        notes += [*sentences.stage_tests(result, arm), *sentences.warning_details(result, arm)]
        for methods, grid in grids.stage_grids(result, arm):
            yield Exhibit([*_titles(result, f"Stages of {arm}"), *filter(None, [methods])], grid, notes)
    for arm in result.subgroups["treatment"].unique():
        notes = [PAIRS, *sentences.subgroup_notes(result, arm)]
        yield Exhibit(_titles(result, f"Subgroups of {arm}"), grids.subgroups_grid(result, arm), notes)
    if len(result.flow):
        yield Exhibit(_titles(result, "Flow of patients"), grids.flow_grid(result.flow), ["Arms share their controls."])
    if len(result.characteristics):
        yield Exhibit(
            _titles(result, "Baseline characteristics"), grids.characteristics_grid(result), [sentences.BASELINE]
        )
