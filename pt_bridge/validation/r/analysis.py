"""Our results against those of the second program in r_reference/."""

from __future__ import annotations

import datetime as dt
import math
import re
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pt_bridge.analysis.run import FittedTrial
from pt_bridge.results.checks import Check, compared, not_run, same
from pt_bridge.validation.coverage import KEYS, OF_PICTURES, READING, row_keys
from pt_bridge.validation.r.bridge import Bridge
from pt_bridge.validation.r.curves import curve_checks
from pt_bridge.validation.r.decoded_rows import r_request
from pt_bridge.validation.r.inputs import Case, UnreadError, is_path, r_input
from pt_bridge.validation.r.program import call_each, start_each
from pt_bridge.validation.tolerances import ATOL_IN_SES, RTOL, match, too_many_patients

NAME = "r"
MONTE_CARLO_SES = 4.5
_PLAIN_TABLES = (
    "visits", "exclusions", "method_exclusions", "flow", "homogeneity", "heterogeneity", "interactions",
    "combination_test", "proportional_hazards",
)  # fmt: skip
Row = dict[str, Any]


def start_analyses(cases: Sequence[Case], bridge: Bridge) -> None:
    start_each(bridge, "analyse_input", list(map(r_input, cases)))


def r_analyses(cases: Sequence[Case], bridge: Bridge) -> tuple[list[list[Check]], dict[int, Row]]:
    """The checks of each case, and R's tables. R starts from the user's inputs, or else from our decoded rows."""
    checks: list[list[Check]] = [[] for _ in cases]
    requests: dict[int, Row] = {}
    answers: dict[int, Row] = {}
    for index, case in enumerate(cases):
        if why := too_many_patients(case.fitted):
            checks[index].append(not_run(NAME, "", "all", why))
            continue
        try:
            requests[index] = r_input(case)
        except UnreadError as error:
            answers[index] = {"unread": [str(error)]}
    answers |= dict(zip(requests, call_each(bridge, "analyse_input", list(requests.values())), strict=True))
    found = {index: answer["found"] for index, answer in answers.items() if "found" in answer}
    again = {index: r_request(cases[index].fitted) for index, answer in answers.items() if "unread" in answer}
    found |= dict(zip(again, call_each(bridge, "analyse_trial", list(again.values())), strict=True))
    for index, answer in answers.items():
        checks[index] += answer_checks(cases[index], answer, found.get(index))
    return checks, found


def answer_checks(case: Case, answer: Row, found: Row | None) -> list[Check]:
    return [*_reading(case, answer), *(_tables(case.fitted, found) if found else ())]


def _reading(case: Case, answer: dict[str, Any]) -> Iterator[Check]:
    if "refused" in answer:
        yield same(NAME, "input", READING, "read", "refused", answer["refused"][0])
        return
    if "unread" in answer:
        why = answer["unread"][0].strip().rstrip(".")
        yield not_run(NAME, "", READING, f"The reading was not checked: {why}. R got the rows as Python decoded them.")
        return
    trial = case.fitted.trial
    tables = [(case.data, trial.whole), (case.fitted.settings.adsl, trial.adsl)]
    for number, ((source, table), rows) in enumerate(zip(tables, answer["sizes"], strict=False), 1):
        assert table is not None
        yield compared(NAME, f"input {number}", "rows", len(table), rows, note=table.name)
        if is_path(source):
            yield same(NAME, f"input {number}", READING, "read", "read", table.name)
        else:
            why = f"The reading was not checked: {table.name} is no file. R got its values, and interpreted them."
            yield not_run(NAME, "", READING, why)


def _tables(fitted: FittedTrial, found: dict[str, Any]) -> Iterator[Check]:
    settings = fitted.settings
    yield compared(NAME, "settings", "null_value", fitted.result.settings["null_value"], found["null_value"][0], 1e-12)
    theirs = {name: records(table) for name, table in found.items() if name not in ("null_value", *OF_PICTURES)}
    reasons = {_fit(row): row["reason"] for row in theirs["failures"]}
    results = records(fitted.result.to_frame())
    if settings.check_level:
        yield from _levels(results, theirs["levels"])

    if any("computed_by" in row for row in results + theirs["results"]):
        for row in results + theirs["results"]:
            row.setdefault("computed_by", row["method"])
    steps = {_fit(row): row["bound_step"] for row in theirs["bound_steps"]}

    def result(reference: str, key: str, ours: Row, figures: Row) -> Iterator[Check]:
        step = steps.get(_fit(ours), 0.0) if settings.inference == "permutation" else None
        return match(reference, key, ours, figures, settings.adjust == "dunnett", step)

    yield from keyed("results", results, theirs["results"], reasons, result)
    for row in records(fitted.skipped):
        theirs_is = "cannot be fitted" if _fit(row) in reasons else "fitted"
        yield same(NAME, ", ".join(_fit(row)), "fit", "cannot be fitted", theirs_is, reasons.get(_fit(row), ""))

    errors = {_fit(row): row["se"] for row in results}
    stages = records(fitted.result.stages)
    for row in stages:
        row["scale"] = max(se if se < math.inf else 0 for se in (errors[_fit(row)], row["se"]))
    for row in theirs["stages"] + theirs["weights"]:
        row["stage"] = row["stage"].rstrip("\x1f")
    yield from keyed("stages", stages, theirs["stages"], reasons, partial(_stage, ratio=settings.ratio))
    yield from keyed("stages", [row for row in stages if np.isfinite(row["weight"])], theirs["weights"], reasons)
    for name in _PLAIN_TABLES:
        yield from keyed(name, records(getattr(fitted.result, name)), theirs[name], reasons)
    for name in ("subgroups", "characteristics", "concurrent", "tipping"):
        yield from keyed(name, records(getattr(fitted.result, name)), theirs[name], {}, _where_defined)
    yield from keyed("arms", records(fitted.result.arms), theirs["arms"], {}, _arm_figure)
    yield from curve_checks(NAME, fitted, found)


def records(table: Any) -> list[Row]:
    return pd.DataFrame(table).to_dict("records")


def _fit(row: Row) -> tuple[str, str]:
    return row.get("treatment", ""), row.get("method", "")


def _levels(results: Sequence[Row], levels: Sequence[Row]) -> Iterator[Check]:
    theirs = {_fit(row): row for row in levels}
    for ours in results:
        key, row, level = ", ".join(_fit(ours)), theirs.get(_fit(ours)), ours.get("simulated_level", math.nan)
        if row is None or not row["trials"]:
            yield not_run(NAME, key, "simulated_level", "R could analyse none of its simulated trials.")
            continue
        error = math.hypot(ours.get("simulated_level_se", 0), math.sqrt(level * (1 - level) / row["trials"]))
        tolerance, note = MONTE_CARLO_SES * error + 1 / row["trials"], f"Monte Carlo, {row['trials']:,.0f} trials in R"
        yield compared(NAME, key, "simulated_level", level, row["level"], atol=tolerance, note=note)


def _stage(reference: str, key: str, ours: Row, theirs: Row, ratio: bool) -> Iterator[Check]:
    """A thin stage may lack a finite effect, or an SE above rounding error, but only in both programs."""
    lowest = {"effect": 0 if ratio else -math.inf, "se": ATOL_IN_SES * ours["scale"]}
    lacking = [name for name, low in lowest.items() if not any(low < row[name] < math.inf for row in (ours, theirs))]
    described = [name for name in theirs if name.startswith(("mean_", "sd_", "start", "end"))]
    ours = ours | {name: _day(ours[name]) for name in ("start", "end") if name in ours}
    lacking += [name for name in described if math.isnan(theirs[name]) and math.isnan(ours[name])]
    yield from match(reference, key, ours, {name: value for name, value in theirs.items() if name not in lacking})
    for name in (name for name in lacking if math.isfinite(ours[name])):
        yield same(reference, key, name, "degenerate", "degenerate")


def _where_defined(reference: str, key: str, ours: Row, theirs: Row) -> Iterator[Check]:
    """A figure may be undefined, but only in both programs."""
    defined = {name: one for name, one in theirs.items() if not (math.isnan(one) and math.isnan(ours[name]))}
    spreads = [abs(one) for name, one in ours.items() if name.startswith(("se", "sd_", "mean_")) and math.isfinite(one)]
    return match(reference, key, ours | {"se": ours.get("se", math.nan), "scale": max(spreads, default=0)}, defined)


def _arm_figure(reference: str, key: str, ours: Row, theirs: Row) -> Iterator[Check]:
    """A median has no SE, and the SE of equal outcomes may be rounding error, so the figure too gives the scale."""
    defined = {name: one for name, one in theirs.items() if not (pd.isna(one) and pd.isna(ours[name]))}
    scale = max((abs(ours[name]) for name in ("estimate", "se") if math.isfinite(ours[name])), default=0.0)
    for name, one in defined.items():
        if isinstance(one, str):
            yield same(reference, key, name, ours[name], one)
        else:
            exact = name in ("n", "events")
            yield compared(reference, key, name, ours[name], one, RTOL * (not exact), ATOL_IN_SES * scale * (not exact))


def _day(text: str) -> float:
    is_date = re.fullmatch(r"\d{4}-\d\d-\d\d", text)
    return (dt.date.fromisoformat(text) - dt.date(1970, 1, 1)).days if is_date else float(text)


def keyed(
    table: str,
    ours: Sequence[Row],
    theirs: Sequence[Row],
    reasons: dict[tuple[str, str], str],
    checks: Callable[[str, str, Row, Row], Iterator[Check]] = match,
) -> Iterator[Check]:
    """A row that only one program has is a failure."""
    mine, other = (dict(zip(row_keys(table, rows), rows, strict=True)) for rows in (ours, theirs))
    for key, row in (other | mine).items():
        if key in mine and key in other:
            yield from checks(NAME, key, row, {name: one for name, one in other[key].items() if name not in KEYS})
        else:
            ours_has, theirs_has = ("present" if key in side else "absent" for side in (mine, other))
            yield same(NAME, key, "row", ours_has, theirs_has, reasons.get(_fit(row), ""))
