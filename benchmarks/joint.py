"""Whether each arm's own means and risks cover; and the power and level of joint, beside stratified.

Run: python benchmarks/joint.py [TRIALS] [arms|joint]
"""

from __future__ import annotations

import sys
import warnings
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from pt_bridge.analysis.arms import arms_table
from pt_bridge.analysis.fit import fit_arm
from pt_bridge.analysis.plan import make_settings
from pt_bridge.endpoints.base import hypothesis_of
from pt_bridge.endpoints.registry import endpoint_of
from pt_bridge.errors import InputError
from pt_bridge.trial.load import load_trial

BINARY = {"endpoint": "binary", "event": 1}
CHANGING, TINY = [(100, 100), (100, 50), (100, 20)], [(3, 1), (2, 2)] * 15
# The outcome, the cells as (control, treatment), and the options.
ARMS: list[tuple[str, list[tuple[int, int]], dict[str, Any]]] = [
    ("normal", CHANGING, {"method": "moderated"}),
    ("normal", TINY, {"method": "moderated"}),
    ("lognormal", CHANGING, {"method": "moderated"}),
    ("normal", CHANGING, {"method": "stratified", "covariate": "x"}),
    ("risk 30%", CHANGING, BINARY | {"method": "mh"}),
    ("risk 30%", TINY, BINARY | {"method": "mh", "sparse": "keep"}),
    ("risk 3%", CHANGING, BINARY | {"method": "mh"}),
    ("visits", CHANGING, {"visit": "visit", "at": 2, "id": "id"}),
]
# The outcome, the effect for power, and the options.
JOINT: list[tuple[str, float, dict[str, Any]]] = [
    ("normal", 0.4, {}),
    ("unequal variances", 0.4, {}),
    ("unequal variances", 0.4, {"variance": "model"}),
    ("lognormal", 0.6, {}),
    ("risk 30%", 0.8, BINARY),
    ("risk 3%", 1.5, BINARY),
    ("risk 30%", 0.8, BINARY | {"measure": "or"}),
    ("ordinal", 0.7, {"endpoint": "ordinal"}),
    ("survival", 0.45, {"endpoint": "survival", "censor": "censored"}),
    ("visits", 0.45, {"visit": "visit", "at": 2, "id": "id"}),
]
# By stage, the patients of the control, of B, and of A, which bridges the time before B.
PLATFORM = [(150, 0, 150), (50, 100, 50)]


def drawn(kind: str, stage: np.ndarray, arm: np.ndarray, shift: np.ndarray, rng: np.random.Generator) -> pd.DataFrame:
    """`mean` is each patient's expected outcome, at the last visit."""
    n, mean, x = len(arm), shift, rng.normal(size=len(arm))
    if kind.startswith("risk"):
        mean = expit(shift - (3.8 if "3%" in kind else 1.15))
        y = (rng.random(n) < mean) * 1
    elif kind == "ordinal":
        y = np.digitize(shift + rng.logistic(size=n), [-1, 0, 1, 2])
    elif kind == "survival":
        y = rng.exponential(np.exp(-shift))
    elif kind == "lognormal":
        y = shift + rng.lognormal(size=n) - np.exp(0.5)
    else:
        y = shift + rng.normal(size=n) * (np.where(arm == 1, 1.6, 0.8) if kind == "unequal variances" else 1)
    data = pd.DataFrame({"y": y, "arm": arm, "stage": stage, "x": x, "mean": mean, "censored": rng.random(n) < 0.3})
    if kind != "visits":
        return data
    first = data.assign(id=range(n), visit=1, y=0.6 * y + 0.8 * rng.normal(size=n))
    stays = rng.random(n) < expit(1.5 + first["y"])  # dropout at random
    return pd.concat([first, data.assign(id=range(n), visit=2)[stays]])


def fitted(data: pd.DataFrame, options: dict[str, Any]) -> tuple[Any, Any, Any]:
    settings = make_settings({"outcome": "y", "arm": "arm", "control": 0, "stage": "stage", "alpha": 0.025} | options)
    endpoint = endpoint_of(settings)
    trial = load_trial(data, settings, endpoint.read)
    return trial, fit_arm(trial, 1, endpoint)[0], settings


def arms_trial(case: int, seed: int) -> list[float]:
    """Whether each arm's interval covers; and the difference of the arms' figures, and of their plain means."""
    (kind, cells, options), rng = ARMS[case], np.random.default_rng([case, seed])
    stage, arm = np.divmod(np.repeat(np.arange(2 * len(cells)), np.ravel(cells)), 2)
    data = drawn(kind, stage, arm, stage / (len(cells) - 1), rng)
    modelled, n = "covariate" in options or kind == "visits", np.array(cells)
    mix = n.sum(axis=1) if modelled else n.prod(axis=1) / n.sum(axis=1)
    truth = np.average(data.groupby("stage")["mean"].first(), weights=mix)
    rows = arms_table(*fitted(data, options))
    rows = rows[(rows["quantity"] == "ls_mean") == modelled]
    covered, plain = (rows["ci_lower"] <= truth) & (truth <= rows["ci_upper"]), data.groupby("arm")["y"].mean()
    return [*(100 * covered), rows["estimate"].iloc[0] - rows["estimate"].iloc[1], plain[1] - plain[0]]


def joint_trial(case: int, seed: int, effect: float, apart: float) -> list[float]:
    """Whether joint and stratified reject, and whether arm × stage is flagged. A drifts `apart` from the control."""
    (kind, _, options), rng = JOINT[case], np.random.default_rng([case, seed])
    stage, arm = np.divmod(np.repeat(np.arange(6), np.ravel(PLATFORM)), 3)
    data = drawn(kind, stage, arm, 0.5 * stage + effect * (arm == 1) - apart * (arm == 2) * stage, rng)
    try:
        _, (fit,), settings = fitted(data, options | {"method": "joint,stratified"})
    except (InputError, ValueError):
        return [0, 0, 0]
    rejected = [
        one in fit.estimates and fit.infer(one, hypothesis_of(settings)).reject for one in ("joint", "stratified")
    ]
    return [100 * one for one in (*rejected, bool(fit.joint) and fit.joint.interaction().p_value < 0.05)]


def main(trials: int, parts: list[str]) -> None:
    warnings.simplefilter("ignore")
    for case, (kind, cells, options) in enumerate(ARMS if "arms" in parts else ()):
        found = np.mean([arms_trial(case, seed) for seed in range(trials)], axis=0)
        name = f"{kind}, {len(cells)} units" + ", LS mean" * ("covariate" in options)
        print(f"{name:32} cover {found[0]:.1f} / {found[1]:.1f}   difference {found[2]:+.3f}, pooled {found[3]:+.3f}")
    for case, (kind, effect, options) in enumerate(JOINT if "joint" in parts else ()):
        level, power, unlike = (
            np.mean([joint_trial(case, seed, *truth) for seed in range(count)], axis=0)
            for truth, count in (((0, 0), trials), ((effect, 0), trials // 4), ((0, effect), trials // 4))
        )
        name = " ".join([kind, options.get("variance", ""), options.get("measure", "")])
        print(
            f"{name:26} joint/stratified: level {level[0]:.1f}/{level[1]:.1f}, power {power[0]:.0f}/{power[1]:.0f}, "
            f"level if A drifts apart {unlike[0]:.1f}/{unlike[1]:.1f}; flagged {level[2]:.1f}, {unlike[2]:.0f}",
            flush=True,
        )


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 2000, sys.argv[2:] or ["arms", "joint"])
