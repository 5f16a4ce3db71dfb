"""The patients of one model for all arms, up to the last stage in which one arm was open."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pt_bridge.errors import InputError, quoted
from pt_bridge.estimators.nuisance import Covariate
from pt_bridge.trial import reasons
from pt_bridge.trial.comparison import Comparison
from pt_bridge.trial.load import Trial
from pt_bridge.trial.selection import eligible_rows

OTHER_ARMS = "the other arms"


@dataclass(frozen=True)
class ModelPatients:
    """`rows` index the trial's table, and are sorted by `unit`. `group` is 0 for a control, 1 for the compared arm,
    and from 2 for the others. `concurrent` marks those who could have been given the compared arm.
    """

    rows: np.ndarray
    unit: np.ndarray
    group: np.ndarray
    stage: np.ndarray
    concurrent: np.ndarray
    exclusions: dict[str, int]

    @classmethod
    def of(cls, comparison: Comparison) -> ModelPatients:
        """Of two arms alone."""
        order = np.argsort(comparison.unit, kind="stable")
        unit, group = np.divmod(comparison.cell[order], 2)
        return cls(comparison.rows[order], unit, group, unit, np.ones(len(unit), dtype=bool), comparison.exclusions)

    def other_arms(self) -> list[Covariate]:
        """As a covariate, if there are any."""
        codes = np.where(self.group > 1, self.group, 0.0)
        return [Covariate(OTHER_ARMS, codes, categorical=True)] * bool(codes.any())

    def arm_by_stage(self) -> list[Covariate]:
        """The arms, and then each arm in each stage."""
        cell = self.stage.astype(float) * (self.group.max() + 1) + self.group
        return [Covariate("", codes, categorical=True) for codes in (self.group * 1.0, cell)]


def select_all_arms(trial: Trial, comparison: Comparison, within: np.ndarray | None = None) -> ModelPatients:
    """Patients who could have been given different sets of arms are in different units."""
    arm, stage = trial.arm.names.index(comparison.treatment), trial.stage.codes.astype(np.intp)
    offers = {code: _offered(trial, code) for code in range(len(trial.arm.names)) if code != trial.control}
    open_in = np.unique(stage[offers[arm]])
    if not trial.stage.ordered and len(open_in) < len(trial.stage.names):
        raise InputError(
            f"It needs the stages up to the arm's last, but the labels {quoted(trial.stage.names)} do not show their "
            "order. Give it with --stage-order."
        )
    keep = np.ones(len(stage), dtype=bool) if within is None else within.copy()
    exclusions = {
        name: comparison.exclusions.get(name, 0) for name in (reasons.FILTERED, reasons.LATER, reasons.NO_ROW)
    }
    for reason, passes in (
        (reasons.AFTER_THE_ARM, stage <= open_in[-1]),
        (reasons.MISSING_OUTCOME, ~np.isnan(trial.outcomes.value)),
        (reasons.MISSING_COVARIATE, ~trial.outcomes.lacks_covariate()),
    ):
        exclusions[reason] = int(np.count_nonzero(keep & ~passes))
        keep &= passes

    unit = trial.unit[keep].astype(np.intp)
    for offered in offers.values():
        unit = np.unique(2 * unit + offered[keep], return_inverse=True)[1]
    order = np.argsort(unit, kind="stable")
    rows = np.flatnonzero(keep)[order]
    codes = trial.arm.codes[rows].astype(np.intp)
    group = np.unique(np.select([codes == trial.control, codes == arm], [0, 1], codes + 2), return_inverse=True)[1]
    exclusions[reasons.IN_THE_MODEL] = int(np.count_nonzero(group > 1))
    counted = {reason: count for reason, count in exclusions.items() if count}
    return ModelPatients(rows, unit[order], group, stage[rows], offers[arm][rows], counted)


def _offered(trial: Trial, arm: int) -> np.ndarray:
    """The patients who could have been given this arm: in one of its stages, in its window, and eligible."""
    own = trial.arm.codes == arm
    offered = np.isin(trial.stage.codes, np.unique(trial.stage.codes[own]))
    if trial.calendar is not None:
        offered &= trial.calendar.open_for(trial.arm.names[arm])
    return offered & eligible_rows(trial, arm, offered) if arm in trial.eligible else offered
