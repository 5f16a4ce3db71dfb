"""What binary and ordinal outcomes share: one logit model over all units."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from pt_bridge import errors
from pt_bridge.endpoints.joint import JointFit, likelihood_ratio_test
from pt_bridge.endpoints.level import NullTrials, one_by_one
from pt_bridge.endpoints.settings import Settings
from pt_bridge.endpoints.stages import Fit, Stages, by_arm, normal_estimate
from pt_bridge.errors import PtBridgeWarning
from pt_bridge.estimators.cells import Array, Estimate
from pt_bridge.estimators.logit import LogitFit, OrderedOutcomes, fit_logit
from pt_bridge.estimators.names import JOINT
from pt_bridge.estimators.nuisance import Covariate
from pt_bridge.trial.all_arms import ModelPatients
from pt_bridge.trial.comparison import Comparison
from pt_bridge.trial.outcomes import Outcomes

PATIENTS_PER_TERM = 20


class LogitStages(Stages):
    """`counts` has the patients by unit, arm and category."""

    counts: Array
    patients_per_term = np.inf

    def __init__(self, comparison: Comparison, outcomes: Outcomes, settings: Settings) -> None:
        super().__init__(comparison, settings)
        self.outcomes = outcomes

    @cached_property
    def data(self) -> OrderedOutcomes:
        if not self.outcomes.covariates:
            return OrderedOutcomes.from_counts(self.counts)
        return self._of_patients(ModelPatients.of(self.comparison))

    def _of_patients(self, patients: ModelPatients) -> OrderedOutcomes:
        rows = patients.rows
        covariates = [*(one.take(rows) for one in self.outcomes.covariates), *patients.other_arms()]
        grade = self.outcomes.value[rows].astype(int)
        return OrderedOutcomes(grade, patients.group == 1, patients.unit, np.ones(len(rows)), covariates)

    def fitted(self, data: OrderedOutcomes) -> LogitFit:
        fit = fit_logit(data, robust=self.settings.variance == "robust")
        self.dropped_covariates, self.separating_covariates = fit.dropped, fit.separating
        if (terms := fit.terms - len(fit.cuts) + 1) > 4:
            self.patients_per_term = min(self.patients_per_term, data.count[fit.rows].sum() / terms)
        return fit

    def _of_model(self, patients: ModelPatients, data: OrderedOutcomes) -> Estimate:
        """What the model gives for these patients, who are the rows of `data`."""
        fit = self.fitted(data)
        return normal_estimate(fit.effect, fit.variance)

    def fit_jointly(self, patients: ModelPatients, outcomes: Outcomes) -> JointFit:
        data, covariates = self._of_patients(patients), [one.take(patients.rows) for one in outcomes.covariates]

        def maximum(terms: Sequence[Covariate]) -> float:
            return fit_logit(replace(data, covariates=terms), with_arm=False).log_likelihood

        found, events = self._of_model(patients, data), data.grade == 1 if "events_control" in self.summary else None
        return JointFit(
            patients, covariates, found, partial(likelihood_ratio_test, patients, covariates, maximum), events
        )

    def control_shares(self, method: str, found: Estimate, n_c: Array, n_t: Array) -> Array:
        return self.null_shares(method, found, n_c, n_t, n_c * n_t / (n_c + n_t) * self._information())

    def _information(self) -> Array:
        """Of one patient of each unit. It is Whitehead's, which for two categories is in proportion to p(1 − p)."""
        together = self.counts.sum(axis=1)
        return 1 - ((together / together.sum(axis=1, keepdims=True)) ** 3).sum(axis=1)

    def model_trials(
        self, chances: Array, analyse: Callable[[OrderedOutcomes, str], Estimate], methods: Sequence[str]
    ) -> NullTrials:
        assumption = "with each patient's outcome drawn anew from this trial's model, fitted without the arm"
        return one_by_one(partial(self.data.redrawn, chances), analyse, methods, len(chances), assumption)


def tiny_units(fits: Sequence[Fit], remedy: str) -> list[PtBridgeWarning]:
    def detail(fit: Fit) -> str:
        assert isinstance(fit.stages, LogitStages)
        each = fit.stages.patients_per_term
        return f"{each:.0f} patients for each" if fit.uses("stratified", JOINT) and each < PATIENTS_PER_TERM else ""

    problem = "With so many units or covariates, the odds ratio of stratified is biased away from 1"
    return by_arm(errors.BiasWarning, fits, "Many intercepts and slopes", detail, problem, remedy)
