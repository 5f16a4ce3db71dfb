"""A linear model for repeated measures with unstructured covariances, by restricted maximum likelihood.

It works from the sums of each pattern of observed visits, so an iteration's cost is free of the number of patients.
The means of many sites are absorbed, and have no columns.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pt_bridge.estimators.absorption import Absorption, Derivatives, Sites, SiteSums
from pt_bridge.estimators.cells import Array, NotEstimableError

MAX_WORK = 100_000_000  # (covariance parameters, or a tenth of the absorbed sites) × (visits × terms)²
_ITERATIONS, _HALVINGS = 100, 30
_CONVERGED = 1e-16  # the fall in −2 log L that Newton's step promises
_NO_CONVERGENCE = "the fit does not converge, as happens when there are too few outcomes for a covariance matrix"


@dataclass(frozen=True)
class Sums:
    """For each pattern: its visits, the index of its covariance matrix, its size, and its sums of products.

    A patient has a row s of terms, and the mean s·B[v] at visit v. The last `common` terms have one coefficient
    for all visits. `of_patient` gives each patient's pattern. With `by_site`, their site's mean is added.
    """

    seen: Array
    group: Array
    n: Array
    ss: Array
    ys: Array
    yy: Array
    common: int
    of_patient: Array
    by_site: SiteSums | None = None

    @classmethod
    def of(cls, y: Array, terms: Array, group: Array, common: int, sites: Sites | None = None) -> Sums:
        """`y` has a column for each visit, and nan where it is missing."""
        _check_size(int(group.max()) + 1, y.shape[1], terms.shape[1], int(sites.codes.max()) + 1 if sites else 0)
        seen = ~np.isnan(y)
        keys = seen @ (1 << np.arange(y.shape[1])) + (group << y.shape[1])
        _, first, pattern, n = np.unique(keys, return_index=True, return_inverse=True, return_counts=True)
        both = np.column_stack([np.where(seen, y, 0), terms])[np.argsort(pattern, kind="stable")]
        products, m = np.array([part.T @ part for part in np.split(both, np.cumsum(n)[:-1])]), y.shape[1]
        ss, ys, yy = products[:, m:, m:].copy(), products[:, :m, m:].copy(), products[:, :m, :m].copy()
        by_site = SiteSums.of(sites, pattern, np.nan_to_num(y), terms) if sites else None
        return cls(seen[first], group[first], n * 1.0, ss, ys, yy, common, pattern, by_site)

    def without(self, patient: int, y: Array, terms: Array) -> Sums:
        own, y = self.of_patient[patient], np.nan_to_num(y)
        n, ss, ys, yy = (part.copy() for part in (self.n, self.ss, self.ys, self.yy))
        n[own] -= 1
        ss[own] -= np.outer(terms, terms)
        ys[own] -= np.outer(y, terms)
        yy[own] -= np.outer(y, y)
        by_site = self.by_site.without(patient, own, y, terms) if self.by_site else None
        return replace(self, n=n, ss=ss, ys=ys, yy=yy, by_site=by_site)

    def weighted(self, matrices: Array, which: Array | slice = slice(None)) -> Array:
        """Σ matrix ⊗ ss over the patterns, for matrices of the shape (patterns, ..., visits, visits)."""
        size = self.ys[0].size
        product = np.tensordot(matrices, self.ss[which], (0, 0))
        return np.swapaxes(product, -3, -2).reshape(*matrices.shape[1:-2], size, size)

    @cached_property
    def coefficients(self) -> Array:
        """The map from the coefficients to B, as a vector. Of those that the data cannot tell apart, the first stay.

        Their order is: the sites, each term but the first by visit, the common terms, and the first term by visit.
        """
        visits, terms = self.ys.shape[1:]
        own = np.eye(visits * terms).reshape(-1, visits, terms)
        by_visit = np.swapaxes(own[:, :, : terms - self.common], 1, 2).reshape(visits * terms, -1)
        columns = np.column_stack(
            [by_visit[:, visits:], own[:, :, terms - self.common :].sum(axis=1), by_visit[:, :visits]]
        )
        unweighted = self.seen[:, :, np.newaxis] * np.eye(visits)
        gram = columns.T @ self.weighted(unweighted) @ columns
        floor, factor, kept = 1e-10 * np.diag(gram) + 1e-9, np.zeros(gram.shape), []
        if self.by_site:
            gram -= columns.T @ Absorption(self.by_site, unweighted).information @ columns
        for j in range(len(gram)):
            rest = gram[j] - factor[:j, j] @ factor[:j]
            if rest[j] > floor[j]:
                factor[j] = rest / rest[j] ** 0.5
                kept.append(j)
        return columns[:, kept]

    def estimable(self) -> Array:
        """For each visit, whether the data give the first term's coefficient. A fit has 0 for it where they do not."""
        return self.coefficients.sum(axis=1).reshape(self.ys.shape[1:])[:, 0] > 0


def _check_size(groups: int, visits: int, terms: int, sites: int) -> None:
    most = int((MAX_WORK / max(groups * visits * (visits + 1) // 2, sites / 10)) ** 0.5 / visits)
    if terms > most:
        raise NotEstimableError(
            f"the arm, covariates and categories make {terms:,} terms, past the limit of {most:,} at {visits} visits"
        )


class Likelihood:
    """Everything at one value of the covariance matrices `sigma`. Its derivatives are of −2 log L."""

    def __init__(self, sums: Sums, sigma: Array) -> None:
        self.sums, self.sigma = sums, sigma
        (visits, terms), columns = sums.ys.shape[1:], sums.coefficients
        np.linalg.cholesky(sigma)
        both = sums.seen[:, :, np.newaxis] & sums.seen[:, np.newaxis]
        padded = np.where(both, sigma[sums.group], np.eye(visits))
        self.w = w = np.linalg.inv(padded) * both
        information, score = sums.weighted(w), (w @ sums.ys).sum(axis=0).ravel()
        self.absorbed = absorbed = Absorption(sums.by_site, w) if sums.by_site else None
        if absorbed:
            information, score = information - absorbed.information, score - absorbed.score
        self.information, information = information, columns.T @ information @ columns
        self.phi = columns @ np.linalg.inv(information) @ columns.T
        self.b = b = (self.phi @ score).reshape(visits, terms)
        self.misfit = sums.ys - b @ sums.ss
        squares = sums.yy - sums.ys @ b.T - b @ np.swapaxes(self.misfit, 1, 2)
        leverage = np.tensordot(sums.ss, self.phi.reshape(visits, terms, visits, terms), ((1, 2), (1, 3)))
        determinants = sums.n @ np.linalg.slogdet(padded)[1] + np.linalg.slogdet(information)[1]
        if absorbed:
            squares += absorbed.residual_squares(b, absorbed.means(b))
            leverage += absorbed.leverage(self.phi)
            determinants += absorbed.log_determinant
        self.observed, self.fitted, self.expected = w @ squares @ w, w @ leverage @ w, sums.n[:, None, None] * w
        self.value = determinants + (w * squares).sum()

    def means(self, terms: Array) -> Array:
        """The fitted means of all the patients, who have these terms."""
        means = terms @ self.b.T
        if self.absorbed:
            means += self.absorbed.means(self.b).take(self.absorbed.sums.sites.codes, axis=0)
        return means

    @cached_property
    def directions(self) -> Array:
        """The derivative of a covariance matrix by each of its distinct entries."""
        visits = self.sigma.shape[1]
        rows, columns = np.triu_indices(visits)
        directions = np.zeros((len(rows), visits, visits))
        directions[np.arange(len(rows)), rows, columns] = directions[np.arange(len(rows)), columns, rows] = 1
        return directions

    @cached_property
    def _groups(self) -> list[Array]:
        return [self.sums.group == group for group in range(len(self.sigma))]

    def gradient(self) -> Array:
        return self._by_parameter(self.expected - self.observed - self.fitted)

    def _by_parameter(self, matrices: Array) -> Array:
        """Σ tr(matrix · E) over the patterns."""
        return np.concatenate([np.tensordot(self.directions, matrices[own].sum(axis=0)) for own in self._groups])

    def traces(self, left: Array) -> Array:
        """Σ tr(left · E_i · W · E_j) over the patterns, for all pairs of parameters."""
        flat, count = self.directions.reshape(len(self.directions), -1), len(self.directions)
        result = np.zeros((len(self.sigma) * count,) * 2)
        for group, own in enumerate(self._groups):
            pairs = np.tensordot(left[own], self.w[own], (0, 0)).transpose(1, 2, 0, 3).reshape(flat.shape[1], -1)
            result[group * count : (group + 1) * count, group * count : (group + 1) * count] = flat @ pairs @ flat.T
        return result

    @cached_property
    def _turned(self) -> list[Array]:
        """W E W for each pattern and parameter, for each group of patterns."""
        return [self.w[own, np.newaxis] @ self.directions @ self.w[own, np.newaxis] for own in self._groups]

    @cached_property
    def changes(self) -> tuple[Array, Array, Derivatives | None]:
        """For each parameter: X′ W E W X, and X′ W E W r; and the sites' part, which those two allow for."""
        pairs = list(zip(self._turned, self._groups, strict=True))
        pulls = np.concatenate([np.tensordot(one, self.misfit[own], ((0, 3), (0, 1))) for one, own in pairs])
        p, pulls = np.concatenate([self.sums.weighted(one, own) for one, own in pairs]), pulls.reshape(len(pulls), -1)
        if not self.absorbed:
            return p, pulls, None
        sites = self.absorbed.derivatives(self._turned, self._groups, self.b, self.phi)
        return p - sites.information, pulls - sites.score, sites

    @cached_property
    def curvatures(self) -> tuple[Array, Array]:
        """The observed second derivatives, and their expectation."""
        p, pulls, sites = self.changes
        scaled = self.phi @ p
        products = scaled.reshape(len(p), -1) @ np.swapaxes(scaled, 1, 2).reshape(len(p), -1).T
        pulled = pulls @ self.phi @ pulls.T
        if sites:
            products, pulled = products + sites.products, pulled + sites.pulls
        expected = self.traces(self.expected - 2 * self.fitted) + products
        return 2 * (self.traces(self.observed) - pulled) - expected, expected

    def moved(self, step: Array) -> Likelihood | None:
        """None if a covariance matrix would not be positive definite."""
        try:
            return Likelihood(
                self.sums, self.sigma + np.tensordot(step.reshape(len(self.sigma), -1), self.directions, 1)
            )
        except np.linalg.LinAlgError:
            return None

    def effect(self, visit: int, kenward_roger: bool) -> tuple[float, float, float]:
        """The first term's coefficient at a visit, as `contrast` gives it."""
        return self.contrast(np.eye(self.b.size)[visit * self.b.shape[1]].reshape(self.b.shape), kenward_roger)

    @cached_property
    def _spread(self) -> Array:
        return 2 * np.linalg.inv(self.curvatures[0])

    def contrast(
        self, weights: Array, kenward_roger: bool, of_sites: Array | None = None
    ) -> tuple[float, float, float]:
        """A weighted sum of the coefficients and the absorbed sites' means, or nan if the data do not give it; its SE;
        and Satterthwaite's df, which are Kenward and Roger's too.

        Their variance is that for parameters that enter linearly, with the observed information, as in SAS.
        """
        absorbed, estimate, rest, variance = self.absorbed, (weights * self.b).sum(), weights.ravel(), 0.0
        size = np.abs(weights).sum() + (0 if of_sites is None else np.abs(of_sites).sum())
        if absorbed:
            of_sites = np.zeros(absorbed.g.shape[:2]) if of_sites is None else of_sites
            own = np.einsum("uvw,uw->uv", absorbed.g, of_sites)
            estimate, variance = estimate + (of_sites * absorbed.means(self.b)).sum(), (of_sites * own).sum()
            rest = rest - np.tensordot(of_sites, absorbed.h, 2)
        column = self.phi @ rest
        unmet = (self.information @ column - rest).reshape(self.b.shape)
        by_visit, common = np.hsplit(unmet, [unmet.shape[1] - self.sums.common])
        if np.abs(np.append(by_visit, common.sum(axis=0))).max() > 1e-6 * size:
            return np.nan, np.nan, np.nan
        # The estimate is Σ m′ W y, where m are the fitted values of the coefficients `b` and the sites' `means`.
        b, variance = column.reshape(self.b.shape), variance + column @ rest
        squares = b @ self.sums.ss @ b.T
        if absorbed:
            squares += absorbed.fitted_squares(b, means := own + absorbed.following(b))
        squares = self.w @ squares @ self.w
        slope = self._by_parameter(squares)
        df = 2 * variance**2 / (slope @ self._spread @ slope)
        if kenward_roger:
            moved, between = self.changes[0] @ column, np.zeros(1)
            if absorbed and (sites := self.changes[2]):
                pulls, between = absorbed.pulls(self._turned, self._groups, b, means)
                moved += sites.information @ column + pulls
            variance += 2 * (self._spread * (self.traces(squares) - between - moved @ self.phi @ moved.T)).sum()
        return float(estimate), float(np.sqrt(variance)), float(df)


def _positive(matrix: Array) -> bool:
    scale = np.sqrt(np.abs(np.diag(matrix)))
    return bool((scale > 0).all() and np.linalg.eigvalsh(matrix / np.outer(scale, scale))[0] > 1e-11)


def fit_reml(sums: Sums, near: Likelihood | None = None) -> Likelihood:
    """Newton's method, or Fisher's scoring where that would not descend. The outcomes should have a spread near 1.

    A fit to nearly the same data is a start, and lends its curvature to the first steps.
    """
    groups, visits = int(sums.group.max()) + 1, sums.ys.shape[1]
    with np.errstate(all="ignore"):
        try:
            at = Likelihood(sums, np.tile(np.eye(visits), (groups, 1, 1)) if near is None else near.sigma)
            for iteration in range(_ITERATIONS):
                if near is not None and iteration < 6:
                    curvature = near.curvatures[0]
                else:
                    curvature = at.curvatures[0 if iteration and _positive(at.curvatures[0]) else 1]
                gradient = at.gradient()
                step = -np.linalg.solve(curvature, gradient)
                if abs(gradient @ step) < _CONVERGED:
                    at = at.moved(step) or at
                    if near is not None or _positive(at.curvatures[0]):
                        return at
                    break
                tries = (at.moved(step / 2**halving) for halving in range(_HALVINGS))
                better = next(
                    (one for one in tries if one and one.value <= at.value + 1e-9 * abs(at.value) + 1e-9), None
                )
                if better is None:
                    break
                at = better
        except np.linalg.LinAlgError:
            pass
    raise NotEstimableError(_NO_CONVERGENCE)
