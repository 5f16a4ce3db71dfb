"""The summaries that every estimator starts from."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[Any]
CACHED_ROWS = 32_768


@dataclass(frozen=True)
class Effects:
    """Each stage's effect, with the variance that each arm contributes and that arm's degrees of freedom."""

    effect: Array
    control_part: Array
    treatment_part: Array
    variance: Array
    n_control: Array
    n_treatment: Array
    df_control: Array
    df_treatment: Array

    @classmethod
    def asymptotic(cls, effect: Array, variance: Array, n_control: Array, n_treatment: Array) -> Effects:
        """Effects with one overall variance, which is split between the arms as it is under the null."""
        share = n_treatment / (n_control + n_treatment)
        df = np.full(share.shape, np.inf)
        return cls(effect, variance * share, variance * (1 - share), variance, n_control, n_treatment, df, df)

    def variance_noise(self) -> Array:
        """v² / f, where f is the stage's Welch df. In this form it stays defined when v is 0."""
        return self.control_part**2 / self.df_control + self.treatment_part**2 / self.df_treatment


@dataclass(frozen=True)
class Cells:
    """Size, mean and sample variance (divisor n − 1) of both arms in each stage."""

    n_control: Array
    n_treatment: Array
    mean_control: Array
    mean_treatment: Array
    var_control: Array
    var_treatment: Array

    def effects(self) -> Effects:
        control = self.var_control * (1 / self.n_control)
        treatment = self.var_treatment * (1 / self.n_treatment)
        return Effects(
            effect=self.mean_treatment - self.mean_control,
            control_part=control,
            treatment_part=treatment,
            variance=control + treatment,
            n_control=self.n_control,
            n_treatment=self.n_treatment,
            df_control=self.n_control - 1,
            df_treatment=self.n_treatment - 1,
        )

    def arms(self) -> list[tuple[Array, Array]]:
        """Size and variance of the controls, and of the treated. A cell of one has the variance 0."""
        pairs = (self.n_control, self.var_control), (self.n_treatment, self.var_treatment)
        return [(n, var if n.min() > 1 else np.where(n > 1, var, 0.0)) for n, var in pairs]

    def pooled(self) -> Cells:
        """All stages as one."""
        n_c, mean_c, var_c = _pool(self.n_control, self.mean_control, self.var_control)
        n_t, mean_t, var_t = _pool(self.n_treatment, self.mean_treatment, self.var_treatment)
        return Cells(n_c, n_t, mean_c, mean_t, var_c, var_t)


@dataclass(frozen=True)
class Estimate:
    """An estimate, its standard error, the df of its t distribution (inf: normal), and the stage weights."""

    estimate: Array
    se: Array
    df: Array | float
    weights: Array | None


class NotEstimableError(ValueError):
    """These data do not give the effect. The message says why, and completes a sentence."""


def stage_sum(first: Array, second: Array) -> Array:
    """Σ first·second over the stages, with no temporary array."""
    if first.ndim == 2 and first.shape[1] == 1:
        return np.einsum("s,sr->r", first[:, 0], second)
    return np.einsum("s...,s...->...", first, second)


def per_stage(values: ArrayLike, like: Array) -> Array:
    """One value for each stage, shaped to broadcast against `like`."""
    return np.asarray(values, dtype=float).reshape((-1,) + (1,) * (like.ndim - 1))


def _pool(n: Array, mean: Array, var: Array) -> tuple[Array, Array, Array]:
    total = n.sum(axis=0)
    centre = stage_sum(n / total, mean)
    between = mean - centre
    between *= between
    variance = stage_sum((n - 1) / (total - 1), var) + stage_sum(n / (total - 1), between)
    return total[np.newaxis], centre[np.newaxis], variance[np.newaxis]


def group_moments(
    group: Array, values: Array, groups: int, size: Array | None = None, squares: Array | None = None
) -> tuple[Array, Array, Array]:
    """Count, mean and sample variance of `values` in each group. The means are measured from values[0].

    A group of one has the variance nan. If the values are themselves means, `size` and `squares` hold their
    counts and sums of squared deviations.
    """
    # Measuring from one of the group's own values keeps a constant group's variance at exactly 0, and keeps
    # a large common offset out of the sums.
    origin = np.zeros(groups)
    origin[group] = values
    step = max(CACHED_ROWS, groups)
    blocks = [slice(start, start + step) for start in range(0, len(group), step)]

    def total(shift: Array | None = None) -> Array:
        """The sum of the deviations from the origin, or of their squares around `shift`."""
        sums = np.zeros(groups)
        for block in blocks:
            terms = values[block] - origin.take(group[block])
            if shift is not None:
                terms -= shift.take(group[block])
                terms *= terms
            sums += np.bincount(group[block], terms if size is None else terms * size[block], groups)
        return sums

    n = np.bincount(group, size, groups).astype(float)
    shift = total() / n
    within = 0 if squares is None else np.bincount(group, squares, groups)
    return n, (origin - values[0]) + shift, (total(shift) + within) / np.where(n > 1, n - 1, np.nan)
