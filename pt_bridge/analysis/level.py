"""The type I error of the chosen analysis, simulated at the trial's own cell sizes and SDs or rates."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from scipy import special

from pt_bridge.analysis.endpoints import BinaryStages, MeanStages
from pt_bridge.analysis.fit import Fit
from pt_bridge.estimators import continuous
from pt_bridge.estimators.binary import Tables
from pt_bridge.estimators.cells import Estimate
from pt_bridge.estimators.inference import Hypothesis, rejects
from pt_bridge.estimators.sampling import draw_cells

TRIALS = 200_000
SEED = 1


def simulated_levels(fit: Fit, hypothesis: Hypothesis) -> dict[str, tuple[float, float]]:
    """Each method's rate of rejection under the null, among the trials it can analyse, and its Monte Carlo SE."""
    rng = np.random.default_rng(SEED)
    batch = max(100, 50_000 // len(fit.stages.of_unit))
    rejected, analysed = np.zeros((2, len(fit.estimates)))
    for start in range(0, TRIALS, batch):
        with np.errstate(all="ignore"):
            for index, found in enumerate(_replicates(fit, hypothesis.null, min(batch, TRIALS - start), rng)):
                statistic = (found.estimate - hypothesis.null) / found.se
                usable = np.isfinite(statistic)
                rejected[index] += np.count_nonzero(rejects(statistic, found.df, hypothesis) & usable)
                analysed[index] += np.count_nonzero(usable)
    with np.errstate(all="ignore"):
        rate = rejected / analysed
        error = np.sqrt(rate * (1 - rate) / analysed)
    return {method: (float(rate[i]), float(error[i])) for i, method in enumerate(fit.estimates)}


def _replicates(fit: Fit, null: float, count: int, rng: np.random.Generator) -> Iterable[Estimate]:
    stages, methods = fit.stages, list(fit.estimates)
    if isinstance(stages, MeanStages):
        truth = replace(stages.cells, mean_treatment=stages.cells.mean_control + null)
        return continuous.estimates(draw_cells(truth, count, rng), methods, fit.given)
    assert isinstance(stages, BinaryStages)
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
    return [stages.model.estimate(tables, method, fit.given) for method in methods]
