"""Level, bias and coverage on unfriendly trials, for docs/operating-characteristics.md.

Every trial is drawn patient by patient, and goes through `pt.analyze`.
Run: python benchmarks/hard_trials.py [TRIALS] [PART OF A CASE'S NAME]
"""

from __future__ import annotations

import sys
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

import pt_bridge as pt
from pt_bridge.paper.studies import STUDIES

Array = np.ndarray
Options = dict[str, Any]
# From each patient's arm, their stage's drift (from 0 to 1), a normal covariate and the effect.
Outcomes = Callable[[Array, Array, Array, float, np.random.Generator], dict[str, Array]]

CHANGING = [(100, 100), (100, 50), (100, 25)]
BINARY: Options = {"endpoint": "binary", "event": 1}
SURVIVAL: Options = {"endpoint": "survival", "status": "status", "event": 1}
STRATIFIED: Options = {"method": "stratified"}
MODERATED: Options = {"method": "moderated"}


@dataclass(frozen=True)
class Case:
    """`cells` are (control, treatment). Level is at no effect, and the rest at `effect`, on the natural scale."""

    cells: Sequence[tuple[int, int]]
    outcomes: Outcomes
    effect: float
    analyses: dict[str, Options]
    common: Options = field(default_factory=dict)
    ratio: bool = False


def lognormal(t: Array, drift: Array, x: Array, effect: float, rng: np.random.Generator) -> dict[str, Array]:
    return {"y": drift + effect * t + rng.lognormal(size=len(t))}


def unequal_sds(t: Array, drift: Array, x: Array, effect: float, rng: np.random.Generator) -> dict[str, Array]:
    return {"y": drift + x + effect * t + rng.normal(size=len(t)) * (1 + 2 * t)}


def flat_risk(t: Array, drift: Array, x: Array, effect: float, rng: np.random.Generator) -> dict[str, Array]:
    return {"y": (rng.random(len(t)) < 0.15 + effect * t) * 1}


def curved_risk(
    t: Array, drift: Array, x: Array, effect: float, rng: np.random.Generator, ratio: bool
) -> dict[str, Array]:
    """No logistic line fits: the risk is U-shaped in x, and leans the other way as the trial goes on."""
    risk = 0.15 + 0.5 * special.expit(2 * x**2 - 2 + 3 * x * (0.5 - drift)) * (1 - 0.5 * drift)
    return {"y": (rng.random(len(t)) < (risk * effect**t if ratio else risk + effect * t)) * 1}


def graded(
    t: Array, drift: Array, x: Array, effect: float, rng: np.random.Generator, cuts: list[float]
) -> dict[str, Array]:
    return {"y": np.digitize(np.log(effect) * t + 0.7 * x - drift + rng.logistic(size=len(t)), cuts)}


def times(
    t: Array, drift: Array, x: Array, effect: float, rng: np.random.Generator, rate: float, slope: float = 0
) -> dict[str, Array]:
    time = rng.exponential(1 / (rate * (1 - 0.5 * drift) * effect**t * np.exp(slope * x)))
    follow_up = rng.uniform(0.5, 1.5, len(t))
    return {"y": np.minimum(time, follow_up), "status": (time <= follow_up) * 1}


def competing(t: Array, drift: Array, x: Array, effect: float, rng: np.random.Generator) -> dict[str, Array]:
    """Fine and Gray's mixture, in which the subdistribution hazards are proportional."""
    share, risk, u = 0.5 - 0.2 * drift, effect**t * np.exp(0.5 * x), rng.random(len(t))
    reached = (1 - (1 - u) ** (1 / risk)) / share
    time = np.where(reached < 1, -np.log1p(-np.minimum(reached, 1 - 1e-12)), rng.exponential(size=len(t)))
    follow_up = rng.uniform(0.5, 3, len(t))
    return {"y": np.minimum(time, follow_up), "status": np.where(time <= follow_up, 1 + (reached >= 1), 0)}


SKEWED = {
    "`moderated`": MODERATED,
    "`moderated`, permutation": MODERATED | {"inference": "permutation", "permutations": 199},
}
ADJUSTED = {"`stratified`, covariate": {"covariate": "x"} | STRATIFIED}
HAZARDS = {"`stratified`": STRATIFIED, "`logrank`": {"method": "logrank"}}
TINY = [(3, 1), (2, 2)] * 30
CASES = {
    "Lognormal, 8 × 150/50": Case([(150, 50)] * 8, lognormal, -0.3, SKEWED),
    "Lognormal, 8 × 20/10": Case([(20, 10)] * 8, lognormal, -0.7, SKEWED),
    "SDs 1 and 3": Case(CHANGING, unequal_sds, -0.6, {"`moderated`": MODERATED} | ADJUSTED),
    "SDs 1 and 3, 60 units of 4": Case(TINY, unequal_sds, -0.8, {"`moderated`": MODERATED} | ADJUSTED),
    "Risk 15%, 12 × 300/100": Case(
        [(300, 100)] * 12,
        flat_risk,
        -0.03,
        {"`estimated`": {}, "`mh`": {"method": "mh"}, "`stratified`": STRATIFIED},
        BINARY,
    ),
    "Wrong logistic model, `rd`": Case(CHANGING, partial(curved_risk, ratio=False), -0.1, ADJUSTED, BINARY),
    "Wrong logistic model, `rr`": Case(
        CHANGING, partial(curved_risk, ratio=True), 0.7, ADJUSTED, BINARY | {"measure": "rr"}, True
    ),
    "Wrong logistic model, `rd`, 60 units of 4": Case(TINY, partial(curved_risk, ratio=False), -0.1, ADJUSTED, BINARY),
    "Logistic, `or`": Case(CHANGING, partial(graded, cuts=[0]), 0.6, ADJUSTED, BINARY | {"measure": "or"}, True),
    "Logistic, `or`, 60 units of 4": Case(
        TINY, partial(graded, cuts=[0]), 0.5, ADJUSTED, BINARY | {"measure": "or"}, True
    ),
    "Ordinal": Case(CHANGING, partial(graded, cuts=[-2, -1, 0, 1]), 0.6, ADJUSTED, {"endpoint": "ordinal"}, True),
    "Ordinal, 60 units of 4": Case(
        TINY, partial(graded, cuts=[-2, -1, 0, 1]), 0.5, ADJUSTED, {"endpoint": "ordinal"}, True
    ),
    "Survival": Case(CHANGING, partial(times, rate=1, slope=0.5), 0.7, ADJUSTED, SURVIVAL, True),
    "Survival, 20 sites of 30/10": Case(
        [(30, 10)] * 20,
        partial(times, rate=0.2),
        0.6,
        HAZARDS | {"`estimated`, `drop`": {"sparse": "drop"}},
        SURVIVAL,
        True,
    ),
    "Survival, 30 sites of 10/10": Case(
        [(10, 10)] * 30,
        partial(times, rate=0.3),
        0.6,
        HAZARDS | {"`estimated`, `drop`": {"sparse": "drop"}},
        SURVIVAL,
        True,
    ),
    "Survival, 3 × 200/40, a large effect": Case([(200, 40)] * 3, partial(times, rate=1), 0.3, HAZARDS, SURVIVAL, True),
    "Competing events": Case(CHANGING, competing, 0.6, ADJUSTED, SURVIVAL | {"competing": 2}, True),
    "Competing events, 30 sites of 6/2": Case(
        [(6, 2)] * 30, competing, 0.6, ADJUSTED, SURVIVAL | {"competing": 2}, True
    ),
}


def draw(case: Case, effect: float, rng: np.random.Generator) -> pd.DataFrame:
    stage, treated = np.divmod(np.repeat(np.arange(2 * len(case.cells)), np.ravel(case.cells)), 2)
    x = rng.normal(size=len(stage))
    outcomes = case.outcomes(treated, stage / (len(case.cells) - 1), x, effect, rng)
    return pd.DataFrame({"arm": treated, "stage": stage, "x": x} | outcomes)


def analyze(data: pd.DataFrame, **options: Any) -> pd.Series | None:
    warnings.simplefilter("ignore", pt.PtBridgeWarning)
    try:
        return pt.analyze(data, outcome="y", arm="arm", control=0, stage="stage", **options).to_frame().iloc[0]
    except pt.InputError:
        return None


def one_trial(name: str, seed: int) -> list[list[float]]:
    """A two-sided test at 10% is both one-sided tests at 5%."""
    case, rng = CASES[name], np.random.default_rng([list(CASES).index(name), seed])
    trials = [draw(case, effect, rng) for effect in (float(case.ratio), case.effect)]
    figures = []
    for options in case.analyses.values():
        given = case.common | options | {"alternative": "two-sided"}
        given |= {"seed": seed} if "permutations" in given else {}
        null, found = (analyze(data, **given, alpha=alpha) for data, alpha in zip(trials, (0.1, 0.05), strict=True))
        row = [np.nan] * 5
        if null is not None:
            row[:2] = null["ci_upper"] < case.ratio, null["ci_lower"] > case.ratio
        if found is not None:
            estimate = np.log(found["estimate"]) if case.ratio else found["estimate"]
            row[2:] = estimate, found["ci_lower"] <= case.effect <= found["ci_upper"], found["ci_upper"] < case.ratio
        figures.append(row)
    return figures


def warned(name: str, seed: int) -> bool:
    """Whether the default analysis of a trial with no effect has the warning of biased weights."""
    rng, options = np.random.default_rng(seed), CASES[name].common if name in CASES else {}
    if name in CASES:
        data = draw(CASES[name], 0, rng)
    elif name.startswith("Lognormal"):
        data = draw(Case([(100, 100)] * 8, lognormal, 0, {}), 0, rng)
    else:
        design = STUDIES["activ_a"].design(1) if name == "ACTIV A" else STUDIES["main"].design(int(name[1:]))
        cells = [
            (s.number, arm, n, sd)
            for s in design.stages
            for arm, n, sd in ((0, s.n_control, s.sd_control), (1, s.n_treatment, s.sd_treatment))
        ]
        data = pd.concat(pd.DataFrame({"stage": s, "arm": arm, "y": rng.normal(0, sd, n)}) for s, arm, n, sd in cells)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        pt.analyze(data, outcome="y", arm="arm", control=0, stage="stage", **options)
    return any(one.category is pt.errors.BiasWarning for one in caught)


def main(trials: int, chosen: str) -> None:
    with ProcessPoolExecutor() as pool:
        print("| Trial | Method | Level, less / greater | Effect | Mean estimate | Coverage | Power | Refused |")
        print("|---" * 8 + "|")
        for name, case in ((name, case) for name, case in CASES.items() if chosen in name):
            runs = np.array(list(pool.map(partial(one_trial, name), range(trials), chunksize=50)), dtype=float)
            for method, run in zip(case.analyses, runs.transpose(1, 0, 2), strict=True):
                less, greater, mean, coverage, power = np.nanmean(run, axis=0)
                level = f"{100 * less:.1f} / {100 * greater:.1f}"
                located = f"{case.effect:g} | {np.exp(mean) if case.ratio else mean:.3f}"
                refused = np.isnan(run[:, [0, 2]]).sum()
                rates = f"{100 * coverage:.1f} | {100 * power:.0f}"
                print(f"| {name} | {method} | {level} | {located} | {rates} | {refused} |", flush=True)
        print("\n| Trial | Warned |\n|---|---|")
        hard = ["Lognormal, 8 × 150/50", "Lognormal, 8 × 20/10", "Risk 15%, 12 × 300/100", "Lognormal, 8 × 100/100"]
        for name in (name for name in (*hard, *(f"S{row}" for row in range(1, 8)), "ACTIV A") if chosen in name):
            share = np.mean(list(pool.map(partial(warned, name), range(trials // 10), chunksize=20)))
            print(f"| {name} | {100 * share:.1f} |", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 3000, "".join(sys.argv[2:]))
