"""What an endpoint must say, so that the other folders need not know which one it is."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np
from scipy import special

from pt_bridge.endpoints.outcome_curves import OutcomeCurves
from pt_bridge.endpoints.settings import Settings
from pt_bridge.endpoints.stages import Fit, Stages, for_stages
from pt_bridge.errors import PtBridgeWarning
from pt_bridge.estimators.cells import Array, group_moments
from pt_bridge.estimators.inference import Hypothesis
from pt_bridge.estimators.nuisance import Covariate
from pt_bridge.estimators.weighted import Assumptions
from pt_bridge.io.table import Table
from pt_bridge.io.values.labels import Labels
from pt_bridge.trial.comparison import Comparison, SparseRule
from pt_bridge.trial.load import Trial
from pt_bridge.trial.outcomes import Outcomes, read_covariates

Own = TypeVar("Own", bound=Settings)


def hypothesis_of(settings: Settings) -> Hypothesis:
    null = math.log(settings.null) if settings.ratio else settings.null
    return Hypothesis(settings.alternative, settings.alpha, null, settings.ratio, settings.largest_effect)


@dataclass(frozen=True)
class Drift:
    """A figure for the controls of each stage, with the two ends of its 95% interval, and their number."""

    name: str
    centre: Array
    ends: Array
    n: Array


@dataclass(frozen=True)
class Endpoint(ABC, Generic[Own]):
    settings: Own

    @abstractmethod
    def read(self, table: Table) -> Outcomes: ...

    def covariates(self, table: Table) -> list[Covariate]:
        return read_covariates(table, self.settings.adjusters, self.settings.factor)

    def sparse_rule(self, keep_small: bool) -> SparseRule:
        settings = self.settings
        if keep_small:
            return SparseRule(1, None)
        return SparseRule(1 if settings.sparse == "keep" else 2, settings.sparse, settings.sparse_advice)

    @abstractmethod
    def stages(self, comparison: Comparison, trial: Trial, keep_small: bool) -> Stages: ...

    def order(self, outcomes: Outcomes) -> list[str]:
        """The outcome's categories from low to high, if their order was read from the data."""
        return []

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
    def outcome_curves(self, stages: Stages, outcomes: Outcomes) -> OutcomeCurves | None:
        """The outcomes of both arms, for this endpoint's own picture."""

    @abstractmethod
    def drift(self, outcomes: Outcomes, rows: Array, stage: Array, count: int) -> Drift:
        """`rows` are the controls with an outcome, and `stage` gives which of the `count` stages each is in."""


def mean_drift(name: str, outcomes: Outcomes, rows: Array, stage: Array, count: int) -> Drift:
    y = outcomes.value[rows]
    size, squares = (None if one is None else one[rows] for one in (outcomes.size, outcomes.squares))
    n, centre, variance = group_moments(stage, y, count, size, squares)
    centre, error = centre + y[0], np.sqrt(variance / n)
    ends = centre + np.outer([-1, 1], special.stdtrit(n - 1, 0.975) * error)
    return Drift(name, centre, ends, n)
