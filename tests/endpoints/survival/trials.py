"""What the tests of survival outcomes share."""

import numpy as np
import pandas as pd
import pytest

FIGURES = ["estimate", "se", "ci_lower", "ci_upper"]
TIMES = {"endpoint": "survival", "status": "status", "event": 1, "method": "stratified"}
PILOT = {"outcome": "AVAL", "arm": "TRTP", "control": "Placebo", "endpoint": "survival", "censor": "CNSR"}


def followed(sizes=((60, 60), (50, 20), (15, 45)), seed=3, causes=(1,)):
    """Each stage has a higher hazard and a shorter follow-up."""
    rng = np.random.default_rng(seed)
    stage, arm = np.divmod(np.repeat(np.arange(2 * len(sizes)), np.ravel(sizes)), 2)
    time, end = np.ceil(rng.exponential(30 / (1 + stage))), np.ceil(rng.uniform(0.3, 1, len(arm)) * 90 / (1 + stage))
    status = np.where(time <= end, rng.choice(causes, len(arm)), 0)
    return pd.DataFrame({"stage": stage, "arm": np.where(arm, "T", "P"), "y": np.minimum(time, end), "status": status})


def figures(result, quantity, columns=FIGURES):
    """The controls' first, as R has them."""
    return result.arms.query(f"quantity == '{quantity}'").sort_values("arm", kind="stable")[columns].to_numpy(float)


def near(expected):
    return pytest.approx(expected, rel=1e-9, abs=1e-13, nan_ok=True)
