"""Simulated platforms of a binary outcome. `cells` holds n and the events, by stage and arm.

The estimators are those of `estimators/tables.py` and `estimators/score.py`, for one trial at a time.
"""

from __future__ import annotations

import math

import numpy as np

from pt_bridge.estimators.cells import Array
from pt_bridge.estimators.compiling import kernel, step
from pt_bridge.estimators.score import DIFFERENCE, ODDS_RATIO, RISK_RATIO, score_statistic, unit_terms
from pt_bridge.simulation.platform.enrolment import begin, enrol, has_look, next_segment, tally
from pt_bridge.simulation.platform.looks import decide, record_look, weighted
from pt_bridge.simulation.platform.state import DIRECT, OWN, SCORE, SKEWED_SCORE, Found, PlatformState, Record

_unit_terms, _score_statistic = step(unit_terms), step(score_statistic)
Terms = tuple[float, float, float, float, float]


@step
def _plus(sums: Terms, measure: int, a: float, n1: float, c: float, n0: float) -> Terms:
    """Mantel and Haenszel's sums with one more table, of a events in n1 treated and c in n0 controls."""
    b, d, per = n1 - a, n0 - c, 1 / (n1 + n0)
    if measure == DIFFERENCE:
        p = (n1 * n1 * c - n0 * n0 * a + n1 * n0 * (n0 - n1) / 2) * per * per
        terms = (a * n0 - c * n1) * per, n1 * n0 * per, p, (a * d + c * b) * per / 2, 0.0
    elif measure == RISK_RATIO:
        pooled = n1 * n0 * (a + c) * per * per
        terms = a * n0 * per, c * n1 * per, pooled - a * c * per, pooled, 0.0
    else:
        r, s, p = a * d * per, b * c * per, (a + d) * per
        terms = r, s, p * r, p * s + (1 - p) * r, (1 - p) * s
    return sums[0] + terms[0], sums[1] + terms[1], sums[2] + terms[2], sums[3] + terms[3], sums[4] + terms[4]


@step
def _common(sums: Terms, measure: int) -> tuple[float, float, float]:
    """The effect, its variance, and its score's scale."""
    r, s, p, q, u = sums
    if measure == DIFFERENCE:
        spread = r / s * p + q
        return r / s, spread / (s * s) if spread > 1e-12 * q else 0.0, s
    if measure == RISK_RATIO:
        return math.log(r / s), p / (r * s), q
    return math.log(r / s), (p / (r * r) + q / (r * s) + u / (s * s)) / 2, 0.0


@step
def _score(trial: Record, cells: Array, stages: int, arm: int, effect: float) -> Terms:
    """The statistic at this effect; the score, its variance and its slope; and the patients."""
    score = variance = third = slope = patients = 0.0
    for s in range(stages):
        a, n1, c, n0 = cells[s, arm, 1], cells[s, arm, 0], cells[s, 0, 1], cells[s, 0, 0]
        if min(n1, n0) >= 1:
            one = _unit_terms(trial.variant, a, n1, c, n0, effect)
            score, third, slope, patients = score + one[0], third + one[2], slope + one[3], patients + n1 + n0
            variance += one[1] / (1 - 1 / (n1 + n0))
    return _score_statistic(score, variance, third * (trial.method == SKEWED_SCORE)), score, variance, slope, patients


@step
def score_estimate(trial: Record, cells: Array, stages: int, arm: int) -> float:
    """Mantel and Haenszel's, from which Newton's method finds the odds ratio whose score is 0."""
    sums = 0.0, 0.0, 0.0, 0.0, 0.0
    for s in range(stages):
        if min(cells[s, arm, 0], cells[s, 0, 0]) >= 1:
            sums = _plus(sums, trial.variant, cells[s, arm, 1], cells[s, arm, 0], cells[s, 0, 1], cells[s, 0, 0])
    effect = _common(sums, trial.variant)[0]
    for _ in range(100 if trial.variant == ODDS_RATIO and math.isfinite(effect) else 0):
        _, score, _, slope, _ = _score(trial, cells, stages, arm, effect)
        effect += min(max(score / slope, -1.0), 1.0) * 0.9
        if abs(score) < 1e-7 * slope:
            break
    return effect


@step
def _decide_by_score(trial: Record, arms: Array, cells: Array, stages: int, index: int, work: Array) -> None:
    """The plain estimate takes time to find, so it waits for the arm's end unless the rule may need it before."""
    arm, needed = arms[index], trial.by_effect or trial.family
    if arm.theta != trial.null:
        arm.target = arm.estimate - arm.se * _score(trial, cells, stages, index, arm.theta)[0]
    if needed:
        arm.plain = score_estimate(trial, cells, stages, index)
    decide(trial, arms, index, trial.now, work)
    if not needed and not math.isnan(arm.error):
        arm.error = score_estimate(trial, cells, stages, index) - arm.theta


@step
def estimate(trial: Record, weights: Array, cells: Array, stages: int, arm: int, work: Array) -> Found:
    """A score method's is linearised, as for `monitor`."""
    if trial.method >= SCORE:
        z, _, variance, slope, patients = _score(trial, cells, stages, arm, trial.null)
        se = math.sqrt(variance) / slope
        return trial.null + z * se, se, math.inf, slope, patients
    none = sums = 0.0, 0.0, 0.0, 0.0, 0.0
    all_a = all_n1 = all_c = all_n0 = 0.0
    units, measure = 0, trial.variant
    for s in range(stages):
        a, n1, c, n0 = cells[s, arm, 1], cells[s, arm, 0], cells[s, 0, 1], cells[s, 0, 0]
        if min(n1, n0) < (1 if trial.method == OWN else 2):
            continue
        all_a, all_n1, all_c, all_n0 = all_a + a, all_n1 + n1, all_c + c, all_n0 + n0
        sums = _plus(sums if trial.method == OWN else none, measure, a, n1, c, n0)
        if trial.method != OWN:
            work[0, units], work[1, units], _ = _common(sums, measure)
            units += 1
    if trial.method in (OWN, DIRECT):
        if trial.method == DIRECT:
            sums = _plus(none, measure, all_a, all_n1, all_c, all_n0)
        effect, variance, scale = _common(sums, measure)
        return effect, math.sqrt(variance), math.inf, scale, all_n1 + all_n0
    effect, se = weighted(trial, weights, work, units)
    return effect, se, math.inf, 0.0, all_n1 + all_n0


@step
def _binomial(n: int, risk: float, uniform: float, log_factorials: Array) -> int:
    """By inversion outwards from the mode, which takes about an SD of steps."""
    up = down = int((n + 1) * risk)
    odds, ways = risk / (1 - risk), log_factorials[n] - log_factorials[up] - log_factorials[n - up]
    above = below = math.exp(ways + up * math.log(odds) + n * math.log1p(-risk))
    uniform -= above
    while uniform > 0 and above + below > 1e-300:
        above *= (n - up) * odds / (up + 1)
        up += 1
        uniform -= above
        if uniform > 0:
            below *= down / (odds * (n - down + 1))
            down -= 1
            uniform -= below
            if uniform <= 0:
                return down
    return min(up, n)


@kernel
def trials(state: PlatformState, cells: Array, work: Array, sums: Array, count: int, rng: np.random.Generator) -> None:
    trial, periods, arms, ratio, truth = state.trial[0], state.periods, state.arms, state.ratio, state.truth
    weights, log_factorials = state.weights, np.array([math.lgamma(n + 1.0) for n in range(2000)])
    for _ in range(count):
        begin(trial, arms)
        while next_segment(trial, periods, arms, ratio):
            enrol(trial, arms)
            s = trial.stage
            for a in range(len(arms)):
                n, risk = arms[a].new, truth[trial.period, a, 0]
                cells[s, a, 0] += n
                while n >= len(log_factorials):  # the middle one of n uniform draws settles half of them
                    half = (n + 1) // 2
                    middle = rng.beta(half, n + 1 - half)
                    if middle < risk:
                        cells[s, a, 1] += half
                        n, risk = n - half, (risk - middle) / (1 - middle)
                    else:
                        n, risk = half - 1, risk / middle
                if n:
                    cells[s, a, 1] += _binomial(n, risk, rng.random(), log_factorials)
            for a in range(1, len(arms)):
                while has_look(trial, arms[a]):
                    record_look(trial, arms[a], trial.now, estimate(trial, weights, cells, s + 1, a, work))
                    if trial.method >= SCORE:
                        _decide_by_score(trial, arms, cells, s + 1, a, work)
                    else:
                        decide(trial, arms, a, trial.now, work)
        tally(trial, arms, sums)
        cells[: trial.stage + 1] = 0.0
