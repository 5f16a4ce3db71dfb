"""Whether cells are so small that the test rejects too often, and which test would not.

It is judged by a short simulation. Formulas in the observed weights miss a tiny stage that has little weight
in this trial, but can take most of it in another.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pt_bridge.endpoints.base import hypothesis_of
from pt_bridge.endpoints.continuous.resampling import normal_trials
from pt_bridge.endpoints.level import ACCEPTABLE, LIBERAL, liberal_tests, rates_sentence
from pt_bridge.endpoints.settings import Settings
from pt_bridge.endpoints.stages import Fit, arm_warning
from pt_bridge.errors import PtBridgeWarning, SmallCellWarning
from pt_bridge.estimators.cells import Cells
from pt_bridge.estimators.inference import Hypothesis

LARGE_CELL = 50
_ASYMPTOTIC = ("iptw", "design", "estimated", "oracle", "wls", "stratified")


def small_cell_warnings(fits: Sequence[Fit], settings: Settings) -> list[PtBridgeWarning]:
    found, flagged, safe, hypothesis = [], [], settings.safe_method, replace(hypothesis_of(settings), null=0.0)
    for fit in fits:
        effects = fit.stages.effects
        smallest = min(effects.n_control.min(), effects.n_treatment.min())
        used = [method for method in fit.estimates if method in _ASYMPTOTIC]
        if (
            used
            and smallest < LARGE_CELL
            and (liberal := _above(LIBERAL, fit, used, fit.given.small_sample, hypothesis))
        ):
            found.append((fit.treatment, f"Small cells, down to {smallest:.0f}: {rates_sentence(liberal, hypothesis)}"))
            flagged.append(fit)
    if not found:
        return []
    # The safe method is named only if it holds the level at these very sizes.
    holding = next(
        (
            one
            for one in (safe, "design")
            if not any(_above(ACCEPTABLE, fit, [one], True, hypothesis) for fit in flagged)
        ),
        None,
    )
    if holding is None:
        remedy = "So do the small-sample tests. Use --method=recommended --inference=permutation."
    else:
        method = "recommended" if holding == safe else holding
        advice = settings.recommended if holding == "moderated" else f"--method={method} --inference=small-sample"
        remedy = f"{advice} holds the level here."
    return arm_warning(SmallCellWarning, found, "With cells this small, the test rejects too often", remedy)


def _above(
    limit: float, fit: Fit, methods: Sequence[str], small_sample: bool, hypothesis: Hypothesis
) -> dict[str, str]:
    effects = fit.stages.effects
    # With covariates, each arm is as good as a plain cell with its residual df.
    n_c, n_t = effects.df_control + 1, effects.df_treatment + 1
    zero = np.zeros(len(n_c))
    cells = Cells(n_c, n_t, zero, zero, effects.control_part * n_c, effects.treatment_part * n_t)
    null = normal_trials(cells, methods, replace(fit.given, small_sample=small_sample), 0)
    return liberal_tests(null, methods, hypothesis, len(n_c), limit)
