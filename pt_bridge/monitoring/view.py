"""Interim looks as a report."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import pandas as pd

from pt_bridge.analysis.tables import AnalysisTables
from pt_bridge.analysis.view import page as view
from pt_bridge.analysis.view import sentences
from pt_bridge.analysis.view.rtf_tables import PAIRS, supporting_tables
from pt_bridge.analysis.view.text_tables import events, natural_scale, sizes
from pt_bridge.errors import listing
from pt_bridge.monitoring.rule_words import rule_sentence
from pt_bridge.report import blocks as b
from pt_bridge.report.blocks import Block, Picture, ReportTable, Text, TextTable, report_tables_of


def monitoring_blocks(result: AnalysisTables, looks: pd.DataFrame, new: Sequence[str], page: bool) -> Iterator[Block]:
    yield from view.opening(result)
    yield Text("\n".join(_rule_notes(result)))
    yield Text(f"New looks: {listing(new, 50) or 'none'}.", "note")
    if page:
        from pt_bridge.monitoring import plots

        panel = plots.latest_looks(result)
        yield Picture(panel.figure, panel.caption)
    yield from _look_blocks(result.results, looks, result.settings)
    if page:
        yield from view.warning_blocks(result)
        caption = "Each arm's z at its looks, in the direction of benefit, with the bounds used."
        yield Picture(partial(plots.plot, result, looks, "looks"), caption)
    if len(result.stages):
        yield from view.patient_blocks(result) if page else ()
        yield from view.baseline_blocks(result) if page or result.options.describe else ()
        yield from view.subgroup_blocks(result, page)
        yield from view.arm_blocks(result, page, effects=False) if page else ()
    if page:
        yield from view.appendix(result)


def monitoring_tables(result: AnalysisTables, looks: pd.DataFrame) -> Iterator[ReportTable]:
    about = " ".join([*sentences.statement(result, formal=True), *_rule_notes(result)])
    notes = [PAIRS, about, *(f"Warning: {text}" for text in result.warnings)]
    for one in report_tables_of(_look_blocks(result.results, looks, result.settings)):
        yield ReportTable([*one.titles, sentences.title(result)], one.grid, [*one.footnotes, *notes])
    yield from supporting_tables(result)


def _rule_notes(result: AnalysisTables) -> Iterator[str]:
    rule = result.settings["monitoring"]
    yield f"Method {result.settings['method'][0]}. {rule_sentence(rule)} Fractions are of the {rule['maximum_of']}."
    yield from sentences.result_notes(result)


def _look_blocks(results: pd.DataFrame, looks: pd.DataFrame, settings: Mapping[str, Any]) -> Iterator[Block]:
    posterior = "posterior_probability" in results
    yield Text("Each arm's latest look", "heading")
    columns = _decisions(results) | {"Conditional\npower %": _percent(results["conditional_power"])}
    yield TextTable(columns, ("Treatment", "Decision"))
    yield Text("Conditional power assumes that the estimate is the true effect.", "note")
    yield Text("The estimates at those looks", "heading")
    scale = natural_scale(results, settings["se_scale"] == "log")
    columns = {
        "Treatment": b.words(results["treatment"]),
        "n T/C": sizes(results),
        **events(results),
        "Estimate": b.in_scale(results["estimate"], scale),
        "SE": b.in_scale(results["se"], results["se"]),
        "Credible interval" if posterior else "Repeated interval": _intervals(results, "ci", scale),
    }
    if posterior:
        columns["Probability of benefit"] = b.fixed(results["posterior_probability"], 4)
    else:
        columns |= {"Nominal p": b.p_values(results["p_value"]), "Its level": b.p_values(results["nominal_alpha"])}
    yield TextTable(columns, ["Treatment"])
    if not posterior and (stopped := results["final_p_value"].notna()).any():
        ended = results[stopped]
        yield Text("After stopping, by the stage-wise ordering", "heading")
        columns = {
            "Treatment": b.words(ended["treatment"]),
            "Median-unbiased estimate": b.in_scale(ended["final_estimate"], scale),
            f"{100 * (1 - settings['alpha']):.10g}% interval": _intervals(ended, "final_ci", scale),
            "p": b.p_values(ended["final_p_value"]),
        }
        yield TextTable(columns, ["Treatment"])
    if len(looks) > len(results):
        looks = looks.iloc[pd.factorize(looks["treatment"])[0].argsort(kind="stable")]
        yield Text("All looks", "heading")
        dates = {"Recorded": [moment[:10] for moment in looks["recorded"]]}
        yield TextTable(_decisions(looks) | dates, ("Treatment", "Decision", "Recorded"))


def _decisions(looks: pd.DataFrame) -> dict[str, list[str]]:
    return {
        "Treatment": b.once(looks["treatment"]),
        "Look": b.words(looks["look"]),
        "Information": b.general(looks["information"].tolist(), 4),
        "Fraction": b.fixed(looks["information_fraction"], 3),
        "z": b.fixed(looks["z"], 3),
        "Efficacy\nbound": b.fixed(looks["efficacy_bound"], 3),
        "Futility\nbound": b.fixed(looks["futility_bound"], 3),
        "Decision": b.words(looks["decision"]),
    }


def _percent(chances: pd.Series) -> list[str]:
    return b.fixed(100 * chances, 1)


def _intervals(rows: pd.DataFrame, stem: str, scale: pd.Series) -> list[str]:
    lower, upper = (b.in_scale(rows[f"{stem}_{end}"], scale) for end in ("lower", "upper"))
    return [f"({low}, {high})" for low, high in zip(lower, upper, strict=True)]
