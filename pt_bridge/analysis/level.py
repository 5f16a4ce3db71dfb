"""The type I error of the chosen analysis, simulated at the trial's own cell sizes and SDs or rates."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import special

from pt_bridge.analysis.endpoints import BinaryStages, MeanStages
from pt_bridge.analysis.fit import Fit
from pt_bridge.estimators import continuous
from pt_bridge.estimators.binary import Tables
from pt_bridge.estimators.cells import Cells, Estimate
from pt_bridge.estimators.inference import Hypothesis, rejects
from pt_bridge.estimators.sampling import draw_cells
from pt_bridge.estimators.weighted import Assumptions

TRIALS = 200_000
SEED = 1


Levels = dict[str, tuple[float, float]]
Replicates = Callable[[int, np.random.Generator], Iterable[Estimate]]


def simulated_levels(fit: Fit, hypothesis: Hypothesis) -> Levels:
    """Each method's rate of rejection under the null, and its Monte Carlo SE."""
    stages, methods = fit.stages, list(fit.estimates)
    if isinstance(stages, MeanStages):
        return normal_levels(stages.cells, methods, fit.given, hypothesis, TRIALS)
    assert isinstance(stages, BinaryStages)
    replicates = partial(_binary_replicates, stages, methods, fit.given, hypothesis.null)
    return _levels(replicates, methods, hypothesis, TRIALS, len(stages.of_unit))


def normal_levels(
    cells: Cells, methods: Sequence[str], given: Assumptions, hypothesis: Hypothesis, trials: int
) -> Levels:
    truth = replace(cells, mean_treatment=cells.mean_control + hypothesis.null)

    def replicates(count: int, rng: np.random.Generator) -> Iterable[Estimate]:
        return continuous.estimates(draw_cells(truth, count, rng), methods, given)

    return _levels(replicates, methods, hypothesis, trials, len(cells.n_control))


def _levels(replicates: Replicates, methods: Sequence[str], hypothesis: Hypothesis, trials: int, units: int) -> Levels:
    """The rates are among the trials that a method can analyse."""
    rng = np.random.default_rng(SEED)
    batch = max(100, 50_000 // units)
    rejected, analysed = np.zeros((2, len(methods)))
    with np.errstate(all="ignore"):
        for start in range(0, trials, batch):
            for index, found in enumerate(replicates(min(batch, trials - start), rng)):
                statistic = (found.estimate - hypothesis.null) / found.se
                usable = np.isfinite(statistic)
                rejected[index] += np.count_nonzero(rejects(statistic, found.df, hypothesis) & usable)
                analysed[index] += np.count_nonzero(usable)
        rate = rejected / analysed
        error = np.sqrt(rate * (1 - rate) / analysed)
    return {method: (float(rate[i]), float(error[i])) for i, method in enumerate(methods)}


def _binary_replicates(
    stages: BinaryStages, methods: Sequence[str], given: Assumptions, null: float, count: int, rng: np.random.Generator
) -> list[Estimate]:
    seen = stages.tables
    control = (seen.events_control + seen.events_treatment) / (seen.n_control + seen.n_treatment)
    if stages.model.measure == "rd":
        control = np.clip(control, max(0, -null), min(1, 1 - null))
        treatment = control + null
    elif stages.model.measure == "rr":
        control = np.minimum(control, np.exp(-null))
        treatment = control * np.exp(null)
    else:
        treatment = special.expit(special.logit(control) + null)
    sizes = seen.n_control[:, np.newaxis], seen.n_treatment[:, np.newaxis]
    events = (
        rng.binomial(n.astype(int), np.clip(rate, 0, 1)[:, np.newaxis], (len(n), count)).astype(float)
        for n, rate in zip(sizes, (control, treatment), strict=True)
    )
    tables = Tables(next(events), next(events), *sizes)
    return [stages.model.estimate(tables, method, given) for method in methods]
