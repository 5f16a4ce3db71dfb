"""One arm against its controls, by each chosen method."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from pt_bridge.endpoints.base import Endpoint
from pt_bridge.endpoints.settings import Settings
from pt_bridge.endpoints.stages import Fit
from pt_bridge.errors import InputError
from pt_bridge.estimators.inference import Hypothesis, p_value
from pt_bridge.estimators.weighted import combination_statistic, fixed_weights
from pt_bridge.trial.load import Trial
from pt_bridge.trial.selection import select


def hypothesis_of(settings: Settings) -> Hypothesis:
    null = math.log(settings.null_value) if settings.ratio else settings.null_value
    return Hypothesis(settings.alternative, settings.alpha, null, settings.ratio)


def fit_arm(trial: Trial, arm: int, endpoint: Endpoint[Any]) -> Fit:
    settings = endpoint.settings
    comparison = select(trial, arm, settings.sparse, endpoint.sparse_rule, settings.population == "all-arms")
    stages = endpoint.stages(comparison, trial)
    fit = Fit(stages, endpoint.assumptions(stages, trial.stage))
    for method in settings.methods():
        try:
            with np.errstate(all="ignore"):
                found = stages.estimate(method, fit.given)
            # Rounding can leave an SE of 1e-17 where the outcomes do not vary at all. Outside the fixed range,
            # the squared variances in a df would lose their digits.
            if not (max(1e-60, 1e-14 * abs(found.estimate)) < found.se < 1e60 and np.isfinite(found.estimate)):
                raise InputError(
                    "The variance is zero, or too extreme to compute, so there is no test. "
                    "Check that the outcome varies, or rescale it."
                )
            fit.estimates[method] = found
        except InputError as error:
            fit.failures[method] = str(error)
    if settings.combination_test:
        try:
            stages.require_variance("the combination test", "Leave out --combination-test.")
            effects, hypothesis = stages.effects, hypothesis_of(settings)
            weights = fixed_weights("design", effects.n_control, effects.n_treatment, fit.given)
            statistic = combination_statistic(effects, weights, hypothesis.null)
            p = float(p_value(statistic, np.inf, hypothesis))
            fit.combination.update(statistic=float(statistic), p_value=p, reject=p <= settings.alpha)
        except InputError as error:
            fit.failures["combination test"] = str(error)
    return fit
