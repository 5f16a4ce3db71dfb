"""A scenario with exponential times to an event, uniform entry in each stage, and exponential dropout."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from pt_bridge.estimators.cells import Array, per_stage
from pt_bridge.options import check
from pt_bridge.options.fields import Parser
from pt_bridge.simulation.platform import state as codes
from pt_bridge.simulation.platform.state import PlatformState
from pt_bridge.simulation.populations.base import PAPER_METHODS, Enrolled, Patients, Population, within

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(48)
_LIFETIMES = 25  # after which an arm has no one left at risk


class Hazards(Population):
    endpoint = "survival"
    keys = ("follow_up", "dropout_hazard", "measure")
    stage_keys: ClassVar[Mapping[str, Parser]] = {"control_hazard": within(1e-12, 1e12)}
    needed = ("control_hazard", "duration")
    methods = PAPER_METHODS | {"stratified": codes.OWN, "logrank": codes.OTHER}
    defaults = ("direct", "estimated", "stratified", "logrank")
    monitored = ("stratified", "logrank")
    planned = ("stratified", "logrank", "estimated", "oracle")
    by_events = ratio = True
    batch = 500
    noun = "hazard ratio"

    def __init__(self, keys: Mapping[str, Any]) -> None:
        check.choice(keys.get("measure", "hr"), "measure", ("hr",))
        check.refuse(
            "follow_up" not in keys,
            "The key 'follow_up' is missing: the time from an arm's last patient to its analysis. Add it, even as 0.",
        )
        self.follow_up, self.dropout = (within(0, 1e12)(keys.get(key, 0), key) for key in self.keys[:2])
        self.settings = {"follow_up": self.follow_up, "dropout_hazard": self.dropout}

    def parameters(self, stage: Mapping[str, Any], effect: float | None) -> list[float]:
        return [stage["control_hazard"] * math.exp(effect or 0.0)]

    def plan(self) -> dict[str, Any]:
        return {"endpoint": self.endpoint, "status": "event", "event": 1}

    def variances(self, cells: Enrolled) -> Array:
        """The inverse of Cox's information, ∫ ab/(a + b), where a and b are the arms' rates of observed events."""
        shaped = (cells.control[:, 0], cells.treatment[:, 0], cells.now - cells.end, cells.now - cells.start)
        control, treatment, shortest, longest = (per_stage(one, cells.n_control) for one in shaped)
        empty = _LIFETIMES / (np.maximum(control, treatment) + self.dropout)
        information = np.zeros(cells.n_control.shape)
        for low, high in ((0 * shortest, shortest), (shortest, longest)):
            low, high = np.minimum(low, empty), np.minimum(high, empty)
            for node, weight in zip(_NODES, _WEIGHTS, strict=True):
                time = low + (high - low) * (1 + node) / 2
                followed = np.minimum((longest - time) / (longest - shortest), 1) * weight * (high - low) / 2
                a, b = (hazard * np.exp(-(hazard + self.dropout) * time) for hazard in (control, treatment))
                information += followed / (1 / (a * cells.n_control) + 1 / (b * cells.n_treatment))
        return 1 / information

    def amount(self, cells: Enrolled) -> float:
        events, length = 0.0, cells.end - cells.start
        for hazard, n in ((cells.control[:, 0], cells.n_control), (cells.treatment[:, 0], cells.n_treatment)):
            leaving = hazard + self.dropout
            staying = np.exp(-leaving * (cells.now - cells.end)) * -np.expm1(-leaving * length) / (leaving * length)
            events += float(np.sum(n * hazard / leaving * (1 - staying)))
        return events

    def _run(self, state: PlatformState, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """The sums, and the last trial's patients."""
        from pt_bridge.simulation.platform.survival import PATIENT, trials

        sums = np.zeros((len(state.arms), codes.SUMS))
        patients = np.zeros(int(state.arms["size"].sum()) + len(state.arms) + 1, PATIENT)
        enrolled = trials(state, self.dropout, patients, state.most_stages(), state.scratch(), sums, count, rng)
        return sums, patients[:enrolled]

    def simulate(self, state: PlatformState, count: int, rng: np.random.Generator) -> Array:
        return self._run(state, count, rng)[0]

    def one_trial(self, state: PlatformState, rng: np.random.Generator) -> Patients:
        """Everyone is followed until the platform's last decision."""
        drawn = self._run(state, 1, rng)[1]
        most = state.arms["stops"][1:].max() - drawn["entry"]
        outcome = np.column_stack([np.minimum(drawn["time"], most), drawn["event"] * (drawn["time"] <= most)])
        return Patients(drawn["arm"], drawn["stage"], drawn["entry"], outcome)

    def table(self, subjects: pd.DataFrame, outcome: Array) -> pd.DataFrame:
        return subjects.assign(outcome=outcome[:, 0], event=outcome[:, 1].astype(int))
