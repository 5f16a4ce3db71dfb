"""The model over visits, for two arms or all: its effects and LS means at any weights of the visits."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from pt_bridge.endpoints.repeated.settings import RepeatedSettings
from pt_bridge.endpoints.stages import normal_estimate
from pt_bridge.errors import InputError
from pt_bridge.estimators.absorption import worth_absorbing
from pt_bridge.estimators.cells import Array, Estimate, NotEstimableError, group_moments
from pt_bridge.estimators.dropout import Imputed, Profiles, impute
from pt_bridge.estimators.nuisance import Covariate, Nuisance
from pt_bridge.estimators.reml import Likelihood, fit_reml
from pt_bridge.progress import progress_bar
from pt_bridge.trial.all_arms import ModelPatients

_GROUPS = ("the controls", "the treated", "another arm")


class VisitModel:
    """`y` has a column for each of `visits`. It and the covariates follow `patients`; a baseline is the first."""

    fit: Likelihood
    imputed: Imputed

    def __init__(
        self,
        patients: ModelPatients,
        y: Array,
        covariates: list[Covariate],
        visits: list[str],
        settings: RepeatedSettings,
    ) -> None:
        self.patients, self.y, self.covariates, self.visits, self.settings = patients, y, covariates, visits, settings
        self.dropped: list[str] = []

    @cached_property
    def centres(self) -> Array:
        """Each unit's mean at each visit."""
        unit = self.patients.unit
        return np.column_stack([moments(unit, one, unit[-1] + 1)[1] for one in self.y.T])

    @cached_property
    def scaled(self) -> tuple[Profiles, Array]:
        """The outcomes without their units' means and with a spread near 1, and each visit's scale."""
        unit, group = self.patients.unit, self.patients.group
        centred = self.y - self.centres[unit]
        scale = np.sqrt(np.nanmean(centred**2, axis=0))
        count = int(self.settings.baseline is not None)
        slopes = Nuisance(unit, self.covariates[:count])
        common, factor, dropped = _common_terms(unit, self.covariates[count:], len(self.visits))
        self.dropped = slopes.dropped + dropped
        for index in np.flatnonzero(~(scale > 1e-12 * np.nanmax(np.abs(self.y), axis=0))):
            raise InputError(
                f"The outcome does not vary within the units at {self.visits[index]!r}. Leave it out with --where."
            )
        if common.size or factor is not None:  # a slope that is common to all visits needs one scale for all
            scale[:] = np.exp(np.log(scale).mean())
        by_arm = self.settings.covariance == "by-arm"
        return Profiles.of(centred / scale, unit, group, slopes.design(None), common, by_arm, factor), scale

    def _check_visits(self, profiles: Profiles) -> None:
        seen = ~np.isnan(profiles.y)
        for arm in range(profiles.group.max() + 1 if profiles.by_arm else 2):
            own, name = seen[profiles.group == arm] * 1.0, _GROUPS[min(arm, 2)]
            remedy = "with --where" + ", or use --covariance=common" * (arm > 1)
            for index in np.flatnonzero(own.sum(axis=0) == 0):
                raise InputError(f"None of {name} has an outcome at {self.visits[index]!r}. Leave it out {remedy}.")
            pairs = own.T @ own if profiles.by_arm else (seen.T * 1.0) @ seen
            for first, second in np.argwhere(pairs == 0):
                raise InputError(
                    f"No one{f' of {name}' * profiles.by_arm} has outcomes at both {self.visits[first]!r} and "
                    f"{self.visits[second]!r}, so their covariance is unknown. Leave one out {remedy}."
                )
        if profiles.slopes:
            baseline = profiles.terms[:, -profiles.common - 1]
            for visit, own, y in zip(self.visits, seen.T, profiles.y.T, strict=True):
                nuisance = Nuisance(profiles.unit[own], [Covariate("", baseline[own], False)])
                if np.abs(nuisance.residual(y[own, np.newaxis])).max() < 1e-9:
                    raise InputError(f"At {visit!r}, the baseline is the outcome. Leave it out with --where.")

    def estimate(self, weights: Array) -> Estimate:
        """Fits the model, for the effect at these weights of the visits."""
        profiles = self.scaled[0]
        self._check_visits(profiles)
        sums = profiles.sums()
        for index in np.flatnonzero(~sums.estimable()):
            raise NotEstimableError(f"at {self.visits[index]!r}, the units and covariates determine the arm")
        self.fit = fit_reml(sums)
        if self.settings.imputes:
            with progress_bar("Jackknife", delay=1) as progress:
                self.imputed = impute(profiles, self.fit, bool(self.settings.impute), int(weights.argmax()), progress)
        return self.effect(weights)

    def effect(self, weights: Array) -> Estimate:
        scaled = weights * self.scaled[1]
        if self.settings.impute:
            return normal_estimate(*self.imputed.combined(scaled, 0 * scaled))
        effect, se, df = self.fit.contrast(np.outer(scaled, np.eye(self.fit.b.shape[1])[0]), self._kenward_roger)
        return Estimate(np.asarray(effect), np.asarray(se), df, None)

    @property
    def _kenward_roger(self) -> bool:
        return self.settings.df == "kenward-roger"

    def ls_means(self, weights: Array) -> list[tuple[float, float, float]]:
        """The control's and the arm's, each with its SE and df; none if the data do not give them.

        They are at the terms of the concurrent subjects whose unit has outcomes at these visits.
        """
        (profiles, scale), used = self.scaled, weights != 0
        centre, scaled = (self.centres[:, used] @ weights[used])[self.patients.unit], weights * scale
        if self.settings.impute:
            found = [self.imputed.combined(arm * scaled, scaled) for arm in (0, 1)] * np.isfinite(centre).all().item()
            return [(centre.mean() + mean, variance**0.5, np.inf) for mean, variance in found]
        among = self.patients.concurrent & np.isfinite(centre) & ~np.isnan(self.y).all(axis=1)
        terms, sites = profiles.terms[among].mean(axis=0), None
        if profiles.sites:
            sites = np.outer(np.bincount(profiles.sites.codes, among) / among.sum(), scaled)
        terms[: profiles.group.max()] = 0
        arms = (np.outer(scaled, np.append(arm, terms[1:])) for arm in (0, 1))
        means = [self.fit.contrast(arm, self._kenward_roger, sites) for arm in arms]
        return [] if np.isnan(means).any() else [(centre[among].mean() + mean, se, df) for mean, se, df in means]

    def variances(self, weights: Array) -> Array:
        """Of one subject's outcome at these weights, for each covariance matrix."""
        scaled = weights * self.scaled[1]
        return self.fit.sigma @ scaled @ scaled


def _common_terms(unit: Array, covariates: list[Covariate], visits: int) -> tuple[Array, Array | None, list[str]]:
    """The covariates' columns, the codes of a factor that is absorbed instead, and the covariates that add nothing.

    The largest factor is absorbed if it has more categories than there are units and other columns, which then cannot
    determine it.
    """
    within = unit[1:] == unit[:-1]
    varying = [one for one in covariates if (one.values[1:] != one.values[:-1])[within].any()]
    sizes = [len(np.unique(one.values)) if one.categorical else 1 for one in varying]
    names, largest, factor = [one.name for one in varying], max(sizes, default=0), None
    dropped = {one.name for one in covariates} - set(names)
    if worth_absorbing(largest, visits) and largest > unit[-1] + 1 + sum(sizes) - largest:
        place = sizes.index(largest)
        factor = np.unique(varying.pop(place).values, return_inverse=True)[1]
        order = np.argsort(factor, kind="stable")
        others = [one.take(order) for one in (Covariate("", unit, categorical=True), *varying)]
        dropped |= set(Nuisance(factor[order], others).dropped) & set(names[place:])
    common = Nuisance(unit, varying)
    return common.design(None), factor, [one.name for one in covariates if one.name in {*dropped, *common.dropped}]


def moments(group: Array, values: Array, groups: int) -> tuple[Array, Array, Array]:
    """Count, mean and variance of the values that are there; nan where there are too few."""
    seen = ~np.isnan(values)
    with np.errstate(all="ignore"):
        n, mean, var = group_moments(group[seen], values[seen], groups)
    return n, mean + values[seen][0], var
