"""The paper's coherence study: the design-weighted test and interval, beside the combination test."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pt_bridge.estimators.cells import Array, Effects
from pt_bridge.estimators.inference import critical_value, p_value
from pt_bridge.estimators.weighted import combination_statistic, combine
from pt_bridge.simulation.design import Design


class Coherence(NamedTuple):
    estimate: Array
    ci_lower: Array
    p_value: Array
    combination_p_value: Array


def coherence(effects: Effects, design: Design) -> Coherence:
    hypothesis = design.hypothesis
    found = combine("design", effects, design.assumptions())
    assert found.weights is not None
    return Coherence(
        found.estimate,
        found.estimate - critical_value(hypothesis.alpha, np.inf) * found.se,
        p_value(found.estimate / found.se, np.inf, hypothesis),
        p_value(combination_statistic(effects, found.weights), np.inf, hypothesis),
    )
