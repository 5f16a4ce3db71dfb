"""The continuous endpoint."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import ClassVar

import numpy as np
from scipy import special

from pt_bridge import errors
from pt_bridge.endpoints.base import Drift, Endpoint
from pt_bridge.endpoints.continuous.settings import ContinuousSettings
from pt_bridge.endpoints.continuous.small_cells import small_cell_warnings
from pt_bridge.endpoints.continuous.stages import AdjustedStages, MeanStages
from pt_bridge.endpoints.stages import Fit, Stages, by_arm, for_stages
from pt_bridge.errors import PtBridgeWarning, listing
from pt_bridge.estimators.cells import Array
from pt_bridge.estimators.weighted import Assumptions, SdPair
from pt_bridge.io.labels import Labels
from pt_bridge.io.table import Table
from pt_bridge.trial.load import Trial
from pt_bridge.trial.outcomes import Outcomes, read_covariate, refuse_values
from pt_bridge.trial.selection import Comparison


class Continuous(Endpoint[ContinuousSettings]):
    summary_titles: ClassVar[dict[str, str]] = {"mean": "Mean", "sd": "SD"}

    def read(self, table: Table) -> Outcomes:
        settings = self.settings
        if settings.summaries:
            return _summaries(table, settings.n, settings.mean, settings.sd)
        value = table.numbers(settings.outcome)
        return Outcomes(value, covariates=[read_covariate(table, column) for column in settings.covariate])

    def stages(self, comparison: Comparison, trial: Trial) -> Stages:
        return (AdjustedStages if trial.outcomes.covariates else MeanStages)(comparison, trial.outcomes)

    def assumptions(self, stages: Stages, labels: Labels) -> Assumptions:
        def pair(kind: str) -> SdPair | None:
            control = for_stages(self.settings, f"{kind}_sd_control", stages, labels)
            treatment = for_stages(self.settings, f"{kind}_sd_treatment", stages, labels)
            return None if control is None or treatment is None else (control, treatment)

        return replace(super().assumptions(stages, labels), design_sd=pair("design"), known_sd=pair("known"))

    def warnings(self, fits: Sequence[Fit]) -> Iterator[PtBridgeWarning]:
        yield from by_arm(
            errors.CovariateWarning,
            fits,
            lambda fit: listing(fit.stages.dropped_covariates),
            "Covariates were dropped where they are constant or repeat another.",
        )
        yield from small_cell_warnings(fits)

    def drift(self, outcomes: Outcomes, rows: Array, stage: Array, count: int) -> Drift:
        y, size = outcomes.value[rows], outcomes.sizes(rows)
        n = np.bincount(stage, size, count)
        centre = np.bincount(stage, size * y, count) / n
        squares = size * (y - centre[stage]) ** 2 + (0 if outcomes.squares is None else outcomes.squares[rows])
        error = np.sqrt(np.bincount(stage, squares, count) / (n - 1) / n)
        ends = centre + np.outer([-1, 1], special.stdtrit(n - 1, 0.975) * error)
        return Drift(f"Mean {self.settings.outcome or 'outcome'}", centre, ends)


def _summaries(table: Table, n: str, mean: str, sd: str) -> Outcomes:
    size, centre, spread = table.numbers(n), table.numbers(mean), table.numbers(sd)
    refuse_values(table, n, ~((size >= 1) & (size <= 1e12) & (size % 1 == 0)), "but a size must be a whole number "
            "above 0. Correct it, or remove the row of an empty cell.")  # fmt: skip
    table.require(mean, np.isnan(centre), "mean")
    table.require(sd, np.isnan(spread) & (size > 1), "SD")
    refuse_values(table, sd, spread < 0, "but an SD cannot be negative. Correct it.")
    return Outcomes(centre, size=size, squares=np.where(size > 1, (size - 1) * spread**2, 0))
