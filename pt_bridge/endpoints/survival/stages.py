"""Each stage's hazard ratio."""

from __future__ import annotations

import numpy as np

from pt_bridge.endpoints.events import event_counts
from pt_bridge.endpoints.stages import Stages
from pt_bridge.estimators.cells import Array, Effects, Estimate
from pt_bridge.estimators.cox import cox
from pt_bridge.estimators.weighted import Assumptions
from pt_bridge.trial.outcomes import Outcomes
from pt_bridge.trial.selection import Comparison


class SurvivalStages(Stages):
    def __init__(self, comparison: Comparison, outcomes: Outcomes, event: Array) -> None:
        super().__init__(comparison)
        self.patients = outcomes.value[comparison.rows], event[comparison.rows], comparison.treated
        fits = [cox(*(part[members] for part in self.patients)) for members in comparison.members()]
        counts = event_counts(comparison, event)
        effect, variance = np.array(fits).T
        self.effects = Effects.asymptotic(effect, variance, counts.n_control, counts.n_treatment)
        self.summary = {
            "events_treatment": counts.events_treatment.astype(int),
            "events_control": counts.events_control.astype(int),
        }

    def estimate(self, method: str, given: Assumptions) -> Estimate:
        if method != "direct":
            return self._combine(method, given)
        effect, variance = cox(*self.patients)
        return Estimate(np.asarray(effect), np.sqrt(variance), np.inf, None)
