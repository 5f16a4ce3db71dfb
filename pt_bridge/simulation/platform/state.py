"""A platform trial as the compiled steps take it: records for the trial, its periods and its arms."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from pt_bridge.estimators.cells import Array
from pt_bridge.estimators.sequential import MOST_LOOKS

Record = Any
# An estimate, its SE and df; its `score_scale`, or 0; and the patients or events that it is from.
Found = tuple[float, float, float, float, float]
COMING, OPEN, CLOSED = range(3)
UNDECIDED, EFFICACY, FUTILITY, NOT_SHOWN = range(4)
OBRIEN_FLEMING, POCOCK, HAYBITTLE_PETO, NO_SPENDING, GAMMA, POSTERIOR = range(6)
# How the stages are combined: by given or estimated weights, as one stage, or by a method of the endpoint's own.
FIXED, ESTIMATED, DIRECT, OWN, OTHER, SCORE, SKEWED_SCORE = range(7)
MOST_NODES = 1280
# The sums over trials that an arm's row holds; its stops for efficacy and for futility at each look follow them.
TRIALS, USABLE, ERROR, ERROR_2, ERROR_4, REJECTED, MISSED, SIZE, SIZE_2, AMOUNT, AMOUNT_2, STOPS = range(12)
INFINITE = STOPS + 2 * MOST_LOOKS  # trials with a test, but a ratio of 0 or infinity
SUMS = INFINITE + 1


def _record(numbers: str, counts: str, by_look: str = "") -> np.dtype[Any]:
    kinds = [(name, "f8", ()) for name in numbers.split()] + [(name, "i8", ()) for name in counts.split()]
    return np.dtype([*kinds, *((name, "f8", (MOST_LOOKS,)) for name in by_look.split())], align=True)


# tail is the one-sided alpha, least its z, and half the z of half of it. step is the length of the current segment.
TRIAL = _record(
    "tail least half gamma sign null prior_mean prior_precision delay follow_up slack now step",
    "spending sides count by_events by_root method variant small_sample period stage used",
    "looks futility posterior",
)
# planned counts the arms that the schedule has open.
PERIOD = _record("start end rate", "planned")
# Arm 0 is the control. size is the comparison's planned patients, and goal what its fractions are of. filled and
# due count the comparison's patients and the arm's as a fluid; compared, n and new count whole ones.
ARM = _record(
    "opens size goal theta share filled due closed stops error amount",
    "waiting is_null status n new compared planned taken decision last missed",
    "clock fraction z time",
)


class PlatformState(NamedTuple):
    """`trial` holds one record. `ratio`, patients per control, and `truth` have a row for each period.

    `truth` has the endpoint's parameters for each arm, and `weights` the stages' fixed weights.
    """

    trial: Array
    periods: Array
    arms: Array
    ratio: Array
    truth: Array
    weights: Array

    def fresh(self) -> PlatformState:
        """A copy for one thread, since the records also hold the state of the running trial."""
        return self._replace(trial=self.trial.copy(), arms=self.arms.copy())

    def most_stages(self) -> int:
        return len(self.periods) + 2 * len(self.arms)

    def scratch(self) -> Array:
        return np.zeros((4, max(MOST_NODES, self.most_stages())))
