"""The first-order bias of weights that are estimated from the same outcomes as the effects."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from pt_bridge import errors
from pt_bridge.endpoints.stages import Fit, by_arm
from pt_bridge.errors import PtBridgeWarning
from pt_bridge.estimators.cells import Array

NOTABLE = 0.1  # of an SE


def weight_bias(variance: Array, covariance: Array, own_bias: Array | float = 0.0) -> float:
    """In SEs. `covariance` is that of each stage's effect with its estimated variance."""
    whole = 1 / (1 / variance).sum()
    weights = whole / variance
    return float(weights @ (own_bias - (1 - weights) * covariance / variance) / whole**0.5)


def bias_warning(fits: Sequence[Fit], bias: Callable[[Fit], float], cause: str, remedy: str) -> list[PtBridgeWarning]:
    def detail(fit: Fit) -> str:
        size = bias(fit) if fit.uses("estimated", "wls") and len(fit.stages.units) > 1 else 0.0
        return f"towards {'higher' if size > 0 else 'lower'} values" if abs(size) > NOTABLE else ""

    return by_arm(
        errors.BiasWarning, fits, "Biased weights", detail, f"{cause}, so estimated weights cause bias", remedy
    )
