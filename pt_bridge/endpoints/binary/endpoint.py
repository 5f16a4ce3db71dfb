"""The binary endpoint."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import ClassVar

import numpy as np

from pt_bridge import errors
from pt_bridge.endpoints.base import Z95, Drift, Endpoint
from pt_bridge.endpoints.binary.settings import BinarySettings
from pt_bridge.endpoints.binary.stages import BinaryStages
from pt_bridge.endpoints.events import few_events
from pt_bridge.endpoints.stages import Fit, Stages, by_arm
from pt_bridge.errors import PtBridgeWarning, listing
from pt_bridge.estimators.cells import Array
from pt_bridge.io.table import Table
from pt_bridge.trial.load import Trial
from pt_bridge.trial.outcomes import Outcomes, read_indicator
from pt_bridge.trial.selection import Comparison


class Binary(Endpoint[BinarySettings]):
    summary_titles: ClassVar[dict[str, str]] = {"events": "Events"}

    def read(self, table: Table) -> Outcomes:
        return Outcomes(read_indicator(table, self.settings.outcome, self.settings.event))

    def stages(self, comparison: Comparison, trial: Trial) -> Stages:
        return BinaryStages(comparison, trial.outcomes, self.settings, trial.stage.names)

    def warnings(self, fits: Sequence[Fit]) -> Iterator[PtBridgeWarning]:
        yield from by_arm(
            errors.SparseStageWarning,
            fits,
            lambda fit: listing(fit.stages.corrected) if set(fit.estimates) != {"mh"} else "",
            "0.5 was added to the four counts of each table with a zero (never for mh).",
        )
        yield from few_events(fits, True, "Use --method mh.")

    def drift(self, outcomes: Outcomes, rows: Array, stage: Array, count: int) -> Drift:
        """With Wilson's interval."""
        size = outcomes.sizes(rows)
        n, events = np.bincount(stage, size, count), np.bincount(stage, size * outcomes.value[rows], count)
        centre = events / n
        reach = Z95 * np.sqrt(n * centre * (1 - centre) + Z95**2 / 4)
        ends = (events + Z95**2 / 2 + np.outer([-1, 1], reach)) / (n + Z95**2)
        return Drift(f"Share with {self.settings.outcome} = {self.settings.event}", centre, ends)
