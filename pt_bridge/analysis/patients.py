"""Who each comparison's patients are: how they came to be analysed, and what they were like at baseline."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from pt_bridge.analysis.fit import first_fits
from pt_bridge.analysis.tables import ARMS, tabled
from pt_bridge.endpoints.stages import Fit
from pt_bridge.estimators.cells import Array
from pt_bridge.estimators.nuisance import Covariate
from pt_bridge.io.values.text import folded, label_text
from pt_bridge.trial.load import Trial
from pt_bridge.trial.reasons import IN_THE_DATA, NO_COMPARISON, SPARSE

ANALYSED, UNKNOWN = "analysed", "(missing)"
MOST_CODES = 8
_BAND = re.compile(r"(?:([<≤])|([>≥]))?=?\s*(\d+(?:\.\d+)?)")


def flow_table(fits: Sequence[Fit]) -> pd.DataFrame:
    """The first step, less those between, is the last."""
    rows = []
    for arm, fit in first_fits(fits).items():
        comparison, effects = fit.stages.comparison, fit.stages.effects
        analysed = int(effects.n_control.sum()), int(effects.n_treatment.sum())
        left = comparison.remaining | {SPARSE if SPARSE in comparison.exclusions else NO_COMPARISON: analysed}
        lost = {
            reason: (before[0] - after[0], before[1] - after[1])
            for (_, before), (reason, after) in pairwise(left.items())
            if before != after
        }
        steps = {IN_THE_DATA: left[IN_THE_DATA]} | lost | {ANALYSED: analysed}
        rows += [(arm, step, n_t, n_c) for step, (n_c, n_t) in steps.items()]
    return tabled("flow", rows)


def characteristics_table(trial: Trial, fits: Sequence[Fit]) -> pd.DataFrame:
    """A column that has several roles is shown once, and as the model reads it."""
    named = {folded(one.name): one for one in (*trial.described, *trial.subgroups, *trial.outcomes.covariates)}
    columns, rows = [as_shown(one) for one in named.values()], []
    for arm, fit in first_fits(fits).items() if columns else ():
        comparison = fit.stages.comparison
        groups = comparison.rows[comparison.treated], comparison.rows[~comparison.treated]
        for column in columns:
            rows += [{"treatment": arm, "column": column.name} | row for row in _described(column, groups)]
    return tabled("characteristics", rows)


def as_shown(column: Covariate) -> Covariate:
    """Numbers with few values, which are likely to be codes, as categories; and bands such as <65 in their order."""
    known = ~np.isnan(column.values)
    if not column.categorical:
        if len(distinct := np.sort(pd.unique(column.values[known]))) > MOST_CODES:
            return column
        codes = np.where(known, np.searchsorted(distinct, column.values), np.nan)
        return Covariate(column.name, codes, True, [label_text(value) for value in distinct.tolist()])
    levels = [level for level in column.levels if level != UNKNOWN]
    bands = {level: found for level in levels if (found := _BAND.match(level))}
    if len(bands) == len(levels) and any(found[1] or found[2] for found in bands.values()):
        levels.sort(key=lambda level: (float(bands[level][3]), not bands[level][1], bool(bands[level][2])))
    places = [levels.index(level) if level in levels else np.nan for level in column.levels]
    return Covariate(
        column.name, np.array([*places, np.nan])[np.where(known, column.values, -1).astype(int)], True, levels
    )


def _described(column: Covariate, groups: Sequence[Array]) -> Iterator[dict[str, Any]]:
    values = {arm: column.values[rows] for arm, rows in zip(ARMS, groups, strict=True)}
    known = {arm: own[~np.isnan(own)] for arm, own in values.items()}
    counts = {UNKNOWN: {arm: len(values[arm]) - len(known[arm]) for arm in ARMS}}
    if column.categorical:
        tallies = {arm: np.bincount(own.astype(int), minlength=len(column.levels)) for arm, own in known.items()}
        levels = [(level, {arm: int(tallies[arm][code]) for arm in ARMS}) for code, level in enumerate(column.levels)]
    else:
        levels = []
        yield {"level": ""} | {f"{name}_{arm}": one for arm in ARMS for name, one in _summary(known[arm]).items()}
    for level, n in [*levels, *counts.items()]:
        if any(n.values()):
            shares = {f"percent_{arm}": 100 * n[arm] / len(values[arm]) for arm in ARMS}
            yield {"level": level} | {f"n_{arm}": n[arm] for arm in ARMS} | shares


def _summary(values: Array) -> dict[str, float]:
    if not len(values):
        return {"n": 0}
    spread = values.std(ddof=1) if len(values) > 1 else np.nan
    return {"n": len(values), "mean": values.mean(), "sd": spread, "median": float(np.median(values))}
