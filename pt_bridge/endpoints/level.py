"""The type I error of an analysis, from trials that are like the observed one but have no effect."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from pt_bridge.errors import InputError
from pt_bridge.estimators.cells import Estimate, NotEstimableError
from pt_bridge.estimators.inference import Hypothesis, rejects
from pt_bridge.montecarlo.jobs import Draw, Job, run_here

TRIALS = 200_000
MOST_FITS = 5000
SEED = 1
# As multiples of alpha: a level is warned of above the first, and a test is advised only below the second.
LIBERAL, ACCEPTABLE = 1.15, 1.06
_SCREENING_TRIALS, _FEWEST_TRIALS, _MOST_DRAWS = 40_000, 2000, 500_000
_SMALLEST_TAIL = 0.001  # that so few trials can judge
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


def liberal_tests(
    null: NullTrials, methods: Sequence[str], hypothesis: Hypothesis, units: int, limit: float = LIBERAL
) -> dict[str, str]:
    """By a short simulation, the methods that clearly reject past `limit` times alpha on a side; and how often."""
    tail = _screened(hypothesis).alpha / hypothesis.sides
    both = [Hypothesis("less", tail), Hypothesis("greater", tail)]
    tests = [test for test in both if hypothesis.alternative in (test.alternative, "two-sided")]
    rng, trials = np.random.default_rng(SEED), int(np.clip(_MOST_DRAWS // units, _FEWEST_TRIALS, _SCREENING_TRIALS))
    counts = np.zeros((len(methods), 1 + len(tests)))
    with np.errstate(all="ignore"):
        for start in range(0, trials, null.batch):
            for row, found in zip(counts, null.draw(start, min(null.batch, trials - start), rng), strict=True):
                statistic = (found.estimate - hypothesis.null) / found.se
                if (usable := np.isfinite(statistic) & np.isfinite(found.se)).any():
                    df = np.broadcast_to(found.df, usable.shape)[usable]
                    row += [usable.sum(), *(rejects(statistic[usable], df, test).sum() for test in tests)]
    liberal = {}
    for method, (tested, *rejections) in zip(methods, counts.tolist(), strict=True):
        worst = max(rejections) / max(tested, 1)
        error = (worst * (1 - worst) / max(tested, 1)) ** 0.5
        if worst - error > limit * tail and worst - 3 * error > tail:
            one_side = f" ({100 * worst:.1f}% on one side)" * (len(tests) > 1)
            liberal[method] = f"{100 * sum(rejections) / tested:.1f}%{one_side}"
    return liberal


def _screened(hypothesis: Hypothesis) -> Hypothesis:
    return replace(hypothesis, alpha=max(hypothesis.alpha, hypothesis.sides * _SMALLEST_TAIL))


def rates_sentence(liberal: dict[str, str], hypothesis: Hypothesis) -> str:
    test = f"a {'two' if hypothesis.sides == 2 else 'one'}-sided {100 * _screened(hypothesis).alpha:.3g}% test"
    return f"{test} would reject about {', '.join(f'{rate} by {method}' for method, rate in liberal.items())}"
