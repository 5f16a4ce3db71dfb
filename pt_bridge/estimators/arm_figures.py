"""An arm's own mean or risk at a given mix of units, with a two-sided 95% interval.

Pooled figures have the bias that the stages are there to remove, so both arms of a comparison get one mix. With one
unit, these are the t interval and Wilson's.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from pt_bridge.estimators.cells import Array
from pt_bridge.estimators.inference import critical_value

Z95 = critical_value(0.025, np.inf)


@dataclass(frozen=True)
class ArmFigure:
    """A row of the table `arms`. `n` and `events` are plain counts, and None where they are the whole arm's."""

    treated: bool
    quantity: str
    estimate: float
    se: float
    ci_lower: float
    ci_upper: float
    time: float | str = math.nan
    level: str = ""
    n: int | None = None
    events: int | None = None
    sd: float = math.nan

    @classmethod
    def on_t(cls, treated: bool, quantity: str, estimate: float, se: float, df: float = math.inf) -> ArmFigure:
        reach = critical_value(0.025, float(df)) * se if se else 0.0
        return cls(treated, quantity, float(estimate), float(se), float(estimate - reach), float(estimate + reach))

    def from_logs(self) -> ArmFigure:
        """The SE and the SD stay those of the logs."""
        estimate, lower, upper = np.exp([self.estimate, self.ci_lower, self.ci_upper]).tolist()
        return replace(self, estimate=estimate, ci_lower=lower, ci_upper=upper)


def unit_mix(n_control: Array, n_treatment: Array) -> Array:
    """A unit counts as n_T·n_C/n, as it does for Mantel and Haenszel."""
    weights = n_control * n_treatment / (n_control + n_treatment)
    return weights / weights.sum()


def mixed_mean(treated: bool, mix: Array, n: Array, mean: Array, variance: Array) -> ArmFigure:
    """With Satterthwaite's df. A cell of one takes the variance of the arm's other cells, or else that between them."""
    centre, freedom = float(mix @ mean), n - 1.0
    squares = np.where(n > 1, freedom * variance, 0)
    parts, between = mix**2 / n, float(mix @ (mean - centre) ** 2)
    with np.errstate(all="ignore"):
        # The patients' weights are mix/n, and this is their unbiased variance.
        sd = float(np.sqrt((mix @ (squares / n) + between) / (1 - parts.sum()))) if n.sum() > 1 else math.nan
        if freedom.sum():
            own = n > 1
            terms = (parts + parts[~own].sum() * freedom / freedom.sum())[own] * variance[own]
            whole, df = terms.sum(), terms.sum() ** 2 / (terms**2 / freedom[own]).sum()
        else:
            whole, df = sd**2 * parts.sum(), len(n) - 1
    return replace(ArmFigure.on_t(treated, "mean", centre, math.sqrt(whole), df), sd=sd)


def wilson(risk: Array | float, n: Array | float) -> Array:
    """The two ends."""
    reach = Z95 * np.sqrt(n * risk * (1 - risk) + Z95**2 / 4)
    return (n * risk + Z95**2 / 2 + np.multiply.outer([-1, 1], reach)) / (n + Z95**2)


def mixed_risk(treated: bool, mix: Array, n: Array, events: Array) -> ArmFigure:
    """Wilson's interval at the effective size. Where the units' risks differ, it is a little wide."""
    risk, size = min(float(mix @ (events / n)), 1.0), 1 / float((mix**2 / n).sum())
    risk = 1.0 if (events == n).all() else risk
    lower, upper = wilson(risk, size).tolist()
    ends = lower * (risk > 0), upper if risk < 1 else 1.0
    return ArmFigure(treated, "risk", risk, math.sqrt(risk * (1 - risk) / size), *ends, events=int(events.sum()))
