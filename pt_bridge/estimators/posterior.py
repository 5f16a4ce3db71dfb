"""The posterior of an effect, from a normal prior and the estimate's normal likelihood."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

from scipy import special

from pt_bridge.estimators.cells import Estimate
from pt_bridge.estimators.inference import Hypothesis, critical_value

CREDIBLE = 0.95


class Prior(NamedTuple):
    """On the estimate's scale. With a precision of 0 it is flat."""

    mean: float
    precision: float

    @classmethod
    def of(cls, mean: float | None, sd: float | None, ratio: bool) -> Prior:
        """The mean is on the natural scale, and defaults to no effect. The SD of a ratio is that of its log."""
        return cls(0.0 if mean is None else math.log(mean) if ratio else mean, 0.0 if sd is None else sd**-2)

    def updated(self, found: Estimate) -> Estimate:
        """The posterior's mean and SD."""
        information = found.se**-2
        total = information + self.precision
        mean = (found.estimate * information + self.mean * self.precision) / total
        return Estimate(mean, total**-0.5, math.inf, None)


@dataclass(frozen=True)
class Posterior:
    """On the natural scale. The probability is of the alternative's side of the null; with two sides, of the higher."""

    posterior_probability: float
    posterior_median: float
    credible_lower: float
    credible_upper: float

    @classmethod
    def of(cls, updated: Estimate, hypothesis: Hypothesis) -> Posterior:
        mean, sd = float(updated.estimate), float(updated.se)
        reach = critical_value((1 - CREDIBLE) / 2, math.inf) * sd
        chance = float(special.ndtr(hypothesis.sign * (mean - hypothesis.null) / sd))
        return cls(chance, *(hypothesis.natural(mean + step) for step in (0, -reach, reach)))
