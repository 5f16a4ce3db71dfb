"""A table of raw values, which converts a column when asked and knows where each row came from."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from pt_bridge.errors import InputError, PtBridgeWarning, counted, listing, quoted, suggest
from pt_bridge.io.dates import Times, parse_times
from pt_bridge.io.labels import Labels, parse_labels
from pt_bridge.io.numbers import BadValueError, parse_numbers
from pt_bridge.io.reading import Reading
from pt_bridge.io.source import Source
from pt_bridge.io.text import clean, folded

VALUE_LABELS = "value_labels"  # the key in DataFrame.attrs of {column: {code: label}}


@dataclass(frozen=True)
class Table:
    """`rows` holds the number of each row as its owner sees it: the line, the sheet row or the position."""

    frame: pd.DataFrame
    name: str
    reading: Reading
    rows: np.ndarray
    notes: list[PtBridgeWarning] = field(default_factory=list)
    evident_decimal: str | None = None
    comma_country: bool = False
    source: Source | None = None
    joined: Mapping[str, Table] = field(default_factory=dict)  # the table that each added column came from

    def __len__(self) -> int:
        return len(self.frame)

    @property
    def columns(self) -> list[str]:
        return [clean(name) for name in self.frame.columns]

    def take(self, keep: np.ndarray) -> Table:
        return replace(self, frame=self.frame.iloc[keep], rows=self.rows[keep])

    def _matches(self, column: str) -> list[int]:
        names = self.columns
        return [i for i, name in enumerate(names) if name == clean(column)] or [
            i for i, name in enumerate(names) if folded(name) == folded(column)
        ]

    def has(self, column: str) -> bool:
        return bool(self._matches(column))

    def position(self, column: str) -> int:
        found = self._matches(column)
        if not found:
            raise InputError(
                f"There is no column {column!r} in {self.name}. {suggest(column, filter(None, self.columns))}"
            )
        if len(found) > 1:
            names = quoted(self.columns[index] for index in found)
            raise InputError(f"{column!r} matches several columns of {self.name} ({names}). Rename one.")
        return found[0]

    def raw(self, column: str) -> pd.Series:
        return self.frame.iloc[:, self.position(column)]

    def where(self, mask: np.ndarray) -> str:
        """The rows in `mask`, in words."""
        rows = self.rows[mask]
        more = f" and {len(rows) - 5:,} more" if len(rows) > 5 else ""
        return f"row{'s' * (len(rows) > 1)} {listing(rows[:5])}{more} of {self.name}"

    def bad_value(self, column: str, position: int, problem: str) -> InputError:
        value = str(self.raw(column).iloc[position])[:80]
        return InputError(f"Column {column!r} of {self.name} has {value!r} in row {self.rows[position]}, {problem}")

    def require(self, column: str, absent: np.ndarray, what: str) -> None:
        if absent.any():
            raise InputError(
                f"Column {column!r} gives no {what} in {counted(int(absent.sum()), 'row')}: "
                f"{self.where(absent)}. Fill it in, or remove those rows."
            )

    def labels(self, column: str, similar: str | None = None) -> Labels:
        values = self.raw(column)
        coded = self.frame.attrs.get(VALUE_LABELS, {}).get(values.name, {})
        try:
            return parse_labels(values, coded, similar or self.reading.similar_labels)
        except BadValueError as error:
            raise self.bad_value(column, error.position, str(error)) from None
        except TypeError:
            raise InputError(f"Column {column!r} holds lists. Give it one plain value in each row.") from None

    def complete_labels(self, column: str, what: str) -> Labels:
        labels = self.labels(column)
        self.require(column, labels.codes < 0, what)
        return labels

    def numbers(self, column: str, finite: bool = True) -> np.ndarray:
        reading, raw = self.reading, self.raw(column)
        origin = self.joined.get(clean(raw.name), self)  # one file's decimal mark says nothing of another's
        try:
            values = parse_numbers(raw, reading.missing, reading.decimal, origin.evident_decimal, origin.comma_country)
        except BadValueError as error:
            raise self.bad_value(column, error.position, str(error)) from None
        if finite and max(np.fmax.reduce(values), -np.fmin.reduce(values)) > 1e100:
            raise self.bad_value(
                column,
                int((np.abs(values) > 1e100).argmax()),
                "which is infinite or past 1e100. Correct it, or leave the value empty if it is missing.",
            )
        return values

    def times(self, column: str) -> Times:
        try:
            return parse_times(self.raw(column), self.reading.date_format)
        except BadValueError as error:
            raise self.bad_value(column, error.position, str(error)) from None

    def provenance(self, hash_frames: bool = False) -> dict[str, Any]:
        """A file's fingerprint is that of its bytes; a data frame's is that of its CSV text."""
        digest = None if self.source is None else self.source.sha256()
        if digest is None and hash_frames:
            digest = hashlib.sha256(self.frame.to_csv(index=False, lineterminator="\n").encode()).hexdigest()
        return {"name": self.name, "rows": len(self), "sha256": digest}
