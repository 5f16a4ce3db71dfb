"""CDISC Dataset-JSON: versions 1.0 and 1.1, and the form with one row on each line."""

from __future__ import annotations

import json
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pt_bridge.errors import InputError, PtBridgeWarning, counted, quoted
from pt_bridge.io.options import Reading, Shortcuts
from pt_bridge.io.source import MAX_COLUMNS, MAX_ROWS, Source, as_utf8, check_shape
from pt_bridge.io.table import Table, assembled, used_positions
from pt_bridge.io.values.column_types import LISTS, SECONDS, TEXT, Column, Stored, unusable
from pt_bridge.io.values.numeric_dates import formatted_numbers
from pt_bridge.io.values.text import clean

MAX_JSON_BYTES = 1 << 27
_NUMERIC = ("integer", "decimal", "float", "double")
_DECIMAL = re.compile(r"\s*[+-]?((\d+|[1-9]\d{0,2}(,\d{3})+)(\.\d*)?|\.\d+)([eE][+-]?\d+)?\s*")
_CLOCK = re.compile(r"(\d+):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?")


def read_dataset_json(source: Source, reading: Reading, shortcuts: Shortcuts) -> Table:
    if len(source.content) > MAX_JSON_BYTES:
        raise InputError(
            f"{source.name} is past the limit of {MAX_JSON_BYTES >> 20} MiB for Dataset-JSON. "
            "Save only what is needed, or save it as .xpt or Parquet."
        )
    notes: list[PtBridgeWarning] = []
    content = as_utf8(source, reading.encoding, notes)
    if _opens_more(content, b"[", MAX_ROWS + 2):  # counted before the parser makes an object of each
        raise InputError(f"{source.name} is past the limit of {MAX_ROWS:,} rows. Save only those that are needed.")
    if _opens_more(content, b"{", 10 * MAX_COLUMNS):
        raise _not_dataset_json(source)
    items, rows, records = _data_set(source, content.decode())
    header = [str(item["name"]) for item in items]
    check_shape(source.name, len(rows), len(header))
    for number, row in enumerate(rows, 1):
        if not isinstance(row, list) or len(row) != len(header):
            raise InputError(
                f"Row {number} of {source.name} does not have a value for each of its {len(header)} columns. "
                "Export it again."
            )
    if records is not None and str(records).strip().removesuffix(".0") != str(len(rows)):
        raise InputError(
            f"{source.name} declares {records} records but has {counted(len(rows), 'row')}, so it is cut short or "
            "was edited. Copy or export it again."
        )
    columns = {
        i: replace(_column([row[i] for row in rows], items[i]), label=str(items[i].get("label") or ""))
        for i in used_positions(header, shortcuts)
    }
    table = assembled(source.name, reading, header, len(rows), columns)
    table.notes.extend(notes)
    return table


def _opens_more(content: bytes, bracket: bytes, most: int) -> bool:
    """Whether there are more than `most` of a bracket outside the quoted texts."""
    if content.count(bracket) <= most:
        return False
    others = bytes(set(range(256)) - set(bracket + b'"'))
    signs = content.replace(b"\\\\", b"").replace(b'\\"', b"").translate(None, others)
    quotes = np.frombuffer(signs, np.uint8) == ord('"')
    return len(quotes) - int(np.count_nonzero(np.logical_xor.accumulate(quotes) | quotes)) > most


def _not_dataset_json(source: Source) -> InputError:
    return InputError(
        f"{source.name} is no CDISC Dataset-JSON file, with up to {MAX_COLUMNS:,} named columns and their rows. "
        "Export it as one, or as CSV."
    )


def _data_set(source: Source, text: str) -> tuple[list[Any], list[Any], Any]:
    """The columns' descriptions, the rows, and the declared number of rows."""
    decoder, space, values = json.JSONDecoder(), re.compile(r"\s*"), []
    try:
        at = len(text) - len(text.lstrip())
        while at < len(text):
            value, at = decoder.raw_decode(text, at)
            values.append(value)
            at = space.match(text, at).end()  # type: ignore[union-attr]
    except (ValueError, RecursionError) as error:
        raise InputError(f"{source.name} is cut short or is not valid JSON: {error}. Export it again.") from None
    try:
        top, *lines = values
        if "columns" in top:
            items, rows, records = top["columns"], top.get("rows", []) + lines, top.get("records")
        else:
            parts = [top[key]["itemGroupData"] for key in ("clinicalData", "referenceData") if top.get(key)]
            groups = [(name, group) for part in parts for name, group in part.items()]
            if len(groups) > 1:
                names = quoted(name for name, _ in groups)
                raise InputError(f"{source.name} holds several data sets ({names}). Export the needed one alone.")
            group = groups[0][1]
            items, rows, records = group["items"], group.get("itemData", []) + lines, group.get("records")
        if not items or not all(isinstance(item["name"], str) for item in items):
            raise _not_dataset_json(source)
    except InputError:
        raise
    except (LookupError, TypeError, AttributeError, ValueError):
        raise _not_dataset_json(source) from None
    return items, rows, records


def _column(cells: list[Any], item: Mapping[str, Any]) -> Column:
    kind = clean(item.get("dataType") or item.get("type") or "string").lower()
    name, found = f"Dataset-JSON {kind}", set(map(type, cells)) - {type(None)}
    if found & {list, dict}:
        return unusable(name, LISTS)
    if kind in _NUMERIC and str in found and _follows_standard([one for one in cells if isinstance(one, str)], kind):
        cells = [_decimal(cell) if isinstance(cell, str) else cell for cell in cells]
    elif kind == "time" and item.get("targetDataType") and str in found:
        cells = [_seconds(cell) if isinstance(cell, str) else cell for cell in cells]
        return Column(pd.Series(cells, dtype=object), Stored(name, note="in seconds", warning=SECONDS))
    found = set(map(type, cells)) - {type(None)}
    if found == {str}:
        try:
            return Column(pd.array(cells, dtype=TEXT), Stored(name, text=kind == "string"))
        except UnicodeError:
            return unusable(name, "holds half of a Unicode character. Export it again.")
    if found <= {int, float} and not any(type(cell) is int and abs(cell) > 2**53 for cell in cells):
        column = formatted_numbers(np.array(cells, dtype=float), "SAS", item.get("displayFormat"))
        return Column(column.values, Stored(name, kind == "string", column.stored.note, column.stored.warning))
    return Column(pd.Series(cells, dtype=object), Stored(name, text=kind == "string"))


def _follows_standard(texts: list[str], kind: str) -> bool:
    """The standard's decimals are text, with a point whatever the country, and commas only between thousands.

    A column that does not show this stays text, and its decimal mark is settled as in any other file.
    """
    commas = [text for text in texts if "," in text]
    shown = not commas or kind == "integer" or any("." in text and _DECIMAL.fullmatch(text) for text in texts)
    return shown and all(map(_DECIMAL.fullmatch, commas))


def _decimal(text: str) -> Any:
    if not _DECIMAL.fullmatch(text):
        return text.strip() or None
    return int(text) if text.isdigit() and len(text) < 100 else float(text.replace(",", ""))


def _seconds(text: str) -> Any:
    clock = _CLOCK.fullmatch(text)
    return float(clock[1]) * 3600 + float(clock[2]) * 60 + float(clock[3] or 0) if clock else text
