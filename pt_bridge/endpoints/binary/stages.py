"""Each stage's 2×2 tables."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import special

from pt_bridge.endpoints.binary.settings import BinarySettings
from pt_bridge.endpoints.events import event_counts
from pt_bridge.endpoints.level import NullTrials
from pt_bridge.endpoints.stages import Stages
from pt_bridge.errors import InputError
from pt_bridge.estimators.cells import Array, Estimate
from pt_bridge.estimators.tables import TableModel, Tables
from pt_bridge.estimators.weighted import Assumptions
from pt_bridge.trial.outcomes import Outcomes
from pt_bridge.trial.selection import Comparison, Unit


class BinaryStages(Stages):
    """The strata of a stage are pooled by Mantel–Haenszel, so here a stage may hold several units."""

    def __init__(self, comparison: Comparison, outcomes: Outcomes, settings: BinarySettings, names: list[str]) -> None:
        super().__init__(comparison)
        if settings.strata:
            codes, self.of_unit = np.unique([unit.stages[0] for unit in self.units], return_inverse=True)
            self.units = [Unit(names[code], None, (code,)) for code in codes.tolist()]
        self.tables = event_counts(comparison, outcomes.value)
        self.model = TableModel(settings.measure, self.of_unit, settings.zero_cells == "add-half")
        self.effects = self.model.effects(self.tables)
        self.summary = {
            "events_treatment": self.model.by_stage(self.tables.events_treatment).astype(int),
            "events_control": self.model.by_stage(self.tables.events_control).astype(int),
        }
        if self.model.add_half:
            zero = self.tables.smallest_count() == 0
            self.corrected = [f"stage {unit.name}" for unit, one in zip(self.units, zero, strict=True) if one]

    def estimate(self, method: str, given: Assumptions) -> Estimate:
        remedy = "Use --method mh, which needs no correction, or (without strata) --zero-cells add-half."
        if method not in ("mh", "direct"):
            self.require_effects(remedy)
        if method == "estimated":
            self.require_variance("the method estimated", remedy)
        found = self.model.estimate(self.tables, method, given)
        if not np.isfinite(found.estimate + found.se):
            raise InputError("A count of zero over all stages leaves the ratio undefined. Use --measure rd.")
        return found

    def _unit_shares(self, method: str, weights: Array, information: Array) -> Array:
        return information / information.sum() if method == "mh" else super()._unit_shares(method, weights, information)

    def null_trials(self, methods: Sequence[str], given: Assumptions, null: float) -> NullTrials:
        seen = self.tables
        control = (seen.events_control + seen.events_treatment) / (seen.n_control + seen.n_treatment)
        if self.model.measure == "rd":
            control = np.clip(control, max(0, -null), min(1, 1 - null))
            treatment = control + null
        elif self.model.measure == "rr":
            control = np.minimum(control, np.exp(-null))
            treatment = control * np.exp(null)
        else:
            treatment = special.expit(special.logit(control) + null)
        sizes = seen.n_control[:, np.newaxis], seen.n_treatment[:, np.newaxis]

        def draw(_: int, count: int, rng: np.random.Generator) -> list[Estimate]:
            events = (
                rng.binomial(n.astype(int), np.clip(rate, 0, 1)[:, np.newaxis], (len(n), count)).astype(float)
                for n, rate in zip(sizes, (control, treatment), strict=True)
            )
            tables = Tables(next(events), next(events), *sizes)
            return [self.model.estimate(tables, method, given) for method in methods]

        return NullTrials(draw, len(self.of_unit))
