"""An analysis as the tables and figures of a study report."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from pt_bridge.analysis.tables import AnalysisTables
from pt_bridge.analysis.view import arm_tables, concurrent, posterior, sentences, text_tables, tipping
from pt_bridge.report.blocks import Picture, ReportTable

PAIRS = "T/C: treated/concurrent controls. SE: standard error."
_FIGURES = {
    "outcome": "Outcomes of {}",
    "visits": "Visits of {}",
    "stages": "Stages of {}",
    "subgroups": "Subgroups of {}",
    "tipping": "Tipping point of {}",
    "timeline": "Timeline",
    "flow": "Flow of patients",
    "drift": "Control drift",
}


def analysis_tables(result: AnalysisTables) -> Iterator[ReportTable]:
    settings, results = result.options, result.results
    grid = text_tables.results_table(results, settings)
    notes = [" ".join(sentences.statement(result, formal=True)), *sentences.result_notes(result)]
    notes += [*sentences.failure_notes(result, False), *(f"Warning: {text}" for text in result.warnings)]
    yield from study_report_tables(result, notes)
    yield ReportTable(_titles(result, sentences.comparisons(result)), grid, [_pairs(result), *notes])
    if len(result.concurrent):
        yield ReportTable(
            _titles(result, concurrent.HEADING), concurrent.concurrent_table(result), [PAIRS, concurrent.NOTE]
        )
    yield from figures(result, "arms")
    if settings.posterior:
        about = [*posterior.posterior_notes(result), *notes]
        yield ReportTable(_titles(result, posterior.TITLE), posterior.posterior_table(result), about)
    for arm in results["treatment"].unique() if settings.visit_column() and len(result.visits) else ():
        visits = text_tables.visits_table(result, arm)
        yield ReportTable(_titles(result, f"Visits of {arm}"), visits, [PAIRS, "No p-value is adjusted."])
    yield from figures(result, "visits")
    for _, heading, grid in tipping.tipping_tables(result):
        yield ReportTable(_titles(result, heading), grid, [tipping.NOTE])
    yield from figures(result, "tipping")
    yield from supporting_tables(result)
    yield from figures(result, "stages")


def study_report_tables(result: AnalysisTables, notes: Sequence[str], effects: bool = True) -> Iterator[ReportTable]:
    titles = _titles(result, sentences.BY_ARM if effects else sentences.FIGURES)
    for grid in arm_tables.study_tables(result, effects):
        yield ReportTable(titles, grid, [" ".join(arm_tables.arm_notes(result, effects=effects)), *notes])


def figures(result: AnalysisTables, *names: str) -> Iterator[ReportTable]:
    from pt_bridge.analysis.view.plots import informative

    for name in names:
        for panel in informative(result, [name]):
            title = sentences.comparisons(result) if name == "arms" else _FIGURES[name].format(panel.treatment)
            yield ReportTable(_titles(result, title), Picture(panel.figure, panel.caption))


def _pairs(result: AnalysisTables) -> str:
    return PAIRS.replace("concurrent controls", sentences.controls(result))


def _titles(result: AnalysisTables, first: str) -> list[str]:
    return [first, sentences.title(result), *sentences.selection(result)]


def supporting_tables(result: AnalysisTables) -> Iterator[ReportTable]:
    """Those that hold whether or not there were interim looks."""
    for arm in result.stages["treatment"].unique():
        notes = [PAIRS + " Effects are ratios, and the SE is that of the log." * result.options.ratio]
        notes += [*sentences.stage_tests(result, arm), *sentences.warning_details(result, arm)]
        for methods, grid in text_tables.stage_tables(result, arm):
            yield ReportTable([*_titles(result, f"Stages of {arm}"), *filter(None, [methods])], grid, notes)
    for arm in result.subgroups["treatment"].unique():
        notes = [_pairs(result), *sentences.subgroup_notes(result, arm)]
        yield ReportTable(_titles(result, f"Subgroups of {arm}"), text_tables.subgroups_table(result, arm), notes)
    if len(result.flow):
        yield ReportTable(
            _titles(result, "Flow of patients"), text_tables.flow_table(result.flow), ["Arms share their controls."]
        )
    if len(result.characteristics):
        yield ReportTable(
            _titles(result, "Baseline characteristics"), text_tables.characteristics_table(result), [sentences.BASELINE]
        )
    yield from figures(result, "outcome", "subgroups", "timeline", "flow", "drift") if len(result.stages) else ()
