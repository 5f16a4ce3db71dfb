"""The continuous endpoint."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from pt_bridge.endpoints.base import Drift, Endpoint, hypothesis_of, mean_drift
from pt_bridge.endpoints.continuous.settings import ContinuousSettings
from pt_bridge.endpoints.continuous.skew import skew_warnings
from pt_bridge.endpoints.continuous.small_cells import small_cell_warnings
from pt_bridge.endpoints.continuous.stages import AdjustedStages, MeanStages, ModelStages
from pt_bridge.endpoints.logs import read_measure
from pt_bridge.endpoints.outcome_curves import OutcomeCurves, distribution
from pt_bridge.endpoints.stages import Fit, Stages, by_arm, for_stages
from pt_bridge.errors import BiasWarning, PtBridgeWarning
from pt_bridge.estimators.cells import Array
from pt_bridge.estimators.names import JOINT
from pt_bridge.estimators.weighted import Assumptions, SdPair
from pt_bridge.io.table import Table
from pt_bridge.io.values.labels import Labels
from pt_bridge.trial.comparison import Comparison
from pt_bridge.trial.load import Trial
from pt_bridge.trial.outcomes import Outcomes, read_sizes, refuse_values


class Continuous(Endpoint[ContinuousSettings]):
    def read(self, table: Table) -> Outcomes:
        settings = self.settings
        if settings.summaries:
            return _summaries(table, settings.n, settings.mean, settings.sd)
        return Outcomes(read_measure(table, settings.outcome, settings.logged), covariates=self.covariates(table))

    def stages(self, comparison: Comparison, trial: Trial, keep_small: bool) -> Stages:
        kind = MeanStages if not trial.outcomes.covariates else ModelStages if keep_small else AdjustedStages
        return kind(comparison, trial.outcomes, self.settings)

    def assumptions(self, stages: Stages, labels: Labels) -> Assumptions:
        def pair(kind: str) -> SdPair | None:
            control = for_stages(self.settings, f"{kind}_sd_control", stages, labels)
            treatment = for_stages(self.settings, f"{kind}_sd_treatment", stages, labels)
            return None if control is None or treatment is None else (control, treatment)

        return replace(super().assumptions(stages, labels), design_sd=pair("design"), known_sd=pair("known"))

    def warnings(self, fits: Sequence[Fit]) -> Iterator[PtBridgeWarning]:
        settings = self.settings
        yield from skew_warnings(fits, hypothesis_of(settings), settings.permuted)
        if not settings.permuted:
            yield from small_cell_warnings(fits, settings)
        problem = "The arms' variances differ, so the model's one variance gives a wrong SE"
        yield from by_arm(BiasWarning, fits, "One variance", _against_sandwich, problem, "Use --variance=robust.")

    def outcome_curves(self, stages: Stages, outcomes: Outcomes) -> OutcomeCurves | None:
        return None if self.settings.summaries else distribution(stages.comparison, outcomes, self.settings.measured)

    def drift(self, outcomes: Outcomes, rows: Array, stage: Array, count: int) -> Drift:
        return mean_drift(f"Mean {self.settings.measured}", outcomes, rows, stage, count)


def _against_sandwich(fit: Fit) -> str:
    stages = fit.stages
    assert isinstance(stages, MeanStages)
    if not (stages.one_variance and fit.uses("stratified", JOINT)):
        return ""
    model, method = (stages.joint_model, JOINT) if fit.joint else (stages.model, "stratified")
    return model.against_sandwich(fit.estimates[method])


def _summaries(table: Table, n: str, mean: str, sd: str) -> Outcomes:
    size, centre, spread = read_sizes(table, n), table.numbers(mean), table.numbers(sd)
    table.require(mean, np.isnan(centre), "mean")
    table.require(sd, np.isnan(spread) & (size > 1), "SD")
    refuse_values(table, sd, spread < 0, "but an SD cannot be negative. Correct it.")
    return Outcomes(centre, size=size, squares=np.where(size > 1, (size - 1) * spread**2, 0))
