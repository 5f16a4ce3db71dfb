"""A table of raw values, which converts a column when asked and knows where each row came from."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from pt_bridge.errors import InputError, PtBridgeWarning, ReadingWarning, counted, listing, quoted, suggest
from pt_bridge.io.options import Reading, Shortcuts
from pt_bridge.io.source import Source, check_shape
from pt_bridge.io.values.column_types import LISTS, SECONDS, UNREAD, Column, Stored, stored_in_frame
from pt_bridge.io.values.dates import Times, parse_times
from pt_bridge.io.values.labels import Labels, factorized, likeness, natural_order, parse_labels
from pt_bridge.io.values.numbers import MISSING, SAS_MISSING, BadValueError, cell_error, has_durations, parse_numbers
from pt_bridge.io.values.text import clean, folded, label_text
from pt_bridge.spelling import typed

VALUE_LABELS = "value_labels"  # the key in DataFrame.attrs of {column: {code: label}}
COLUMN_LABELS = "column_labels"  # and that of {column: label}
MAX_GROUPS = 100_000
MAX_LABELS = 1_000_000


@dataclass(frozen=True)
class Table:
    """`rows` holds the number of each row as its owner sees it: the line, the sheet row or the position.

    A column that was skipped is blank in `frame`, and is fetched through `reread` when it is asked for. What there is
    to say about a column joins `notes` when the column is used.
    """

    frame: pd.DataFrame
    name: str
    reading: Reading
    rows: np.ndarray
    notes: list[PtBridgeWarning] = field(default_factory=list)
    evident_decimal: str | None = None
    comma_country: bool = False
    source: Source | None = None
    joined: Mapping[str, Table] = field(default_factory=dict)  # the table that each added column came from
    stored: dict[str, Stored] = field(default_factory=dict)
    reread: Callable[[str], Table] | None = None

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

    def origin(self, column: str) -> Table:
        """The table that `column` was read from."""
        return self.joined.get(clean(self.frame.columns[self.position(column)]), self)

    def storage(self, column: str) -> Stored:
        values = self._values(column)
        return self.origin(column).stored.get(clean(values.name)) or stored_in_frame(values)

    def stored_as_text(self, column: str) -> bool:
        """Whether the source gave the column the type of text. A text file has no types."""
        return self.storage(column).text

    def _values(self, column: str) -> pd.Series:
        position = self.position(column)
        values, origin = self.frame.iloc[:, position], self.origin(column)
        name = clean(values.name)
        if values.dtype != UNREAD or origin.reread is None or (name in origin.stored and origin.stored[name].problem):
            return values
        if origin is not self:
            raise RuntimeError(f"The joined column {name!r} was skipped in reading.")
        again = origin.reread(name)
        self.stored[name] = again.stored[name]
        self.frame.isetitem(
            position, again.frame.iloc[np.searchsorted(again.rows, self.rows), again.position(name)].array
        )
        for key in (VALUE_LABELS, COLUMN_LABELS):
            self.frame.attrs[key] = self.frame.attrs.get(key, {}) | again.frame.attrs[key]
        return self.frame.iloc[:, position]

    def raw(self, column: str) -> pd.Series:
        values = self._values(column)
        origin = self.origin(column)
        if stored := origin.stored.get(clean(values.name)):
            if stored.problem:
                raise InputError(f"Column {clean(values.name)!r} of {origin.name} {stored.problem}")
            if stored.warning:
                self._warn(column, stored.warning)
        return values

    def value_labels(self, column: str) -> Mapping[Any, Any]:
        name = self._values(column).name
        return self.frame.attrs.get(VALUE_LABELS, {}).get(name, {})

    def column_label(self, column: str) -> str:
        labels, name = self.frame.attrs.get(COLUMN_LABELS), self.frame.columns[self.position(column)]
        label = labels.get(name) if isinstance(labels, Mapping) else None
        return " ".join(clean(label).split()) if isinstance(label, str) else ""

    def _warn(self, column: str, remark: str) -> None:
        message = f"Column {self.columns[self.position(column)]!r} of {self.origin(column).name} {remark}"
        if message not in map(str, self.notes):
            self.notes.append(ReadingWarning(message))

    def missing_target(self, code: str) -> tuple[str | None, str]:
        """The column that a --missing code is for, None if it is for all, and its value."""
        for at in (at for at, letter in enumerate(code) if letter == "=" and at):
            if code[:at].strip() and self.has(code[:at]):
                return self.columns[self.position(code[:at])], label_text(code[at + 1 :])
        return None, code

    def missing_codes(self, column: str, bare: bool = True) -> tuple[str, ...]:
        """The user's codes for a missing value in `column`: its own, and those for all columns if `bare`."""
        name = self.columns[self.position(column)]
        targets = map(self.missing_target, self.reading.missing)
        return tuple(value for target, value in targets if target == name or (bare and target is None))

    def missing_marks(self, column: str, labels: Labels, standard: bool = True) -> set[str]:
        """The names in `labels` that mean a missing value.

        They are the user's codes and SAS's .A to .Z. If `standard`, as for a two-valued outcome, so are NA and its
        like, which among a covariate's categories may be real.
        """
        self._check_count(column, len(labels.names), MAX_GROUPS)
        marks = labels.named_by((*self.missing_codes(column), *SAS_MISSING, *(MISSING if standard else ())))
        self.warn_of_bare_words(column, [name for name in labels.names if name not in marks])
        return marks

    def warn_of_bare_words(self, column: str, names: Sequence[str]) -> None:
        words = [name for name in names if name.casefold() in MISSING]
        if words and self.storage(column).bare_words:
            remedy = typed("missing", f"{self.columns[self.position(column)]}={words[0]}")
            self._warn(
                column, f"has {quoted(words)}, which was read as a label. If it is a missing value, add {remedy}."
            )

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

    def _check_count(self, column: str, count: int, most: int) -> None:
        if count > most:
            raise InputError(
                f"Column {column!r} of {self.name} has {count:,} different values, past the limit of {most:,} "
                "labels. Check that it is the right column."
            )

    def labels(self, column: str, similar: str | None = None, most: int = MAX_LABELS) -> Labels:
        """With `similar` given as keep, which only spells each value, there may be any number of labels."""
        values, rule = self.raw(column), similar or self.reading.similar_labels
        if (known := self._labels.get((column, rule))) and len(known.names) <= most:
            return known
        try:
            coding = factorized(values)
            self._check_count(column, 0 if similar == "keep" else len(coding[1]), most)
            own, codes = self.missing_codes(column, bare=False), self.missing_codes(column)
            labels = parse_labels(values, coding, self.value_labels(column), rule, own, codes)
        except BadValueError as error:
            raise self.bad_value(column, error.position, str(error)) from None
        except (TypeError, pa.ArrowNotImplementedError):
            raise InputError(f"Column {column!r} {LISTS}") from None
        if labels.shared and rule == "error":
            self._warn(
                column,
                f"gives one label to several codes, which were kept apart: {quoted(labels.shared)}. "
                "Settle it with --similar-labels=merge if they mean the same, or --similar-labels=keep if not.",
            )
        labels.codes.setflags(write=False)
        return self._labels.setdefault((column, rule), labels)

    @cached_property
    def _labels(self) -> dict[tuple[str, str], Labels]:
        return {}

    def complete_labels(self, column: str, what: str) -> Labels:
        labels = self.labels(column, most=MAX_GROUPS)
        self.require(column, labels.codes < 0, what)
        self.warn_of_bare_words(column, labels.names)
        if what == "stage" and getattr(self.raw(column).dtype, "ordered", None) is False:
            shown, evident = natural_order(labels.names)
            if evident and shown != labels.names:
                self._warn(
                    column,
                    f"has unordered levels that run {quoted(labels.names)}, against the order of their names. "
                    "The stages follow the levels, unless --stage-order is given.",
                )
        return labels

    def numbers(self, column: str, finite: bool = True) -> np.ndarray:
        reading, raw = self.reading, self.raw(column)
        origin = self.origin(column)  # one file's decimal mark says nothing of another's
        codes = self.missing_codes(column)
        if codes:
            named = set(map(likeness, codes))
            codes += tuple(
                str(code) for code, name in self.value_labels(column).items() if likeness(str(name)) in named
            )
        try:
            values = parse_numbers(raw, codes, reading.decimal, origin.evident_decimal, origin.comma_country)
        except BadValueError as error:
            raise self._bad_cell(column, error) from None
        if has_durations(raw):
            self._warn(column, SECONDS)
        if finite and max(np.fmax.reduce(values), -np.fmin.reduce(values)) > 1e100:
            raise self.bad_value(
                column,
                int((np.abs(values) > 1e100).argmax()),
                "which is infinite or past 1e100. Correct it, or leave the value empty if it is missing.",
            )
        return values

    def times(self, column: str) -> Times:
        values = self.raw(column)
        if own := self.missing_codes(column, bare=False):
            values = values.astype(object).mask([label_text(value) in own for value in values.tolist()])
        try:
            return parse_times(values, self.reading.date_format)
        except BadValueError as error:
            raise self._bad_cell(column, error) from None
        except (TypeError, pa.ArrowNotImplementedError):
            raise InputError(f"Column {column!r} {LISTS}") from None

    def _bad_cell(self, column: str, error: BadValueError) -> InputError:
        problem = cell_error(clean(self.raw(column).iloc[error.position]))
        return self.bad_value(column, error.position, problem or str(error))

    def provenance(self, hash_frames: bool = False) -> dict[str, Any]:
        """A file's fingerprint is that of its bytes; a data frame's is that of its CSV text."""
        digest = None if self.source is None else self.source.sha256()
        if digest is None and hash_frames:
            digest = hashlib.sha256(
                self.frame.to_csv(index=False, lineterminator="\n").encode(errors="replace")
            ).hexdigest()
        return {"name": self.name, "rows": len(self), "sha256": digest}


def used_positions(header: Sequence[str], shortcuts: Shortcuts) -> list[int]:
    used = set(map(folded, shortcuts.used(header)))
    return [index for index, name in enumerate(header) if folded(name) in used]


def assembled(
    name: str, reading: Reading, header: Sequence[str], rows: np.ndarray | int, columns: Mapping[int, Column]
) -> Table:
    """A table of the decoded `columns`, by their positions in `header`. `rows` are their numbers or their count."""
    if not isinstance(rows, np.ndarray):
        check_shape(name, rows, len(header))
        rows = np.arange(1, rows + 1, dtype=np.int32)
    blank = pd.arrays.ArrowExtensionArray(pa.nulls(len(rows)))
    found = {index: column.values for index, column in columns.items() if column.values is not None}
    frame = pd.DataFrame({index: found.get(index, blank) for index in range(len(header))}, copy=False)
    frame.columns = pd.Index(header, dtype=None if header else object)
    frame.attrs[VALUE_LABELS] = {header[i]: dict(one.value_labels) for i, one in columns.items() if one.value_labels}
    frame.attrs[COLUMN_LABELS] = {header[i]: one.label for i, one in columns.items() if one.label}
    return Table(frame, name, reading, rows, stored={clean(header[i]): one.stored for i, one in columns.items()})
