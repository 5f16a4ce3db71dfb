"""A fixed sequence of tests within each arm, and Holm's procedure over the arms.

It is a closed test. In any intersection, each arm that has a hypothesis there puts an equal share of alpha on its
first one. So the family-wise error is at most alpha, however the arms and the outcomes are correlated.
"""

from __future__ import annotations

import numpy as np

from pt_bridge.estimators.cells import Array


def adjusted_p_values(p: Array, shared: bool) -> Array:
    """`p` ends in the axes of the arms and of the sequence. Unless alpha is `shared`, each arm has all of it."""
    reached = np.maximum.accumulate(p, axis=-1)
    if not shared:
        return reached
    arms = p.shape[-2]
    sharing = np.arange(arms, 0, -1)
    # The least alpha at which one arm, two arms and so on pass their whole sequences, and leave it to the others.
    passing = np.maximum.accumulate(np.sort(reached[..., -1], axis=-1) * sharing, axis=-1)
    adjusted = np.minimum(reached * arms, 1)
    for passed in range(1, arms):
        adjusted = np.minimum(adjusted, np.maximum(passing[..., passed - 1, None, None], reached * (arms - passed)))
    return adjusted
