"""One comparison's patients in a fixed order, and their residuals, from which trials are resampled."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pt_bridge.estimators.cells import Array
from pt_bridge.estimators.nuisance import Covariate, Nuisance
from pt_bridge.trial.comparison import Comparison
from pt_bridge.trial.outcomes import Outcomes


@dataclass(frozen=True)
class Patients:
    """Sorted by unit, arm and outcome, so that the order of the rows does not change a resampled result."""

    y: Array
    cell: Array
    covariates: list[Covariate]

    @classmethod
    def of(cls, comparison: Comparison, outcomes: Outcomes) -> Patients:
        order = np.lexsort((outcomes.value[comparison.rows], comparison.cell))
        rows = comparison.rows[order]
        y = outcomes.value[rows]
        return cls(y - y[0], comparison.cell[order], [one.take(rows) for one in outcomes.covariates])

    @cached_property
    def treated(self) -> Array:
        return self.cell % 2 == 1

    @cached_property
    def unit(self) -> Array:
        return self.cell // 2

    @cached_property
    def residuals(self) -> Array:
        """From the cells' means and common slopes, scaled for leverage; nan for a patient who is fitted exactly.

        If that leaves an arm with fewer than two, they are from the units' means and a common effect.
        """
        arm = Covariate("", self.treated * 1.0, False)
        for group, covariates in ((self.cell, self.covariates), (self.unit, [arm, *self.covariates])):
            nuisance = Nuisance(group, covariates)
            free = nuisance.free()
            residuals = nuisance.residual(self.y[:, np.newaxis])[:, 0] / np.sqrt(np.where(free > 1e-8, free, np.nan))
            if np.bincount(self.treated, np.isfinite(residuals)).min() >= 2:
                break
        return residuals

    def resampler(self) -> Callable[[int, np.random.Generator], Array]:
        """Draws of each patient's error: any patient's standardised residual, at the scale of their own cell.

        One arm alone has too few of a skewed outcome's large values to show its shape.
        """
        known, scale = np.isfinite(self.residuals), np.empty(len(self.y))
        for arm in (self.treated, ~self.treated):
            scale[arm] = _scales(self.unit[arm], np.abs(self.residuals[arm]))[self.unit[arm]]
        usable = known & (scale > 0)
        pool = self.residuals[usable] / scale[usable] if usable.any() else np.zeros(1)
        pool -= pool.mean()
        return lambda count, rng: rng.choice(pool, (len(scale), count)) * scale[:, np.newaxis]


def _scales(unit: Array, size: Array) -> Array:
    """Each cell's mean absolute residual, which follows a long tail less than an SD does.

    It is shrunk towards the arm's as far as chance explains their differences (DerSimonian and Laird).
    """
    known = np.isfinite(size)
    n, whole = np.bincount(unit, known), size[known].mean()
    away = np.bincount(unit, np.where(known, size - whole, 0)) / np.maximum(n, 1)
    cells = np.count_nonzero(n)
    within = ((size - whole - away[unit])[known] ** 2).sum() / max(n.sum() - cells, 1)
    between = max(0, n @ away**2 - (cells - 1) * within) / (n.sum() - n @ n / n.sum()) if cells > 1 else 0
    return whole + away * (n * between / np.maximum(n * between + within, 1e-300))
