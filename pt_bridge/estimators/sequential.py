"""A z statistic that is looked at several times: its chance of crossing bounds, and the bounds that spend alpha.

A look's `clock` is the variance of its score, z·√clock, which has independent increments. Under efficient weights,
it is the information.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from pt_bridge.estimators.cells import Array, NotEstimableError
from pt_bridge.estimators.inference import Hypothesis, critical_value

SPENDING = OBRIEN_FLEMING, POCOCK, HAYBITTLE_PETO = "obrien-fleming", "pocock", "haybittle-peto"
PETO_BOUND = 3.0
MOST_LOOKS = 20
LEAST_GROWTH = 1.001  # of the clock from one look to the next; the integration's grid grows as the steps shrink
HIGHEST_BOUND = 30.0
_REACH = 10.0
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(10)


@dataclass(frozen=True)
class Paths:
    """The paths that have crossed no bound up to `clock`, as the probability `mass` at each `score`."""

    score: Array
    mass: Array
    clock: float

    @classmethod
    def start(cls, clock: float = 0.0) -> Paths:
        return cls(np.zeros(1), np.ones(1), clock)

    def beyond(self, clock: float, bound: float, side: int = 1) -> float:
        """The chance of going on to end above `bound` at `clock`, or with `side` −1 below it."""
        distance = (self.score - bound * math.sqrt(clock)) / math.sqrt(clock - self.clock)
        return float(self.mass @ special.ndtr(side * distance))

    def within(self, clock: float, lower: float, upper: float, following: float) -> Paths:
        """Gauss–Legendre panels, no wider than three SDs of this step or of the `following` one."""
        root, step = math.sqrt(clock), math.sqrt(clock - self.clock)
        low, high = max(lower, -_REACH) * root, min(upper, _REACH) * root
        if low >= high:
            return Paths(np.zeros(1), np.zeros(1), clock)
        edges = np.linspace(low, high, math.ceil((high - low) / 3 / min(step, math.sqrt(following - clock))) + 1)
        half = (edges[1] - edges[0]) / 2
        score = (edges[:-1, np.newaxis] + half * (1 + _NODES)).ravel()
        density = np.exp(-0.5 * (np.subtract.outer(score, self.score) / step) ** 2) @ self.mass
        return Paths(score, density * np.tile(_WEIGHTS, len(edges) - 1) * half / step / math.sqrt(2 * math.pi), clock)


def crossings(clocks: Array, lower: Array, upper: Array, start: float = 0.0) -> tuple[Array, Array]:
    """For a statistic with mean 0: the chance that it first leaves at each look above, and below."""
    paths, chances = Paths.start(start), np.zeros((2, len(clocks)))
    for look, clock in enumerate(clocks):
        chances[:, look] = paths.beyond(clock, upper[look]), paths.beyond(clock, lower[look], -1)
        if look + 1 < len(clocks):
            paths = paths.within(clock, lower[look], upper[look], clocks[look + 1])
    return chances[0], chances[1]


@dataclass(frozen=True)
class Rule:
    """When an arm stops. `looks` are the planned fractions, and `futility` has a z for each but the last.

    With `posterior`, a threshold for each look, no alpha is spent. The prior's mean is on the natural scale.
    """

    looks: tuple[float, ...] = (1.0,)
    spending: str | float | None = OBRIEN_FLEMING
    futility: tuple[float, ...] = ()
    posterior: tuple[float, ...] = ()
    prior_mean: float | None = None
    prior_sd: float | None = None

    def nearest(self, fraction: float) -> int:
        """The planned interim look that a look at `fraction` stands for."""
        return int(np.abs(np.array(self.looks[:-1] or self.looks) - fraction).argmin())

    def futility_bound(self, fraction: float) -> float:
        """An interim look's. One that comes before half of the first planned fraction has none."""
        return self.futility[self.nearest(fraction)] if self.futility and fraction >= self.looks[0] / 2 else -math.inf

    def threshold(self, fraction: float, final: bool) -> float:
        return self.posterior[-1 if final else self.nearest(fraction)]

    def prior(self, hypothesis: Hypothesis) -> tuple[float, float]:
        """The mean on the estimate's scale, which defaults to no effect, and the precision."""
        mean = 0.0 if self.prior_mean is None else math.log(self.prior_mean) if hypothesis.ratio else self.prior_mean
        return mean, 0.0 if self.prior_sd is None else self.prior_sd**-2

    def spent(self, fraction: float, tail: float) -> float:
        """How much of a one-sided alpha, `tail`, a spending function allows up to `fraction`."""
        if self.spending == OBRIEN_FLEMING:
            return float(2 * special.ndtr(special.ndtri(tail / 2) / math.sqrt(fraction)))
        if self.spending == POCOCK:
            return tail * math.log1p((math.e - 1) * fraction)
        gamma = float(self.spending or 0)
        return tail * (math.expm1(-gamma * fraction) / math.expm1(-gamma) if gamma else fraction)

    def bounds(
        self,
        hypothesis: Hypothesis,
        clocks: Array,
        information: Array,
        fractions: Array,
        final: bool,
        used: Sequence[float] = (),
    ) -> Array:
        """Each look's efficacy bound, as z. Those already `used` stay, and a `final` last look spends what is left."""
        ends = [final and look == len(clocks) - 1 for look in range(len(clocks))]
        if self.posterior:
            mean, precision = self.prior(hypothesis)
            pull = precision * float(hypothesis.evidence(np.asarray(mean - hypothesis.null)))
            needed = special.ndtri([self.threshold(*one) for one in zip(fractions, ends, strict=True)])
            return (needed * np.sqrt(information + precision) - pull) / np.sqrt(information)
        tail, paths, before, found = hypothesis.alpha / hypothesis.sides, Paths.start(), 0.0, list(used)
        for look, (clock, end) in enumerate(zip(clocks, ends, strict=True)):
            if self.spending == HAYBITTLE_PETO and not end:
                bound, total = PETO_BOUND, before + paths.beyond(clock, PETO_BOUND)
                if total >= tail:
                    raise NotEstimableError("the looks at z = 3 would spend all of alpha")
            else:
                total = tail if end else self.spent(fractions[look], tail)
                bound = found[look] if look < len(used) else _bound_for_share(paths, clock, total - before, total)
            found[look : look + 1], before = [bound], total
            if look + 1 < len(clocks):
                paths = paths.within(clock, lower_bound(hypothesis, bound), bound, clocks[look + 1])
        return np.array(found)


def lower_bound(hypothesis: Hypothesis, bound: float) -> float:
    return -bound if hypothesis.sides == 2 else -math.inf


def _bound_for_share(paths: Paths, clock: float, share: float, total: float) -> float:
    """The bound that `share` crosses. It lies between those of one test at `total` and at `share`."""
    from scipy.optimize import brentq

    low, high = (min(critical_value(max(tail, 0), math.inf), HIGHEST_BOUND) for tail in (total, share))
    if not paths.beyond(clock, low) > share > paths.beyond(clock, high):
        return high
    return float(brentq(lambda bound: paths.beyond(clock, bound) / share - 1, low, high, xtol=1e-12))


def normal_score(statistic: Array, df: Array | float) -> Array:
    """The z that has the tail area of this t."""
    with np.errstate(invalid="ignore"):
        size = np.minimum(-special.ndtri(special.stdtr(df, -np.abs(statistic))), 40)
    return np.where(np.isinf(df), statistic, np.copysign(size, statistic))
