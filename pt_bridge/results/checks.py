"""One comparison of our number with another's, and what a list of them adds up to."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass

import pandas as pd

PASSED, FAILED, NOT_RUN = "passed", "failed", "not run"


@dataclass(frozen=True)
class Check:
    """`key` says which row was compared. `tolerance` is the largest absolute difference that passes."""

    reference: str
    key: str
    quantity: str
    ours: float | str | None = None
    theirs: float | str | None = None
    difference: float | None = None
    tolerance: float | None = None
    status: str = NOT_RUN
    note: str = ""


def compared(
    reference: str,
    key: str,
    quantity: str,
    ours: float,
    theirs: float,
    rtol: float = 0,
    atol: float = 0,
    note: str = "",
) -> Check:
    """Passes if |ours − theirs| ≤ atol + rtol·|theirs|. An infinity equals only itself, and nan nothing."""
    ours, theirs = float(ours), float(theirs)
    tolerance = atol + rtol * abs(theirs) if math.isfinite(theirs) else 0.0
    difference = 0.0 if ours == theirs else ours - theirs
    status = PASSED if abs(difference) <= tolerance else FAILED
    if not (math.isfinite(ours) and math.isfinite(theirs)):  # JSON has only null for these
        note = f"ours {ours:g}, theirs {theirs:g}. {note}".strip()
    return Check(reference, key, quantity, ours, theirs, difference, tolerance, status, note)


def same(reference: str, key: str, quantity: str, ours: str, theirs: str, note: str = "") -> Check:
    return Check(reference, key, quantity, ours, theirs, status=PASSED if ours == theirs else FAILED, note=note)


def not_run(reference: str, key: str, quantity: str, why: str) -> Check:
    return Check(reference, key, quantity, note=why)


def count(checks: Sequence[Check], status: str) -> int:
    return sum(check.status == status for check in checks)


def checks_table(checks: Sequence[Check]) -> pd.DataFrame:
    return pd.DataFrame([asdict(check) for check in checks], columns=list(Check.__dataclass_fields__))
