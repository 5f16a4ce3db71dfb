"""`compare`: our results against a table from any other program, matched by key."""

from __future__ import annotations

import math
import re
import warnings
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import Any, TypeVar

from pt_bridge.endpoints.keywords import Pairs
from pt_bridge.errors import InputError, counted, listing, quoted, suggest
from pt_bridge.io.options import DECIMAL_MARKS, SIMILAR_LABELS, DecimalMark, Reading, SimilarLabels
from pt_bridge.io.read import Data
from pt_bridge.io.values.text import clean, folded
from pt_bridge.options import check
from pt_bridge.options.check import Many
from pt_bridge.results.base import Reports, Result, check_report, write_report
from pt_bridge.results.checks import FAILED, NOT_RUN, PASSED, Check, count, not_run
from pt_bridge.spelling import spelled, typed
from pt_bridge.validation.command import repeat_command
from pt_bridge.validation.compare.columns import Match, key_quantities, matched_columns
from pt_bridge.validation.compare.headings import Heading
from pt_bridge.validation.compare.intervals import LEVEL
from pt_bridge.validation.compare.numbers import TAILS
from pt_bridge.validation.compare.ours import KEYS, Ours, read_result
from pt_bridge.validation.compare.pairing import DIRECTION, Pairing
from pt_bridge.validation.compare.rows import label_column, label_columns, new_labels, picked, without_copies
from pt_bridge.validation.compare.values import BLANK, DEFAULT_RTOL, NAME, Tolerances
from pt_bridge.validation.record import Validation, provenance

T = TypeVar("T")
_STATEMENTS = (LEVEL, DIRECTION, TAILS)
Setting = Many[float | str | Mapping[str, float | str]]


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
    printed values; "3sf" for significant figures) take one number, or a number for each quantity. `sheet`, `encoding`
    and `decimal` say how to read `theirs`. A row that only one table has fails. It does not pass unless each row's
    estimate and p-value were compared, or `skip` names them. The verdict names their figures that were not compared.
    """
    tolerances = Tolerances(
        _by_quantity(rtol, "rtol", _tolerance),
        _by_quantity(atol, "atol", _tolerance),
        _by_quantity(decimals, "decimals", _decimals),
    )
    check_report(report, [ours, theirs])
    mapping = {folded(name): clean(column) for name, column in check.pairs(map, "map", "OURS=THEIRS")}
    conditions, renames = check.pairs(where, "where", "COLUMN=VALUE"), check.pairs(rename, "rename", "THEIRS=OURS")
    named, skipped = ([folded(name) for name in check.many(given)] for given in (key, skip))
    similar = check.choice(similar_labels, "similar_labels", SIMILAR_LABELS)
    mark = None if decimal is None else check.choice(decimal, "decimal", DECIMAL_MARKS)

    left, settings = read_result(ours, Reading(similar_labels="keep"), [*KEYS, "estimate"], "our results")
    result = Ours(left, settings)
    names = result.names
    reading = Reading(sheet, encoding, mark, similar_labels=similar)
    whole, _ = read_result(theirs, reading, [mapping.get(name, name) for name in names], "their table")
    for note in (notes := [*left.notes, *whole.notes]):
        warnings.warn(note, stacklevel=2)
    right = without_copies(picked(whole, conditions))
    usual = key_quantities(names, settings.get("target_power") is not None)
    needed = usual or [(name,) for name in names if name not in (*named, *result.texts)]
    unheld = [name for name in skipped if (name,) not in needed and name not in _STATEMENTS and not right.has(name)]
    for name in [*named, *mapping, *unheld, *filter(None, [*tolerances.rtol, *tolerances.atol, *tolerances.decimals])]:
        if name not in (names if name in named else result.quantities):
            raise InputError(f"There is no column {name!r} in {left.name}. {suggest(name, names)}")
    if both := [name for name in named if name in skipped]:
        raise InputError(f"{quoted(both)} cannot be both a key and skipped. Leave out --key or --skip.")

    matches = matched_columns(result, right, mapping, skipped)
    columns = {one.layouts[0][0]: one.column for one in reversed(matches)}
    if "treatment" in names and "treatment" not in (*columns, *skipped):
        others = named or [name for name in KEYS if name in columns and name not in skipped]
        is_needed = "treatment" in named or len(right) != len(left) or (len(left) > 1 and not others)
        if (found := label_column(result.arms, right, renames, is_needed, skipped)) is not None:
            columns["treatment"] = found
            matches.append(Match(found, [("treatment",)], Heading(())))
    if "control" in names and "control" not in columns and right.has(paired := f"_{columns.get('treatment')}"):
        columns["control"] = right.columns[right.position(paired)]  # as in SAS's Diffs
        matches.append(Match(columns["control"], [("control",)], Heading(())))
    for name in named:
        right.position(columns.get(name, name))
    keys = named or [name for name in KEYS if name in columns and name not in skipped and not result.is_history]
    labelled = [columns[name] for name in (*keys, *KEYS, "control") if name in columns]
    renamed = new_labels(right, [*labelled, *label_columns(right)], renames)
    pairing = Pairing(result, right, matches, {name: columns[name] for name in keys}, renamed, skipped)
    checks = list(pairing.checks(tolerances))
    if not count(checks, FAILED) and all(name in (*keys, *result.texts, *skipped) for name, _ in pairing.matched):
        raise InputError(
            f"The tables have no number in common to compare. {right.name} has the columns "
            f"{quoted(right.columns, 20)}; match them to ours with --map, as in --map=estimate=Estimate."
        )
    if len(right) < len(whole):
        dropped = counted(len(whole) - len(right), "row")
        checks.append(not_run(NAME, "", "", spelled(f"--where left out {dropped} of theirs.")))
    problems = list(_unproven(checks, needed, skipped, result.texts, blanks_count=not usual))
    checks += [not_run(NAME, "", "", problem) for problem in problems]

    options: dict[str, Any] = {"key": keys, "map": [f"{name}={column}" for name, column in mapping.items()]}
    for name, pairs in (("where", conditions), ("rename", renames)):
        options[name] = [f"{first}={second}" for first, second in pairs]
    options["skip"] = skipped
    for name, values in vars(tolerances).items():
        options[name] = [f"{quantity}={value}".removeprefix("=") for quantity, value in values.items()]
    options |= {"sheet": sheet, "encoding": encoding, "decimal": decimal, "similar_labels": similar}
    inputs = [table.provenance(hash_frames=True) for table in (left, whole)]
    record = Validation(
        options | {"default_rtol": DEFAULT_RTOL, "matched": [f"{name}={column}" for name, column in pairing.matched]},
        provenance(repeat_command("compare", [ours, theirs], options), inputs),
        problems,
        [str(note) for note in notes],
        checks,
        pairing.uncovered,
    )
    write_report(record, report, [ours, theirs])
    return record


def _tolerance(value: Any, name: str) -> float:
    if check.number(value, name) < 0:
        raise InputError(f"{name} must not be negative; got {value!r}.")
    return check.number(value, name)


def _decimals(value: Any, name: str) -> int | str:
    if found := re.fullmatch(r"([1-9]\d?) ?sf", folded(value)):
        return f"{found[1]}sf"
    return check.whole(value, name, 0, 30)


def _by_quantity(given: Any, name: str, parse: Callable[[Any, str], T]) -> dict[str, T]:
    items = [item if isinstance(item, Mapping) or "=" in str(item) else {"": item} for item in check.many(given)]
    return {folded(quantity): parse(value, name) for quantity, value in check.pairs(items, name, "QUANTITY=NUMBER")}


def _unproven(
    checks: Sequence[Check],
    needed: Sequence[Sequence[str]],
    skipped: Collection[str],
    texts: Collection[str],
    blanks_count: bool,
) -> Iterator[str]:
    """What stands between these checks and a pass, other than a disagreement.

    With `blanks_count`, a cell that both tables leave blank, as for an ended arm's next look, needs no comparing.
    """
    ran = [one for one in checks if one.status != NOT_RUN]
    if not any(one.status == FAILED or one.quantity not in (*texts, *_STATEMENTS) for one in ran):
        yield "No number was compared. Give values that are neither blank nor loose bounds."
    done = {(one.key, one.quantity) for one in ran}
    done |= {(one.key, one.quantity) for one in checks if blanks_count and one.note == BLANK.format(math.nan)}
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
