"""The figures behind the picture of each arm's course, and of its fitted line."""

from __future__ import annotations

import numpy as np

from pt_bridge.endpoints.outcome_curves import OutcomeCurves, means, round_step
from pt_bridge.endpoints.slopes.stages import SlopeStages
from pt_bridge.estimators.cells import Array

_MOST_TIMES, _STEPS = 12, 8


def _shown_times(time: Array) -> tuple[Array, Array]:
    """The times themselves if they are few, and otherwise round ones; and the nearest to each outcome."""
    shown, nearest = np.unique(time, return_inverse=True)
    if len(shown) <= _MOST_TIMES:
        return shown, nearest
    step = round_step(float(shown[-1] - shown[0]), _STEPS)
    places, nearest = np.unique(np.floor(time / step + (0.5 + 1e-9)), return_inverse=True)
    return np.array([float(f"{one:.15g}") for one in places * step]), nearest


def course(stages: SlopeStages) -> OutcomeCurves:
    """Each outcome's distance from the line of its own unit and covariates is laid on its arm's line.

    So the course has the line's mix of units at every time, whoever is still followed.
    """
    fit, courses, rows, settings, outcomes = stages.fit, stages.courses, stages.rows, stages.settings, stages.outcomes
    shown, nearest = _shown_times(stages.time)
    own = (courses.terms @ fit.coefficients)[courses.subject]
    cell, size = courses.subject * len(shown) + nearest, len(rows) * len(shown)
    total = np.bincount(cell, fit.expected - own[:, 0] - own[:, 1] * courses.time, size)
    lines = courses.arm_lines @ fit.coefficients @ np.array([np.ones(len(shown)), shown / stages.longest])
    lines = stages.centre + stages.spread * lines
    y = np.full((len(outcomes.value), len(shown)), np.nan)
    with np.errstate(invalid="ignore"):
        distance = total / np.bincount(cell, minlength=size)
    y[rows] = lines[courses.treated] + stages.spread * distance.reshape(len(rows), -1)

    found = means(stages.comparison, outcomes, y, shown.tolist(), (settings.time, f"Mean {settings.outcome}"))
    caption = (
        "The fitted lines, and the means of those observed near each time, with 95% intervals. Unlike the lines, the "
        "means ignore dropout." + " A value below the limit counts as the model expects it." * bool(settings.below)
    )
    points = found.points.assign(fitted=lines[::-1].ravel())
    return OutcomeCurves("lines", found.x_title, found.y_title, caption, points, found.counts)
