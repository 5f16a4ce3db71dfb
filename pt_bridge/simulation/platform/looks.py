"""A simulated look's decision, by the rules of `monitor`.

Bounds follow each trial's own information. A bound lies between those of one test at the alpha spent so far and at
this look's share of it, so the integration is needed only for the few z that fall between.
"""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from pt_bridge.estimators.cells import Array
from pt_bridge.estimators.compiling import kernel, step
from pt_bridge.estimators.crossing import LEAST_GROWTH
from pt_bridge.estimators.sequential import PETO_BOUND
from pt_bridge.simulation.platform import state as codes
from pt_bridge.simulation.platform.state import Found, Record

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
_ROOT_HALF, _PEAK = math.sqrt(0.5), 1 / math.sqrt(2 * math.pi)
_LOWEST, _HIGHEST = -4.5, 7.0
_TIE = 1e-9  # SEs, within which an estimate from counts equals the effect for futility, and so is not worse
_inlined = partial(kernel, _nrt=False, forceinline=True)  # a step of every look, whose call would cost more than it


@step
def _tail(z: float) -> float:
    return 0.5 * math.erfc(z * _ROOT_HALF)


@step
def normal_score(t: float, df: float) -> float:
    """Hill's (1970) expansion of the z that has the tail area of t."""
    if df > 1e9:
        return t
    a = df - 0.5
    b, y = 48 * a * a, a * math.log1p(t * t / df)
    series = (((-0.4 * y - 3.3) * y - 24) * y - 85.5) / (0.8 * y * y + 100 + b)
    return math.copysign(((series + y + 3) / b + 1) * math.sqrt(y), t)


@step
def _spent(trial: Record, arm: Record, look: int) -> float:
    """Up to an interim look. For Haybittle and Peto's rule it is an upper limit."""
    if look < 0 or trial.spending == codes.NO_SPENDING:
        return 0.0
    fraction, tail = arm.fraction[look], trial.tail[trial.passed]
    if trial.spending == codes.OBRIEN_FLEMING:
        return 2 * _tail(trial.half[trial.passed] / math.sqrt(fraction))
    if trial.spending == codes.POCOCK:
        return tail * math.log1p((math.e - 1) * fraction)
    if trial.spending == codes.HAYBITTLE_PETO:
        return (look + 1) * _tail(PETO_BOUND)
    return tail * (math.expm1(-trial.gamma * fraction) / math.expm1(-trial.gamma) if trial.gamma else fraction)


@step
def _above(work: Array, count: int, carried: float, bound: float) -> tuple[float, float]:
    """The chance above `bound` and the density there. Rows 0 and 1 hold the last look's z and their chances."""
    keep, spread = math.sqrt(carried), 1 / math.sqrt(1 - carried)
    chance = density = 0.0
    for i in range(count):
        distance = (bound - keep * work[0, i]) * spread
        if distance < 8:
            chance += work[1, i] * _tail(distance)
            density += work[1, i] * math.exp(-0.5 * distance * distance)
    return chance, density * spread * _PEAK


@step
def _bound(work: Array, count: int, carried: float, share: float) -> float:
    """Newton's method on the log of the chance, within a bracket."""
    if share < 1e-11:
        return _HIGHEST
    low, high = 0.0, math.sqrt(-2 * math.log(share))
    bound = high - (2.30753 + 0.27061 * high) / (1 + high * (0.99229 + 0.04481 * high))
    for _ in range(60):
        chance, density = _above(work, count, carried, bound)
        move = math.log(chance / share) * chance / density
        if abs(move) < 1e-3:
            return bound + move
        low, high = (bound, high) if chance > share else (low, bound)
        bound = bound + move if low < bound + move < high else (low + high) / 2
    return bound


@step
def _continuing_paths(work: Array, count: int, carried: float, following: float, lower: float, upper: float) -> int:
    """Replace the paths by those that stay between the bounds, on Gauss–Legendre panels."""
    keep, spread = math.sqrt(carried), 1 / math.sqrt(1 - carried)
    width = 4 * min(1 / spread, math.sqrt(1 / following - 1))
    panels = min(math.ceil((upper - lower) / width), codes.MOST_NODES // 8)
    half = (upper - lower) / panels / 2
    for node in range(8 * panels):
        z, density = lower + half * (2 * (node // 8) + 1 + _NODES[node % 8]), 0.0
        for i in range(count):
            distance = (z - keep * work[0, i]) * spread
            if abs(distance) < 6:
                density += work[1, i] * math.exp(-0.5 * distance * distance)
        work[2, node], work[3, node] = z, density * spread * _PEAK * half * _WEIGHTS[node % 8]
    for node in range(8 * panels):
        work[0, node], work[1, node] = work[2, node], work[3, node]
    return 8 * panels


@step
def crosses(trial: Record, arm: Record, look: int, final: bool, z: float, work: Array) -> bool:
    if z < trial.least[trial.passed] or (trial.spending == codes.NO_SPENDING and not final):
        return False
    peto = trial.spending == codes.HAYBITTLE_PETO
    if peto and not final:
        return z >= PETO_BOUND
    p, total = _tail(z), trial.tail[trial.passed] if final else _spent(trial, arm, look)
    if p > total or p <= total - _spent(trial, arm, look - 1):
        return p <= total
    work[0, 0], work[1, 0] = 0.0, 1.0
    count, carried, used = 1, 0.0, 0.0
    for earlier in range(look):
        share = _above(work, count, carried, PETO_BOUND)[0] if peto else _spent(trial, arm, earlier) - used
        bound = PETO_BOUND if peto else _bound(work, count, carried, share)
        following = arm.clock[earlier] / arm.clock[earlier + 1]
        count = _continuing_paths(work, count, carried, following, -bound if trial.sides == 2 else _LOWEST, bound)
        carried, used = following, used + share
    return _above(work, count, carried, z)[0] <= total - used


@_inlined
def _rejects(trial: Record, arm: Record, effect: float, work: Array) -> bool:
    """Whether the arm's latest look rejects this effect, on either side if the test has two."""
    t = trial.sign * (arm.estimate - effect) / arm.se
    if trial.spending == codes.POSTERIOR:
        pull, share = trial.sign * (trial.prior_mean - effect) / arm.se, trial.prior_precision * arm.se * arm.se
        return (t + pull * share) / math.sqrt(1 + share) >= trial.given[arm.nearest]
    t = abs(t) if trial.sides == 2 else t
    if t < trial.least[trial.passed]:
        return False
    if trial.spending == codes.GIVEN:
        return not arm.early and normal_score(t, arm.df) >= trial.given[arm.nearest]
    return crosses(trial, arm, arm.taken - 1, arm.final == 1, normal_score(t, arm.df), work)


@_inlined
def record_look(trial: Record, arm: Record, when: float, found: Found) -> None:
    """Take the arm's next planned look. One that `monitor` would refuse is not `tested`."""
    estimate, se, df, scale, arm.amount = found
    look, fraction, clock = arm.taken, arm.amount / arm.goal, (se * scale) ** 2 if scale else 1 / (se * se)
    arm.last = arm.planned
    arm.planned += 1
    arm.final = final = arm.planned == trial.count or fraction >= 1
    if final and look and clock < LEAST_GROWTH * arm.clock[look - 1]:
        clock = arm.clock[look - 1] * max(fraction / arm.fraction[look - 1], LEAST_GROWTH)
    grown = look == 0 or (clock >= LEAST_GROWTH * arm.clock[look - 1] and fraction > arm.fraction[look - 1])
    arm.tested = grown and 1e-14 * abs(estimate) < se < math.inf
    if arm.tested:
        z = trial.sign * (estimate - trial.null) / se
        arm.clock[look], arm.fraction[look], arm.z[look], arm.time[look] = clock, fraction, z, when
        arm.estimate, arm.se, arm.df, arm.plain, arm.target = estimate, se, df, estimate, arm.theta
        arm.taken += 1
        nearest = trial.count - 1 if final else 0
        while nearest < trial.count - 2 and trial.looks[nearest + 1] - fraction < fraction - trial.looks[nearest]:
            nearest += 1
        arm.nearest, arm.early = nearest, not final and fraction < trial.looks[0] / 2


@_inlined
def _without_crossing(trial: Record, arm: Record) -> int:
    """The decision of a look that has crossed no bound for efficacy."""
    z, harm = arm.z[arm.taken - 1], trial.harm[arm.nearest]
    futility = -math.inf if arm.early else trial.futility[arm.nearest]
    if max(harm, futility) > -math.inf and trial.spending != codes.POSTERIOR:
        z = normal_score(z, arm.df)
    if z <= harm:
        return codes.HARM
    if arm.final:
        return codes.NOT_SHOWN
    short = (
        trial.by_effect
        and not arm.early
        and trial.sign * (trial.futile_effect[arm.nearest] - arm.plain) > _TIE * arm.se
    )
    return codes.FUTILITY if short or z < futility else codes.UNDECIDED


@_inlined
def _judge(trial: Record, arm: Record, when: float, work: Array) -> None:
    """The arm's latest look, at today's level. A last one that was not tested shows nothing."""
    decision = codes.NOT_SHOWN if arm.final else codes.UNDECIDED
    if arm.tested:
        crossed = _rejects(trial, arm, trial.null, work)
        if crossed:
            decision = codes.HARM if trial.directed and arm.z[arm.taken - 1] < 0 else codes.EFFICACY
        else:
            decision = _without_crossing(trial, arm)
        if decision != codes.UNDECIDED:
            arm.error = arm.plain - arm.theta
            arm.missed = crossed if arm.theta == trial.null else _rejects(trial, arm, arm.target, work)
    if decision != arm.decision:
        arm.decision, arm.decided, arm.stops = decision, when, min(arm.stops, when + trial.delay)


@_inlined
def decide(trial: Record, arms: Array, index: int, when: float, work: Array) -> None:
    """Judge the look just recorded. In a family, each success tests the final looks and those of this time again."""
    _judge(trial, arms[index], when, work)
    while trial.family and arms[index].decision == codes.EFFICACY:
        succeeded = 0
        for a in range(1, len(arms)):
            succeeded += arms[a].decision == codes.EFFICACY
        if succeeded == trial.passed:
            break
        trial.passed = succeeded
        for a in range(1, len(arms)):
            arm = arms[a]
            if not arm.tested or arm.decision == codes.EFFICACY or arm.decision == codes.HARM:
                continue
            may_succeed = arm.z[arm.taken - 1] > 0 or not trial.directed  # what was not shown does not become harm
            if arm.time[arm.taken - 1] == when or (arm.final and may_succeed):
                _judge(trial, arm, when, work)


@step
def weighted(trial: Record, weights: Array, work: Array, count: int) -> tuple[float, float]:
    """The estimate and its SE, from the stages' effects and variances in rows 0 and 1."""
    total = estimate = variance = 0.0
    for stage in range(count):
        weight = weights[stage] if trial.method == codes.FIXED else 1 / work[1, stage]
        total += weight
        estimate += weight * work[0, stage]
        variance += weight * weight * work[1, stage]
    return estimate / total, math.sqrt(variance) / total
