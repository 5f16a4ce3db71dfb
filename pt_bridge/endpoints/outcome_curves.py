"""The figures behind a picture of one comparison's outcomes, which Python and R each draw.

Pooled curves would have the very bias that the stages are there to remove. So each patient is weighted, such that
both arms have the same mix of units. While the ratio is constant, all of an arm's weights are equal.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd
from scipy import special

from pt_bridge.estimators.cells import CACHED_ROWS, Array
from pt_bridge.trial.comparison import Comparison
from pt_bridge.trial.outcomes import Outcomes

_MIDDLE_STEPS, _FAR = 50, 1000
# How many steps a point may lie from the middle: any number up to _FAR, and then those of two significant digits.
_TAIL = np.outer(10.0 ** np.arange(2, 42), np.arange(11, 101)).ravel()
_PLACES = np.concatenate([-_TAIL[::-1], np.arange(-_FAR, _FAR + 1), _TAIL])


@dataclass(frozen=True)
class OutcomeCurves:
    """`points` has `arm` (treatment or control), `x` and `y`; for means also `lower` and `upper`, and for steps
    perhaps `censored`. `counts` has `arm`, `x` and `n`: the patients to print beneath the axis.
    Lines are means at a numeric `x`, with the `fitted` value there.
    """

    kind: Literal["steps", "bars", "means", "lines"]
    x_title: str
    y_title: str
    caption: str
    points: pd.DataFrame
    counts: pd.DataFrame | None = None


def _cell_weights(sizes: Array) -> Array:
    """Of one patient in each cell. A unit counts as n_T·n_C/n, as it does for Mantel and Haenszel."""
    n = sizes.reshape(-1, 2)
    return (n[:, ::-1] / n.sum(axis=1, keepdims=True)).ravel()


def both_arms(
    comparison: Comparison, outcomes: Outcomes, table: Callable[[Array, Array], pd.DataFrame]
) -> pd.DataFrame:
    """`table` takes an arm's rows and their weights."""
    size, treated = outcomes.sizes(comparison.rows), comparison.treated
    weights = size * _cell_weights(np.bincount(comparison.cell, size))[comparison.cell]
    arms = {"treatment": treated, "control": ~treated}
    parts = [table(comparison.rows[own], weights[own]) for own in arms.values()]
    return pd.concat(parts, keys=list(arms), names=["arm"]).reset_index("arm").reset_index(drop=True)


def round_step(span: float, most: int) -> float:
    """The smallest of 1, 2, 2.5 and 5 times a power of ten that covers the span in so many steps."""
    power = 10 ** np.floor(np.log10((span or 1) / most))
    return next(one * power for one in (1, 2, 2.5, 5, 10) if span <= most * one * power)


def distribution(comparison: Comparison, outcomes: Outcomes, name: str) -> OutcomeCurves:
    """At round values, so that it lists no patient's outcome. The middle half sets their step, whatever the tails."""
    y, rows, cell = outcomes.value, comparison.rows, comparison.cell
    low, middle, high = np.quantile(y[rows[:: 1 + len(rows) // 10_000]], [0.25, 0.5, 0.75])
    step = round_step(high - low, _MIDDLE_STEPS) if high > low else round_step(float(np.ptp(y[rows])), _FAR)
    centre, weights = np.round(middle / step), _cell_weights(np.bincount(cell))
    masses = np.zeros(2 * len(_PLACES))
    for block in (slice(start, start + CACHED_ROWS) for start in range(0, len(rows), CACHED_ROWS)):
        place = np.ceil(y.take(rows[block]) / step - (centre + 1e-9))
        far = np.abs(place) > _FAR
        place[far] = np.searchsorted(_PLACES[:-1], place[far]) - len(_PLACES) // 2
        slot = 2 * (place.astype(np.intp) + len(_PLACES) // 2) + (cell[block] & 1)
        masses += np.bincount(slot, weights.take(cell[block]), len(masses))

    def steps(arm: str, mass: Array) -> pd.DataFrame:
        x = [float(f"{one:.15g}") for one in (centre + _PLACES[mass > 0]) * step]
        return pd.DataFrame({"arm": arm, "x": [x[0], *x], "y": np.append(0, np.cumsum(mass[mass > 0]) / mass.sum())})

    points = pd.concat([steps("treatment", masses[1::2]), steps("control", masses[::2])], ignore_index=True)
    return OutcomeCurves(
        "steps", name, "Share at or below", "The outcome's cumulative distribution, at round values.", points
    )


def shares(
    comparison: Comparison, outcomes: Outcomes, levels: Sequence[str], name: str, chance: Array | None = None
) -> OutcomeCurves:
    """The outcome indexes `levels`; or there are two, and `chance` is each row's share in the second."""

    def bars(rows: Array, weights: Array) -> pd.DataFrame:
        if chance is None:
            totals = np.bincount(outcomes.value[rows].astype(int), weights, len(levels))
        else:
            totals = np.array([weights @ (1 - chance[rows]), weights @ chance[rows]])
        return pd.DataFrame({"x": levels, "y": totals / weights.sum()})

    points = both_arms(comparison, outcomes, bars)
    return OutcomeCurves("bars", name, "Per cent of patients", "The share of patients in each category.", points)


def means(
    comparison: Comparison, outcomes: Outcomes, y: Array, visits: Sequence[str | float], titles: tuple[str, str]
) -> OutcomeCurves:
    """Each visit has the same mix of units, but for those in which an arm has no one at that visit."""
    held = np.flatnonzero(~np.isnan(y[comparison.rows]).all(axis=0))
    cell, cells = np.zeros(len(y), dtype=int), 2 * len(comparison.units)
    cell[comparison.rows] = comparison.cell
    seen = np.column_stack([np.bincount(comparison.cell, ~np.isnan(y[comparison.rows, at]), cells) for at in held])
    compared = np.repeat(np.minimum(seen[::2], seen[1::2]) > 0, 2, axis=0)
    raised = compared * np.bincount(comparison.cell)[:, np.newaxis] / np.maximum(seen, 1)

    def by_visit(rows: Array, weights: Array) -> pd.DataFrame:
        values = y[rows][:, held]
        share = weights[:, np.newaxis] * raised[cell[rows]] * ~np.isnan(values)
        with np.errstate(all="ignore"):
            n, share = np.count_nonzero(share, axis=0), share / share.sum(axis=0)
            mean = np.sum(share * np.nan_to_num(values), axis=0)
            error = np.sqrt(np.nansum((share * (values - mean)) ** 2, axis=0) * n / (n - 1))
        reach = special.stdtrit(n - 1, 0.975) * error
        table = pd.DataFrame({"x": [visits[at] for at in held.tolist()], "y": mean})
        return table.assign(lower=mean - reach, upper=mean + reach, n=np.count_nonzero(~np.isnan(values), axis=0))

    points = both_arms(comparison, outcomes, by_visit)
    caption = "The means of those observed at each visit, with 95% intervals. Unlike the model, they ignore dropout."
    caption += " Some stages or strata lack some visits, which can make both curves jump." * (not compared.all())
    return OutcomeCurves("means", *titles, caption, points.drop(columns="n"), points[["arm", "x", "n"]])
