"""A platform trial as the compiled steps take it: records for the trial, its periods and its arms."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from pt_bridge.estimators.cells import Array
from pt_bridge.estimators.sequential import MOST_LOOKS
from pt_bridge.simulation.schedule import MAX_WINDOWS

Record = Any
# An estimate, its SE and df; its `score_scale`, or 0; and the patients or events that it is from.
Found = tuple[float, float, float, float, float]
COMING, OPEN, CLOSED = range(3)
UNDECIDED, EFFICACY, FUTILITY, HARM, NOT_SHOWN = range(5)
OBRIEN_FLEMING, POCOCK, HAYBITTLE_PETO, NO_SPENDING, GAMMA, POSTERIOR, GIVEN = range(7)
# How the stages are combined: by given or estimated weights, as one stage, or by a method of the endpoint's own.
FIXED, ESTIMATED, DIRECT, OWN, OTHER, SCORE, SKEWED_SCORE = range(7)
MOST_NODES = 1280
# The sums over trials that an arm's row holds; each look's stops for efficacy, futility and harm follow them.
TRIALS, USABLE, ERROR, ERROR_2, ERROR_4, REJECTED, MISSED, SIZE, SIZE_2, AMOUNT, AMOUNT_2, STOPS = range(12)
INFINITE = STOPS + 3 * MOST_LOOKS  # trials with a test, but a ratio of 0 or infinity
SUMS = INFINITE + 1


def _record(numbers: str, counts: str, by_look: str = "", by_level: str = "") -> np.dtype[Any]:
    kinds = (numbers, "f8", ()), (counts, "i8", ()), (by_look, "f8", (MOST_LOOKS,)), (by_level, "f8", (MAX_WINDOWS,))
    return np.dtype([(name, kind, shape) for names, kind, shape in kinds for name in names.split()], align=True)


# tail is an arm's one-sided alpha, least the lowest z that can cross, and half the z of half of tail: each for the
# number of arms that have `passed` their share on. given has the z of given bounds, or of the posterior's thresholds.
# directed is set by `benefit`. step is the length of the current segment.
TRIAL = _record(
    "gamma sign null prior_mean prior_precision delay follow_up slack now step",
    "spending sides directed family count by_effect by_events by_root method variant small_sample period stage used "
    "passed",
    "looks given futility futile_effect harm",
    "tail least half",
)
# planned counts the arms that the schedule has open.
PERIOD = _record("start end rate", "planned")
# Arm 0 is the control. size is the comparison's planned patients, and goal what its fractions are of. filled and
# due count the comparison's patients and the arm's as a fluid; compared, n and new count whole ones.
# If its last look was `tested`, that has the estimate, se and df, and stands for the planned look `nearest`. A score
# method's estimate is linearised: plain is then the one that is reported, and target is theta on the linear scale.
ARM = _record(
    "opens size goal theta share filled due closed stops decided error amount estimate se df plain target",
    "waiting is_null status n new compared planned taken decision last missed tested final nearest early",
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
