"""Each stage's hazard ratio, and the models over all stages."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from pt_bridge.endpoints.events import MANY_EVENTS, event_counts
from pt_bridge.endpoints.joint import JointFit
from pt_bridge.endpoints.level import NullTrials, one_by_one
from pt_bridge.endpoints.settings import STAGE_WISE
from pt_bridge.endpoints.stages import Stages, normal_estimate
from pt_bridge.endpoints.survival.curves import arm_curves, curve_figures
from pt_bridge.endpoints.survival.joint import joint_cox
from pt_bridge.endpoints.survival.resampling import ASSUMPTION, NullFollowUp
from pt_bridge.endpoints.survival.settings import SurvivalSettings
from pt_bridge.errors import InputError, listing
from pt_bridge.estimators.arm_figures import ArmFigure
from pt_bridge.estimators.cells import Array, Effects, Estimate, NotEstimableError
from pt_bridge.estimators.cox import CoxFit, fit_cox
from pt_bridge.estimators.inference import Hypothesis
from pt_bridge.estimators.nuisance import Covariate
from pt_bridge.estimators.product_limit import Curve
from pt_bridge.estimators.proportional_hazards import trend_statistic
from pt_bridge.estimators.risk_sets import EVENT, FollowUp, log_rank, two_arm_cox
from pt_bridge.estimators.weighted import Assumptions, combine
from pt_bridge.trial.all_arms import ModelPatients
from pt_bridge.trial.comparison import Comparison
from pt_bridge.trial.outcomes import Outcomes

_INFINITE = "an arm has no event while the other is at risk, so the ratio is 0 or infinite (separation)"


class SurvivalStages(Stages):
    settings: SurvivalSettings
    remedy = "Give a 0/1 covariate that does so as --factor, leave out another, or use --method=logrank."
    _adjusted_risk: Array | None = None

    def __init__(self, comparison: Comparison, outcomes: Outcomes, settings: SurvivalSettings) -> None:
        super().__init__(comparison, settings)
        assert outcomes.event is not None
        rows = comparison.rows
        self.patients, order = FollowUp.sorting(
            comparison.unit, outcomes.value[rows], outcomes.event[rows], comparison.treated
        )
        self.covariates = [one.take(rows[order]) for one in outcomes.covariates]
        self.tables = event_counts(comparison, outcomes.event == EVENT)
        self.effects = self._effects(self.patients)
        self.summary = {
            "events_treatment": self.tables.events_treatment.astype(int),
            "events_control": self.tables.events_control.astype(int),
        }
        self.lopsided = np.maximum(self.tables.events_control, self.tables.events_treatment) >= MANY_EVENTS
        if settings.sparse != "error":  # dropping or merging a unit because of its events would bias the rest
            self.unweighable = self._without_ratio()

    def _effects(self, patients: FollowUp) -> Effects:
        if self.settings.competing:
            ends = np.searchsorted(patients.unit, np.arange(len(self.units) + 1))
            effect, variance = np.array(
                [self._own_effect(patients.take(slice(*ends[i : i + 2]))) for i in self.of_unit]
            ).T
        else:
            effect, variance = two_arm_cox(patients, self.settings.ties, each_unit=True)
        return Effects.asymptotic(effect, variance, self.tables.n_control, self.tables.n_treatment)

    def _own_effect(self, patients: FollowUp) -> tuple[float, float]:
        if not 0 < patients.treated[patients.status == EVENT].sum() < (patients.status == EVENT).sum():
            return np.nan, np.nan
        try:
            fit = self._model(replace(patients, unit=0 * patients.unit), [])
        except NotEstimableError:
            return np.nan, np.nan
        return fit.effect, fit.variance

    def _model(
        self, patients: FollowUp, covariates: Sequence[Covariate], with_arm: bool = True, robust: bool = False
    ) -> CoxFit:
        return fit_cox(patients, covariates, self.settings.ties, bool(self.settings.competing), with_arm, robust)

    def fit_jointly(self, patients: ModelPatients, outcomes: Outcomes) -> JointFit:
        joint, fit = joint_cox(patients, outcomes, self.settings)
        self.dropped_covariates, self.separating_covariates = fit.dropped, fit.separating
        return joint

    def _without_ratio(self) -> str:
        def problem(index: int) -> str:
            lacking = [name for name in ("treatment", "control") if not self.summary[f"events_{name}"][index]]
            if len(lacking) == 1:
                return f"no {lacking[0].replace('treatment', 'treated')} event"
            return "no event" if lacking else "an arm has no event while both are at risk"

        return listing(
            (
                f"stage {self.units[i].name} ({problem(i)})"
                for i in np.flatnonzero(np.isnan(self.effects.effect)).tolist()
            ),
            4,
        )

    def estimate(self, method: str, given: Assumptions) -> Estimate:
        if method in STAGE_WISE:
            if stages := self._without_ratio():
                raise InputError(
                    f"Too sparse to analyse: {stages}. Use {self.settings.recommended}, which needs no ratio "
                    "from each stage."
                )
            return combine(method, self.effects, given)
        robust = method == "stratified" and self.settings.variance == "robust"
        if self.covariates or self.settings.competing or robust:
            fit = self._model(self.patients, self.covariates, robust=robust)
            self.dropped_covariates, self.separating_covariates = fit.dropped, fit.separating
            self._adjusted_risk = fit.risk
            return normal_estimate(fit.effect, fit.variance)
        return self._from_counts(self.patients, method)

    def _from_counts(self, patients: FollowUp, method: str) -> Estimate:
        if method == "logrank":
            excess, variance = log_rank(patients)
            if not variance > 0:
                raise InputError(
                    "No event happened while both arms of a unit were at risk. Check the times and events."
                )
            return normal_estimate(excess / variance, 1 / variance)
        if method == "direct":
            patients = FollowUp.sorting(0 * patients.unit, patients.time, patients.status, patients.treated)[0]
        (effect,), (spread,) = two_arm_cox(patients, self.settings.ties, each_unit=False)
        if np.isnan(effect):
            raise NotEstimableError(_INFINITE)
        return normal_estimate(effect, spread)

    def trend_statistic(self, effect: float) -> float:
        """For the test of proportional hazards, once stratified has estimated `effect`. Only Cox's model has one."""
        if self.settings.competing or not self.settings.ratio:
            return math.nan
        risk = np.exp(effect * self.patients.treated) if self._adjusted_risk is None else self._adjusted_risk
        return trend_statistic(self.patients, self.covariates, risk, self.settings.ties)

    @cached_property
    def curves(self) -> dict[str, Curve]:
        return arm_curves(self.patients, bool(self.settings.competing))

    def arm_figures(self) -> Iterator[ArmFigure]:
        return curve_figures(self.curves, self.settings.landmark)

    def control_shares(self, method: str, found: Estimate, n_c: Array, n_t: Array) -> Array:
        events = self.tables.events_control + self.tables.events_treatment
        return self.null_shares(method, found, n_c, n_t, events * n_c * n_t / (n_c + n_t) ** 2)

    def null_trials(self, methods: Sequence[str], given: Assumptions, hypothesis: Hypothesis) -> NullTrials:
        risk = (
            self._model(self.patients, self.covariates, False).risk
            if self.covariates
            else np.ones(len(self.patients.time))
        )

        def analyse(trial: tuple[FollowUp, Array], method: str) -> Estimate:
            patients, order = trial
            if self.covariates or self.settings.competing:
                fit = self._model(patients, [one.take(order) for one in self.covariates])
                return normal_estimate(fit.effect, fit.variance)
            if method in STAGE_WISE:
                effects = self._effects(patients)
                if self.settings.sparse == "error" or np.isfinite(effects.effect).all():
                    return combine(method, effects, given)
            return self._from_counts(patients, method)

        return one_by_one(
            NullFollowUp(self.patients, risk, hypothesis.null).draw, analyse, methods, len(risk), ASSUMPTION
        )
