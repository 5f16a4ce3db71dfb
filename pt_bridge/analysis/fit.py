"""One arm against its controls, by each chosen method."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from pt_bridge.endpoints.base import Endpoint, hypothesis_of
from pt_bridge.endpoints.level import simulated_levels
from pt_bridge.endpoints.settings import STAGE_WISE, Settings
from pt_bridge.endpoints.stages import Fit, Stages
from pt_bridge.errors import InputError
from pt_bridge.estimators.cells import Estimate, NotEstimableError
from pt_bridge.estimators.inference import Hypothesis, p_value
from pt_bridge.estimators.names import JOINT, KEEP_SMALL_UNITS, SCORE
from pt_bridge.estimators.weighted import Assumptions, combination_statistic, fixed_weights
from pt_bridge.spelling import spelled
from pt_bridge.trial.all_arms import select_all_arms
from pt_bridge.trial.comparison import compare
from pt_bridge.trial.load import Trial
from pt_bridge.trial.selection import select

COMBINATION = "combination test"


def fit_arm(
    trial: Trial, arm: int, endpoint: Endpoint[Any], within: np.ndarray | None = None
) -> tuple[list[Fit], dict[str, str]]:
    """The fits, and the reason for each method that gave no estimate.

    The methods that keep small units have a fit of their own, unless they analyse the same stages as the others.
    """
    settings = endpoint.settings
    patients = select(trial, arm, settings.population == "all-arms", within)
    strict = [method for method in settings.methods() if method not in KEEP_SMALL_UNITS]
    keep_small = [method for method in settings.methods() if method in KEEP_SMALL_UNITS]
    fits: list[Fit] = []
    failures: dict[str, str] = {}
    plain, unweighable, computed_by = Assumptions(small_sample=settings.small_sample), "", {}

    def stages_for(keep_small: bool) -> Stages:
        return endpoint.stages(compare(trial, patients, endpoint.sparse_rule(keep_small)), trial, keep_small)

    if strict:
        try:
            stages = stages_for(keep_small=False)
            if unweighable := stages.unweighable:
                computed_by = {method: settings.safe_method for method in strict if method in STAGE_WISE}
            fits.append(Fit(stages, plain if computed_by else endpoint.assumptions(stages, trial.stage)))
            failures |= estimate_by(fits[0], [method for method in strict if method not in computed_by])
        except InputError as error:
            if not keep_small:
                raise
            failures |= dict.fromkeys(strict, str(error))
    weighted = bool(fits) or not strict  # whether the first fit has the user's weights
    if keep_small or computed_by:
        try:
            if computed_by or not fits or not fits[0].stages.shared or fits[0].stages.comparison.sparse_units:
                stages = stages_for(keep_small=True)
                given = plain if strict else endpoint.assumptions(stages, trial.stage)
                fits.append(Fit(stages, given, computed_by=computed_by, unweighable=unweighable))
            joint = partial(_fit_jointly, fits[-1].stages, trial, within)
            failures |= estimate_by(fits[-1], [*computed_by, *keep_small], joint)
        except InputError as error:
            failures |= dict.fromkeys([*computed_by, *keep_small], str(error))

    if settings.combination_test and fits and not computed_by and weighted:
        failures |= _combination(fits[0], settings)
    fits = [fit for fit in fits if fit.estimates]
    for fit in fits if settings.check_level else []:
        _levels(fit, hypothesis_of(settings))
    return fits, failures


def first_fits(fits: Sequence[Fit]) -> dict[str, Fit]:
    """Each arm's first fit: that of the methods which follow --sparse, if it has one."""
    first: dict[str, Fit] = {}
    for fit in fits:
        first.setdefault(fit.treatment, fit)
    return first


def _fit_jointly(stages: Stages, trial: Trial, within: np.ndarray | None) -> Estimate:
    stages.joint = stages.fit_jointly(select_all_arms(trial, stages.comparison, within), trial.outcomes)
    return stages.joint.estimate


def estimate_by(fit: Fit, methods: Sequence[str], joint: Callable[[], Estimate] | None = None) -> dict[str, str]:
    """Add these methods to the fit. Returns why any failed."""
    found, failures = {}, {}
    for method in methods:
        try:
            with np.errstate(all="ignore"):
                actual = fit.computed_by.get(method, method)
                one = joint() if joint and method == JOINT else fit.stages.estimate(actual, fit.given)
            # Rounding can leave an SE of 1e-17 where the outcomes do not vary at all. Outside the fixed range,
            # the squared variances in a df would lose their digits. A score test needs no SE.
            usable = max(1e-60, 1e-14 * abs(one.estimate)) < one.se < 1e60 and np.isfinite(one.estimate)
            if not usable and method not in SCORE:
                raise InputError(
                    "The variance is zero, or too extreme to compute, so there is no test. "
                    "Check that the outcome varies, or rescale it."
                )
            found[method] = one
        except NotEstimableError as error:
            failures[method] = f"The model cannot be fitted: {error}. {spelled(fit.stages.remedy)}"
        except InputError as error:
            failures[method] = str(error)
    fit.tests.update(fit.stages.tests(list(found), fit.given))
    fit.estimates.update(found)
    return failures


def _combination(fit: Fit, settings: Settings) -> dict[str, str]:
    try:
        fit.stages.require_variance("the combination test", "Leave out --combination-test.")
    except InputError as error:
        return {COMBINATION: str(error)}
    effects, hypothesis = fit.stages.effects, hypothesis_of(settings)
    weights = fixed_weights("design", effects.n_control, effects.n_treatment, fit.given)
    statistic = combination_statistic(effects, weights, hypothesis.null)
    p = float(p_value(statistic, np.inf, hypothesis))
    fit.combination.update(statistic=float(statistic), p_value=p, reject=p <= settings.alpha)
    return {}


def _levels(fit: Fit, hypothesis: Hypothesis) -> None:
    """The models have trials of their own, since theirs may be slower and so fewer."""
    actual = {method: fit.computed_by.get(method, method) for method in fit.estimates}
    models = set(KEEP_SMALL_UNITS) - set(SCORE)
    for modelled in (False, True):
        if methods := [method for method in dict.fromkeys(actual.values()) if (method in models) == modelled]:
            with np.errstate(all="ignore"):
                levels = simulated_levels(fit.stages.null_trials(methods, fit.given, hypothesis), methods, hypothesis)
            fit.levels.update({method: levels[one] for method, one in actual.items() if one in levels})
