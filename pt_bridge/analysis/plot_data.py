"""The figures behind the pictures of an analysis, which Python and R each draw."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pt_bridge.analysis.columns import column_label
from pt_bridge.analysis.fit import first_fits
from pt_bridge.analysis.tables import tabled
from pt_bridge.endpoints.base import Endpoint
from pt_bridge.endpoints.stages import Fit
from pt_bridge.trial.calendar import Span
from pt_bridge.trial.load import Trial

_WEIGHTED = "Patients are weighted so that both arms have the same mix of stages and strata."


def plot_tables(trial: Trial, fits: Sequence[Fit], endpoint: Endpoint[Any]) -> dict[str, pd.DataFrame]:
    first, calendar = first_fits(fits), trial.calendar
    axis = "stage" if calendar is None else "date" if calendar.times.calendar else "number"
    name, drift = _drift(trial, endpoint)
    found = {arm: endpoint.outcome_curves(fit.stages, trial.outcomes) for arm, fit in first.items()}
    curves = {arm: one for arm, one in found.items() if one is not None}
    labelled = partial(_labelled, trial, endpoint.settings.outcome)
    pictures = [
        ("timeline", "", axis, endpoint.settings.date or "Stage", "", ""),
        ("drift", "", "means", "Stage", labelled(name), ""),
    ]
    for arm, one in curves.items():
        caption = one.caption + f" {_WEIGHTED}" * (len(first[arm].stages.units) > 1)
        pictures.append(("outcome", arm, one.kind, labelled(one.x_title), labelled(one.y_title), caption))
    return {
        "pictures": tabled("pictures", pictures),
        "timeline": tabled("timeline", _timeline(trial, first, day=float(axis == "date"))),
        "drift": drift,
        "curves": _stacked("curves", {arm: one.points for arm, one in curves.items()}),
        "curve_counts": _stacked("curve_counts", {arm: one.counts for arm, one in curves.items()}),
    }


def _labelled(trial: Trial, outcome: str | None, title: str) -> str:
    """An axis's title, with the outcome's label in place of its column's name."""
    found = outcome and re.fullmatch(
        rf"((?:Mean |Share with )?(?:log )?){re.escape(outcome)}(|(?: at|, averaged| =| in) .*)", title
    )
    return f"{found[1]}{column_label(trial, outcome) or outcome}{found[2]}" if outcome and found else title


def _stacked(name: str, by_arm: dict[str, pd.DataFrame | None]) -> pd.DataFrame:
    parts = {arm: table for arm, table in by_arm.items() if table is not None}
    if not parts:
        return tabled(name, [])
    return pd.concat(parts, names=["treatment"]).reset_index("treatment").reset_index(drop=True)


def _timeline(trial: Trial, fits: dict[str, Fit], day: float) -> Iterator[tuple[str, str, float, float]]:
    """When each arm was open, where its controls were used, and each stage. Without dates, stage k is at k − 1."""
    spans = _open_spans(trial)
    for code in sorted(range(len(spans)), key=lambda code: (code != trial.control, spans[code])):
        arm = trial.arm.names[code]
        used = _used_spans(trial, fits[arm], spans[code]) if arm in fits else []
        yield from ((kind, arm, a, b + day) for kind, own in (("open", spans[code]), ("used", used)) for a, b in own)
    stages = trial.stage_spans or _whole_stages(np.ones(len(trial.stage.names)))
    yield from (("stage", name, a, b + day) for name, (a, b) in zip(trial.stage.names, stages, strict=True) if a == a)


def _whole_stages(counts: np.ndarray) -> list[Span]:
    return [(code - 0.5, code + 0.5) for code in np.flatnonzero(counts).tolist()]


def _open_spans(trial: Trial) -> list[list[Span]]:
    if (calendar := trial.calendar) is None:
        stages = len(trial.stage.names)
        occurs = np.zeros(len(trial.arm.names) * stages, dtype=bool)
        occurs.put(trial.arm.codes.astype(np.min_scalar_type(-len(occurs) - 1)) * stages + trial.stage.codes, True)
        return list(map(_whole_stages, occurs.reshape(-1, stages)))
    first, last = float(calendar.times.values.min()), float(calendar.times.values.max())
    windows = (calendar.windows.get(name, [(first, last)]) for name in trial.arm.names)
    return [[(a, b if np.isfinite(b) else last) for a, b in own] for own in windows]


def _used_spans(trial: Trial, fit: Fit, windows: list[Span]) -> list[Span]:
    """From the first to the last analysed control of each stage, cut to the windows so that a pause stays unshaded."""
    comparison = fit.stages.comparison
    if trial.calendar is None:
        stages = np.array([code for unit in comparison.units for code in unit.stages])
        if len(stages) > len(comparison.units):  # a merged stage may have given no control
            stages = trial.stage.codes[comparison.rows[~comparison.treated]]
        return sorted(set(_whole_stages(np.bincount(stages))) & set(windows))
    rows = comparison.rows[~comparison.treated]
    ends = pd.Series(trial.calendar.times.values[rows]).groupby(trial.stage.codes[rows]).agg(["min", "max"])
    cut = [(max(a, c), min(b, d)) for a, b in zip(ends["min"], ends["max"], strict=True) for c, d in windows]
    return [(a, b) for a, b in cut if a <= b]


def _drift(trial: Trial, endpoint: Endpoint[Any]) -> tuple[str, pd.DataFrame]:
    """What is shown, and its value among each stage's controls."""
    rows = np.flatnonzero((trial.arm.codes == trial.control) & ~np.isnan(trial.outcomes.value))
    count = len(trial.stage.names)
    with np.errstate(all="ignore"):
        drift = endpoint.drift(trial.outcomes, rows, trial.stage.codes[rows].astype(np.intp), count)
    lower, upper = np.where(np.isfinite(drift.ends).all(axis=0), drift.ends, np.nan)
    centre = np.where(np.isfinite(drift.centre), drift.centre, np.nan)
    points = tabled("drift", zip(trial.stage.names, drift.n.astype(int), centre, lower, upper, strict=True))
    after_the_last_window = not endpoint.settings.stage and count > 1 and not drift.n[-1]
    return drift.name, points[: count - after_the_last_window]
