"""Effects from 2×2 tables. Ratios are on the log scale."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pt_bridge.estimators.cells import Array, Effects, Estimate
from pt_bridge.estimators.weighted import Assumptions, combine


@dataclass(frozen=True)
class Tables:
    events_control: Array
    events_treatment: Array
    n_control: Array
    n_treatment: Array

    def _parts(self) -> tuple[Array, Array, Array, Array]:
        return self.events_control, self.events_treatment, self.n_control, self.n_treatment

    def take(self, which: Array) -> Tables:
        return Tables(*(part[which] for part in self._parts()))

    def pooled(self) -> Tables:
        return Tables(*(part.sum(axis=0, keepdims=True) for part in self._parts()))

    def smallest_count(self) -> Array:
        events_c, events_t, n_c, n_t = self._parts()
        return np.minimum(np.minimum(events_c, n_c - events_c), np.minimum(events_t, n_t - events_t))

    def with_halves(self) -> Tables:
        """0.5 added to all four counts of each table that has a zero."""
        half = 0.5 * (self.smallest_count() == 0)
        events_c, events_t, n_c, n_t = self._parts()
        return Tables(events_c + half, events_t + half, n_c + 2 * half, n_t + 2 * half)


def mantel_haenszel(tables: Tables, measure: str) -> Estimate:
    """The common effect of several tables. For one table, this is the usual effect and Wald variance.

    The variances are Sato's (rd), Greenland and Robins's (rr), and Robins, Breslow and Greenland's (or).
    An effect that does not exist comes back as inf or nan.
    """
    a, c, n1, n0 = tables.events_treatment, tables.events_control, tables.n_treatment, tables.n_control
    b, d, n = n1 - a, n0 - c, n1 + n0
    with np.errstate(divide="ignore", invalid="ignore"):
        if measure == "rd":
            raw = n1 * n0 / n
            effect = ((a * n0 - c * n1) / n).sum(axis=0) / raw.sum(axis=0)
            p = ((n1**2 * c - n0**2 * a + n1 * n0 * (n0 - n1) / 2) / n**2).sum(axis=0)
            q = ((a * d + c * b) / (2 * n)).sum(axis=0)
            # The two terms cancel when no outcome varies within an arm; rounding must not leave a variance.
            spread = effect * p + q
            variance = np.where(spread > 1e-12 * q, spread, 0.0) / raw.sum(axis=0) ** 2
        elif measure == "rr":
            raw = c * n1 / n
            r, s = (a * n0 / n).sum(axis=0), raw.sum(axis=0)
            effect = np.log(r / s)
            variance = ((n1 * n0 * (a + c) - a * c * n) / n**2).sum(axis=0) / (r * s)
        else:
            agree, raw = a * d / n, b * c / n
            r, s, p = agree.sum(axis=0), raw.sum(axis=0), (a + d) / n
            effect = np.log(r / s)
            variance = (
                (p * agree).sum(axis=0) / r**2
                + (p * raw + (1 - p) * agree).sum(axis=0) / (r * s)
                + ((1 - p) * raw).sum(axis=0) / s**2
            ) / 2
        return Estimate(effect, np.sqrt(variance), np.inf, raw / raw.sum(axis=0))


@dataclass(frozen=True)
class TableModel:
    """`stage` gives the stage (0, 1, ...) of each table; the tables of a stage are its strata."""

    measure: str
    stage: Array
    add_half: bool = False

    def by_stage(self, values: Array) -> Array:
        sums = np.zeros((self.stage.max() + 1, *values.shape[1:]))
        np.add.at(sums, self.stage, values)
        return sums

    def effects(self, tables: Tables) -> Effects:
        used = tables.with_halves() if self.add_half else tables
        if np.array_equal(self.stage, np.arange(len(self.stage))):  # each stage is one table: all at once
            fit = mantel_haenszel(used.take(self.stage[np.newaxis]), self.measure)
            effect, se = fit.estimate, fit.se
        else:
            fits = [mantel_haenszel(used.take(self.stage == s), self.measure) for s in range(self.stage.max() + 1)]
            effect, se = np.stack([fit.estimate for fit in fits]), np.stack([fit.se for fit in fits])
        return Effects.asymptotic(effect, se**2, self.by_stage(tables.n_control), self.by_stage(tables.n_treatment))

    def estimate(self, tables: Tables, method: str, given: Assumptions) -> Estimate:
        if method not in ("mh", "direct"):
            return combine(method, self.effects(tables), given)
        if method == "direct":
            tables = tables.pooled().with_halves() if self.add_half else tables.pooled()
        fit = mantel_haenszel(tables, self.measure)
        weights = self.by_stage(fit.weights) if method == "mh" and fit.weights is not None else None
        return Estimate(fit.estimate, fit.se, fit.df, weights)
