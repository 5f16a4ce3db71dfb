"""The fits of an analysis, laid out as tables."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from pt_bridge.analysis.multiplicity import family_tests
from pt_bridge.endpoints.base import hypothesis_of
from pt_bridge.endpoints.settings import Settings
from pt_bridge.endpoints.stages import Fit, Stages
from pt_bridge.estimators.weighted import homogeneity
from pt_bridge.trial.load import Trial

EVENTS = ("events_treatment", "events_control")


def results_table(trial: Trial, fits: Sequence[Fit], arms: int, settings: Settings) -> pd.DataFrame:
    tests = {}
    for method in settings.methods():
        family = [fit for fit in fits if method in fit.estimates]
        for fit, test in zip(family, family_tests(family, method, arms, trial, settings), strict=True):
            tests[fit.treatment, method] = test
    rows = []
    for fit, method in _in_order(fits, settings):
        inference, unadjusted = tests[fit.treatment, method]
        row = {
            "treatment": fit.treatment,
            "control": trial.arm.names[trial.control],
            "method": method,
            **asdict(inference),
            "n_treatment": int(fit.stages.effects.n_treatment.sum()),
            "n_control": int(fit.stages.effects.n_control.sum()),
        }
        if settings.adjust != "none":
            row["p_unadjusted"] = unadjusted
        if level := fit.levels.get(method):
            row |= {"simulated_level": level.rate, "simulated_level_se": level.error, "simulated_trials": level.trials}
        if any(one.computed_by for one in fits):
            row["computed_by"] = fit.computed_by.get(method, method)
        row |= fit.stages.extras(inference, settings.null)
        rows.append(row | {name: int(fit.stages.summary[name].sum()) for name in EVENTS if name in fit.stages.summary})
    return pd.DataFrame(rows)


def visits_table(fits: Sequence[Fit], settings: Settings) -> pd.DataFrame:
    rows = [{"treatment": fit.treatment} | row for fit in fits for row in fit.stages.by_visit(hypothesis_of(settings))]
    return pd.DataFrame(rows, columns=None if rows else ["treatment", "visit"])


def _in_order(fits: Sequence[Fit], settings: Settings) -> list[tuple[Fit, str]]:
    """Each estimate's fit and method: by arm, and then in the order in which the methods were asked for."""
    found = {(fit.treatment, method): fit for fit in fits for method in fit.estimates}
    keys = product(dict.fromkeys(fit.treatment for fit in fits), settings.methods())
    return [(found[key], key[1]) for key in keys if key in found]


def stages_table(trial: Trial, fits: Sequence[Fit], settings: Settings) -> pd.DataFrame:
    described = {id(fit): _stage_columns(trial, fit.stages, settings) for fit in fits}
    parts = []
    for fit, method in _in_order(fits, settings):
        count, weights = len(fit.stages.units), fit.estimates[method].weights
        named = {"treatment": [fit.treatment] * count, "method": [method] * count}
        parts.append(named | described[id(fit)] | {"weight": [np.nan] * count if weights is None else weights.tolist()})
    return pd.DataFrame({name: [value for part in parts for value in part[name]] for name in parts[0]})


def _stage_columns(trial: Trial, stages: Stages, settings: Settings) -> dict[str, list[Any]]:
    units, effects = stages.units, stages.effects
    columns: dict[str, list[Any]] = {"stage": [unit.stage for unit in units]}
    if units[0].stratum is not None:
        columns["stratum"] = [unit.stratum for unit in units]
    if trial.calendar is not None and trial.stage_spans is not None:
        days = [[day for code in unit.stages for day in trial.stage_spans[code]] for unit in units]
        columns |= {
            name: [trial.calendar.times.text(end(one)) for one in days] for name, end in (("start", min), ("end", max))
        }
    figures = {
        "n_treatment": effects.n_treatment.astype(int),
        "n_control": effects.n_control.astype(int),
        **stages.summary,
        "effect": np.exp(effects.effect) if settings.ratio else effects.effect,
        "se": np.sqrt(effects.variance),
    }
    return columns | {name: values.tolist() for name, values in figures.items()}


def first_fits(fits: Sequence[Fit]) -> dict[str, Fit]:
    """Each arm's first fit: that of the methods which follow --sparse, if it has one."""
    first: dict[str, Fit] = {}
    for fit in fits:
        first.setdefault(fit.treatment, fit)
    return first


def exclusions_table(fits: Sequence[Fit]) -> pd.DataFrame:
    rows = [(arm, *item) for arm, fit in first_fits(fits).items() for item in fit.stages.comparison.exclusions.items()]
    return pd.DataFrame(rows, columns=["treatment", "reason", "rows"])


def method_exclusions_table(fits: Sequence[Fit], settings: Settings) -> pd.DataFrame:
    rows = [
        (fit.treatment, method, *item)
        for fit, method in _in_order(fits, settings)
        for item in fit.stages.comparison.exclusions.items()
    ]
    return pd.DataFrame(rows, columns=["treatment", "method", "reason", "rows"])


def homogeneity_table(fits: Sequence[Fit]) -> pd.DataFrame:
    """Cochran's Q, for each arm that has several stages, all with an effect and a variance."""
    rows = []
    for fit in first_fits(fits).values():
        effects = fit.stages.effects
        if len(effects.effect) > 1 and np.isfinite(effects.effect).all() and (effects.variance > 0).all():
            statistic, df, p = homogeneity(effects)
            rows.append((fit.treatment, float(statistic), df, float(p)))
    return pd.DataFrame(rows, columns=["treatment", "statistic", "df", "p_value"])


def combination_table(fits: Sequence[Fit]) -> pd.DataFrame:
    rows = [{"treatment": fit.treatment, **fit.combination} for fit in fits if fit.combination]
    return pd.DataFrame(rows, columns=["treatment", "statistic", "p_value", "reject"])
