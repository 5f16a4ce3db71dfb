"""Units within which the set of arms that a patient could get was not the same, so that the ratio may have changed."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from pt_bridge.errors import InputError
from pt_bridge.trial.comparison import Comparison
from pt_bridge.trial.load import Trial
from pt_bridge.trial.selection import eligible_rows

# An inferred window ends a little inside the true one. A gap counts if an open arm would so rarely leave one.
_BY_CHANCE = 1e-4


def _counts(comparison: Comparison, marked: np.ndarray) -> np.ndarray:
    """Each unit's unmarked and marked patients. A merged unit, which has its own warning, counts as empty."""
    counts = np.bincount(2 * comparison.unit + marked, minlength=2 * len(comparison.units)).reshape(-1, 2)
    return counts * np.array([[len(unit.stages) == 1] for unit in comparison.units])


def window_splits(trial: Trial, comparison: Comparison) -> Iterator[tuple[str, str]]:
    """Each other arm that opens or closes within a unit, and that unit's name."""
    calendar = trial.calendar
    if calendar is None or calendar.site is not None:
        return
    calendar, members = calendar.unpooled(), trial.pools.members
    dates = calendar.times.values[comparison.rows]
    sizes = dict(zip(members.names, np.bincount(members.codes), strict=True))
    others = [(arm, calendar.inside(arm, dates), sizes.get(arm, 0)) for arm in calendar.windows]
    others += [(arm, (dates >= own.min()) & (dates <= own.max()), len(own)) for arm, own in trial.filtered_arms.items()]
    for arm, inside, size in others:
        if inside.all() or not inside.any():
            continue
        outside, within = _counts(comparison, inside).T
        split = (outside > 0) & (within > 0)
        if calendar.inferred:
            split &= outside * np.log1p(size / inside.sum()) > -np.log(_BY_CHANCE)
        yield from ((arm, comparison.units[index].name) for index in np.flatnonzero(split))


def eligibility_splits(trial: Trial, comparison: Comparison) -> Iterator[tuple[str, str]]:
    """Each other arm's flag that differs within a unit in which that arm has patients, and that unit's name."""
    for arm, column in trial.eligible.items():
        try:
            eligible = eligible_rows(trial, arm, np.zeros(len(trial.table), dtype=bool))[comparison.rows]
        except InputError:  # that arm's own analysis reports it
            continue
        offered = np.isin(trial.unit[comparison.rows], trial.unit[trial.arm.codes == arm])
        split = (_counts(comparison, eligible).min(axis=1) > 0) & (np.bincount(comparison.unit, offered) > 0)
        yield from ((column, comparison.units[index].name) for index in np.flatnonzero(split))
