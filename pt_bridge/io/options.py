"""What a reader is told besides the file."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass

DATE_FORMATS = ("dmy", "mdy", "ymd", "excel", "sas", "number")
DECIMAL_MARKS = (".", ",")
SIMILAR_LABELS = ("error", "merge", "keep")


@dataclass(frozen=True)
class Reading:
    """The user's answers to what a file leaves open. A code in `missing` is VALUE or COLUMN=VALUE."""

    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    date_format: str | None = None
    missing: Sequence[str] = ()
    similar_labels: str = "error"


@dataclass(frozen=True)
class Shortcuts:
    """What a caller knows that saves time on a large file, and never changes a result.

    `used` takes the header, and gives the columns to decode at once. Any other is read when it is asked for.
    """

    numeric: Collection[str] = ()
    used: Callable[[Sequence[str]], Collection[str]] = list
