"""A permutation test of a studentised statistic, and the interval that inverts it."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from pt_bridge.estimators.cells import Array, Estimate
from pt_bridge.estimators.inference import Hypothesis, Inference
from pt_bridge.estimators.nuisance import runs

_AT_ONCE = 400_000
_TIE = 1e-9
_NO_SPREAD = 1e-10  # of a variance's largest value at the three shifts
_DOUBLINGS = 30

Summarise = Callable[[Array, Array], Any]
Words = Callable[[tuple[int, int]], Array]


def words_of_r(seed: int) -> Words:
    """The 32-bit words behind R's runif after set.seed(seed), so that R can draw the same permutations."""
    state = []
    for _ in range(51 + 624):
        seed = (69069 * seed + 1) % 2**32
        state.append(seed)
    twister = np.random.MT19937()
    twister.state = {"bit_generator": "MT19937", "state": {"key": np.array(state[51:], np.uint32), "pos": 624}}
    return twister.random_raw


def assignments(unit: Array, treated: Array, count: int, words: Words) -> Iterator[Array]:
    """Batches of reshuffled arms, a column each. In each unit, the patients with the smallest draws are treated."""
    starts = runs(unit)[0]
    spans = list(zip(starts, [*starts[1:], len(unit)], np.add.reduceat(treated * 1, starts) - 1, strict=True))
    batch = max(1, _AT_ONCE // len(unit))
    for done in range(0, count, batch):
        keys = words((min(batch, count - done), len(unit))) << np.uint64(32) | np.arange(len(unit), dtype=np.uint64)
        chosen = np.empty(keys.shape, dtype=bool)
        for start, stop, last in spans:
            own = keys[:, start:stop]
            chosen[:, start:stop] = own <= np.partition(own, last, axis=1)[:, last : last + 1]
        yield chosen.T


class Shuffles:
    """The summaries of the reshuffled trials, for any effect θ that is first taken off the treated outcomes.

    Means are linear in θ and variances quadratic, so three values of θ give them all. `outcome` has had
    `centre` taken off already, and `scale` is its spread.
    """

    def __init__(
        self,
        summarise: Summarise,
        outcome: Array,
        treated: Array,
        shuffled: Iterable[Array],
        centre: float,
        scale: float,
    ) -> None:
        self.centre, self.scale = centre, scale
        self._batches, same = [], []
        for arms in shuffled:
            three = [summarise((outcome - shift * treated)[:, np.newaxis], arms) for shift in (-scale, 0, scale)]
            self._batches.append(three)
            same.append((arms == treated[:, np.newaxis]).all(axis=0))
        self.as_observed = np.concatenate(same)

    def at(self, theta: float) -> Iterator[Any]:
        x = (theta - self.centre) / self.scale
        for low, middle, high in self._batches:
            fields = {}
            for name, b in vars(middle).items():
                a, c = getattr(low, name), getattr(high, name)
                fields[name] = b + x * (
                    (c - a) / 2 + (0 if name.startswith(("mean", "effect")) else x * ((a + c) / 2 - b))
                )
                if name.startswith("var") or name.endswith("part"):
                    fields[name] *= fields[name] > _NO_SPREAD * np.maximum(np.maximum(a, b), c)
            yield type(middle)(**fields)


def count_beyond(observed: float, shuffled: Array) -> int:
    """A shuffle with no statistic counts against rejection."""
    return int(np.count_nonzero(~(shuffled < observed - _TIE * max(1, abs(observed)))))


@dataclass(frozen=True)
class PermutationTest:
    """`estimate` makes one method's estimates from a batch of summaries."""

    shuffles: Shuffles
    estimate: Callable[[Any], Estimate]

    def infer(self, found: Estimate, hypothesis: Hypothesis, adjusted: tuple[float, float] | None = None) -> Inference:
        """As `inference.infer`. Two-sided, it doubles the smaller tail."""
        estimate, se, null = float(found.estimate), float(found.se), hypothesis.null
        signs = {"greater": [1], "less": [-1], "two-sided": [1, -1]}[hypothesis.alternative]
        observed, shuffled = self._statistics(estimate, se, null)
        beyond = min(count_beyond(sign * observed, sign * shuffled) for sign in signs)
        p, level = adjusted or (min(1.0, hypothesis.sides * (1 + beyond) / (1 + len(shuffled))), hypothesis.alpha)
        reject = p <= hypothesis.alpha
        # A value is rejected if fewer than `limit` shuffles are beyond. The test settles a rounding.
        limit = math.floor(level / hypothesis.sides * (1 + len(shuffled)) + 1e-6)
        limit += int(reject and limit == beyond) - int(not reject and limit == beyond + 1)
        lower, upper = (
            self._bound(estimate, se, null, sign, limit) if sign in signs and limit > 0 else -sign * math.inf
            for sign in (1, -1)
        )
        estimate, lower, upper = map(hypothesis.natural, (estimate, lower, upper))
        return Inference(estimate, se, observed, math.inf, p, lower, upper, reject)

    def _statistics(self, estimate: float, se: float, theta: float) -> tuple[float, Array]:
        observed = (estimate - theta) / se
        with np.errstate(all="ignore"):
            shuffled = np.concatenate([one.estimate / one.se for one in map(self.estimate, self.shuffles.at(theta))])
        return observed, np.where(self.shuffles.as_observed, observed, shuffled)

    def _bound(self, estimate: float, se: float, null: float, sign: int, limit: int) -> float:
        """The lower bound, or for sign −1 the upper. The search starts at the null, so it ends on the test's side."""
        from scipy.optimize import brentq

        def excess(distance: float) -> float:
            """Above 0 if the value at this distance from the null is rejected."""
            observed, shuffled = self._statistics(estimate, se, null + sign * distance)
            critical = np.partition(np.nan_to_num(sign * shuffled, nan=1e18, posinf=1e18, neginf=-1e18), -limit)[-limit]
            return float(sign * observed - _TIE * max(1, abs(observed)) - critical)

        rejected = excess(0) > 0
        near, step = 0.0, max(se, sign * (estimate - null)) if rejected else -se - max(0, sign * (null - estimate))
        for _ in range(_DOUBLINGS):
            if (excess(near + step) > 0) != rejected:
                bound = null + sign * brentq(excess, near, near + step, xtol=1e-11 * se, maxiter=500)
                return math.nextafter(null, sign * math.inf) if rejected and bound == null else bound
            near, step = near + step, 2 * step
        return (sign if rejected else -sign) * math.inf
