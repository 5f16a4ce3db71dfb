"""Each stage's difference in means: plain, adjusted within it, or beside one model over all stages."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from pt_bridge.endpoints.continuous import resampling
from pt_bridge.endpoints.continuous.model import LinearModel
from pt_bridge.endpoints.continuous.patients import Patients
from pt_bridge.endpoints.continuous.settings import ContinuousSettings
from pt_bridge.endpoints.joint import JointFit
from pt_bridge.endpoints.level import NullTrials
from pt_bridge.endpoints.stages import Stages
from pt_bridge.errors import InputError
from pt_bridge.estimators import means
from pt_bridge.estimators.adjusted import adjusted_effect
from pt_bridge.estimators.arm_figures import ArmFigure, mixed_mean, unit_mix
from pt_bridge.estimators.cells import Array, Cells, Effects, Estimate, NotEstimableError, group_moments
from pt_bridge.estimators.inference import Hypothesis
from pt_bridge.estimators.moderated import pooled_variance
from pt_bridge.estimators.names import KEEP_SMALL_UNITS
from pt_bridge.estimators.nuisance import Covariate, Nuisance, runs
from pt_bridge.estimators.permutation import PermutationTest
from pt_bridge.estimators.weighted import Assumptions, combine
from pt_bridge.trial.all_arms import ModelPatients
from pt_bridge.trial.comparison import Comparison
from pt_bridge.trial.outcomes import Outcomes


class MeanStages(Stages):
    """Every method works from a summary of the patients, so that it can be repeated on resampled trials."""

    settings: ContinuousSettings
    joint_model: LinearModel

    def __init__(self, comparison: Comparison, outcomes: Outcomes, settings: ContinuousSettings) -> None:
        super().__init__(comparison, settings)
        self.one_variance = settings.variance == "model"
        self.outcomes, rows = outcomes, comparison.rows
        size, squares = (None if part is None else part[rows] for part in (outcomes.size, outcomes.squares))
        n, mean, var = group_moments(comparison.cell, outcomes.value[rows], 2 * len(self.units), size, squares)
        self.cells = Cells(n[::2], n[1::2], mean[::2], mean[1::2], var[::2], var[1::2])
        self.effects = self.cells.effects()
        self.summary = {
            "mean_treatment": outcomes.value[rows[0]] + mean[1::2],
            "mean_control": outcomes.value[rows[0]] + mean[::2],
            "sd_treatment": np.sqrt(var[1::2]),
            "sd_control": np.sqrt(var[::2]),
        }

    @cached_property
    def patients(self) -> Patients:
        return Patients.of(self.comparison, self.outcomes)

    def arm_figures(self) -> Iterator[ArmFigure]:
        mix = unit_mix(self.cells.n_control, self.cells.n_treatment)
        for name, (n, variance) in zip(("control", "treatment"), self.cells.arms(), strict=True):
            yield mixed_mean(name == "treatment", mix, n, self.summary[f"mean_{name}"], variance)

    def _model(self, patients: ModelPatients) -> tuple[LinearModel, list[Covariate]]:
        covariates, one_variance = [one.take(patients.rows) for one in self.outcomes.covariates], self.one_variance
        y = self.outcomes.value[patients.rows]
        return LinearModel(patients, y, Nuisance(patients.unit, covariates), one_variance), covariates

    @cached_property
    def model(self) -> LinearModel:
        return self._model(ModelPatients.of(self.comparison))[0]

    def fit_jointly(self, patients: ModelPatients, outcomes: Outcomes) -> JointFit:
        self.joint_model, covariates = self._model(patients)
        self.dropped_covariates = self.joint_model.nuisance.dropped
        return self.joint_model.joint(covariates, self.settings.small_sample)

    def ls_means(self) -> Sequence[ArmFigure]:
        return self.model.ls_means() if self.outcomes.covariates or self.one_variance else []

    def summarise(self, y: Array, treated: Array) -> Any:
        """Each has a row for each of `patients`, and one column or one for each replicate."""
        n_c, n_t = self.cells.n_control[:, np.newaxis], self.cells.n_treatment[:, np.newaxis]
        by_unit = partial(np.add.reduceat, indices=runs(self.patients.unit)[0])
        centre = by_unit(y) / (n_c + n_t)
        y = y - centre[self.patients.unit]
        own = y * treated
        total, squares_t, squares = by_unit(own), by_unit(own * y), by_unit(y * y)
        spreads = (squares - squares_t - total**2 / n_c, n_c), (squares_t - total**2 / n_t, n_t)
        var_c, var_t = (spread * (spread > 1e-12 * squares) / np.maximum(n - 1, 1) for spread, n in spreads)
        return Cells(n_c, n_t, centre - total / n_c, centre + total / n_t, var_c, var_t)

    def from_summary(self, summary: Any, methods: Sequence[str], given: Assumptions) -> Iterator[Estimate]:
        return means.estimates(summary, methods, given)

    def estimate(self, method: str, given: Assumptions) -> Estimate:
        if method == "estimated":
            self.require_variance("the method estimated")
        if method == "moderated" and min(self.cells.n_control.max(), self.cells.n_treatment.max()) < 2:
            raise InputError(
                "An arm has only one outcome in every unit, so its variance cannot be estimated. "
                "Use --method=stratified, or fewer strata."
            )
        if method == "wls":
            effect = self.effects.effect
            misfit = np.abs(effect - self.estimate("ols", given).estimate)
            constant = np.minimum(self.cells.var_control, self.cells.var_treatment) == 0
            exact = constant & (misfit <= 1e-12 * (np.abs(effect).max() + np.abs(self.cells.mean_control).max()))
            if exact.any():
                raise InputError(
                    f"An arm's residual variance is zero in {self.named(exact)}, and the method wls divides "
                    f"by it. Use {self.settings.recommended} or --method=design, which do not."
                )
        found = next(
            means.estimates(self.cells, ["ols" if method == "stratified" and self.one_variance else method], given)
        )
        if method == "stratified" and np.isnan(found.se):
            raise InputError("One patient alone decides the effect, so it has no variance. More outcomes are needed.")
        return found

    def tests(self, methods: Sequence[str], given: Assumptions) -> dict[str, PermutationTest]:
        if not (self.settings.permuted and methods):
            return {}
        estimates = {method: partial(self._one, method, given) for method in methods}
        return resampling.permutation_tests(self.patients, self.summarise, estimates, self.settings)

    def _one(self, method: str, given: Assumptions, summary: Any) -> Estimate:
        return next(self.from_summary(summary, [method], given))

    def null_trials(self, methods: Sequence[str], given: Assumptions, hypothesis: Hypothesis) -> NullTrials:
        if self.settings.summaries:
            return resampling.normal_trials(self.cells, methods, given, hypothesis.null)

        def estimates(y: Array, treated: Array) -> Iterator[Estimate]:
            return self.from_summary(self.summarise(y, treated), methods, given)

        if self.settings.permuted:
            return resampling.permuted_trials(self.patients, estimates, hypothesis)
        return resampling.resampled_trials(self.patients, estimates, self.cells.mean_control, hypothesis.null)

    def score_scale(self, method: str) -> float | None:
        n_c, n_t = self.cells.n_control, self.cells.n_treatment
        return float(np.sum(n_c * n_t / (n_c + n_t))) if method == "stratified" else None

    def control_shares(self, method: str, found: Estimate, n_c: Array, n_t: Array) -> Array:
        parts = [self.effects.control_part, self.effects.treatment_part]
        weights = [n / n.sum() if found.weights is None else found.weights for n in (n_c, n_t)]
        if method in KEEP_SMALL_UNITS:  # a cell may have no variance of its own
            pooled = np.array([pooled_variance(*arm) for arm in self.cells.arms()])
            alike = not pooled.sum() > 0 or (method == "stratified" and self.one_variance)
            parts = list((np.ones(2) if alike else pooled)[:, np.newaxis] / [n_c, n_t])
            weights = [n_c * n_t / (n_c + n_t) if found.weights is None else found.weights] * 2
        control, treatment = (weight**2 * part for weight, part in zip(weights, parts, strict=True))
        return control / (control + treatment).sum()


class AdjustedStages(MeanStages):
    """With slopes of its own in each unit."""

    shared = False

    def __init__(self, comparison: Comparison, outcomes: Outcomes, settings: ContinuousSettings) -> None:
        super().__init__(comparison, outcomes, settings)
        patients, fits = self.patients, []
        self.models: list[tuple[Array, Nuisance]] = []
        for unit, rows in zip(
            self.units, np.split(np.arange(len(patients.y)), runs(patients.unit)[0][1:]), strict=True
        ):
            nuisance = Nuisance(patients.unit[rows], [one.take(rows) for one in patients.covariates])
            try:
                fits.append(
                    adjusted_effect(nuisance, patients.y[rows, None], patients.treated[rows, None], refuse=True)
                )
            except NotEstimableError as error:
                raise InputError(
                    f"In stage {unit.name}, {error}. Use {self.settings.recommended}, whose slopes are "
                    "common to all stages; or fewer covariates, or fewer and larger stages."
                ) from None
            self.models.append((rows, nuisance))
            self.dropped_covariates += [f"{name} in stage {unit.name}" for name in nuisance.dropped]
        self.effects = Effects(*(part[:, 0] for part in vars(_stacked(fits)).values()))

    def summarise(self, y: Array, treated: Array) -> Any:
        return _stacked([adjusted_effect(nuisance, y[rows], treated[rows]) for rows, nuisance in self.models])

    def from_summary(self, summary: Any, methods: Sequence[str], given: Assumptions) -> Iterator[Estimate]:
        return (combine(method, summary, given) for method in methods)

    def estimate(self, method: str, given: Assumptions) -> Estimate:
        if method == "estimated":
            self.require_variance("the method estimated")
        return combine(method, self.effects, given)


def _stacked(fits: Sequence[Effects]) -> Effects:
    return Effects(*map(np.concatenate, zip(*(vars(fit).values() for fit in fits), strict=True)))


class ModelStages(MeanStages):
    """With slopes that are common to all units. The stages' own effects are not adjusted."""

    @cached_property
    def nuisance(self) -> Nuisance:
        return Nuisance(self.patients.unit, self.patients.covariates)

    def summarise(self, y: Array, treated: Array) -> Any:
        return adjusted_effect(self.nuisance, y, treated)

    def from_summary(self, summary: Any, methods: Sequence[str], given: Assumptions) -> Iterator[Estimate]:
        parts = summary.control_part, summary.treatment_part, summary.df_control, summary.df_treatment
        df = means.hc2_df(*parts, given.small_sample)
        yield Estimate(summary.effect[0], np.sqrt(summary.variance[0]), df[0], None)

    def estimate(self, method: str, given: Assumptions) -> Estimate:
        patients, self.dropped_covariates = self.patients, self.nuisance.dropped
        if self.one_variance:
            return self.model.fit.effect(False)
        summary = adjusted_effect(self.nuisance, patients.y[:, None], patients.treated[:, None], refuse=True)
        found = self._one(method, given, summary)
        return Estimate(found.estimate[0], found.se[0], np.ravel(found.df)[0], None)
