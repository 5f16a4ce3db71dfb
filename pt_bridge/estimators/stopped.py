"""What the looks so far say: the chance of success if the trend holds, and inference after the last look."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from pt_bridge.estimators.cells import Array
from pt_bridge.estimators.crossing import LEAST_GROWTH, crossings, normal_score
from pt_bridge.estimators.inference import Hypothesis, critical_value
from pt_bridge.estimators.sequential import Rule, lower_bound


@dataclass(frozen=True)
class Looks:
    """One value for each look of an arm, with its efficacy `bound`."""

    se: Array
    df: Array
    clock: Array
    fraction: Array
    bound: Array


def with_planned_looks(looks: Looks, rule: Rule, hypothesis: Hypothesis) -> tuple[Array, Array]:
    """The clocks and the efficacy bounds of the looks so far, and then of the planned ones to come."""
    now = looks.fraction[-1]
    interim = rule.looks[rule.nearest(now) + (now >= rule.looks[0] / 2) : -1]
    fractions = np.array([*(one for one in interim if one >= now * LEAST_GROWTH), max(1, now * LEAST_GROWTH)])
    clocks, information = (np.append(one, one[-1] * fractions / now) for one in (looks.clock, looks.se**-2))
    fractions = np.append(looks.fraction, fractions)
    return clocks, rule.bounds(hypothesis, clocks, information, fractions, True, list(looks.bound))


def conditional_power(looks: Looks, z: float, rule: Rule, hypothesis: Hypothesis) -> float:
    """The chance of efficacy at a planned look to come, if the effect is as estimated and futility is ignored."""
    clocks, upper = (one[len(looks.clock) :] for one in with_planned_looks(looks, rule, hypothesis))
    growth = clocks / looks.clock[-1]
    lower, trend = np.array([lower_bound(hypothesis, bound) for bound in upper]), z * np.sqrt(growth)
    above, below = crossings(growth, lower - trend, upper - trend, 1.0)
    return min(float(above.sum() + below.sum() * rule.either_side(hypothesis)), 1.0)


def stagewise(looks: Looks, estimate: float, hypothesis: Hypothesis) -> dict[str, float]:
    """The p-value, interval and median-unbiased estimate of the stage-wise ordering, which ignores futility.

    Each earlier bound is taken as the estimate that would have met it, so that a t reference carries over to any
    tested effect.
    """
    sign = hypothesis.sign
    levels = zip(special.ndtr(-looks.bound), looks.df, strict=True)
    met = [critical_value(level, df) if level else math.inf for level, df in levels]
    upper = np.append((np.array(met) * looks.se)[:-1], gain := sign * (estimate - hypothesis.null))

    def tails(effect: float) -> tuple[float, float]:
        """The chance of a result that is more favourable than this one, and of one that is less."""
        high, low = (normal_score((side * upper - effect) / looks.se, looks.df) for side in (1, -1))
        low = np.append(low[:-1] if hypothesis.sides == 2 else np.full(len(low) - 1, -np.inf), high[-1])
        above, below = crossings(looks.clock, low, high)
        return float(above.sum()), float(below.sum())

    tail, se = hypothesis.alpha / hypothesis.sides, float(looks.se[-1])
    near = _root(lambda effect: tails(effect)[0] - tail, gain, se)
    far = _root(lambda effect: tail - tails(effect)[1], gain, se) if hypothesis.sides == 2 else math.inf
    middle = _root(lambda effect: tails(effect)[0] - 0.5, gain, se)
    ends = sorted(hypothesis.natural(hypothesis.null + sign * one) for one in (near, far))
    return {
        "final_estimate": hypothesis.natural(hypothesis.null + sign * middle),
        "final_p_value": min(hypothesis.sides * min(tails(0.0)[: hypothesis.sides]), 1.0),
        "final_ci_lower": ends[0],
        "final_ci_upper": ends[1],
    }


def _root(rising: Callable[[float], float], centre: float, se: float) -> float:
    from scipy.optimize import brentq

    reach = 4 * se
    while rising(centre - reach) > 0 or rising(centre + reach) < 0:
        reach *= 4
    return float(brentq(rising, centre - reach, centre + reach, xtol=1e-11 * se))
