"""What a document should hold. Each value is the second program's, with the tolerance that it has against ours."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby
from typing import Any

from pt_bridge.results.checks import NOT_RUN, PASSED, Check
from pt_bridge.validation.coverage import KEYS, OF_PICTURES, check_keys, row_keys, why_unchecked
from pt_bridge.validation.documents.printed import shown

DERIVED = ("rows", "baseline", "by_arm", "effects")  # tables that are printed, and that the JSON holds in another form
TWO_SIDED_CONFIDENCE = 95  # of subgroups, and of each arm's own figures
_POINT_RTOL = 1e-8
STATED_RTOL = 1e-5  # an option is printed to six digits


@dataclass(frozen=True)
class Figure:
    """With `why`, the second program has no value."""

    value: float | str = math.nan
    tolerance: float = 0.0
    why: str = ""


def stated(value: Any) -> Figure:
    """An option, or what follows from it."""
    if isinstance(value, int | float):
        return Figure(value, STATED_RTOL * abs(value))
    return Figure("none" if value is None else value)


@dataclass
class Row:
    key: str
    labels: dict[str, str]
    figures: dict[str, Figure]


@dataclass
class Expected:
    """facts: the options as they were typed, in the words of a report.
    names: the user's own labels, whose digits are no figures.
    prose: warnings and remarks, which are outside the verdict.
    settings, plan, inputs: what tells a file of this analysis from one of another.
    """

    tables: dict[str, list[Row]]
    facts: dict[str, Figure]
    names: list[str]
    prose: list[str]
    settings: Mapping[str, Any]
    plan: str
    inputs: Sequence[Mapping[str, Any]]
    _indexes: dict[tuple[str, ...], dict[tuple[str, ...], list[Row]]] = field(default_factory=dict)

    def find(self, table: str, labels: Mapping[str, str]) -> list[Row]:
        if (names := (table, *labels)) not in self._indexes:
            index = self._indexes[names] = {}
            for row in self.tables.get(table, ()):
                index.setdefault(tuple(row.labels.get(name, "") for name in labels), []).append(row)
        return self._indexes[names].get(tuple(labels.values()), [])


def expected_tables(
    content: Mapping[str, Any], checks: Iterable[Check], facts: Mapping[str, Figure], summaries: bool
) -> dict[str, list[Row]]:
    """`content` is our JSON. It gives only the rows' labels and which cells are undefined, as `checks` confirm."""
    theirs = {(one.key, one.quantity): one for one in checks if one.status != NOT_RUN}
    tables = {
        name: list(_rows(name, rows, theirs))
        for name, rows in content.items()
        if isinstance(rows, list) and all(isinstance(row, dict) for row in rows)
    }
    for row in (*tables["results"], *tables.get("looks", ())):
        row.figures |= {name: facts[name] for name in ("control", "confidence", "interval", "side")}
        for stem, alpha in (("final", "arm_alpha"), ("updated", "updated_alpha")):
            level, own = facts["confidence"], row.figures.get(alpha, Figure())
            level = level if math.isnan(float(own.value)) else Figure(100 - 100 * float(own.value), 100 * own.tolerance)
            row.figures |= {f"{stem}_confidence": level, f"{stem}_level": level}
        row.figures |= {"confidence": Figure("that of its look")} if "looks" in tables else {}
        method = row.labels["method"]
        actual = row.figures.get("computed_by", Figure(method)).value
        row.labels["computed_as"] = method if actual == method else f"{method}, as {actual}"
    for row in tables["concurrent"]:
        row.figures["confidence"] = facts["confidence"]
    tests = {_named(row, "treatment", "method", "column"): row.figures["p_value"] for row in tables["interactions"]}
    for row in tables["subgroups"]:
        test = tests.get(_named(row, "treatment", "method", "column"), Figure())
        row.figures |= {"confidence": stated(TWO_SIDED_CONFIDENCE), "interaction_p": test}
    for row in tables["flow"]:
        step = row.labels["step"]
        row.labels["patients"] = step if step in ("in the data", "analysed") else f"left out: {step}"
    read = theirs.get(("input 1", "rows"))
    cells = Figure(float(read.theirs or 0)) if read else Figure(why="R did not read the file.")
    sided = {"sided": Figure(", one-sided" * (facts["sides"].value == "One"))}
    return tables | {
        "rows": list(_counts(tables, cells if summaries else None)),
        "baseline": list(_baseline(tables)),
        "by_arm": list(_by_arm(tables, content["arms"])),
        "effects": [_effect(row, sided) for row in tables["results"]],
    }


def _effect(row: Row, sided: Mapping[str, Figure]) -> Row:
    """As it stands in its arm's column."""
    return Row(f"{row.key}, by arm", row.labels | {"arm": row.labels["treatment"]}, row.figures | dict(sided))


def _by_arm(tables: Mapping[str, list[Row]], stored: Sequence[Mapping[str, Any]]) -> Iterator[Row]:
    """Each arm's figures, after the counts of the whole arm."""
    rows, sizes = tables["arms"], {row.labels["treatment"]: row.figures for row in tables["flow"]}  # the last step's
    interval = {"confidence": stated(TWO_SIDED_CONFIDENCE), "sided": Figure("")}
    for (treatment, arm), found in groupby(
        zip(rows, stored, strict=True), lambda one: _named(one[0], "treatment", "arm")
    ):
        pairs, named = list(found), {"treatment": treatment, "arm": arm}
        most, _ = max((pair for pair in pairs if not pair[1]["level"]), key=lambda pair: pair[1]["events"] or 0)
        size = sizes[treatment]["n_treatment" if arm == treatment else "n_control"]
        counts = {"n": size, "events": most.figures["events"]}
        yield Row(f"{treatment}, {arm}, counts", named | {"quantity": "counts"}, counts)
        for row, one in pairs:
            time = f"{one['time']:.10g}" if isinstance(one["time"], int | float) else shown(one["time"] or "")
            yield Row(row.key, row.labels | {"time": time}, row.figures | interval)


def _named(row: Row, *names: str) -> tuple[str, ...]:
    return tuple(row.labels[name] for name in names)


def _rows(table: str, rows: list[dict[str, Any]], theirs: Mapping[tuple[str, str], Check]) -> Iterator[Row]:
    for key, checked, row in zip(row_keys(table, rows), check_keys(table, rows), rows, strict=True):
        figures = {}
        for name, ours in row.items():
            if (check := theirs.get((checked, name))) and table in OF_PICTURES:
                figures[name] = _point(check, ours)
            elif check:
                figures[name] = _figure(check, isinstance(ours, bool))
            elif name not in KEYS and not isinstance(ours, str):
                figures[name] = Figure() if ours is None else Figure(why=why_unchecked(table, name))
        yield Row(key, {name: shown(one) for name, one in row.items() if name in KEYS or isinstance(one, str)}, figures)


def _figure(check: Check, is_decision: bool) -> Figure:
    if check.theirs is None or check.theirs == "none":
        return Figure()
    if check.theirs == "degenerate":  # a ratio of 0, or an SE that is rounding error
        return Figure(0.0, 1e-9)
    if is_decision and not isinstance(check.theirs, str):
        return Figure("yes" if check.theirs else "no")
    return Figure(check.theirs, check.tolerance or 0.0)


def _point(check: Check, ours: Any) -> Figure:
    """The check of a curve keeps only R's worst point. If it passed, each of ours is R's, within the tolerance."""
    if check.status != PASSED:
        return Figure(why="The programs disagree on this curve.")
    ours = ("yes" if ours else "no") if isinstance(ours, bool) else ours
    if ours is None or isinstance(ours, str):
        return Figure() if ours is None else Figure(ours)
    return Figure(ours, (check.tolerance or 0.0) + _POINT_RTOL * abs(ours) if math.isfinite(ours) else 0.0)


def _total(figures: Sequence[Figure]) -> Figure:
    return next((one for one in figures if one.why), None) or Figure(sum(float(one.value) for one in figures))


def _counts(tables: Mapping[str, list[Row]], cells: Figure | None) -> Iterator[Row]:
    """Each method's rows: analysed, and left out. Those of summaries are `cells`, and not patients."""
    sizes = {_named(row, "treatment", "method"): row.figures for row in tables["results"]}
    for fit in dict.fromkeys(_named(row, "treatment", "method") for row in tables["stages"]):
        lost = [row for row in tables["method_exclusions"] if _named(row, "treatment", "method") == fit]
        counts = [row.figures["rows"] for row in lost]
        analysed = _total([sizes[fit][name] for name in ("n_treatment", "n_control")])
        if cells:
            analysed = _total([cells, *(replace(one, value=-float(one.value)) for one in counts)])
        labels = {"treatment": fit[0], "method": fit[1], "reason": "analysed"}
        for row in (Row(", ".join(labels.values()), labels, {"rows": analysed}), *lost):
            yield replace(row, figures=row.figures | {"rows_read": _total([analysed, *counts])})


def _baseline(tables: Mapping[str, list[Row]]) -> Iterator[Row]:
    """The characteristics, with a row for each line that is printed."""

    def line(row: Row, column: str, level: str, *starts: str) -> Row:
        figures = {name: one for name, one in row.figures.items() if name.startswith(starts)}
        key = f"{row.key}, median" if starts == ("median_",) else row.key
        return Row(key, {"treatment": row.labels["treatment"], "column": column, "level": level}, figures)

    yield from (line(row, "Patients", "", "n_") for row in tables["flow"] if row.labels["step"] == "analysed")
    for row in tables["characteristics"]:
        column, level = _named(row, "column", "level")
        if level:
            yield line(row, column, level, "n_", "percent_")
        else:
            yield from (line(row, column, "Mean (SD)", "mean_", "sd_"), line(row, column, "Median", "median_"))
