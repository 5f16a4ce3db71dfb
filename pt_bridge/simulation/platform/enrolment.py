"""How a platform's arms open, share the accrual and close. Time passes in segments in which nothing changes."""

from __future__ import annotations

import math

from pt_bridge.estimators.cells import Array
from pt_bridge.estimators.compiling import step
from pt_bridge.simulation.platform import state as codes
from pt_bridge.simulation.platform.state import CLOSED, COMING, OPEN, UNDECIDED, Record

_NEARLY = 1 - 1e-11


@step
def begin(trial: Record, arms: Array) -> None:
    trial.now = 0.0
    trial.period = trial.stage = trial.used = trial.passed = 0
    for a in range(len(arms)):
        arm = arms[a]
        arm.status, arm.decision = COMING, UNDECIDED
        arm.n = arm.compared = arm.planned = arm.taken = arm.tested = arm.missed = 0
        arm.filled = arm.due = 0.0
        arm.closed = arm.stops = math.inf
        arm.error = math.nan


@step
def _open_and_close(trial: Record, periods: Array, arms: Array, ratio: Array) -> int:
    """Returns how many arms now enrol. Any change starts a stage."""
    now, changed, count = trial.now + trial.slack, False, 0
    while now >= periods[trial.period].end:
        trial.period += 1
        changed = True
    for a in range(1, len(arms)):
        arm = arms[a]
        if arm.status == OPEN and (arm.filled >= arm.size * _NEARLY or now >= arm.stops):
            arm.status, arm.closed, changed = CLOSED, trial.now, True
        elif arm.status == COMING and now >= arm.opens:
            arm.status, changed = OPEN, True
        count += arm.status == OPEN and ratio[trial.period, a] > 0
    for a in range(1, len(arms)):
        if arms[a].status == COMING and arms[a].waiting and count < periods[trial.period].planned:
            arms[a].status, changed = OPEN, True
            count += 1
    if changed and trial.used:
        trial.stage += 1
        trial.used = 0
    return count


@step
def next_segment(trial: Record, periods: Array, arms: Array, ratio: Array) -> bool:
    """Set each arm's share of the accrual, and the time to the next change or look. False once all have closed."""
    count = _open_and_close(trial, periods, arms, ratio)
    period, control = periods[trial.period], arms[0]
    factor, total, going = 1 / math.sqrt(count) if trial.by_root and count else 1.0, 1.0, False
    for a in range(1, len(arms)):
        arms[a].share = ratio[trial.period, a] * factor if arms[a].status == OPEN else 0.0
        total += arms[a].share
        going |= arms[a].status != CLOSED
    control.share = period.rate / total if count else 0.0
    length = period.end - trial.now
    for a in range(1, len(arms)):
        arm = arms[a]
        arm.share *= control.share
        if arm.status == OPEN:
            length = min(length, arm.stops - trial.now)
        if arm.share > 0:
            part = trial.looks[arm.planned] if arm.decision == UNDECIDED and not trial.by_events else 1.0
            length = min(length, (arm.size * part - arm.filled) / (arm.share + control.share))
    trial.step = max(length, 0.0) if going else math.inf
    return going


@step
def arrivals(arm: Record, length: float) -> int:
    """An arm's j-th patient comes when its fluid count passes j − ½, so whole counts keep to the ratio."""
    return int(arm.due + arm.share * length + 0.5) - arm.n if arm.share > 0 else 0


@step
def enrol(trial: Record, arms: Array) -> None:
    """Pass the segment, leaving each arm's patients from it in `new`."""
    control = arms[0]
    for a in range(len(arms)):
        arm = arms[a]
        arm.new = arrivals(arm, trial.step)
        if arm.share > 0:
            arm.n += arm.new
            arm.due += arm.share * trial.step
            arm.filled += (arm.share + control.share) * trial.step
            arm.compared += arm.new + control.new
            trial.used |= arm.new > 0
    trial.now += trial.step


@step
def has_look(trial: Record, arm: Record) -> bool:
    """Whether the comparison has the patients of its next look."""
    return arm.decision == UNDECIDED and arm.filled >= arm.size * trial.looks[arm.planned] * _NEARLY


@step
def tally(trial: Record, arms: Array, sums: Array) -> None:
    """Add a finished trial. Row 0 is the platform's: a false rejection, its patients, and as amount its duration.

    An arm's rejections are its successes, but in a two-sided test a null arm's harm is a false rejection too.
    """
    patients, duration, falsely = arms[0].n * 1.0, 0.0, False
    for a in range(1, len(arms)):
        arm, success = arms[a], arms[a].decision == codes.EFFICACY
        patients += arm.n
        duration = max(duration, arm.stops)
        falsely |= arm.is_null == 1 and (success or (arm.decision == codes.HARM and trial.sides == 2))
        _add(sums, a, success, arm.compared * 1.0, arm.amount)
        if arm.decision != codes.NOT_SHOWN:
            sums[a, codes.STOPS + 3 * arm.last + arm.decision - codes.EFFICACY] += 1
        if math.isinf(arm.error):
            sums[a, codes.INFINITE] += 1
            sums[a, codes.MISSED] += arm.missed
        elif not math.isnan(arm.error):
            sums[a, codes.USABLE] += 1
            sums[a, codes.ERROR] += arm.error
            sums[a, codes.ERROR_2] += arm.error**2
            sums[a, codes.ERROR_4] += arm.error**4
            sums[a, codes.MISSED] += arm.missed
    _add(sums, 0, falsely, patients, duration)


@step
def _add(sums: Array, row: int, rejected: bool, size: float, amount: float) -> None:
    sums[row, codes.TRIALS] += 1
    sums[row, codes.REJECTED] += rejected
    sums[row, codes.SIZE] += size
    sums[row, codes.SIZE_2] += size * size
    sums[row, codes.AMOUNT] += amount
    sums[row, codes.AMOUNT_2] += amount * amount
