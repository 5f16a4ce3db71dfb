"""The model of slopes: a line in time for each unit, arm × time, and a random intercept and slope for each subject.

The arms share an intercept. Everything but the error acts through a subject's own line, so the fits work on two
numbers for each subject, however many outcomes they have. `slopes_reml` and `slopes_censored` fit it.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol, TypeVar

import numpy as np

from pt_bridge.estimators.arm_figures import unit_mix
from pt_bridge.estimators.cells import Array, NotEstimableError

FOLLOWED = 0.1  # the share of the longest time that a subject's own times must span
MOST_TERMS = 500
_ALIASED = 1e-11  # of a column's sum of squares
_EVALUATIONS = 150
_CONVERGED, _NEAR = 1e-9, 0.1  # Newton's step, in SEs


class NoConvergenceError(NotEstimableError):
    def __init__(self) -> None:
        super().__init__("the fit of the slopes does not converge")


@dataclass(frozen=True)
class OwnLines:
    """What each subject's outcomes say, in the plane of their line (a, b).

    Their sum of squares about that line is `squares` + |`rotated` − `root` (a, b)|².
    """

    n: Array
    root: Array
    rotated: Array
    squares: Array

    @classmethod
    def of(cls, subject: Array, time: Array, y: Array, count: int) -> OwnLines:
        n = np.bincount(subject, minlength=count)
        middle, mean = (np.bincount(subject, one, count) / np.maximum(n, 1) for one in (time, y))
        time, y = time - middle[subject], y - mean[subject]
        spread = np.bincount(subject, time * time, count)
        spread[spread <= 1e-24 * n * middle**2] = 0
        slope = np.bincount(subject, time * y, count) / np.where(spread > 0, spread, np.inf)
        root = np.zeros((count, 2, 2))
        root[:, 0, 0], root[:, 0, 1], root[:, 1, 1] = np.sqrt(n), np.sqrt(n) * middle, np.sqrt(spread)
        rotated = np.column_stack([root[:, 0, 0] * mean, root[:, 1, 1] * slope])
        return cls(n, root, rotated, np.bincount(subject, (y - slope[subject] * time) ** 2, count))

    @property
    def df(self) -> Array:
        return self.n - (self.n > 0) - (self.root[:, 1, 1] > 0)


def followed_subjects(subject: Array, time: Array, count: int) -> Array:
    """Those who have a slope to speak of. The others, who have just come or left at once, still inform the fit."""
    first, last = np.full(count, np.inf), np.full(count, -np.inf)
    np.minimum.at(first, subject, time)
    np.maximum.at(last, subject, time)
    return last - first > (FOLLOWED - 1e-9) * np.abs(time).max()


@dataclass(frozen=True)
class Courses:
    """`subject` (sorted), `time`, `y` and `below` follow the outcomes, and the rest the subjects.

    Times and outcomes should have a size near 1. With `by_arm`, each arm has variances of its own.
    """

    subject: Array
    time: Array
    y: Array
    below: Array
    unit: Array
    treated: Array
    covariates: Array
    by_arm: bool = False

    @cached_property
    def lines(self) -> OwnLines:
        return OwnLines.of(self.subject, self.time, self.y, len(self.unit))

    @cached_property
    def followed(self) -> Array:
        return followed_subjects(self.subject, self.time, len(self.unit))

    @cached_property
    def group(self) -> Array:
        """Whose variances each subject has."""
        return self.treated.astype(np.intp) * self.by_arm

    @cached_property
    def _columns(self) -> Array:
        if self.unit.max() + 1 + self.covariates.shape[1] > MOST_TERMS:
            raise NotEstimableError(f"the units and covariates have more than {MOST_TERMS} lines")
        return np.column_stack(
            [self.unit[:, np.newaxis] == np.arange(self.unit.max() + 1), self.covariates, self.treated]
        )

    @cached_property
    def terms(self) -> Array:
        """What each coefficient adds to each subject's intercept and slope. The arm's is the last."""
        columns = self._columns * 1.0
        count, width = columns.shape
        terms = np.zeros((count, 2, 2 * width - 1))
        terms[:, 0, : width - 1], terms[:, 1, width - 1 :] = columns[:, :-1], columns
        kept = independent((self.lines.root @ terms).reshape(2 * count, -1))
        if not kept[-1]:
            raise NotEstimableError("the units and covariates determine the arm")
        return terms if kept.all() else terms[:, :, kept]

    @cached_property
    def counts(self) -> Array:
        """The followed controls and treated of each unit."""
        return np.bincount(2 * self.unit + self.treated, self.followed, 2 * self.unit.max() + 2).reshape(-1, 2)

    @cached_property
    def slope_terms(self) -> int:
        return int(independent(self._columns[self.followed] * 1.0).sum())

    @property
    def df(self) -> int:
        """The subjects who were followed, less the terms of their slopes and the parameters of their variances.

        The last stand for what the SE leaves out: through the shared intercept, the effect depends on the variances.
        """
        return int(self.followed.sum()) - self.slope_terms - 4 * (1 + self.by_arm)

    @cached_property
    def arm_lines(self) -> Array:
        """The terms of the control's line and the treated's, over one mix of units and their subjects' covariates."""
        both = self.counts.all(axis=1)
        share = np.zeros(len(self.counts))
        share[both] = unit_mix(*self.counts[both].T) / self.counts[both].sum(axis=1)
        lines = np.array([np.tensordot(share[self.unit] * self.followed, self.terms, 1)] * 2)
        lines[:, 1, -1] = 0, 1
        return lines

    def check(self) -> None:
        if not self.counts.all(axis=1).any():
            raise NotEstimableError("no unit has subjects of both arms who were followed over time")
        if self.df < 2 or (self.by_arm and self.counts.sum(axis=0).min() < 3):
            raise NotEstimableError("too few subjects were followed over time")
        whose = " of each arm" * self.by_arm
        if not np.bincount(self.group, self.lines.df).all():
            raise NotEstimableError(f"it needs some subject{whose} with three outcomes, to tell error from slope")
        if not (np.bincount(self.group, self.lines.squares) > 1e-14 * np.bincount(self.group, self.lines.df)).all():
            raise NotEstimableError("each subject's outcomes lie exactly on a line")


def independent(columns: Array) -> Array:
    """Marks those that are no combination of the earlier ones."""
    gram = columns.T @ columns
    least, kept = _ALIASED * np.maximum(np.diag(gram), 1e-10 * gram.max(initial=0)), np.zeros(len(gram), dtype=bool)
    for at in range(len(gram)):
        if gram[at, at] > least[at]:
            kept[at] = True
            gram[at:, at:] -= np.outer(gram[at:, at], gram[at, at:] / gram[at, at])
    return kept


@dataclass(frozen=True)
class SlopeFit:
    """Each group of subjects has the Cholesky `factor` of its random effects' covariance, and its error's `sd`.

    `score` and `information` are those of each subject's line. `control_share` is the controls' part of the
    coefficients' `covariance`. For each outcome, `expected` is its value, or if it is censored its conditional mean;
    `residual` is the score of its mean, and `weight` its information if the subject's line were known.
    """

    courses: Courses
    coefficients: Array
    covariance: Array
    control_share: Array
    factor: Array
    sd: Array
    score: Array
    information: Array
    expected: Array
    residual: Array
    weight: Array

    @property
    def slopes(self) -> Array:
        """The control's and the treated's."""
        return self.courses.arm_lines[:, 1] @ self.coefficients

    def error(self, weights: Array) -> tuple[float, float, float]:
        """The SE and df of a sum of the two slopes, and the controls' share of its variance.

        With variances by arm the df are Welch's, from each arm's part of those between the subjects.
        """
        contrast, courses = weights @ self.courses.arm_lines[:, 1], self.courses
        variance = float(contrast @ self.covariance @ contrast)
        share, df = float(contrast @ self.control_share @ contrast) / variance, float(courses.df)
        if courses.by_arm:
            n_c, n_t = courses.counts.sum(axis=0) / courses.counts.sum()
            df /= share**2 / n_c + (1 - share) ** 2 / n_t
        return variance**0.5, df, share

    def by_unit(self) -> tuple[Array, Array]:
        """Each unit's own two slopes and their covariance, by a Newton step with the other parameters held."""
        courses, count = self.courses, len(self.courses.counts)
        own = np.zeros((len(courses.unit), 2, 3))
        own[:, 0, 0], own[:, 1, 1], own[:, 1, 2] = 1, 1 - courses.treated, courses.treated
        information, score = np.zeros((count, 3, 3)), np.zeros((count, 3))
        np.add.at(information, courses.unit, transposed(own) @ self.information @ own)
        np.add.at(score, courses.unit, times(transposed(own), self.score))
        covariance, both = np.full((count, 3, 3), np.nan), courses.counts.all(axis=1)
        covariance[both] = np.linalg.inv(information[both])
        untreated = courses.terms[:, 1, :-1] @ self.coefficients[:-1]
        control = np.bincount(courses.unit, untreated * courses.followed) / np.maximum(courses.counts.sum(axis=1), 1)
        fitted = np.add.outer(control, [0, self.coefficients[-1]])
        return fitted + times(covariance, score)[:, 1:], covariance[:, 1:, 1:]


def transposed(matrices: Array) -> Array:
    return matrices.swapaxes(-1, -2)


def times(matrices: Array, vectors: Array) -> Array:
    return np.einsum("...ij,...j->...i", matrices, vectors)


def summed(terms: Array, information: Array) -> Array:
    """The information on the coefficients, from that on each subject's line."""
    return terms.reshape(-1, terms.shape[-1]).T @ (information @ terms).reshape(-1, terms.shape[-1])


def unpacked(variances: Array) -> tuple[Array, Array]:
    """Each group has four parameters: its factor's three, which are free to pass through 0, and the log of its SD."""
    own = variances.reshape(-1, 4)
    factor = np.zeros((len(own), 2, 2))
    factor[:, [0, 1, 1], [0, 0, 1]] = own[:, :3]
    return factor, np.exp(own[:, 3])


def packed(factor: Array, sd: Array) -> Array:
    return np.column_stack([factor[:, [0, 1, 1], [0, 0, 1]], np.log(sd)]).ravel()


class Point(Protocol):
    value: float
    gradient: Array
    curvature: Array  # minus the Hessian


Own = TypeVar("Own", bound=Point)


def climb(evaluate: Callable[[Array], Own], at: Array) -> tuple[Array, Own]:
    """The maximum of a likelihood that need not be concave, by Newton's method with the curvatures' absolute values.

    Near the maximum a step is taken on trust, since rounding or a quadrature's error would hide its gain.
    """
    step, least = np.zeros(len(at)), -np.inf
    with np.errstate(all="ignore"):
        for _ in range(_EVALUATIONS):
            if (point := _tried(evaluate, at + step)) is None or point.value < least:
                step = step / 2
                continue
            at, scale = at + step, np.abs(np.diag(point.curvature)) ** -0.5
            values, vectors = np.linalg.eigh(point.curvature * np.outer(scale, scale))
            step = scale * (vectors @ (vectors.T @ (scale * point.gradient) / np.maximum(np.abs(values), 1e-12)))
            length, concave = np.sqrt(step @ point.gradient), values[0] > 0
            if concave and length < _CONVERGED:
                return at + step, point
            least = point.value - (length if concave and length < _NEAR else 0) - 1e-12 * abs(point.value)
    raise NoConvergenceError


def _tried(evaluate: Callable[[Array], Own], at: Array) -> Own | None:
    try:
        point = evaluate(at)
    except np.linalg.LinAlgError:
        return None
    return point if np.isfinite(point.value + point.curvature.sum()) and np.diag(point.curvature).all() else None
