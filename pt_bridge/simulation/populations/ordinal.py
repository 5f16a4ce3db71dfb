"""A scenario with ordered categories and proportional odds."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
from scipy import special

from pt_bridge.estimators.cells import Array
from pt_bridge.estimators.logit import OrderedOutcomes, fit_logit
from pt_bridge.options import check
from pt_bridge.options.fields import Parser
from pt_bridge.simulation.platform.state import Found, PlatformState
from pt_bridge.simulation.populations.base import Population

MOST_CATEGORIES = 30


def _chances(value: Any, name: str) -> list[float]:
    chances = [check.probability(one, name) for one in check.many(value)]
    check.refuse(
        not 2 <= len(chances) <= MOST_CATEGORIES, f"{name} needs 2 to {MOST_CATEGORIES} chances, lowest first."
    )
    check.unit_sum(chances, name)
    return chances


class Categories(Population):
    endpoint = "ordinal"
    keys = ("measure",)
    stage_keys: ClassVar[Mapping[str, Parser]] = {"control_probabilities": _chances}
    needed = ("control_probabilities",)
    ratio = True
    noun = "odds ratio"

    def __init__(self, keys: Mapping[str, Any]) -> None:
        super().__init__(keys)
        check.choice(keys.get("measure", "or"), "measure", ("or",))

    def parameters(self, stage: Mapping[str, Any], effect: float | None) -> list[float]:
        """The chance of each category or a lower one."""
        below = np.minimum(np.cumsum(stage["control_probabilities"][:-1]), 1)
        return [*special.expit(special.logit(below) - (effect or 0.0)), *[1.0] * (MOST_CATEGORIES - 1 - len(below))]

    def plan(self) -> dict[str, Any]:
        return {"endpoint": self.endpoint}

    def draw(self, truth: Array, place: Array, rng: np.random.Generator) -> Array:
        return 1 + (rng.random((len(truth), 1)) >= truth).sum(axis=1)

    def estimate(self, state: PlatformState, cell: Array, outcome: Array) -> Found:
        width = outcome.max()
        counts = np.bincount(cell * width + outcome - 1, minlength=(cell.max() + 1) * width)
        fit = fit_logit(OrderedOutcomes.from_counts(counts.reshape(-1, 2, width)))
        return float(fit.effect), math.sqrt(fit.variance), math.inf, 0.0, float(len(cell))
