"""From each analysis's results to the study's: which arms are compared, and what the order of testing decides."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pt_bridge.analysis.result import Analysis
from pt_bridge.errors import PtBridgeWarning, quoted
from pt_bridge.study.order import adjusted_p_values
from pt_bridge.study.plan import HIGHER, LOWER, PlannedAnalysis, StudyPlan
from pt_bridge.study.tables import DESCRIPTIVE, FAILED, HOLM, NOT_REJECTED, NOT_TESTED, REJECTED

Row = dict[str, Any]
Analyses = Mapping[str, Analysis]
_ROUNDING = 1e-6  # of an SE
_OWN = ("p_adjusted", "reject", "status", "direction", "favours")


def _arms(*results: Analysis) -> list[str]:
    """Also those that failed."""
    tables = (table for one in results for table in (one.results, one.failures))
    return list(dict.fromkeys(arm for table in tables for arm in table["treatment"]))


def study_arms(plan: StudyPlan, analyses: Analyses) -> list[str]:
    """Every arm that any tested analysis has, so that one which is lost on the way still takes its share of alpha."""
    return _arms(*([analyses[one.name] for one in plan.tested if one.name in analyses] or analyses.values()))


def absent_arms(plan: StudyPlan, analyses: Analyses) -> Iterator[tuple[PlannedAnalysis, str, str]]:
    """Each analysis with an arm that it lacks and others have, and the words for that.

    A descriptive one may choose its own arms.
    """
    ran = [one for one in plan.analyses if one.name in analyses]
    alike = [one for one in ran if not (one.settings.treatment or one.settings.pool)]
    for one in ran:
        others = [other for other in ran if other.tested] if one.tested else alike * (one in alike)
        others = [other for other in others if one.tested or other.settings.control == one.settings.control]
        own = _arms(analyses[one.name])
        for arm in (arm for arm in _arms(*(analyses[other.name] for other in others)) if arm not in own):
            having = next(other.name for other in others if arm in _arms(analyses[other.name]))
            remedy = "Spell each arm alike in every file, or name the arms to compare with treatment in the plan."
            yield one, arm, f"It has no arm {arm!r}, which {having!r} has. Its arms are {quoted(own)}. {remedy}"


def results_table(plan: StudyPlan, analyses: Analyses) -> pd.DataFrame:
    arms = study_arms(plan, analyses)
    rows = {one.name: _rows(one, analyses.get(one.name), arms) for one in plan.analyses}
    if plan.tested:
        _test_in_order(plan, rows)
    table = pd.DataFrame([row for own in rows.values() for row in own])
    nominal = [name for one in analyses.values() for name in one.results if name not in _OWN]
    return table[[*dict.fromkeys(["analysis", *nominal]), *_OWN]]


def _rows(planned: PlannedAnalysis, result: Analysis | None, arms: Sequence[str]) -> list[Row]:
    """Before any test, so that the analysis's own `reject` never reaches the study's."""
    undecided = {"analysis": planned.name, "p_adjusted": math.nan, "reject": False}
    found = [] if result is None else result.results.to_dict("records")
    rows: list[Row] = []
    for arm in arms if planned.tested or result is None else _arms(result):
        own = [row | _pointing(row, planned) | {"status": DESCRIPTIVE} for row in found if row["treatment"] == arm]
        lost = {"treatment": arm, "control": "", "method": "", "status": FAILED, "direction": "", "favours": ""}
        rows += [row | undecided for row in own or [lost]]
    return rows


def _side(row: Row, value: float) -> str:
    """An estimate that is `value` but for rounding has none."""
    gap, rounding = row["estimate"] - value, _ROUNDING * min(1, row["se"])
    return HIGHER if gap > rounding else LOWER if gap < -rounding else ""


def _pointing(row: Row, planned: PlannedAnalysis) -> Row:
    direction = _side(row, planned.settings.ratio)
    favours = "treatment" if direction == planned.benefit else "control"
    return {"direction": direction, "favours": favours if direction and planned.benefit else ""}


def _against_benefit(row: Row, planned: PlannedAnalysis) -> bool:
    """Whether a two-sided p-value is that of the side on which the plan claims nothing."""
    directed = planned.settings.alternative == "two-sided" and planned.benefit is not None
    return directed and _side(row, planned.settings.null) != planned.benefit


def _evidence(row: Row, planned: PlannedAnalysis) -> float:
    """What has no test, or points to harm, counts as p = 1. So it ends its arm's sequence, and frees no alpha."""
    if row["status"] == FAILED or math.isnan(row["p_value"]) or _against_benefit(row, planned):
        return 1.0
    return row["p_value"]


def _test_in_order(plan: StudyPlan, rows: Mapping[str, list[Row]]) -> None:
    sequences = list(zip(*(rows[one.name] for one in plan.tested), strict=True))
    p = np.array([list(map(_evidence, sequence, plan.tested)) for sequence in sequences])
    alpha = plan.tested[0].settings.alpha
    for sequence, adjusted in zip(sequences, adjusted_p_values(p, plan.across_arms == HOLM).tolist(), strict=True):
        reached = True
        for row, p_adjusted in zip(sequence, adjusted, strict=True):
            if row["status"] != FAILED:
                status = REJECTED if p_adjusted <= alpha else NOT_REJECTED if reached else NOT_TESTED
                row.update(p_adjusted=p_adjusted, reject=status == REJECTED, status=status)
            reached = row["reject"]


def direction_warnings(plan: StudyPlan, results: pd.DataFrame) -> Iterator[PtBridgeWarning]:
    """Of two-sided tests: harm that "not rejected" would hide, and a rejection that may be harm."""
    for one in (one for one in plan.tested if one.settings.alternative == "two-sided"):
        rows = results[results["analysis"] == one.name].to_dict("records")
        harmed = [row for row in rows if row["p_value"] <= one.settings.alpha and _against_benefit(row, one)]
        if harmed:
            yield PtBridgeWarning(
                f"In {one.name!r}, the nominal p is significant on the side of harm for "
                f"{quoted(row['treatment'] for row in harmed)}. That is no success, and ends the arm's sequence."
            )
        meaning = dict(zip((HIGHER, LOWER), one.settings.directions(), strict=True)) | {"": "no difference"}
        rejected = [f"{row['treatment']!r} has {meaning[row['direction']]}" for row in rows if row["reject"]]
        if rejected and one.benefit is None:
            yield PtBridgeWarning(
                f"{one.name!r} is two-sided and has no direction of benefit, so harm would count as a success: "
                f'{"; ".join(rejected)}. Add benefit = "higher" or "lower" to it in the plan.'
            )
