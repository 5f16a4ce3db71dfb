"""Sensitivity to dropout without random draws: conditional means, the jackknife and the tipping point."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pt_bridge.estimators.absorption import Sites, masked_inverse, worth_absorbing
from pt_bridge.estimators.cells import Array, NotEstimableError
from pt_bridge.estimators.nuisance import COLLINEAR, Covariate, Nuisance
from pt_bridge.estimators.reml import Likelihood, Sums, fit_reml
from pt_bridge.spelling import spelled


@dataclass(frozen=True)
class Profiles:
    """Patients sorted by unit. `y` has a column for each visit, and nan where it is missing.

    `group` is 0 for a control and 1 for the compared arm. The columns of `terms` are that arm, any others, the units
    unless they are the absorbed `sites`, `slopes` that differ by visit, and `common` slopes.
    """

    y: Array
    unit: Array
    group: Array
    terms: Array
    slopes: int
    common: int
    by_arm: bool
    sites: Sites | None

    @classmethod
    def of(
        cls, y: Array, unit: Array, group: Array, slopes: Array, common: Array, by_arm: bool, factor: Array | None
    ) -> Profiles:
        """`factor` has the codes of a covariate that is absorbed, in place of the units."""
        units, sites = int(unit.max()) + 1, None if factor is None else Sites(factor, by_visit=False)
        if sites is None and worth_absorbing(units, y.shape[1]):
            units, sites = 0, Sites(unit, by_visit=True)
        arms = group[:, np.newaxis] == np.arange(1, max(group.max(), 1) + 1)
        terms = np.column_stack([arms, unit[:, np.newaxis] == np.arange(units), slopes, common])
        return cls(y, unit, group.astype(int), terms, slopes.shape[1], common.shape[1], by_arm, sites)

    @property
    def treated(self) -> Array:
        return self.group == 1

    def sums(self) -> Sums:
        return Sums.of(self.y, self.terms, self.group * self.by_arm, self.common, self.sites)


def _regressions(sigma: Array, given: Array) -> Array:
    """For each pattern, the coefficients of all visits on the `given` ones."""
    both = given[:, :, np.newaxis] & given[:, np.newaxis]
    return sigma @ masked_inverse(sigma * both)[0]


def completed(profiles: Profiles, fit: Likelihood, jump: bool) -> Array:
    """Each missing outcome as its conditional mean.

    With `jump`, a treated patient has the controls' means after their last outcome, and the controls' regression
    on what went before. Earlier gaps are missing at random.
    """
    sums, mean = fit.sums, fit.means(profiles.terms)
    operator = _regressions(fit.sigma[sums.group], sums.seen)
    if jump:
        before = np.logical_or.accumulate(sums.seen[:, ::-1], axis=1)[:, ::-1]
        operator = _regressions(fit.sigma[0], before) @ operator
    filled = mean + np.einsum("ivw,iw->iv", operator[sums.of_patient], np.nan_to_num(profiles.y - mean))
    if jump:
        filled -= np.outer(profiles.treated, fit.b[:, 0]) * ~before[sums.of_patient]
    return np.where(np.isnan(profiles.y), filled, profiles.y)


@dataclass(frozen=True)
class Imputed:
    """After imputation, the effect at each visit; the control's LS mean at each; and what a shift of 1 in the treated
    arm's missing outcomes at one visit adds to the effect there. `covariance` is the jackknife's.
    """

    effects: Array
    covariance: Array

    def combined(self, of_effects: Array, of_means: Array) -> tuple[float, float]:
        """Their weighted sum, and its variance."""
        weights = np.concatenate([of_effects, of_means, [0]])
        return float(weights @ self.effects), float(weights @ self.covariance @ weights)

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


class _LeastSquares:
    """The weights of the patients' outcomes in the arm's coefficient, beside the units and all the covariates."""

    def __init__(self, profiles: Profiles) -> None:
        site = profiles.sites.codes if profiles.sites else profiles.unit
        order = np.argsort(site, kind="stable")
        nuisance = Nuisance(site[order], [Covariate("", column[order], False) for column in profiles.terms.T[1:]])
        back = np.argsort(order)
        self.arm = nuisance.residual(nuisance.design(profiles.treated[order])[:, :1])[back, 0]
        self.site, self.basis, self.free = site, nuisance.basis[back], nuisance.free()[back]

    def weights(self, without: int | None = None) -> Array:
        """To leave a patient out is to give them a column of their own, unless they are fitted exactly already."""
        arm = self.arm.copy()
        if without is not None:
            if self.free[without] > 1e-12:
                alike = self.site == self.site[without]
                arm += (alike / alike.sum() + self.basis @ self.basis[without]) * (arm[without] / self.free[without])
            arm[without] = 0
        if arm @ arm <= COLLINEAR**2 * len(arm):
            raise NotEstimableError("the units and covariates determine the arm")
        return arm / (arm @ arm)


def impute(
    profiles: Profiles, fit: Likelihood, jump: bool, visit: int, progress: Callable[[int, int], None] | None = None
) -> Imputed:
    """By least squares on the completed outcomes. The jackknife fits the whole model again without each patient."""
    count, least_squares = len(profiles.y), _LeastSquares(profiles)
    shifted = 1.0 * (np.isnan(profiles.y[:, visit]) & profiles.treated)

    def effects(fitted: Likelihood, without: int | None = None) -> Array:
        weights, filled = least_squares.weights(without), completed(profiles, fitted, jump)
        effect, share = weights @ filled, (np.arange(count) != without) / (count - (without is not None))
        return np.concatenate([effect, share @ filled - share @ profiles.treated * effect, [weights @ shifted]])

    def without(patient: int) -> Array:
        if progress:
            progress(patient, count)
        try:
            sums = fit.sums.without(patient, profiles.y[patient], profiles.terms[patient])
            # Without `jump`, the other visits' imputed effects are not reported.
            for index in (index for index in np.flatnonzero(~sums.estimable()) if jump or index == visit):
                way_out = spelled("the jackknife is only for --impute and --tipping-point")
                raise NotEstimableError(
                    f"the arms cannot be compared at visit {index + 1} of {sums.seen.shape[1]} ({way_out})"
                )
            return effects(fit_reml(sums, fit), patient)
        except NotEstimableError as error:
            raise NotEstimableError(f"without one of the patients, as the jackknife needs, {error}") from None

    leaving = np.array([without(patient) for patient in range(count)])
    return Imputed(effects(fit), (count - 1) * np.cov(leaving.T, bias=True))
