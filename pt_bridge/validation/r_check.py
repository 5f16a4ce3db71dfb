"""Our results against those of the second program in r_reference/."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pt_bridge.analysis.result import Analysis
from pt_bridge.planning.result import Planning
from pt_bridge.results.checks import Check, compared, same
from pt_bridge.simulation.design import Design
from pt_bridge.validation.bridge import Bridge, r_reference
from pt_bridge.validation.matching import match, stage_name
from pt_bridge.validation.r_request import r_request

NAME = "r"
MONTE_CARLO_SES = 4.5


def program_files() -> list[Path]:
    return sorted((r_reference() / "second_program").glob("*.R"))


def r_checks(analysis: Analysis, bridge: Bridge) -> Iterator[Check]:
    found = bridge.call(program_files(), "analyse_trial", **r_request(analysis))
    theirs = {name: pd.DataFrame(table or {}).to_dict("records") for name, table in found.items()}
    reasons = {row["treatment"]: row["reason"] for row in theirs["failures"]}
    settings = analysis._settings
    results = analysis.to_frame().to_dict("records")
    levels = {(row["treatment"], row["method"]): row for row in results}
    for row in theirs["levels"]:
        if ours := levels.get((row["treatment"], row["method"])):
            level, key = ours["simulated_level"], f"{row['treatment']}, {row['method']}"
            error = math.hypot(ours["simulated_level_se"], math.sqrt(level * (1 - level) / row["trials"]))
            tolerance = MONTE_CARLO_SES * error + 1 / row["trials"]
            yield compared(NAME, key, "simulated_level", level, row["level"], atol=tolerance, note="Monte Carlo")

    yield from _keyed(results, theirs["results"], ("treatment", "method"), reasons, settings.adjust == "dunnett")
    stages = analysis.stages.to_dict("records")
    stages = [row | {"stage": f"stage {stage_name(row)}"} for row in stages]
    for row in theirs["stages"] + theirs["weights"]:
        row["stage"] = f"stage {row['stage']}"
    # A stage with a zero count has no ratio; a method that does not need one is checked all the same.
    defined = [row for row in stages if np.isfinite(row["se"])]
    their_defined = [row for row in theirs["stages"] if np.isfinite(row["se"])]
    yield from _keyed(defined, their_defined, ("treatment", "stage"), reasons)
    weighted = [row for row in stages if row["method"] not in ("direct", "mh", "ols", "wls", "wls_oracle")]
    yield from _keyed(weighted, theirs["weights"], ("treatment", "method", "stage"), reasons)
    yield from _keyed(analysis.exclusions.to_dict("records"), theirs["exclusions"], ("treatment", "reason"), reasons)
    for name in ("homogeneity", "combination_test"):
        labelled = (
            [row | {"test": name} for row in rows]
            for rows in (getattr(analysis, name).to_dict("records"), theirs[name])
        )
        yield from _keyed(next(labelled), next(labelled), ("treatment", "test"), reasons)


def _keyed(
    ours: Sequence[dict[str, Any]],
    theirs: Sequence[dict[str, Any]],
    keys: Sequence[str],
    reasons: dict[str, str],
    integrated: bool = False,
) -> Iterator[Check]:
    """A row that only one program has is a failure."""
    mine, other = ({tuple(row[key] for key in keys): row for row in rows} for rows in (ours, theirs))
    for key in dict.fromkeys([*mine, *other]):
        name = ", ".join(key)
        if key in mine and key in other:
            figures = {quantity: value for quantity, value in other[key].items() if quantity not in keys}
            yield from match(NAME, name, mine[key], figures, integrated)
        else:
            ours_has, theirs_has = ("present" if key in side else "absent" for side in (mine, other))
            yield same(NAME, name, "row", ours_has, theirs_has, reasons.get(key[0], ""))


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
