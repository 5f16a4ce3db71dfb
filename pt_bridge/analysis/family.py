"""The tests of one method over all arms, adjusted for multiplicity on request."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pt_bridge.analysis.fit import Fit, hypothesis_of
from pt_bridge.analysis.settings import Settings
from pt_bridge.estimators import multiplicity
from pt_bridge.estimators.cells import Array
from pt_bridge.estimators.inference import Inference, infer
from pt_bridge.trial.load import Trial

MAX_DUNNETT_ARMS = 25


def family_tests(
    fits: Sequence[Fit], method: str, size: int, trial: Trial, settings: Settings
) -> list[tuple[Inference, float]]:
    """Each fit's inference, and its unadjusted p-value.

    The family has `size` arms. One that could not be analysed stays in it, as an independent arm with p = 1,
    so that its failure does not ease the test of the others.
    """
    hypothesis, null = hypothesis_of(settings), settings.null_value
    plain = [infer(fit.estimates[method], hypothesis, None, null) for fit in fits]
    if settings.adjust == "none" or not fits:
        return [(one, one.p_value) for one in plain]
    p = np.ones(size)
    p[: len(fits)] = [one.p_value for one in plain]
    if settings.adjust == "holm":
        adjusted, level = multiplicity.holm(p, settings.alpha)
    else:
        correlation = np.eye(size)
        correlation[: len(fits), : len(fits)] = shared_control_correlation(fits, method, trial)
        adjusted, level = multiplicity.dunnett(p, correlation, settings.alpha, hypothesis.sides)
    return [
        (infer(fit.estimates[method], hypothesis, (float(adjusted[i]), float(level[i])), null), float(p[i]))
        for i, fit in enumerate(fits)
    ]


def shared_control_correlation(fits: Sequence[Fit], method: str, trial: Trial) -> Array:
    """Each control carries a share of each estimate's variance; two estimates covary through those they share."""
    loadings = np.zeros((len(fits), len(trial.table)))
    for row, fit in zip(loadings, fits, strict=True):
        comparison = fit.stages.comparison
        size = np.ones(len(comparison.rows)) if trial.outcomes.size is None else trial.outcomes.size[comparison.rows]
        n_c, n_t = np.bincount(comparison.cell, size).reshape(-1, 2).T
        share = _control_shares(fit, method, n_c, n_t) / n_c
        control = ~comparison.treated
        row[comparison.rows[control]] = np.sqrt(share[comparison.unit[control]] * size[control])
    correlation = loadings @ loadings.T
    np.fill_diagonal(correlation, 1)
    return correlation


def _control_shares(fit: Fit, method: str, n_c: Array, n_t: Array) -> Array:
    """The share of the estimate's variance that is due to the controls of each unit."""
    effects, weights, stage = fit.stages.effects, fit.estimates[method].weights, fit.stages.of_unit
    by_arm = bool(np.isfinite(effects.df_control).all())
    if weights is None:
        control, treatment = n_c / n_c.sum() ** 2, n_t / n_t.sum() ** 2
        if by_arm:
            control, treatment = (control * effects.control_part * n_c, treatment * effects.treatment_part * n_t)
        return control / (control + treatment).sum()
    if by_arm:
        return weights**2 * effects.control_part / (weights**2 * effects.variance).sum()
    # Binary and survival: under the null, both arms of a unit have the same variance for each patient.
    information = n_c * n_t / (n_c + n_t)
    if method == "mh":
        of_variance = information / information.sum()
    else:
        of_stage = weights**2 * effects.variance / (weights**2 * effects.variance).sum()
        of_variance = (of_stage / np.bincount(stage, information))[stage] * information
    return of_variance * n_t / (n_c + n_t)
