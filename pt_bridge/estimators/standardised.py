"""A risk difference or ratio, standardised over a logistic model."""

from __future__ import annotations

import numpy as np

from pt_bridge.estimators.cells import NotEstimableError
from pt_bridge.estimators.logit import LogitFit, OrderedOutcomes


def standardised(data: OrderedOutcomes, fit: LogitFit, ratio: bool) -> tuple[float, float]:
    """The effect (a log, if `ratio`) and its variance, given the cells' sizes.

    Each arm's mean residual in each unit is added to its predictions, so the model may be wrong.
    """
    count, arm = data.count, data.treated * 1
    cell = 2 * data.unit + arm
    n = np.bincount(cell, count)
    in_unit = np.repeat(n[::2] + n[1::2], 2)
    predicted = np.array([fit.chances(data, 2, shift)[:, 1] for shift in (0, fit.effect)])
    residual = (data.grade - predicted[arm, np.arange(len(arm))]) * (in_unit / n)[cell]
    risks = (predicted @ count + np.bincount(arm, count * residual)) / n.sum()
    if ratio and risks.min() <= 0:
        raise NotEstimableError("an arm's standardised risk is not above zero")

    slope = np.array([-1, 1]) / (risks if ratio else 1)
    influence = slope @ predicted + slope[arm] * residual
    influence -= (np.bincount(cell, count * influence) / n)[cell]
    # A cell of one has no spread of its own, and takes that of its unit's outcomes.
    rate = np.repeat(np.bincount(data.unit, count * data.grade), 2) / in_unit
    alone = (np.tile(slope, len(n) // 2) * in_unit) ** 2 * rate * (1 - rate) * in_unit / (in_unit - 1)
    spread = np.where(n > 1, np.bincount(cell, count * influence**2) / np.maximum(n - 1, 1), alone)
    effect = np.log(risks[1] / risks[0]) if ratio else risks[1] - risks[0]
    return float(effect), float(n @ spread / n.sum() ** 2)
