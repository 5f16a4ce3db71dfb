"""One comparison with interim looks, by the normal approximation, with the schedule as it is written."""

from __future__ import annotations

import bisect
from dataclasses import astuple, dataclass
from fractions import Fraction

import numpy as np

from pt_bridge.errors import InputError
from pt_bridge.estimators.cells import Array
from pt_bridge.estimators.crossing import LEAST_GROWTH, Paths
from pt_bridge.estimators.sequential import Rule
from pt_bridge.planning.power import MAX_PLANNED_CELL, free_sizes, scaled_sizes
from pt_bridge.simulation.design import Design
from pt_bridge.simulation.planned_rule import planned_futility
from pt_bridge.simulation.populations.base import Enrolled, Statistic


@dataclass(frozen=True)
class Outlook:
    """For each look: when it comes, what it has, and the chance of stopping there. Futility is heeded.

    `enrolled` counts the patients by the time that the look's decision is known. A bound that a look lacks is infinite.
    """

    time: Array
    enrolled: Array
    amount: Array
    information: Array
    clock: Array
    efficacy_bound: Array
    futility_bound: Array
    harm_bound: Array
    efficacy: Array
    futility: Array
    harm: Array

    @property
    def power(self) -> float:
        return min(float(self.efficacy.sum()), 1.0)

    def expected(self, values: Array) -> float:
        stops = (self.efficacy + self.futility + self.harm)[:-1]
        return float(stops @ values[:-1] + (1 - stops.sum()) * values[-1])


def _statistic(design: Design, cells: Enrolled, method: str) -> Statistic:
    null, population = design.hypothesis.null, design.population
    if own := population.statistic(method, cells, null):
        return own
    se, scale = float(design.weights_and_se(method, cells)[1]), population.score_scale(method, cells)
    return Statistic((design.effect - null) / se, 1.0, se**-2, se**-2 if scale is None else (se * scale) ** 2)


def outlook(design: Design, method: str) -> Outlook:
    """A design without looks has one."""
    from scipy.optimize import brentq

    rule, test, population, whole = design.rule or Rule(), design.hypothesis, design.population, design.enrolled()
    goal, first = population.amount(whole), whole.start[0]

    def lacking(time: float, fraction: float) -> float:
        return population.amount(design.until(time)[1]) / goal - fraction

    close = 1e-13 * (whole.now - first)
    times = [*(brentq(lacking, first, whole.now, (one,), xtol=close) for one in rule.looks[:-1]), whole.now]
    mean, sd, information, clock, enrolled = np.zeros((5, len(times)))
    for look, time in enumerate(times):
        mean[look], sd[look], information[look], clock[look] = astuple(_statistic(*design.until(time), method))
        later = design.until(time + design.delay)[1]
        enrolled[look] = np.sum(later.n_control + later.n_treatment)
    if (clock[1:] < LEAST_GROWTH * clock[:-1]).any():
        raise InputError("The information hardly grows between two looks. Move them apart, or check the stages' SDs.")
    fractions = np.array(rule.looks)
    upper = rule.bounds(rule.shared(test), clock, information, fractions, True)
    futility = np.append(_futility(rule, design, information), -np.inf)
    harm = np.array([rule.harm_bound(bound, one, one == 1) for bound, one in zip(upper, rule.looks, strict=True)])
    lowest = -upper if rule.either_side(test) else harm
    above, between, below = _stops(clock, *((one - design.sign * mean) / sd for one in (upper, futility, lowest)))
    chances = (above + below, between, 0 * below) if rule.either_side(test) else (above, between, below)
    return Outlook(np.array(times), enrolled, fractions * goal, information, clock, upper, futility, harm, *chances)


def _futility(rule: Rule, design: Design, information: Array) -> Array:
    """The interim looks' bounds as z. An effect becomes one through the look's information."""
    test = design.hypothesis
    if not rule.futility_effect:
        return np.array(planned_futility(rule, test))
    effects = np.array([rule.futile_effect(test, fraction) for fraction in rule.looks[:-1]])
    return design.sign * (effects - test.null) * np.sqrt(information[:-1]) + 0.0  # no negative zero


def _stops(clock: Array, upper: Array, futility: Array, lowest: Array) -> Array:
    """For a z with mean 0, the chance at each look of ending above `upper`, in futility, and below `lowest`."""
    lowest = np.minimum(lowest, upper)
    paths, chances, lower = Paths.start(), np.zeros((3, len(clock))), np.clip(futility, lowest, upper)
    for look, now in enumerate(clock):
        below = paths.beyond(now, lowest[look], -1)
        chances[:, look] = paths.beyond(now, upper[look]), paths.beyond(now, lower[look], -1) - below, below
        if look + 1 < len(clock):
            paths = paths.within(now, lower[look], upper[look], clock[look + 1])
    return chances


def smallest_by_bisection(design: Design, method: str, target: float) -> tuple[Design, float]:
    """As `smallest_sizes`. With looks, and by a score test, every patient adds power."""
    free = free_sizes(design, target)

    def sized(factor: Fraction) -> Design:
        control, treatment = scaled_sizes(design, np.array([factor.numerator]), factor.denominator)
        return design.resized(control[:, 0], treatment[:, 0])

    def reaches(factor: Fraction) -> bool:
        return outlook(sized(factor), method).power >= target

    top = 2
    while not reaches(Fraction(top, free[-1])):
        if top >= MAX_PLANNED_CELL:
            raise InputError(
                f"{MAX_PLANNED_CELL:,} patients in a cell do not reach that power. Check theta and futility."
            )
        top = min(4 * top, MAX_PLANNED_CELL)
    top = 1 + bisect.bisect(range(1, top), False, key=lambda k: reaches(Fraction(k, free[-1])))
    factors = sorted({Fraction(top * n // free[-1], n) for n in free if top * n // free[-1] * free[-1] > (top - 1) * n})
    factor = factors[bisect.bisect(factors, False, key=reaches)]
    return sized(factor), float(factor)
