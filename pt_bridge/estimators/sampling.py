"""Random outcomes, and the exact sampling distribution of cells with normal ones."""

from __future__ import annotations

import numpy as np

from pt_bridge.estimators.cells import Array, Cells

DISTRIBUTIONS = ("normal", "lognormal", "t")


def standard_noise(distribution: str, shape: float, size: tuple[int, ...], rng: np.random.Generator) -> Array:
    """Draws with mean 0 and SD 1. `shape` is the df of a t, or the SD of a lognormal's log."""
    if distribution == "t":
        return rng.standard_t(shape, size) * np.sqrt(1 - 2 / shape)
    z = rng.standard_normal(size)
    if distribution == "lognormal":
        return np.expm1(shape * z - shape**2 / 2) / np.sqrt(np.expm1(shape**2))
    return z


def standard_draws(n: Array, replicates: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """For each cell, standard normal draws and gamma draws of shape (n − 1) / 2."""
    normal = rng.standard_normal((len(n), replicates))
    gamma = np.empty_like(normal)
    for row, size in zip(gamma, n, strict=True):
        rng.standard_gamma((size - 1) / 2, out=row)
    return normal, gamma


def draw_cells(truth: Cells, replicates: int, rng: np.random.Generator) -> Cells:
    """Replicates of the cells whose true means and variances are in `truth`, at a cost free of their sizes."""
    n = np.concatenate([truth.n_control, truth.n_treatment])
    variance = np.concatenate([truth.var_control, truth.var_treatment])
    mean, var = standard_draws(n, replicates, rng)
    mean *= np.sqrt(variance / n)[:, np.newaxis]
    mean += np.concatenate([truth.mean_control, truth.mean_treatment])[:, np.newaxis]
    var *= (2 * variance / (n - 1))[:, np.newaxis]
    return stacked_cells(n, mean, var)


def stacked_cells(n: Array, mean: Array, var: Array) -> Cells:
    """Cells from arrays that hold the control cells first and the treatment cells after them."""
    half = len(n) // 2
    sizes = n.astype(float)[:, np.newaxis]
    return Cells(sizes[:half], sizes[half:], mean[:half], mean[half:], var[:half], var[half:])
