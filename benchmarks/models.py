"""Each model's time beside its R reference's, and its growth with rows and units. Run: python benchmarks/models.py

Our time is all of `pt.analyze` on a data frame. R's is the fit alone, on a data frame that is ready for it.
"""

from __future__ import annotations

import warnings
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from timing import machine, peak_bytes, r_seconds, ratio, report, timed_rounds

import pt_bridge as pt

ROWS = 20_000
X: dict[str, Any] = {"covariate": ["x", "z"], "method": "stratified"}
SURVIVAL: dict[str, Any] = {"outcome": "time", "endpoint": "survival", "status": "died", "event": 1}
BINARY: dict[str, Any] = X | {"outcome": "yes", "endpoint": "binary", "event": 1}
IN_R = "library(survival); library(sandwich); library(ordinal); d$unit <- factor(d$unit)"
GLM = "glm(yes ~ arm + x + z + unit, binomial, d)"
MODELS: dict[str, tuple[dict[str, Any], str]] = {
    "survival, default": (SURVIVAL | {"sparse": "drop"}, "coxph(Surv(time, died) ~ arm + strata(unit), d)"),
    "Cox": (SURVIVAL | X, "coxph(Surv(time, died) ~ arm + x + z + strata(unit), d)"),
    "log-rank": (SURVIVAL | {"method": "logrank"}, "survdiff(Surv(time, died) ~ arm + strata(unit), d)"),
    "Fine and Gray": (
        SURVIVAL | X | {"status": "cause", "competing": 2},
        "coxph(Surv(fgstart, fgstop, fgstatus) ~ arm + x + z + strata(unit), weights = fgwt, cluster = id, "
        "data = finegray(Surv(time, factor(cause)) ~ arm + x + z + unit + id + strata(unit), d, etype = '1'))",
    ),
    "least squares": (X | {"outcome": "y"}, "vcovHC(lm(y ~ arm + x + z + unit, d), 'HC2')"),
    "logistic": (BINARY | {"measure": "or"}, GLM),
    "standardised": (BINARY, GLM),
    "proportional odds": (
        X | {"outcome": "grade", "endpoint": "ordinal"},
        "clm(factor(grade) ~ arm + x + z + unit, data = d)",
    ),
}


def trial(rows: int, units: int) -> pd.DataFrame:
    rng = np.random.default_rng(1)
    unit, arm, (x, z) = rng.integers(0, units, rows), (rng.random(rows) < 0.4) * 1, rng.normal(size=(2, rows))
    y = 0.2 * arm + 0.5 * x + unit / units + rng.logistic(size=rows)
    times = np.ceil(30 * rng.exponential([np.exp(-0.2 * arm - 0.5 * x), np.full(rows, 3.0), np.full(rows, 2.0)]))
    cause = np.array([1, 2, 0])[times.argmin(axis=0)]
    columns = {"id": np.arange(rows), "unit": unit, "arm": arm, "x": x, "z": z, "y": y, "yes": (y > 1) * 1}
    columns |= {"grade": np.digitize(y, [-1, 0, 1, 2]), "time": times.min(axis=0), "cause": cause}
    return pd.DataFrame(columns | {"died": (cause == 1) * 1})


def ours(data: pd.DataFrame, options: dict[str, Any]) -> None:
    pt.analyze(data, arm="arm", control=0, stage="unit", **options)


def main() -> None:
    warnings.simplefilter("ignore", pt.PtBridgeWarning)
    print(machine())
    trials = {"4": trial(ROWS, 4), "40": trial(ROWS, 40), "400": trial(ROWS, 400), "tenfold": trial(10 * ROWS, 4)}
    for name, (options, call) in MODELS.items():
        cases = {size: partial(ours, data, options) for size, data in trials.items()}
        times = timed_rounds(cases, rounds=7)
        for units in ("4", "400"):
            share = float(np.median(times[units])) / r_seconds(trials[units], IN_R, call)
            report(f"{name}, {units} units ({1000 * np.median(times[units]):.0f} ms) / R", share, "<= 1", share <= 1)
        for what, larger, smaller in (("rows", "tenfold", "4"), ("units", "400", "40")):
            growth = ratio(times[larger], times[smaller])
            memory = peak_bytes(cases[larger]) / peak_bytes(cases[smaller])
            report(f"{name}, time for ten times the {what}", growth, "<= 15", growth <= 15)
            report(f"{name}, memory for ten times the {what}", memory, "<= 15", memory <= 15)


if __name__ == "__main__":
    main()
