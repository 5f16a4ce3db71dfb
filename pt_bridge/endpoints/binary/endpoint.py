"""The binary endpoint."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import ClassVar

import numpy as np

from pt_bridge import errors
from pt_bridge.endpoints.base import Z95, Drift, Endpoint
from pt_bridge.endpoints.binary.settings import BinarySettings
from pt_bridge.endpoints.binary.stages import BinaryStages
from pt_bridge.endpoints.events import few_events, rate_bias
from pt_bridge.endpoints.graded import tiny_units
from pt_bridge.endpoints.settings import STAGE_WISE
from pt_bridge.endpoints.sketch import Sketch, shares
from pt_bridge.endpoints.stages import Fit, Stages, by_arm
from pt_bridge.errors import PtBridgeWarning, listing
from pt_bridge.estimators.cells import Array
from pt_bridge.io.table import Table
from pt_bridge.trial.comparison import Comparison
from pt_bridge.trial.load import Trial
from pt_bridge.trial.outcomes import Outcomes, read_indicator, read_sizes, refuse_values


class Binary(Endpoint[BinarySettings]):
    summary_titles: ClassVar[dict[str, str]] = {"events": "Events"}

    def read(self, table: Table) -> Outcomes:
        settings = self.settings
        if not settings.summaries:
            return Outcomes(read_indicator(table, settings.outcome, settings.event), covariates=self.covariates(table))
        size, events = read_sizes(table, settings.n), table.numbers(settings.events)
        wrong = ~((events >= 0) & (events <= size) & (events % 1 == 0))
        refuse_values(table, settings.events, wrong, f"but events are a count from 0 to {settings.n}. Correct it.")
        return Outcomes(events / size, size=size)

    def stages(self, comparison: Comparison, trial: Trial, lenient: bool) -> Stages:
        return BinaryStages(comparison, trial, self.settings)

    def warnings(self, fits: Sequence[Fit]) -> Iterator[PtBridgeWarning]:
        def corrected(fit: Fit) -> str:
            assert isinstance(fit.stages, BinaryStages)
            return listing(fit.stages.corrected()) if fit.uses("direct", *STAGE_WISE) else ""

        halves = "0.5 was added to the four counts of each table with a zero"
        yield from by_arm(
            errors.SparseStageWarning, fits, "0.5 added", corrected, halves, "--method=mh needs no correction."
        )
        yield from few_events(fits, True, "Use --method=mh.")
        yield from rate_bias(fits, self.settings.measure, "Use --method=mh.")
        if self.settings.measure == "or":
            without = ", without covariates" * bool(self.settings.adjusters)
            yield from tiny_units(fits, f"Use --method=mh --sparse=keep{without}.")

    def sketch(self, comparison: Comparison, outcomes: Outcomes) -> Sketch | None:
        settings = self.settings
        levels = ["No event", "Event" if settings.summaries else settings.event_name]
        return shares(comparison, outcomes, levels, "", outcomes.value)

    def drift(self, outcomes: Outcomes, rows: Array, stage: Array, count: int) -> Drift:
        """With Wilson's interval."""
        size = outcomes.sizes(rows)
        n, events = np.bincount(stage, size, count), np.bincount(stage, size * outcomes.value[rows], count)
        centre = events / n
        reach = Z95 * np.sqrt(n * centre * (1 - centre) + Z95**2 / 4)
        ends = (events + Z95**2 / 2 + np.outer([-1, 1], reach)) / (n + Z95**2)
        return Drift(f"Share with {self.settings.event_name}", centre, ends, n)
