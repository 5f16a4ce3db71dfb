"""The figures behind the pictures of an analysis, which Python and R each draw."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from pt_bridge.analysis.tables import AnalysisTables
from pt_bridge.analysis.tabulate import first_fits
from pt_bridge.endpoints.outcome_curves import OutcomeCurves
from pt_bridge.endpoints.stages import Fit
from pt_bridge.estimators.heterogeneity import FEWEST
from pt_bridge.report.scales import limits
from pt_bridge.trial.calendar import Span
from pt_bridge.trial.load import Trial


def timeline_bars(result: AnalysisTables) -> pd.DataFrame:
    """When each arm was `open`, and where its controls were `used`. Without dates, stage k is at k − 1."""
    trial, fits = result._trial, first_fits(result._fits)
    spans = {code: _open_spans(trial, code) for code in range(len(trial.arm.names))}
    day, rows = int(trial.calendar is not None and trial.calendar.times.calendar), []
    for code in sorted(spans, key=lambda code: (code != trial.control, spans[code])):
        arm = trial.arm.names[code]
        used = _used_spans(trial, fits[arm], spans[code]) if arm in fits else []
        rows += [(arm, kind, a, b + day) for kind, own in (("open", spans[code]), ("used", used)) for a, b in own]
    return pd.DataFrame(rows, columns=["arm", "kind", "start", "end"])


def _stage_spans(trial: Trial, rows: np.ndarray) -> list[Span]:
    """Where these rows lie on the timeline: whole stages, or their first to last date in each stage."""
    codes = trial.stage.codes[rows]
    if trial.calendar is None:
        return [(code - 0.5, code + 0.5) for code in np.flatnonzero(np.bincount(codes)).tolist()]
    ends = pd.Series(trial.calendar.times.values[rows]).groupby(codes).agg(["min", "max"])
    return list(zip(ends["min"], ends["max"], strict=True))


def _open_spans(trial: Trial, arm: int) -> list[Span]:
    calendar = trial.calendar
    if calendar is None:
        return _stage_spans(trial, np.flatnonzero(trial.arm.codes == arm))
    first, last = calendar.times.values.min(), calendar.times.values.max()
    return [(a, b if np.isfinite(b) else last) for a, b in calendar.windows.get(trial.arm.names[arm], [(first, last)])]


def _used_spans(trial: Trial, fit: Fit, windows: list[Span]) -> list[Span]:
    """The spans of the analysed controls, cut to the arm's windows so that a pause stays unshaded."""
    comparison = fit.stages.comparison
    used = _stage_spans(trial, comparison.rows[~comparison.treated])
    cut = [(max(a, c), min(b, d)) for a, b in used for c, d in windows]
    return [(a, b) for a, b in cut if a < b or (a == b and trial.calendar is not None)]


def drift_points(result: AnalysisTables) -> tuple[str, pd.DataFrame, tuple[float, float]]:
    """What is shown, its value among each stage's controls, and the limits of the axis."""
    trial = result._trial
    rows = np.flatnonzero((trial.arm.codes == trial.control) & ~np.isnan(trial.outcomes.value))
    stage, count = trial.stage.codes[rows], len(trial.stage.names)
    with np.errstate(all="ignore"):
        drift = result._endpoint.drift(trial.outcomes, rows, stage, count)
    lower, upper = np.where(np.isfinite(drift.ends).all(axis=0), drift.ends, np.nan)
    points = pd.DataFrame(
        {"stage": trial.stage.names, "n": drift.n, "centre": drift.centre, "lower": lower, "upper": upper}
    )
    if not result._settings.stage and count > 1 and not drift.n[-1]:  # the time after the last window
        points = points[:-1]
    return drift.name, points, limits(points, points["n"] >= FEWEST)


def curves_by_arm(result: AnalysisTables) -> dict[str, OutcomeCurves]:
    fits = first_fits(result._fits)
    found = {
        arm: result._endpoint.outcome_curves(fit.stages.comparison, result._trial.outcomes) for arm, fit in fits.items()
    }
    return {arm: sketch for arm, sketch in found.items() if sketch is not None}


def for_r(result: AnalysisTables) -> dict[str, Any]:
    """What R's plots need besides the result's tables."""
    name, points, ends = drift_points(result)
    calendar = result._trial.calendar
    axis = "stage" if calendar is None else "date" if calendar.times.calendar else "number"
    return {
        "timeline": {"bars": timeline_bars(result), "axis": axis},
        "drift": {"name": name, "points": points, "limits": list(ends)},
        "outcome": [{"treatment": arm} | vars(sketch) for arm, sketch in curves_by_arm(result).items()],
    }
