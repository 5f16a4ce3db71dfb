"""The area under each cell's Kaplan–Meier curve up to a horizon, with Greenwood's variance.

That variance is too small by about (n − 1)/n, and 0 in a cell of one. Over many small cells the shortfall does not
fade, so with several units it is made good.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pt_bridge.estimators.arm_figures import unit_mix
from pt_bridge.estimators.cells import Array, Effects
from pt_bridge.estimators.nuisance import runs
from pt_bridge.estimators.risk_sets import FollowUp

SMALL_CELL = 20


@dataclass(frozen=True)
class RestrictedMeans:
    """A row for each unit, and the columns (control, treatment).

    `lost` is the horizon less the mean, and `events` counts those before the horizon. `known_until` is where a
    cell's follow-up ends, and infinite if no one is left.
    """

    n: Array
    events: Array
    lost: Array
    variance: Array
    known_until: Array

    @property
    def mix(self) -> Array:
        return unit_mix(*self.n.T)

    def effects(self) -> Effects:
        df = np.full(len(self.n), np.inf)
        (n_c, n_t), (control, treatment) = self.n.T, self.variance.T
        return Effects(self.lost[:, 0] - self.lost[:, 1], control, treatment, control + treatment, n_c, n_t, df, df)


def restricted_means(patients: FollowUp, horizon: float) -> RestrictedMeans:
    at_risk, events = patients.counts
    starts = runs(patients.step_unit)[0]
    time = patients.time[patients.steps[0]]
    begins = np.minimum(time, horizon)
    ends = np.append(begins[1:], horizon)
    ends[starts - 1] = horizon
    width, early = (ends - begins)[:, np.newaxis], (time < horizon)[:, np.newaxis]

    emptied = (events == at_risk) & (events > 0)
    odds = events / np.where(at_risk > events, at_risk - events, np.inf)
    fallen = np.where(patients.so_far(emptied * 1.0) > 0, 1, -np.expm1(-patients.so_far(np.log1p(odds * early))))
    area_left = patients.from_here((1 - fallen) * width)
    lost, variance, count = (
        np.add.reduceat(one, starts)
        for one in (fallen * width, early * area_left**2 * odds / np.maximum(at_risk, 1), early * events)
    )
    last = np.maximum.reduceat(time[:, np.newaxis] * (at_risk > 0), starts)
    n = at_risk[starts]
    if len(n) > 1:
        raised = variance * np.where(n < SMALL_CELL, n / np.maximum(n - 1, 1), 1)
        variance = np.where(n > 1, raised, (lost - unit_mix(*n.T) @ lost) ** 2)
    return RestrictedMeans(n, count, lost, variance, np.where(np.logical_or.reduceat(emptied, starts), np.inf, last))
