"""`power` and `sample_size`: the planner's formulas, checked by simulation on request."""

from __future__ import annotations

import warnings
from typing import Any, Literal, get_args

from pt_bridge.endpoints.events import FEW_EVENTS
from pt_bridge.errors import InputError, SmallCellWarning
from pt_bridge.estimators.names import INFERENCES, Method
from pt_bridge.montecarlo.engine import Compute, sum_tasks
from pt_bridge.montecarlo.jobs import MAX_ITERATIONS, Job, summarise
from pt_bridge.options import check
from pt_bridge.options.check import Many
from pt_bridge.planning.power import METHODS
from pt_bridge.planning.result import Planning
from pt_bridge.planning.tabulate import plan
from pt_bridge.results.base import Reports, check_report, write_report
from pt_bridge.simulation.planned_rule import warn_of_overspending
from pt_bridge.simulation.platform_job import Platform, arm_row, platform_job
from pt_bridge.simulation.run import Inference, Scenarios, checked_seed
from pt_bridge.simulation.samplers import job_for
from pt_bridge.simulation.scenario import designs_of
from pt_bridge.spelling import spelled

Allocation = Literal["equal", "sqrt", "optimal"]
_ROUGH = (
    f"An arm expects fewer than {FEW_EVENTS} events or non-events, where the formula of power may be off by 20 points. "
    "Add --simulate=true."
)


def power(
    scenario: Scenarios,
    *,
    method: Many[Method] = METHODS,
    allocation: Allocation | None = None,
    simulate: bool = False,
    iterations: int | None = None,
    seed: int = 1,
    inference: Inference = "asymptotic",
    report: Reports = None,
) -> Planning:
    """The power of `iptw`, `design` and the optimal weights (`oracle`) at the scenario's sizes.

    `allocation` shares each stage's patients anew. `simulate`, or a number of `iterations`, adds the simulated
    power of the test named by `inference`. Other endpoints add their own method, which with interim looks is the
    default; each arm is then planned on its own, with the schedule as it is written.
    """
    return _plan(scenario, None, method, allocation, simulate, iterations, seed, inference, report)


def sample_size(
    scenario: Scenarios,
    *,
    power: float,
    method: Many[Method] = METHODS,
    allocation: Allocation | None = None,
    simulate: bool = False,
    iterations: int | None = None,
    seed: int = 1,
    inference: Inference = "asymptotic",
    report: Reports = None,
) -> Planning:
    """The smallest whole sizes, in the scenario's proportions, that reach `power`. Enrolled stages stay fixed."""
    target = check.probability(power, "power")
    return _plan(scenario, target, method, allocation, simulate, iterations, seed, inference, report)


def _plan(
    scenario: Any,
    target: float | None,
    method: Any,
    allocation: Any,
    simulate: bool,
    iterations: Any,
    seed: Any,
    inference: Any,
    report: Any,
) -> Planning:
    rule = None if allocation is None else check.choice(allocation, "allocation", get_args(Allocation))
    simulate = check.flag(simulate, "simulate") or iterations is not None
    count = check.whole(100_000 if iterations is None else iterations, "iterations", 1, MAX_ITERATIONS)
    seed, inference = checked_seed(seed), check.choice(inference, "inference", INFERENCES)
    if inference == "small-sample" and not simulate:
        raise InputError("The power formula is asymptotic. Add --simulate=true for the power of the small-sample test.")
    inputs = check.many(scenario)
    check_report(report, inputs)
    result, designs = plan(designs_of(inputs, rule), method, target, rule)
    if "alpha_spent" in result.looks:
        spent = result.looks.groupby("scenario")["alpha_spent"].max()
        result.warnings.extend(warn_of_overspending(((one, spent[one.name]) for one in designs if one.rule), 3))
    if simulate:
        table = result.results
        small_sample = inference == "small-sample"
        jobs = [
            job_for(design, (name,), count, (seed,), small_sample)
            if design.has_cells
            else platform_job(Platform.alone(design), name, count, seed, small_sample)
            for design, name in zip(designs, table["method"], strict=True)
        ]
        found = [
            summarise(job, sums)[0] if isinstance(job, Job) else arm_row(design, sums[1])
            for design, job, sums in zip(designs, jobs, sum_tasks(jobs, Compute()), strict=True)
        ]
        table["simulated_power"] = [row["rejection_rate"] for row in found]
        table["simulated_power_se"] = [row["rejection_rate_se"] for row in found]
        result.settings.update(iterations=count, seed=seed, inference=inference)
    elif any(design.population.few_events(design.enrolled()) for design in designs):
        result.warnings.append(spelled(_ROUGH))
        warnings.warn(SmallCellWarning(_ROUGH), stacklevel=3)
    write_report(result, report, inputs)
    return result
