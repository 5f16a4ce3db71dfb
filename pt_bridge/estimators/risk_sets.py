"""Who is at risk when, in each unit; and the estimates that need only those counts."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import expit

from pt_bridge.estimators.cells import Array
from pt_bridge.estimators.nuisance import runs

CENSORED, EVENT, COMPETING = 0, 1, 2


@dataclass(frozen=True)
class FollowUp:
    """Patients sorted by unit and time. A *step* is one distinct time in one unit."""

    unit: Array
    time: Array
    status: Array
    treated: Array

    @classmethod
    def sorting(cls, unit: Array, time: Array, status: Array, treated: Array) -> tuple[FollowUp, Array]:
        """These patients in order, and that order."""
        order = np.argsort(time)
        order = order[np.argsort(unit[order].astype(np.min_scalar_type(unit.max())), kind="stable")]
        return cls(unit, time, status, treated).take(order), order

    def take(self, rows: Array | slice) -> FollowUp:
        return FollowUp(self.unit[rows], self.time[rows], self.status[rows], self.treated[rows])

    @cached_property
    def steps(self) -> tuple[Array, Array]:
        """Each step's first patient, and each patient's step."""
        return runs(self.unit, self.time)

    @cached_property
    def _units(self) -> tuple[Array, Array]:
        return runs(self.step_unit)

    @property
    def step_unit(self) -> Array:
        return self.unit[self.steps[0]]

    def at_step(self, values: Array) -> Array:
        return np.add.reduceat(values * 1.0, self.steps[0])

    def so_far(self, values: Array) -> Array:
        """For values by step: their sum up to and with each step of its unit."""
        return _running(values, *self._units)

    def from_here(self, values: Array) -> Array:
        """The same, from each step to its unit's last."""
        starts, unit = self._units
        ends = len(values) - np.append(starts[1:], len(values))
        return _running(values[::-1], ends[::-1], unit[-1] - unit[::-1])[::-1]

    def tied(self, ties: str) -> tuple[Array, Array]:
        """For each event: its step, and the share of that step's events which has left the risk set."""
        step = self.steps[1][self.status == EVENT]
        if ties == "breslow" or not len(step):
            return step, np.zeros(len(step))
        first, run = runs(step)
        return step, (np.arange(len(step)) - first[run]) / np.bincount(run)[run]

    @cached_property
    def uncensored(self) -> tuple[Array, Array]:
        """Kaplan and Meier's chance of no censoring before each step, and to its end. In a tie, events come first."""
        censored = self.at_step(self.status == CENSORED)
        later = self.from_here(self.at_step(np.ones(len(self.time)))) - self.at_step(self.status != CENSORED)
        staying = 1 - censored / np.maximum(later, 1)
        logs = np.log(np.where(staying > 0, staying, 1))  # all are censored only at a unit's last step
        before = np.exp(self.so_far(logs) - logs)
        return before, before * staying

    @cached_property
    def counts(self) -> tuple[Array, Array]:
        """The patients at risk and the events, by step, with the columns (control, treatment)."""
        arms = np.column_stack([~self.treated, self.treated])
        return self.from_here(self.at_step(arms)), self.at_step(arms & (self.status == EVENT)[:, np.newaxis])


def _running(values: Array, starts: Array, run: Array) -> Array:
    """Cumulative sums that restart. Taking off each run's total keeps earlier runs from costing digits."""
    reset = values.copy()
    reset[starts[1:]] -= np.add.reduceat(values, starts)[:-1]
    sums = np.cumsum(reset, axis=0)
    return sums - (sums[starts] - values[starts])[run]


def log_rank(patients: FollowUp) -> tuple[float, float]:
    """The treated arm's observed minus expected events, and the hypergeometric variance, summed over the units."""
    at_risk, events = patients.counts
    n, tied = at_risk[:, 0] + at_risk[:, 1], events[:, 0] + events[:, 1]
    share = at_risk[:, 1] / n
    variance = tied * share * (1 - share) * (n - tied) / np.maximum(n - 1, 1)
    return float((events[:, 1] - tied * share).sum()), float(variance.sum())


def two_arm_cox(patients: FollowUp, ties: str, each_unit: bool) -> tuple[Array, Array]:
    """Cox's log hazard ratio with no covariate, and its variance: for each unit, or the one common to all.

    It is nan unless each arm has an event while the other is at risk.
    """
    at_risk, events = patients.counts
    step, gone = patients.tied(ties)
    both = (at_risk[step, 0] > 0) & (at_risk[step, 1] > 0)
    step, gone = step[both], gone[both]
    count = int(patients.unit[-1]) + 1 if each_unit else 1
    owner = patients.step_unit[step] * each_unit
    log_odds = np.log((at_risk[step, 1] - gone * events[step, 1]) / (at_risk[step, 0] - gone * events[step, 0]))
    observed = np.bincount(owner, events[step, 1] / (events[step, 0] + events[step, 1]), count)
    finite = (observed > 0.5) & (observed < np.bincount(owner, minlength=count) - 0.5)

    # The score falls as the ratio rises, so Newton's steps can be kept within a bracket that narrows.
    beta, low, high = np.zeros(count), np.full(count, -50.0), np.full(count, 50.0)
    while True:
        share = expit(beta[owner] + log_odds)
        information = np.where(finite, np.bincount(owner, share * (1 - share), count), np.nan)
        change = (observed - np.bincount(owner, share, count)) / np.maximum(information, 1e-300)
        moving = (np.abs(change) > 1e-10) & (high - low > 1e-12)
        if not moving.any():
            return beta + change, 1 / information
        low, high = np.where(change > 0, beta, low), np.where(change > 0, high, beta)
        tried = beta + np.clip(change, -3, 3)
        beta = np.where(moving, np.where((low < tried) & (tried < high), tried, (low + high) / 2), beta)
