"""A result with the patients and fits behind it, and the comparisons that could not be made."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from pt_bridge.analysis.result import Analysis
from pt_bridge.analysis.subgroups import Subgroup
from pt_bridge.analysis.tables import tabled
from pt_bridge.endpoints.base import Endpoint
from pt_bridge.endpoints.settings import Settings
from pt_bridge.endpoints.stages import Fit, arm_warning
from pt_bridge.errors import PtBridgeWarning, listing
from pt_bridge.estimators.names import KEEP_SMALL_UNITS
from pt_bridge.trial.load import Trial


@dataclass(frozen=True)
class FittedTrial:
    """For `monitor` and `validate`. `skipped` has the methods that "all" passed over, and `notes` the warnings.

    Where `imputations` were pooled, the patients and fits are in each of these. The trial is then the first one's, and
    there are no fits beside them.
    """

    endpoint: Endpoint[Any]
    trial: Trial
    fits: list[Fit]
    groups: list[Subgroup]
    skipped: pd.DataFrame
    result: Analysis
    notes: list[PtBridgeWarning]
    imputations: list[FittedTrial] = field(default_factory=list)

    @property
    def settings(self) -> Settings:
        return self.endpoint.settings


def failed_and_skipped(failed: Iterable[tuple[str, str, str]], settings: Settings) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A model that only "all" brought in is skipped with a warning, so that it cannot fail a call that needs none."""
    failures, others = tabled("failures", failed), set(settings.methods()) - set(KEEP_SMALL_UNITS)
    unasked = failures["method"].isin(set(KEEP_SMALL_UNITS) - set(settings.named_methods) if others else ())
    return failures[~unasked].reset_index(drop=True), failures[unasked]


def passed_over(skipped: pd.DataFrame) -> list[PtBridgeWarning]:
    details = [(one.treatment, f"Passed over, {one.method}: {one.reason.rstrip('.')}") for one in skipped.itertuples()]
    problem = f"--method=all passed over {listing(dict.fromkeys(skipped['method']))}, which cannot be fitted"
    return arm_warning(PtBridgeWarning, details, problem, "Name it alone to see why.")


def failure_message(failures: pd.DataFrame) -> str:
    lines = []
    for (treatment, reason), group in failures.groupby(["treatment", "reason"], sort=False):
        methods = "" if "all" in set(group["method"]) else f" by {listing(group['method'])}"
        lines.append(f"Cannot analyse {treatment!r}{methods}. {reason}")
    return "\n".join(lines)


def warning_fields(notes: list[PtBridgeWarning]) -> dict[str, Any]:
    details = ((*one, str(note)) for note in notes for one in note.details)
    return {"warnings": [str(note) for note in notes], "warning_details": tabled("warning_details", details)}
