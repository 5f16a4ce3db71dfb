"""Kaplan and Meier's curves, or with competing events Aalen and Johansen's, and the numbers at risk."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pt_bridge.endpoints.outcome_curves import OutcomeCurves, both_arms, round_step
from pt_bridge.estimators.cells import Array
from pt_bridge.estimators.risk_sets import CENSORED, EVENT
from pt_bridge.trial.comparison import Comparison
from pt_bridge.trial.outcomes import Outcomes

MOST_STEPS = 1000


def curves(comparison: Comparison, outcomes: Outcomes, name: str, competing: bool) -> OutcomeCurves:
    assert outcomes.event is not None
    status, ticks = outcomes.event, _round_times(outcomes.value[comparison.rows].max())

    def steps(rows: Array, weights: Array) -> pd.DataFrame:
        times, at = np.unique(outcomes.value[rows], return_inverse=True)
        at_risk = np.cumsum(np.bincount(at, weights)[::-1])[::-1]
        ends, events = (
            np.bincount(at, weights * one) / at_risk for one in (status[rows] != CENSORED, status[rows] == EVENT)
        )
        free = np.append(1, np.cumprod(1 - ends))
        y = np.append(0, np.cumsum(free[:-1] * events)) if competing else free
        censored = np.append(False, np.bincount(at, status[rows] == CENSORED) > 0)
        table = pd.DataFrame({"x": np.append(0, times), "y": y, "censored": censored})
        return table.iloc[np.unique(np.linspace(0, len(times), MOST_STEPS + 1).round().astype(int))]

    def at_risk(rows: Array, _: Array) -> pd.DataFrame:
        return pd.DataFrame({"x": ticks, "n": [np.count_nonzero(outcomes.value[rows] >= tick) for tick in ticks]})

    what = "Aalen–Johansen cumulative incidence" if competing else "Kaplan–Meier curves"
    return OutcomeCurves(
        "steps",
        name,
        "Cumulative incidence" if competing else "Share free of the event",
        f"{what}; ticks mark censoring. The numbers at risk are plain counts.",
        both_arms(comparison, outcomes, steps),
        both_arms(comparison, outcomes, at_risk),
    )


def _round_times(last: float) -> Array:
    step = round_step(last, 8)
    return np.array([float(f"{index * step:.6g}") for index in range(int(last / step + 1e-9) + 1)])
