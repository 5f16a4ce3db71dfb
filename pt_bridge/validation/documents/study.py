"""Reading a study's report: its own tables and statements, and the part that each analysis has in it."""

from __future__ import annotations

import json
import re
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

from pt_bridge.errors import InputError
from pt_bridge.validation.documents.cells import check_records, check_table
from pt_bridge.validation.documents.content import Document, Line, Part, Records, Table
from pt_bridge.validation.documents.expected import Expected, stated
from pt_bridge.validation.documents.findings import Findings
from pt_bridge.validation.documents.printed import Field, shown, template
from pt_bridge.validation.documents.records import read_json
from pt_bridge.validation.documents.vocabulary import Layout

_PART = re.compile(r"(?:(?:Table|Figure) \d+\. )?Analysis (\d+: .+)")
_OWN_PART = re.compile(r"(?:Table \d+\. )?(Conclusions of the study|What each analysis compares|The study's plan)")
_UNREAD = re.compile(r"(Warning|Error|Not analysed|Source): ")
_CONCLUSION = re.compile(r".*?The study's conclusion on H0: (.*)\.")
_CONCLUSIONS = Layout(
    "conclusions",
    "",
    {"Analysis": "analysis", "Treatment": "treatment", "Method": "method"},
    {
        "Nominal interval": "({ci_lower}, {ci_upper})",
        "Adjusted p": "{p_adjusted}",
        "Estimate is": "{direction:.*}",
        "Estimate favours": "{favours:.*}",
        "Conclusion": "{status:.*}",
    },
    whole=False,
)
_HYPOTHESES = Layout(
    "hypotheses",
    "",
    {"Analysis": "analysis"},
    {
        "Null hypothesis": "{effect:.+} {within:[<>]?=} {null_value}",
        "Control": "{control:.+}",
        "A higher effect means": "{higher:.+}",
        "Benefit": "{benefit:.*}",
        "Nominal interval": "{confidence}%, {sides:one|two}-sided",
    },
    whole=False,
)
_LAYOUTS = {"Conclusion": _CONCLUSIONS, "Null hypothesis": _HYPOTHESES}  # by a heading that only that table has
_STATEMENTS = (
    "Order of testing within each arm: {order:.+}.",
    "The plan has {order:no order} of testing{_:.*}",
    "Alpha {alpha} is {across_arms:shared by the arms|given to each arm}{_:.*}",
)
ACROSS_ARMS = {"holm": "shared by the arms", "none": "given to each arm"}
_SHOWN = ("estimate", "ci_lower", "ci_upper", "p_value", "p_adjusted", "status")
_DUE = {"conclusions": _SHOWN, "results": (*_SHOWN, "reject")}


@dataclass
class StudyDocument:
    """`own` is what no analysis holds. `parts` has each analysis's, by its title (in JSON, its name), as they come."""

    own: Document
    parts: dict[str, Document] = field(default_factory=dict)


def split_study(document: Document) -> StudyDocument:
    if document.form == "JSON":
        return _split_json(document)
    study = StudyDocument(own := replace(document, parts=[]))
    current = own
    for part in document.parts:
        text = shown(part.text) if isinstance(part, Line) and part.role == "text" else ""
        if title := _PART.fullmatch(text):
            current = study.parts.setdefault(title[1], Document(f"{own.name}: Analysis {title[1]}", own.form, []))
        elif _OWN_PART.fullmatch(text):
            current = own
        else:
            current.parts.append(part)
    return study


def _split_json(document: Document) -> StudyDocument:
    """`read_json` leaves the analyses as one line of their JSON."""
    study = StudyDocument(replace(document, parts=[]))
    for part in document.parts:
        if not (isinstance(part, Line) and part.text.startswith("analyses: ")):
            study.own.parts.append(part)
        elif isinstance(analyses := json.loads(part.text.removeprefix("analyses: ")), dict):
            named = ((name, f"{document.name}: {name}", json.dumps(one)) for name, one in analyses.items())
            study.parts |= {name: read_json(title, text) for name, title, text in named}
        else:
            raise InputError(f"{document.name} is not a whole study in JSON. Give the output of --format json.")
    return study


def check_conclusions(document: Document, expected: Expected, exact: bool) -> tuple[Findings, list[str]]:
    """Of the study's own part. Also what it must show, and lacks.

    `expected` has the tables results, conclusions (as they are printed) and hypotheses.
    """
    findings = Findings(document.name, exact or document.form == "JSON")
    for part in document.parts:
        if isinstance(part, Records):
            _check_results(part, expected, findings)
        elif isinstance(part, Table):
            _check_own_table(part, expected, findings)
        elif part.role == "code":
            _check_plan(part.text, expected.plan, findings)
        elif part.role == "text" and not _UNREAD.match(text := shown(part.text)):
            _check_statement(text, expected, findings)
    for name, one in expected.settings.items() if document.form == "JSON" else ():
        findings.compare("settings", Field(name, _as_text(document.settings.get(name))), stated(_as_text(one)))
    return findings, list(dict.fromkeys(_lacking(document, expected, findings)))


def _as_text(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False, sort_keys=True)


def _check_results(records: Records, expected: Expected, findings: Findings) -> None:
    for name in dict.fromkeys(shown(row.get("analysis", "")) for row in records.rows):
        rows = [row for row in records.rows if shown(row.get("analysis", "")) == name]
        own = {"results": expected.find("results", {"analysis": name})}
        check_records(Records(records.name, rows), replace(expected, tables=own, _indexes={}), findings)


def _check_own_table(table: Table, expected: Expected, findings: Findings) -> None:
    if layout := next((_LAYOUTS[one] for one in map(shown, table.headings) if one in _LAYOUTS), None):
        check_table(table, layout, {}, expected, findings)
    else:
        findings.unplaced("", shown(" ".join(cell for row in table.rows for cell in row)))


def _check_plan(text: str, plan: str, findings: Findings) -> None:
    same = False
    with suppress(tomllib.TOMLDecodeError, RecursionError):
        same = tomllib.loads(text) == tomllib.loads(plan)
    findings.compare("", Field("plan", "this plan" if same else "another plan"), stated("this plan"))


def _check_statement(text: str, expected: Expected, findings: Findings) -> None:
    fields = next((found for form in _STATEMENTS if (found := template(form).read(text))), None)
    for one in fields or ():
        findings.compare("", one, expected.facts.get(one.name) or stated(None), exact=True)
    if fields is None:
        findings.unplaced("", text)


def _lacking(document: Document, expected: Expected, findings: Findings) -> Iterator[str]:
    table = "results" if document.form in ("CSV", "JSON") else "conclusions"
    if not any(name == table for name, _ in findings.placed):
        yield "the study's conclusions"
        return
    for name in [table, *["hypotheses"] * (table == "conclusions")]:
        for row in (row for row in expected.tables[name] if (name, row.key) not in findings.placed):
            findings.differ(row.key, "row", "absent", "present")
    for row in (row for row in expected.tables[table] if (table, row.key) in findings.placed):
        defined = (name for name in _DUE[table] if row.figures[name].value == row.figures[name].value)
        yield from (name for name in defined if name not in findings.placed[table, row.key])
    checked = {one.quantity for one in findings.checks}
    yield from (name for name in expected.facts if table == "conclusions" and name not in checked)


def check_part_conclusion(document: Document, conclusion: str) -> tuple[Findings, list[Part]]:
    """An analysis's part repeats the study's conclusion for it. Also the rest, as the analysis alone has it."""
    findings, rest = Findings(document.name, exact=False), list[Part]()
    for part in document.parts:
        if isinstance(part, Line) and (found := _CONCLUSION.fullmatch(shown(part.text))):
            findings.compare("", Field("conclusion", found[1]), stated(conclusion))
        elif isinstance(part, Table) and not any(part.headings[:1]):
            rest.append(replace(part, rows=[[row[0].replace("Nominal p", "p"), *row[1:]] for row in part.rows if row]))
        else:
            rest.append(part)
    if document.form != "JSON" and not findings.checks:
        findings.differ("", "conclusion", "absent", conclusion)
    return findings, rest


def conclusion_words(statuses: Mapping[str, str], tested: bool) -> str:
    return "; ".join(f"{arm}, {one}" for arm, one in statuses.items()) if tested else "none, since it is descriptive"
