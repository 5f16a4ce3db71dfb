"""Regression adjustment for covariates within one stage."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pt_bridge.estimators.cells import Array

_COLLINEAR = 1e-7  # share of a column's length that must remain, as in R's lm


class NotEstimableError(ValueError):
    """The stage's data cannot separate the treatment effect from the covariates."""


@dataclass(frozen=True)
class AdjustedEffect:
    effect: float
    control_part: float
    treatment_part: float
    df_control: float
    df_treatment: float
    kept: list[int]


def adjusted_effect(outcome: Array, treated: Array, covariates: Array) -> AdjustedEffect:
    """The arm's coefficient in outcome ~ arm + covariates, with the HC2 variance split by arm.

    A column that is constant, or a combination of earlier ones, is not among those `kept`. With no column
    kept, the variance and df are exactly Welch's.
    """
    n = len(outcome)
    basis = np.full((n, 1), n**-0.5)
    kept = []
    for index, column in enumerate(covariates.T):
        centred = column - column[0]
        rest = _residual(centred, basis)
        if np.linalg.norm(rest) > _COLLINEAR * np.linalg.norm(centred):
            basis = np.column_stack([basis, rest / np.linalg.norm(rest)])
            kept.append(index)
    arm = _residual(treated.astype(float), basis)
    length = np.linalg.norm(arm)
    if length <= _COLLINEAR * n**0.5:
        raise NotEstimableError("the covariates determine the arm")
    basis = np.column_stack([basis, arm / length])
    influence = arm / length**2
    centred = outcome - outcome[0]
    residual = _residual(centred, basis)
    free = 1 - (basis**2).sum(axis=1)
    # A patient who is alone in a category is fitted exactly, and has no bearing on the effect.
    exact = free < 1e-10
    if np.abs(influence[exact]).max(initial=0) > 1e-8 * np.abs(influence).max():
        raise NotEstimableError("there are too few patients for so many covariates")
    if np.linalg.norm(residual) <= 1e-12 * np.linalg.norm(centred):
        residual = np.zeros(n)
    part = np.where(exact, 0, (influence * residual) ** 2 / np.where(exact, 1, free))
    return AdjustedEffect(
        effect=float(influence @ centred),
        control_part=float(part[~treated].sum()),
        treatment_part=float(part[treated].sum()),
        df_control=float(free[~treated].sum()),
        df_treatment=float(free[treated].sum()),
        kept=kept,
    )


def _residual(values: Array, basis: Array) -> Array:
    """What is left after projecting on orthonormal columns; the second pass removes rounding."""
    for _ in range(2):
        values = values - basis @ (basis.T @ values)
    return values
