"""The fits of an analysis, laid out as tables."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from pt_bridge.analysis.fit import first_fits
from pt_bridge.analysis.multiplicity import family_tests
from pt_bridge.analysis.plan import plan_text
from pt_bridge.analysis.tables import tabled
from pt_bridge.endpoints.base import Endpoint, hypothesis_of
from pt_bridge.endpoints.declared import option_values
from pt_bridge.endpoints.settings import Settings
from pt_bridge.endpoints.stages import Fit, Stages
from pt_bridge.errors import listing
from pt_bridge.estimators.weighted import homogeneity
from pt_bridge.io.output import plain
from pt_bridge.spelling import spelled
from pt_bridge.trial.load import Trial


def results_tables(trial: Trial, fits: Sequence[Fit], arms: int, settings: Settings) -> dict[str, pd.DataFrame]:
    """The results, and those at each visit."""
    tests = {}
    for method in settings.methods():
        family = [fit for fit in fits if method in fit.estimates]
        for fit, test in zip(family, family_tests(family, method, arms, trial, settings), strict=True):
            tests[fit.treatment, method] = test
    rows, visits = list[dict[str, Any]](), list[dict[str, Any]]()
    for fit, method in _in_order(fits, settings):
        (inference, unadjusted), counts = tests[fit.treatment, method], fit.counts(method)
        row = {
            "treatment": fit.treatment,
            "control": trial.arm.names[trial.control],
            "method": method,
            **asdict(inference),
            **{name: counts.pop(name) for name in ("n_treatment", "n_control")},
        }
        if settings.adjust != "none":
            row["p_unadjusted"] = unadjusted
        if level := fit.levels.get(method):
            row |= {"simulated_level": level.rate, "simulated_level_se": level.error, "simulated_trials": level.trials}
        if any(one.computed_by for one in fits):
            row["computed_by"] = fit.computed_by.get(method, method)
        more, by_visit = fit.stages.further_results(inference, hypothesis_of(settings))
        rows.append(row | more | counts)
        if all(one["treatment"] != fit.treatment for one in visits):
            visits += [{"treatment": fit.treatment} | one for one in by_visit]
    return {"results": pd.DataFrame(rows), "visits": pd.DataFrame(visits) if visits else tabled("visits", [])}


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


def exclusions_table(fits: Sequence[Fit]) -> pd.DataFrame:
    first = {arm: fit.exclusions(next(iter(fit.estimates))) for arm, fit in first_fits(fits).items()}
    rows = [(arm, *item) for arm, counts in first.items() for item in counts.items()]
    return tabled("exclusions", rows)


def method_exclusions_table(fits: Sequence[Fit], settings: Settings) -> pd.DataFrame:
    rows = [
        (fit.treatment, method, *item)
        for fit, method in _in_order(fits, settings)
        for item in fit.exclusions(method).items()
    ]
    return tabled("method_exclusions", rows)


def homogeneity_table(fits: Sequence[Fit]) -> pd.DataFrame:
    """Cochran's Q, for each arm that has several stages, all with an effect and a variance."""
    rows = []
    for fit in first_fits(fits).values():
        effects = fit.stages.effects
        if len(effects.effect) > 1 and np.isfinite(effects.effect).all() and (effects.variance > 0).all():
            statistic, df, p = homogeneity(effects)
            rows.append((fit.treatment, float(statistic), df, float(p)))
    return tabled("homogeneity", rows)


def combination_table(fits: Sequence[Fit]) -> pd.DataFrame:
    rows = [{"treatment": fit.treatment, **fit.combination} for fit in fits if fit.combination]
    return tabled("combination_test", rows)


def remarks(trial: Trial, fits: Sequence[Fit], endpoint: Endpoint[Any]) -> Iterator[str]:
    if order := endpoint.order(trial.outcomes):
        yield f"Categories, counted from 1: {' < '.join(order)}."
    yield from map(spelled, trial.remarks)
    if covariates := trial.outcomes.covariates:
        entered = (f"{one.name} as {'categories' if one.categorical else 'a line'}" for one in covariates)
        yield f"Covariates entered: {listing(entered, 30)}."
    for fit in (fit for fit in fits if fit.computed_by):
        instead = f"{endpoint.settings.safe_method} stands in for {listing(fit.computed_by)}"
        yield f"{fit.treatment}: {instead}, because of {fit.unweighable}."


def settings_and_plan(trial: Trial, fits: Sequence[Fit], settings: Settings, skipped: bool) -> dict[str, Any]:
    """`skipped` says that "all" passed over a method, which a plan could then not name."""
    calendar, options = trial.calendar, option_values(settings)
    options["method"] = settings.methods()
    options["control"] = settings.control[0] if len(settings.control) == 1 else settings.control
    if calendar is not None and not calendar.inferred:
        options["windows"] = calendar.rows()
    if settings.adsl is not None:
        options["adsl"] = os.path.abspath(settings.adsl) if isinstance(settings.adsl, str) else None
    derived = {
        "effect": settings.effect_name,
        "null_value": settings.null,
        "se_scale": "log" if settings.ratio else "natural",
        "level_assumptions": list(dict.fromkeys(level.assumption for fit in fits for level in fit.levels.values())),
        "windows": None if calendar is None else calendar.rows(),
        "windows_inferred": calendar is not None and calendar.inferred,
    }
    planned = options | ({"method": settings.method} if skipped else {})
    return {"settings": plain(options | derived), "plan": plan_text(planned)}
