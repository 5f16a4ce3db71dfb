"""Level, coverage and family-wise error of the stage-wise methods, for docs/operating-characteristics.md.

Every trial is drawn patient by patient, with drift and a changing ratio, and goes through `pt.analyze`.
Run: python benchmarks/endpoints.py [TRIALS]
"""

from __future__ import annotations

import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

import pt_bridge as pt

STAGE = np.repeat([0, 1, 2, 0, 1, 2], [100, 100, 100, 100, 50, 25])
TREATED = np.arange(len(STAGE)) >= 300
COLUMNS = {"outcome": "y", "arm": "arm", "control": 0, "stage": "stage"}
BINARY = {"endpoint": "binary", "event": 1}
# Each case's options, and its effect under the null and under the alternative.
CASES: dict[str, tuple[dict[str, Any], float, float]] = {
    "risk difference": (BINARY | {"measure": "rd"}, 0, 0.1),
    "risk ratio": (BINARY | {"measure": "rr"}, 1, 1.4),
    "odds ratio": (BINARY | {"measure": "or"}, 1, 1.8),
    "hazard ratio": ({"endpoint": "survival", "censor": "censored"}, 1, 1.4),
    "adjusted difference": ({"covariate": "x"}, 0, 0.4),
    "adjusted difference, small-sample": ({"covariate": "x", "inference": "small-sample"}, 0, 0.4),
}
# Patients of the control and of three arms, in each of three stages.
FAMILY = np.array([[80, 57, 57, 0], [120, 69, 69, 69], [80, 57, 0, 57]])
FAMILY_TESTS: dict[str, dict[str, Any]] = {
    "continuous, the paper's z": {},
    "continuous, small-sample": {"inference": "small-sample"},
    "binary, `mh`": BINARY | {"method": "mh"},
}


def draw(case: str, effect: float, rng: np.random.Generator) -> pd.DataFrame:
    n = len(STAGE)
    data = pd.DataFrame({"arm": TREATED.astype(int), "stage": STAGE, "x": rng.normal(size=n)})
    risk = np.array([0.45, 0.35, 0.25])[STAGE]
    if case.startswith("adjusted"):
        return data.assign(y=-0.3 * STAGE + data["x"] + effect * TREATED + rng.normal(size=n) * (1 + TREATED))
    if case == "hazard ratio":
        time = rng.exponential(1 / (np.array([1.0, 0.75, 0.5])[STAGE] * effect**TREATED))
        follow_up = rng.uniform(0.5, 2.5, n)
        return data.assign(
            y=np.ceil(12 * np.minimum(time, follow_up)),
            censored=(np.ceil(12 * time) > np.ceil(12 * follow_up)).astype(int),
        )
    if case == "odds ratio":
        risk = special.expit(special.logit(risk) + np.log(effect) * TREATED)
    else:
        risk = risk + effect * TREATED if case == "risk difference" else risk * effect**TREATED
    return data.assign(y=(rng.random(n) < risk).astype(int))


def analyze(data: pd.DataFrame, **options: Any) -> pd.DataFrame:
    """A method that refuses a trial, for a count of zero, is left out of that trial."""
    warnings.simplefilter("ignore", pt.PtBridgeWarning)
    try:
        return pt.analyze(data, **COLUMNS, **options).to_frame()  # type: ignore[arg-type]
    except pt.errors.IncompleteAnalysisError as error:
        return error.result.to_frame()


def one_trial(case: str, seed: int) -> pd.DataFrame:
    options, null, effect = CASES[case]
    rng = np.random.default_rng([list(CASES).index(case), seed])
    methods = (
        ["direct"] * ("covariate" not in options) + ["iptw", "design", "estimated"] + ["mh"] * ("event" in options)
    )
    under_null = analyze(draw(case, null, rng), method=methods, **options).set_index("method")
    found = analyze(draw(case, effect, rng), method=methods, alternative="two-sided", **options).set_index("method")
    covered = (found["ci_lower"] <= effect) & (effect <= found["ci_upper"])
    return pd.DataFrame({"level": under_null["reject"].astype(float), "coverage": covered.astype(float)})


def one_family(endpoint: str, seed: int) -> list[bool]:
    rng = np.random.default_rng([len(CASES), seed])
    stage, arm = np.divmod(np.repeat(np.arange(FAMILY.size), FAMILY.ravel()), 4)
    y = rng.normal(size=len(arm)) - 0.3 * stage
    options = FAMILY_TESTS[endpoint]
    data = pd.DataFrame({"arm": arm, "stage": stage, "y": (y > 0).astype(int) if "event" in options else y})
    return [analyze(data, adjust=adjust, **options)["reject"].any() for adjust in ("none", "holm", "dunnett")]


def main(trials: int) -> None:
    with ProcessPoolExecutor() as pool:
        print("| Effect | Method | Level | Coverage | Trials refused |\n|---|---|---|---|---|")
        for case in CASES:
            runs = pd.concat(pool.map(partial(one_trial, case), range(trials), chunksize=50))
            for method, rows in runs.groupby(level=0, sort=False):
                level, coverage = 100 * rows.mean()
                print(
                    f"| {case} | `{method}` | {level:.1f} | {coverage:.1f} | {2 * trials - rows.count().sum()} |",
                    flush=True,
                )
        print("\n| Endpoint | No adjustment | Holm | Dunnett |\n|---|---|---|---|")
        for endpoint in FAMILY_TESTS:
            rates = 100 * np.mean(list(pool.map(partial(one_family, endpoint), range(trials), chunksize=50)), axis=0)
            print(f"| {endpoint} |", " | ".join(f"{rate:.1f}" for rate in rates), "|", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 10_000)
