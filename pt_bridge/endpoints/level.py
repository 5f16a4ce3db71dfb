"""The type I error of an analysis, from trials that are like the observed one but have no effect."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from pt_bridge.errors import InputError
from pt_bridge.estimators.cells import Estimate, NotEstimableError
from pt_bridge.estimators.inference import Hypothesis
from pt_bridge.montecarlo.jobs import Draw, Job, run_here

TRIALS = 200_000
MOST_FITS = 5000
SEED = 1
Trial = TypeVar("Trial")


@dataclass(frozen=True)
class Level:
    """The rate of rejection and its Monte Carlo SE, among the `trials` that the method could analyse."""

    rate: float
    error: float
    trials: int
    assumption: str


@dataclass(frozen=True)
class NullTrials:
    """`assumption` completes "Level: ... in simulated trials, "."""

    draw: Draw
    batch: int
    assumption: str
    trials: int = TRIALS


def cell_batch(units: int) -> int:
    return max(100, 50_000 // units)


def one_by_one(
    draw: Callable[[np.random.Generator], Trial],
    analyse: Callable[[Trial, str], Estimate],
    methods: Sequence[str],
    rows: int,
    assumption: str,
) -> NullTrials:
    """For methods that are fitted to one trial at a time, and whose statistic is normal."""

    def figures(trial: Trial, method: str) -> tuple[float, float]:
        try:
            found = analyse(trial, method)
        except (NotEstimableError, InputError):
            return np.nan, np.nan
        return float(found.estimate), float(found.se)

    def batch(_: int, count: int, rng: np.random.Generator) -> list[Estimate]:
        found = np.array([[figures(trial, method) for method in methods] for trial in map(draw, [rng] * count)])
        return [Estimate(estimate, se, np.inf, None) for estimate, se in found.transpose(1, 2, 0)]

    return NullTrials(batch, 100, assumption, int(np.clip(5_000_000 // rows, 1000, MOST_FITS)))


def simulated_levels(null: NullTrials, methods: Sequence[str], hypothesis: Hypothesis) -> dict[str, Level]:
    job = Job(null.draw, tuple(methods), hypothesis.null, hypothesis, null.trials, (SEED,), null.batch, may_fail=True)
    return {
        row["method"]: Level(row["rejection_rate"], row["rejection_rate_se"], row["iterations"], null.assumption)
        for row in run_here(job)
    }
