"""Each model's time beside its R reference's, and its growth with rows and units. Run: python benchmarks/models.py

Our time is all of `pt.analyze` on a data frame. R's is the fit alone, on a data frame that is ready for it.
"""

from __future__ import annotations

import subprocess
import tempfile
import tracemalloc
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from timing import machine, ratio, report, timed_rounds

import pt_bridge as pt

ROWS = 20_000
X: dict[str, Any] = {"covariate": ["x", "z"], "method": "stratified"}
SURVIVAL: dict[str, Any] = {"outcome": "time", "endpoint": "survival", "status": "died", "event": 1}
BINARY: dict[str, Any] = X | {"outcome": "yes", "endpoint": "binary", "event": 1}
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


def r_seconds(data: pd.DataFrame, call: str) -> float:
    """The median of as many runs, up to 15, as start within 3 seconds; after a warm-up, unless that took as long."""
    with tempfile.TemporaryDirectory() as folder:
        data.to_csv(Path(folder) / "d.csv", index=False)
        code = f"""for (name in c("survival", "sandwich", "ordinal")) library(name, character.only = TRUE)
        d <- transform(read.csv("d.csv"), unit = factor(unit)); times <- c()
        while (length(times) < 16 && sum(times) < 3) {{
          start <- Sys.time(); {call}; times <- c(times, as.numeric(Sys.time() - start, units = "secs"))
        }}
        cat(median(if (length(times) > 1) times[-1] else times))"""
        return float(subprocess.run(["Rscript", "-e", code], cwd=folder, capture_output=True, check=True).stdout)


def peak_bytes(data: pd.DataFrame, options: dict[str, Any]) -> int:
    tracemalloc.start()
    ours(data, options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def main() -> None:
    warnings.simplefilter("ignore", pt.PtBridgeWarning)
    print(machine())
    trials = {"4": trial(ROWS, 4), "40": trial(ROWS, 40), "400": trial(ROWS, 400), "tenfold": trial(10 * ROWS, 4)}
    for name, (options, call) in MODELS.items():
        times = timed_rounds({size: partial(ours, data, options) for size, data in trials.items()}, rounds=7)
        for units in ("4", "400"):
            share = float(np.median(times[units])) / r_seconds(trials[units], call)
            report(f"{name}, {units} units ({1000 * np.median(times[units]):.0f} ms) / R", share, "<= 1", share <= 1)
        for what, larger, smaller in (("rows", "tenfold", "4"), ("units", "400", "40")):
            growth = ratio(times[larger], times[smaller])
            memory = peak_bytes(trials[larger], options) / peak_bytes(trials[smaller], options)
            report(f"{name}, time for ten times the {what}", growth, "<= 15", growth <= 15)
            report(f"{name}, memory for ten times the {what}", memory, "<= 15", memory <= 15)


if __name__ == "__main__":
    main()
