"""One comparison's model over visits."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from pt_bridge.endpoints.level import NullTrials, one_by_one
from pt_bridge.endpoints.repeated.settings import RepeatedSettings
from pt_bridge.endpoints.stages import Row, Stages, normal_estimate
from pt_bridge.errors import InputError
from pt_bridge.estimators.absorption import worth_absorbing
from pt_bridge.estimators.cells import Array, Cells, Estimate, NotEstimableError, group_moments
from pt_bridge.estimators.dropout import Imputed, Profiles, impute
from pt_bridge.estimators.inference import Hypothesis, Inference, infer
from pt_bridge.estimators.nuisance import Covariate, Nuisance
from pt_bridge.estimators.reml import Likelihood, fit_reml
from pt_bridge.estimators.weighted import Assumptions
from pt_bridge.progress import progress_bar
from pt_bridge.trial.comparison import Comparison
from pt_bridge.trial.outcomes import Outcomes

_ASSUMPTION = "with this trial's standardised residuals resampled, at its covariances and with its missing visits"


@dataclass(frozen=True, kw_only=True)
class ByVisit(Outcomes):
    """`y` has a column for each of `visits`. The baseline, if there is one, is the first covariate."""

    y: Array
    visits: list[str]
    at: int


class VisitStages(Stages):
    """The model has the visits at which anyone in the comparison has an outcome."""

    remedy = (
        "Use fewer visits (by --where), covariates or strata; or, if the arms are alike in size, --covariance=common."
    )
    settings: RepeatedSettings
    fit: Likelihood
    imputed: Imputed

    def __init__(self, comparison: Comparison, outcomes: ByVisit, settings: RepeatedSettings) -> None:
        super().__init__(comparison, settings)
        order = np.argsort(comparison.unit, kind="stable")
        rows, self.cell = comparison.rows[order], comparison.cell[order]
        held = ~np.isnan(outcomes.y[rows]).all(axis=0)
        if not held[outcomes.at]:
            raise InputError(f"No one has an outcome at {outcomes.visits[outcomes.at]!r}. Choose another --at.")
        self.y, self.at = outcomes.y[rows][:, held], int(held[: outcomes.at].sum())
        self.visits = [name for name, kept in zip(outcomes.visits, held, strict=True) if kept]
        self.covariates = [one.take(rows) for one in outcomes.covariates]

        seen, mean, var = _moments(self.cell, self.y[:, self.at], 2 * len(self.units))
        observed = Cells(seen[::2], seen[1::2], mean[::2], mean[1::2], var[::2], var[1::2])
        n = np.bincount(self.cell) * 1.0
        with np.errstate(all="ignore"):
            self.effects = replace(observed.effects(), n_control=n[::2], n_treatment=n[1::2])
        self.summary = {
            "observed_treatment": seen[1::2].astype(int),
            "observed_control": seen[::2].astype(int),
            "mean_treatment": mean[1::2],
            "mean_control": mean[::2],
        }

    @cached_property
    def scaled(self) -> tuple[Profiles, Array]:
        """The outcomes without their units' means and with a spread near 1, and each visit's scale."""
        unit, treated = self.cell // 2, self.cell % 2
        centred = self.y - np.column_stack([_moments(unit, one, len(self.units))[1] for one in self.y.T])[unit]
        scale = np.sqrt(np.nanmean(centred**2, axis=0))
        count = int(self.settings.baseline is not None)
        slopes = Nuisance(unit, self.covariates[:count])
        common, factor, dropped = _common_terms(unit, self.covariates[count:], len(self.visits))
        self.dropped_covariates = slopes.dropped + dropped
        for index in np.flatnonzero(~(scale > 1e-12 * np.nanmax(np.abs(self.y), axis=0))):
            raise InputError(
                f"The outcome does not vary within the units at {self.visits[index]!r}. Leave it out with --where."
            )
        if common.size or factor is not None:  # a slope that is common to all visits needs one scale for all
            scale[:] = np.exp(np.log(scale).mean())
        by_arm = self.settings.covariance == "by-arm"
        return Profiles.of(centred / scale, unit, treated, slopes.design(None), common, by_arm, factor), scale

    def _check_visits(self, profiles: Profiles) -> None:
        seen = ~np.isnan(profiles.y)
        for arm, name in enumerate(("the controls", "the treated")):
            own = seen[profiles.treated == arm] * 1.0
            for index in np.flatnonzero(own.sum(axis=0) == 0):
                raise InputError(f"None of {name} has an outcome at {self.visits[index]!r}. Leave it out with --where.")
            pairs = own.T @ own if profiles.by_arm else (seen.T * 1.0) @ seen
            for first, second in np.argwhere(pairs == 0):
                raise InputError(
                    f"No one{f' of {name}' * profiles.by_arm} has outcomes at both {self.visits[first]!r} and "
                    f"{self.visits[second]!r}, so their covariance is unknown. Leave one out with --where."
                )
        if profiles.slopes:
            baseline = profiles.terms[:, -profiles.common - 1]
            for visit, own, y in zip(self.visits, seen.T, profiles.y.T, strict=True):
                nuisance = Nuisance(profiles.unit[own], [Covariate("", baseline[own], False)])
                if np.abs(nuisance.residual(y[own, np.newaxis])).max() < 1e-9:
                    raise InputError(f"At {visit!r}, the baseline is the outcome. Leave it out with --where.")

    def estimate(self, method: str, given: Assumptions) -> Estimate:
        profiles = self.scaled[0]
        self._check_visits(profiles)
        sums = profiles.sums()
        for index in np.flatnonzero(~sums.estimable()):
            raise NotEstimableError(f"at {self.visits[index]!r}, the units and covariates determine the arm")
        self.fit = fit_reml(sums)
        if self.settings.imputes:
            with progress_bar("Jackknife", delay=1) as progress:
                self.imputed = impute(profiles, self.fit, bool(self.settings.impute), self.at, progress)
        return self._at(self.at)

    def _at(self, visit: int) -> Estimate:
        scale = self.scaled[1][visit]
        if self.settings.impute:
            return normal_estimate(
                self.imputed.effects[visit] * scale, self.imputed.covariance[visit, visit] * scale**2
            )
        effect, se, df = self.fit.effect(visit, self.settings.df == "kenward-roger")
        return Estimate(np.asarray(effect * scale), np.asarray(se * scale), df, None)

    def further_results(self, inference: Inference, hypothesis: Hypothesis) -> tuple[Row, list[Row]]:
        more = {"tipping_point": self._tipping_point(inference, hypothesis.null)} if self.settings.tipping_point else {}
        return more, self._by_visit(hypothesis)

    def _tipping_point(self, inference: Inference, null: float) -> float:
        ends = np.array([inference.ci_lower, inference.ci_upper])
        bounds = ((inference.estimate - ends[np.isfinite(ends)]) / inference.se).tolist()
        scale = self.scaled[1][self.at]
        shift = self.imputed.tipping_point(self.at, (inference.estimate - null) / scale, inference.se / scale, bounds)
        return shift * scale

    def _by_visit(self, hypothesis: Hypothesis) -> list[Row]:
        rows = []
        for index, visit in enumerate(self.visits):
            n, mean, _ = _moments(self.cell % 2, self.y[:, index], 2)
            figures = vars(infer(self._at(index), hypothesis))
            counts = {
                "n_treatment": int(n[1]),
                "n_control": int(n[0]),
                "mean_treatment": mean[1],
                "mean_control": mean[0],
            }
            rows.append({"visit": visit} | counts | {name: one for name, one in figures.items() if name != "reject"})
        return rows

    def control_shares(self, method: str, found: Estimate, n_c: Array, n_t: Array) -> Array:
        square = (n_c * n_t / (n_c + n_t)) ** 2
        control, treatment = (square * self.fit.sigma[arm, self.at, self.at] / n for arm, n in ((0, n_c), (-1, n_t)))
        return control / (control + treatment).sum()

    def null_trials(self, methods: Sequence[str], given: Assumptions, hypothesis: Hypothesis) -> NullTrials:
        """The statistic does not depend on the means, so trials are drawn about 0, and t is handed on as z."""
        profiles, fit = self.scaled[0], self.fit
        seen, sums = ~np.isnan(profiles.y), fit.sums
        both = sums.seen[:, :, np.newaxis] & sums.seen[:, np.newaxis]
        roots = np.linalg.cholesky(np.where(both, fit.sigma[sums.group], np.eye(len(self.visits))))[sums.of_patient]
        pool = np.linalg.solve(roots, np.nan_to_num(profiles.y - fit.means(profiles.terms))[:, :, np.newaxis])[seen]

        def draw(rng: np.random.Generator) -> Profiles:
            errors = roots @ rng.choice(pool - pool.mean(), seen.shape)
            return replace(profiles, y=np.where(seen, errors[:, :, 0], np.nan))

        def analyse(trial: Profiles, _: str) -> Estimate:
            effect, se, df = fit_reml(trial.sums()).effect(self.at, self.settings.df == "kenward-roger")
            return normal_estimate(hypothesis.null + special.ndtri(special.stdtr(df, effect / se)), 1)

        return replace(one_by_one(draw, analyse, methods, len(seen), _ASSUMPTION), trials=1000)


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


def _moments(group: Array, values: Array, groups: int) -> tuple[Array, Array, Array]:
    """Count, mean and variance of the values that are there; nan where there are too few."""
    seen = ~np.isnan(values)
    with np.errstate(all="ignore"):
        n, mean, var = group_moments(group[seen], values[seen], groups)
    return n, mean + values[seen][0], var
