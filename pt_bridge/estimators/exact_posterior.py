"""An effect's posterior by quadrature, from its own likelihood. It tells how far the normal approximation is off."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from pt_bridge.estimators.cells import Array, Estimate
from pt_bridge.estimators.inference import Hypothesis
from pt_bridge.estimators.posterior import Prior
from pt_bridge.estimators.risk_sets import FollowUp
from pt_bridge.estimators.tables import Tables

LogLikelihood = Callable[[Array], Array]
_STEPS = np.sinh(np.linspace(-7, 7, 841))  # in SDs: close together at the centre, and reaching far into the tails
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(32)
_LARGEST_LOG_RATIO = 25.0
_NEGLIGIBLE = 1e-10


@dataclass(frozen=True)
class ExactPosterior:
    """`mass` is the probability below each of `effects`. It is not `proper` if it goes on to 0 or infinity."""

    effects: Array
    mass: Array
    proper: bool

    @classmethod
    def of(cls, likelihood: LogLikelihood, prior: Prior, near: Estimate, hypothesis: Hypothesis) -> ExactPosterior:
        """`near` is the approximation, which only places the points."""
        end = _LARGEST_LOG_RATIO if hypothesis.ratio else hypothesis.largest
        effects = np.unique(np.clip(np.clip(near.estimate, -end, end) + min(near.se, end) * _STEPS, -end, end))
        with np.errstate(all="ignore"):
            logs = likelihood(effects) - prior.precision * (effects - prior.mean) ** 2 / 2
            density = np.exp(logs - logs.max())
            mass = np.append(0, np.cumsum(np.diff(effects) * (density[1:] + density[:-1])))
            levels_off = hypothesis.ratio and not prior.precision and density[[0, -1]].max() > 0.5
            return cls(effects, mass / mass[-1], not levels_off)

    def below(self, effect: float) -> float:
        return float(np.interp(effect, self.effects, self.mass))

    def quantile(self, chance: float) -> float:
        return float(np.interp(chance, self.mass, self.effects))


def t_likelihood(estimate: float, se: float, df: float) -> LogLikelihood:
    """That of a mean whose variance has Jeffreys's prior."""
    return lambda effects: -(df + 1) / 2 * np.log1p(((effects - estimate) / se) ** 2 / df)


def table_likelihood(tables: Tables, measure: str) -> LogLikelihood:
    """Of an effect that is common to the tables, with each table's risk over both arms integrated out.

    That risk has Jeffreys's prior, where it leaves both arms' risks between 0 and 1. A prior on the controls' risk
    would add a little to the controls of every table.
    """
    counts = np.column_stack([tables.events_treatment, tables.n_treatment, tables.events_control, tables.n_control])
    distinct, times = np.unique(counts, axis=0, return_counts=True)
    return lambda effects: times @ np.array([_one_table(measure, effects[:, np.newaxis], *one) for one in distinct])


def _one_table(measure: str, effect: Array, a: float, n1: float, c: float, n0: float) -> Array:
    """For a events in n1 treated and c in n0 controls. Jeffreys's prior is uniform in the risk's angle."""
    share, theta, events = n1 / (n1 + n0), np.exp(effect), a + c
    low, high = special.betaincinv(events + 0.5, n1 + n0 - events + 0.5, [_NEGLIGIBLE, 1 - _NEGLIGIBLE])
    if measure == "rd":
        low = np.maximum(low, np.maximum(share * effect, (share - 1) * effect))
        high = np.minimum(high, 1 - np.maximum((1 - share) * effect, -share * effect))
    elif measure == "rr":
        high = np.minimum(high, (1 - share + share * theta) / np.maximum(theta, 1))
    start, width = np.arcsin(np.sqrt(low)), np.arcsin(np.sqrt(high)) - np.arcsin(np.sqrt(low))
    risk = np.sin(start + width * (_NODES + 1) / 2) ** 2
    if measure == "rd":
        p1, p0 = risk + (1 - share) * effect, risk - share * effect
    elif measure == "rr":
        p0 = risk / (1 - share + share * theta)
        p1 = theta * p0
    else:  # the controls' odds solve a quadratic, in the form that keeps its digits
        middle = theta * (share - risk) + 1 - share - risk
        root = np.abs(middle) + np.sqrt(middle**2 + 4 * theta * risk * (1 - risk))
        odds = np.where(middle > 0, 2 * risk / root, root / (2 * theta * (1 - risk)))
        p1, p0 = theta * odds / (1 + theta * odds), odds / (1 + odds)
    logs = special.xlogy(a, p1) + special.xlog1py(n1 - a, -p1) + special.xlogy(c, p0) + special.xlog1py(n0 - c, -p0)
    return special.logsumexp(np.nan_to_num(logs + np.log(width * _WEIGHTS), nan=-np.inf, neginf=-np.inf), axis=1)


def partial_likelihood(patients: FollowUp, ties: str) -> LogLikelihood:
    """Cox's, with a baseline for each unit and no covariate."""
    at_risk, events = patients.counts
    step, gone = patients.tied(ties)
    control, treated = (at_risk[step] - gone[:, np.newaxis] * events[step]).T
    return lambda effects: np.array(
        [events[:, 1].sum() * one - np.log(control + treated * np.exp(one)).sum() for one in effects]
    )
