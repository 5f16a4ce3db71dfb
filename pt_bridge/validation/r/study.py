"""A study against the second program, which reads the plan itself and has its own order of testing."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from pt_bridge.results.checks import Check, compared, same
from pt_bridge.validation.coverage import READING
from pt_bridge.validation.documents.expected import Expected, Figure, Row, stated
from pt_bridge.validation.documents.printed import shown
from pt_bridge.validation.documents.study import ACROSS_ARMS
from pt_bridge.validation.r.analysis import NAME, answer_checks, records
from pt_bridge.validation.r.bridge import Bridge
from pt_bridge.validation.r.decoded_rows import r_request
from pt_bridge.validation.r.inputs import Case, file_path
from pt_bridge.validation.r.program import call_each, start_each
from pt_bridge.validation.tolerances import RTOL

_WORDS = ("status", "direction", "favours")
_STATED = ("effect", "within", "null_value", "control", "confidence")


def start_study(plan: Any, bridge: Bridge) -> None:
    start_each(bridge, "analyse_study", [{"path": file_path(plan)}])


def r_study(plan: Any, cases: Mapping[str, Case], bridge: Bridge) -> dict[str, Any]:
    """Where R cannot read an analysis's file, it goes through the plan again with our decoded rows of that one."""
    (study,) = call_each(bridge, "analyse_study", [request := {"path": file_path(plan)}])
    unread = [name for name in cases if "unread" in study["answers"].get(name, ())]
    if decoded := {name: r_request(cases[name].fitted) for name in unread}:
        (study,) = call_each(bridge, "analyse_study", [request | {"decoded": decoded}])
    return study


def analysis_checks(name: str, case: Case, study: Mapping[str, Any]) -> Iterator[Check]:
    if (answer := study["answers"].get(name)) is None:
        yield same(NAME, "", "analysis", "present", "absent")
    else:
        yield from answer_checks(case, answer, answer.get("found"))


def _settings(study: Mapping[str, Any]) -> dict[str, Any]:
    return {
        "names": list(study["answers"]),
        "order": list(study["order"] or ()),
        "across_arms": study["across_arms"][0] if study["across_arms"] else None,
        "alpha": None if study["alpha"] is None else float(study["alpha"][0]),
        "benefit": {name: one[0] or None for name, one in study["benefit"].items()},
    }


def expected_study(
    study: Mapping[str, Any], analyses: Mapping[str, Expected], cases: Mapping[str, Case], content: Mapping[str, Any]
) -> Expected:
    """`analyses` have R's figures for each. `content` is our JSON: it gives only the layout, and the plan's text."""
    settings = _settings(study)
    places = {row_key(row): place for place, row in enumerate(content["results"])}
    rows = sorted(_rows(study, analyses, list(content["results"][0])), key=lambda row: places.get(row.key, -1))
    untested = {"p_adjusted": Figure()}
    printed = [
        replace(row, figures=row.figures | untested) if row.figures["status"].value == "not tested" else row
        for row in rows
    ]
    hypotheses = [
        Row(
            f"{name}: hypothesis",
            {"analysis": shown(name), "treatment": ""},
            {key: one.facts[key] for key in _STATED}
            | {
                "sides": Figure(str(one.facts["sides"].value).lower()),
                "higher": Figure(cases[name].fitted.settings.directions()[0]),
                "benefit": Figure(settings["benefit"][name] or ""),
            },
        )
        for name, one in analyses.items()
    ]
    facts = {"order": stated(", then ".join(settings["order"]) or "no order")}
    if settings["order"]:
        facts |= {"alpha": stated(settings["alpha"]), "across_arms": stated(ACROSS_ARMS[settings["across_arms"]])}
    tables = {"results": rows, "conclusions": printed, "hypotheses": hypotheses}
    return Expected(tables, facts, [], [], settings, content["plan"], [])


def _rows(study: Mapping[str, Any], analyses: Mapping[str, Expected], columns: list[str]) -> Iterator[Row]:
    """An adjusted p-value is a multiple of a nominal one, so it has the widest relative tolerance of those."""
    chances = [row.figures["p_value"] for one in analyses.values() for row in one.tables["results"]]
    rtol = max([RTOL, *(one.tolerance / float(one.value) for one in chances if float(one.value) > 1e-280)])
    for theirs in records(study["results"]):
        labels = {name: shown(theirs[name]) for name in ("analysis", "treatment", "method")}
        own = analyses.get(theirs["analysis"])
        nominal = own.find("results", {name: labels[name] for name in ("treatment", "method")}) if own else []
        figures = {name: Figure() for name in columns if name not in labels}
        figures |= {name: one for row in nominal for name, one in row.figures.items() if name in figures}
        figures |= {name: Figure(theirs[name]) for name in _WORDS}
        figures["reject"] = Figure("yes" if theirs["reject"] else "no")
        figures["p_adjusted"] = Figure(p := theirs["p_adjusted"], rtol * p + 1e-300 if p == p else 0.0)
        yield Row(row_key(theirs), labels, figures)


def row_key(row: Mapping[str, Any]) -> str:
    return f"{row['analysis']}: {row['treatment']}" + f", {row['method']}" * bool(row["method"])


def study_checks(content: Mapping[str, Any], expected: Expected) -> Iterator[Check]:
    """Of our JSON's settings, and of every cell of its results."""
    yield same(NAME, "plan", READING, "read", "read")
    for name, one in expected.settings.items():
        yield same(NAME, "settings", name, str(content["settings"][name]), str(one))
    ours, theirs = (
        {row_key(row): row for row in content["results"]},
        {row.key: row for row in expected.tables["results"]},
    )
    for key in dict.fromkeys([*ours, *theirs]):
        if key not in ours or key not in theirs:
            yield same(NAME, key, "row", *("present" if key in side else "absent" for side in (ours, theirs)))
            continue
        for name, figure in ((name, one) for name, one in theirs[key].figures.items() if not one.why):
            value = ours[key][name]
            value = ("yes" if value else "no") if isinstance(value, bool) else math.nan if value is None else value
            if isinstance(value, str) or isinstance(figure.value, str):
                words = [shown(one) if one == one else "" for one in (value, figure.value)]
                yield from [same(NAME, key, name, words[0], words[1])] * any(words)
            elif not (math.isnan(value) and math.isnan(figure.value)):
                yield compared(NAME, key, name, value, figure.value, atol=figure.tolerance)
