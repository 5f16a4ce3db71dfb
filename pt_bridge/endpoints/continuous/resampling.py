"""Trials made from this one: by shuffling its arms, or by drawing its errors anew."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from pt_bridge.endpoints.continuous.patients import Patients
from pt_bridge.endpoints.continuous.settings import ContinuousSettings
from pt_bridge.endpoints.level import TRIALS, NullTrials, cell_batch
from pt_bridge.errors import InputError
from pt_bridge.estimators import means
from pt_bridge.estimators.cells import Array, Cells, Estimate
from pt_bridge.estimators.inference import Hypothesis
from pt_bridge.estimators.moderated import pooled_variance
from pt_bridge.estimators.nuisance import Nuisance
from pt_bridge.estimators.permutation import PermutationTest, Shuffles, Summarise, assignments, count_beyond, words_of_r
from pt_bridge.estimators.sampling import draw_cells
from pt_bridge.estimators.weighted import Assumptions

MAX_SHUFFLED_CELLS = 10_000_000
_DRAWS, _AT_ONCE = 60_000_000, 200_000
_PERMUTED_TRIALS, _SHUFFLES_IN_TAIL, _MOST_SHUFFLES = 1000, 10, 2000
_RESAMPLED = "with this trial's residuals resampled: one shape for both arms, and each cell's own spread"

Estimates = Callable[[Array, Array], Iterable[Estimate]]  # from outcomes and arms, each with a column a trial


def permutation_tests(
    patients: Patients,
    summarise: Summarise,
    estimates: Mapping[str, Callable[[Any], Estimate]],
    settings: ContinuousSettings,
) -> dict[str, PermutationTest]:
    """The methods share their shuffles."""
    if (units := patients.unit[-1] + 1) * settings.permutations > MAX_SHUFFLED_CELLS:
        raise InputError(
            f"With {units:,} units, at most {MAX_SHUFFLED_CELLS // units:,} permutations fit in memory. "
            "Lower --permutations, or use fewer strata."
        )
    y, treated = patients.y, patients.treated
    within, arm = Nuisance(patients.unit, []).residual(np.column_stack([y, treated])).T
    centre = float(within @ arm / (arm @ arm))
    shuffled = assignments(patients.unit, treated, settings.permutations, words_of_r(settings.seed))
    with np.errstate(all="ignore"):
        shuffles = Shuffles(
            summarise, y - centre * treated, treated, shuffled, centre, float(np.std(within - centre * arm))
        )
    return {method: PermutationTest(shuffles, estimate) for method, estimate in estimates.items()}


def normal_trials(cells: Cells, methods: Sequence[str], given: Assumptions, null: float) -> NullTrials:
    """A cell of one takes its arm's pooled variance."""
    var_c, var_t = (np.where(n > 1, var, pooled_variance(n, var)) for n, var in cells.arms())
    truth = replace(cells, mean_treatment=cells.mean_control + null, var_control=var_c, var_treatment=var_t)

    def draw(_: int, count: int, rng: np.random.Generator) -> Iterable[Estimate]:
        return means.estimates(draw_cells(truth, count, rng), methods, given)

    return NullTrials(draw, cell_batch(len(var_c)), "with normal outcomes, since summaries cannot show skew")


def resampled_trials(patients: Patients, estimates: Estimates, control_means: Array, null: float) -> NullTrials:
    errors, treated = patients.resampler(), patients.treated[:, np.newaxis]
    mean = control_means[patients.unit, np.newaxis] + null * treated

    def draw(_: int, count: int, rng: np.random.Generator) -> Iterable[Estimate]:
        return estimates(mean + errors(count, rng), treated)

    return NullTrials(draw, max(1, _AT_ONCE // len(mean)), _RESAMPLED, int(np.clip(_DRAWS // len(mean), 1000, TRIALS)))


def permuted_trials(patients: Patients, estimates: Estimates, hypothesis: Hypothesis) -> NullTrials:
    """Each trial's permutation p-value is handed on as the normal statistic that has it."""
    errors, treated, tail = patients.resampler(), patients.treated, hypothesis.alpha / hypothesis.sides
    shuffles = max(min(round(_SHUFFLES_IN_TAIL / tail), _MOST_SHUFFLES), int(np.ceil(1 / tail))) - 1

    def draw(_: int, count: int, rng: np.random.Generator) -> Iterable[Estimate]:
        shuffled = assignments(
            patients.unit, treated, shuffles, lambda size: rng.integers(2**32, size=size, dtype=np.uint64)
        )
        arms = np.column_stack([treated, *shuffled])
        trials = [
            [normal(one.estimate / one.se) for one in estimates(y[:, np.newaxis], arms)] for y in errors(count, rng).T
        ]
        return [Estimate(hypothesis.null + z, np.ones(count), np.inf, None) for z in np.transpose(trials)]

    def normal(statistics: Array) -> float:
        if not np.isfinite(statistics[0]):
            return np.nan
        above, below = ((1 + count_beyond(one[0], one[1:])) / len(one) for one in (statistics, -statistics))
        # Just inside the tail, since a p-value that equals alpha rejects.
        return float(-special.ndtri(above - 1e-9) if above <= below else special.ndtri(below - 1e-9))

    return NullTrials(draw, 10, f"{_RESAMPLED}, and {shuffles:,} shuffles of each", _PERMUTED_TRIALS)
