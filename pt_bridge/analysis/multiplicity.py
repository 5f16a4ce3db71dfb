"""The tests of one method over all arms, adjusted for multiplicity on request."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pt_bridge.endpoints.base import hypothesis_of
from pt_bridge.endpoints.settings import Settings
from pt_bridge.endpoints.stages import Fit
from pt_bridge.estimators import multiplicity
from pt_bridge.estimators.cells import Array
from pt_bridge.estimators.inference import Inference
from pt_bridge.estimators.names import JOINT
from pt_bridge.trial.load import Trial

MAX_DUNNETT_ARMS = 25


def family_tests(
    fits: Sequence[Fit], method: str, size: int, trial: Trial, settings: Settings, pooled: Array | None = None
) -> list[tuple[Inference, float]]:
    """Each fit's inference, and its unadjusted p-value.

    The family has `size` arms. One that could not be analysed stays in it, as an independent arm with p = 1,
    so that its failure does not ease the test of the others. Estimates that are `pooled` over imputations come with
    their correlation.
    """
    hypothesis = hypothesis_of(settings)

    plain = [fit.infer(method, hypothesis, None, settings.null) for fit in fits]
    if settings.adjust == "none" or not fits:
        return [(one, one.p_value) for one in plain]
    p = np.ones(size)
    p[: len(fits)] = [one.p_value for one in plain]
    if settings.adjust == "holm":
        adjusted, level = multiplicity.holm(p, settings.alpha)
    else:
        correlation = np.eye(size)
        correlation[: len(fits), : len(fits)] = (
            shared_control_correlation(fits, method, trial) if pooled is None else pooled
        )
        adjusted, level = multiplicity.dunnett(p, correlation, settings.alpha, hypothesis.sides)
    return [
        (fit.infer(method, hypothesis, (float(adjusted[i]), float(level[i])), settings.null), float(p[i]))
        for i, fit in enumerate(fits)
    ]


def shared_control_correlation(fits: Sequence[Fit], method: str, trial: Trial) -> Array:
    """Each control carries a share of each estimate's variance; two estimates covary through those they share.

    For a model, `control_shares` ignores the covariates. The cell of arm j in unit s has a share in proportion to
    w_s² σ²_sj/n_sj. With h_s = n_T n_P/(n_T + n_P), and I_s = 1 − Σ p³ over the unit's shares p of each category:

    - moderated: its own weights, and the arm's pooled variance.
    - Least squares: w_s = h_s, and the arm's pooled variance, or 1 if an arm has none.
    - Over visits: w_s = h_s, and the arm's fitted variance at the visit; n counts subjects.
    - Standardised risks: w_s = n_s, and σ² = I_s.
    - Logistic, proportional odds, cmh and scas: w_s = h_s I_s, and σ² = 1/I_s.
    - Cox, Fine and Gray, and logrank: the same, where I_s is the unit's events per patient.
    """
    loadings = np.zeros((len(fits), len(trial.table)))
    for row, fit in zip(loadings, fits, strict=True):
        if method == JOINT and fit.joint is not None:  # there all patients do
            row[fit.joint.patients.rows] = fit.joint.loadings()
            continue
        comparison = fit.stages.comparison
        size = trial.outcomes.sizes(comparison.rows)
        n_c, n_t = np.bincount(comparison.cell, size).reshape(-1, 2).T
        share = fit.stages.control_shares(method, fit.estimates[method], n_c, n_t) / n_c
        control = ~comparison.treated
        row[comparison.rows[control]] = np.sqrt(share[comparison.unit[control]] * size[control])
    correlation = loadings @ loadings.T
    np.fill_diagonal(correlation, 1)
    return correlation
