"""`simulate`."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from concurrent.futures import Executor
from typing import Any, Literal

import numpy as np
import pandas as pd

from pt_bridge._version import __version__
from pt_bridge.estimators.names import FROM_CELLS, INFERENCES, METHODS, RECOMMENDED, Method
from pt_bridge.io.output import plain
from pt_bridge.montecarlo.engine import Compute, Progress, sum_tasks
from pt_bridge.montecarlo.jobs import MAX_ITERATIONS, Job, summarise
from pt_bridge.options import check
from pt_bridge.options.check import Many
from pt_bridge.results.base import Reports, check_report, write_report
from pt_bridge.simulation.design import Design, describe
from pt_bridge.simulation.planned_rule import warn_of_overspending
from pt_bridge.simulation.platform_job import (
    Platform,
    PlatformJob,
    arm_row,
    look_rows,
    platform_job,
    platform_row,
    simulated_methods,
)
from pt_bridge.simulation.result import Simulation
from pt_bridge.simulation.samplers import job_for
from pt_bridge.simulation.scenario import OneScenario, designs_of

Scenarios = OneScenario | Iterable[OneScenario]
Inference = Literal["asymptotic", "small-sample"]


def checked_seed(seed: Any) -> int:
    return check.whole(seed, "seed", 0, 2**63 - 1)


def chosen_methods(design: Design, method: Any, default: tuple[str, ...], allowed: tuple[str, ...]) -> tuple[str, ...]:
    known = (RECOMMENDED, *allowed, "all")
    names = [check.choice(part, "method", known) for item in check.many(method) for part in str(item).split(",")]
    names = [design.population.recommended if name == RECOMMENDED else name for name in names]
    return allowed if "all" in names else tuple(dict.fromkeys(names)) or default


def _methods(design: Design, method: Any) -> tuple[str, ...]:
    """The methods that the signature shows stand for the design's own default."""
    if design.has_cells:
        return chosen_methods(design, method, METHODS, FROM_CELLS)
    default = design.population.monitored[:1] if design.rule else design.population.defaults
    return chosen_methods(design, None if method is METHODS else method, default, simulated_methods(design))


def simulate(
    scenario: Scenarios,
    *,
    iterations: int = 100_000,
    seed: int = 1,
    method: Many[Method] = METHODS,
    inference: Inference = "asymptotic",
    workers: int | None = None,
    executor: Executor | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
    report: Reports = None,
) -> Simulation:
    """Simulate one or several scenarios, each given as a `Scenario` or a TOML file.

    The work runs on `workers` threads (default: all cores), on an `executor`, or on the Dask `scheduler` at an
    address; the result for a seed is the same. Every scenario starts from the same seed, so its figures do not
    depend on the others. `progress(done, total)` is called as iterations finish. `method` defaults to the
    paper's eight; `recommended` (`moderated`) and `stratified` may be named, and `all` has them too. Other endpoints,
    and scenarios with interim looks, have defaults of their own. With looks, a schedule's arms are one platform.
    """
    iterations, seed = check.whole(iterations, "iterations", 1, MAX_ITERATIONS), checked_seed(seed)
    inference = check.choice(inference, "inference", INFERENCES)
    compute = Compute(workers, executor, scheduler, progress)
    inputs = check.many(scenario)
    check_report(report, inputs)
    designs = designs_of(inputs)
    settings = {"iterations": iterations, "seed": seed, "inference": inference}
    results, looks, platform = _tables(designs, method, iterations, seed, inference == "small-sample", compute)
    spending = ((one, one.rule.planned_alpha(one.hypothesis)) for one in designs if one.rule and one.rule.efficacy)
    result = Simulation(
        settings=plain(settings | {"scenarios": [describe(design) for design in designs]}),
        results=results,
        looks=looks,
        platform=platform,
        warnings=warn_of_overspending(spending, stacklevel=2),
        provenance={"pt_bridge": __version__, "numpy": np.__version__},
    )
    write_report(result, report, inputs)
    return result


def _tables(
    designs: Sequence[Design], method: Any, iterations: int, seed: int, small_sample: bool, compute: Compute
) -> list[pd.DataFrame]:
    """The results, the looks and the platforms. With looks, the arms of a schedule share each method's job."""
    jobs: dict[tuple[str, str], Job | PlatformJob] = {}
    parts = []
    for design in designs:
        methods = _methods(design, method)
        if design.has_cells:
            jobs[key := (design.name, "")] = job_for(design, methods, iterations, (seed,), small_sample)
            parts.append((design, key, 0))
            continue
        platform = Platform.of(design) if design.rule else Platform.alone(design)
        for name in methods:
            if (key := (design.point if design.rule else design.name, name)) not in jobs:
                jobs[key] = platform_job(platform, name, iterations, seed, small_sample)
            parts.append((design, key, 1 + [arm.arm for arm in platform.arms].index(design.arm)))
    sums = dict(zip(jobs, sum_tasks(list(jobs.values()), compute), strict=True))
    results, looks, platforms = [], [], {}
    for design, key, arm in parts:
        job, named = jobs[key], {"scenario": design.name, "theta": design.theta}
        if isinstance(job, Job):
            results += [named | row for row in summarise(job, sums[key])]
            continue
        results.append(named | {"method": key[1]} | arm_row(design, sums[key][arm]))
        looks += [{"scenario": design.name, "method": key[1]} | row for row in look_rows(design, sums[key][arm])]
        if design.rule:
            platforms[key] = {"scenario": design.point, "method": key[1]} | platform_row(job, sums[key][0])
    return [pd.DataFrame(rows) for rows in (results, looks, list(platforms.values()))]
