"""Placing each cell of a table by the labels of its row and its column."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence

from pt_bridge.validation.coverage import KEYS
from pt_bridge.validation.documents.content import Records, Table
from pt_bridge.validation.documents.expected import Expected, Row
from pt_bridge.validation.documents.findings import Findings
from pt_bridge.validation.documents.printed import Field, shown, template
from pt_bridge.validation.documents.vocabulary import BLANKS, COLUMNS, SHOWN_ONCE, Layout

Labels = dict[str, str]


def check_records(records: Records, expected: Expected, findings: Findings) -> list[Row]:
    """Returns the rows that should be there. Rows with the same labels, as those of a curve, are taken in order."""
    seen: Counter[tuple[str, ...]] = Counter()
    for record in records.rows:
        labels = {name: shown(record[name]) for name in KEYS if name in record}
        rows = expected.find(records.name, labels)[seen[key := tuple(labels.values())] :]
        seen[key] += 1
        if not rows and records.name in expected.tables:
            findings.differ(", ".join([*key, records.name]), "row", "present", "absent")
            continue
        for name, text in record.items():
            if rows and name in rows[0].figures:
                findings.place(records.name, rows[0], Field(name, text))
            elif name not in labels and not (rows and name in rows[0].labels):
                findings.unplaced(f"{rows[0].key if rows else records.name}, {name}", text)
    return [row for row in expected.tables.get(records.name, []) if row.figures]


def _meaning(heading: str, meanings: Iterable[tuple[str, str | tuple[str, ...]]]) -> tuple[list[Field], list[str]]:
    """What the heading itself states, and what it stands for."""
    for form, meaning in meanings:
        if (fields := template(form).read(heading)) is not None:
            return fields, [meaning] if isinstance(meaning, str) else list(meaning)
    return [], []


def fits(layout: Layout, table: Table) -> bool:
    return not layout.labels or any(_meaning(shown(one), list(layout.labels.items())[:1])[1] for one in table.headings)


def check_table(table: Table, layout: Layout, within: Labels, expected: Expected, findings: Findings) -> list[Row]:
    """`within` has the arm and the methods that are named above the table. Returns the rows that should be there."""
    headings = list(map(shown, table.headings))
    named = {index: found for index, one in enumerate(headings) if (found := _meaning(one, layout.labels.items()))[1]}
    meanings = [*layout.columns.items(), *COLUMNS.items()]
    columns = {index: _meaning(one, meanings) for index, one in enumerate(headings) if index not in named}
    stated = [one for fields, _ in named.values() for one in fields]
    arm = {name: one for name, one in within.items() if name != "methods"}
    arms: dict[str, None] = {}
    seen: set[str] = set()
    for labels, cells in labelled_rows(table, {index: names[0] for index, (_, names) in named.items()}):
        place = ", ".join(filter(None, [*arm.values(), *labels.values()]))
        rows = expected.find(layout.table, arm | labels)
        rows = _of_methods(rows, [Field("methods", within.get("methods", "")), *stated])
        if not rows:
            findings.differ(f"{place}, {layout.table}", "row", "present", "absent")
            continue
        if place in seen:
            findings.differ(rows[0].key, "row", "twice", "once")
        seen.add(place)
        arms[rows[0].labels["treatment"]] = None
        for index, (fields, forms) in columns.items():
            if not forms:
                findings.unplaced(f"{place}, {headings[index]}", cells[index])
                continue
            if not (own := _of_methods(rows, fields)):
                findings.differ(place, headings[index], "present", "absent")
            for row in own:
                if (read := _read(cells[index], forms, row)) is None:
                    findings.differ(row.key, headings[index], cells[index], forms[0], "The cell has another form.")
                for one in (*stated, *fields, *(read or ())):
                    if one.name != "methods":
                        findings.place(layout.table, row, one)
        for cell in cells[len(headings) :]:
            findings.unplaced(place, cell)
    return [row for one in arms for row in expected.find(layout.table, {"treatment": one}) if layout.whole]


def _of_methods(rows: list[Row], fields: Sequence[Field]) -> list[Row]:
    for methods in (re.split(r"[, ]+", one.text) for one in fields if one.name == "methods" and one.text):
        rows = [row for row in rows if row.labels.get("method") in methods]
    return rows


def labelled_rows(table: Table, names: Mapping[int, str]) -> Iterator[tuple[Labels, list[str]]]:
    """A line of labels alone continues a row. A blank label is the one above, until one to its left changes."""
    rows: list[list[str]] = []
    for line in table.rows:
        cells = [*map(shown, line), *[""] * (len(table.headings) - len(line))]
        if rows and not any(cell for index, cell in enumerate(cells) if index not in names):
            rows[-1] = [f"{above} {cell}".strip() for above, cell in zip(rows[-1], cells, strict=False)]
        else:
            rows.append(cells)
    above: Labels = {}
    for cells in rows:
        labels: Labels = {}
        for index, name in names.items():
            unchanged = all(above.get(left) == label for left, label in labels.items())
            labels[name] = cells[index] or above.get(name, "") * unchanged
        yield (above := labels), cells


def _read(cell: str, forms: Sequence[str], row: Row) -> list[Field] | None:
    """By the first template that fits, among those whose quantities the row has."""
    templates = [template(form) for form in forms]
    own = [one for one in templates if all(name in row.figures for name, _ in one.names)] or templates
    if cell in BLANKS:
        return [one for one in own[0].fields(None) if cell or one.name not in SHOWN_ONCE]
    return next((fields for one in own if (fields := one.read(cell)) is not None), None)
