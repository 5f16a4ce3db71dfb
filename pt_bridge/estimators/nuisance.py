"""The part of a model that is not the treatment: an intercept for each unit, and the covariates."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from pt_bridge.estimators.cells import Array, NotEstimableError

COLLINEAR = 1e-7  # share of a column's length that must remain, as in R's lm
ARM_DETERMINED = "the covariates determine the arm"


@dataclass(frozen=True)
class Covariate:
    """`values` are numbers, or the codes of categories, which `levels` names."""

    name: str
    values: Array
    categorical: bool
    levels: Sequence[str] = ()

    def take(self, rows: Array) -> Covariate:
        return Covariate(self.name, self.values[rows], self.categorical)

    def columns(self) -> list[Array]:
        if not self.categorical:
            return [self.values - self.values[0]]
        return [(self.values == code) * 1.0 for code in np.unique(self.values)[1:]]


def runs(*keys: Array) -> tuple[Array, Array]:
    """For sorted keys: where each run of equal keys starts, and the run of each row."""
    new = np.ones(len(keys[0]), dtype=bool)
    new[1:] = np.any([key[1:] != key[:-1] for key in keys], axis=0)
    return np.flatnonzero(new), np.cumsum(new) - 1


class Nuisance:
    """Projects values off the units' means and the covariates. The rows must be sorted by unit.

    `basis` spans the covariates within the units. A column that is constant in each unit, or a combination of
    earlier ones, adds nothing to it, and `dropped` names the covariates that have only such columns.
    """

    def __init__(self, unit: Array, covariates: Sequence[Covariate]) -> None:
        self.starts, self.unit = runs(unit)
        self.size = np.diff(self.starts, append=len(unit))
        columns = [(one.name, column) for one in covariates for column in one.columns()]
        space, kept = np.empty((len(unit), len(columns)), order="F"), list[str]()
        self.basis = space[:, :0]
        for name, column in columns:
            rest = self.residual(column[:, np.newaxis])[:, 0]
            if (length := np.linalg.norm(rest)) > COLLINEAR * np.linalg.norm(column):
                space[:, len(kept)] = rest / length
                kept.append(name)
                self.basis = space[:, : len(kept)]
        self.dropped = [one.name for one in covariates if one.name not in kept]

    def residual(self, values: Array) -> Array:
        """Of each column. The second pass removes rounding."""
        for _ in range(2):
            values = values - (np.add.reduceat(values, self.starts) / self.size[:, np.newaxis])[self.unit]
            if self.basis.size:
                values -= self.basis @ (self.basis.T @ values)
        return values

    def free(self) -> Array:
        """1 minus each row's leverage."""
        return 1 - 1 / self.size[self.unit] - (self.basis**2).sum(axis=1)

    def design(self, treated: Array | None) -> Array:
        """The columns of a likelihood, each with a spread near 1: the arm, if it is given, and the covariates."""
        columns = self.basis * len(self.unit) ** 0.5
        if treated is None:
            return columns
        if not self.size.size or not (np.add.reduceat(treated * 1, self.starts) % self.size).any():
            raise NotEstimableError("no unit has both arms and outcomes that differ")
        if np.linalg.norm(self.residual(treated[:, np.newaxis] * 1.0)) <= COLLINEAR * len(treated) ** 0.5:
            raise NotEstimableError(ARM_DETERMINED)
        return np.column_stack([treated, columns])


def informative_rows(
    unit: Array, covariates: Sequence[Covariate], decided: Callable[[Array, Array], Array]
) -> tuple[Array, list[str]]:
    """The rows that bear on the effect, and the covariates that have a category which does not.

    `decided(rows, group)` marks the rows whose unit or category has an infinite coefficient. At the likelihood's
    limit those rows are fitted exactly, and drop out of it.
    """
    rows, named = np.arange(len(unit)), []
    groups = [("", unit), *((one.name, one.values.astype(int)) for one in covariates if one.categorical)]
    before = -1
    while len(rows) != before:
        before = len(rows)
        for name, group in groups:
            if len(rows) and (out := decided(rows, group[rows])).any():
                rows = rows[~out]
                named.append(name)
    if not len(rows):
        raise NotEstimableError("the units and covariates predict every outcome exactly (separation)")
    return rows, list(dict.fromkeys(filter(None, named)))
