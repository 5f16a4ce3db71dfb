"""Interim looks as a report."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import pandas as pd

from pt_bridge.analysis.tables import AnalysisTables
from pt_bridge.analysis.view import page as view
from pt_bridge.analysis.view import sentences
from pt_bridge.analysis.view.rtf_tables import PAIRS, study_report_tables, supporting_tables
from pt_bridge.analysis.view.text_tables import events, natural_scale, sizes
from pt_bridge.monitoring.record import EFFICACY, HARM
from pt_bridge.monitoring.rule_words import rule_sentence
from pt_bridge.report import blocks as b
from pt_bridge.report.blocks import Block, Picture, ReportTable, Text, TextTable, report_tables_of

_EITHER_DIRECTION = "Either direction counts"


def monitoring_blocks(
    result: AnalysisTables, looks: pd.DataFrame, corrections: pd.DataFrame, run: str, page: bool
) -> Iterator[Block]:
    yield Text(sentences.title(result), "title")
    yield Text("\n".join(_statement(result)))
    yield Text("\n".join(_rule_notes(result)))
    yield Text(run, "note")
    if page:
        latest, paths = _pictures(result, looks)
        yield latest
    yield from _look_blocks(result, looks, corrections)
    if page:
        yield from view.warning_blocks(result)
        yield paths
    if len(result.stages):
        yield from view.study_table_blocks(result, effects=False) if page else ()
        yield from view.patient_blocks(result) if page else ()
        yield from view.baseline_blocks(result) if page or result.options.describe else ()
        yield from view.subgroup_blocks(result, page)
        yield from view.arm_blocks(result, page, effects=False) if page else ()
    if page:
        yield from view.appendix(result)


def monitoring_tables(
    result: AnalysisTables, looks: pd.DataFrame, corrections: pd.DataFrame, run: str
) -> Iterator[ReportTable]:
    about = " ".join([*_statement(result, formal=True), *_rule_notes(result)])
    notes = [PAIRS, about, run, *(f"Warning: {text}" for text in result.warnings)]
    for one in report_tables_of(_look_blocks(result, looks, corrections)):
        yield ReportTable([*one.titles, sentences.title(result)], one.grid, [*one.footnotes, *notes])
    for title, picture in zip(("Each arm's latest look", "All looks"), _pictures(result, looks), strict=True):
        yield ReportTable([title, sentences.title(result)], picture)
    yield from study_report_tables(result, [], effects=False)
    yield from supporting_tables(result)


def _pictures(result: AnalysisTables, looks: pd.DataFrame) -> tuple[Picture, Picture]:
    from pt_bridge.monitoring import plots

    panel = plots.latest_looks(result)
    caption = "Each arm's z at its looks, in the direction of benefit, with the bounds used."
    return Picture(panel.figure, panel.caption), Picture(partial(plots.plot, result, looks, "looks"), caption)


def _rule_notes(result: AnalysisTables) -> Iterator[str]:
    rule = result.settings["monitoring"]
    yield f"Method {result.settings['method'][0]}. {rule_sentence(rule)} Fractions are of the {rule['maximum_of']}."
    yield from sentences.result_notes(result)


def _statement(result: AnalysisTables, formal: bool = False) -> Iterator[str]:
    benefit = result.settings["monitoring"].get("benefit")
    for line in sentences.statement(result, formal):
        if result.settings["monitoring"]["posterior"]:  # which holds no alpha
            line = re.sub(r"^One-sided alpha [^.]*(\.\d[^.]*)?\.", "A posterior probability decides.", line)
        if benefit and line.startswith(_EITHER_DIRECTION):
            line = f"Benefit means {result.options.directions()[benefit == 'lower']}."
        yield line


def _look_blocks(result: AnalysisTables, looks: pd.DataFrame, corrections: pd.DataFrame) -> Iterator[Block]:
    results, settings = result.results, result.settings
    posterior = bool(settings["monitoring"]["posterior"])
    yield Text("Each arm's latest look", "heading")
    columns = _decisions(results) | {"Conditional\npower %": b.fixed(100 * results["conditional_power"], 1)}
    yield TextTable(columns, ("Treatment", "Decision"))
    yield Text(
        "\n".join([*_crossings(result), "Conditional power assumes that the estimate is the true effect."]), "note"
    )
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
        columns["Probability of benefit"] = b.fixed(_column(results, "posterior_probability"), 4)
    else:
        places = b.p_places(results["p_value"], _column(results, "nominal_alpha"))
        columns["Nominal p"] = b.p_values(results["p_value"], places)
        columns["Its level"] = _levels(results, "nominal_alpha", places)
        columns |= {"Alpha\nspent": _levels(results, "alpha_spent", places)} if "alpha_spent" in results else {}
    yield TextTable(columns, ["Treatment"])
    yield from _futility_outcome(results[_column(results, "futility_z").notna()])
    if len(ended := results[_column(results, "final_p_value").notna()]):
        yield Text("After stopping, by the stage-wise ordering", "heading")
        columns = {"Treatment": b.words(ended["treatment"])}
        yield TextTable(columns | _afterwards(ended, "final", "arm_alpha", settings, scale), ["Treatment"])
    yield from _updates(results[_column(results, "updated_z").notna()], settings, scale)
    if len(looks) > len(results):
        yield Text("All looks", "heading")
        yield all_looks(looks)
    yield from correction_blocks(corrections)


def _column(rows: pd.DataFrame, name: str) -> pd.Series:
    """Not every rule has it, nor every release."""
    return rows[name].astype(float) if name in rows else pd.Series(math.nan, rows.index)


def _levels(rows: pd.DataFrame, name: str, places: int) -> list[str]:
    return [b.p_values([one], places)[0] if one else "0" for one in _column(rows, name)]


def _crossings(result: AnalysisTables) -> Iterator[str]:
    """The direction of each decision that has one."""
    for row in result.results[result.results["decision"].isin([EFFICACY, HARM])].itertuples():
        lower = row.statistic < 0
        side = f"{row.treatment}, {row.decision}: the effect is {'lower' if lower else 'higher'} than the null value"
        plain = result.options.null == result.options.ratio
        yield side + f", which means {result.options.directions()[lower]} on treatment" * plain + "."


def _decisions(looks: pd.DataFrame) -> dict[str, list[str]]:
    columns = {
        "Treatment": b.once(looks["treatment"]),
        "Look": b.words(looks["look"]),
        "Information": b.in_scale(looks["information"], looks["information"], 4),
        "Fraction": b.fixed(looks["information_fraction"], 3),
        "z": b.fixed(looks["z"], 3),
        "Efficacy\nbound": b.fixed(looks["efficacy_bound"], 3),
    }
    columns |= {"Harm\nbound": b.fixed(looks["harm_bound"], 3)} if "harm_bound" in looks else {}
    columns |= {"Futility\nz": b.fixed(looks["futility_z"], 3)} if "futility_z" in looks else {}
    return columns | {"Futility\nbound": b.fixed(looks["futility_bound"], 3), "Decision": b.words(looks["decision"])}


def all_looks(looks: pd.DataFrame) -> TextTable:
    looks = looks.iloc[pd.factorize(looks["treatment"])[0].argsort(kind="stable")]
    dates = {"Recorded": [moment[:10] for moment in looks["recorded"]]}
    return TextTable(_decisions(looks) | dates, ("Treatment", "Decision", "Recorded"))


def _futility_outcome(rows: pd.DataFrame) -> Iterator[Block]:
    if len(rows):
        yield Text("The outcome on which futility is judged", "heading")
        errors = rows["futility_se"]
        columns = {"Treatment": b.words(rows["treatment"]), "n T/C": _sizes(rows, "futility")}
        columns |= {"Estimate": b.in_scale(rows["futility_estimate"], errors), "SE": b.in_scale(errors, errors)}
        yield TextTable(columns | {"z": b.fixed(rows["futility_z"], 3)}, ["Treatment"])


def _sizes(rows: pd.DataFrame, stem: str) -> list[str]:
    return sizes(pd.DataFrame({name: rows[f"{stem}_{name}"].astype(int) for name in ("n_treatment", "n_control")}))


def _afterwards(
    rows: pd.DataFrame, stem: str, alpha: str, settings: Mapping[str, Any], scale: pd.Series
) -> dict[str, list[str]]:
    """An arm's interval is at the level of its own test, so that it agrees with the decision."""
    levels = _column(rows, alpha).fillna(settings["alpha"])
    alike = bool((levels == settings["alpha"]).all())
    title = f"{100 * (1 - settings['alpha']):.10g}% interval" if alike else "Interval"
    columns = {"Median-unbiased estimate": b.in_scale(rows[f"{stem}_estimate"], scale)}
    columns |= {title: _intervals(rows, f"{stem}_ci", scale)} | (
        {} if alike else {"Level %": b.fixed(100 - 100 * levels, 3)}
    )
    return columns | {"p": b.p_values(rows[f"{stem}_p_value"], b.p_places(rows[f"{stem}_p_value"], levels))}


def _updates(rows: pd.DataFrame, settings: Mapping[str, Any], scale: pd.Series) -> Iterator[Block]:
    if not len(rows):
        return
    yield Text("Updated with these data, after the arm had ended", "heading")
    columns = {"Treatment": b.words(rows["treatment"]), "n T/C": _sizes(rows, "updated")}
    columns |= {"z": b.fixed(rows["updated_z"], 3), "Efficacy\nbound": b.fixed(rows["updated_bound"], 3)}
    if settings["monitoring"]["posterior"]:
        columns["Estimate"] = b.in_scale(rows["updated_estimate"], scale)
        columns["Credible interval"] = _intervals(rows, "updated_ci", scale)
        columns["Probability of benefit"] = b.fixed(rows["updated_posterior_probability"], 4)
    else:
        columns |= _afterwards(rows, "updated", "updated_alpha", settings, scale)
    yield TextTable(columns, ["Treatment"])
    yield Text(
        "These data take the place of the stopping look's (Whitehead's deletion method). The decision stays.", "note"
    )


def _intervals(rows: pd.DataFrame, stem: str, scale: pd.Series) -> list[str]:
    lower, upper = (b.in_scale(rows[f"{stem}_{end}"], scale) for end in ("lower", "upper"))
    return [f"({low}, {high})" for low, high in zip(lower, upper, strict=True)]


def correction_blocks(corrections: pd.DataFrame) -> Iterator[Block]:
    if len(corrections):
        yield Text("Voids, closures, amendments and new labels", "heading")
        yield from map(_entry_sentence, corrections.to_dict("records"))


def _entry_sentence(entry: Mapping[Any, Any]) -> Text:
    arm, reason = (
        f" {entry['treatment']}" * bool(entry["treatment"]),
        f" Reason: {entry['reason']}" * bool(entry["reason"]),
    )
    return Text(f"{entry['recorded'][:10]}, run {entry['run']}, {entry['action']}{arm}. {entry['detail']}{reason}")
