"""Many trials of a platform, and what they add up to."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

from pt_bridge.errors import InputError, listing
from pt_bridge.estimators.cells import Array
from pt_bridge.montecarlo.jobs import figures, generator
from pt_bridge.simulation.design import Design
from pt_bridge.simulation.platform import state as codes
from pt_bridge.simulation.populations.base import Population
from pt_bridge.simulation.samplers import check_patient_count
from pt_bridge.simulation.whole_platform import Platform

Row = dict[str, Any]


@dataclass(frozen=True)
class PlatformJob:
    """As in a `Job`, the tasks depend on the design alone."""

    population: Population
    state: codes.PlatformState
    iterations: int
    seed: tuple[int, ...]
    batch: int

    def tasks(self) -> range:
        return range(0, self.iterations, self.batch)

    def task_size(self, start: int) -> int:
        return min(self.batch, self.iterations - start)

    def sums(self, start: int) -> Array:
        return self.population.simulate(self.state.fresh(), self.task_size(start), generator(self.seed, start))


def simulated_methods(design: Design) -> tuple[str, ...]:
    return design.population.monitored if design.rule else tuple(design.population.methods)


def platform_job(platform: Platform, method: str, iterations: int, seed: int, small_sample: bool) -> PlatformJob:
    design = platform.arms[0]
    population = design.population
    if method not in (possible := simulated_methods(design)):
        looks = " and interim looks" * bool(design.rule)
        raise InputError(f"{method} is not simulated for a {population.noun}{looks}. Choose from {listing(possible)}.")
    if small_sample and not population.has_small_sample_test:
        raise InputError(f"A {population.noun} has no small-sample test. Leave out --inference.")
    batch, patients = population.batch, platform.sizes.sum()
    if population.draws_patients(platform.truth):
        check_patient_count(patients)
        batch = max(1, min(batch, int(2e6 // patients)))
    return PlatformJob(population, platform.state(method, small_sample), iterations, (seed,), batch)


def _mean(name: str, total: float, squares: float, trials: float) -> Row:
    variance = max(squares - total**2 / trials, 0) / (trials - 1) if trials > 1 else math.nan
    return {name: total / trials, f"{name}_se": math.sqrt(variance / trials)}


def _rate(name: str, count: float, trials: float) -> Row:
    return {name: count / trials, f"{name}_se": math.sqrt(count * (trials - count) / trials**3)}


def arm_row(design: Design, sums: Array) -> Row:
    """A trial that ends with no estimate counts as no rejection, and is left out of the bias, MSE and coverage.

    One with a ratio of 0 or infinity is left out of the bias and MSE alone.
    """
    trials, tested = sums[codes.TRIALS], sums[codes.USABLE] + sums[codes.INFINITE]
    row = figures(
        *sums[[codes.USABLE, codes.ERROR, codes.ERROR_2, codes.ERROR_4, codes.REJECTED, codes.MISSED]].tolist()
    )
    row |= {"iterations": int(trials)} | _rate("rejection_rate", sums[codes.REJECTED], trials)
    row |= _rate("failure_rate", trials - tested, trials)
    if sums[codes.INFINITE]:
        row |= _rate("coverage", tested - sums[codes.MISSED], tested)
        row |= _rate("infinite_rate", sums[codes.INFINITE], trials)
    if design.rule:
        row |= _rate("futility_rate", sums[codes.STOPS + 1 : codes.INFINITE : 2].sum(), trials)
        row |= _mean("expected_n", sums[codes.SIZE], sums[codes.SIZE_2], trials)
    if design.population.by_events:
        row |= _mean("expected_events", sums[codes.AMOUNT], sums[codes.AMOUNT_2], trials)
    return row


def look_rows(design: Design, sums: Array) -> list[Row]:
    return [
        {"look": look + 1, "information_fraction": fraction}
        | _rate("efficacy_rate", sums[codes.STOPS + 2 * look], sums[codes.TRIALS])
        | _rate("futility_rate", sums[codes.STOPS + 2 * look + 1], sums[codes.TRIALS])
        for look, fraction in enumerate(design.rule.looks if design.rule else ())
    ]


def platform_row(job: PlatformJob, sums: Array) -> Row:
    trials, null_arms = sums[codes.TRIALS], int(job.state.arms["is_null"].sum())
    return (
        {"null_arms": null_arms}
        | _rate("familywise_error", sums[codes.REJECTED], trials)
        | _mean("total_n", sums[codes.SIZE], sums[codes.SIZE_2], trials)
        | _mean("duration", sums[codes.AMOUNT], sums[codes.AMOUNT_2], trials)
    )
