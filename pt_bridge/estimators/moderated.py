"""Estimated weights that are safe in small and skewed stages. The symbols are those of docs/methods.md."""

from __future__ import annotations

import numpy as np

from pt_bridge.estimators.cells import Array, Cells, Estimate, stage_sum

PRIOR_DF = 20
SMALLEST_SCALE = 0.001


def pooled_variance(n: Array, var: Array) -> Array:
    """One arm's variance within its cells; nan if each has one patient."""
    return stage_sum((n - 1) / ((n - 1).sum(axis=0) or np.nan), var)


def shrunk_weights(scale: Array, df: Array, variance: Array) -> Array:
    """Before scaling. `variance` is each unit's at the arms' pooled variances."""
    return np.maximum(scale, SMALLEST_SCALE) ** -(df / (df + PRIOR_DF)) / variance


def moderated(cells: Cells) -> Estimate:
    arms = cells.arms()
    pooled = [pooled_variance(n, var) for n, var in arms]
    # An arm that is constant in every cell is as spread in each unit as in all.
    relative = [np.where(p > 0, var / np.where(p > 0, p, 1), 1) for (_, var), p in zip(arms, pooled, strict=True)]
    (n_c, var_c), (n_t, var_t) = arms
    df_unit = n_c + n_t - 2
    scale = np.maximum(((n_c - 1) * relative[0] + (n_t - 1) * relative[1]) / np.maximum(df_unit, 1), SMALLEST_SCALE)

    weights = shrunk_weights(scale, df_unit, pooled[0] / n_c + pooled[1] / n_t)
    weights /= weights.sum(axis=0)
    square = weights * weights

    variance = noise = np.zeros(())
    for n, var in arms:
        borrowed = stage_sum((n == 1) * 1.0, square) * ((n - 1) / ((n - 1).sum(axis=0) or np.nan))
        term = (square / n + borrowed) * var
        variance = variance + term.sum(axis=0)
        noise = noise + stage_sum(1 / np.maximum(n - 1, 1), term * term)
    spread = (var_c * relative[0] / n_c + var_t * relative[1] / n_t) / (scale * (df_unit + PRIOR_DF))
    se = np.sqrt(variance + 4 * stage_sum(square * (1 - weights), spread))
    return Estimate(stage_sum(weights, cells.mean_treatment - cells.mean_control), se, variance**2 / noise, weights)
