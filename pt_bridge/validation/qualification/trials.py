"""Seeded trials that exercise every method and option, to qualify an installation."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

SEED = 2024
_WINDOWS = {"A": (0, 119), "B": (0, 69), "C": (30, 119)}
_GRADES = ("poor", "fair", "good", "excellent")
_BY_SITE = (("A", 0, 119, ""), ("B", 0, 39, "north"), ("B", 0, 69, "south"), ("C", 30, 119, ""))
# The cases that are also read back in these formats, which are slower than JSON and CSV. Each table that we print is
# in one of them.
PRINTED = {
    "small sample": ("text",),
    "design SDs": ("text",),
    "covariates": ("text", "HTML", "RTF"),
    "dates and strata": ("text",),
    "twelve stages": ("text",),
    "ratios in subgroups": ("text", "HTML", "RTF"),
    "all arms": ("text", "HTML"),
    "pooled doses": ("text",),
    "restricted means": ("text",),
    "censored slopes": ("text",),
    "rare events": ("text",),
    "ordinal": ("text",),
    "jump to reference": ("text", "HTML"),
    "small-sample level": ("text",),
    "counts": ("text",),
    "looks by information": ("text", "HTML"),
    "looks at risks": ("text", "RTF"),
    "looks at a posterior": ("text",),
    "looks of a family": ("text",),
    "looks by patients": ("text",),
    "looks at given bounds": ("text",),
    "looks at an earlier outcome": ("text",),
}


def _trial() -> pd.DataFrame:
    """Three arms over 120 days, with drift, unequal variances, missing outcomes and limited eligibility."""
    rng = np.random.default_rng(SEED)
    n = 1500
    day = np.sort(rng.integers(0, 120, n))
    site = rng.choice(["north", "south", "west"], n)
    fit_for_c = rng.random(n) < 0.85
    odds = np.column_stack([np.full(n, 1.5), *((day >= a) & (day <= b) for a, b in _WINDOWS.values())])
    odds[:, 2] *= site != "west"
    odds[:, 3] *= fit_for_c
    arm = (rng.random(n)[:, np.newaxis] > np.cumsum(odds, axis=1) / odds.sum(axis=1, keepdims=True)).sum(axis=1)
    baseline = rng.normal(size=n)
    y = day / 100 + 0.25 * (arm > 0) + 0.6 * baseline + rng.normal(size=n) * (1 + 0.4 * arm + day / 120)
    table = pd.DataFrame(
        {
            "arm": np.array(["Control", *_WINDOWS])[arm],
            "day": day,
            "block": day // 10,
            "site": site,
            "fit_for_c": np.where(fit_for_c, "Y", "N"),
            "baseline": baseline,
            "y": np.where(rng.random(n) < 0.02, np.nan, y),
            "response": (y > 1).astype(int),
            "weeks": np.ceil(rng.exponential(20 * np.exp(0.2 * (arm > 0) + day / 200))),
            "censored": (rng.random(n) < 0.3).astype(int),
        }
    )
    # North does not offer B after day 39.
    table["arm_by_site"] = table["arm"].mask((arm == 2) & (site == "north") & (day > 39), "Control")
    return table.assign(
        placebo=table["arm"].mask((arm == 0) & (rng.random(n) < 0.4), "Placebo"),
        centre=rng.integers(0, 12, n),
        band=np.digitize(baseline, [-0.5, 0.5]),
        scale=table["y"].clip(-1, 2).round() + 1,
        skewed=np.exp(y / 2),
        grade=np.array(_GRADES)[np.digitize(y, [-0.5, 0.7, 2])],
        status=np.where(table["censored"], "alive", np.where(rng.random(n) < 0.3, "died", "recovered")),
        rare=(rng.random(n) > 0.08).astype(int),
        gappy=table["weeks"].mask(rng.random(n) < 0.1),
        scarce=((rng.random(n) < 0.03) & (arm != 2)).astype(int),
    )


def _over_visits(trial: pd.DataFrame) -> pd.DataFrame:
    """Every fifth patient at three visits, with gaps and dropout."""
    rng, patients = np.random.default_rng(SEED), trial[::5]
    y = patients[["y"]].to_numpy() + np.cumsum(rng.normal(size=(len(patients), 3)), axis=1)
    y[np.logical_or.accumulate(rng.random(y.shape) < 0.08, axis=1) | (rng.random(y.shape) < 0.04)] = np.nan
    long = patients.assign(
        id=patients.index, period=patients["day"] // 70, small=np.where(patients.index % 20, "N", "Y")
    )
    long = long.iloc[np.repeat(range(len(y)), 3)].assign(visit=np.tile([1, 2, 3], len(y)), y=y.ravel())
    load = long["y"] - 2 * long["visit"]
    return long.assign(week=long["visit"] - 1, load=load.clip(-6), low=np.where(load < -6, "Y", "N"))


def analyses() -> dict[str, tuple[pd.DataFrame, dict[str, Any]]]:
    """Each case's table and options."""
    windows = [{"arm": arm, "open": a, "close": b} for arm, (a, b) in _WINDOWS.items()]
    dated = {"date": "day", "windows": windows, "eligible": "C=fit_for_c"}
    known = {"known_sd_control": 1.5, "known_sd_treatment": 2.0}
    binary = dated | {"outcome": "response", "endpoint": "binary", "event": 1, "treatment": "A"}
    scarce = binary | {"outcome": "scarce", "method": "cmh,recommended", "alternative": "two-sided"}
    survival = dated | {"outcome": "weeks", "endpoint": "survival", "censor": "censored", "treatment": "C"}
    competing = {"censor": None, "status": "status", "event": "recovered", "competing": "died"}
    completed = {"outcome": "scale", "event": [2, 3], "impute": "non-event", "tipping_point": True, "method": "cmh"}
    adjusted = {"covariate": "baseline", "factor": "band"}
    permuted = dated | {"outcome": "skewed", "inference": "permutation", "permutations": 199, "seed": 7}
    permuted |= {"null_value": 0.3}  # near enough to the effects for p to depend on the shuffles
    described = {"describe": ["baseline", "rare", "gappy"]}
    by_site = [dict(zip(("arm", "open", "close", "site"), window, strict=True)) for window in _BY_SITE]
    cases: dict[str, dict[str, Any]] = {
        "one stage": known | {"treatment": "A", "alternative": "two-sided"},
        "twelve stages": known | {"stage": "block", "treatment": "A", "margin": 0.1, "combination_test": True},
        "dates and strata": dated | {"strata": "site", "cut": 100, "sparse": "merge", "alternative": "less"},
        "small sample": dated | {"inference": "small-sample", "adjust": "holm", "population": "all-arms"},
        "covariates": dated | {"covariate": ["baseline", "site"], "adjust": "dunnett", "method": "estimated"},
        "risk difference": binary | {"measure": "rd", "outcome": "scale", "event": [0, 1], "impute": "event"},
        "risk ratio": binary | {"measure": "rr"},
        "odds ratio": binary | {"measure": "or", "strata": "site"},
        "rare events": scarce | {"measure": "rr", "subgroup": "site", "adjust": "dunnett", "treatment": None},
        "rare events in tiny units": scarce | {"measure": "or", "strata": "centre", "null_value": 0.8},
        "pooled doses": binary | completed | {"pool": "Doses=A,B", "treatment": "Doses", "null_value": -0.02},
        "survival": survival,
        "thin units": {"stage": "block", "strata": "centre", "treatment": "B", "method": "moderated,stratified"},
        "pooled controls": dated | {"arm": "placebo", "control": ["Control", "Placebo"], "null_value": 0.1},
        "windows by site": dated | {"arm": "arm_by_site", "windows": by_site, "site": "site", "method": "moderated"},
        "permutation": permuted | {"alternative": "two-sided", "adjust": "holm"},
        "adjusted permutation": permuted | adjusted | {"adjust": "dunnett", "method": "stratified"},
        "resampled level": {"outcome": "skewed", "treatment": "B", "method": "moderated", "check_level": True},
        "logistic": binary | adjusted | {"measure": "or", "null_value": 1.1},
        "standardised": binary | adjusted | {"measure": "rr", "strata": "site"},
        "ordinal": dated | adjusted | {"outcome": "grade", "endpoint": "ordinal", "levels": _GRADES, "treatment": "B"},
        "adjusted Cox": survival | adjusted | {"ties": "breslow"},
        "competing events": survival | adjusted | competing | {"landmark": 15},
        "all arms": dated | adjusted | {"method": "joint", "variance": "model", "adjust": "dunnett"},
        "all arms' risks": binary | {"method": "joint", "covariate": "baseline", "treatment": "C"},
        "all arms' hazards": survival | {"method": "joint", "variance": "robust", "landmark": [10, 30]},
        "logs": dated | {"outcome": "skewed", "transform": "log", "method": "moderated", "treatment": "B"},
        "subgroups": dated | described | {"method": "estimated,moderated", "subgroup": ["site", "band"]},
        "ratios in subgroups": survival | {"method": "stratified", "subgroup": "site", "covariate": "baseline"},
        "restricted means": survival | {"measure": "rmst", "horizon": 20, "landmark": [10, 30], "strata": "site"},
        "few events": survival | {"censor": "rare", "strata": "site", "cut": 110, "sparse": "drop"},
    }
    trial = _trial()
    common = {"outcome": "y", "arm": "arm", "control": "Control", "method": "all"}
    visits = {"stage": "period", "id": "id", "visit": "visit", "at": 3, "baseline": "baseline", "treatment": "A"}
    slopes = {"stage": "period", "id": "id", "time": "week", "treatment": "A"}
    over_visits: dict[str, dict[str, Any]] = {
        "visits": visits | {"treatment": None, "adjust": "dunnett", "covariate": "site"},
        "Kenward-Roger": visits | {"covariance": "common", "df": "kenward-roger", "subgroup": "response"},
        "all arms over visits": visits | {"method": "joint", "at": "mean", "covariance": "common", "treatment": "C"},
        "jump to reference": visits | {"where": "small=Y", "impute": "jump-to-reference", "tipping_point": True},
        "slopes": slopes | {"covariate": "baseline", "covariance": "by-arm"},
        "censored slopes": slopes | {"outcome": "load", "below": "low", "measure": "ratio", "where": "small=Y"},
    }
    tables = ((trial, cases), (_over_visits(trial), over_visits))
    return {name: (table, common | options) for table, own in tables for name, options in own.items()}
