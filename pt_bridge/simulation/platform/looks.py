"""A simulated look's decision, by the rules of `monitor`.

Bounds follow each trial's own information. A bound lies between those of one test at the alpha spent so far and at
this look's share of it, so the integration is needed only for the few z that fall between.
"""

from __future__ import annotations

import math

import numpy as np

from pt_bridge.estimators.cells import Array
from pt_bridge.estimators.compiling import step
from pt_bridge.estimators.crossing import LEAST_GROWTH
from pt_bridge.estimators.sequential import PETO_BOUND
from pt_bridge.simulation.platform import state as codes
from pt_bridge.simulation.platform.state import Found, Record

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
_ROOT_HALF, _PEAK = math.sqrt(0.5), 1 / math.sqrt(2 * math.pi)
_LOWEST, _HIGHEST = -4.5, 7.0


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
    if look < 0:
        return 0.0
    fraction = arm.fraction[look]
    if trial.spending == codes.OBRIEN_FLEMING:
        return 2 * _tail(trial.half / math.sqrt(fraction))
    if trial.spending == codes.POCOCK:
        return trial.tail * math.log1p((math.e - 1) * fraction)
    if trial.spending == codes.HAYBITTLE_PETO:
        return (look + 1) * _tail(PETO_BOUND)
    return trial.tail * (math.expm1(-trial.gamma * fraction) / math.expm1(-trial.gamma) if trial.gamma else fraction)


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
    if z < trial.least:
        return False
    peto = trial.spending == codes.HAYBITTLE_PETO
    if peto and not final:
        return z >= PETO_BOUND
    p, total = _tail(z), trial.tail if final else _spent(trial, arm, look)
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


@step
def _rejects(trial: Record, arm: Record, final: bool, effect: float, found: Found, work: Array) -> bool:
    """Whether the arm's latest look rejects this effect."""
    estimate, se, df = found[:3]
    t = trial.sign * (estimate - effect) / se
    if trial.spending == codes.POSTERIOR:
        pull, share = trial.sign * (trial.prior_mean - effect) / se, trial.prior_precision * se * se
        return (t + pull * share) / math.sqrt(1 + share) >= trial.posterior[trial.count - 1 if final else arm.last]
    t = abs(t) if trial.sides == 2 else t
    return t >= trial.least and crosses(trial, arm, arm.taken - 1, final, normal_score(t, df), work)


@step
def decide(trial: Record, arm: Record, when: float, found: Found, work: Array) -> None:
    """Take the arm's next planned look. One that `monitor` would refuse is passed over, and if last, shows nothing."""
    estimate, se, df, scale, arm.amount = found
    look, fraction, clock = arm.taken, arm.amount / arm.goal, (se * scale) ** 2 if scale else 1 / (se * se)
    arm.last = arm.planned
    arm.planned += 1
    final = arm.planned == trial.count or fraction >= 1
    decision = codes.NOT_SHOWN if final else codes.UNDECIDED
    if final and look and clock < LEAST_GROWTH * arm.clock[look - 1]:
        clock = arm.clock[look - 1] * max(fraction / arm.fraction[look - 1], LEAST_GROWTH)
    grown = look == 0 or (clock >= LEAST_GROWTH * arm.clock[look - 1] and fraction > arm.fraction[look - 1])
    if grown and 1e-14 * abs(estimate) < se < math.inf:
        z = trial.sign * (estimate - trial.null) / se
        arm.clock[look], arm.fraction[look], arm.z[look], arm.time[look] = clock, fraction, z, when
        arm.taken += 1
        futility = -math.inf if final else trial.futility[arm.last]
        if _rejects(trial, arm, final, trial.null, found, work):
            decision = codes.EFFICACY
        elif futility > -math.inf and (z if trial.spending == codes.POSTERIOR else normal_score(z, df)) < futility:
            decision = codes.FUTILITY
        if decision != codes.UNDECIDED:
            arm.error = estimate - arm.theta
            same = arm.theta == trial.null
            arm.missed = decision == codes.EFFICACY if same else _rejects(trial, arm, final, arm.theta, found, work)
    if decision != codes.UNDECIDED:
        arm.decision, arm.stops = decision, when + trial.delay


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
