"""Sensitivity to dropout without random draws: conditional means, the jackknife and the tipping point."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pt_bridge.estimators.cells import Array, NotEstimableError
from pt_bridge.estimators.nuisance import Covariate, Nuisance
from pt_bridge.estimators.reml import Likelihood, Sums, fit_reml


@dataclass(frozen=True)
class Courses:
    """Patients sorted by unit. `y` has a column for each visit, and nan where it is missing.

    The columns of `terms` are the arm, the units, `slopes` that differ by visit, and `common` slopes.
    """

    y: Array
    unit: Array
    terms: Array
    slopes: int
    common: int
    by_arm: bool

    @property
    def treated(self) -> Array:
        return self.terms[:, 0] == 1

    def sums(self) -> Sums:
        return Sums.of(self.y, self.terms, self.treated * int(self.by_arm), self.common)


def _regressions(sigma: Array, given: Array) -> Array:
    """For each pattern, the coefficients of all visits on the `given` ones."""
    both = given[:, :, np.newaxis] & given[:, np.newaxis]
    return sigma @ (np.linalg.inv(np.where(both, sigma, np.eye(given.shape[1]))) * both)


def completed(courses: Courses, fit: Likelihood, jump: bool) -> Array:
    """Each missing outcome as its conditional mean.

    With `jump`, a treated patient has the controls' means after their last outcome, and the controls' regression
    on what went before. Earlier gaps are missing at random.
    """
    sums, mean = fit.sums, courses.terms @ fit.b.T
    operator = _regressions(fit.sigma[sums.group], sums.seen)
    if jump:
        before = np.logical_or.accumulate(sums.seen[:, ::-1], axis=1)[:, ::-1]
        operator = _regressions(fit.sigma[0], before) @ operator
    filled = mean + np.einsum("ivw,iw->iv", operator[sums.of_patient], np.nan_to_num(courses.y - mean))
    if jump:
        filled -= np.outer(courses.treated, fit.b[:, 0]) * ~before[sums.of_patient]
    return np.where(np.isnan(courses.y), filled, courses.y)


@dataclass(frozen=True)
class Imputed:
    """The effect at each visit after imputation, and then what a shift of 1 in the treated arm's missing outcomes
    at one visit adds to it there. `covariance` is the jackknife's.
    """

    effects: Array
    covariance: Array

    def tipping_point(self, visit: int, gap: float, se: float, bounds: list[float]) -> float:
        """The smallest shift that brings gap/se to one of the `bounds`; nan if none does.

        `se` is that of the reported estimate, so that no shift gives the reported conclusion.
        """
        slope, spread = self.effects[-1], self.covariance[-1, -1]
        together = self.covariance[visit, -1] * se / self.covariance[visit, visit] ** 0.5
        shifts = []
        for bound in bounds if slope else []:
            roots = np.roots(
                [slope**2 - bound**2 * spread, 2 * (gap * slope - bound**2 * together), gap**2 - (bound * se) ** 2]
            )
            shifts += [root.real for root in roots if not root.imag and (gap + root.real * slope) * bound > 0]
        return float(min(shifts, key=abs, default=np.nan))


def impute(courses: Courses, fit: Likelihood, jump: bool, visit: int) -> Imputed:
    """By least squares on the completed outcomes. The jackknife fits the whole model again without each patient."""
    everyone = np.arange(len(courses.y))
    shifted = np.isnan(courses.y[:, visit]) & courses.treated
    numbers = courses.terms[:, courses.terms.shape[1] - courses.slopes - courses.common :].T

    def effects(fitted: Likelihood, rows: Array) -> Array:
        nuisance = Nuisance(courses.unit[rows], [Covariate("", column[rows], False) for column in numbers])
        arm = nuisance.residual(nuisance.design(courses.treated[rows])[:, :1])[:, 0]
        return arm @ np.column_stack([completed(courses, fitted, jump), shifted])[rows] / (arm @ arm)

    def without(patient: int) -> Array:
        try:
            refit = fit_reml(fit.sums.without(patient, courses.y[patient], courses.terms[patient]), fit)
            return effects(refit, np.delete(everyone, patient))
        except NotEstimableError as error:
            raise NotEstimableError(f"without one of the patients, as the jackknife needs, {error}") from None

    leaving = np.array([without(patient) for patient in everyone.tolist()])
    return Imputed(effects(fit, everyone), (len(everyone) - 1) * np.cov(leaving.T, bias=True))
