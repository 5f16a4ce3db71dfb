"""The level and coverage of Rubin's rules, with proper imputations of outcomes that are missing at random.

Each trial has two stages, drift, a changing ratio and no effect. About 30% of the outcomes are missing, more often
on treatment and where a prognostic covariate is high. They are drawn from the posterior of a model for each arm.

    python benchmarks/imputations.py [TRIALS]
"""

import sys
import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from pt_bridge.analysis.fit import fit_arm
from pt_bridge.analysis.imputations.effects import Across
from pt_bridge.analysis.plan import make_settings
from pt_bridge.endpoints.base import hypothesis_of
from pt_bridge.endpoints.registry import endpoint_of
from pt_bridge.estimators.inference import infer
from pt_bridge.trial.load import Trial, load_trial

IMPUTATIONS = 5
BINARY = {"endpoint": "binary", "event": 1, "method": "scas"}
# The controls and the treated in each stage, the risk of a binary outcome, and the options.
DESIGNS: dict[str, tuple[tuple[int, ...], float, dict[str, Any]]] = {
    "means, 200/75": ((100, 50, 100, 25), 0, {"method": "moderated"}),
    "means, 32/20": ((16, 12, 16, 8), 0, {"method": "moderated"}),
    "risk 30%, rd, 200/75": ((100, 50, 100, 25), 0.3, BINARY),
    "risk 30%, or, 200/75": ((100, 50, 100, 25), 0.3, BINARY | {"measure": "or"}),
    "risk 8%, rd, 450/150": ((225, 100, 225, 50), 0.08, BINARY),
    "risk 8%, or, 450/150": ((225, 100, 225, 50), 0.08, BINARY | {"measure": "or"}),
}


def normal_draws(x: np.ndarray, y: np.ndarray, new: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    spread = np.linalg.pinv(x.T @ x)
    beta = spread @ x.T @ y
    sd = np.sqrt(np.sum((y - x @ beta) ** 2) / rng.chisquare(max(len(y) - x.shape[1], 1), IMPUTATIONS))
    drawn = beta + sd[:, np.newaxis] * rng.multivariate_normal(0 * beta, spread, IMPUTATIONS)
    return drawn @ new.T + sd[:, np.newaxis] * rng.normal(size=(IMPUTATIONS, len(new)))


def binary_draws(x: np.ndarray, y: np.ndarray, new: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A risk for each value of the covariate, with a beta prior that adds almost nothing."""
    own = [y[x[:, -1] == value] for value in (0, 1)]
    risks = np.array([rng.beta(one.sum() + 0.1, len(one) - one.sum() + 0.1, IMPUTATIONS) for one in own])
    return (rng.random((len(new), IMPUTATIONS)) < risks[new[:, -1].astype(int)]).T


def imputed(trial: Trial, risk: float, rng: np.random.Generator) -> np.ndarray:
    """A new trial's outcomes, with a row for each imputation. A binary outcome does not drift."""
    treated, late = trial.arm.codes != trial.control, trial.stage.codes
    x = rng.integers(2, size=len(late)) if risk else rng.normal(size=len(late))
    y = rng.random(len(x)) < risk * (0.6 + 0.8 * x) if risk else late + x + rng.normal(0, 1 + treated)
    lost = rng.random(len(x)) < special.expit(-1.1 + 0.4 * treated + (x - x.mean()))
    terms, sets = np.column_stack([np.ones(len(x)), late, x]), np.tile(y * 1.0, (IMPUTATIONS, 1))
    for arm in (treated, ~treated):
        draws = binary_draws if risk else normal_draws
        sets[:, arm & lost] = draws(terms[arm & ~lost], y[arm & ~lost], terms[arm & lost], rng)
    return sets


def simulated(sizes: tuple[int, ...], risk: float, options: dict[str, Any], count: int) -> np.ndarray:
    """For each trial: a rejection below, one above, a refusal, and a rejection by one imputation alone."""
    settings = make_settings({"outcome": "y", "arm": "arm", "control": "P", "stage": "stage"} | options)
    endpoint, rng, method = endpoint_of(settings), np.random.default_rng(1), settings.methods()[0]
    data = pd.DataFrame({"arm": np.repeat(list("PTPT"), sizes), "stage": np.repeat([1, 1, 2, 2], sizes)})
    trial = load_trial(data.assign(y=data.index % 2), settings, endpoint.read)
    hypothesis, found = replace(hypothesis_of(settings), alternative="two-sided"), []
    for _ in range(count):
        sets = (replace(trial, outcomes=replace(trial.outcomes, value=y)) for y in imputed(trial, risk, rng))
        across = Across(method, [fit_arm(one, trial.arm.names.index("T"), endpoint)[0][0] for one in sets])
        test = infer(across.pooled.found, hypothesis) if across.usable else None
        sides = [bool(test and test.reject and side * test.statistic > 0) for side in (-1, 1)]
        found.append([*sides, bool(across.problem()), across.fits[0].infer(method, hypothesis).reject])
    return np.array(found)


def main(count: int) -> None:
    print(f"{count:,} trials, {IMPUTATIONS} imputations; per cent. The levels, at 2.5, are before any refusal.")
    print(f"{'':22} less  greater  coverage  refused  coverage of one set")
    for name, design in DESIGNS.items():
        less, greater, refused, alone = 100 * simulated(*design, count).mean(axis=0)
        print(f"{name:22}{less:5.1f}{greater:9.1f}{100 - less - greater:10.1f}{refused:9.0f}{100 - alone:21.1f}")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 2000)
