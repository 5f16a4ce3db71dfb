"""The stratified score test of Miettinen and Nurminen for 2×2 tables, and Laud's correction of it for skewness.

The symbols are those of docs/methods.md. A tested effect is a risk difference, or the log of a ratio. The two
formulas take numbers or arrays, and the simulator compiles them as they stand.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from pt_bridge.estimators.cells import Estimate
from pt_bridge.estimators.inference import Hypothesis, Inference, infer
from pt_bridge.estimators.tables import Tables, mantel_haenszel

MEASURES = ("rd", "rr", "or")
DIFFERENCE, RISK_RATIO, ODDS_RATIO = range(3)
LARGEST_LOG_RATIO = 60.0
_TINY = 1e-300


def unit_terms(measure: int, a: Any, n1: Any, c: Any, n0: Any, effect: float) -> tuple[Any, Any, Any, Any]:
    """For a events in n1 treated and c in n0 controls: the weighted score, its variance, its third moment, and how
    fast its mean moves with the effect. All are at the most likely risks that have this effect.
    """
    n, m, theta = n1 + n0, a + c, math.exp(effect)
    if measure == ODDS_RATIO:
        # The controls' odds solve a quadratic. As top/bottom, they keep their digits at both ends.
        middle = theta * (n1 - m) + n0 - m
        root = np.abs(middle) + np.sqrt(middle * middle + 4 * theta * m * (n - m))
        top = (middle > 0) * 2 * m + (middle <= 0) * root
        bottom = (middle > 0) * root + (middle <= 0) * 2 * theta * (n - m)
        p1, q1 = theta * top / (theta * top + bottom), bottom / (theta * top + bottom)
        p0, q0 = top / (top + bottom), bottom / (top + bottom)
        h1, h0 = n1 * p1 * q1, n0 * p0 * q0
        both = h1 + h0 + _TINY
        weight = h1 * h0 / both
        score = a * q1 - (n1 - a) * p1 - weight * (p1 * q0 - p0 * q1) / both
        return score, weight, h1 * (q1 - p1) * (h0 / both) ** 3 - h0 * (q0 - p0) * (h1 / both) ** 3, weight

    weight = n1 * n0 / n
    if effect == 0:
        p0 = p1 = m / n
    elif measure == RISK_RATIO:
        treated, control = theta * (n1 + c), n0 + a
        p0 = 2 * m / (treated + control + np.sqrt((treated - control) ** 2 + 4 * theta * (n1 - a) * (n0 - c)))
        p0, p1 = np.minimum(p0, 1.0), np.minimum(theta * p0, 1.0)
    else:
        # The middle root of a cubic, by cosines. That loses half the digits of a tiny risk, which Newton restores.
        second = ((n1 + 2 * n0) * effect - n - m) / (3 * n)
        first = ((n0 * effect - n - 2 * c) * effect + m) / (3 * n)
        radius = np.sqrt(np.maximum(second * second - first, 1e-100))
        cosine = (second**3 - 1.5 * second * first + c * effect * (1 - effect) / (2 * n)) / radius**3
        p0 = 2 * radius * np.cos((np.pi + np.arccos(np.minimum(np.maximum(cosine, -1.0), 1.0))) / 3) - second
        for _ in range(2):
            p1 = p0 + effect
            r1, r0, v1, v0 = a - n1 * p1, c - n0 * p0, p1 * (1 - p1), p0 * (1 - p0)
            slope = r1 * (1 - 2 * p0) + r0 * (1 - 2 * p1) - n1 * v0 - n0 * v1
            p0 = p0 - np.minimum(np.maximum((r1 * v0 + r0 * v1) * slope / (slope * slope + _TINY), -1e-7), 1e-7)
        p0 = np.minimum(np.maximum(p0, max(0.0, -effect)), min(1.0, 1 - effect))
        p1 = np.minimum(p0 + effect, 1.0)
    times, shift = (theta, 0.0) if measure == RISK_RATIO else (1.0, effect)
    v1, v0 = p1 * (1 - p1) / n1, times * times * p0 * (1 - p0) / n0
    return (
        weight * (a / n1 - times * c / n0 - shift),
        weight * weight * (v1 + v0),
        weight**3 * (v1 * (1 - 2 * p1) / n1 - times * v0 * (1 - 2 * p0) / n0),
        weight * p1 if measure == RISK_RATIO else weight + 0 * p1,
    )


def score_statistic(score: Any, variance: Any, third: Any) -> Any:
    """The z at which z + γ(z² − 1) is the standardised score, where 6γ is its skewness; 0 where nothing varies.

    Past the parabola's vertex there is no such z, and the statistic goes on in a straight line.
    """
    varies, spread = variance > 0, np.sqrt(variance + (variance <= 0))
    gamma = third / spread / spread / spread / 6
    shifted = score / spread + gamma
    return varies * 2 * shifted / (1 + np.sqrt(np.maximum(1 + 4 * gamma * shifted, 0.0)))


@dataclass(frozen=True)
class ScoreTest:
    """`skew` adds Laud's correction. For `terms` and `statistic`, the tables may have a replicate axis.

    Variances have the factor n/(n − 1), unless the counts are the `expected` ones, from which no risk is estimated.
    """

    tables: Tables
    measure: str
    skew: bool
    expected: bool = False

    def terms(self, effect: float) -> list[Any]:
        """The sums of `unit_terms`."""
        t = self.tables
        counts = t.events_treatment, t.n_treatment, t.events_control, t.n_control
        score, variance, third, slope = unit_terms(MEASURES.index(self.measure), *counts, effect)
        if not self.expected:
            variance = variance / (1 - 1 / (t.n_treatment + t.n_control))
        return [one.sum(axis=0) for one in (score, variance, third, slope)]

    def statistic(self, effect: float) -> Any:
        score, variance, third, _ = self.terms(effect)
        return score_statistic(score, variance, third * self.skew)

    def se(self, effect: float) -> float:
        """The estimate's, if this is the true effect."""
        if math.isinf(effect):
            return math.inf
        _, variance, _, slope = self.terms(effect)
        return float(math.sqrt(variance) / slope) if slope else math.inf

    def one_step(self, effect: float) -> tuple[float, float]:
        """How far from this effect a normal estimate with the same statistic would be, and its variance."""
        if math.isinf(se := self.se(effect)):
            return 0.0, math.inf
        return float(self.statistic(effect)) * se, se**2

    @cached_property
    def estimate(self) -> float:
        """Where the score is 0. A ratio is nan if the tables say nothing of it."""
        common = mantel_haenszel(self.tables, self.measure).estimate.item()
        if self.measure == "or" and math.isfinite(common):
            return self._root(lambda effect: self.terms(effect)[0], common)
        return common

    def effect_at(self, z: float, null: float) -> float:
        """The effect whose statistic is z. The search starts at the null, so it ends on the test's side."""
        side = math.copysign(1, self.statistic(null) - z)
        if self.estimate == side * math.inf and side * z < 1e-6:  # no effect lies beyond a ratio of 0 or infinity
            return self.estimate
        return self._root(lambda effect: self.statistic(effect) - z, null)

    def _root(self, falling: Callable[[float], float], start: float) -> float:
        """The nearest root on the side to which `falling` points, or else the end of the effect's range."""
        from scipy.optimize import brentq

        side = math.copysign(1, at_start := falling(start))
        if at_start == 0:
            return start
        near, step = start, min(self.se(start), 0.25) or 1 / float(self.tables.n_control.sum())
        last = side * (1 - 1e-12 if self.measure == "rd" else LARGEST_LOG_RATIO)
        while side * near < side * last:
            far = side * min(side * near + step, side * last)
            if side * falling(far) <= 0:
                return float(brentq(falling, near, far, xtol=1e-13 * step, rtol=1e-14, maxiter=500))
            near, step = far, 2 * step
        return side if self.measure == "rd" else side * math.inf

    def linearised(self, hypothesis: Hypothesis) -> tuple[Estimate, Hypothesis]:
        """A normal estimate that has this test at the null, and a hypothesis that turns its bounds into the score's."""
        z, se = float(self.statistic(hypothesis.null)), self.se(hypothesis.null)
        se = se if 0 < se < math.inf else 1.0
        found = Estimate(np.asarray(hypothesis.null + z * se), np.asarray(se), math.inf, None)
        return found, _ScoreHypothesis(**vars(hypothesis), test=self, z=z, se=se)

    def infer(
        self,
        found: Estimate,
        hypothesis: Hypothesis,
        adjusted: tuple[float, float] | None = None,
        natural_null: float | None = None,
    ) -> Inference:
        """As `inference.infer`."""
        inference = infer(*self.linearised(hypothesis), adjusted, natural_null)
        return replace(inference, estimate=hypothesis.natural(float(found.estimate)), se=float(found.se))


@dataclass(frozen=True, kw_only=True)
class _ScoreHypothesis(Hypothesis):
    test: ScoreTest
    z: float
    se: float

    def natural(self, value: float) -> float:
        if math.isfinite(value) and value != self.null:
            value = self.test.effect_at(self.z - (value - self.null) / self.se, self.null)
        return super().natural(value)
