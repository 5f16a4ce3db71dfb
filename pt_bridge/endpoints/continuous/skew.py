"""What skewed outcomes do to the estimated weights, and to a one-sided test."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from pt_bridge import errors
from pt_bridge.endpoints.bias import NOTABLE, bias_warning, weight_bias
from pt_bridge.endpoints.continuous.stages import MeanStages
from pt_bridge.endpoints.stages import Fit, by_arm
from pt_bridge.errors import PtBridgeWarning
from pt_bridge.estimators.cells import Array
from pt_bridge.estimators.inference import Hypothesis, critical_value
from pt_bridge.estimators.names import KEEP_SMALL_UNITS

_MOST_SKEW = 20
_CLEAR = 3  # standard errors, past which skew, or a difference of spread, is taken as real
_NOTABLE_EXCESS = 0.2  # of a side's alpha


def _third_moments(stages: MeanStages, reach: Array) -> Array:
    """The third moments of the arms' errors, pooled over all cells; 0 unless skew is clear.

    Moments of single cells, or a scale for each arm, would cry wolf in balanced trials. So the arms get scales of
    their own only if their mean absolute residuals differ by 3 SEs. `reach` is what a moment of 1 in each arm does,
    as a share of what would matter; the patients are not visited if no skew could.
    """
    variances = np.array([np.nanmax([0, *var]) for _, var in stages.cells.arms()])
    if stages.settings.summaries or _MOST_SKEW * np.abs(reach) @ variances**1.5 < 1:
        return np.zeros(2)
    known = np.isfinite(stages.patients.residuals)
    residuals, arm = stages.patients.residuals[known], stages.patients.treated[known] * 1
    n = np.bincount(arm, minlength=2)
    if n.min() < 2 or not residuals.any():
        return np.zeros(2)
    scale = np.bincount(arm, np.abs(residuals)) / n
    error = np.sqrt(((np.bincount(arm, residuals**2) / n - scale**2) / n).sum().clip(0))
    if abs(scale[1] - scale[0]) <= _CLEAR * error:
        scale = np.ones(2)
    standard = residuals / np.where(scale > 0, scale, 1)[arm]
    third = np.mean(standard**3)
    return third * scale**3 * (abs(third) > _CLEAR * (6 / n.sum()) ** 0.5 * np.mean(standard**2) ** 1.5)


def _bias(fit: Fit) -> float:
    stages, effects = fit.stages, fit.stages.effects
    assert isinstance(stages, MeanStages)
    if not (effects.variance > 0).all():
        return 0.0
    reach = np.array(
        [weight_bias(effects.variance, one) for one in (-(effects.n_control**-2), effects.n_treatment**-2)]
    )
    return float(reach @ _third_moments(stages, reach / NOTABLE))


def _notable_skew(hypothesis: Hypothesis) -> float:
    """The skew of an estimate that raises a side's level by that much, by Edgeworth's expansion."""
    z = critical_value(tail := hypothesis.alpha / hypothesis.sides, math.inf)
    return _NOTABLE_EXCESS * tail * 6 / (2 * z * z + 1) * math.sqrt(2 * math.pi) * math.exp(z * z / 2)


def _skewed_test(notable: float, fit: Fit) -> str:
    stages, n_c, n_t = fit.stages, fit.stages.effects.n_control, fit.stages.effects.n_treatment
    assert isinstance(stages, MeanStages)
    if not fit.uses(*KEEP_SMALL_UNITS):
        return ""
    se = next(found.se for method, found in fit.estimates.items() if method in KEEP_SMALL_UNITS)
    weights = n_c * n_t / (n_c + n_t)
    cubes = (weights / weights.sum() / se) ** 3
    reach = np.array([-cubes @ n_c**-2, cubes @ n_t**-2]) / notable
    skew = reach @ _third_moments(stages, reach)
    return f"{n_t.sum():,.0f} treated and {n_c.sum():,.0f} controls" if abs(skew) > 1 else ""


def skew_warnings(fits: Sequence[Fit], hypothesis: Hypothesis, permuted: bool) -> Iterator[PtBridgeWarning]:
    remedy = "Use --method=recommended --inference=permutation."
    biased = bias_warning(fits, _bias, "The outcome is skewed and the arms are unequal", remedy)
    yield from biased
    if not (biased or permuted):
        problem = "The outcome is skewed and the arms are unequal, so a t test rejects too often on one side"
        skewed = partial(_skewed_test, _notable_skew(hypothesis))
        yield from by_arm(errors.BiasWarning, fits, "Skew in unequal arms", skewed, problem, remedy)
