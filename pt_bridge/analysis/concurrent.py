"""Beside the method joint in a platform: the result on concurrent controls alone, and whether the arms drift alike."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from pt_bridge.analysis.fit import estimate_by
from pt_bridge.analysis.tables import tabled
from pt_bridge.endpoints.base import hypothesis_of
from pt_bridge.endpoints.joint import JointFit
from pt_bridge.endpoints.settings import Settings
from pt_bridge.endpoints.stages import Fit, arm_warning
from pt_bridge.errors import ConcurrencyWarning, HeterogeneityWarning, PtBridgeWarning, counted
from pt_bridge.report.blocks import p_values

LIKE_FOR_LIKE = "stratified"
_DOUBTFUL = 0.05  # the p-value of arm × stage below which it is flagged


def concurrent_table(fits: Sequence[Fit], settings: Settings) -> pd.DataFrame:
    joint = [(fit, fit.joint) for fit in fits if fit.joint is not None and fit.joint.in_platform]
    return tabled("concurrent", [_row(fit, model, settings) for fit, model in joint])


def _row(fit: Fit, joint: JointFit, settings: Settings) -> dict[str, Any]:
    alone, patients = Fit(fit.stages, fit.given), joint.patients
    failed = estimate_by(alone, [LIKE_FOR_LIKE])
    row = {} if failed else asdict(alone.infer(LIKE_FOR_LIKE, hypothesis_of(settings), None, settings.null))
    with np.errstate(all="ignore"):
        test = joint.interaction()
    return row | {
        "treatment": fit.treatment,
        "method": LIKE_FOR_LIKE,
        **alone.counts(LIKE_FOR_LIKE),
        "n_non_concurrent": int(np.count_nonzero((patients.group == 0) & ~patients.concurrent)),
        "interaction_statistic": test.statistic,
        "interaction_df": test.df,
        "p_interaction": test.p_value,
    }


def concurrent_warnings(table: pd.DataFrame, settings: Settings) -> Iterator[PtBridgeWarning]:
    rows, remedy = table.to_dict("records"), f"For the trial's conclusion, use {settings.recommended}."
    borrowed = [
        (row["treatment"], f"In the joint model: {counted(row['n_non_concurrent'], 'non-concurrent control')}")
        for row in rows
        if row["n_non_concurrent"]
    ]
    problem = "joint uses non-concurrent controls, and is biased unless all arms drift alike"
    yield from arm_warning(ConcurrencyWarning, borrowed, problem, remedy)
    unlike = [
        (row["treatment"], f"The p-value of arm by stage: {p_values([row['p_interaction']])[0]}")
        for row in rows
        if row["p_interaction"] < _DOUBTFUL
    ]
    problem = "The arms seem to drift differently, against the assumption of joint"
    yield from arm_warning(HeterogeneityWarning, unlike, problem, remedy)
