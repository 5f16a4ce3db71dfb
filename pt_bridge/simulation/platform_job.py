"""A design's whole platform, set out for the compiled steps; many trials of it; and what they add up to."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from pt_bridge.errors import InputError, listing
from pt_bridge.estimators.cells import Array
from pt_bridge.estimators.inference import critical_value
from pt_bridge.estimators.sequential import SPENDING, Rule
from pt_bridge.montecarlo.jobs import figures, generator
from pt_bridge.simulation.design import Design
from pt_bridge.simulation.planned_rule import has_harm, planned_futility
from pt_bridge.simulation.platform import state as codes
from pt_bridge.simulation.populations.base import Population
from pt_bridge.simulation.samplers import check_patient_count


@dataclass(frozen=True)
class Platform:
    """The arms' own designs, in the schedule's order. `sizes` and `truth` have the control in column 0."""

    arms: Sequence[Design]
    spans: Array
    sizes: Array
    truth: Array
    waiting: Sequence[bool]
    by_root: bool

    @classmethod
    def alone(cls, design: Design) -> Platform:
        """One arm with its controls, at the design's own sizes."""
        cells = design.enrolled()
        sizes = np.column_stack([cells.n_control, cells.n_treatment])
        truth = np.stack([cells.control, cells.treatment], 1)
        return cls([design], np.column_stack([cells.start, cells.end]), sizes, truth, [False], False)

    @classmethod
    def of(cls, design: Design) -> Platform:
        layout, arms = design.layout, design.siblings
        if layout is None:
            return cls.alone(design)
        schedule, population = layout.schedule, design.population
        windows = [[one for one in schedule.windows if one.name == name] for name in schedule.arms]
        truth = []
        for stage, (start, _) in zip(layout.stages, schedule.periods(), strict=True):
            row = [population.parameters(stage, None)]
            for arm, own in zip(arms, windows, strict=True):
                window = min(own, key=lambda one: (not one.open <= start < one.close, abs(one.open - start)))
                own_sd = {"sd_treatment": window.sd} if window.sd else {}
                row.append(population.parameters(stage | own_sd, arm.effect))
            truth.append(row)
        waiting = [any(one.waiting for one in own) for own in windows]
        spans = np.array(schedule.periods())
        return cls(arms, spans, layout.sizes, np.array(truth), waiting, schedule.allocation == "sqrt")

    def state(self, method: str, small_sample: bool = False) -> codes.PlatformState:
        design = self.arms[0]
        times = np.unique(self.spans)
        # Gaps, and the time after the last stage, go on as the stage before them, for an arm that is late.
        stage = np.searchsorted(self.spans[:, 0], times, "right") - 1
        planned = (self.sizes[stage, 1:] > 0) & (self.spans[stage, :1] == times[:, np.newaxis])
        periods = np.zeros(len(times), codes.PERIOD)
        periods["start"], periods["end"] = times - times[0], np.append(times[1:] - times[0], math.inf)
        periods["rate"] = (self.sizes.sum(axis=1) / np.diff(self.spans).ravel())[stage]
        periods["planned"] = planned.sum(1)

        ratio = self.sizes[stage] / self.sizes[stage, :1]
        ratio[:, 1:] *= planned * (np.sqrt(planned.sum(axis=1, keepdims=True)) if self.by_root else 1)
        arms = np.zeros(len(self.arms) + 1, codes.ARM)
        for index, (own, waiting) in enumerate(zip(self.arms, self.waiting, strict=True), 1):
            first, last = np.flatnonzero(planned[:, index - 1])[[0, -1]]
            ratio[:first, index], ratio[last:, index] = ratio[first, index], ratio[last, index]
            cells, test = own.enrolled(), own.hypothesis
            arms[["opens", "size", "goal", "theta", "waiting", "is_null"]][index] = (
                periods["start"][first],
                np.sum(cells.n_control + cells.n_treatment),
                own.population.amount(cells),
                own.effect,
                waiting,
                test.evidence(np.asarray(own.effect - test.null)) <= 0,
            )
        trial = _trial(design, design.rule or Rule(), len(self.arms))
        trial["slack"], trial["by_root"] = 1e-11 * (times[-1] - times[0]), self.by_root
        trial["method"], trial["small_sample"] = design.population.methods[method], small_sample
        is_fixed = design.population.methods[method] == codes.FIXED
        weights = design.weights_and_se(method, design.enrolled())[0] if is_fixed else np.zeros(0)
        return codes.PlatformState(trial, periods, arms, ratio, self.truth[stage], weights)


def _trial(design: Design, rule: Rule, arms: int) -> Array:
    test, population, trial = design.hypothesis, design.population, np.zeros(1, codes.TRIAL)
    prior_mean, prior_precision = rule.prior(test)
    named = SPENDING.index(rule.spending) if rule.spending in SPENDING else codes.GAMMA
    values = {
        "spending": codes.POSTERIOR if rule.posterior else codes.GIVEN if rule.efficacy else named,
        "gamma": rule.spending if isinstance(rule.spending, float) else 0,
        "sign": design.sign,
        "sides": test.sides,
        "directed": rule.benefit is not None,
        "family": rule.family or 0,
        "null": test.null,
        "prior_mean": prior_mean,
        "prior_precision": prior_precision,
        "count": len(rule.looks),
        "delay": design.delay,
        "follow_up": population.follow_up,
        "by_effect": bool(rule.futility_effect),
        "by_events": population.by_events,
        "variant": population.variant,
        "futility": -math.inf,
        "harm": -math.inf,
    }
    for name, value in values.items():
        trial[name] = value
    tails = [rule.shared(test, succeeded).alpha / test.sides for succeeded in range(arms)]
    series: dict[str, Any] = {
        "looks": rule.looks,
        "given": rule.efficacy or special.ndtri(rule.posterior),
        "futility": planned_futility(rule, test),
        "futile_effect": [rule.futile_effect(test, fraction) or 0.0 for fraction in rule.looks[:-1]],
        "harm": rule.harm,
        "tail": tails,
        "least": [min(rule.efficacy, default=critical_value(tail, math.inf)) for tail in tails],
        "half": [critical_value(tail / 2, math.inf) for tail in tails],
    }
    for name, each in series.items():
        trial[name][0, : len(each)] = each
    return trial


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


def _stops(design: Design, sums: Array) -> dict[str, Array]:
    """The counts at each look, by the name of their rate."""
    names = ("efficacy_rate", "futility_rate", "harm_rate")[: 2 + has_harm(design.rule)]
    return dict(zip(names, sums[codes.STOPS : codes.INFINITE].reshape(-1, 3).T, strict=False))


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
        for name, counts in list(_stops(design, sums).items())[1:]:
            row |= _rate(name, counts.sum(), trials)
        row |= _mean("expected_n", sums[codes.SIZE], sums[codes.SIZE_2], trials)
    if design.population.by_events:
        row |= _mean("expected_events", sums[codes.AMOUNT], sums[codes.AMOUNT_2], trials)
    return row


def look_rows(design: Design, sums: Array) -> list[Row]:
    looks = design.rule.looks if design.rule else ()
    rows: list[Row] = [{"look": look, "information_fraction": one} for look, one in enumerate(looks, 1)]
    for name, counts in _stops(design, sums).items():
        for row, count in zip(rows, counts, strict=False):
            row |= _rate(name, count, sums[codes.TRIALS])
    return rows


def platform_row(job: PlatformJob, sums: Array) -> Row:
    trials, null_arms = sums[codes.TRIALS], int(job.state.arms["is_null"].sum())
    return (
        {"null_arms": null_arms}
        | _rate("familywise_error", sums[codes.REJECTED], trials)
        | _mean("total_n", sums[codes.SIZE], sums[codes.SIZE_2], trials)
        | _mean("duration", sums[codes.AMOUNT], sums[codes.AMOUNT_2], trials)
    )
