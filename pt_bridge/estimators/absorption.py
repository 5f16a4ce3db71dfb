"""The means of many sites in a model over visits, eliminated one site at a time.

A site is a unit, with a mean at each visit, or a category of a factor, with one mean for all visits. Let A = Σ W and
C = Σ W X over its patients, where W is a patient's inverse covariance and X their other columns. With G the inverse
of A on the site's means, and H = G C, the other coefficients are those of the columns X − H. If Φ is their covariance,
that of all the coefficients is G for each site, plus (−H; I) Φ (−H; I)′. It is never formed, so the cost is in
proportion to the number of sites.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any, NamedTuple

import numpy as np

from pt_bridge.estimators.cells import Array

_BATCH = 250_000  # numbers in one array of derivatives
_FEW = 140  # the measured point, in sites × visits^1.5, up to which columns for the sites are quicker


def worth_absorbing(sites: int, visits: int) -> bool:
    return sites * visits**1.5 > _FEW


class Sites(NamedTuple):
    """Each patient's site, from 0, and whether a site has a mean for each visit."""

    codes: Array
    by_visit: bool


@dataclass(frozen=True)
class SiteSums:
    """Sparse sums over each site's patients of one pattern.

    `terms`, which start with a 1, are (site, term) by pattern. `y` is site by (pattern, visit).
    """

    sites: Sites
    terms: Any
    y: Any

    @classmethod
    def of(cls, sites: Sites, pattern: Array, y: Array, terms: Array) -> SiteSums:
        shape = int(sites.codes.max()) + 1, int(pattern.max()) + 1
        return cls(sites, *_sparse_sums(sites.codes, pattern, y, terms, shape))

    def without(self, patient: int, pattern: int, y: Array, terms: Array) -> SiteSums:
        shape = self.y.shape[0], self.terms.shape[1]
        own = _sparse_sums(self.sites.codes[[patient]], np.array([pattern]), y[np.newaxis], terms[np.newaxis], shape)
        return replace(self, terms=self.terms - own[0], y=self.y - own[1])

    @cached_property
    def transposed(self) -> tuple[Any, Any]:
        return self.terms.T, self.y.T


def _sparse_sums(site: Array, pattern: Array, y: Array, terms: Array, shape: tuple[int, int]) -> tuple[Any, Any]:
    from scipy.sparse import csr_array

    terms = np.column_stack([np.ones(len(y)), terms])
    width, visits = terms.shape[1], y.shape[1]
    of_terms = np.add.outer(site * width, np.arange(width)).ravel(), pattern.repeat(width)
    of_y = site.repeat(visits), np.add.outer(pattern * visits, np.arange(visits)).ravel()
    return (
        csr_array((terms.ravel(), of_terms), (shape[0] * width, shape[1])),
        csr_array((y.ravel(), of_y), (shape[0], shape[1] * visits)),
    )


def masked_inverse(matrices: Array) -> tuple[Array, Array]:
    """The inverses and log determinants of positive definite matrices, apart from their rows and columns of zeros.

    One elimination over all the matrices is quicker than a call of LAPACK for each.
    """
    swept = matrices.transpose(1, 2, 0).copy()
    pivots = np.ones(swept.shape[1:])
    for k, held in enumerate(np.diagonal(swept).T != 0):
        np.copyto(pivots[k], swept[k, k], where=held)
        column = swept[k] / pivots[k]
        swept -= swept[k, :, np.newaxis] * column
        swept[k] = swept[:, k] = column
        swept[k, k] = held / -pivots[k]
    return np.negative(swept.transpose(2, 0, 1), order="C"), np.log(pivots).sum(axis=0)


class Derivatives(NamedTuple):
    """What the sites change in the derivatives by the covariance parameters.

    `information` and `score` are taken from X′ W E W X and X′ W E W r. For each pair of parameters, `products` is the
    sites' part of tr(Φ P Φ P), and `pulls` that of the scores' product under Φ.
    """

    information: Array
    score: Array
    products: Array
    pulls: Array


class Absorption:
    """The sites at the patterns' inverse covariances `w`. They take `information` from X′WX, `score` from X′Wy."""

    def __init__(self, sums: SiteSums, w: Array) -> None:
        self.sums, (patterns, visits), count = sums, w.shape[:2], sums.y.shape[0]
        weighted = (sums.terms @ w.reshape(patterns, -1)).reshape(count, -1, visits, visits)
        a, c = weighted[:, 0], weighted[:, 1:].transpose(0, 2, 3, 1).reshape(count, visits, -1)
        inverse, logs = masked_inverse(a if sums.sites.by_visit else a.sum(axis=(1, 2), keepdims=True))
        self.g = inverse if sums.sites.by_visit else inverse * np.ones((visits, visits))
        self.h, self.log_determinant = self.g @ c, logs.sum()
        self._wy, self._rows = sums.y @ w.reshape(-1, visits), self.h.reshape(count * visits, -1)
        self.information, self.score = c.reshape(self._rows.shape).T @ self._rows, self._wy.ravel() @ self._rows

    def following(self, b: Array) -> Array:
        """How the sites' means move with the other coefficients."""
        return -(self._rows @ b.ravel()).reshape(self._wy.shape)

    def means(self, b: Array) -> Array:
        """0 where a site has no outcome."""
        return np.einsum("uvw,uw->uv", self.g, self._wy) + self.following(b)

    def _by_pattern(self, own: Array, crossed: Array) -> Array:
        """Σ own + s·crossed + its transpose, over each pattern's patients, who have the terms s."""
        parts = np.concatenate([own[:, np.newaxis] / 2, crossed], axis=1)
        half = (self.sums.transposed[0] @ parts.reshape(-1, own[0].size)).reshape(-1, *own.shape[1:])
        return half + np.swapaxes(half, 1, 2)

    def fitted_squares(self, b: Array, means: Array) -> Array:
        """What the sites' `means` add to each pattern's products of fitted values."""
        rows = means[:, np.newaxis]
        return self._by_pattern(means[:, :, np.newaxis] * rows, b.T[:, :, np.newaxis] * rows[:, np.newaxis])

    def residual_squares(self, b: Array, means: Array) -> Array:
        """What they add to its products of residuals."""
        crossed = (self.sums.transposed[1] @ means).reshape(-1, len(b), len(b))
        return self.fitted_squares(b, means) - crossed - np.swapaxes(crossed, 1, 2)

    def leverage(self, phi: Array) -> Array:
        """What they add to its sum of the covariances of fitted values."""
        scaled = (self._rows @ phi).reshape(self.h.shape)
        crossed = -scaled.reshape(*self.g.shape, -1).transpose(0, 3, 1, 2)
        return self._by_pattern(self.g + scaled @ np.swapaxes(self.h, 1, 2), crossed)

    def _batches(self, turned: list[Array], groups: list[Array]) -> Iterator[tuple[slice, Array, Array]]:
        """Some sites at a time, with their A and C for W E W in place of W.

        `turned` has W E W for each pattern and parameter, for each of the `groups` of patterns.
        """
        (sites, visits, size), count = self.h.shape, sum(one.shape[1] for one in turned)
        width, step = size // visits + 1, max(8, _BATCH // (count * visits * size))
        for first in range(0, sites, step):
            last = min(first + step, sites)
            sums = self.sums.terms[first * width : last * width]
            parts = [sums[:, own] @ one.reshape(len(one), -1) for one, own in zip(turned, groups, strict=True)]
            weighted = np.hstack(parts).reshape(last - first, width, count * visits, visits)
            c = weighted[:, 1:].transpose(0, 2, 3, 1).reshape(last - first, count * visits, -1)
            yield slice(first, last), weighted[:, 0], c

    def derivatives(self, turned: list[Array], groups: list[Array], b: Array, phi: Array) -> Derivatives:
        visits, means, count = len(b), self.means(b), sum(one.shape[1] for one in turned)
        outcomes = [self.sums.y[:, own.repeat(visits)] for own in groups]
        wy = np.hstack(
            [y @ np.swapaxes(one, 1, 2).reshape(y.shape[1], -1) for y, one in zip(outcomes, turned, strict=True)]
        )

        def batch(own: slice, a: Array, c: Array) -> Derivatives:
            g, h, mean, shape = self.g[own], self.h[own], means[own], (len(a), count, visits, -1)
            pull = (wy[own] - c @ b.ravel() - (a @ mean[:, :, np.newaxis])[:, :, 0]).reshape(shape[:3])
            r, ag, c = (c - a @ h).reshape(shape), (a @ g).reshape(shape), c.reshape(shape)
            gr, r_phi = g[:, np.newaxis] @ r, (r.reshape(-1, b.size) @ phi).reshape(shape)
            information = np.tensordot(r, h, ((0, 2), (0, 1))).swapaxes(1, 2) + np.tensordot(c, h, ((0, 2), (0, 1)))
            return Derivatives(
                information,
                np.tensordot(c, mean, ((0, 2), (0, 1))) + np.tensordot(pull, h, ((0, 2), (0, 1))),
                _paired(ag, np.swapaxes(ag, 2, 3)) + 2 * _paired(gr, r_phi),
                _paired(pull @ g, pull),
            )

        batches = (batch(*one) for one in self._batches(turned, groups))
        return reduce(lambda total, one: Derivatives(*map(np.add, total, one)), batches)

    def pulls(self, turned: list[Array], groups: list[Array], b: Array, means: Array) -> tuple[Array, Array]:
        """For the fitted values m of `b` and the sites' `means`, and each parameter: what the sites add to X′ W E W m.

        Also, for each pair of parameters, the sites' own part of the product of these under Φ.
        """
        added, products = np.zeros(1), np.zeros(1)
        for own, a, c in self._batches(turned, groups):
            pull = (c @ b.ravel() + (a @ means[own, :, np.newaxis])[:, :, 0]).reshape(len(a), -1, len(b))
            added = added + np.tensordot(c.reshape(*pull.shape, -1), means[own], ((0, 2), (0, 1)))
            added = added - np.tensordot(pull, self.h[own], ((0, 2), (0, 1)))
            products = products + _paired(pull @ self.g[own], pull)
        return added, products


def _paired(left: Array, right: Array) -> Array:
    """The inner products of each pair of parameters, which are the second axis."""
    others = [0, *range(2, left.ndim)]
    return np.tensordot(left, right, (others, others))
