"""One arm against its controls, by each chosen method."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from pt_bridge.analysis.endpoints import Stages, stage_effects
from pt_bridge.analysis.settings import Settings
from pt_bridge.errors import InputError, quoted
from pt_bridge.estimators.cells import Array, Estimate
from pt_bridge.estimators.inference import Hypothesis, p_value
from pt_bridge.estimators.weighted import Assumptions, SdPair, combination_statistic, fixed_weights
from pt_bridge.io.labels import Labels
from pt_bridge.trial.load import Trial
from pt_bridge.trial.selection import select


@dataclass(frozen=True)
class Fit:
    """`failures` holds the reason for each method that gave no estimate."""

    stages: Stages
    given: Assumptions
    estimates: dict[str, Estimate] = field(default_factory=dict)
    failures: dict[str, str] = field(default_factory=dict)
    combination: dict[str, float | bool] = field(default_factory=dict)

    @property
    def treatment(self) -> str:
        return self.stages.comparison.treatment


def hypothesis_of(settings: Settings) -> Hypothesis:
    null = math.log(settings.null_value) if settings.ratio else settings.null_value
    return Hypothesis(settings.alternative, settings.alpha, null, settings.ratio)


def fit_arm(trial: Trial, arm: int, settings: Settings) -> Fit:
    comparison = select(trial, arm, settings.sparse, settings.population == "all-arms")
    stages = stage_effects(comparison, trial.outcomes, settings, trial.stage.names)
    population = comparison.population
    fit = Fit(
        stages,
        Assumptions(
            weights=_for_stages(settings, "weights", stages, trial.stage),
            design_sd=_sd_pair(settings, "design", stages, trial.stage),
            known_sd=_sd_pair(settings, "known", stages, trial.stage),
            population=None if population is None else np.bincount(stages.of_unit, population),
            small_sample=settings.small_sample,
        ),
    )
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


def _sd_pair(settings: Settings, kind: str, stages: Stages, labels: Labels) -> SdPair | None:
    control = _for_stages(settings, f"{kind}_sd_control", stages, labels)
    treatment = _for_stages(settings, f"{kind}_sd_treatment", stages, labels)
    return None if control is None or treatment is None else (control, treatment)


def _for_stages(settings: Settings, name: str, stages: Stages, labels: Labels) -> Array | None:
    """An option's value for each analysed stage. An SD may stand for all stages, or for all strata of one."""
    given = getattr(settings, name)
    if given is None:
        return None
    names = [unit.name for unit in stages.units]
    is_sd = name != "weights"
    flag = "--" + name.replace("_", "-")
    if isinstance(given, dict):
        keys = [u.stage if is_sd and u.name not in given else u.name for u in stages.units]
        lacking = [key for key in keys if key not in given]
        if lacking:
            raise InputError(f"{flag} has no value for stage {quoted(lacking)}. Give one for {quoted(names, 30)}.")
        unused = [key for key, value in given.items() if key not in keys and value]
        if unused and not is_sd:
            raise InputError(
                f"{flag} gives weight to stage {quoted(unused)}, which is not analysed. "
                f"Give weights that sum to 1 over {quoted(names, 30)}."
            )
        return np.array([given[key] for key in keys])
    if is_sd and len(given) == 1:
        return np.full(len(names), given[0])
    if len(given) != len(names):
        raise InputError(
            f"{flag} has {len(given)} values, but the analysed stages are {quoted(names, 30)}. Give one for each."
        )
    if len(names) > 1 and not labels.ordered:
        raise InputError(
            f"The labels {quoted(names)} do not show the order of the stages. Give {flag} by stage, as "
            f"{names[0]}={given[0]:g},..., or give --stage-order."
        )
    return np.array(given)
