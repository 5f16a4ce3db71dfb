"""Simulated platforms of a survival outcome. Interim looks come at counts of events, and the last after follow-up.

The estimators are those of `estimators/risk_sets.py`, for one trial at a time, whose times have no ties.
"""

from __future__ import annotations

import math

import numpy as np

from pt_bridge.estimators.cells import Array
from pt_bridge.estimators.compiling import kernel, step
from pt_bridge.simulation.platform.enrolment import arrivals, begin, enrol, next_segment, tally
from pt_bridge.simulation.platform.looks import decide, record_look, weighted
from pt_bridge.simulation.platform.state import DIRECT, OPEN, OTHER, OWN, UNDECIDED, Found, PlatformState, Record

# time runs from entry to the event or to dropout.
PATIENT = np.dtype([("entry", "f8"), ("time", "f8"), ("event", "i4"), ("arm", "i2"), ("stage", "i2")], align=True)


@step
def _sort(times: Array, count: int, marks: Array) -> None:
    """Row 0 of `times` with its flags in row 0 of `marks`, into row 1 of each: by buckets, and then by insertion."""
    longest = 1e-300
    for i in range(count):
        longest, marks[2, i] = max(longest, times[0, i]), 0
    scale, marks[2, count] = (count - 1) / longest, 0
    for i in range(count):
        marks[2, int(times[0, i] * scale) + 1] += 1
    for i in range(count):
        marks[2, i + 1] += marks[2, i]
    for i in range(count):
        bucket = int(times[0, i] * scale)
        times[1, marks[2, bucket]], marks[1, marks[2, bucket]] = times[0, i], marks[0, i]
        marks[2, bucket] += 1
    for i in range(1, count):
        time, mark, place = times[1, i], marks[1, i], i
        while place and times[1, place - 1] > time:
            times[1, place], marks[1, place] = times[1, place - 1], marks[1, place - 1]
            place -= 1
        times[1, place], marks[1, place] = time, mark


@step
def _cox(odds: Array, first: int, last: int, treated: int, by_log_rank: bool) -> tuple[float, float]:
    """From the odds of treated to controls at risk at each event, `treated` of which were theirs."""
    if not (by_log_rank or 0 < treated < last - first):
        return math.nan, math.nan
    effect = information = 0.0
    for _ in range(50):
        ratio, expected, information = math.exp(effect), 0.0, 0.0
        for i in range(first, last):
            other = 1 / (1 + odds[i] * ratio)
            expected += 1 - other
            information += other * (1 - other)
        move = (treated - expected) / information
        effect += move if by_log_rank else min(max(move, -1.0), 1.0)
        if by_log_rank or abs(move) < 1e-7:
            return effect, 1 / information
    return math.nan, math.nan


@step
def _estimate(
    trial: Record, weights: Array, patients: Array, arm: int, now: float, times: Array, marks: Array, work: Array
) -> Found:
    """Patients are in the order of their stages. A mark is 2 for the treated, plus 1 for an event."""
    count = at_risk = units = informative = treated = events = 0
    odds = times[2]
    for i in range(len(patients)):
        one = patients[i]
        if (one.arm == arm or one.arm == 0) and one.entry < now:
            times[0, count] = min(one.time, now - one.entry)
            marks[0, count] = 2 * (one.arm == arm) + (one.event and one.entry + one.time <= now)
            at_risk += one.arm == arm
            count += 1
        if i + 1 < len(patients) and (trial.method == DIRECT or patients[i + 1].stage == one.stage):
            continue
        if 0 < at_risk < count:
            _sort(times, count, marks)
            first, own = informative, 0
            for place in range(count):
                mark = marks[1, place]
                odds[informative] = at_risk / (count - place - at_risk)
                tells = (mark & 1) * (0 < at_risk < count - place)
                informative += tells
                own += tells * (mark >> 1)
                events += mark & 1
                at_risk -= mark >> 1
            treated += own
            if trial.method != OWN and trial.method != OTHER:
                work[0, units], work[1, units] = _cox(odds, first, informative, own, False)
                units += 1
        count = at_risk = 0
    if units:
        effect, se = weighted(trial, weights, work, units)
        return effect, se, math.inf, 0.0, events * 1.0
    effect, variance = _cox(odds, 0, informative, treated, trial.method == OTHER)
    return effect, math.sqrt(variance), math.inf, 0.0, events * 1.0


@step
def _select(values: Array, count: int, rank: int) -> float:
    """The value with `rank` smaller ones, by Lomuto's partition without branches."""
    low, high = 0, count - 1
    while low < high:
        middle = (low + high) // 2
        pivot, values[middle], place = values[middle], values[high], low
        for i in range(low, high):
            value, values[i] = values[i], values[place]
            values[place] = value
            place += value < pivot
        values[high], values[place] = values[place], pivot
        if place == rank:
            break
        low, high = (place + 1, high) if place < rank else (low, place - 1)
    return values[rank]


@step
def _next_look(
    trial: Record, arms: Array, a: int, patients: Array, offered: Array, until: float, times: Array
) -> float:
    """When the arm's next look comes, if by `until`."""
    arm = arms[a]
    last = arm.closed + trial.follow_up
    if arm.planned < trial.count - 1:
        count, needed = 0, max(math.ceil(trial.looks[arm.planned] * arm.goal - 1e-9), 1)
        for i in range(len(patients)):
            one = patients[i]
            times[0, count] = one.entry + one.time
            counts = one.event & ((one.arm == a) | (one.arm == 0)) & offered[one.stage, a]
            count += counts & (times[0, count] <= min(until, last))
        if count >= needed:
            return _select(times[0], count, needed - 1) + trial.slack
    return last


@kernel
def trials(
    state: PlatformState,
    dropout: float,
    patients: Array,
    stages: int,
    work: Array,
    sums: Array,
    count: int,
    rng: np.random.Generator,
) -> int:
    """Returns how many `patients` the last trial has. A segment is drawn ahead, and cut short if an arm stops in it."""
    trial, periods, arms, ratio, truth = state.trial[0], state.periods, state.arms, state.ratio, state.truth
    times, marks = np.zeros((3, len(patients) + 1)), np.zeros((3, len(patients) + 1), np.int32)
    offered, coming, enrolled = np.zeros((stages, len(arms)), np.int32), np.zeros(len(arms)), 0
    for _ in range(count):
        begin(trial, arms)
        enrolled, going = 0, True
        while going:
            going, start = next_segment(trial, periods, arms, ratio), enrolled
            for a in range(len(arms)):
                arm, hazard = arms[a], truth[trial.period, a, 0]
                offered[trial.stage, a] = arm.share > 0
                for j in range(arrivals(arm, trial.step)):
                    one = patients[enrolled]
                    one.entry = trial.now + (arm.n + j + 0.5 - arm.due) / arm.share
                    one.time, one.arm, one.stage = rng.standard_exponential() / (hazard + dropout), a, trial.stage
                    one.event = dropout == 0 or rng.random() * (hazard + dropout) < hazard
                    enrolled += 1
            drawn, until = patients[:enrolled], trial.now + trial.step
            coming[:] = -1.0
            while True:
                first, when = 0, until
                for a in range(1, len(arms)):
                    if arms[a].decision == UNDECIDED and arms[a].filled + arms[a].share > 0:
                        if coming[a] < 0:
                            coming[a] = _next_look(trial, arms, a, drawn, offered, until, times)
                        if coming[a] < when:
                            first, when = a, coming[a]
                if not first:
                    break
                arm, coming[first] = arms[first], -1.0
                if when >= arm.closed + trial.follow_up:
                    arm.planned = trial.count - 1
                record_look(trial, arm, when, _estimate(trial, state.weights, drawn, first, when, times, marks, work))
                decide(trial, arms, first, when, work)
                for a in range(1, len(arms)):  # in a family, one arm's success can stop another
                    if (a == first or trial.family) and arms[a].status == OPEN and arms[a].stops < until:
                        until, trial.step = arms[a].stops, arms[a].stops - trial.now
            enrol(trial, arms)
            enrolled, a, kept = start, -1, 0
            for i in range(start, len(drawn)):
                a, kept = drawn[i].arm, kept + 1 if drawn[i].arm == a else 1
                if kept <= arms[a].new:
                    patients[enrolled] = drawn[i]
                    enrolled += 1
        tally(trial, arms, sums)
    return enrolled
