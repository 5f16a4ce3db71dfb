"""Each imputation fitted with statsmodels, and then pooled here. No code is shared with `estimators`."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pt_bridge.validation.statsmodels.models import Figures


def pooled(figures: Sequence[Figures]) -> Figures:
    """From each imputation's estimate, SE and df, as Barnard and Rubin write it."""
    estimates, errors, complete = np.array(figures, dtype=float).T
    m, nu = len(estimates), complete.mean()
    total = np.mean(errors**2) + (1 + 1 / m) * estimates.var(ddof=1)
    gamma = (1 + 1 / m) * estimates.var(ddof=1) / total
    parts = [gamma**2 / (m - 1)] * bool(gamma > 1e-12) + [(1 + 3 / nu) / (nu + 1) / (1 - gamma)]
    return estimates.mean(), np.sqrt(total), 1 / sum(parts) if sum(parts) else np.inf
