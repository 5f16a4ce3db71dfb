"""How often the test of interaction rejects, and the stages are flagged, when the effect is the same throughout.

Run: python benchmarks/subgroups.py [TRIALS]
"""

from __future__ import annotations

import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import pt_bridge as pt

CHANGING = [(100, 100), (100, 50), (100, 25)]
HALVES, UNEVEN = (0.5, 0.5), (0.7, 0.15, 0.1, 0.05)
OPTIONS: dict[str, dict[str, Any]] = {
    "normal": {"method": "moderated"},
    "normal, by `estimated`": {"method": "estimated", "sparse": "drop"},
    "lognormal": {"method": "moderated"},
    "risk 30%": {"endpoint": "binary", "event": 1, "method": "scas"},
    "risk 5%": {"endpoint": "binary", "event": 1, "method": "scas"},
    "risk 30%, odds ratio": {"endpoint": "binary", "event": 1, "method": "scas", "measure": "or"},
    "risk 5%, ratio 0.2": {"endpoint": "binary", "event": 1, "method": "scas", "measure": "rr"},
    "ordinal": {"endpoint": "ordinal"},
    "survival": {"endpoint": "survival", "censor": "censored", "method": "stratified"},
}
# The outcome, the cells as (control, treatment), and the subgroups' shares.
CASES = [
    ("normal", CHANGING, HALVES),
    ("normal", [(2, 3), (40, 40), (60, 50), (20, 25)], UNEVEN),
    ("normal", [(6, 6)] * 30, UNEVEN),
    ("normal, by `estimated`", CHANGING, UNEVEN),
    ("lognormal", CHANGING, UNEVEN),
    ("risk 30%", CHANGING, UNEVEN),
    ("risk 30%", [(10, 5)] * 20, UNEVEN),
    ("risk 5%", CHANGING, HALVES),
    ("risk 5%", CHANGING, UNEVEN),
    ("risk 30%, odds ratio", CHANGING, UNEVEN),
    ("ordinal", CHANGING, UNEVEN),
    ("survival", CHANGING, UNEVEN),
    ("risk 5%, ratio 0.2", [(2000, 2000)], (0.85, 0.05, 0.04, 0.03, 0.02, 0.01)),
]


def one_trial(case: int, seed: int) -> list[bool]:
    (kind, cells, shares), rng = CASES[case], np.random.default_rng([case, seed])
    stage, treated = np.divmod(np.repeat(np.arange(2 * len(cells)), np.ravel(cells)), 2)
    n, group = len(stage), rng.choice(len(shares), len(stage), p=shares)
    shift = 0.5 * stage / len(cells) + 0.3 * (group == 0)  # drift, and a subgroup that is prognostic
    if kind.startswith("risk"):
        risk = (0.05 if "5%" in kind else 0.3) * np.exp(shift - 0.4)
        y = (rng.random(n) < risk * (0.2 if "0.2" in kind else 1) ** treated) * 1.0
    elif kind == "ordinal":
        y = np.digitize(shift + 0.5 * treated + rng.logistic(size=n), [-1, 0, 1, 2]) * 1.0
    elif kind == "survival":
        y = rng.exponential(np.exp(shift + 0.3 * treated))
    else:
        y = (
            shift
            + 0.5 * treated
            + (rng.lognormal(size=n) if kind == "lognormal" else (1 + treated) * rng.normal(size=n))
        )
    data = pd.DataFrame({"y": y, "arm": treated, "stage": stage, "group": group, "censored": rng.random(n) < 0.3})
    warnings.simplefilter("ignore", pt.PtBridgeWarning)
    result = pt.analyze(
        data.astype({"censored": int}),
        outcome="y",
        arm="arm",
        control=0,
        stage="stage",
        subgroup="group",
        **OPTIONS[kind],
    )
    found = (result.interactions["p_value"] <= 0.05).any(), result.heterogeneity["flagged"].any()
    warned = any(warning.startswith("Some subgroups are so small") for warning in result.warnings)
    return [*map(bool, found), bool((result.homogeneity["p_value"] < 0.01).any()), warned, result.interactions.empty]


def main() -> None:
    trials = int(sys.argv[1]) if len(sys.argv) > 1 else 2000
    print("| Outcome | Cells | Subgroups | Interaction at 5% | No test | Warned | Stages flagged | Cochran's Q at 1% |")
    print("|---|---|---|---|---|---|---|---|")
    with ProcessPoolExecutor() as pool:
        for case, (kind, cells, shares) in enumerate(CASES):
            rates = 100 * np.mean(list(pool.map(partial(one_trial, case), range(trials), chunksize=50)), axis=0)
            rates[0] /= 1 - rates[4] / 100
            sizes = [f"{control}/{treated}" for control, treated in cells]
            shown = (
                "" if cells is CHANGING else f"{len(sizes)} × {sizes[0]}" if len(set(sizes)) == 1 else ", ".join(sizes)
            )
            figures = " | ".join(f"{rates[index]:.1f}" for index in (0, 4, 3, 1, 2))
            print(f"| {kind[0].upper()}{kind[1:]} | {shown} | {len(shares)} | {figures} |", flush=True)


if __name__ == "__main__":
    main()
