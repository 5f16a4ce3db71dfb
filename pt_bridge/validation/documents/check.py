"""Checking a document, from its first line to its last, against the second program's values."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

from pt_bridge.results.checks import Check
from pt_bridge.validation.coverage import PICTURES
from pt_bridge.validation.documents.arm_cells import check_arm_table
from pt_bridge.validation.documents.cells import Labels, check_records, check_table, fits
from pt_bridge.validation.documents.content import Document, Line, Part, Records, Table
from pt_bridge.validation.documents.expected import DERIVED, Expected, Row, stated
from pt_bridge.validation.documents.findings import Findings
from pt_bridge.validation.documents.printed import Field, has_figure, number, shown, template
from pt_bridge.validation.documents.records import DESCRIBING
from pt_bridge.validation.documents.vocabulary import CAPTION, LAYOUTS, MAIN, OF_A_LOOK, SENTENCES, STATED, Layout

ROUNDED = "The file's numbers were rounded, so their further digits were not checked. Our CSV has every digit."
LACKING = "The result has this table, and the file lacks all or some of it."
UNSTATED = "The file does not state this, so the direction of its effects was not checked."
_ON_REQUEST = {"visits": "visit", "baseline": "describe"}  # tables, and the options that bring them
_IN_SETTINGS = ("alpha", "alternative", "null_value", "effect")


@dataclass(frozen=True)
class Checked:
    """`lacking` names the main results that could not be placed."""

    checks: list[Check]
    lacking: list[str]


def check_document(document: Document, expected: Expected, exact: bool = False) -> Checked:
    """With `exact`, a number is compared in full, and not at its printed precision."""
    findings = Findings(document.name, exact or document.form == "JSON")
    due: dict[tuple[str, str], Row] = {}
    layouts, within = _section("") or ([], {})
    for part in _rejoined(document.parts, expected.names):
        if isinstance(part, Records):
            due |= {(part.name, row.key): row for row in check_records(part, expected, findings)}
        elif isinstance(part, Table):
            if (layout := next((one for one in layouts if fits(one, part)), None)) is None:
                _unknown_table(part, findings)
            elif layout.table == "by_arm":
                due |= check_arm_table(part, expected, findings)
            elif layout.table:
                due |= {(layout.table, row.key): row for row in check_table(part, layout, within, expected, findings)}
            within.pop("methods", None)
        elif part.role == "text" and (text := shown(part.text)):
            if found := _section(re.sub(r"^Table \d+\. ", "", text)):
                layouts, within = found
            elif caption := template(CAPTION).read(text):
                within["methods"] = caption[0].text
            else:
                _check_sentences(text, within, expected, findings)
    for name in (name for name in _IN_SETTINGS if name in document.settings):
        findings.compare("", Field(name, str(document.settings[name])), expected.facts[name], exact=True)
    lacking = _check_rows(due, expected, findings)
    _check_extent(document, expected, findings)
    return Checked(list(dict.fromkeys(findings.checks)), lacking)


def _rejoined(parts: Sequence[Part], names: Sequence[str]) -> Iterator[Part]:
    """With each line that a label of several lines has broken made whole."""
    breaks = [pair for name in names for pair in pairwise(map(shown, name.split("\n")))]
    last: Part | None = None
    for part in parts:
        if isinstance(last, Line) and isinstance(part, Line):
            above, below = shown(last.text), shown(part.text)
            if any(above.endswith(before) and below.startswith(after) for before, after in breaks):
                last = Line(f"{last.text} {part.text}", last.role)
                continue
        yield from [last] if last else ()
        last = part
    yield from [last] if last else ()


def _section(heading: str) -> tuple[list[Layout], Labels] | None:
    """The tables that may stand under this heading, and the arm that it names."""
    found = [(one, fields) for one in LAYOUTS if (fields := template(one.section).read(heading)) is not None]
    return ([one for one, _ in found], {one.name: one.text for one in found[0][1]}) if found else None


def _unknown_table(table: Table, findings: Findings) -> None:
    for row in table.rows:
        for heading, cell in zip([*table.headings, *[""] * len(row)], row, strict=False):
            findings.unplaced(shown(f"{row[0]}, {heading}"), shown(cell))


def _check_sentences(text: str, within: Labels, expected: Expected, findings: Findings) -> None:
    rest = text
    for prose in (one for one in expected.prose if one in text):
        rest = "" if rest.endswith(f": {prose}") else rest.replace(prose, " ")
    for form, table in SENTENCES.items():
        sentence = template(form)
        for found in sentence.pattern.finditer(rest):
            fields = sentence.fields(found)
            arm = next((one.text for one in fields if one.name == "treatment"), within.get("treatment", ""))
            rows = expected.find(table, {"treatment": arm})
            if table and not rows:
                findings.differ(f"{arm}, {table}", "row", "present", "absent")
            for one in (one for one in fields if one.name != "treatment"):
                if one.name == "subject" and one.text == shown(expected.facts["labelled"].value) != "none":
                    findings.compare("", one, expected.facts["labelled"])
                elif not table:
                    findings.compare("", one, expected.facts.get(one.name) or stated(None), exact=True)
                elif rows:
                    findings.place(table, rows[0], one)
        rest = sentence.pattern.sub(" ", rest)
    for name in map(shown, expected.names) if has_figure(rest) else ():
        rest = rest if number(name) else rest.replace(name, " ")
    if has_figure(rest):
        findings.unplaced("", text)


def _check_rows(due: dict[tuple[str, str], Row], expected: Expected, findings: Findings) -> list[str]:
    """A table that is shown must have all its rows. Returns what the main table lacks."""
    main = {("results", row.key): row for row in expected.tables["results"]}
    found = [findings.placed[place] for place in main if place in findings.placed]
    if not found and not any(one.quantity == "row" for one in findings.checks):
        return ["the main table"]
    for place in (place for place in main | due if place not in findings.placed):
        findings.differ(place[1], "row", "absent", "present")
    for place, row in ((place, row) for place, row in main.items() if place in findings.placed):
        for name in (name for name in OF_A_LOOK if name not in findings.placed[place] and _has(row, name)):
            if not any(one.key == findings.key(row.key) and one.quantity == name for one in findings.checks):
                findings.differ(row.key, name, "absent", "present")
    return [names[0] for names in MAIN if any(placed.isdisjoint(names) for placed in found)]


def _has(row: Row, name: str) -> bool:
    return name in row.figures and row.figures[name].value == row.figures[name].value


def _shown_tables(document: Document, expected: Expected) -> list[str]:
    """Those that the result has in this format, whichever the command."""
    tables = expected.tables
    if document.form in ("CSV", "JSON"):
        return [name for name in tables if name not in DERIVED and document.form == "JSON"]
    names = [
        "subgroups",
        "concurrent",
        *(name for name, option in _ON_REQUEST.items() if expected.settings.get(option)),
    ]
    return names + (["looks"] * (len(tables["looks"]) > len(tables["results"])) if "looks" in tables else ["stages"])


def _check_extent(document: Document, expected: Expected, findings: Findings) -> None:
    """Lists what the file holds, or should, that was not checked."""
    for name in _shown_tables(document, expected):
        rows = (row for row in expected.tables[name] if any(_has(row, figure) for figure in row.figures))
        if any((name, row.key) not in findings.placed for row in rows) and name not in DESCRIBING:
            findings.skip("", name, LACKING)
    if document.form in ("HTML", "RTF", *["text"] * ("looks" not in expected.tables)):
        rows = (row for row in expected.tables["arms"] if any(_has(row, figure) for figure in row.figures))
        if any(("by_arm", row.key) not in findings.placed for row in rows):
            findings.skip("", "arms", LACKING)
    if document.form == "CSV" and findings.rounded:
        findings.skip("", "digits", ROUNDED)
    if any(isinstance(part, Line) and part.role == "picture" for part in document.parts):
        findings.skip("", "pictures", PICTURES)
    checked = {one.quantity for one in findings.checks}
    for name in {"CSV": ("control",), "JSON": ("control", "alternative")}.get(document.form, STATED):
        if name not in checked:
            findings.skip("", name, UNSTATED)
