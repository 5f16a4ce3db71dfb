"""Each unit's difference in restricted mean survival, and their weighted mean."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from pt_bridge import errors
from pt_bridge.endpoints.events import MANY_EVENTS
from pt_bridge.endpoints.level import NullTrials, one_by_one
from pt_bridge.endpoints.stages import Fit, by_arm, normal_estimate
from pt_bridge.endpoints.survival.resampling import ASSUMPTION, NullFollowUp
from pt_bridge.endpoints.survival.settings import SurvivalSettings
from pt_bridge.endpoints.survival.stages import SurvivalStages
from pt_bridge.errors import InputError, PtBridgeWarning
from pt_bridge.estimators.arm_figures import ArmFigure
from pt_bridge.estimators.cells import Array, Effects, Estimate
from pt_bridge.estimators.inference import Hypothesis
from pt_bridge.estimators.restricted_means import RestrictedMeans, restricted_means
from pt_bridge.estimators.risk_sets import EVENT, FollowUp
from pt_bridge.estimators.weighted import Assumptions
from pt_bridge.trial.comparison import Comparison
from pt_bridge.trial.outcomes import Outcomes

FEW_PATIENTS = 30
SKEWED = 0.06  # a difference with this skewness takes a one-sided level of 2.5% to about 3%
_AS_PRINTED = 1 + 1e-9  # the horizon that a refusal advises has ten digits


class RestrictedStages(SurvivalStages):
    def __init__(self, comparison: Comparison, outcomes: Outcomes, settings: SurvivalSettings) -> None:
        assert settings.horizon is not None
        self.horizon = settings.horizon
        super().__init__(comparison, outcomes, settings)
        self.lopsided = False  # a difference is always finite

    @cached_property
    def means(self) -> RestrictedMeans:
        return self._means(self.patients)

    def _means(self, patients: FollowUp) -> RestrictedMeans:
        means = restricted_means(patients, self.horizon)
        unit, treated = divmod(int(means.known_until.argmin()), 2)
        if (end := means.known_until[unit, treated]) * _AS_PRINTED < self.horizon:
            whose = "the treated" if treated else "the controls"
            remedies = [f"a --horizon of at most {end:.10g}"] * bool(end) + ["fewer strata"] * bool(
                self.settings.strata
            )
            raise InputError(
                f"The horizon {self.horizon:.10g} is past the follow-up of {whose} in stage {self.units[unit].name}, "
                f"who are still at risk at {end:.10g}. Use {', or '.join([*remedies, 'the hazard ratio'])}."
            )
        if not means.events.any():
            raise InputError(f"No event happened before the horizon {self.horizon:.10g}. Check --horizon and its unit.")
        return means

    def _effects(self, patients: FollowUp) -> Effects:
        return (self.means if patients is self.patients else self._means(patients)).effects()

    def estimate(self, method: str, given: Assumptions) -> Estimate:
        return self._weighted(self.effects)

    def _weighted(self, effects: Effects) -> Estimate:
        mix = self.means.mix
        return normal_estimate(float(mix @ effects.effect), float(mix**2 @ effects.variance), mix)

    def arm_figures(self) -> Iterator[ArmFigure]:
        yield from super().arm_figures()
        mix = self.means.mix
        for treated, lost, variance in zip(
            (False, True), mix @ self.means.lost, mix**2 @ self.means.variance, strict=True
        ):
            figure = ArmFigure.on_t(treated, "rmst", self.horizon - lost, variance**0.5)
            yield replace(figure, time=self.horizon)

    def control_shares(self, method: str, found: Estimate, n_c: Array, n_t: Array) -> Array:
        return self.means.mix**2 * self.effects.control_part / found.se**2

    def null_trials(self, methods: Sequence[str], given: Assumptions, hypothesis: Hypothesis) -> NullTrials:
        def analyse(trial: tuple[FollowUp, Array], _: str) -> Estimate:
            return self._weighted(self._effects(trial[0]))

        count = len(self.patients.time)
        return one_by_one(NullFollowUp(self.patients, np.ones(count), 0).draw, analyse, methods, count, ASSUMPTION)


def unsafe(patients: FollowUp, horizon: float) -> bool:
    """Whether an arm has few patients or few events before the horizon, or their rarity skews the difference."""
    lost = np.maximum(horizon - patients.time, 0) * (patients.status == EVENT)
    n, events = np.bincount(patients.treated), np.bincount(patients.treated, lost > 0)
    lost -= lost.mean()
    third = abs(np.mean(lost * lost * lost) * (n[1] ** -2.0 - n[0] ** -2.0))
    skewed = third > SKEWED * (lost.var() * (1 / n).sum()) ** 1.5
    return bool(n.min() < FEW_PATIENTS or events.min() < MANY_EVENTS or skewed)


def few_events_by_the_horizon(fits: Sequence[Fit]) -> list[PtBridgeWarning]:
    def detail(fit: Fit) -> str:
        if not (isinstance(fit.stages, RestrictedStages) and unsafe(fit.stages.patients, fit.stages.horizon)):
            return ""
        n, events = fit.stages.means.n.sum(axis=0), fit.stages.means.events.sum(axis=0)
        return f"{events[1]:,.0f} of {n[1]:,.0f} treated and {events[0]:,.0f} of {n[0]:,.0f} controls"

    problem = "With so few events before the horizon, the test of restricted means may reject too often"
    remedy = "See --check-level, or use the hazard ratio."
    return by_arm(errors.SmallCellWarning, fits, "Events before the horizon", detail, problem, remedy)
