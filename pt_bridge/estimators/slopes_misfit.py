"""Where a fitted model of slopes may mislead: a curved course, arms that start apart, and unequal variances.

Each is judged by one scoring step from the fit, in which a censored outcome counts by its weight.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from pt_bridge.estimators.cells import Array
from pt_bridge.estimators.slopes import SlopeFit, summed, times, transposed


@dataclass(frozen=True)
class Misfit:
    fit: SlopeFit

    @cached_property
    def _subjects(self) -> tuple[Array, Array]:
        """Each subject's score and information for the terms 1, t and t²."""
        fit, courses = self.fit, self.fit.courses
        powers = np.vander(courses.time, 5, increasing=True).T
        score = np.column_stack([np.bincount(courses.subject, fit.residual * one) for one in powers[:3]])
        sums = np.column_stack([np.bincount(courses.subject, fit.weight * one) for one in powers])
        known, factor = sums[:, np.add.outer(range(3), range(3))], fit.factor[courses.group]
        shared = known[:, :, :2] @ factor
        own = np.eye(2) + transposed(factor) @ shared[:, :2]
        return score, known - shared @ np.linalg.solve(own, transposed(shared))

    def _added(self, power: int, whose: Array) -> tuple[float, float]:
        """The coefficient of one more term, for these subjects, and its p-value.

        Its variance is the model's or the sandwich, whichever is larger, so that a misfit of another kind is not
        taken for this one.
        """
        courses, (score, information) = self.fit.courses, self._subjects
        terms = np.zeros((len(score), 3, courses.terms.shape[2] + 1))
        terms[:, :2, :-1], terms[:, power, -1] = courses.terms, whose
        whole = summed(terms, information)
        direction = np.append(-np.linalg.lstsq(whole[:-1, :-1], whole[:-1, -1], rcond=None)[0], 1)
        if (left := direction @ whole @ direction) <= 1e-9 * whole[-1, -1]:
            return 0.0, 1.0
        rest = terms @ direction
        parts = np.einsum("ij,ij->i", rest, score)
        size = parts.sum() / left
        parts -= size * np.einsum("ij,ij->i", rest, times(information, rest))
        statistic = size * left / np.sqrt(max(left, parts @ parts))
        return float(size), float(2 * special.stdtr(courses.df, -abs(statistic)))

    def head_start(self) -> tuple[float, float]:
        """The treated's intercept less the control's, and its p-value."""
        return self._added(0, self.fit.courses.treated)

    def bends(self) -> list[tuple[float, float]]:
        """For the controls, the treated and both: how far a parabola lies from its chord, and its p-value."""
        courses = self.fit.courses
        found = (self._added(2, whose) for whose in (1 - courses.treated, courses.treated, np.ones(1)))
        return [(abs(size) * float(np.ptp(courses.time)) ** 2 / 4, p) for size, p in found]

    def error_ratio(self) -> float:
        """The effect's SE if each arm had its own variance, over that with a common one. It is 1 for equal arms."""
        fit, courses = self.fit, self.fit.courses
        pull = courses.terms @ fit.covariance[-1]
        seen = np.bincount(courses.treated, np.einsum("ij,ij->i", pull, fit.score) ** 2)
        expected = np.bincount(courses.treated, np.einsum("ij,ij->i", pull, times(fit.information, pull)))
        n = courses.counts.sum(axis=0)
        excess = seen / expected * n / np.maximum(n - 1, 1)
        return float(np.sqrt(np.average(excess, weights=expected) / np.average(excess, weights=n)))
