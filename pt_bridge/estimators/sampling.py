"""The exact sampling distribution of cells with normal outcomes."""

from __future__ import annotations

import numpy as np

from pt_bridge.estimators.cells import Array, Cells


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
