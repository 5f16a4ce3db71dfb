"""What binary and ordinal outcomes share: one logit model over all units."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property, partial

import numpy as np

from pt_bridge import errors
from pt_bridge.endpoints.level import NullTrials, one_by_one
from pt_bridge.endpoints.settings import Settings
from pt_bridge.endpoints.stages import Fit, Stages, by_arm
from pt_bridge.errors import PtBridgeWarning
from pt_bridge.estimators.cells import Array, Estimate
from pt_bridge.estimators.logit import LogitFit, OrderedOutcomes, fit_logit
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
        order = np.argsort(self.comparison.unit, kind="stable")
        rows, cell = self.comparison.rows[order], self.comparison.cell[order]
        covariates = [one.take(rows) for one in self.outcomes.covariates]
        return OrderedOutcomes(
            self.outcomes.value[rows].astype(int), cell % 2 == 1, cell // 2, np.ones(len(rows)), covariates
        )

    def fitted(self) -> LogitFit:
        fit = fit_logit(self.data)
        self.dropped_covariates, self.separating_covariates = fit.dropped, fit.separating
        if (terms := fit.terms - len(fit.cuts) + 1) > 4:
            self.patients_per_term = self.data.count[fit.rows].sum() / terms
        return fit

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
        return f"{each:.0f} patients for each" if fit.uses("stratified") and each < PATIENTS_PER_TERM else ""

    problem = "With so many units or covariates, the odds ratio of stratified is biased away from 1"
    return by_arm(errors.BiasWarning, fits, "Many intercepts and slopes", detail, problem, remedy)
