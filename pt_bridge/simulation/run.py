"""`simulate` and its result."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

from pt_bridge._version import __version__
from pt_bridge.estimators.names import FROM_CELLS, INFERENCES, METHODS
from pt_bridge.io.output import SCHEMA, plain
from pt_bridge.montecarlo.engine import Compute, Progress, run_jobs
from pt_bridge.montecarlo.jobs import MAX_ITERATIONS
from pt_bridge.options import check
from pt_bridge.report.blocks import Block
from pt_bridge.results.base import Result, check_report, write_report
from pt_bridge.simulation.design import describe
from pt_bridge.simulation.samplers import job_for
from pt_bridge.simulation.scenario import Scenario, designs_of
from pt_bridge.simulation.view import simulation_blocks

Scenarios = Scenario | str | os.PathLike[str] | Sequence[Scenario | str | os.PathLike[str]]
Inference = Literal["asymptotic", "small-sample"]


@dataclass(frozen=True, repr=False, eq=False)
class Simulation(Result):
    """Bias, MSE, rejection rate and coverage of each scenario and method, with their Monte Carlo SEs."""

    settings: dict[str, Any]
    _results: pd.DataFrame

    def to_frame(self) -> pd.DataFrame:
        return self._results.copy()

    def to_dict(self) -> dict[str, Any]:
        provenance = {"pt_bridge": __version__, "numpy": np.__version__}
        return plain({"schema": SCHEMA, "settings": self.settings, "results": self._results, "provenance": provenance})

    def _blocks(self, page: bool) -> Iterator[Block]:
        return simulation_blocks(self.settings, self._results, page)


def checked_seed(seed: Any) -> int:
    return check.whole(seed, "seed", 0, 2**63 - 1)


def chosen_methods(method: Any, default: tuple[str, ...], allowed: tuple[str, ...]) -> tuple[str, ...]:
    names = [
        check.choice(part, "method", (*allowed, "all")) for item in check.many(method) for part in str(item).split(",")
    ]
    return allowed if "all" in names else tuple(dict.fromkeys(names)) or default


def simulate(
    scenario: Scenarios,
    *,
    iterations: int = 100_000,
    seed: int = 1,
    method: str | Sequence[str] = METHODS,
    inference: Inference = "asymptotic",
    workers: int | None = None,
    executor: Executor | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
    report: str | os.PathLike[str] | None = None,
) -> Simulation:
    """Simulate one or several scenarios, each given as a `Scenario` or a TOML file.

    The work runs on `workers` threads (default: all cores), on an `executor`, or on the Dask `scheduler` at an
    address; the result for a seed is the same. Every scenario starts from the same seed, so its figures do not
    depend on the others. `progress(done, total)` is called as iterations finish. `method` defaults to the
    paper's eight; `moderated` and `stratified` may be named, and `all` has them too.
    """
    iterations, seed = check.whole(iterations, "iterations", 1, MAX_ITERATIONS), checked_seed(seed)
    inference = check.choice(inference, "inference", INFERENCES)
    methods = chosen_methods(method, METHODS, FROM_CELLS)
    compute = Compute(workers, executor, scheduler, progress)
    inputs = check.many(scenario)
    check_report(report, inputs)
    designs = designs_of(inputs)
    jobs = [job_for(one, methods, iterations, (seed,), inference == "small-sample") for one in designs]
    rows = [
        {"scenario": design.name, "theta": design.theta} | row
        for design, summary in zip(designs, run_jobs(jobs, compute), strict=True)
        for row in summary
    ]
    settings = {"iterations": iterations, "seed": seed, "inference": inference}
    result = Simulation(settings | {"scenarios": [describe(design) for design in designs]}, pd.DataFrame(rows))
    write_report(result, report, inputs)
    return result
