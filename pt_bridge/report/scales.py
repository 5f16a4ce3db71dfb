"""The limits of an axis of estimates and intervals."""

from __future__ import annotations

import numpy as np
import pandas as pd

_WIDEST = 4  # times the usual interval


def limits(points: pd.DataFrame, large: pd.Series, *also: float) -> tuple[float, float]:
    """Of `centre`, `lower` and `upper`. Only the `large` rows count, so that a tiny group cannot flatten the rest."""
    known = points[points["centre"].notna()]
    chosen = known[large[known.index]] if large[known.index].any() else known
    width = chosen["upper"] - chosen["lower"]
    usual = width[np.isfinite(width)].median() if np.isfinite(width).any() else np.inf
    ends = chosen.loc[~np.isfinite(width) | (width <= _WIDEST * usual), ["lower", "upper"]]
    values = np.concatenate([chosen["centre"], ends.to_numpy().ravel(), also])
    values = values[np.isfinite(values)]
    low, high = (values.min(), values.max()) if len(values) else (0, 1)
    margin = 0.06 * (high - low) or 0.1 * abs(low) or 1
    return float(low - margin), float(high + margin)
