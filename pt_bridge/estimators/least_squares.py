"""Least squares with an intercept for each unit, covariates and any number of arms: effects and LS means."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from pt_bridge.estimators.cells import Array, Estimate, NotEstimableError
from pt_bridge.estimators.nuisance import ARM_DETERMINED, COLLINEAR, Covariate, Nuisance

_EXACT = 1e-10  # 1 minus the leverage of a patient who is fitted exactly


class Interaction(NamedTuple):
    """A test of arm × stage. `statistic` is F, or a likelihood ratio's chi-square."""

    statistic: float = np.nan
    df: float = np.nan
    p_value: float = np.nan


class ArmTerms:
    """The arms beside a model's other terms. `group` is 0 for a control, and 1 for the compared arm.

    `weights` has, for each arm but the control, the weights of the outcomes in its coefficient. `estimable` says of
    each group whether it has one.
    """

    def __init__(self, nuisance: Nuisance, group: Array, groups: int = 0) -> None:
        self.nuisance, self.group = nuisance, group
        self.columns = (group[:, np.newaxis] == np.arange(1, groups or group.max() + 1)) * 1.0
        self.rest = nuisance.residual(self.columns)
        sizes, axes = np.linalg.eigh(self.rest.T @ self.rest)
        kept = sizes > max(COLLINEAR**2 * len(group), 1e-12 * sizes[-1])
        self.weights = self.rest @ (axes[:, kept] / sizes[kept]) @ axes[:, kept].T
        self.estimable = np.append(True, (axes[:, kept] ** 2).sum(axis=1) > 1 - 1e-8)
        if not self.estimable[1]:
            raise NotEstimableError(ARM_DETERMINED)

    def control_weights(self, among: Array) -> Array:
        """Those of the mean that these patients would have as controls."""
        share = (among & self.estimable[self.group])[:, np.newaxis] * 1.0
        share = (share - self.nuisance.residual(share))[:, 0] / share.sum()
        return share - self.weights @ (share @ self.columns)


class LeastSquares:
    """The variance is HC2, or with `one_variance` the model's."""

    def __init__(self, terms: ArmTerms, y: Array, one_variance: bool) -> None:
        self.terms, self.one_variance, self.origin, self.y = terms, one_variance, y[0], y - y[0]
        residual = terms.nuisance.residual(self.y[:, np.newaxis])[:, 0]
        residual = residual - terms.rest @ (residual @ terms.weights)
        self.squares = residual**2 * (residual @ residual > 1e-24 * (self.y @ self.y))
        self.free = terms.nuisance.free() - (terms.rest * terms.weights).sum(axis=1)
        self.df = round(self.free.sum())

    def effect(self, small_sample: bool) -> Estimate:
        weights = self.terms.weights[:, 0]
        decisive = (self.free < _EXACT) & (np.abs(weights) > 1e-8 * np.abs(weights).max())
        if not self.df or (decisive.any() and not self.one_variance):
            raise NotEstimableError("there are too few patients for so many covariates")
        se, df = self._error(weights)
        return Estimate(np.asarray(weights @ self.y), np.asarray(se), df if small_sample else self.df, None)

    def ls_means(self, among: Array) -> list[tuple[float, float, float]]:
        """The control's and the arm's mean at these patients' covariates and units, each with its SE and df."""
        control = self.terms.control_weights(among)
        both = control, control + self.terms.weights[:, 0]
        return [(self.origin + weights @ self.y, *self._error(weights)) for weights in both]

    @cached_property
    def arm_variances(self) -> Array:
        """For each patient, the residual variance of their arm, or the model's one."""
        return _arm_variances(self.terms.group * (not self.one_variance), self.squares, self.free)

    def _error(self, weights: Array) -> tuple[float, float]:
        """The SE, and Welch's df over the arms. A patient who is fitted exactly takes the pooled variance."""
        pooled, group, exact = self.squares.sum() / self.df, self.terms.group, self.free < _EXACT
        if self.one_variance:
            return float(np.sqrt(pooled * (weights @ weights))), self.df
        parts = np.bincount(group, weights**2 * np.where(exact, pooled, self.squares / np.maximum(self.free, _EXACT)))
        noise = parts**2 / np.maximum(np.bincount(group, self.free), _EXACT)
        return float(np.sqrt(parts.sum())), float(parts.sum() ** 2 / noise.sum())


def _arm_variances(group: Array, squares: Array, free: Array) -> Array:
    """An arm with less than one df takes that of all."""
    freedom = np.bincount(group, free)
    own = np.bincount(group, squares) / np.maximum(freedom, _EXACT)
    return np.where(freedom > 1 - 1e-8, own, squares.sum() / free.sum())[group]


def added_terms(unit: Array, terms: Sequence[Covariate]) -> tuple[Nuisance, Array]:
    """The model with these terms, and a basis of what the last adds to the others."""
    whole = Nuisance(unit, terms)
    return whole, whole.basis[:, Nuisance(unit, terms[:-1]).basis.shape[1] :]


def f_test(unit: Array, terms: Sequence[Covariate], y: Array, group: Array) -> Interaction:
    """Of the last term, with a residual variance for each group. With one group, it is the usual F test."""
    whole, added = added_terms(unit, terms)
    free, squares = whole.free(), whole.residual((y - y[0])[:, np.newaxis])[:, 0] ** 2
    count, df = added.shape[1], round(free.sum())
    if not (count and df and (variances := _arm_variances(group, squares, free)).min() > 1e-24 * np.ptp(y) ** 2):
        return Interaction()
    sums = (y - y[0]) @ added
    statistic = float(sums @ np.linalg.solve(added.T @ (added * variances[:, np.newaxis]), sums) / count)
    return Interaction(statistic, count, float(special.fdtrc(count, df, statistic)))
