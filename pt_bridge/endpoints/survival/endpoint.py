"""The survival endpoint."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from pt_bridge.endpoints.base import Z95, Drift, Endpoint
from pt_bridge.endpoints.events import few_events
from pt_bridge.endpoints.stages import Fit, Stages
from pt_bridge.endpoints.survival.settings import SurvivalSettings
from pt_bridge.endpoints.survival.stages import SurvivalStages
from pt_bridge.errors import PtBridgeWarning
from pt_bridge.estimators.cells import Array
from pt_bridge.io.table import Table
from pt_bridge.trial.load import Trial
from pt_bridge.trial.outcomes import Outcomes, read_indicator, refuse_values
from pt_bridge.trial.selection import Comparison, count_outcomes
from pt_bridge.trial.sparse import Tally


@dataclass(frozen=True, kw_only=True)
class _EventTally(Tally):
    first_event: Array
    last_time: Array

    def problem(self, units: Sequence[int]) -> str | None:
        if few := super().problem(units):
            return few
        first, last = self.first_event[list(units)].min(axis=0), self.last_time[list(units)].max(axis=0)
        # Without an event in each arm while the other is still at risk, the hazard ratio is 0 or infinite.
        for side, name in enumerate(("control", "treated")):
            if first[side] > last[1 - side]:
                return f"no {name} event" + ("" if np.isinf(first[side]) else " while both arms were at risk")
        return None


class Survival(Endpoint[SurvivalSettings]):
    summary_titles: ClassVar[dict[str, str]] = {"events": "Events"}

    def read(self, table: Table) -> Outcomes:
        settings = self.settings
        time = table.numbers(settings.outcome)
        refuse_values(table, settings.outcome, time < 0, "but a time cannot be negative. Correct it.")
        if settings.censor:
            censor = table.numbers(settings.censor)
            wrong = (censor < 0) | (censor % 1 > 0)
            refuse_values(
                table, settings.censor, wrong, "but --censor takes 0 for an event and 1, 2, ... for censoring."
            )
            event = np.where(np.isnan(censor), np.nan, censor == 0)
        else:
            event = read_indicator(table, str(settings.status), str(settings.event))
        return Outcomes(np.where(np.isnan(event), np.nan, time), event)

    def sparse_rule(self, trial: Trial, rows: Array, cell: Array) -> Tally:
        counts, time = count_outcomes(trial, rows, cell), trial.outcomes.value[rows]
        first, last = np.full(counts.size, np.inf), np.full(counts.size, -np.inf)
        np.minimum.at(first, cell, np.where(_events(trial.outcomes)[rows] == 1, time, np.inf))
        np.maximum.at(last, cell, time)
        return _EventTally(counts, first_event=first.reshape(-1, 2), last_time=last.reshape(-1, 2))

    def stages(self, comparison: Comparison, trial: Trial) -> Stages:
        return SurvivalStages(comparison, trial.outcomes, _events(trial.outcomes))

    def warnings(self, fits: Sequence[Fit]) -> Iterator[PtBridgeWarning]:
        yield from few_events(fits, False, "Use fewer stages or strata.")

    def drift(self, outcomes: Outcomes, rows: Array, stage: Array, count: int) -> Drift:
        events = np.bincount(stage, _events(outcomes)[rows], count)
        centre = events / np.bincount(stage, outcomes.value[rows], count)
        return Drift("Events per unit of time", centre, centre * np.exp(np.outer([-Z95, Z95], events**-0.5)))


def _events(outcomes: Outcomes) -> Array:
    assert outcomes.event is not None
    return outcomes.event
