"""The model over visits: its speed beside gls, and its bias, level and coverage beside the complete cases'.

Run: python benchmarks/visits.py speed, python benchmarks/visits.py sites, or python benchmarks/visits.py [TRIALS]
"""

from __future__ import annotations

import sys
import time
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special
from timing import machine, peak_bytes, r_seconds, ratio, report, timed_rounds

import pt_bridge as pt

EFFECT = -1.0
COLUMNS: dict[str, Any] = {"outcome": "y", "arm": "arm", "control": 0, "stage": "stage", "id": "id"}
DESIGNS = {
    "100/100, 100/50, 100/25": [(100, 100), (100, 50), (100, 25)],
    "16/16, 16/8, 16/4": [(16, 16), (16, 8), (16, 4)],
}
OVER_VISITS: dict[str, Any] = {"visit": "visit", "at": 4, "baseline": "base"}
ANALYSES: dict[str, dict[str, Any]] = {
    "Complete cases, `stratified`": {"where": "visit=4", "covariate": "base", "method": "stratified"},
    "Over visits": OVER_VISITS,
    "The same, `kenward-roger`": OVER_VISITS | {"df": "kenward-roger"},
    "The same, `common`": OVER_VISITS | {"covariance": "common"},
}
GLS = (
    "gls(y ~ 0 + visit:stage + visit:arm + visit:base, d, corSymm(form = ~ as.integer(visit) | id), "
    "varIdent(form = ~ 1 | visit))"
)


def trial(cells: Sequence[tuple[int, int]], visits: int, effect: float, rng: np.random.Generator) -> pd.DataFrame:
    """The control mean drifts, the treated have twice the SD, and those who do badly at a visit tend to leave."""
    stage, arm = np.divmod(np.repeat(np.arange(2 * len(cells)), np.ravel(cells)), 2)
    n, share = len(arm), np.arange(1, visits + 1) / visits
    base, noise = rng.normal(size=n), np.cumsum(rng.normal(size=(n, visits)), axis=1) * (1 + arm)[:, np.newaxis]
    y = np.outer(effect * arm - 0.5 * stage, share) + np.outer(base, 1 - share / 2) + noise
    leaves = rng.random((n, visits - 1)) < special.expit(-2.2 + 0.5 * noise[:, :-1])
    y[:, 1:][np.logical_or.accumulate(leaves, axis=1)] = np.nan
    y[:, 1:-1][rng.random((n, visits - 2)) < 0.03] = np.nan
    subjects = pd.DataFrame({"id": np.arange(n), "stage": stage, "arm": arm, "base": base})
    return (
        subjects.iloc[np.repeat(np.arange(n), visits)]
        .assign(visit=np.tile(np.arange(visits) + 1, n), y=y.ravel())
        .dropna()
    )


def one_trial(design: str, seed: int) -> list[list[float]]:
    """Two-sided at 10% is both one-sided tests at 5%."""
    warnings.simplefilter("ignore", pt.PtBridgeWarning)
    rng = np.random.default_rng([list(DESIGNS).index(design), seed])
    data = trial(DESIGNS[design], 4, EFFECT, rng)
    figures = []
    for options in ANALYSES.values():
        try:
            row = pt.analyze(data, **COLUMNS, **options, alternative="two-sided", null_value=EFFECT).to_frame().iloc[0]
        except pt.InputError:
            figures.append([np.nan] * 4)
            continue
        tail = row["p_value"] <= 0.1
        figures.append(
            [row["estimate"] - EFFECT, tail and row["statistic"] < 0, tail and row["statistic"] > 0, not row["reject"]]
        )
    return figures


def characteristics(trials: int) -> None:
    print("| Cells | Analysis | Bias (SE) | Level, less / greater | Coverage | Refused |\n" + "|---" * 6 + "|")
    with ProcessPoolExecutor() as pool:
        for design in DESIGNS:
            runs = np.array(list(pool.map(partial(one_trial, design), range(trials), chunksize=50)), dtype=float)
            for name, run in zip(ANALYSES, runs.transpose(1, 0, 2), strict=True):
                bias, less, greater, coverage = np.nanmean(run, axis=0)
                error, level = np.nanstd(run[:, 0]) / trials**0.5, f"{100 * less:.1f} / {100 * greater:.1f}"
                rest = f"{100 * coverage:.1f} | {np.isnan(run[:, 0]).sum()}"
                print(f"| {design} | {name} | {bias:.3f} ({error:.3f}) | {level} | {rest} |", flush=True)


def speed() -> None:
    warnings.simplefilter("ignore", pt.PtBridgeWarning)
    rng = np.random.default_rng(1)
    data, tenfold = (trial([(125 * k, 125 * k), (170 * k, 80 * k)], 6, EFFECT, rng) for k in (1, 10))
    options: dict[str, Any] = COLUMNS | OVER_VISITS | {"at": 6}
    ours = partial(pt.analyze, **options)
    cases = {
        "by arm": partial(ours, data),
        "common": partial(ours, data, covariance="common"),
        "tenfold": partial(ours, tenfold),
    }
    times = timed_rounds(cases)
    theirs = r_seconds(data, "library(nlme); d <- transform(d, visit = factor(visit), stage = factor(stage))", GLS)
    print(machine())
    for name in ("common", "by arm"):
        seconds = float(np.median(times[name]))
        report(
            f"gls ({theirs:.1f} s) / ours, {name} ({1000 * seconds:.0f} ms)",
            theirs / seconds,
            ">= 50",
            theirs >= 50 * seconds,
        )
    growth, memory = (
        ratio(times["tenfold"], times["by arm"]),
        peak_bytes(cases["tenfold"]) / peak_bytes(cases["by arm"]),
    )
    report("time for ten times the patients", growth, "<= 12", growth <= 12)
    report("memory for ten times the patients", memory, "<= 12", memory <= 12)


def many_sites() -> None:
    """Sites of 40 subjects with 6 visits, in processor time."""
    warnings.simplefilter("ignore", pt.PtBridgeWarning)
    jump = {"strata": "site", "impute": "jump-to-reference"}

    def analysis(sites: int, options: dict[str, Any]) -> Callable[[], object]:
        data = trial([(20, 20)] * sites, 6, EFFECT, np.random.default_rng(sites)).rename(columns={"stage": "site"})
        data["y"] += data["site"] * data["visit"] / 12 + np.sin(data["site"])  # a level for each site, and no drift
        options = COLUMNS | OVER_VISITS | {"at": 6} | options
        return partial(pt.analyze, data.assign(stage=1), **options)

    def seconds(case: Callable[[], object]) -> float:
        start = time.process_time()
        case()
        return time.process_time() - start

    print(machine())
    analysis(20, {"strata": "site"})()
    for name, options, sites, rounds, most in [
        ("--strata", {"strata": "site"}, 20, 7, 15),
        ("--strata", {"strata": "site"}, 50, 7, 15),
        ("--factor", {"factor": "site"}, 20, 7, 15),
        ("jackknife", jump, 5, 3, 30),
        ("jackknife", jump, 20, 1, 30),
    ]:
        cases = analysis(sites, options), analysis(10 * sites, options)
        few, many = np.array([[seconds(case) for case in cases] for _ in range(rounds)]).T
        name += f", {sites} to {10 * sites} sites"
        growth = ratio(many, few)
        report(f"{name}: time ({np.median(few):.2f} to {np.median(many):.2f} s)", growth, f"<= {most}", growth <= most)
        if options is not jump or sites == 5:
            less, more = (peak_bytes(case) / 1e6 for case in cases)
            report(f"{name}: memory ({less:.1f} to {more:.1f} MB)", more / less, f"<= {most}", more <= most * less)


if __name__ == "__main__":
    if sys.argv[1:] == ["speed"]:
        speed()
    elif sys.argv[1:] == ["sites"]:
        many_sites()
    else:
        characteristics(int(sys.argv[1]) if len(sys.argv) > 1 else 3000)
