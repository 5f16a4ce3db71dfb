"""What binary and survival outcomes share: counts of events, and the warning that they are few."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pt_bridge import errors
from pt_bridge.endpoints.stages import Fit, by_arm
from pt_bridge.errors import PtBridgeWarning
from pt_bridge.estimators.cells import Array
from pt_bridge.estimators.tables import Tables
from pt_bridge.trial.selection import Comparison

FEW_EVENTS = 5


def event_counts(comparison: Comparison, events: Array) -> Tables:
    cells = 2 * len(comparison.units)
    n = np.bincount(comparison.cell, minlength=cells).astype(float)
    count = np.bincount(comparison.cell, events[comparison.rows], cells)
    return Tables(count[::2], count[1::2], n[::2], n[1::2])


def few_events(fits: Sequence[Fit], non_events: bool, remedy: str) -> list[PtBridgeWarning]:
    def detail(fit: Fit) -> str:
        stages = fit.stages
        if not set(fit.estimates) - {"mh", "direct"}:
            return ""
        counts = [stages.summary["events_treatment"], stages.summary["events_control"]]
        if non_events:
            counts += [stages.effects.n_treatment - counts[0], stages.effects.n_control - counts[1]]
        few = np.min(counts, axis=0) < FEW_EVENTS
        return stages.named(few) if few.any() else ""

    problem = f"With fewer than {FEW_EVENTS} events or non-events in an arm, a stage's normal approximation is poor."
    return by_arm(errors.SmallCellWarning, fits, detail, problem, remedy)
