"""Welch's test that independent estimates have one mean.

Cochran's Q takes the variances as known, so in small groups it finds differences that are not there.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from pt_bridge.estimators.cells import Array

# In each arm of a group. A variance from fewer can be so small by chance that even Welch's test is liberal.
FEWEST = 5


@dataclass(frozen=True)
class Welch:
    """An F statistic. It is Q over its df where the groups are large."""

    statistic: float
    df: int
    df_error: float
    p_value: float


def welch(effect: Array, variance: Array, df: Array) -> Welch:
    """`df` are those of the variances, and finite."""
    share, k = 1 / variance / np.sum(1 / variance), len(effect)
    q = np.sum((effect - share @ effect) ** 2 / variance)
    noise = np.sum((1 - share) ** 2 / df) / (k**2 - 1)
    statistic, df_error = float(q / (k - 1) / (1 + 2 * (k - 2) * noise)), float(1 / (3 * noise))
    return Welch(statistic, k - 1, df_error, float(special.fdtrc(k - 1, df_error, statistic)))
