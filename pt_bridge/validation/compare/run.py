"""`compare`: our results against a table from any other program, matched by key."""

from __future__ import annotations

import json
import os
import warnings
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from pt_bridge.endpoints.keywords import Pairs
from pt_bridge.errors import InputError, counted, listing, quoted, suggest
from pt_bridge.io.options import DECIMAL_MARKS, SIMILAR_LABELS, DecimalMark, Reading, SimilarLabels
from pt_bridge.io.output import unescaped
from pt_bridge.io.read import Data, read_table
from pt_bridge.io.source import as_utf8, check_schema, read_source
from pt_bridge.io.table import Table
from pt_bridge.io.values.text import clean, folded
from pt_bridge.options import check
from pt_bridge.options.check import Many
from pt_bridge.results.base import Reports, Result, check_report, write_report
from pt_bridge.results.checks import FAILED, NOT_RUN, PASSED, Check, count, not_run, same
from pt_bridge.results.tables import restored
from pt_bridge.spelling import either, spelled, typed
from pt_bridge.validation.command import repeat_command
from pt_bridge.validation.compare.columns import KEYS, TEXTS, is_adjusted, key_quantities, matched_columns
from pt_bridge.validation.compare.rows import HOW_TO_MATCH, label_column, new_labels, picked, rows_by_key
from pt_bridge.validation.compare.values import DEFAULT_RTOL, NAME, Tolerances, printed
from pt_bridge.validation.record import Validation, provenance

_YES = ("true", "t", "yes", "y", "1")
_NO = ("false", "f", "no", "n", "0")
Setting = Many[float | str | Mapping[str, float]]


def compare(
    ours: Result | Data,
    theirs: Result | Data,
    *,
    key: Many[str] = None,
    map: Pairs = None,
    where: Pairs = None,
    rename: Pairs = None,
    skip: Many[str] = None,
    rtol: Setting = None,
    atol: Setting = None,
    decimals: Setting = None,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: DecimalMark | None = None,
    similar_labels: SimilarLabels = "error",
    report: Reports = None,
) -> Validation:
    """Reconcile our results (a result, a data frame, or its JSON or CSV) with another program's table.

    `key` names the columns that identify a row; `map` gives their column for one of ours. `where` picks their rows,
    and `rename` gives our label for one of theirs. `rtol` (default 1e-8), `atol` (default 0) and `decimals` (for
    printed values) take one number, or a number for each quantity. `sheet`, `encoding` and `decimal` say how to read
    `theirs`. A row that only one table has fails. It does not pass unless each row's estimate and p-value were
    compared, or `skip` names them.
    """
    tolerances = Tolerances(
        _by_quantity(rtol, "rtol", _tolerance),
        _by_quantity(atol, "atol", _tolerance),
        _by_quantity(decimals, "decimals", lambda value, name: check.whole(value, name, 0, 30)),
    )
    check_report(report, [ours, theirs])
    mapping = {folded(name): clean(column) for name, column in check.pairs(map, "map", "OURS=THEIRS")}
    conditions, renames = check.pairs(where, "where", "COLUMN=VALUE"), check.pairs(rename, "rename", "THEIRS=OURS")
    named, skipped = ([folded(name) for name in check.many(given)] for given in (key, skip))
    similar = check.choice(similar_labels, "similar_labels", SIMILAR_LABELS)
    mark = None if decimal is None else check.choice(decimal, "decimal", DECIMAL_MARKS)

    left, settings = _read(ours, Reading(similar_labels="keep"), [*KEYS, "estimate"], "our results")
    names = [folded(name) for name in left.columns if name]
    reading = Reading(sheet, encoding, mark, similar_labels=similar)
    whole, _ = _read(theirs, reading, [mapping.get(name, name) for name in names], "their table")
    for note in (notes := [*left.notes, *whole.notes]):
        warnings.warn(note, stacklevel=2)
    right = picked(whole, conditions)
    needed = key_quantities(names, named, settings.get("target_power") is not None)
    unheld = [name for name in skipped if (name,) not in needed]
    for name in [*named, *mapping, *unheld, *filter(None, [*tolerances.rtol, *tolerances.atol, *tolerances.decimals])]:
        if name not in names:
            raise InputError(f"There is no column {name!r} in {left.name}. {suggest(name, names)}")
    if both := [name for name in named if name in skipped]:
        raise InputError(f"{quoted(both)} cannot be both a key and skipped. Leave out --key or --skip.")

    columns = matched_columns(names, right, mapping)
    if "treatment" in names and "treatment" not in (*columns, *skipped):
        others = named or [name for name in KEYS if name in columns and name not in skipped]
        is_needed = "treatment" in named or len(right) != len(left) or (len(left) > 1 and not others)
        if found := label_column(left, right, renames, is_needed):
            columns["treatment"] = found
    for name in named:
        right.position(columns.get(name, name))
    keys = named or [name for name in KEYS if name in columns and name not in skipped]
    renamed = new_labels(right, [columns[name] for name in (*keys, *KEYS, "control") if name in columns], renames)
    checks = list(_Pairing(left, right, columns, keys, renamed).checks(skipped, tolerances))
    if not count(checks, FAILED) and all(name in (*keys, *KEYS, *TEXTS, *skipped) for name in columns):
        raise InputError(
            f"The tables have no number in common to compare. {right.name} has the columns "
            f"{quoted(right.columns, 20)}; match them to ours with --map, as in --map=estimate=Estimate."
        )
    if len(right) < len(whole):
        dropped = counted(len(whole) - len(right), "row")
        checks.append(not_run(NAME, "", "", spelled(f"--where left out {dropped} of theirs.")))
    problems = list(_unproven(checks, needed, skipped))
    checks += [not_run(NAME, "", "", problem) for problem in problems]

    options: dict[str, Any] = {"key": keys, "map": [f"{name}={column}" for name, column in mapping.items()]}
    for name, pairs in (("where", conditions), ("rename", renames)):
        options[name] = [f"{first}={second}" for first, second in pairs]
    options["skip"] = skipped
    for name, values in vars(tolerances).items():
        options[name] = [f"{quantity}={value!r}".removeprefix("=") for quantity, value in values.items()]
    options |= {"sheet": sheet, "encoding": encoding, "decimal": decimal, "similar_labels": similar}
    inputs = [table.provenance(hash_frames=True) for table in (left, whole)]
    record = Validation(
        options | {"default_rtol": DEFAULT_RTOL, "matched": [f"{name}={column}" for name, column in columns.items()]},
        provenance(repeat_command("compare", [ours, theirs], options), inputs),
        problems,
        [str(note) for note in notes],
        checks,
    )
    write_report(record, report, [ours, theirs])
    return record


def _tolerance(value: Any, name: str) -> float:
    if check.number(value, name) < 0:
        raise InputError(f"{name} must not be negative; got {value!r}.")
    return check.number(value, name)


def _by_quantity(given: Any, name: str, parse: Callable[[Any, str], float]) -> dict[str, float]:
    items = [item if isinstance(item, Mapping) or "=" in str(item) else {"": item} for item in check.many(given)]
    return {folded(quantity): parse(value, name) for quantity, value in check.pairs(items, name, "QUANTITY=NUMBER")}


def _read(data: Any, reading: Reading, wanted: Sequence[str], name: str) -> tuple[Table, Mapping[str, Any]]:
    """The table, and the settings that made it, if it is a result of ours."""
    if isinstance(data, Result):
        return read_table(data.to_frame(), reading, name=name), getattr(data, "settings", {})
    if not (isinstance(data, str | os.PathLike) and Path(data).suffix.lower() == ".json"):
        return read_table(data, reading, wanted, name), {}
    source = read_source(data)
    try:
        content = json.loads(as_utf8(source, reading.encoding, []))
        check_schema(source.name, content["schema"])
        # Not by the list of infinite cells, since a user may have taken rows out.
        frame, settings = pd.DataFrame(map(restored, content["results"])), dict(content.get("settings", {}))
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        saved = either("the output of --format json", "a result's to_dict() as JSON", "a result's $json")
        raise InputError(f"{source.name} holds no results. Give {saved}, or a CSV file.") from None
    return replace(read_table(frame, reading, name=source.name), source=source), settings


@dataclass(frozen=True)
class _Pairing:
    """`columns` gives their column for each of ours that has one, and `renamed` our label for one of theirs."""

    left: Table
    right: Table
    columns: Mapping[str, str]
    keys: Sequence[str]
    renamed: Mapping[str, str]

    def checks(self, skipped: Collection[str], tolerances: Tolerances) -> Iterator[Check]:
        left, right, columns = self.left, self.right, self.columns
        labelled = [left.labels(name) for name in self.keys]
        ours = rows_by_key(left, self.keys, labelled, {})
        theirs = rows_by_key(right, [columns[name] for name in self.keys], labelled, self.renamed)
        for key in (key for key in ours if key not in theirs):
            yield same(NAME, ", ".join(key), "row", "present", "absent")
        for index, key in enumerate(key for key in theirs if key not in ours):
            yield same(NAME, ", ".join(key), "row", "absent", "present", "" if index else HOW_TO_MATCH)
        shared = [(", ".join(key), ours[key], theirs[key]) for key in ours if key in theirs]
        names = [folded(name) for name in left.columns if name and folded(name) not in self.keys]
        numeric = [name for name in names if name in columns and name not in (*TEXTS, *KEYS, *skipped)]
        context = [name for name in ("estimate", "se") if name in names and name not in skipped]
        numbers = {name: left.numbers(name, finite=False).tolist() for name in (*numeric, *context)}
        rows = [{name: values[i] for name, values in numbers.items()} for i in range(len(left))]
        for name in names:
            if name in skipped:
                yield not_run(NAME, "", name, spelled("Left out by --skip."))
            elif name not in columns:
                yield not_run(NAME, "", name, f"{right.name} has no such column.")
            elif name not in numeric:
                mine, other = _words(left, name, name, {}), _words(right, columns[name], name, self.renamed)
                yield from (same(NAME, label, name, mine[i], other[j]) for label, i, j in shared)
            else:
                values, bounds = printed(right, columns[name])
                for label, i, j in shared:
                    one = tolerances.check(label, name, rows[i], float(values[j]), bounds[j])
                    if one.status == FAILED and is_adjusted(columns[name]) and "p_unadjusted" not in names:
                        one = replace(one, note=f"Their {columns[name]} is adjusted for multiplicity; ours is not.")
                    yield one
        for column in (column for column in right.columns if column and column not in columns.values()):
            yield not_run(NAME, "", column, spelled("We have no such column; match it with --map."))


def _words(table: Table, column: str, quantity: str, renamed: Mapping[str, str]) -> list[str]:
    texts = table.labels(column, "keep").texts()
    if quantity != "reject":
        return [folded(unescaped(renamed.get(text, text))) for text in texts]
    return ["true" if word.casefold() in _YES else "false" if word.casefold() in _NO else word for word in texts]


def _unproven(checks: Sequence[Check], needed: Sequence[Sequence[str]], skipped: Collection[str]) -> Iterator[str]:
    """What stands between these checks and a pass, other than a disagreement."""
    ran = [one for one in checks if one.status != NOT_RUN]
    if not any(one.status == FAILED or one.quantity not in (*KEYS, *TEXTS) for one in ran):
        yield "No number was compared. Give values that are neither blank nor loose bounds."
    done = {(one.key, one.quantity) for one in ran}
    unmatched = {one.key for one in ran if one.quantity == "row" and one.status != PASSED}
    rows = list(dict.fromkeys(one.key for one in checks if one.key and one.key not in unmatched))
    for group in filter(None, ([name for name in group if name not in skipped] for group in needed)):
        lacking = [key for key in rows or [""] * (not unmatched) if all((key, name) not in done for name in group)]
        if lacking:
            which = f" for {listing(map(repr, lacking), 5)}" * (len(lacking) < len(rows))
            yield spelled(
                f"{' or '.join(group)} was not compared{which}. Give it in full, name their column with "
                f"--map={group[0]}=COL, or waive it with {' and '.join(typed('skip', name) for name in group)}."
            )
