"""The user's answers to what a file leaves open."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

DATE_FORMATS = ("dmy", "mdy", "ymd", "excel", "sas", "number")
DECIMAL_MARKS = (".", ",")
SIMILAR_LABELS = ("error", "merge", "keep")


@dataclass(frozen=True)
class Reading:
    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    date_format: str | None = None
    missing: Sequence[str] = ()
    similar_labels: str = "error"
