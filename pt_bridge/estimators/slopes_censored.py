"""The model of slopes where some outcomes are known only to be at most their value, by maximum likelihood.

A subject's line is their mean line plus L u, with u standard normal, so a variance of 0 is an ordinary point. The
integral over u is by Gauss and Hermite's rule, about its mode and scaled by the Cholesky factor of the inverse
curvature there. The score and the observed information are moments over the same nodes, by Louis's identity.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cache, partial

import numpy as np
from scipy import sparse, special

from pt_bridge.estimators.cells import Array, NotEstimableError
from pt_bridge.estimators.slopes import (
    Courses,
    NoConvergenceError,
    OwnLines,
    SlopeFit,
    climb,
    summed,
    times,
    transposed,
    unpacked,
)
from pt_bridge.estimators.slopes_reml import starting_values

NODES = (7, 13, 25, 49, 97)  # on each axis. They grow until the effect and its SE are settled
SETTLED = 0.03  # in SEs
_EXACT_NODES = 3  # for a subject with no censored outcome
_CELLS = 60_000  # outcomes times nodes that are held at once
_LEAST_INFORMATION = 1e-7  # on a coefficient, as a share of that which uncensored outcomes would give
# A subject's six parameters are their mean line's two, L's three and log σ. Each acts on the intercept, the slope or
# log σ, times 1, u₀ or u₁. _PAIR numbers the distinct pairs of three things.
_ACTS_ON, _TIMES = np.array([0, 1, 0, 1, 1, 2]), np.array([0, 0, 1, 1, 2, 0])
_PAIR = np.array([[0, 1, 2], [1, 3, 4], [2, 4, 5]])


@cache
def _rule(count: int) -> tuple[Array, Array, Array]:
    """The nodes' two coordinates, and the logs of their weights over the normal density."""
    z, weight = np.polynomial.hermite_e.hermegauss(count)
    logs = np.log(weight / weight.sum()) + z * z / 2
    return np.repeat(z, count), np.tile(z, count), np.add.outer(logs, logs).ravel()


def _normal_tail(w: Array) -> tuple[Array, Array, Array]:
    """log Φ, its derivative, and minus its second."""
    log = special.log_ndtr(w)
    ratio = np.exp(-0.5 * w * w - log - math.log(2 * math.pi) / 2)
    return log, ratio, ratio * (ratio + w)


class _Block:
    """Some subjects, with the `rows` of their censored outcomes, and the `nodes` of their integrals."""

    def __init__(self, courses: Courses, exact: OwnLines, subjects: Array, rows: Array, nodes: int) -> None:
        self.subjects, self.rows, self.nodes = subjects, rows, nodes
        self.exact = OwnLines(*(one[subjects] for one in vars(exact).values()))
        self.own = np.searchsorted(subjects, courses.subject[rows])
        self.time, self.limit = courses.time[rows], courses.y[rows]
        starts = np.searchsorted(self.own, np.arange(len(subjects) + 1))
        # Each adds up a subject's censored outcomes, times a power of their times.
        self.sums = [
            sparse.csr_array((self.time**power, np.arange(len(rows)), starts), (len(subjects), len(rows)))
            for power in range(3)
        ]
        self.mode = np.zeros((len(subjects), 2))

    def _centre(self, mean: Array, factor: Array, sd: Array) -> tuple[Array, ...]:
        """The mode of u, and the entries 00, 01 and 11 of the curvature there. The integrand is log-concave."""
        own, count = self.own, len(sd)
        root = self.exact.root @ factor / sd[:, np.newaxis, np.newaxis]
        pull = times(transposed(root), self.exact.rotated - times(self.exact.root, mean)).T / sd
        p, q, _, r = (transposed(root) @ root + np.eye(2)).reshape(-1, 4).T
        gap = (self.limit - mean[own, 0] - mean[own, 1] * self.time) / sd[own]
        x0, x1 = (factor[own, 0, 0] + factor[own, 1, 0] * self.time) / sd[own], factor[own, 1, 1] * self.time / sd[own]
        u0, u1 = self.mode.T
        for _ in range(100):
            _, ratio, bend = _normal_tail(gap - x0 * u0[own] - x1 * u1[own])
            g0 = pull[0] - p * u0 - q * u1 - np.bincount(own, ratio * x0, count)
            g1 = pull[1] - q * u0 - r * u1 - np.bincount(own, ratio * x1, count)
            a = p + np.bincount(own, bend * x0 * x0, count)
            b = q + np.bincount(own, bend * x0 * x1, count)
            c = r + np.bincount(own, bend * x1 * x1, count)
            s0, s1 = (c * g0 - b * g1) / (a * c - b * b), (a * g1 - b * g0) / (a * c - b * b)
            u0, u1, length = u0 + s0, u1 + s1, (s0 * g0 + s1 * g1).max()
            if length < 1e-18:
                self.mode = np.column_stack([u0, u1])
                return u0, u1, a, b, c
            if not np.isfinite(length):
                break
        raise np.linalg.LinAlgError

    def integrate(self, mean: Array, factor: Array, sd: Array) -> tuple[Array, ...]:
        """The log-likelihood; each subject's score, information and mean u; each censored outcome's ratio and bend."""
        m0, m1, a, b, c = (one[:, np.newaxis] for one in self._centre(mean, factor, sd))
        z0, z1, logs = _rule(self.nodes)
        first = np.sqrt(c / (a * c - b * b))
        u0, u1 = m0 + first * z0, m1 - b / c * first * z0 + z1 / np.sqrt(c)
        (l00, _, l10, l11), (r00, r01, _, r11) = (
            one.reshape(-1, 4).T[:, :, np.newaxis] for one in (factor, self.exact.root)
        )
        s, n = sd[:, np.newaxis], self.exact.n[:, np.newaxis]
        # From here on, the intercept and the slope are in units of σ.
        level, slope = (mean[:, :1] + l00 * u0) / s, (mean[:, 1:] + l10 * u0 + l11 * u1) / s
        e0, e1 = self.exact.rotated[:, :1] / s - r00 * level - r01 * slope, self.exact.rotated[:, 1:] / s - r11 * slope
        squares = self.exact.squares[:, np.newaxis] / s**2 + e0 * e0 + e1 * e1
        w = (self.limit / sd[self.own])[:, np.newaxis] - level[self.own] - slope[self.own] * self.time[:, np.newaxis]
        log, ratio, bend = _normal_tail(w)
        plain, timed, squared = self.sums

        log = plain @ log + logs - (squares + u0 * u0 + u1 * u1) / 2
        top = log.max(axis=1, keepdims=True)
        share = np.exp(log - top)
        total = share.sum(axis=1, keepdims=True)
        share /= total
        value = np.sum(top + np.log(total * first / np.sqrt(c)) - n * np.log(s))

        g0, g1, mixed = r00 * e0, r01 * e0 + r11 * e1, ratio - bend * w
        f0, f1 = g0 - plain @ ratio, g1 - timed @ ratio
        scores = np.stack([f0, f1, f0 * u0, f1 * u0, f1 * u1, squares - n - plain @ (ratio * w)], axis=1)
        curvatures = [
            r00 * r00 + plain @ bend, r00 * r01 + timed @ bend, 2 * g0 - plain @ mixed,
            r01 * r01 + r11 * r11 + squared @ bend, 2 * g1 - timed @ mixed, 2 * squares - plain @ (mixed * w),
        ]  # fmt: skip
        s0, s1 = share * u0, share * u1
        moments = np.stack(curvatures, axis=1) @ transposed(
            np.stack([share, s0, s1, s0 * u0, s0 * u1, s1 * u1], axis=1)
        )
        score = times(scores, share)
        scores -= score[:, :, np.newaxis]
        information = moments[:, _PAIR[np.ix_(_ACTS_ON, _ACTS_ON)], _PAIR[np.ix_(_TIMES, _TIMES)]]
        information -= (scores * share[:, np.newaxis]) @ transposed(scores)
        scale, share = np.where(_ACTS_ON < 2, 1 / s, 1), share[self.own]
        return (
            value, score * scale, information * scale[:, np.newaxis] * scale[:, :, np.newaxis],
            np.column_stack([s0.sum(axis=1), s1.sum(axis=1)]),
            np.einsum("ij,ij->i", share, ratio), np.einsum("ij,ij->i", share, bend),
        )  # fmt: skip


def _blocks(courses: Courses, exact: OwnLines, nodes: int) -> Iterator[_Block]:
    rows = np.flatnonzero(courses.below)
    censored = np.bincount(courses.subject[rows], minlength=len(courses.unit))
    for subjects, count in ((np.flatnonzero(censored == 0), _EXACT_NODES), (np.flatnonzero(censored), nodes)):
        part = np.cumsum(censored[subjects] + 1) * count**2 // _CELLS
        for own in np.split(subjects, np.flatnonzero(np.diff(part)) + 1) if len(subjects) else ():
            start = np.searchsorted(courses.subject[rows], own[0]) if censored[own[0]] else 0
            yield _Block(courses, exact, own, rows[start : start + censored[own].sum()], count)


class _Likelihood:
    """At the coefficients, followed by each group's variances."""

    def __init__(self, courses: Courses, blocks: list[_Block], at: Array) -> None:
        self.courses, count, width = courses, len(courses.unit), courses.terms.shape[2]
        self.factor, self.sd = unpacked(at[width:])
        self.mean, factor, sd = courses.terms @ at[:width], self.factor[courses.group], self.sd[courses.group]
        self.score, self.information, self.u = np.empty((count, 6)), np.empty((count, 6, 6)), np.empty((count, 2))
        self.value, (self.ratio, self.bend) = 0.0, np.ones((2, len(courses.y)))
        for block in blocks:
            own, rows = block.subjects, block.rows
            value, self.score[own], self.information[own], self.u[own], self.ratio[rows], self.bend[rows] = (
                block.integrate(self.mean[own], factor[own], sd[own])
            )
            self.value += float(value)
        self.terms = np.zeros((count, 6, len(at)))
        self.terms[:, :2, :width] = courses.terms
        for index in range(4):
            self.terms[np.arange(count), 2 + index, width + 4 * courses.group + index] = 1
        self.gradient = self.score.ravel() @ self.terms.reshape(-1, len(at))
        self.curvature = summed(self.terms, self.information)

    def fit(self, coefficients: Array) -> SlopeFit:
        courses, own, width = self.courses, self.courses.subject, len(coefficients)
        covariance, control = np.linalg.inv(self.curvature)[:, :width], courses.treated == 0
        controls = covariance.T @ summed(self.terms[control], self.information[control]) @ covariance
        line, sd = self.mean + times(self.factor[courses.group], self.u), self.sd[courses.group][own]
        fitted = line[own, 0] + line[own, 1] * courses.time
        expected = np.where(courses.below, fitted - sd * self.ratio, courses.y)
        return SlopeFit(
            courses, coefficients, covariance[:width], controls, self.factor, self.sd, self.score[:, :2],
            self.information[:, :2, :2], expected, (expected - fitted) / sd**2, self.bend / sd**2,
        )  # fmt: skip


def fit_censored_slopes(courses: Courses) -> SlopeFit:
    at, width, seen = np.concatenate(starting_values(courses)), courses.terms.shape[2], ~courses.below
    exact = OwnLines.of(courses.subject[seen], courses.time[seen], courses.y[seen], len(courses.unit))
    before = None
    for count in NODES:
        try:
            at, point = climb(partial(_Likelihood, courses, list(_blocks(courses, exact, count))), at)
        except NoConvergenceError:
            before = None
            continue
        fit = point.fit(at[:width])
        _check_finite(fit)
        found = np.array([fit.coefficients[-1], fit.covariance[-1, -1] ** 0.5])
        if before is not None and np.abs(found - before).max() < SETTLED * found[1]:
            return fit
        before = found
    if before is None:
        raise NoConvergenceError
    raise NotEstimableError(
        "its quadrature does not converge, as when the error is tiny beside the spread of lines that pass the limit"
    )


def _check_finite(fit: SlopeFit) -> None:
    """As a coefficient runs off, the likelihood levels out, and its variance grows without bound."""
    courses = fit.courses
    spread = np.max(fit.sd) ** 2 + np.max(np.sum(fit.factor**2, axis=(1, 2)))
    plain = np.linalg.inv(summed(courses.terms, transposed(courses.lines.root) @ courses.lines.root))
    if (np.diag(fit.covariance) * _LEAST_INFORMATION > spread * np.diag(plain)).any():
        raise NotEstimableError(
            "a slope is infinite, because an arm, a unit or a category has all its later outcomes below the limit"
        )
