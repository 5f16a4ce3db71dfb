"""Grambsch and Therneau's score test that the arm's hazard ratio is constant, as R's cox.zph makes it.

It tests the term arm × g(time), added to the fitted model. g is the Kaplan–Meier curve of all patients together,
just before that time.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from pt_bridge.estimators.cells import Array
from pt_bridge.estimators.cox import RiskSums
from pt_bridge.estimators.nuisance import Covariate, Nuisance, runs
from pt_bridge.estimators.risk_sets import EVENT, FollowUp

_NO_SPREAD = 1e-9  # of the arm's information; g lies between 0 and 1


def trend_statistic(patients: FollowUp, covariates: Sequence[Covariate], risk: Array, ties: str) -> float:
    """Chi-squared on 1 df, or nan if the events say nothing of a trend. `risk` has the fitted relative hazards."""
    event = patients.status == EVENT
    g = _before(patients.time, event)[event]
    g -= g.mean()
    share, with_arm, information = (
        _adjusted(patients, covariates, risk, ties) if covariates else _unadjusted(patients, risk, ties)
    )
    overlap = g @ with_arm
    left = g**2 @ with_arm[:, 0] - overlap @ np.linalg.lstsq(information, overlap, rcond=1e-12)[0]
    score = g @ (patients.treated[event] - share)
    return float(score**2 / left) if left > _NO_SPREAD * information[0, 0] else math.nan


def _before(time: Array, event: Array) -> Array:
    order = np.argsort(time, kind="stable")
    first, step = runs(time[order])
    falls = np.bincount(step, event[order]) / (len(time) - first)
    curve = np.empty(len(time))
    curve[order] = np.append(1, np.cumprod(1 - falls))[step]
    return curve


def _adjusted(
    patients: FollowUp, covariates: Sequence[Covariate], risk: Array, ties: str
) -> tuple[Array, Array, Array]:
    """In each event's risk set, the arm's mean and its covariance with each term; and the model's information."""
    x = Nuisance(patients.unit, covariates).design(patients.treated)
    sums, hazard = RiskSums(patients, ties, None), risk[:, np.newaxis]
    total = sums.by_event(hazard)
    mean, treated_mean = (sums.by_event(hazard * one) / total for one in (x, x * x[:, :1]))
    information = x.T @ (x * (hazard * sums.by_patient(1 / total))) - mean.T @ mean
    return mean[:, 0], treated_mean - mean * mean[:, :1], information


def _unadjusted(patients: FollowUp, risk: Array, ties: str) -> tuple[Array, Array, Array]:
    """The same from the counts at risk, which is quicker."""
    (at_risk, events), (step, gone) = patients.counts, patients.tied(ties)
    control, treated = (at_risk[step, arm] - gone * events[step, arm] for arm in (0, 1))
    treated *= risk[patients.treated.argmax()] / risk[patients.treated.argmin()]
    share = treated / (treated + control)
    variance = (share * (1 - share))[:, np.newaxis]
    return share, variance, variance.sum(keepdims=True)
