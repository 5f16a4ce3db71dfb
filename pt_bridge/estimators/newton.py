"""Maximising a concave log-likelihood, and telling when it has no maximum."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from pt_bridge.estimators.cells import Array, NotEstimableError

SEPARATION = "a coefficient is infinite, because the arm or a covariate separates the outcomes"
_ITERATIONS, _HALVINGS = 100, 40
# As a coefficient runs off, its variance grows without bound, long before the steps are lost in rounding.
_DIVERGING = 1e7

Point = tuple[float, Array, Array]  # the log-likelihood, Newton's step, and the covariance of the coefficients


def maximise(evaluate: Callable[[Array], Point], start: Array) -> tuple[Array, Array]:
    """The maximum, and the covariance there."""
    with np.errstate(all="ignore"):
        at = start
        if (point := _tried(evaluate, at)) is None:
            raise NotEstimableError("the model has more terms than these patients can tell apart")
        first = np.diag(point[2])
        for _ in range(_ITERATIONS):
            value, step, covariance = point
            if not (np.diag(covariance) < _DIVERGING * first).all():
                raise NotEstimableError(SEPARATION)
            if np.abs(step).max(initial=0) < 1e-10:
                return at + step, covariance
            step = step * min(1, 5 / np.abs(step).max())
            for _ in range(_HALVINGS):
                if (point := _tried(evaluate, at + step)) and point[0] >= value - 1e-10 * (1 + abs(value)):
                    break
                step = step / 2
            else:
                break
            at = at + step
    raise NotEstimableError("the fit does not converge, as happens when a covariate nearly separates the outcomes")


def _tried(evaluate: Callable[[Array], Point], at: Array) -> Point | None:
    try:
        point = evaluate(at)
    except np.linalg.LinAlgError:
        return None
    return point if np.isfinite(point[0] + point[1].sum()) and (np.diag(point[2]) > 0).all() else None
