"""A scenario with a binary outcome."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
from scipy import special

from pt_bridge.endpoints.binary.settings import MEASURES
from pt_bridge.endpoints.events import FEW_EVENTS
from pt_bridge.estimators.cells import Array, per_stage
from pt_bridge.estimators.names import SCORE
from pt_bridge.estimators.score import ScoreTest
from pt_bridge.estimators.tables import Tables
from pt_bridge.options import check
from pt_bridge.options.fields import Parser
from pt_bridge.simulation.platform import state as codes
from pt_bridge.simulation.platform.state import Found, PlatformState
from pt_bridge.simulation.populations.base import PAPER_METHODS, Enrolled, Population, Statistic

_NUDGE = 1e-4


def _counts(cell: Array, outcome: Array) -> Array:
    return np.column_stack([np.bincount(cell), np.bincount(cell, outcome)]).reshape(-1, 2, 2)


class Risks(Population):
    endpoint = "binary"
    keys = ("measure",)
    stage_keys: ClassVar[Mapping[str, Parser]] = {"control_rate": check.probability}
    needed = ("control_rate",)
    methods = PAPER_METHODS | {"mh": codes.OWN, "cmh": codes.SCORE, "scas": codes.SKEWED_SCORE}
    defaults = ("direct", "iptw", "design", "estimated", "mh")
    monitored = ("mh", "estimated", *SCORE)
    planned = ("mh", "estimated", "oracle", *SCORE)
    recommended = "scas"
    batch = 10_000

    def __init__(self, keys: Mapping[str, Any]) -> None:
        self.measure = check.choice(keys.get("measure", "rd"), "measure", tuple(MEASURES))
        self.noun, self.ratio = MEASURES[self.measure], self.measure != "rd"
        self.variant = list(MEASURES).index(self.measure)
        self.settings = {"measure": self.measure}

    def parameters(self, stage: Mapping[str, Any], effect: float | None) -> list[float]:
        control, shift = stage["control_rate"], effect or 0.0
        if self.measure == "or":
            risk = float(special.expit(special.logit(control) + shift))
        else:
            risk = control * math.exp(shift) if self.ratio else control + shift
        check.refuse(
            not 1e-12 < risk < 1 - 1e-12,
            f"theta, a {self.noun}, turns the control_rate {control:g} into a risk of {risk:.3g}. Correct one of them.",
        )
        return [risk]

    def plan(self) -> dict[str, Any]:
        return {"endpoint": self.endpoint, "event": 1, "measure": self.measure, "sparse": "keep"}

    def _risks(self, cells: Enrolled) -> tuple[Array, Array]:
        return per_stage(cells.control[:, 0], cells.n_control), per_stage(cells.treatment[:, 0], cells.n_control)

    def few_events(self, cells: Enrolled) -> bool:
        arms = zip(self._risks(cells), (cells.n_control, cells.n_treatment), strict=True)
        return any(min(np.sum(n * p), np.sum(n * (1 - p))) < FEW_EVENTS for p, n in arms)

    def variances(self, cells: Enrolled) -> Array:
        """Wald's, at the true risks."""
        control, treatment = (
            {"rd": p * (1 - p), "rr": (1 - p) / p, "or": 1 / (p * (1 - p))}[self.measure] for p in self._risks(cells)
        )
        return control / cells.n_control + treatment / cells.n_treatment

    def weights(self, method: str, cells: Enrolled) -> Array | None:
        if method not in (("mh",) if self.measure == "or" else ("mh", *SCORE)):
            return super().weights(method, cells)
        control, treatment = self._risks(cells)
        by_risk = {"rd": 1.0, "rr": control, "or": control * (1 - treatment)}[self.measure]
        return by_risk / (1 / cells.n_control + 1 / cells.n_treatment)

    def score_scale(self, method: str, cells: Enrolled) -> float | None:
        if method != "mh" or self.measure == "or":
            return None
        (control, treatment), n_c, n_t = self._risks(cells), cells.n_control, cells.n_treatment
        risk = (n_c * control + n_t * treatment) / (n_c + n_t) if self.ratio else 1
        return float(np.sum(risk / (1 / n_c + 1 / n_t)))

    def statistic(self, method: str, cells: Enrolled, null: float) -> Statistic | None:
        """The statistic of the expected tables, with its SD by the delta method."""
        if method not in SCORE:
            return None
        n, risk = np.array([cells.n_control, cells.n_treatment]), np.array(self._risks(cells))
        expected = ScoreTest(Tables(*(n * risk), *n), self.measure, method == "scas", expected=True)
        # A replicate for each count, in which that count alone moves by a small part of its SD.
        moves = _NUDGE * np.sqrt(n * risk * (1 - risk))[..., np.newaxis] * np.eye(n.size).reshape(*n.shape, -1)
        up, down = (
            replace(expected, tables=Tables(*((n * risk)[..., np.newaxis] + move), *n[..., np.newaxis])).statistic(null)
            for move in (moves, -moves)
        )
        _, variance, _, slope = expected.terms(null)
        spread = float(np.linalg.norm(up - down)) / (2 * _NUDGE)
        return Statistic(float(expected.statistic(null)), spread, slope**2 / variance, variance)

    def draws_patients(self, truth: Array) -> bool:
        return False

    def draw(self, truth: Array, place: Array, rng: np.random.Generator) -> Array:
        return (rng.random(len(truth)) < truth[:, 0]) * 1

    def estimate(self, state: PlatformState, cell: Array, outcome: Array) -> Found:
        from pt_bridge.simulation.platform.binary import estimate

        cells = _counts(cell, outcome)
        return estimate(state.trial[0], state.weights, cells, len(cells), 1, state.scratch())

    def plain_estimate(self, state: PlatformState, cell: Array, outcome: Array, found: Found) -> float:
        from pt_bridge.simulation.platform.binary import score_estimate

        trial, cells = state.trial[0], _counts(cell, outcome)
        return score_estimate(trial, cells, len(cells), 1) if trial["method"] >= codes.SCORE else found[0]

    def simulate(self, state: PlatformState, count: int, rng: np.random.Generator) -> Array:
        from pt_bridge.simulation.platform.binary import trials

        sums, cells = np.zeros((len(state.arms), codes.SUMS)), np.zeros((state.most_stages(), len(state.arms), 2))
        trials(state, cells, state.scratch(), sums, count, rng)
        return sums
