"""Trials without an effect, from the hazards and the censoring that each unit of this trial shows."""

from __future__ import annotations

import numpy as np

from pt_bridge.estimators.cells import Array
from pt_bridge.estimators.cox import RiskSums
from pt_bridge.estimators.risk_sets import CENSORED, COMPETING, EVENT, FollowUp

ASSUMPTION = "with times resampled within each unit from its hazard and its censoring, fitted without the arm"
_BELOW_ONE = 1 - 1e-9


class NullFollowUp:
    """`risk` is each patient's relative hazard without the arm, and `null` the log ratio given to the treated.

    A patient who draws no event may draw a competing one, from the unit's incidence of those divided by the share who
    never have the event. Follow-up ends at the unit's last time.
    """

    def __init__(self, patients: FollowUp, risk: Array, null: float) -> None:
        self.patients, self.risk = patients, risk * np.exp(null * patients.treated)
        first, step = patients.steps
        before, after = patients.uncensored
        sums = RiskSums(patients, "breslow", before[step])
        hazard = patients.so_far(sums.at_step(1 / sums.by_event(risk[:, np.newaxis]))[:, 0])
        # Each kind of event's cumulative incidence, by weighting for censoring.
        size, unit = np.bincount(patients.unit), patients.step_unit
        events, others = (
            patients.at_step(patients.status == kind) / before / size[unit] for kind in (EVENT, COMPETING)
        )
        spared = np.maximum(1 - np.bincount(unit, events), 1e-12)[unit]
        self.chances = -np.expm1(-hazard), patients.so_far(others) / spared, 1 - after
        self.time = patients.time[first]
        self.last = np.searchsorted(unit, patients.unit, side="right") - 1

    def _step(self, chances: Array, drawn: Array) -> Array:
        """The first step of each patient's unit at which the chance reaches the draw; past its last if none does."""
        keys = self.patients.step_unit + np.clip(chances, 0, 1) * _BELOW_ONE
        return np.searchsorted(keys, self.patients.unit + drawn * _BELOW_ONE, side="right")

    def draw(self, rng: np.random.Generator) -> tuple[FollowUp, Array]:
        """A trial, and the order in which it has the patients."""
        patients, count = self.patients, len(self.risk)
        draws = -np.expm1(-rng.exponential(size=count) / self.risk), rng.random(count), rng.random(count)
        event, other, censored = (self._step(*pair) for pair in zip(self.chances, draws, strict=True))
        status = np.where(event <= self.last, EVENT, COMPETING)
        step, end = np.where(status == EVENT, event, other), np.minimum(censored, self.last)
        status[step > end] = CENSORED
        return FollowUp.sorting(patients.unit, self.time[np.minimum(step, end)], status, patients.treated)
