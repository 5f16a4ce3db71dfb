"""The model of slopes by REML, with exact derivatives."""

from __future__ import annotations

from functools import partial

import numpy as np

from pt_bridge.estimators.cells import Array
from pt_bridge.estimators.slopes import Courses, SlopeFit, climb, packed, times, transposed, unpacked


class _Restricted:
    """The restricted likelihood at some variances.

    A subject's two rotated outcomes have the covariance R G R' + σ² I, which is linear in G's three entries and σ².
    The derivatives are first those in these four, for each group. A subject with one time has a second outcome of 0,
    which the −1 in n − 2 takes back.
    """

    def __init__(self, courses: Courses, variances: Array) -> None:
        lines, group = courses.lines, courses.group
        self.factor, self.sd = unpacked(variances)
        error = self.sd**2
        self.whitener = _whitener(lines.root @ self.factor[group], error[group])
        self.root = self.whitener @ lines.root
        self.design = self.root @ courses.terms
        flat = self.design.reshape(2 * len(group), -1)
        lower = np.linalg.cholesky(flat.T @ flat)
        self.inverse = np.linalg.inv(lower)
        basis, y = flat @ self.inverse.T, times(self.whitener, lines.rotated).ravel()
        self.coefficients = self.inverse.T @ (basis.T @ y)
        self.residual = y - flat @ self.coefficients
        rest, squares = np.bincount(group, lines.n - 2), np.bincount(group, lines.squares) / error
        logs = np.log(self.whitener[:, 0, 0] * self.whitener[:, 1, 1]).sum() - np.log(np.diag(lower)).sum()
        self.value = float(logs - (self.residual @ self.residual + rest @ np.log(error) + squares.sum()) / 2)

        self.slope, self.expected, observed = self._derivatives(basis, group)
        last = np.arange(3, len(variances), 4)
        self.slope[last] += (squares - rest) / error / 2
        self.expected[last, last] += rest / error**2 / 2
        observed[last, last] += (squares - rest / 2) / error**2
        self.gradient, self.curvature = _in_parameters(variances, self.slope, observed)

    def _derivatives(self, basis: Array, group: Array) -> tuple[Array, Array, Array]:
        """The gradient, and the expected and the observed information, from the rotated outcomes."""
        a, b, c, d = self.root.reshape(-1, 4).T
        p, _, q, r = self.whitener.reshape(-1, 4).T
        # The whitened derivatives of a subject's covariance, by their entries 00, 01 and 11.
        d00 = np.array([a * a, 2 * a * b, b * b, p * p])
        d01 = np.array([a * c, a * d + b * c, b * d, p * q])
        d11 = np.array([c * c, 2 * c * d, d * d, q * q + r * r])
        if len(self.sd) > 1:
            d00, d01, d11 = (np.concatenate([one * (1 - group), one * group]) for one in (d00, d01, d11))
        x0, x1, e0, e1 = basis[::2], basis[1::2], self.residual[::2], self.residual[1::2]
        h00, h01, h11 = (np.einsum("ij,ij->i", one, other) for one, other in ((x0, x0), (x0, x1), (x1, x1)))
        slope = (d00 @ (e0 * e0 + h00 - 1) + 2 * d01 @ (e0 * e1 + h01) + d11 @ (e1 * e1 + h11 - 1)) / 2
        turned = np.empty((len(d00), basis.shape[1] ** 2))
        for row, u, v, w in zip(turned, d00, d01, d11, strict=True):
            row[:] = ((x0.T * u + x1.T * v) @ x0 + (x0.T * v + x1.T * w) @ x1).ravel()
        crossed = ((d00 + d11) * h01) @ d01.T
        expected = (d00 * (0.5 - h00)) @ d00.T + (d01 * (1 - h00 - h11)) @ d01.T + (d11 * (0.5 - h11)) @ d11.T
        expected += turned @ turned.T / 2 - crossed - crossed.T
        f0, f1 = d00 * e0 + d01 * e1, d01 * e0 + d11 * e1
        fitted = f0 @ x0 + f1 @ x1
        return slope, expected, f0 @ f0.T + f1 @ f1.T - fitted @ fitted.T - expected


def _whitener(spread: Array, error: Array) -> Array:
    """The inverse of the Cholesky factor of `spread` `spread`' + `error` I, in a form that cancels no digits."""
    a, b, c, d = spread.reshape(-1, 4).T
    first = a * a + b * b + error
    second = ((a * d - b * c) ** 2 + error * (first + c * c + d * d)) / first
    found = np.zeros_like(spread)
    found[:, 0, 0], found[:, 1, 1] = first**-0.5, second**-0.5
    found[:, 1, 0] = -(a * c + b * d) / first * found[:, 1, 1]
    return found


def _in_parameters(variances: Array, slope: Array, information: Array) -> tuple[Array, Array]:
    """By the chain rule, from G and σ² to the factor and log σ."""
    jacobian, bend = np.zeros((2, *information.shape))
    for at in range(0, len(variances), 4):
        own = slice(at, at + 4)
        (
            (a, b, c, log),
            (p, q, r, s),
        ) = variances[own], slope[own]
        error = np.exp(2 * log)
        jacobian[own, own] = [[2 * a, 0, 0, 0], [b, a, 0, 0], [0, 2 * b, 2 * c, 0], [0, 0, 0, 2 * error]]
        bend[own, own] = [[2 * p, q, 0, 0], [q, 2 * r, 0, 0], [0, 0, 2 * r, 0], [0, 0, 0, 4 * error * s]]
    return slope @ jacobian, jacobian.T @ information @ jacobian - bend


def starting_values(courses: Courses) -> tuple[Array, Array]:
    """The coefficients and variances after one step of Fisher's scoring, kept away from the boundary."""
    courses.check()
    error = np.bincount(courses.group, courses.lines.squares) / np.bincount(courses.group, courses.lines.df)
    point = _Restricted(courses, packed(np.array([np.eye(2) / 2] * len(error)), np.sqrt(error)))
    step = np.linalg.lstsq(point.expected, point.slope, rcond=None)[0].reshape(-1, 4)
    values, vectors = np.linalg.eigh(np.eye(2) / 4 + step[:, [[0, 1], [1, 2]]])
    values = np.maximum(values, 0.02 * error[:, np.newaxis] + 1e-8 * values[:, 1:].clip(0))
    factor = np.linalg.cholesky((vectors * values[:, np.newaxis]) @ transposed(vectors))
    return point.coefficients, packed(factor, np.sqrt(np.clip(error + step[:, 3], error / 2, error * 2)))


def fit_slopes(courses: Courses) -> SlopeFit:
    """Values that are flagged as below a limit count as they stand."""
    point = climb(partial(_Restricted, courses), starting_values(courses)[1])[1]
    covariance, factor = point.inverse.T @ point.inverse, point.factor[courses.group]
    score = times(transposed(point.root), point.residual.reshape(-1, 2))
    line = courses.terms @ point.coefficients + times(factor, times(transposed(factor), score))
    weight = (point.sd**-2)[courses.group][courses.subject]
    residual = weight * (courses.y - line[:, 0][courses.subject] - line[:, 1][courses.subject] * courses.time)
    controls = point.design[courses.treated == 0].reshape(-1, len(covariance)) @ covariance
    return SlopeFit(
        courses, point.coefficients, covariance, controls.T @ controls, point.factor, point.sd,
        score, transposed(point.root) @ point.root, courses.y, residual, weight,
    )  # fmt: skip
