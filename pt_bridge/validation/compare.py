"""`compare`: our results against a table from any other program, matched by key."""

from __future__ import annotations

import json
import math
import os
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pt_bridge.errors import InputError, quoted, suggest
from pt_bridge.io.output import unescaped
from pt_bridge.io.read import read_table
from pt_bridge.io.reading import DECIMAL_MARKS, SIMILAR_LABELS, Reading
from pt_bridge.io.source import as_utf8, check_schema, read_source
from pt_bridge.io.table import Table
from pt_bridge.io.text import clean, folded
from pt_bridge.options import check
from pt_bridge.results.base import Result, check_report, write_report
from pt_bridge.results.checks import FAILED, NOT_RUN, PASSED, Check, compared, count, not_run, same
from pt_bridge.validation.command import repeat_command
from pt_bridge.validation.record import Validation, provenance

NAME = "theirs"
DEFAULT_RTOL = 1e-8
_KEYS = ("study", "row", "scenario", "treatment", "method")
_TEXTS = ("control", "reject", "rng")
_OPEN_ENDED = {"df": (math.inf,), "ci_lower": (-math.inf,), "ci_upper": (math.inf,)}
_YES = ("true", "t", "yes", "y", "1")
_NO = ("false", "f", "no", "n", "0")
Setting = float | str | Mapping[str, float] | Sequence[float | str] | None


@dataclass(frozen=True)
class _Tolerances:
    """Each maps a quantity to its value; the key "" holds the value for all others."""

    rtol: dict[str, float]
    atol: dict[str, float]
    decimals: dict[str, float]

    def judge(self, key: str, quantity: str, ours: float, theirs: float, bound: str) -> Check:
        places = self.decimals.get(quantity, self.decimals.get(""))
        if bound:
            holds = places is not None and (ours < theirs if bound == "<" else ours > theirs)
            note = "" if places is not None else "A printed bound needs --decimals."
            return Check(NAME, key, quantity, ours, f"{bound}{theirs:g}", status=PASSED if holds else FAILED, note=note)
        if math.isnan(theirs) and (math.isnan(ours) or ours in _OPEN_ENDED.get(quantity, ())):
            return not_run(NAME, key, quantity, f"Blank in their table; ours is {ours:g}.")
        if places is not None and round(theirs, int(places)) == theirs:
            # Half a unit either way, ends included, allows both rules for rounding a half.
            tolerance = 0.5 * 10.0**-places * (1 + 1e-9) + 4 * math.ulp(theirs)
            return compared(NAME, key, quantity, ours, theirs, atol=tolerance, note=f"{places:.0f} decimals")
        if quantity.startswith("n_") and quantity not in self.rtol | self.atol:
            return compared(NAME, key, quantity, ours, theirs)
        # One absolute tolerance would pass any two tiny p-values, so they get only their own.
        general = 0.0 if quantity.startswith("p_") else self.atol.get("", 0.0)
        rtol = self.rtol.get(quantity, self.rtol.get("", DEFAULT_RTOL))
        return compared(NAME, key, quantity, ours, theirs, rtol, self.atol.get(quantity, general))


def compare(
    ours: Any,
    theirs: Any,
    *,
    key: str | Sequence[str] | None = None,
    map: Mapping[str, str] | Sequence[str] | str | None = None,
    rtol: Setting = None,
    atol: Setting = None,
    decimals: Setting = None,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    similar_labels: str = "error",
    report: str | os.PathLike[str] | None = None,
) -> Validation:
    """Reconcile our results (a result, a data frame, or its JSON or CSV) with another program's table.

    `key` names the columns that identify a row; `map` gives their column for one of ours. `rtol` (default 1e-8),
    `atol` (default 0) and `decimals` (for printed values) take one number, or a number for each quantity.
    `sheet`, `encoding` and `decimal` say how to read `theirs`. A row that only one table has fails.
    """
    tolerances = _Tolerances(
        _by_quantity(rtol, "rtol", _tolerance),
        _by_quantity(atol, "atol", _tolerance),
        _by_quantity(decimals, "decimals", lambda value, name: check.whole(value, name, 0, 30)),
    )
    check_report(report, [ours, theirs])
    mapping = {folded(name): clean(column) for name, column in check.pairs(map, "map", "OURS=THEIRS")}
    similar = check.choice(similar_labels, "similar_labels", SIMILAR_LABELS)
    mark = None if decimal is None else check.choice(decimal, "decimal", DECIMAL_MARKS)
    left = _read(ours, Reading(similar_labels="keep"), [*_KEYS, "estimate"], "our results")
    names = {folded(name): mapping.get(folded(name), name) for name in left.columns if name}
    right = _read(theirs, Reading(sheet, encoding, mark, similar_labels=similar), list(names.values()), "their table")
    spellings = {_bare(column): column for column in right.columns}
    names |= {name: spellings.get(_bare(name), name) for name in names if name not in mapping and not right.has(name)}
    named = [folded(name) for name in check.many(key)]
    for name in filter(None, [*named, *mapping, *tolerances.rtol, *tolerances.atol, *tolerances.decimals]):
        if name not in names:
            raise InputError(f"There is no column {name!r} in {left.name}. {suggest(name, names)}")
    for name in (*mapping, *named):
        right.position(names[name])
    keys = named or [name for name in _KEYS if name in names and right.has(names[name])]

    checks = list(_checks(left, right, names, keys, tolerances))
    if all(one.status == NOT_RUN or one.quantity in _TEXTS for one in checks) and not count(checks, FAILED):
        raise InputError(
            f"The tables have no number in common to compare. {right.name} has the columns "
            f"{quoted(right.columns, 20)}; match them to ours with --map, as in --map estimate=Estimate."
        )
    options: dict[str, Any] = {"key": keys, "map": [f"{name}={column}" for name, column in mapping.items()]}
    for name, values in vars(tolerances).items():
        options[name] = [f"{quantity}={value!r}".removeprefix("=") for quantity, value in values.items()]
    options |= {"sheet": sheet, "encoding": encoding, "decimal": decimal, "similar_labels": similar}
    inputs = [table.provenance(hash_frames=True) for table in (left, right)]
    record = Validation(
        options | {"default_rtol": DEFAULT_RTOL},
        provenance(repeat_command("compare", [ours, theirs], options), inputs),
        [],
        [str(note) for note in (*left.notes, *right.notes)],
        checks,
    )
    write_report(record, report, [ours, theirs])
    return record


def _bare(name: str) -> str:
    """The same for p_value, p.value and P Value."""
    return re.sub(r"[ ._-]", "", folded(name))


def _tolerance(value: Any, name: str) -> float:
    if check.number(value, name) < 0:
        raise InputError(f"{name} must not be negative; got {value!r}.")
    return check.number(value, name)


def _by_quantity(given: Any, name: str, parse: Callable[[Any, str], float]) -> dict[str, float]:
    items = [item if isinstance(item, Mapping) or "=" in str(item) else {"": item} for item in check.many(given)]
    return {folded(quantity): parse(value, name) for quantity, value in check.pairs(items, name, "QUANTITY=NUMBER")}


def _read(data: Any, reading: Reading, wanted: Sequence[str], name: str) -> Table:
    if isinstance(data, Result):
        return read_table(data.to_frame(), reading, name=name)
    if not (isinstance(data, str | os.PathLike) and Path(data).suffix.lower() == ".json"):
        return read_table(data, reading, wanted, name)
    source = read_source(data)
    try:
        content = json.loads(as_utf8(source, reading.encoding, []))
        check_schema(source.name, content["schema"])
        frame = pd.DataFrame(content["results"])
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, RecursionError):
        raise InputError(f"{source.name} holds no results. Save them with --format json, or give a CSV file.") from None
    for column in (column for column in _OPEN_ENDED if column in frame):  # strict JSON has null for these
        frame[column] = frame[column].astype(object).where(frame[column].notna(), _OPEN_ENDED[column][0])
    return replace(read_table(frame, reading, name=source.name), source=source)


def _rows(table: Table, columns: Sequence[str], spelled: Sequence[Any]) -> dict[tuple[str, ...], int]:
    """Each row's position by its key, with the labels spelled as in `spelled` where they match."""
    parts = []
    for column, known in zip(columns, spelled, strict=True):
        labels = table.complete_labels(column, "key")
        parts.append(np.array([unescaped(known.spelling(name)) for name in labels.names], dtype=object)[labels.codes])
    keys = list(zip(*parts, strict=True)) if parts else [()] * len(table)
    repeated = pd.Series(keys).duplicated(keep=False).to_numpy()
    if repeated.any():
        raise InputError(
            f"The key ({quoted(columns) or 'none in common'}) is the same in {table.where(repeated)}. "
            "Name the columns that identify a row with --key, and their names in the other table with --map."
        )
    return {key: position for position, key in enumerate(keys)}


def _checks(
    left: Table, right: Table, names: dict[str, str], keys: list[str], tolerances: _Tolerances
) -> Iterator[Check]:
    spelled = [left.labels(name) for name in keys]
    ours, theirs = _rows(left, keys, spelled), _rows(right, [names[name] for name in keys], spelled)
    for key in (key for key in [*ours, *theirs] if key not in ours or key not in theirs):
        yield same(NAME, ", ".join(key), "row", *("present" if key in side else "absent" for side in (ours, theirs)))
    shared = [(", ".join(key), ours[key], theirs[key]) for key in ours if key in theirs]
    for name, column in ((name, column) for name, column in names.items() if name not in keys):
        if not right.has(column):
            yield not_run(NAME, "", name, f"{right.name} has no such column.")
        elif name in (*_TEXTS, *_KEYS):
            mine, other = _words(left, name, name), _words(right, column, name)
            yield from (same(NAME, key, name, mine[i], other[j]) for key, i, j in shared)
        else:
            values, (printed, bounds) = left.numbers(name, finite=False), _printed(right, column)
            yield from (tolerances.judge(key, name, values[i], float(printed[j]), bounds[j]) for key, i, j in shared)
    used = {folded(column) for column in names.values()}
    for column in (column for column in right.columns if column and folded(column) not in used):
        yield not_run(NAME, "", column, "We have no such column; match it with --map.")


def _words(table: Table, column: str, quantity: str) -> list[str]:
    words = [unescaped(text) for text in table.labels(column, "keep").texts()]
    if quantity != "reject":
        return [folded(word) for word in words]
    return ["true" if word.casefold() in _YES else "false" if word.casefold() in _NO else word for word in words]


def _printed(table: Table, column: str) -> tuple[np.ndarray, list[str]]:
    """The numbers, and the < or > before those that are printed as bounds, such as SAS's <.0001."""
    cells = table.raw(column).tolist()
    found = [re.fullmatch(r"\s*([<>])(.*)", cell) if isinstance(cell, str) else None for cell in cells]
    bare = pd.Series([one[2] if one else cell for one, cell in zip(found, cells, strict=True)], dtype=object)
    numbers = replace(table, frame=bare.to_frame(column)).numbers(column, finite=False)
    return numbers, [one[1] if one else "" for one in found]
