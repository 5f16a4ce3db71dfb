"""Simulated platforms of a continuous outcome. `cells` holds n, mean and sum of squares, by stage and arm.

The estimators are those of `estimators/`, for one trial at a time.
"""

from __future__ import annotations

import math

import numpy as np

from pt_bridge.estimators.cells import Array
from pt_bridge.estimators.compiling import kernel, step
from pt_bridge.estimators.moderated import PRIOR_DF, SMALLEST_SCALE
from pt_bridge.simulation.platform.enrolment import begin, enrol, has_look, next_segment, tally
from pt_bridge.simulation.platform.looks import decide, record_look
from pt_bridge.simulation.platform.state import ESTIMATED, OWN, Found, PlatformState, Record


@step
def _estimated(cells: Array, stages: int, arm: int, small_sample: bool) -> Found:
    total = estimate = patients = noise = weighted_noise = 0.0
    for s in range(stages):
        n_c, n_t = cells[s, 0, 0], cells[s, arm, 0]
        if min(n_c, n_t) >= 2:
            control, treatment = cells[s, 0, 2] / (n_c * (n_c - 1)), cells[s, arm, 2] / (n_t * (n_t - 1))
            weight = 1 / (control + treatment)
            over_df = weight**3 * (control**2 / (n_c - 1) + treatment**2 / (n_t - 1))
            total += weight
            estimate += weight * (cells[s, arm, 1] - cells[s, 0, 1])
            patients += n_c + n_t
            noise += over_df
            weighted_noise += over_df * weight
    if not small_sample:
        return estimate / total, math.sqrt(1 / total), math.inf, 0.0, patients
    variance = (1 + 4 * (noise - weighted_noise / total) / total) / total
    return estimate / total, math.sqrt(variance), total**2 / weighted_noise, 0.0, patients


@step
def _moderated(cells: Array, stages: int, arm: int, work: Array) -> Found:
    f_c = f_t = squares_c = squares_t = 0.0
    units = 0
    for s in range(stages):
        if min(cells[s, 0, 0], cells[s, arm, 0]) >= 1:
            f_c, squares_c = f_c + cells[s, 0, 0] - 1, squares_c + cells[s, 0, 2]
            f_t, squares_t = f_t + cells[s, arm, 0] - 1, squares_t + cells[s, arm, 2]
            work[2, units] = s
            units += 1
    p_c, p_t = squares_c / f_c, squares_t / f_t
    total = alone_c = alone_t = 0.0
    for unit in range(units):
        s = int(work[2, unit])
        n_c, n_t = cells[s, 0, 0], cells[s, arm, 0]
        df = n_c + n_t - 2
        scale = max((cells[s, 0, 2] / p_c + cells[s, arm, 2] / p_t) / max(df, 1.0), SMALLEST_SCALE)
        weight = math.exp(-df / (df + PRIOR_DF) * math.log(scale)) / (p_c / n_c + p_t / n_t) if units > 1 else 1.0
        work[0, unit], work[1, unit] = weight, scale * (df + PRIOR_DF)
        total += weight
        alone_c += weight * weight * (n_c == 1)
        alone_t += weight * weight * (n_t == 1)
    estimate = variance = noise = extra = 0.0
    for unit in range(units):
        s, weight, spread = int(work[2, unit]), work[0, unit], 0.0
        estimate += weight * (cells[s, arm, 1] - cells[s, 0, 1])
        for column, pooled, borrowed in ((0, p_c, alone_c / f_c), (arm, p_t, alone_t / f_t)):
            n = cells[s, column, 0]
            if n > 1:
                var = cells[s, column, 2] / (n - 1)
                term = (weight * weight / n + borrowed * (n - 1)) * var
                variance += term
                noise += term * term / (n - 1)
                spread += var * var / (pooled * n)
        extra += weight * weight * (1 - weight / total) * spread / work[1, unit]
    return estimate / total, math.sqrt(variance + 4 * extra) / total, variance**2 / noise, 0.0, f_c + f_t + 2 * units


@step
def _stratified(cells: Array, stages: int, arm: int, small_sample: bool) -> Found:
    whole = estimate = patients = part_c = part_t = df_c = df_t = 0.0
    for s in range(stages):
        n_c, n_t = cells[s, 0, 0], cells[s, arm, 0]
        if min(n_c, n_t) >= 1:
            whole += n_c * n_t / (n_c + n_t)
            estimate += n_c * n_t / (n_c + n_t) * (cells[s, arm, 1] - cells[s, 0, 1])
            patients += n_c + n_t
    estimate /= whole
    for s in range(stages):
        total, misfit = cells[s, 0, 0] + cells[s, arm, 0], (cells[s, arm, 1] - cells[s, 0, 1] - estimate) ** 2
        for column in (0, arm):
            n = cells[s, column, 0]
            if 0 < n < total:
                pull = (1 - n / total) ** 2
                free = 1 - 1 / total - pull / whole
                part = pull / whole**2 / free * (cells[s, column, 2] + n * pull * misfit) if free > 1e-10 else math.nan
                if column:
                    part_t, df_t = part_t + part, df_t + n * free
                else:
                    part_c, df_c = part_c + part, df_c + n * free
    df = (part_c + part_t) ** 2 / (part_c**2 / df_c + part_t**2 / df_t) if small_sample else df_c + df_t
    return estimate, math.sqrt(part_c + part_t), df, whole, patients


@step
def estimate(trial: Record, cells: Array, stages: int, arm: int, work: Array) -> Found:
    if trial.method == OWN:
        return _moderated(cells, stages, arm, work)
    if trial.method == ESTIMATED:
        return _estimated(cells, stages, arm, trial.small_sample == 1)
    return _stratified(cells, stages, arm, trial.small_sample == 1)


@kernel
def _one_by_one(
    variant: int, shape: float, n: int, sd: float, change: float, rng: np.random.Generator
) -> tuple[float, float]:
    """The mean and the sum of squares of `n` patients, about the mean in the middle of their segment."""
    total = squares = 0.0
    for _ in range(n):
        if variant == 2:
            noise = rng.standard_t(shape) * math.sqrt(1 - 2 / shape)
        else:
            noise = rng.standard_normal()
            if variant == 1:
                noise = math.expm1(shape * noise - shape**2 / 2) / math.sqrt(math.expm1(shape**2))
        value = sd * noise + change * (rng.random() - 0.5)
        total += value
        squares += value * value
    return total / n, max(squares - total * total / n, 0.0) * (n > 1)


@kernel
def trials(
    state: PlatformState, shape: float, cells: Array, work: Array, sums: Array, count: int, rng: np.random.Generator
) -> None:
    trial, periods, arms, ratio, truth = state.trial[0], state.periods, state.arms, state.ratio, state.truth
    for _ in range(count):
        begin(trial, arms)
        while next_segment(trial, periods, arms, ratio):
            s, p = trial.stage, trial.period
            length = periods[p].end - periods[p].start
            middle = (trial.now + trial.step / 2 - periods[p].start) / length - 0.5
            enrol(trial, arms)
            for a in range(len(arms)):
                n, before, sd, drift = arms[a].new, cells[s, a, 0], truth[p, a, 1], truth[p, a, 2]
                if n == 0:
                    continue
                if trial.variant or drift:
                    mean, squares = _one_by_one(trial.variant, shape, n, sd, drift * trial.step / length, rng)
                else:
                    mean = sd * rng.standard_normal() / math.sqrt(n)
                    squares = 2 * sd * sd * rng.standard_gamma((n - 1) / 2)
                gap = mean + truth[p, a, 0] + drift * middle - cells[s, a, 1]
                share = n / (before + n)
                cells[s, a, 0] += n
                cells[s, a, 1] += gap * share
                cells[s, a, 2] += squares + gap * gap * before * share
            for a in range(1, len(arms)):
                while has_look(trial, arms[a]):
                    record_look(trial, arms[a], trial.now, estimate(trial, cells, s + 1, a, work))
                    decide(trial, arms, a, trial.now, work)
        tally(trial, arms, sums)
        cells[: trial.stage + 1] = 0.0
