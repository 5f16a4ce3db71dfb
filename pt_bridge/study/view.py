"""A study as a report: its conclusions, and then each analysis without a decision of its own."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, TypeVar

import pandas as pd

from pt_bridge.analysis.result import Analysis
from pt_bridge.analysis.view.text_tables import estimates_and_intervals
from pt_bridge.report import blocks as b
from pt_bridge.report.blocks import Block, ReportTable, Text, TextTable
from pt_bridge.study.tables import FAILED, HOLM, NOMINAL, NOT_TESTED, StudyTables, about, failure_lines

TITLE, HYPOTHESES = "Conclusions of the study", "What each analysis compares"
_WITHIN = {"greater": "<=", "less": ">=", "two-sided": "="}
_Shown = TypeVar("_Shown")


def study_blocks(study: StudyTables, page: bool) -> Iterator[Block]:
    yield Text(TITLE, "title")
    yield Text("\n".join(_procedure(study)))
    yield _conclusions_table(study)
    yield Text("\n".join(_notes(study)), "note")
    yield from (Text(text, "failed") for text in _failure_notes(study))
    yield from (Text(text, "warning") for text in (_own_warnings(study) if page else ()))
    yield from (Text(HYPOTHESES, "heading"), _hypotheses_table(study))
    for name, analysis in study.analyses.items():
        yield from (Text(_part_title(study, name), "part"), Text(_conclusion(study, name)))
        for block in analysis._blocks(page):
            yield replace(block, role="text") if isinstance(block, Text) and block.role == "title" else _nominal(block)
    if page:
        yield from (Text("The study's plan", "part"), Text(study.plan, "code"))
        inputs = (f"{one['name']} (SHA-256 {one['sha256']})" for one in study.provenance["inputs"])
        yield Text(f"Source: {'; '.join(inputs)}; pt_bridge {study.provenance['pt_bridge']}.", "note")


def study_tables(study: StudyTables) -> Iterator[ReportTable]:
    notes = [*_procedure(study), " ".join(_notes(study)), *_failure_notes(study)]
    notes += [f"Warning: {text}" for text in _own_warnings(study)]
    yield ReportTable([TITLE], _conclusions_table(study), notes)
    yield ReportTable([HYPOTHESES], _hypotheses_table(study))
    for name, analysis in study.analyses.items():
        for table in analysis._report_tables():  # each stands alone on its page
            notes = [_conclusion(study, name), *(text for text in table.footnotes if text != NOMINAL)]
            yield ReportTable([_part_title(study, name), *table.titles], _nominal(table.grid), notes)


def _nominal(block: _Shown) -> _Shown | TextTable:
    """With its p called nominal, and without the analysis's own decision, which could be taken for the study's."""
    if not isinstance(block, TextTable):
        return block
    columns = dict(block.columns)
    if "" in columns:  # the labels of the lines, where each arm has a column
        columns[""] = [re.sub(r"^( +)p\b", r"\1Nominal p", label) for label in columns[""]]
    elif "Reject" in columns:
        columns = {"Nominal p" if name == "p" else name: cells for name, cells in columns.items() if name != "Reject"}
    return replace(block, columns=columns)


def _part_title(study: StudyTables, name: str) -> str:
    return f"Analysis {study.settings['names'].index(name) + 1}: {name}"


def _rows(study: StudyTables, name: str) -> pd.DataFrame:
    return study.results[study.results["analysis"] == name]


def _conclusion(study: StudyTables, name: str) -> str:
    rows = _rows(study, name)
    arms = (f"{' '.join(row.treatment.split())}, {row.status}" for row in rows.itertuples())
    conclusion = "; ".join(arms) if name in study.settings["order"] else "none, since it is descriptive"
    return f"This analysis's tests and intervals are nominal. The study's conclusion on H0: {conclusion}."


def _procedure(study: StudyTables) -> Iterator[str]:
    settings = study.settings
    if not settings["order"]:
        yield "The plan has no order of testing, so every analysis is descriptive."
        return
    yield f"Order of testing within each arm: {', then '.join(settings['order'])}."
    if settings["across_arms"] == HOLM:
        yield (
            f"Alpha {settings['alpha']:g} is shared by the arms, by Holm's procedure: one that passes its whole "
            "sequence passes its share on."
        )
    else:
        yield f"Alpha {settings['alpha']:g} is given to each arm: the error over the arms is not controlled."


def _notes(study: StudyTables) -> Iterator[str]:
    if study.settings["order"]:
        yield "A null hypothesis (H0) is rejected where the adjusted p is at most alpha."
    yield "Nominal: without regard to the order of testing. A nominal p or interval is no conclusion."
    if (study.results["status"] == NOT_TESTED).any():
        yield "Not tested: the arm's sequence stopped at an earlier analysis."
    order, benefit = study.settings["order"], study.settings["benefit"]
    two_sided = [
        name for name in order if name in study.analyses and study.analyses[name].options.alternative == "two-sided"
    ]
    if any(benefit[name] for name in two_sided):
        yield "Where a two-sided test has a direction of benefit, an effect the other way is never rejected."
    if not all(benefit[name] for name in two_sided):
        yield "Where a two-sided test has no direction of benefit, a rejection may mean harm."
    if any(one.warnings for one in study.analyses.values()):
        yield "Some analyses have warnings of their own."


def _failure_notes(study: StudyTables) -> list[str]:
    return [f"Not analysed: {' '.join(text.splitlines())}" for text in failure_lines(study.failures)]


def _own_warnings(study: StudyTables) -> list[str]:
    """Those of an analysis are in its own part."""
    of_analyses = tuple(map(about, study.settings["names"]))
    return [text for text in study.warnings if not text.startswith(of_analyses)]


def _conclusions_table(study: StudyTables) -> TextTable:
    results, alpha = study.results, study.settings["alpha"]
    estimates, intervals = (pd.Series("", results.index, dtype=object) for _ in range(2))
    for name, analysis in study.analyses.items():
        rows = results[(results["analysis"] == name) & (results["status"] != FAILED)]
        estimates[rows.index], intervals[rows.index] = estimates_and_intervals(rows, analysis.options.ratio)
    adjusted = results["p_adjusted"].where(results["status"] != NOT_TESTED)
    places = b.p_places(adjusted, alpha or 0.0)
    several = results.duplicated(["analysis", "treatment"]).any()
    columns = {
        "Analysis": b.once(results["analysis"]),
        "Treatment": b.words(results["treatment"]),
        **({"Method": b.words(results["method"])} if several else {}),
        "Estimate": estimates.tolist(),
        "Nominal\ninterval": intervals.tolist(),
        "Nominal\np": b.p_values(results["p_value"], places),
        **({"Adjusted\np": b.p_values(adjusted, places)} if study.settings["order"] else {}),
        "Estimate\nis": b.words(results["direction"]),
        **({"Estimate\nfavours": b.words(results["favours"])} if any(study.settings["benefit"].values()) else {}),
        "Conclusion": b.words(results["status"]),
    }
    left = ("Analysis", "Treatment", "Method", "Estimate\nis", "Estimate\nfavours", "Conclusion")
    return TextTable(columns, left, (results["status"] == FAILED).tolist())


def _hypotheses_table(study: StudyTables) -> TextTable:
    def described(name: str, analysis: Analysis) -> dict[str, Any]:
        settings = analysis.options
        sides = "two" if settings.alternative == "two-sided" else "one"
        return {
            "Analysis": name,
            "Null hypothesis": f"{settings.effect_name} {_WITHIN[settings.alternative]} {settings.null:g}",
            "Control": analysis.results["control"].iloc[0],
            "A higher effect means": settings.directions()[0],
            "Benefit": study.settings["benefit"][name] or "",
            "Nominal interval": f"{100 * (1 - settings.alpha):.10g}%, {sides}-sided",
        }

    rows = [described(name, analysis) for name, analysis in study.analyses.items()]
    return TextTable({title: [row[title] for row in rows] for title in rows[0]}, list(rows[0]))
