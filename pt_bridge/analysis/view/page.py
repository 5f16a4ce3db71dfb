"""An analysis as a report: in the terminal, or with `page` in full."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

from pt_bridge.analysis.tables import AnalysisTables
from pt_bridge.analysis.view import arm_tables, concurrent, posterior, sentences, text_tables, tipping
from pt_bridge.report import blocks as b
from pt_bridge.report.blocks import Block, Picture, Text, TextTable
from pt_bridge.spelling import spelled

if TYPE_CHECKING:
    from pt_bridge.analysis.view.plots.panel import Panel


def opening(result: AnalysisTables) -> Iterator[Block]:
    yield Text(sentences.title(result), "title")
    yield Text("\n".join(sentences.statement(result)))


def analysis_blocks(result: AnalysisTables, page: bool) -> Iterator[Block]:
    yield from opening(result)
    if page:
        yield from map(Text, sentences.selection(result))
        yield from study_table_blocks(result)
        yield Text(sentences.comparisons(result), "heading")
        yield from _pictures(_panels(result, "arms"))
    yield text_tables.results_table(result.results, result.options)
    yield from _note(sentences.result_notes(result))
    yield from (Text(text, "failed") for text in sentences.failure_notes(result, page))
    yield from concurrent.concurrent_blocks(result)
    if result.options.posterior:
        yield from (Text(posterior.TITLE, "heading"), posterior.posterior_table(result))
        yield from _note(posterior.posterior_notes(result))
    if page:
        yield from warning_blocks(result)
        yield from patient_blocks(result)
    elif len(result.arms):
        yield Text(sentences.FIGURES, "heading")
        yield arm_tables.brief_table(result)
        yield from _note(arm_tables.arm_notes(result, in_columns=False))
    if page or result.options.describe:
        yield from baseline_blocks(result)
    for arm, heading, grid in tipping.tipping_tables(result, brief=not page):
        pictures = _pictures(_panels(result, "tipping"), arm) if page else []
        yield from [Text(heading, "heading"), *pictures, grid, Text(tipping.NOTE, "note")]
    yield from subgroup_blocks(result, page)
    yield from arm_blocks(result, page)
    if page:
        yield from appendix(result)


def study_table_blocks(result: AnalysisTables, effects: bool = True) -> Iterator[Block]:
    """The table of a study report, with its heading and notes. Nothing, if the result has no figures of its arms."""
    if tables := arm_tables.study_tables(result, effects):
        yield Text(sentences.BY_ARM if effects else sentences.FIGURES, "heading")
        yield from tables
        yield from _note([*arm_tables.arm_notes(result, effects=effects), *sentences.adjustment(result)])


def _note(lines: Iterable[str]) -> list[Block]:
    return [Text(text, "note")] if (text := "\n".join(lines)) else []


def _panels(result: AnalysisTables, *names: str) -> list[Panel]:
    from pt_bridge.analysis.view.plots import informative

    return informative(result, names)


def _pictures(panels: Iterable[Panel], treatment: str = "") -> list[Block]:
    return [Picture(panel.figure, panel.caption) for panel in panels if panel.treatment == treatment]


def warning_blocks(result: AnalysisTables) -> Iterator[Block]:
    yield from (Text(warning, "warning") for warning in result.warnings)
    yield from _note(["What the warnings found in each arm is beneath its stages."] * bool(len(result.warning_details)))


def patient_blocks(result: AnalysisTables) -> Iterator[Block]:
    yield Text("Who was compared", "heading")
    yield from _pictures(_panels(result, "timeline", "flow", "drift"))
    if not len(result.pictures):
        yield Text("The release that made this result stored no figures for the timeline, drift or outcomes.", "note")
    if not (len(result.characteristics) or result.options.summaries):
        yield Text(spelled("For a table of baseline characteristics, name their columns with --describe."), "note")


def baseline_blocks(result: AnalysisTables) -> Iterator[Block]:
    if len(result.characteristics):
        yield Text("Baseline characteristics", "heading")
        yield text_tables.characteristics_table(result)
        yield Text(sentences.BASELINE, "note")


def subgroup_blocks(result: AnalysisTables, page: bool) -> Iterator[Block]:
    panels = _panels(result, "subgroups") if page else []
    for arm in result.subgroups["treatment"].unique():
        yield Text(f"Subgroups of {arm}", "heading")
        yield from _pictures(panels, arm)
        yield text_tables.subgroups_table(result, arm)
        yield from _note(sentences.subgroup_notes(result, arm))


def arm_blocks(result: AnalysisTables, page: bool, effects: bool = True) -> Iterator[Block]:
    """Without `effects`, what shows the analysis's own tests is left out, since they ignore any interim looks."""
    arms = result.stages["treatment"].unique()
    outcomes = _panels(result, "outcome") if page else []
    visits, stages = (_panels(result, name) if page and effects else [] for name in ("visits", "stages"))
    for arm in arms if result.options.visit_column() and len(result.visits) and effects else ():
        yield Text(f"Visits of {arm}", "heading")
        yield text_tables.visits_table(result, arm)
        yield from _pictures(visits, arm)
    for arm in arms:
        if pictures := _pictures(outcomes, arm):
            yield from [Text(f"Outcomes of {arm}", "heading"), *pictures]
        yield Text(f"Stages of {arm}", "heading")
        for methods, grid in text_tables.stage_tables(result, arm):
            yield from _note([f"{methods}:"] * bool(methods))
            yield grid
        yield from _note([*sentences.stage_tests(result, arm), *sentences.warning_details(result, arm)])
        yield from _pictures(stages, arm)
        yield from text_tables.exclusion_tables(result, arm)


def appendix(result: AnalysisTables) -> Iterator[Block]:
    if len(result.columns):
        yield Text("How the columns were read", "heading")
        read = {name: b.words(one) for name, one in result.columns.items() if name != "label" or any(one)}
        columns = {name.replace("_", " ").capitalize(): cells for name, cells in read.items()}
        yield TextTable(columns, tuple(columns))
    yield Text("Settings, as a plan that repeats this analysis", "heading")
    yield Text(result.plan, "code")
    yield Text("Provenance", "heading")
    inputs = {
        f"{one['name']} ({one['rows']:,} rows)": f"SHA-256 {one['sha256']}" if one["sha256"] else "no checksum taken"
        for one in result.provenance["inputs"]
    }
    yield b.facts(inputs | {"pt_bridge": result.provenance["pt_bridge"]}, ("Item", "Identity"))
