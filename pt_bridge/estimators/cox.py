"""Cox's model with covariates, stratified by unit; and Fine and Gray's, if some events compete."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pt_bridge.estimators.cells import Array, NotEstimableError
from pt_bridge.estimators.newton import Point, maximise
from pt_bridge.estimators.nuisance import Covariate, Nuisance, informative_rows
from pt_bridge.estimators.risk_sets import COMPETING, EVENT, FollowUp


@dataclass(frozen=True)
class CoxFit:
    """`risk` is each patient's hazard relative to their unit's baseline; 0 where a category has no event."""

    effect: float
    variance: float
    risk: Array
    dropped: list[str]
    separating: list[str]
    log_likelihood: float


class RiskSums:
    """Sums over the risk set of each event. After a competing event, a patient stays with a falling weight."""

    def __init__(self, patients: FollowUp, ties: str, uncensored: Array | None) -> None:
        """`uncensored` is, for each patient, the chance of no censoring before their time; None if nothing competes."""
        self.patients = patients
        self.event = (patients.status == EVENT)[:, np.newaxis]
        self.step, gone = patients.tied(ties)
        self.gone = gone[:, np.newaxis]
        self.staying = None
        if uncensored is not None:
            self.staying = ((patients.status == COMPETING) / uncensored)[:, np.newaxis]
            self.uncensored = uncensored[patients.steps[0], np.newaxis]

    def by_event(self, values: Array) -> Array:
        """Each event's sum of the patients' `values`."""
        patients = self.patients
        sums = patients.from_here(patients.at_step(values))
        if self.staying is not None:
            stayed = patients.at_step(values * self.staying)
            sums = sums + self.uncensored * (patients.so_far(stayed) - stayed)
        return sums[self.step] - self.gone * patients.at_step(values * self.event)[self.step]

    def by_patient(self, values: Array) -> Array:
        """Each patient's sum of the events' `values`, with the same weights."""
        patients, own = self.patients, self.patients.steps[1]
        total = self.at_step(values)
        sums = patients.so_far(total)[own] - self.event * self.at_step(values * self.gone)[own]
        if self.staying is not None:
            total *= self.uncensored
            sums += self.staying * (patients.from_here(total) - total)[own]
        return sums

    def at_step(self, values: Array) -> Array:
        steps = len(self.patients.steps[0])
        return np.column_stack([np.bincount(self.step, column, steps) for column in values.T])


def fit_cox(
    everyone: FollowUp,
    covariates: Sequence[Covariate],
    ties: str,
    competing: bool,
    with_arm: bool = True,
    robust: bool = False,
) -> CoxFit:
    """With `competing` or `robust`, the variance is the sandwich over patients; otherwise it is the model's."""

    def without_events(rows: Array, group: Array) -> Array:
        return (np.bincount(group, everyone.status[rows] == EVENT) == 0)[group]

    rows, separating = informative_rows(everyone.unit, covariates, without_events)
    step = everyone.steps[1]
    started = everyone.so_far(everyone.at_step(everyone.status == EVENT))[step] > 0
    risk = np.zeros(len(step))
    risk[rows] = 1
    rows = rows[(started | (everyone.status == COMPETING))[rows]]  # the others are in no event's risk set

    patients = everyone if len(rows) == len(step) else everyone.take(rows)
    nuisance = Nuisance(patients.unit, [one.take(rows) for one in covariates])
    x = nuisance.design(patients.treated if with_arm else None)
    sums = RiskSums(patients, ties, everyone.uncensored[0][step[rows]] if competing else None)
    event, with_one = patients.status == EVENT, np.column_stack([np.ones(len(x)), x])
    observed = x[event].sum(axis=0)

    def parts(beta: Array) -> tuple[Array, Array, Array]:
        """Each patient's relative hazard; and each event's sum of these, and mean of x."""
        hazard = np.exp(x @ beta)[:, np.newaxis]
        at_risk = sums.by_event(hazard * with_one)
        return hazard, at_risk[:, :1], at_risk[:, 1:] / at_risk[:, :1]

    values: list[float] = []

    def evaluate(beta: Array) -> Point:
        hazard, total, mean = parts(beta)
        covariance = np.linalg.inv(x.T @ (x * (hazard * sums.by_patient(1 / total))) - mean.T @ mean)
        values.append(float(observed @ beta - np.log(total).sum()))
        return values[-1], covariance @ (observed - mean.sum(axis=0)), covariance

    beta, covariance = maximise(evaluate, np.zeros(x.shape[1]))
    risk[rows] = np.exp(x @ beta)
    if not with_arm:
        return CoxFit(0.0, np.nan, risk, nuisance.dropped, separating, values[-1])
    variance = covariance[0, 0]
    if competing or robust:
        hazard, total, mean = parts(beta)
        scores = hazard * (sums.by_patient(mean / total) - x * sums.by_patient(1 / total))
        scores[event] += x[event] - sums.at_step(mean)[sums.step] / np.bincount(sums.step)[sums.step, np.newaxis]
        variance = ((scores @ covariance[0]) ** 2).sum()
        if variance < 1e-12 * covariance[0, 0]:
            raise NotEstimableError("the patients' scores are all zero, so there is no variance")
    return CoxFit(float(beta[0]), float(variance), risk, nuisance.dropped, separating, values[-1])
