"""A simulation cut into tasks that give the same sums wherever they run, and the summary of those sums."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from pt_bridge.estimators import continuous
from pt_bridge.estimators.cells import Array
from pt_bridge.estimators.inference import rejects
from pt_bridge.planning.design import Design
from pt_bridge.simulation.samplers import Sampler

MAX_ITERATIONS = 10**11

# Once glibc has freed a block this large, it keeps one batch's memory for the next, rather than handing it back
# and faulting it in again, which took a tenth of the time. The block is never touched, so it costs nothing.
np.empty(24 << 20, dtype=np.uint8)


@dataclass(frozen=True)
class Job:
    design: Design
    sampler: Sampler
    methods: tuple[str, ...]
    iterations: int
    seed: tuple[int, ...]
    small_sample: bool = False

    def tasks(self) -> range:
        """The first iteration of each task."""
        return range(0, self.iterations, self.sampler.batch * self.sampler.batches_per_task)

    def task_size(self, start: int) -> int:
        return min(self.tasks().step, self.iterations - start)


def generator(seed: tuple[int, ...], start: int) -> np.random.Generator:
    return np.random.Generator(np.random.PCG64(np.random.SeedSequence(seed, spawn_key=(start,))))


def run_task(job: Job, start: int) -> Array:
    """For each method: the sums of the error, its square and its fourth power; rejections; and misses."""
    rng = generator(job.seed, start)
    theta, hypothesis = job.design.theta, job.design.hypothesis
    given = job.design.assumptions(job.small_sample)
    sums = np.zeros((len(job.methods), 5))
    stop = start + job.task_size(start)
    for low in range(start, stop, job.sampler.batch):
        cells = job.sampler.draw(low, min(job.sampler.batch, stop - low), rng)
        for row, found in zip(sums, continuous.estimates(cells, job.methods, given), strict=True):
            error = found.estimate - theta
            square = error * error
            # An interval misses the truth exactly when the test of the true value rejects.
            misses = np.count_nonzero(rejects(error / found.se, found.df, hypothesis))
            rejections = misses
            if theta != hypothesis.null:
                statistic = (found.estimate - hypothesis.null) / found.se
                rejections = np.count_nonzero(rejects(statistic, found.df, hypothesis))
            row += error.sum(), square.sum(), np.einsum("r,r->", square, square), rejections, misses
    return sums


def summarise(job: Job, sums: Array) -> list[dict[str, Any]]:
    """MSE is the paper's: the sample variance (divisor N − 1) plus the squared bias."""
    n = job.iterations
    rows = []
    for method, (first, second, fourth, rejections, misses) in zip(job.methods, sums.tolist(), strict=True):
        bias, rate, coverage = first / n, rejections / n, (n - misses) / n
        variance = max(second - n * bias**2, 0) / (n - 1) if n > 1 else np.nan
        spread = max(fourth - second**2 / n, 0) / (n - 1) if n > 1 else np.nan
        rows.append(
            {
                "method": method,
                "iterations": n,
                "bias": bias,
                "bias_se": (variance / n) ** 0.5,
                "mse": variance + bias**2,
                "mse_se": (spread / n) ** 0.5,
                "rejection_rate": rate,
                "rejection_rate_se": (rate * (1 - rate) / n) ** 0.5,
                "coverage": coverage,
                "coverage_se": (coverage * (1 - coverage) / n) ** 0.5,
            }
        )
    return rows
