"""The supporting tables of several imputations as one: effects by Rubin's rules, and descriptions as averages."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pt_bridge.analysis.tables import AnalysisTables, tabled
from pt_bridge.endpoints.base import hypothesis_of
from pt_bridge.endpoints.figure_titles import SHARES
from pt_bridge.endpoints.settings import Settings
from pt_bridge.estimators.arm_figures import Z95, ArmFigure, wilson
from pt_bridge.estimators.inference import critical_value, infer
from pt_bridge.estimators.rubin import Pooled, rubin

Row = dict[str, Any]
_AVERAGED = {
    "bars": "The share of patients in each category",
    "means": "The means at each visit, without intervals",
}
_DIFFERS = "not alike in the imputations"


def _aligned(tables: Sequence[pd.DataFrame], keys: Sequence[str], absent: Sequence[str]) -> Iterator[tuple[Row, Row]]:
    """Each row as an average, and its numbers in each imputation. The columns `absent` are 0 where it is absent."""
    found: dict[tuple[Any, ...], list[Row]] = {}
    for table in sorted(tables, key=len, reverse=True):  # the fullest gives the order
        times: dict[tuple[str, ...], int] = {}
        for row in table.to_dict("records"):
            key = tuple(str(row.get(name)) for name in keys)
            times[key] = times.get(key, 0) + 1
            found.setdefault((*key, times[key]), []).append(row)
    for rows in found.values():
        names = [name for name, one in rows[0].items() if name not in keys and isinstance(one, int | float)]
        lacking = len(tables) - len(rows)
        each = {
            name: np.array([row.get(name, np.nan) for row in rows] + [0 if name in absent else np.nan] * lacking)
            for name in names
        }
        with np.errstate(invalid="ignore"):
            means = {name: own[0] if (own == own[0]).all() else own.sum() / len(own) for name, own in each.items()}
        yield rows[0] | means, each


def averaged(tables: Sequence[pd.DataFrame], keys: Sequence[str], absent: Sequence[str] = ()) -> pd.DataFrame:
    return _like(tables, [row for row, _ in _aligned(tables, keys, absent)])


def _like(tables: Sequence[pd.DataFrame], rows: Sequence[Row]) -> pd.DataFrame:
    return pd.DataFrame(rows, columns=max(tables, key=len).columns)


def _pooled(each: Row, name: str, logs: bool, df: float = np.inf) -> Pooled:
    with np.errstate(all="ignore"):
        return rubin(np.log(each[name]) if logs else each[name], each["se"], df)


def stages_table(sets: Sequence[AnalysisTables], settings: Settings) -> pd.DataFrame:
    tables, rows = [one.stages for one in sets], []
    for row, each in _aligned(tables, ["treatment", "method", "stage", "stratum"], ()):
        pooled = _pooled(each, "effect", settings.ratio)
        rows.append(row | {"effect": np.exp(pooled.estimate) if settings.ratio else pooled.estimate, "se": pooled.se})
    return _like(tables, rows)


def tested_table(tables: Sequence[pd.DataFrame], keys: Sequence[str], settings: Settings) -> pd.DataFrame:
    """One whose rows have an estimate with its test and interval."""
    rows, hypothesis = [], hypothesis_of(settings)
    for row, each in _aligned(tables, keys, ()):
        pooled = _pooled(each, "estimate", settings.ratio, row["df"])
        rows.append(row | (vars(infer(pooled.found, hypothesis, None, settings.null)) if pooled.se > 0 else {}))
    return _like(tables, rows)


def concurrent_table(sets: Sequence[AnalysisTables], settings: Settings) -> pd.DataFrame:
    table = tested_table([one.concurrent for one in sets], ["treatment"], settings)
    return table.assign(**dict.fromkeys(table.filter(like="interaction"), np.nan))


def arms_table(sets: Sequence[AnalysisTables], settings: Settings) -> pd.DataFrame:
    """Without the figures that lack an SE, such as medians. Complete data are taken to have n − 1 df."""
    rows = []
    for row, each in _aligned([one.arms for one in sets], ["treatment", "arm", "quantity", "time", "level"], ()):
        share = row["quantity"] in SHARES
        pooled = _pooled(each, "estimate", settings.logged, np.inf if share else max(row["n"] - 1, 1))
        if np.isnan(pooled.se):
            continue
        figure = ArmFigure.on_t(False, "", pooled.estimate, pooled.se, pooled.df)
        if share and pooled.se:  # Wilson's interval, at the size that has this SE and this t
            size = pooled.estimate * (1 - pooled.estimate) * (Z95 / critical_value(0.025, pooled.df) / pooled.se) ** 2
            lower, upper = wilson(pooled.estimate, size)
            figure = replace(figure, ci_lower=lower, ci_upper=upper)
        figure = figure.from_logs() if settings.logged else figure
        names = ("estimate", "se", "ci_lower", "ci_upper") if pooled.se else ()
        rows.append(row | {name: getattr(figure, name) for name in names})
    return tabled("arms", rows)


def described_tables(sets: Sequence[AnalysisTables]) -> dict[str, pd.DataFrame]:
    counts = [f"{name}_{arm}" for name in ("n", "percent") for arm in ("treatment", "control")]
    return {
        "flow": averaged([one.flow for one in sets], ["treatment", "step"], counts),
        "characteristics": averaged([one.characteristics for one in sets], ["treatment", "column", "level"], counts),
        "columns": sets[0].columns.where(np.all([one.columns == sets[0].columns for one in sets], axis=0), _DIFFERS),
    }


def picture_tables(sets: Sequence[AnalysisTables]) -> dict[str, pd.DataFrame]:
    """Shares and means are averaged. Their intervals, and curves of steps, which differ in their places, are not."""
    pictures = sets[0].pictures
    outcome = pictures["picture"] == "outcome"
    captions = pictures["kind"].map(_AVERAGED).astype(object)
    captions += ", averaged over the imputations. Both arms have the same mix of stages and strata."
    pictures = pictures.assign(caption=pictures["caption"].mask(outcome, captions))[~outcome | captions.notna()]
    tables = {"pictures": pictures.reset_index(drop=True), "timeline": sets[0].timeline}
    tables["drift"] = averaged([one.drift for one in sets], ["stage"]).assign(lower=np.nan, upper=np.nan)
    for name in ("curves", "curve_counts") if (outcome & captions.notna()).any() else ():
        table = averaged([getattr(one, name) for one in sets], ["treatment", "arm", "x"], ["y"])
        tables[name] = table.assign(**{end: np.nan for end in ("lower", "upper") if end in table})
    return tables
