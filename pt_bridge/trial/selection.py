"""The patients of one comparison: an arm, and the controls who could have been randomised to it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from pt_bridge.errors import InputError, quoted
from pt_bridge.io.table import MAX_GROUPS
from pt_bridge.io.values.numbers import MISSING
from pt_bridge.trial import reasons
from pt_bridge.trial.analysed import NO, YES
from pt_bridge.trial.load import Trial


@dataclass(frozen=True)
class Concurrent:
    """`rows` index the trial's table, and `cell` is 2 × the row's unit, plus 1 if it is treated.

    `offered` lists the units in which the arm has a patient. `anyone`, if it was asked for, marks the rows of
    all arms that pass the same rules. `remaining` has the controls and the treated who are left after each reason.
    """

    treatment: str
    rows: np.ndarray
    cell: np.ndarray
    offered: list[int]
    exclusions: dict[str, int]
    anyone: np.ndarray | None
    remaining: dict[str, tuple[int, int]]


def select(trial: Trial, arm: int, count_all_arms: bool = False, within: np.ndarray | None = None) -> Concurrent:
    """With `within`, as if the trial had only these rows, but the same stages and windows."""
    name = trial.arm.names[arm]
    is_treated = trial.arm.codes == arm
    anyone = np.ones(len(is_treated), dtype=bool) if within is None else within.copy()
    is_treated &= anyone
    cell = np.multiply(trial.unit, 2, dtype=np.intp)
    cell += is_treated
    occurs = np.zeros(2 * len(trial.unit_stage), dtype=bool)
    occurs[cell] = True
    offered = occurs[1::2]

    keep = (is_treated | (trial.arm.codes == trial.control)) & anyone
    left = int(np.count_nonzero(keep))
    gone_c, gone_t = _by_side(trial, name, Counter(trial.rows.vanished))
    later_c, later_t = _by_side(trial, name, trial.later)
    vanished, later = gone_c + gone_t, len(trial.rows.cut.later) if trial.rows.cut else 0

    def patients() -> tuple[int, int]:
        size = trial.outcomes.size
        both, treated = (np.count_nonzero(rows) if size is None else size @ rows for rows in (keep, keep & is_treated))
        return int(both - treated), int(treated)

    n_c, n_t = patients()
    remaining = {
        reasons.IN_THE_DATA: (n_c + gone_c + later_c, n_t + gone_t + later_t),
        reasons.LATER: (n_c + gone_c, n_t + gone_t),
        reasons.NO_ROW: (n_c, n_t),
    }
    exclusions = {
        reasons.FILTERED: trial.rows.read - len(trial.table) - vanished - later,
        reasons.LATER: later,
        reasons.NO_ROW: vanished,
        reasons.OTHER_ARM: len(trial.table) - left,
    }
    for reason, passes in _rules(trial, arm, offered, anyone if count_all_arms else keep):
        keep &= passes
        anyone &= passes
        exclusions[reason] = left - int(np.count_nonzero(keep))
        left -= exclusions[reason]
        if exclusions[reason]:
            remaining[reason] = patients()
        if reason in reasons.NOT_CONCURRENT and left == is_treated.sum():
            raise InputError(
                f"It has no concurrent controls: the last were left out as {reason!r}. "
                "Check --control and the columns that decide concurrency, or leave this arm out."
            )

    rows = np.flatnonzero(keep)
    if len(rows) < len(cell):
        cell = cell[rows]
    return Concurrent(
        name, rows, cell, np.flatnonzero(offered).tolist(), exclusions, anyone if count_all_arms else None, remaining
    )


def _by_side(trial: Trial, treatment: str, counts: Mapping[str, int]) -> tuple[int, int]:
    """The controls and the treated, among patients who are counted by their arm's label."""
    by_code: Counter[int | None] = Counter()
    for label, count in counts.items():
        by_code[trial.randomised.find(trial.pools.arm_of(label))] += count
    return sum(by_code[code] for code in trial.controls), by_code[trial.randomised.find(treatment)]


def _rules(trial: Trial, arm: int, offered: np.ndarray, counts: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
    """Each reason for leaving a row out, in order, with the rows that it spares.

    `counts` marks the rows that are still in. The caller narrows it between the steps.
    """
    stage_offered = np.isin(trial.unit_stage, trial.unit_stage[offered])
    if not stage_offered.all():
        yield reasons.OTHER_STAGE, stage_offered[trial.unit]
    if trial.calendar is not None:
        yield reasons.OUTSIDE_WINDOW, trial.calendar.open_for(trial.arm.names[arm])
    if arm in trial.eligible:
        yield reasons.INELIGIBLE, eligible_rows(trial, arm, counts)
    if (offered != stage_offered).any():
        yield reasons.OTHER_STRATUM, offered[trial.unit]
    yield reasons.MISSING_OUTCOME, ~np.isnan(trial.outcomes.value)
    if trial.outcomes.covariates:
        yield reasons.MISSING_COVARIATE, ~trial.outcomes.lacks_covariate()


def eligible_rows(trial: Trial, arm: int, counts: np.ndarray) -> np.ndarray:
    """For a pool: those who are eligible for a member that has patients in their stage.

    Who could get two of its members is treated more often than who could get one, so no unit may mix them.
    """
    members, stage = trial.pools.members_of(trial.arm.names[arm]), trial.stage.codes
    if len(members) == 1:
        return _flagged(trial, members[0], counts)
    offered = np.array([np.isin(stage, stage[trial.pools.members.codes == code]) for code in members])
    for own, code in zip(offered, members, strict=True):
        own &= _flagged(trial, code, counts & own) if code in trial.flags else True
    eligible = np.logical_or.reduce(offered)
    rows = eligible & counts
    kinds = np.unique(np.vstack([trial.unit[rows], offered[:, rows]]), axis=1)
    if len(np.unique(kinds[0])) < kinds.shape[1]:
        columns = dict.fromkeys(trial.flags[code] for code in members if code in trial.flags)
        raise InputError(
            "Within a stage, its patients are not all eligible for the same members of the pool, so the treated "
            f"would differ from the controls. Add {quoted(columns)} with --strata."
        )
    return eligible


def _flagged(trial: Trial, member: int, counts: np.ndarray) -> np.ndarray:
    table, column = trial.table, trial.flags[member]
    flag = table.labels(column, "merge", MAX_GROUPS)
    words = [*(name.casefold() for name in flag.names), ""]
    yes, no, blank = (np.isin(words, group)[flag.codes] for group in (YES, NO, MISSING))
    if (odd := ~(yes | no | blank)).any():
        raise table.bad_value(column, int(odd.argmax()), "which is no flag. Use Y and N, or 1 and 0.")
    if no.any():  # with only Y and blanks, a blank is ADaM's way to say no
        table.require(column, blank & counts, "eligibility")
    if (wrong := (trial.pools.members.codes == member) & ~yes).any():
        raise InputError(
            f"Its own patients are not flagged as eligible in column {column!r}: {table.where(wrong)}. "
            "Correct the flag."
        )
    return yes
