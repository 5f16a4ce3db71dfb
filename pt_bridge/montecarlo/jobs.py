"""A simulation cut into tasks that give the same sums wherever they run, and the summary of those sums."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from contextlib import nullcontext
from dataclasses import dataclass
from typing import Any

import numpy as np

from pt_bridge.estimators.cells import Array, Estimate
from pt_bridge.estimators.inference import Hypothesis, rejects

MAX_ITERATIONS = 10**11

# Once glibc has freed a block this large, it keeps one batch's memory for the next, rather than handing it back
# and faulting it in again, which took a tenth of the time. The block is never touched, so it costs nothing.
np.empty(24 << 20, dtype=np.uint8)


Draw = Callable[[int, int, np.random.Generator], Iterable[Estimate]]
SUMS = 6


@dataclass(frozen=True)
class Job:
    """`draw(start, count, rng)` gives each method's estimates in `count` trials, whose true effect is `theta`.

    Results depend on the batch sizes, so those depend on the design alone, never on the machine. With no
    `batches_per_task`, there is one task, on the seed's own stream. With `may_fail`, a trial that has no finite
    statistic is left out of that method's figures.
    """

    draw: Draw
    methods: tuple[str, ...]
    theta: float
    hypothesis: Hypothesis
    iterations: int
    seed: tuple[int, ...]
    batch: int
    batches_per_task: int | None = None
    may_fail: bool = False

    def tasks(self) -> range:
        """The first iteration of each task."""
        return range(0, self.iterations, self.batch * (self.batches_per_task or self.iterations))

    def task_size(self, start: int) -> int:
        return min(self.tasks().step, self.iterations - start)

    def sums(self, start: int) -> Array:
        """By method: the trials; the sums of the error, its square and its fourth power; rejections; and misses."""
        rng = generator(self.seed, start) if self.batches_per_task else np.random.default_rng(self.seed)
        sums = np.zeros((len(self.methods), SUMS))
        stop = start + self.task_size(start)
        with np.errstate(all="ignore") if self.may_fail else nullcontext():
            for low in range(start, stop, self.batch):
                for row, found in zip(sums, self.draw(low, min(self.batch, stop - low), rng), strict=True):
                    row += _sums(_usable(found) if self.may_fail else found, self.theta, self.hypothesis)
        return sums


def generator(seed: tuple[int, ...], start: int) -> np.random.Generator:
    return np.random.Generator(np.random.PCG64(np.random.SeedSequence(seed, spawn_key=(start,))))


def _usable(found: Estimate) -> Estimate:
    keep = np.isfinite(found.estimate / found.se) & np.isfinite(found.se)
    return Estimate(found.estimate[keep], found.se[keep], np.broadcast_to(found.df, keep.shape)[keep], None)


def _sums(found: Estimate, theta: float, hypothesis: Hypothesis) -> tuple[float, ...]:
    if not len(found.estimate):
        return (0,) * SUMS
    error = found.estimate - theta
    square = error * error
    # An interval misses the truth exactly when the test of the true value rejects.
    rejections = misses = int(np.count_nonzero(rejects(error / found.se, found.df, hypothesis)))
    if theta != hypothesis.null:
        statistic = (found.estimate - hypothesis.null) / found.se
        rejections = int(np.count_nonzero(rejects(statistic, found.df, hypothesis)))
    return len(error), error.sum(), square.sum(), np.einsum("r,r->", square, square), rejections, misses


def run_here(job: Job) -> list[dict[str, Any]]:
    """The summary of a short job, on the caller's thread."""
    return summarise(job, np.sum([job.sums(start) for start in job.tasks()], axis=0))


def summarise(job: Job, sums: Array) -> list[dict[str, Any]]:
    return [{"method": method} | figures(*row) for method, row in zip(job.methods, sums.tolist(), strict=True)]


def figures(
    trials: float, first: float, second: float, fourth: float, rejections: float, misses: float
) -> dict[str, Any]:
    """MSE is the paper's: the sample variance (divisor N − 1) plus the squared bias."""
    n = trials or np.nan
    bias, rate, coverage = first / n, rejections / n, (n - misses) / n
    variance = max(second - n * bias**2, 0) / (n - 1) if n > 1 else np.nan
    spread = max(fourth - second**2 / n, 0) / (n - 1) if n > 1 else np.nan
    return {
        "iterations": int(trials),
        "bias": bias,
        "bias_se": (variance / n) ** 0.5,
        "mse": variance + bias**2,
        "mse_se": (spread / n) ** 0.5,
        "rejection_rate": rate,
        "rejection_rate_se": (rate * (1 - rate) / n) ** 0.5,
        "coverage": coverage,
        "coverage_se": (coverage * (1 - coverage) / n) ** 0.5,
    }
