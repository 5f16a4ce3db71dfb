"""What a reader is told besides the file."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import Literal, get_args

DATE_FORMATS = ("dmy", "mdy", "ymd", "excel", "sas", "number")
DecimalMark = Literal[".", ","]
SimilarLabels = Literal["error", "merge", "keep"]
DECIMAL_MARKS, SIMILAR_LABELS = get_args(DecimalMark), get_args(SimilarLabels)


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
