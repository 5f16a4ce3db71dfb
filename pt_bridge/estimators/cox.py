"""Cox's model."""

from __future__ import annotations

import warnings

import numpy as np

from pt_bridge.estimators.cells import Array


def cox(time: Array, event: Array, treated: Array) -> tuple[float, float]:
    """The log hazard ratio and its variance, from statsmodels' Cox model with Efron's ties."""
    from scipy.optimize import brentq
    from statsmodels.duration.hazard_regression import PHReg

    # Ranks keep the order, which is all that the model uses, and keep an event at time 0 in the risk set.
    ranks = np.unique(time, return_inverse=True)[1] + 1.0
    model = PHReg(ranks, treated[:, np.newaxis].astype(float), status=event, ties="efron")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        root = model.fit(tol=1e-12, maxiter=15).params
        # Plain Newton steps can overshoot when the arms are very unequal; the score itself is monotone.
        if not (abs(root[0]) < 20 and abs(model.score(root)[0]) < 1e-9 * len(time)):
            root = np.array([brentq(lambda beta: model.score(np.array([beta]))[0], -25, 25, xtol=1e-14)])
    return float(root[0]), float(-1 / model.hessian(root)[0, 0])
