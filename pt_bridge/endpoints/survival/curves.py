"""Each arm's curve at the common mix of units: its picture, its median and its values at landmarks."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np
import pandas as pd

from pt_bridge.endpoints.outcome_curves import OutcomeCurves, round_step
from pt_bridge.estimators.arm_figures import ArmFigure, unit_mix
from pt_bridge.estimators.cells import Array
from pt_bridge.estimators.product_limit import Curve, weighted_curve
from pt_bridge.estimators.risk_sets import FollowUp

MOST_STEPS = 1000


def arm_curves(patients: FollowUp, competing: bool) -> dict[str, Curve]:
    """The treated arm's, and the controls'."""
    arms = {"treatment": np.flatnonzero(patients.treated), "control": np.flatnonzero(~patients.treated)}
    sizes = {arm: np.bincount(patients.unit[rows]) for arm, rows in arms.items()}
    mix, curves = unit_mix(sizes["control"], sizes["treatment"]), {}
    for arm, own in arms.items():
        rows = own[np.argsort(patients.time[own], kind="stable")] if len(mix) > 1 else own
        weights = (mix / sizes[arm])[patients.unit[rows]]
        curves[arm] = weighted_curve(patients.time[rows], patients.status[rows], weights, competing)
    return curves


def curve_figures(curves: dict[str, Curve], landmarks: Sequence[float]) -> Iterator[ArmFigure]:
    for arm, curve in curves.items():
        median, lower, upper = curve.median()
        yield ArmFigure(arm == "treatment", "median", median, math.nan, lower, upper)
        for time in landmarks:
            yield ArmFigure(arm == "treatment", "incidence" if curve.competing else "survival", *curve.at(time), time)


def picture(curves: dict[str, Curve], patients: FollowUp, name: str) -> OutcomeCurves:
    ticks, competing = _round_times(patients.time.max()), curves["control"].competing

    def steps(arm: str) -> dict[str, Array]:
        curve = curves[arm]
        kept = np.unique(np.linspace(0, len(curve.time) - 1, MOST_STEPS + 1).round().astype(int))
        y = curve.y[kept]
        lower, upper = (np.where(np.isnan(one), y, one) for one in curve.limits(kept))
        return {"x": curve.time[kept], "y": y, "censored": curve.censored[kept], "lower": lower, "upper": upper}

    def at_risk(arm: str) -> dict[str, Array]:
        times = patients.time.compress(patients.treated == (arm == "treatment"))
        return {"x": ticks, "n": np.array([np.count_nonzero(times >= tick) for tick in ticks])}

    def stacked(columns: Callable[[str], dict[str, Array]]) -> pd.DataFrame:
        parts = list(map(columns, curves))
        arms = np.repeat(list(curves), [len(part["x"]) for part in parts])
        return pd.DataFrame({"arm": arms} | {name: np.concatenate([part[name] for part in parts]) for name in parts[0]})

    what = "Aalen–Johansen cumulative incidence" if competing else "Kaplan–Meier curves"
    return OutcomeCurves(
        "steps",
        name,
        "Cumulative incidence" if competing else "Share free of the event",
        f"{what}, with pointwise 95% bands; ticks mark censoring. The numbers at risk are plain counts.",
        stacked(steps),
        stacked(at_risk),
    )


def _round_times(last: float) -> Array:
    step = round_step(last, 8)
    return np.array([float(f"{index * step:.6g}") for index in range(int(last / step + 1e-9) + 1)])
