"""The endpoint of slopes."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from pt_bridge.endpoints.base import Drift, Endpoint, mean_drift
from pt_bridge.endpoints.outcome_curves import OutcomeCurves
from pt_bridge.endpoints.slopes.course import course
from pt_bridge.endpoints.slopes.measurements import Measurements, read_measurements
from pt_bridge.endpoints.slopes.misfit import misfit_warnings
from pt_bridge.endpoints.slopes.settings import SlopeSettings
from pt_bridge.endpoints.slopes.stages import SlopeStages
from pt_bridge.endpoints.stages import Fit, Stages
from pt_bridge.errors import PtBridgeWarning
from pt_bridge.estimators.cells import Array
from pt_bridge.estimators.slopes import OwnLines, followed_subjects
from pt_bridge.io.table import Table
from pt_bridge.trial.analysed import split
from pt_bridge.trial.comparison import Comparison
from pt_bridge.trial.load import Trial
from pt_bridge.trial.outcomes import Outcomes
from pt_bridge.trial.visits import Subjects


class Slopes(Endpoint[SlopeSettings]):
    def read(self, table: Table) -> Outcomes:
        assert isinstance(table, Subjects)
        (subject, time, y, below), findings = read_measurements(table, self.settings)
        value = np.where(np.bincount(subject, minlength=len(table)), 0.0, np.nan)
        covariates, remarks = self.covariates(table), split(findings, table)
        return Measurements(value, covariates=covariates, remarks=remarks, subject=subject, time=time, y=y, below=below)

    def stages(self, comparison: Comparison, trial: Trial, keep_small: bool) -> Stages:
        assert isinstance(trial.outcomes, Measurements)
        return SlopeStages(comparison, trial.outcomes, self.settings)

    def warnings(self, fits: Sequence[Fit]) -> Iterator[PtBridgeWarning]:
        return misfit_warnings(fits)

    def outcome_curves(self, stages: Stages, outcomes: Outcomes) -> OutcomeCurves | None:
        assert isinstance(stages, SlopeStages)
        return course(stages)

    def drift(self, outcomes: Outcomes, rows: Array, stage: Array, count: int) -> Drift:
        """Of the followed controls' own least-squares slopes."""
        assert isinstance(outcomes, Measurements)
        subject, time, subjects = outcomes.subject, outcomes.time, len(outcomes.value)
        lines, kept = OwnLines.of(subject, time, outcomes.y, subjects), followed_subjects(subject, time, subjects)[rows]
        name = "Mean slope" + ", with limits as values" * bool(self.settings.below)
        if not kept.any():
            return Drift(name, np.full(count, np.nan), np.full((2, count), np.nan), np.zeros(count))
        return mean_drift(name, Outcomes(lines.rotated[:, 1] / lines.root[:, 1, 1]), rows[kept], stage[kept], count)
