"""A seeded study, whose order of testing has every kind of conclusion."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import pandas as pd

from pt_bridge.validation.qualification.trials import SEED

FEATURES = ("study", 'Study: across_arms = "holm"', "Study: benefit", "Study: order")
# A passes both tests and passes its alpha on. B is significant on the side of harm. C is never tested again.
_EFFECTS = {"Control": (0, 0), "A": (1.2, -1.5), "B": (1.2, 1.5), "C": (-0.8, -1.5)}
_PLAN = """data = "study.csv"
arm = "arm"
control = "Control"
method = "stratified"
alpha = 0.025

[[analysis]]
name = "second"
outcome = "second"
alternative = "two-sided"
benefit = "lower"

[[analysis]]
name = "first"
outcome = "first"
margin = 0.2

[testing]
order = ["first", "second"]
"""


def studies(folder: Path) -> dict[str, Path]:
    arms = np.repeat(list(_EFFECTS), 30)
    outcomes = np.random.default_rng(SEED).normal([_EFFECTS[arm] for arm in arms]).round(3)
    pd.DataFrame(outcomes, columns=["first", "second"]).assign(arm=arms).to_csv(folder / "study.csv", index=False)
    (plan := folder / "study.toml").write_text(_PLAN, encoding="utf-8")
    return {"a study": plan}
