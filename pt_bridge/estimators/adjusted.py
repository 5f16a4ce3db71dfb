"""The arm's coefficient in a least-squares fit with covariates, and its HC2 variance."""

from __future__ import annotations

import numpy as np

from pt_bridge.estimators.cells import Array, Effects, NotEstimableError
from pt_bridge.estimators.nuisance import ARM_DETERMINED, COLLINEAR, Nuisance


def adjusted_effect(nuisance: Nuisance, outcome: Array, treated: Array, refuse: bool = False) -> Effects:
    """The one effect, with its variance split by arm. With no covariate and one unit, these are exactly Welch's.

    `outcome` and `treated` each have one column, or one for each replicate. Where there is no effect or no
    variance, the result is nan, or with `refuse` an error.
    """
    arm = nuisance.residual(treated * 1.0)
    length = (arm * arm).sum(axis=0)
    determined = length <= COLLINEAR**2 * len(arm)
    influence = arm / np.where(determined, np.nan, length)
    centred = outcome - outcome[0]
    residual = nuisance.residual(centred)
    effect = (influence * residual).sum(axis=0)
    residual = residual - arm * effect
    residual *= (residual * residual).sum(axis=0) > 1e-24 * (centred * centred).sum(axis=0)
    free = nuisance.free()[:, np.newaxis] - arm * influence
    # A patient who is alone in a category is fitted exactly, and has no bearing on the effect.
    exact = free < 1e-10
    decisive = (exact & (np.abs(influence) > 1e-8 * np.abs(influence).max(axis=0))).any(axis=0)
    if refuse and (determined | decisive).any():
        raise NotEstimableError(
            ARM_DETERMINED if determined.any() else "there are too few patients for so many covariates"
        )
    part = residual * residual * (influence**2 / np.where(exact, np.inf, free) * np.where(decisive, np.nan, 1))
    control, treatment, df_c, df_t = (
        (values * own).sum(axis=0, keepdims=True) for values in (part, free) for own in (~treated, treated)
    )
    n_t = treated[:, :1].sum(axis=0, keepdims=True) * 1.0
    return Effects(effect[np.newaxis], control, treatment, control + treatment, len(arm) - n_t, n_t, df_c, df_t)
