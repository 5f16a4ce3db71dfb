"""The patients of one comparison: an arm, and the controls who could have been randomised to it."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from pt_bridge.errors import InputError, listing
from pt_bridge.io.numbers import MISSING
from pt_bridge.trial.load import Trial
from pt_bridge.trial.sparse import Tally, merged

FILTERED = "filtered out"
OTHER_ARM = "other arm"
OTHER_STAGE = "control not concurrent: stage without the arm"
OUTSIDE_WINDOW = "control not concurrent: outside the arm's window"
INELIGIBLE = "control not eligible for the arm"
OTHER_STRATUM = "control not concurrent: stratum without the arm"
MISSING_OUTCOME = "missing outcome"
MISSING_COVARIATE = "missing covariate"
SPARSE = "sparse stage dropped"

SparseRule = Callable[[Trial, np.ndarray, np.ndarray], Tally]

_YES, _NO = ("y", "yes", "1", "true", "t"), ("n", "no", "0", "false", "f")


@dataclass(frozen=True)
class Unit:
    """A stage within a stratum. `stages` has several codes after a merge; the first is the one joined."""

    stage: str
    stratum: str | None
    stages: tuple[int, ...]

    @property
    def name(self) -> str:
        return self.stage if self.stratum is None else f"{self.stage} / {self.stratum}"


@dataclass(frozen=True)
class Comparison:
    """`rows` index the trial's table. `cell` is 2 × the row's index in `units`, plus 1 if it is treated."""

    treatment: str
    rows: np.ndarray
    cell: np.ndarray
    units: list[Unit]
    exclusions: dict[str, int]
    sparse_units: list[str]
    population: np.ndarray | None

    @property
    def treated(self) -> np.ndarray:
        return self.cell % 2 == 1

    @property
    def unit(self) -> np.ndarray:
        return self.cell // 2

    def members(self) -> list[np.ndarray]:
        """For each unit, the positions in `rows` of its patients."""
        unit = self.unit
        return np.split(np.argsort(unit, kind="stable"), np.cumsum(np.bincount(unit))[:-1])


def select(trial: Trial, arm: int, sparse: str, rule: SparseRule, count_all_arms: bool = False) -> Comparison:
    name = trial.arm.names[arm]
    is_treated = trial.arm.codes == arm
    cell = np.multiply(trial.unit, 2, dtype=np.intp)
    cell += is_treated
    occurs = np.zeros(2 * len(trial.unit_stage), dtype=bool)
    occurs[cell] = True
    offered = occurs[1::2]

    keep = is_treated | (trial.arm.codes == trial.control)
    left = int(np.count_nonzero(keep))
    exclusions = {FILTERED: len(trial.whole) - len(trial.table), OTHER_ARM: len(trial.table) - left}
    anyone = np.ones(len(keep), dtype=bool)
    for reason, passes in _rules(trial, arm, offered, anyone if count_all_arms else keep):
        keep &= passes
        anyone &= passes
        exclusions[reason] = left - int(np.count_nonzero(keep))
        left -= exclusions[reason]
        if reason in (OTHER_STAGE, OUTSIDE_WINDOW, INELIGIBLE, OTHER_STRATUM) and left == is_treated.sum():
            raise InputError(
                f"It has no concurrent controls: the last were left out as {reason!r}. "
                "Check --control and the columns that decide concurrency, or leave this arm out."
            )

    rows = np.flatnonzero(keep)
    if len(rows) < len(cell):
        cell = cell[rows]
    tally = rule(trial, rows, cell)
    groups, thin = _groups(trial, np.flatnonzero(offered).tolist(), tally, sparse)
    recode = np.full(len(offered), -1)
    for index, group in enumerate(groups):
        recode[group] = index
    if not np.array_equal(recode, np.arange(len(recode))):
        cell = (2 * recode[:, np.newaxis] + [0, 1]).ravel()[cell]
        exclusions[SPARSE] = int(np.count_nonzero(cell < 0))
        if exclusions[SPARSE]:
            rows, cell = rows[cell >= 0], cell[cell >= 0]

    population = None
    if count_all_arms:
        size = trial.outcomes.size
        counts = np.bincount(trial.unit[anyone], None if size is None else size[anyone], len(offered))
        population = np.array([counts[group].sum() for group in groups], dtype=float)
    units = [_unit(trial, group) for group in groups]
    reasons = {reason: count for reason, count in exclusions.items() if count}
    return Comparison(name, rows, cell, units, reasons, thin, population)


def _rules(trial: Trial, arm: int, offered: np.ndarray, counts: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
    """Each reason for leaving a row out, in order, with the rows that it spares.

    `counts` marks the rows that are still in. The caller narrows it between the steps.
    """
    stage_offered = np.isin(trial.unit_stage, trial.unit_stage[offered])
    if not stage_offered.all():
        yield OTHER_STAGE, stage_offered[trial.unit]
    if trial.calendar is not None:
        yield OUTSIDE_WINDOW, trial.calendar.inside(trial.arm.names[arm], trial.calendar.times.values)
    if arm in trial.eligible:
        yield INELIGIBLE, _eligible(trial, arm, counts)
    if (offered != stage_offered).any():
        yield OTHER_STRATUM, offered[trial.unit]
    yield MISSING_OUTCOME, ~np.isnan(trial.outcomes.value)
    if trial.outcomes.covariates:
        yield MISSING_COVARIATE, ~np.isnan(np.sum([one.values for one in trial.outcomes.covariates], axis=0))


def _eligible(trial: Trial, arm: int, counts: np.ndarray) -> np.ndarray:
    table, column = trial.table, trial.eligible[arm]
    flag = table.labels(column, "merge")
    words = [*(name.casefold() for name in flag.names), ""]
    yes, no, blank = (np.isin(words, group)[flag.codes] for group in (_YES, _NO, MISSING))
    if (odd := ~(yes | no | blank)).any():
        raise table.bad_value(column, int(odd.argmax()), "which is no flag. Use Y and N, or 1 and 0.")
    if no.any():  # with only Y and blanks, a blank is ADaM's way to say no
        table.require(column, blank & counts, "eligibility")
    if (wrong := (trial.arm.codes == arm) & ~yes).any():
        raise InputError(
            f"Its own patients are not flagged as eligible in column {column!r}: {table.where(wrong)}. "
            "Correct the flag."
        )
    return yes


def count_outcomes(trial: Trial, rows: np.ndarray, cell: np.ndarray) -> np.ndarray:
    """A row for each of the trial's units, with the columns (control, treatment)."""
    size = trial.outcomes.size
    return np.bincount(cell, None if size is None else size[rows], 2 * len(trial.unit_stage)).reshape(-1, 2)


def _groups(trial: Trial, units: list[int], tally: Tally, sparse: str) -> tuple[list[list[int]], list[str]]:
    """The units to analyse, each a list of the trial's units, and a description of the sparse ones."""
    problems = {unit: problem for unit in units if (problem := tally.problem([unit]))}
    thin = [f"stage {_unit(trial, [unit]).name} ({problem})" for unit, problem in problems.items()]
    if problems and sparse == "error":
        raise InputError(
            f"Too sparse to analyse: {listing(thin, 5)}. Choose --sparse drop to leave "
            f"{'them' if len(thin) > 1 else 'it'} out, or --sparse merge to join each to the stage before."
        )
    if problems and sparse == "merge":
        if not trial.stage.ordered:
            raise InputError("Merging needs the stages' order in time. Give it with --stage-order.")
        by_stratum: dict[int, list[int]] = {}
        for unit in units:
            by_stratum.setdefault(trial.unit_stratum[unit], []).append(unit)
        groups = sorted(group for members in by_stratum.values() for group in merged(members, tally))
        for group in groups:
            if problem := tally.problem(group):
                raise InputError(
                    f"Stage {_unit(trial, group).name} is sparse even after merging ({problem}). "
                    "Choose --sparse drop, or use fewer strata."
                )
        return groups, thin
    if len(problems) == len(units):
        raise InputError(f"Every stage is too sparse: {listing(thin, 5)}. Use fewer stages or strata.")
    return [[unit] for unit in units if unit not in problems], thin


def _unit(trial: Trial, group: list[int]) -> Unit:
    stages = tuple(trial.unit_stage[group].tolist())
    stratum = None if trial.stratum is None else trial.stratum.names[trial.unit_stratum[group[0]]]
    return Unit("+".join(trial.stage.names[code] for code in sorted(stages)), stratum, stages)
