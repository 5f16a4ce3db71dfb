"""R's generator call by call, from the product's compiled steps."""

import numpy as np

from pt_bridge.estimators.cells import Array
from pt_bridge.paper.r_stream import STATE, _uniform, draw_sample, extend, normals, seed_state, workspace


class RStream:
    """set.seed(seed), followed by calls of runif, rnorm and sample."""

    def __init__(self, seed: int) -> None:
        self._state = np.empty(STATE, dtype=np.uint32)
        seed_state(seed, self._state)

    def _ahead(self, count: int) -> Array:
        words = np.concatenate([self._state, np.empty(count, dtype=np.uint32)])
        extend(words, STATE, len(words))
        return words

    def _take(self, count: int) -> Array:
        words = self._ahead(count)
        self._state = words[count:].copy()
        return words[STATE:]

    def runif(self, n: int) -> Array:
        return np.array([_uniform(word) for word in self._take(n)])

    def rnorm(self, n: int, mean: Array | float = 0.0, sd: float = 1.0) -> Array:
        # Loaded from its cache, the compiled workspace can fail to hand its arrays to Python.
        normals(self._take(2 * n), out := np.empty(n), workspace.py_func(n))
        return mean + sd * out

    def sample(self, n: int, size: int) -> Array:
        """sample(n, size), counted from 1. Past 10⁷, R changes its algorithm."""
        if not 0 <= size <= n <= 10**7:
            raise ValueError("sample needs 0 <= size <= n <= 10,000,000")
        pool, out, ahead = np.empty(n, dtype=np.int64), np.empty(size, dtype=np.int64), size + 1
        while (position := draw_sample(self._ahead(ahead), STATE, pool, out)) < 0:
            ahead *= 2
        self._take(position - STATE)
        return out + 1
