"""Reading JSON and CSV, whose columns have the names of the quantities."""

from __future__ import annotations

import csv
import io
import json
import re
from typing import Any

from pt_bridge.errors import InputError
from pt_bridge.io.output import unescaped
from pt_bridge.io.source import check_schema
from pt_bridge.io.values.text import clean, folded
from pt_bridge.results.tables import with_infinities
from pt_bridge.validation.coverage import KEYS, has_number
from pt_bridge.validation.documents.content import Document, Line, Part, Records

DESCRIBING = (
    "schema",
    "settings",
    "provenance",
    "infinite",
    "history",
    "columns",
    "pictures",
    "failures",
    "warning_details",
)


def read_json(name: str, text: str) -> Document:
    try:
        content = json.loads(text)
        check_schema(name, content.get("schema", 1))
        with_infinities(content)
        inputs = content.get("provenance", {}).get("inputs", [])
        parts: list[Part] = [Line(f"Source: SHA-256 {one['sha256']}") for one in inputs if one["sha256"]]
        settings = dict(content.get("settings", {}))
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        raise InputError(f"{name} is not a whole result in JSON. Give the output of --format json.") from None
    for key, value in content.items():
        if key in DESCRIBING:
            continue
        if isinstance(value, list) and all(isinstance(row, dict) for row in value):
            parts.append(Records(key, [{field: _as_text(one) for field, one in row.items()} for row in value]))
        elif has_number(value):
            parts.append(Line(f"{key}: {json.dumps(value)}"))
    return Document(name, "JSON", parts, settings)


def _as_text(value: Any) -> str:
    return "" if value is None or value != value else str(value)


def read_csv(text: str) -> list[Part]:
    """Nothing, unless some line is the header of a main table. A spreadsheet may have saved it again."""
    for separator in ",;\t|":
        try:
            rows = list(csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=separator != "\t"))
        except csv.Error:
            continue
        for index, row in enumerate(rows):
            if {"treatment", "method"} <= set(names := list(map(folded, row))):
                above = [Line(" ".join(one)) for one in rows[:index]]
                return [*above, *_records(names, rows[index + 1 :], separator)]
    return []


def _records(names: list[str], rows: list[list[str]], separator: str) -> list[Part]:
    """A row with one cell is a note, and so is a cell that has no column or whose column is there twice."""
    records, notes = [], []
    for row in rows:
        cells = [unescaped(clean(cell)) for cell in row]
        if sum(map(bool, cells)) < 2:
            notes += cells
        elif list(map(folded, cells)) != names:
            record: dict[str, str] = {}
            for name, cell in zip(names, cells, strict=False):
                if separator != "," and name not in (*KEYS, "control"):
                    cell = re.sub(r"^([-+−]?\d*),(\d+([eE][-+]?\d+)?)$", r"\1.\2", cell)
                record[f"{name} (again)" if name in record else name] = cell
            records.append(record)
            notes += cells[len(names) :]
    return [Records("results", records), *map(Line, filter(None, notes))]
