"""What binary and survival outcomes share: counts of events, and the warnings that they are few."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pt_bridge import errors
from pt_bridge.endpoints.bias import bias_warning, weight_bias
from pt_bridge.endpoints.settings import STAGE_WISE
from pt_bridge.endpoints.stages import Fit, by_arm
from pt_bridge.errors import PtBridgeWarning
from pt_bridge.estimators.cells import Array
from pt_bridge.estimators.tables import Tables
from pt_bridge.trial.comparison import Comparison

FEW_EVENTS, MANY_EVENTS = 5, 10


def event_counts(comparison: Comparison, events: Array, size: Array | None = None) -> Tables:
    """With `size`, each row stands for so many patients, and `events` is their rate."""
    cells, rows = 2 * len(comparison.units), comparison.rows
    n = np.bincount(comparison.cell, None if size is None else size[rows], cells).astype(float)
    count = np.bincount(comparison.cell, events[rows] if size is None else np.round(events * size)[rows], cells)
    return Tables(count[::2], count[1::2], n[::2], n[1::2])


def _tables(fit: Fit) -> Tables:
    summary, effects = fit.stages.summary, fit.stages.effects
    return Tables(summary["events_control"], summary["events_treatment"], effects.n_control, effects.n_treatment)


def few_events(fits: Sequence[Fit], non_events: bool, remedy: str) -> list[PtBridgeWarning]:
    def detail(fit: Fit) -> str:
        tables = _tables(fit)
        smallest = tables.smallest_count() if non_events else np.minimum(tables.events_control, tables.events_treatment)
        return fit.stages.named(smallest < FEW_EVENTS) if fit.uses(*STAGE_WISE) and smallest.min() < FEW_EVENTS else ""

    problem = f"With fewer than {FEW_EVENTS} events or non-events in an arm, a stage's normal approximation is poor"
    return by_arm(errors.SmallCellWarning, fits, "Few events or non-events", detail, problem, remedy)


def rate_bias(fits: Sequence[Fit], measure: str, remedy: str) -> list[PtBridgeWarning]:
    """At each stage's rate in both arms together. `measure` is rd, rr, or, or hr for counts that are like Poisson's."""

    def bias(fit: Fit) -> float:
        tables = _tables(fit)
        n_c, n_t = tables.n_control, tables.n_treatment
        p = (tables.events_control + tables.events_treatment + 0.5) / (n_c + n_t + 1)
        q = 1 - p
        # For one patient: the variance, its covariance with the estimate, and the estimate's own bias.
        variance, covariance, own = {
            "rd": (p * q, p * q * (q - p), 0 * p),
            "rr": (q / p, -q / p**2, -q / (2 * p)),
            "or": (1 / (p * q), (p - q) / (p * q) ** 2, (p - q) / (2 * p * q)),
            "hr": (1 / p, -1 / p**2, -1 / (2 * p)),
        }[measure]
        return weight_bias(variance * (1 / n_t + 1 / n_c), covariance * (n_t**-2 - n_c**-2), own * (1 / n_t - 1 / n_c))

    return bias_warning(fits, bias, "The variance follows the event rate and the arms differ in size", remedy)
