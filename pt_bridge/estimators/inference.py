"""Tests and intervals that always agree."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from pt_bridge.estimators.cells import Array, Estimate
from pt_bridge.estimators.names import Alternative

_ROUNDING = 1e-9  # of an interval's reach, by which a quantile may miss the inverse of its tail area


@dataclass(frozen=True)
class Hypothesis:
    """`null` is on the scale of the estimate: a log, if `ratio`. A difference cannot pass ± `largest`."""

    alternative: Alternative = "greater"
    alpha: float = 0.05
    null: float = 0.0
    ratio: bool = False
    largest: float = math.inf

    @property
    def sides(self) -> int:
        return 2 if self.alternative == "two-sided" else 1

    @property
    def sign(self) -> int:
        """The direction of benefit. A two-sided test has none, and keeps the estimate's own."""
        return -1 if self.alternative == "less" else 1

    def evidence(self, statistic: Array) -> Array:
        """The statistic, turned so that large values speak against the null."""
        if self.alternative == "greater":
            return statistic
        return -statistic if self.alternative == "less" else np.abs(statistic)

    def natural(self, value: float) -> float:
        """An infinite value is the open end of a one-sided interval, and stays."""
        if not self.ratio:
            return math.copysign(self.largest, value) if self.largest < abs(value) < math.inf else value
        return math.exp(value) if value < 709 else math.inf


@dataclass(frozen=True)
class Inference:
    """The estimate and its bounds are on the natural scale; the SE of a ratio is that of its log."""

    estimate: float
    se: float
    statistic: float
    df: float
    p_value: float
    ci_lower: float
    ci_upper: float
    reject: bool


def upper_tail(statistic: Array | float, df: Array | float) -> Array:
    if np.all(np.isinf(df)):
        return special.ndtr(-statistic)
    return special.stdtr(df, -statistic)


def critical_value(tail: float, df: float) -> float:
    return float(-special.ndtri(tail) if math.isinf(df) else -special.stdtrit(df, tail))


def p_value(statistic: Array, df: Array | float, hypothesis: Hypothesis) -> Array:
    return hypothesis.sides * upper_tail(hypothesis.evidence(statistic), df)


def infer(
    found: Estimate,
    hypothesis: Hypothesis,
    adjusted: tuple[float, float] | None = None,
    natural_null: float | None = None,
) -> Inference:
    """The test and the matching interval for one estimate.

    `adjusted` is the p-value and the local level from a multiplicity procedure. `natural_null` is the null
    value as the user wrote it, which exp(log(margin)) may miss by a rounding.
    """
    estimate, se, df = float(found.estimate), float(found.se), float(found.df)
    statistic = (estimate - hypothesis.null) / se
    p, level = adjusted or (float(p_value(np.asarray(statistic), df, hypothesis)), hypothesis.alpha)
    reach = critical_value(level / hypothesis.sides, df) * se
    lower = hypothesis.natural(-math.inf if hypothesis.alternative == "less" else estimate - reach)
    upper = hypothesis.natural(math.inf if hypothesis.alternative == "greater" else estimate + reach)
    null = hypothesis.natural(hypothesis.null) if natural_null is None else natural_null
    reject = p <= hypothesis.alpha
    # When p is alpha to within rounding, a bound can land on the wrong side of the null. The test decides.
    if reject != (lower > null or upper < null):
        gap = abs(abs(estimate - hypothesis.null) - reach)
        if gap > _ROUNDING * reach + 8 * math.ulp(max(abs(estimate), abs(hypothesis.null), hypothesis.ratio)):
            raise ArithmeticError(f"the test (p = {p:g}) and the interval ({lower:g}, {upper:g}) disagree")
        if statistic > 0:
            lower = math.nextafter(null, math.inf) if reject else null
        else:
            upper = math.nextafter(null, -math.inf) if reject else null
    return Inference(hypothesis.natural(estimate), se, statistic, df, p, lower, upper, reject)


def rejects(statistic: Array, df: Array | float, hypothesis: Hypothesis) -> Array:
    """p ≤ alpha for each replicate, computing a tail area only where critical values cannot decide."""
    evidence = hypothesis.evidence(statistic)
    tail = hypothesis.alpha / hypothesis.sides
    if np.ndim(df) == 0:
        return evidence >= critical_value(tail, float(df))
    df = np.asarray(df)
    reject = evidence >= critical_value(tail, float(df.min()))
    undecided = ~reject & (evidence >= critical_value(tail, float(df.max())))
    reject[undecided] = upper_tail(evidence[undecided], df[undecided]) <= tail
    return reject
