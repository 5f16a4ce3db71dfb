"""Our power and sample sizes against those that the R program derives from the scenario's keys."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import pandas as pd

from pt_bridge.errors import BridgeError
from pt_bridge.planning.result import Planning
from pt_bridge.results.checks import Check, compared, not_run, same
from pt_bridge.simulation.design import Design
from pt_bridge.simulation.scenario import Scenario
from pt_bridge.validation.coverage import READING
from pt_bridge.validation.r.analysis import NAME, Row, keyed, records
from pt_bridge.validation.r.bridge import Bridge
from pt_bridge.validation.r.inputs import UnreadError, file_path, is_path
from pt_bridge.validation.r.looks import INTEGRATION
from pt_bridge.validation.r.program import call_each, start_each
from pt_bridge.validation.tolerances import ATOL_IN_SES, RTOL


@dataclass(frozen=True)
class Planned:
    """A user's scenario, target power and methods; the scenario's designs; and our result."""

    scenario: Any
    power: float | None
    methods: list[str]
    designs: list[Design]
    result: Planning


def start_plans(plans: list[Planned], bridge: Bridge) -> None:
    start_each(bridge, "plan_scenario", [_request(plan)[0] for plan in plans])


def r_planning_checks(plans: list[Planned], bridge: Bridge) -> list[list[Check]]:
    """The checks of each scenario and its result."""
    requests = [_request(plan) for plan in plans]
    answers = call_each(bridge, "plan_scenario", [request for request, _ in requests])
    return [
        [_reading(answer["unread"][0] if answer["unread"] else why), *_checks(planned, answer["designs"])]
        for planned, (_, why), answer in zip(plans, requests, answers, strict=True)
    ]


def _request(planned: Planned) -> tuple[dict[str, Any], str]:
    """Also why R gets no file, if it does not."""
    scenario, path, why = planned.scenario, None, "the scenario is no file"
    try:
        if is_path(scenario):
            path, why = file_path(scenario), ""
            scenario = Scenario.from_toml(scenario)
    except UnreadError as error:
        raise BridgeError(f"{error}. Save the scenario as a file.") from None
    layouts = {id(design.layout): design.layout for design in planned.designs if design.layout}
    others = tuple(layout.sizes.ravel(order="F") for layout in layouts.values())
    request = {"path": path, "text": scenario.to_toml(), "others": others}
    return request | {"methods": planned.methods, "target": planned.power}, why


def _reading(why: str) -> Check:
    if why:
        return not_run(NAME, "", READING, f"The reading was not checked: {why}. R got the keys as Python read them.")
    return same(NAME, "scenario", READING, "read", "read")


def _checks(planned: Planned, designs: tuple[dict[str, Any], ...]) -> Iterator[Check]:
    result, scenarios = planned.result, planned.result.settings["scenarios"]
    yield compared(NAME, "scenario", "designs", len(scenarios), len(designs))
    theirs: dict[str, list[Row]] = {"results": [], "stages": [], "curve": [], "schedule": [], "looks": []}
    schedules: dict[str, list[Row]] = {}
    for ours, design in zip(scenarios, designs, strict=False):
        name = ours["name"]
        yield same(NAME, name, "alternative", ours["alternative"], design["alternative"][0])
        for quantity, own in (("theta", "theta"), ("alpha", "alpha"), ("null_value", "null")):
            yield compared(NAME, name, quantity, ours[quantity], design[own][0], 1e-12)
        if "arm" in design:
            point, arm = name.removesuffix(ending := f"arm {design['arm'][0]}"), name[-len(ending) :]
            yield same(NAME, name, "arm", arm, ending)
            schedules.setdefault(point, records(design["schedule"]))
        for method, plan in design["plans"].items():
            for table, columns in plan.items():
                rows = records({key: one for key, one in columns.items() if one is not None and len(one)})
                theirs[table] += [row | {"scenario": name, "method": method} for row in rows]
    for label, rows in zip(result.schedule["scenario"].unique(), schedules.values(), strict=False):
        theirs["schedule"] += [row | {"scenario": label} for row in rows]
    content: dict[str, pd.DataFrame] = {"results": result.to_frame(), "stages": result.stages}
    content |= {"curve": result.curve, "schedule": result.schedule, "looks": result.looks}
    integrated = not all(design.has_cells for design in planned.designs)
    for table, rows in theirs.items():
        whole = [row | {name: int(row[name]) for name in ("stage", "look") if name in row} for row in rows]
        yield from keyed(table, records(content[table]), whole, {}, partial(_row, integrated=integrated))


def _row(reference: str, key: str, ours: Row, theirs: Row, integrated: bool) -> Iterator[Check]:
    rtol, atol = (INTEGRATION, INTEGRATION) if integrated else (RTOL, ATOL_IN_SES)
    for quantity, value in theirs.items():
        own, exact = ours.get(quantity, math.nan), quantity.startswith("n")
        may_be_zero = quantity in ("weight", "theta", "power", "alpha_spent") or quantity.endswith(("_rate", "_bound"))
        if not (quantity == "futility_bound" and math.isnan(own) and math.isnan(value)):
            yield compared(reference, key, quantity, own, value, rtol * (not exact), atol * may_be_zero)
