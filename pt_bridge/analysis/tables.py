"""The fits of an analysis, laid out as tables."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from pt_bridge.analysis.family import family_tests
from pt_bridge.analysis.fit import hypothesis_of
from pt_bridge.endpoints.level import simulated_levels
from pt_bridge.endpoints.settings import Settings
from pt_bridge.endpoints.stages import Fit
from pt_bridge.estimators.weighted import homogeneity
from pt_bridge.trial.load import Trial


def results_table(trial: Trial, fits: Sequence[Fit], arms: int, settings: Settings) -> pd.DataFrame:
    tests = {}
    for method in settings.methods():
        family = [fit for fit in fits if method in fit.estimates]
        for fit, test in zip(family, family_tests(family, method, arms, trial, settings), strict=True):
            tests[fit.treatment, method] = test
    rows = []
    for fit in fits:
        levels = {}
        if settings.check_level:
            methods, hypothesis = list(fit.estimates), hypothesis_of(settings)
            levels = simulated_levels(fit.stages.null_trials(methods, fit.given, hypothesis.null), methods, hypothesis)
        for method in fit.estimates:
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
            if levels:
                row["simulated_level"], row["simulated_level_se"] = levels[method]
            rows.append(row)
    return pd.DataFrame(rows)


def stages_table(trial: Trial, fits: Sequence[Fit], settings: Settings) -> pd.DataFrame:
    rows = []
    for fit in fits:
        stages, effects = fit.stages, fit.stages.effects
        for method, found in fit.estimates.items():
            for index, unit in enumerate(stages.units):
                row: dict[str, Any] = {"treatment": fit.treatment, "method": method, "stage": unit.stage}
                if unit.stratum is not None:
                    row["stratum"] = unit.stratum
                if trial.calendar is not None and trial.stage_spans is not None:
                    spans = np.array([trial.stage_spans[code] for code in unit.stages])
                    row["start"], row["end"] = map(trial.calendar.times.text, (spans.min(), spans.max()))
                row["n_treatment"] = int(effects.n_treatment[index])
                row["n_control"] = int(effects.n_control[index])
                row |= {name: values[index] for name, values in stages.summary.items()}
                row["effect"] = np.exp(effects.effect[index]) if settings.ratio else effects.effect[index]
                row["se"] = np.sqrt(effects.variance[index])
                row["weight"] = np.nan if found.weights is None else found.weights[index]
                rows.append(row)
    return pd.DataFrame(rows)


def exclusions_table(fits: Sequence[Fit]) -> pd.DataFrame:
    rows = [(fit.treatment, *item) for fit in fits for item in fit.stages.comparison.exclusions.items()]
    return pd.DataFrame(rows, columns=["treatment", "reason", "rows"])


def homogeneity_table(fits: Sequence[Fit]) -> pd.DataFrame:
    """Cochran's Q, for each arm that has several stages, all with an effect and a variance."""
    rows = []
    for fit in fits:
        effects = fit.stages.effects
        if len(effects.effect) > 1 and np.isfinite(effects.effect).all() and (effects.variance > 0).all():
            statistic, df, p = homogeneity(effects)
            rows.append((fit.treatment, float(statistic), df, float(p)))
    return pd.DataFrame(rows, columns=["treatment", "statistic", "df", "p_value"])


def combination_table(fits: Sequence[Fit]) -> pd.DataFrame:
    rows = [{"treatment": fit.treatment, **fit.combination} for fit in fits if fit.combination]
    return pd.DataFrame(rows, columns=["treatment", "statistic", "p_value", "reject"])
