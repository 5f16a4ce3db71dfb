"""How each stage's patients are shared between the control and the open arms."""

from __future__ import annotations

import warnings

import numpy as np

from pt_bridge.errors import InputError
from pt_bridge.estimators.cells import Array

CRITERION = (
    "The optimal allocation minimises the sum, over the treatment arms, of the variance of the optimally "
    "weighted estimate, with each stage's total held fixed."
)


def by_ratio(totals: Array, ratio: Array) -> Array:
    """Sizes, with a row for each stage and the control in column 0. `ratio` is patients per control, or 0."""
    shares = np.column_stack([np.ones(len(totals)), ratio])
    return totals[:, np.newaxis] * shares / shares.sum(axis=1, keepdims=True)


def summed_variance(sizes: Array, sd: Array, is_open: Array) -> tuple[float, Array]:
    """The criterion and its gradient. Cells of closed arms must hold some positive size."""
    parts = sd**2 / sizes
    precision = is_open / (parts[:, :1] + parts[:, 1:])
    variance = 1 / precision.sum(axis=0)
    pull = (variance * precision) ** 2
    return float(variance.sum()), -np.column_stack([pull.sum(axis=1), pull]) * parts / sizes


def optimal(start: Array, sd: Array, fixed: Array) -> Array:
    """The sizes that minimise the criterion, with at least 2 in each cell, and the `fixed` stages as they are.

    The criterion is convex in the sizes, so the minimum that is found is the global one.
    """
    from scipy.optimize import minimize

    used = start > 0
    free = used & ~fixed[:, np.newaxis]
    if not free.any():
        return start
    totals = np.broadcast_to(start.sum(axis=1, keepdims=True), start.shape)[free]
    stage = np.nonzero(free)[0]
    sums = (stage == np.unique(stage)[:, np.newaxis]).astype(float)
    if ((sums @ (2 / totals)) > 1).any():
        raise InputError("A stage is too small to give each open arm 2 patients. Raise accrual, or join stages.")
    sizes = np.where(used, start, 1.0)
    unit = summed_variance(sizes, sd, used[:, 1:])[0]

    def criterion(shares: Array) -> tuple[float, Array]:
        sizes[free] = shares * totals
        value, gradient = summed_variance(sizes, sd, used[:, 1:])
        return value / unit, gradient[free] * totals / unit

    with warnings.catch_warnings():  # older SciPy clips a step to the bounds, and says so
        warnings.filterwarnings("ignore", "Values in x were outside bounds", RuntimeWarning)
        found = minimize(
            criterion,
            start[free] / totals,
            jac=True,
            method="SLSQP",
            bounds=[(2 / total, 1) for total in totals],
            constraints={"type": "eq", "fun": lambda shares: sums @ shares - 1, "jac": lambda _: sums},
            options={"ftol": 1e-14, "maxiter": 1000},
        )
    # Status 8 means that no step improves the criterion at this precision.
    if found.status not in (0, 8) or np.abs(sums @ found.x - 1).max() > 1e-8:
        raise InputError(f"No optimal allocation was found ({found.message}). Use sqrt, or give the ratios.")
    sizes[free] = found.x * totals
    return np.where(used, sizes, 0)
