"""The curve of weighted patients: Kaplan and Meier's, or with competing events Aalen and Johansen's.

The variance is the infinitesimal jackknife: the sum over the patients of (weight × the curve's derivative in that
weight)². With equal weights it is Greenwood's. Intervals are two-sided at 95%, on the log-log scale.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from pt_bridge.estimators.arm_figures import Z95
from pt_bridge.estimators.cells import Array
from pt_bridge.estimators.nuisance import runs
from pt_bridge.estimators.risk_sets import CENSORED, COMPETING, EVENT

_HALF = 1.5e-8  # how near a curve must be to one half to sit at it


@dataclass(frozen=True)
class Curve:
    """The start, and then each distinct time. `y` is the share free of the event, or with `competing` its incidence."""

    time: Array
    y: Array
    se: Array
    censored: Array
    competing: bool

    def limits(self, steps: Array | slice | int) -> tuple[Array, Array]:
        """The lower and the upper. There are none at 0 or 1."""
        y = self.y[steps]
        with np.errstate(all="ignore"):
            log = np.log(y)
            factor = np.exp(Z95 * self.se[steps] / (y * log))
            return np.exp(log / factor), np.exp(log * factor)

    def reaches(self, time: float) -> bool:
        """Whether it is known at this time: someone is followed so long, or the last of them had an event."""
        return bool(time <= self.time[-1] or not self.censored[-1])

    def at(self, time: float) -> tuple[float, float, float, float]:
        """The value, its SE and its limits."""
        if not self.reaches(time):
            return math.nan, math.nan, math.nan, math.nan
        step = int(np.searchsorted(self.time, time, side="right")) - 1
        lower, upper = self.limits(step)
        return float(self.y[step]), float(self.se[step]), float(lower), float(upper)

    def median(self) -> tuple[float, float, float]:
        """With Brookmeyer and Crowley's limits, which are where the curve's own limits reach one half."""
        lower, upper = self.limits(slice(None))
        falling = (1 - self.y, 1 - upper, 1 - lower) if self.competing else (self.y, lower, upper)
        median, first, last = map(self._halved, falling)
        return median, first, last

    def _halved(self, y: Array) -> float:
        """When it first falls to one half; if it sits there, midway to when it falls further."""
        reached, passed = y < 0.5 + _HALF, y < 0.5 - _HALF
        if not reached.any():
            return math.nan
        return float(self.time[reached.argmax()] + self.time[(passed if passed.any() else reached).argmax()]) / 2


def weighted_curve(time: Array, status: Array, weight: Array, competing: bool) -> Curve:
    """The patients are in order of time."""
    first, step = runs(time)
    slot, count = status.astype(np.intp) * len(first) + step, len(first)
    mass, squares = (np.bincount(slot, one, 3 * count).reshape(3, count) for one in (weight, weight * weight))
    ended, later = mass[EVENT] + mass[COMPETING], _after(mass.sum(axis=0))
    spared = later + mass[CENSORED]
    at_risk = spared + ended
    free = np.cumprod(spared / at_risk)

    def total(censored: Array, event: Array, other: Array | float) -> Array:
        """Over the patients, with squared weights. Those who are still at risk have the value of the censored."""
        left = squares[CENSORED] * censored + squares[EVENT] * event + squares[COMPETING] * other
        return np.cumsum(left) + squares_later * censored

    # The derivative of log(free) is `staying` for a patient who has had no event, and `leaving` from their event on.
    squares_later, jump = _after(squares.sum(axis=0)), 1 / np.where(spared > 0, spared, np.inf)
    staying = np.cumsum(ended / at_risk * jump)
    leaving = staying - jump
    if competing:
        share = np.append(1, free[:-1]) / at_risk
        y = np.cumsum(share * mass[EVENT])
        # That of the incidence is y times that of log(free), less these.
        none = np.cumsum((share * mass[EVENT] + y * ended * jump) / at_risk)
        other = none - y * jump
        own = other - share
        variance = y * y * total(staying**2, leaving**2, leaving**2) + total(none**2, own**2, other**2)
        variance -= 2 * y * total(staying * none, leaving * own, leaving * other)
        if not spared[-1] and not mass[COMPETING].any():
            y[-1], variance[-1] = 1, 0
        se = np.sqrt(np.maximum(variance, 0))
    else:
        y, se = free, free * np.sqrt(total(staying**2, leaving**2, 0))
    start = 0.0 if competing else 1.0
    censored = np.append(False, mass[CENSORED] > 0)
    return Curve(np.append(0, time[first]), np.append(start, y), np.append(0, se), censored, competing)


def _after(values: Array) -> Array:
    """The sum of those that follow each."""
    return np.append(np.cumsum(values[:0:-1])[::-1], 0)
