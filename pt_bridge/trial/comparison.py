"""An arm's concurrent patients, in the units that a method can analyse."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pt_bridge.errors import InputError, counted, listing
from pt_bridge.trial.load import Trial
from pt_bridge.trial.reasons import NO_COMPARISON, SPARSE
from pt_bridge.trial.selection import Concurrent


@dataclass(frozen=True)
class Tally:
    """What decides whether units are usable. Each array has a row a unit, and columns (control, treatment)."""

    outcomes: np.ndarray
    needed: int = 2

    def problem(self, units: Sequence[int]) -> str | None:
        """Why these units, taken together, are sparse; None if they are not."""
        control, treated = self.outcomes[units[0]] if len(units) == 1 else self.outcomes[list(units)].sum(axis=0)
        if min(control, treated) < self.needed:
            return f"{treated:.0f} treated and {control:.0f} control outcomes"
        return None


def merged(units: Sequence[int], tally: Tally) -> list[list[int]]:
    """One stratum's units, in time order, with each sparse one joined to the one before it.

    Sparse units at the start join those after them. The first member of a group is the unit that was joined.
    A group is still sparse only if the whole stratum is.
    """
    groups: list[list[int]] = []
    for unit in units:
        if groups and tally.problem(groups[-1]):
            groups[-1].insert(0, unit)
        elif groups and tally.problem([unit]):
            groups[-1].append(unit)
        else:
            groups.append([unit])
    return groups


@dataclass(frozen=True)
class SparseRule:
    """What to do with a unit that has fewer than `needed` outcomes in an arm, and what a refusal advises first.

    With no `policy`, such a unit is left out as a matter of course.
    """

    needed: int
    policy: str | None
    advice: str = ""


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
    """`rows` index the trial's table. `cell` is 2 × the row's index in `units`, plus 1 if it is treated.

    `borrowed_controls` describes those that a merge took from a stage in which the arm had hardly anyone.
    `remaining` is that of the concurrent patients, before any unit was left out.
    """

    treatment: str
    rows: np.ndarray
    cell: np.ndarray
    units: list[Unit]
    exclusions: dict[str, int]
    sparse_units: list[str]
    borrowed_controls: list[str]
    population: np.ndarray | None
    remaining: dict[str, tuple[int, int]]

    @property
    def treated(self) -> np.ndarray:
        return self.cell % 2 == 1

    @property
    def unit(self) -> np.ndarray:
        return self.cell // 2


def compare(trial: Trial, patients: Concurrent, rule: SparseRule) -> Comparison:
    rows, cell, size, units = patients.rows, patients.cell, trial.outcomes.size, len(trial.unit_stage)
    weight = trial.outcomes.observed if size is None else size
    tally = Tally(np.bincount(cell, None if weight is None else weight[rows], 2 * units).reshape(-1, 2), rule.needed)
    problems = {unit: problem for unit in patients.offered if (problem := tally.problem([unit]))}
    thin = [f"stage {_unit(trial, [unit]).name} ({problem})" for unit, problem in problems.items()]
    groups = _groups(trial, patients.offered, tally, rule, thin)

    exclusions, recode = dict(patients.exclusions), np.full(units, -1)
    for index, group in enumerate(groups):
        recode[group] = index
    if not np.array_equal(recode, np.arange(units)):
        cell = (2 * recode[:, np.newaxis] + [0, 1]).ravel()[cell]
        exclusions[SPARSE if rule.policy else NO_COMPARISON] = dropped = int(np.count_nonzero(cell < 0))
        if dropped:
            rows, cell = rows[cell >= 0], cell[cell >= 0]

    population = None
    if (anyone := patients.anyone) is not None:
        counts = np.bincount(trial.unit[anyone], None if size is None else size[anyone], units)
        population = np.array([counts[group].sum() for group in groups], dtype=float)
    borrowed = [
        f"{counted(int(controls), 'control')} of stage {_unit(trial, [unit]).name}"
        for unit, (controls, treated) in zip(problems, tally.outcomes[list(problems)], strict=True)
        if rule.policy == "merge" and treated < rule.needed and controls
    ]
    reasons = {reason: count for reason, count in exclusions.items() if count}
    named = [_unit(trial, group) for group in groups]
    return Comparison(patients.treatment, rows, cell, named, reasons, thin, borrowed, population, patients.remaining)


def _groups(trial: Trial, units: list[int], tally: Tally, rule: SparseRule, thin: list[str]) -> list[list[int]]:
    """The units to analyse, each a list of the trial's units. `thin` describes the sparse ones."""
    if thin and rule.policy == "error":
        raise InputError(
            f"Too sparse to analyse: {listing(thin, 5)}. {rule.advice} Or choose --sparse=drop to leave "
            f"{'them' if len(thin) > 1 else 'it'} out, or --sparse=merge to join each to the stage before."
        )
    if thin and rule.policy == "merge":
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
                    f"{rule.advice} Or choose --sparse=drop, or use fewer strata."
                )
        return groups
    if len(thin) == len(units):
        remedy = f"{rule.advice} Or use" if rule.needed > 1 else "Use"
        raise InputError(f"Every stage is too sparse: {listing(thin, 5)}. {remedy} fewer stages or strata.")
    return [[unit] for unit in units if not (thin and tally.problem([unit]))]


def _unit(trial: Trial, group: list[int]) -> Unit:
    stages = tuple(trial.unit_stage[group].tolist())
    stratum = None if trial.stratum is None else trial.stratum.names[trial.unit_stratum[group[0]]]
    return Unit("+".join(trial.stage.names[code] for code in sorted(stages)), stratum, stages)
