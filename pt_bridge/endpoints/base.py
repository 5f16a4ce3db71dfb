"""What an endpoint must say, so that the other folders need not know which one it is."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import ClassVar, Generic, TypeVar

import numpy as np

from pt_bridge.endpoints.settings import Settings
from pt_bridge.endpoints.stages import Fit, Stages, for_stages
from pt_bridge.errors import PtBridgeWarning
from pt_bridge.estimators.cells import Array
from pt_bridge.estimators.inference import critical_value
from pt_bridge.estimators.weighted import Assumptions
from pt_bridge.io.labels import Labels
from pt_bridge.io.table import Table
from pt_bridge.trial.load import Trial
from pt_bridge.trial.outcomes import Outcomes
from pt_bridge.trial.selection import Comparison, count_outcomes
from pt_bridge.trial.sparse import Tally

Z95 = critical_value(0.025, np.inf)
Own = TypeVar("Own", bound=Settings)


@dataclass(frozen=True)
class Drift:
    """A figure for the controls of each stage, with the two ends of its 95% interval."""

    name: str
    centre: Array
    ends: Array


@dataclass(frozen=True)
class Endpoint(ABC, Generic[Own]):
    """`summary_titles` heads the pairs of columns in `Stages.summary`."""

    settings: Own
    summary_titles: ClassVar[dict[str, str]]

    @abstractmethod
    def read(self, table: Table) -> Outcomes: ...

    def sparse_rule(self, trial: Trial, rows: Array, cell: Array) -> Tally:
        return Tally(count_outcomes(trial, rows, cell), 1 if self.settings.sparse == "keep" else 2)

    @abstractmethod
    def stages(self, comparison: Comparison, trial: Trial) -> Stages: ...

    def assumptions(self, stages: Stages, labels: Labels) -> Assumptions:
        population = stages.comparison.population
        return Assumptions(
            weights=for_stages(self.settings, "weights", stages, labels),
            population=None if population is None else np.bincount(stages.of_unit, population),
            small_sample=self.settings.small_sample,
        )

    @abstractmethod
    def warnings(self, fits: Sequence[Fit]) -> Iterator[PtBridgeWarning]: ...

    @abstractmethod
    def drift(self, outcomes: Outcomes, rows: Array, stage: Array, count: int) -> Drift:
        """`rows` are the controls with an outcome, and `stage` gives which of the `count` stages each is in."""
