"""Our results against those of the second program in r_reference/."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pt_bridge.analysis.result import Analysis
from pt_bridge.planning.result import Planning
from pt_bridge.results.checks import Check, compared, not_run, same
from pt_bridge.simulation.design import Design
from pt_bridge.validation.bridge import Bridge, r_reference
from pt_bridge.validation.matching import ATOL_IN_SES, match, stage_name
from pt_bridge.validation.r_request import r_request

NAME = "r"
MONTE_CARLO_SES = 4.5
Row = dict[str, Any]


def program_files() -> list[Path]:
    return sorted((r_reference() / "second_program").glob("*.R"))


def r_checks(analysis: Analysis, bridge: Bridge) -> Iterator[Check]:
    found = bridge.call(program_files(), "analyse_trial", **r_request(analysis))
    theirs = {name: _records(table) for name, table in found.items()}
    reasons = {_fit(row): row["reason"] for row in theirs["failures"]}
    settings = analysis._settings
    results = _records(analysis.to_frame())
    if settings.check_level:
        yield from _levels(results, theirs["levels"])

    if any("computed_by" in row for row in results + theirs["results"]):
        for row in results + theirs["results"]:
            row.setdefault("computed_by", row["method"])
    steps = {_fit(row): row["bound_step"] for row in theirs["bound_steps"]}

    def result(reference: str, key: str, ours: Row, figures: Row) -> Iterator[Check]:
        step = steps.get(_fit(ours), 0.0) if settings.inference == "permutation" else None
        return match(reference, key, ours, figures, settings.adjust == "dunnett", step)

    yield from _keyed(results, theirs["results"], ("treatment", "method"), reasons, result)
    for row in _records(analysis._skipped):
        fitted = "cannot be fitted" if _fit(row) in reasons else "fitted"
        yield same(NAME, ", ".join(_fit(row)), "fit", "cannot be fitted", fitted, reasons.get(_fit(row), ""))

    errors = {_fit(row): row["se"] for row in results}
    stages = [row | {"stage": stage_name(row)} for row in _records(analysis.stages)]
    for row in stages:
        row["scale"] = max(errors[_fit(row)], row["se"] if row["se"] < math.inf else 0)
    for row in stages + theirs["stages"] + theirs["weights"]:
        row["stage"] = f"stage {row['stage']}"
    by_stage = ("treatment", "method", "stage")
    yield from _keyed(stages, theirs["stages"], by_stage, reasons, partial(_stage, ratio=settings.ratio))
    yield from _keyed([row for row in stages if np.isfinite(row["weight"])], theirs["weights"], by_stage, reasons)
    visits = [row | {"visit": f"visit {row['visit']}"} for row in _records(analysis.visits)]
    other = [row | {"visit": f"visit {row['visit']}"} for row in theirs["visits"]]
    yield from _keyed(
        [row | {"method": "stratified"} for row in visits], other, ("treatment", "method", "visit"), reasons
    )
    for name, keys in (("exclusions", ("reason",)), ("method_exclusions", ("method", "reason"))):
        yield from _keyed(_records(getattr(analysis, name)), theirs[name], ("treatment", *keys), reasons)
    for name in ("homogeneity", "combination_test"):
        mine, other = (
            [row | {"test": name} for row in rows] for rows in (_records(getattr(analysis, name)), theirs[name])
        )
        yield from _keyed(mine, other, ("treatment", "test"), reasons)


def _records(table: Any) -> list[Row]:
    return pd.DataFrame(table).to_dict("records")


def _fit(row: Row) -> tuple[str, str]:
    return row["treatment"], row.get("method", "")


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
    return match(reference, key, ours, {name: value for name, value in theirs.items() if name not in lacking})


def _keyed(
    ours: Sequence[Row],
    theirs: Sequence[Row],
    keys: Sequence[str],
    reasons: dict[tuple[str, str], str],
    checks: Callable[[str, str, Row, Row], Iterator[Check]] = match,
) -> Iterator[Check]:
    """A row that only one program has is a failure."""
    mine, other = ({tuple(row[key] for key in keys): row for row in rows} for rows in (ours, theirs))
    for key, row in (other | mine).items():
        name = ", ".join(key)
        if key in mine and key in other:
            figures = {quantity: value for quantity, value in other[key].items() if quantity not in keys}
            yield from checks(NAME, name, row, figures)
        else:
            ours_has, theirs_has = ("present" if key in side else "absent" for side in (mine, other))
            yield same(NAME, name, "row", ours_has, theirs_has, reasons.get(_fit(row), ""))


def r_planning_checks(result: Planning, designs: Sequence[Design], bridge: Bridge) -> Iterator[Check]:
    """R derives each schedule's sizes itself, then the power and the sample size from our sizes."""
    rows = result.to_frame().to_dict("records")
    by_name = {design.name: design for design in designs}
    scheduled = list({id(one.layout): one for one in designs if one.layout is not None}.values())
    found = bridge.call(
        program_files(),
        "plan_trials",
        designs=tuple(_design_request(by_name[row["scenario"]]) | {"method": row["method"]} for row in rows),
        schedules=tuple(map(_schedule_request, scheduled)),
        target=result.settings["target_power"],
    )
    for row, design, theirs in zip(rows, result._designs, found["plans"], strict=True):
        key = f"{row['scenario']}, {row['method']}"
        yield from match(NAME, key, row, {"power": theirs["power"][0], "se": theirs["se"][0]})
        if result.settings["target_power"] is not None:
            for index, stage in enumerate(design.stages):
                sizes = {name: theirs[name][index] for name in ("n_control", "n_treatment")}
                yield from match(NAME, f"{key}, stage {stage.number}", asdict(stage), sizes)
    for design, theirs in zip(scheduled, found["schedules"], strict=True):
        assert design.layout is not None
        ours, schedule = design.layout.sizes, design.layout.schedule
        if ours.size != theirs.size:
            yield compared(NAME, design.name, "cells in the schedule", ours.size, theirs.size)
            continue
        # R's sizes are not rounded. An optimum is flat, so two optimisers agree less closely on where it is.
        slack = 1e-3 if schedule.allocation == "optimal" else 1e-12
        for (stage, arm), size in np.ndenumerate(theirs.reshape(ours.shape, order="F")):
            check = compared(NAME, "", "n", ours.item(stage, arm), size, slack, 0.5, "R's size is not rounded")
            yield replace(
                check, key=f"schedule of {design.name}, stage {stage + 1}, {['control', *schedule.arms][arm]}"
            )


def _design_request(design: Design) -> dict[str, Any]:
    stages = {name: design.column(name) for name in asdict(design.stages[0])}
    return {"theta": design.theta, **asdict(design.hypothesis), "stages": stages}


def _schedule_request(design: Design) -> dict[str, Any]:
    layout = design.layout
    assert layout is not None
    windows = layout.schedule.windows
    return {
        "accrual": layout.schedule.accrual,
        "allocation": layout.schedule.allocation,
        "arm": [window.name for window in windows],
        **{name: np.array([getattr(w, name) for w in windows], dtype=float) for name in ("open", "close", "ratio")},
        "sd": layout.sd.ravel(order="F"),
        "enrolled": np.where(layout.enrolled[:, np.newaxis], layout.sizes, np.nan).ravel(order="F"),
    }
