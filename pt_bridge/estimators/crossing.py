"""A z statistic that is looked at several times, and its chance of crossing bounds.

A look's `clock` is the variance of its score, z·√clock, which has independent increments. Under efficient weights,
it is the information.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from pt_bridge.estimators.cells import Array

LEAST_GROWTH = 1.001  # of the clock from one look to the next; the integration's grid grows as the steps shrink
REACH = 10.0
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
        low, high = max(lower, -REACH) * root, min(upper, REACH) * root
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


def normal_score(statistic: Array, df: Array | float) -> Array:
    """The z that has the tail area of this t."""
    with np.errstate(invalid="ignore"):
        size = np.minimum(-special.ndtri(special.stdtr(df, -np.abs(statistic))), 40)
    return np.where(np.isinf(df), statistic, np.copysign(size, statistic))
