"""Whether cells are so small that the test rejects too often, and which test would not.

It is judged by a short simulation. Formulas in the observed weights miss a tiny stage that has little weight
in this trial, but can take most of it in another.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pt_bridge.endpoints.continuous.resampling import normal_trials
from pt_bridge.endpoints.level import simulated_levels
from pt_bridge.endpoints.stages import Fit, arm_warning
from pt_bridge.errors import PtBridgeWarning, SmallCellWarning
from pt_bridge.estimators.cells import Cells
from pt_bridge.estimators.inference import Hypothesis

LARGE_CELL = 50
# For a one-sided test at 5%: warn above the first, and recommend a test only below the second.
LIBERAL, ACCEPTABLE = 0.0575, 0.053
_TRIALS, _FEWEST_TRIALS, _MOST_DRAWS = 40_000, 2000, 500_000
_ASYMPTOTIC = ("iptw", "design", "estimated", "oracle", "wls", "stratified")


def small_cell_warnings(fits: Sequence[Fit], safe: str) -> list[PtBridgeWarning]:
    found, flagged = [], []
    for fit in fits:
        effects = fit.stages.effects
        smallest = min(effects.n_control.min(), effects.n_treatment.min())
        used = [method for method in fit.estimates if method in _ASYMPTOTIC]
        if used and smallest < LARGE_CELL and (liberal := _above(LIBERAL, fit, used, fit.given.small_sample)):
            rates = ", ".join(f"{100 * rate:.0f}% by {method}" for method, rate in liberal.items())
            detail = f"Small cells, down to {smallest:.0f}: a one-sided 5% test would reject about {rates}"
            found.append((fit.treatment, detail))
            flagged.append(fit)
    if not found:
        return []
    # The safe method is named only if it holds the level at these very sizes.
    holding = next(
        (one for one in (safe, "design") if not any(_above(ACCEPTABLE, fit, [one], True) for fit in flagged)), None
    )
    if holding is None:
        remedy = f"So do the small-sample tests. Use --method={safe} --inference=permutation."
    else:
        inference = " --inference=small-sample" * (holding != "moderated")
        remedy = f"At these sizes, --method={holding}{inference} holds the level."
    return arm_warning(SmallCellWarning, found, "With cells this small, the test rejects too often", remedy)


def _above(limit: float, fit: Fit, methods: Sequence[str], small_sample: bool) -> dict[str, float]:
    """The methods whose simulated level passes the limit by more than a standard error."""
    effects = fit.stages.effects
    # With covariates, each arm is as good as a plain cell with its residual df.
    n_c, n_t = effects.df_control + 1, effects.df_treatment + 1
    zero = np.zeros(len(n_c))
    cells = Cells(n_c, n_t, zero, zero, effects.control_part * n_c, effects.treatment_part * n_t)
    trials = int(np.clip(_MOST_DRAWS // len(n_c), _FEWEST_TRIALS, _TRIALS))
    null = normal_trials(cells, methods, replace(fit.given, small_sample=small_sample), 0)
    levels = simulated_levels(replace(null, trials=trials), methods, Hypothesis())
    return {method: level.rate for method, level in levels.items() if level.rate - level.error > limit}
