"""Holm and Dunnett adjustment. Each gives adjusted p-values, and the local level of each comparison."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import special

from pt_bridge.estimators.cells import Array

_POINTS_LOG2 = 14


def holm(p: Array, alpha: float) -> tuple[Array, Array]:
    """A comparison that Holm's procedure does not reject gets the level at which the procedure stopped."""
    order = np.argsort(p, kind="stable")
    remaining = np.arange(len(p), 0, -1)
    ordered = np.minimum(np.maximum.accumulate(p[order] * remaining), 1)
    stopped_at = int(np.count_nonzero(ordered > alpha))
    adjusted, level = np.empty(len(p)), np.empty(len(p))
    adjusted[order], level[order] = ordered, alpha / np.maximum(remaining, stopped_at)
    return adjusted, level


def dunnett(p: Array, correlation: Array, alpha: float, sides: int) -> tuple[Array, Array]:
    """Single-step adjustment for jointly normal statistics with the given correlation."""
    from scipy.optimize import brentq

    family = family_wise_error(correlation, sides)
    low, high = alpha / len(p), alpha
    if family(high) <= alpha:
        level = high
    elif family(low) >= alpha:
        level = low
    else:
        level = brentq(lambda local: family(local) - alpha, low, high, xtol=alpha * 1e-14)
    return np.array([family(float(one)) for one in p]), np.full(len(p), level)


def family_wise_error(correlation: Array, sides: int) -> Callable[[float], float]:
    """The chance that any statistic is significant, as a function of the local level.

    It is summed over which statistic is the first to be significant. Each term is the local level times a
    conditional probability (Genz's method on fixed Sobol points), so the sum is smooth, repeatable and
    accurate in the far tail, where 1 − cdf from a library would be noise.
    """
    from scipy.stats import qmc

    size = len(correlation)
    points = qmc.Sobol(size, scramble=False).random_base2(_POINTS_LOG2).T + 0.5 ** (_POINTS_LOG2 + 1)
    factors = []
    for first in range(1, size):
        order = [first, *range(first)]
        factors.append(np.linalg.cholesky(correlation[np.ix_(order, order)] + 1e-12 * np.eye(first + 1)))

    def error(level: float) -> float:
        if not 1e-290 < level < 1:
            return min(level * size, 1.0)
        bound = -special.ndtri(level / sides)
        beyond = -special.ndtri(points[0] * level / sides)
        total = 1.0
        for factor in factors:
            draws, inside = [beyond], np.ones(points.shape[1])
            for row in range(1, len(factor)):
                centre = factor[row, :row] @ draws
                low = special.ndtr((-bound - centre) / factor[row, row]) if sides == 2 else 0.0
                width = special.ndtr((bound - centre) / factor[row, row]) - low
                inside *= width
                draws.append(special.ndtri(np.clip(low + points[row] * width, 1e-300, 1 - 1e-16)))
            total += inside.mean()
        return min(level * total, 1.0)

    return error
