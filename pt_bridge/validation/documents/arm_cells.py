"""Placing each cell of the tables of the arms' own figures, whose lines name the quantities."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from pt_bridge.validation.documents import vocabulary as words
from pt_bridge.validation.documents.cells import Labels, labelled_rows
from pt_bridge.validation.documents.content import Table
from pt_bridge.validation.documents.expected import Expected, Row, stated
from pt_bridge.validation.documents.findings import Findings
from pt_bridge.validation.documents.printed import Field, shown, template

Side = tuple[str, str]  # a comparison, and one of its two arms
Due = dict[tuple[str, str], Row]
_NAMING = ("time", "level", "method")


@dataclass(frozen=True)
class _Line:
    """`labels` find its row in `table`, and `stated` is what else its label says."""

    label: str
    table: str
    labels: Labels
    form: str
    stated: Sequence[Field]


def check_arm_table(table: Table, expected: Expected, findings: Findings) -> Due:
    """Returns the rows that should be there."""
    headings, control = list(map(shown, table.headings)), shown(expected.facts["control"].value)
    in_brief = headings[0] == "Treatment"
    due: Due = {}
    for sides, cells in _in_brief(table, control) if in_brief else _in_columns(table, control, expected, findings):
        for side in sides:
            own = expected.find("by_arm", {"treatment": side[0], "arm": side[1]})
            if not own:
                findings.differ(f"{side[0]}, arms", "row", "present", "absent")
                continue
            _check_column(side, cells, expected, findings)
            due |= {("by_arm", row.key): row for row in own if not (in_brief and row.labels["quantity"] == "counts")}
            if not in_brief and "looks" not in expected.tables:
                due |= {("effects", row.key): row for row in expected.find("effects", {"treatment": side[0]})}
    return due


def _in_brief(table: Table, control: str) -> Iterator[tuple[list[Side], list[tuple[str, str]]]]:
    """As the columns of a study report, with each interval beneath its figure."""
    headings = list(map(shown, table.headings))
    for labels, cells in labelled_rows(table, {0: "treatment", 1: "figure"}):
        row, arm = dict(zip(headings, cells, strict=False)), labels["treatment"]
        for name, own in (("Treated", arm), ("Controls", control)):
            lines = [(labels["figure"], row.pop(name))] if name in row else []
            lines += [(one.partition(", ")[2], row.pop(one)) for one in list(row) if one.startswith(f"{name}, ")]
            yield [(arm, own)], [(label, cell) for label, cell in lines if cell or label == labels["figure"]]
        yield [(arm, arm)], list(row.items())[2:]


def _in_columns(
    table: Table, control: str, expected: Expected, findings: Findings
) -> Iterator[tuple[list[Side], list[tuple[str, str]]]]:
    """One column of controls stands for those of every arm beside it."""
    headings = list(map(shown, table.headings))
    arms = [one for one in headings[1:] if expected.find("effects", {"treatment": one})]
    rows = [[*map(shown, row), *[""] * len(headings)] for row in table.rows]
    for index, heading in enumerate(headings[1:], 1):
        sides = [(heading, heading)]
        if heading == f"{control} (control)":
            sides = [(arm, control) for arm in arms]
        elif heading not in arms and heading.startswith(start := f"{control} (controls for "):
            sides = [(heading.removeprefix(start)[:-1], control)]
            if headings[index + 1 : index + 2] != [sides[0][0]]:
                findings.differ(sides[0][0], "controls", "beside another arm", "beside their own")
        yield sides, [(row[0], row[index]) for row in rows]
    for row in rows:
        findings.unplaced(row[0], " ".join(row[len(headings) :]).strip())
    for arm in (
        arm for arm in arms if {f"{control} (control)", f"{control} (controls for {arm})"}.isdisjoint(headings)
    ):
        findings.differ(arm, "controls", "absent", "present")


def _line(label: str, above: _Line | None) -> _Line | None:
    """An interval or a p-value belongs to the figure above it."""
    for form, (table, quantity, cell) in words.ARM_LINES.items():
        if (fields := template(form).read(label)) is not None:
            labels = {"quantity": quantity, "time": "", "level": ""} if quantity else {}
            labels |= {one.name: one.text for one in fields if one.name in _NAMING}
            labels |= {"time": "mean"} if labels.get("time") == words.AVERAGED else {}
            return _Line(label, table, labels, cell, [one for one in fields if one.name not in _NAMING])
    for form, cell in words.BENEATH.items() if above else ():
        if above and (fields := template(form).read(label)) is not None:
            in_per_cent = above.labels.get("quantity") in words.SHARES
            return replace(above, label=label, form=cell.replace("}", ":%}") if in_per_cent else cell, stated=fields)
    return None


def _check_column(side: Side, cells: Sequence[tuple[str, str]], expected: Expected, findings: Findings) -> None:
    line: _Line | None = None
    for label, cell in cells:
        place = ", ".join([*dict.fromkeys(side), label])
        if (line := _line(label, line)) is None:
            findings.unplaced(place, cell)
        elif rows := expected.find(line.table, {"treatment": side[0], "arm": side[1]} | line.labels):
            _check_cell(cell, line, rows[0], expected, findings)
        elif cell:
            findings.differ(place, "row", "present", "absent")


def _check_cell(cell: str, line: _Line, row: Row, expected: Expected, findings: Findings) -> None:
    form = template(line.form)
    if not cell and line.label in words.WHERE_NEEDED:
        return
    for mark in words.NOT_ESTIMABLE:
        cell = cell.replace(mark, "nan")
    if (fields := form.read(cell) if cell else form.fields(None)) is None:
        findings.differ(row.key, line.label, cell, line.form, "The cell has another form.")
    for one in (*line.stated, *(fields or ())):
        if one.name in words.OF_THE_ANALYSIS:
            findings.compare(row.key, one, expected.facts.get(one.name) or stated(None), exact=True)
        else:
            findings.place(line.table, row, one)
