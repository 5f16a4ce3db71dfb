"""Rubin's rules, with the degrees of freedom of Barnard and Rubin (Biometrika, 1999)."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pt_bridge.estimators.cells import Array, Estimate

_ROUNDING = 1e-12  # a smaller share of the variance comes from the order of the rows, and not from the imputations


@dataclass(frozen=True)
class Pooled:
    """`missing_information` is the fraction of it."""

    estimate: float
    se: float
    df: float
    missing_information: float

    @property
    def found(self) -> Estimate:
        return Estimate(np.asarray(self.estimate), np.asarray(self.se), self.df, None)


def rubin(estimates: Array | Sequence[float], errors: Array | Sequence[float], df: float = math.inf) -> Pooled:
    """From each imputation's estimate and SE, and the df of complete data. It is nan unless all are finite."""
    if not np.isfinite(estimates).all():
        return Pooled(math.nan, math.nan, math.nan, math.nan)
    count = len(estimates)
    between = (1 + 1 / count) * float(np.var(np.subtract(estimates, estimates[0]), ddof=1))
    total = float(np.mean(np.square(errors))) + between
    if not total < math.inf:
        return Pooled(float(np.mean(estimates)), math.nan, math.nan, math.nan)
    share = between / total if between > _ROUNDING * total else 0.0
    observed = (df + 1) / (df + 3) * df * (1 - share) if df < math.inf else math.inf
    inverse = share**2 / (count - 1) + (1 / observed if observed else math.inf)
    df = 1 / inverse if inverse else math.inf
    return Pooled(float(np.mean(estimates)), math.sqrt(total), df, share + (1 - share) * 2 / (df + 3))


def pooled_correlation(estimates: Array, errors: Array, correlations: Array) -> Array:
    """Of several pooled estimates. Each argument has the imputations on its first axis."""
    within = np.mean(correlations * errors[:, :, np.newaxis] * errors[:, np.newaxis], axis=0)
    total = within + (1 + 1 / len(estimates)) * np.cov(estimates, rowvar=False)
    return total / np.sqrt(np.outer(np.diag(total), np.diag(total)))
