"""The rows that give an outcome, as seen through columns that no option names."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pt_bridge.errors import InputError, PtBridgeWarning, counted, listing
from pt_bridge.io.options import Reading
from pt_bridge.io.table import Table
from pt_bridge.io.values.labels import Labels
from pt_bridge.io.values.numbers import MISSING
from pt_bridge.io.values.text import folded
from pt_bridge.trial.options import TrialOptions
from pt_bridge.trial.visits import Subjects

Finding = PtBridgeWarning | str  # a warning, or a remark
YES, NO = ("y", "yes", "1", "true", "t"), ("n", "no", "0", "false", "f")
_MOST_LABELS = 1000


def plain_name(name: object) -> str:
    """In lower case, with one underscore between its words."""
    return re.sub(r"[\W_]+", "_", folded(name)).strip("_")


def consulted(table: Table, column: str) -> Labels | None:
    """The labels of a column that the analysis can do without, so that nothing in it is an error or a warning."""
    if not table.has(column):
        return None
    try:
        return replace(table, notes=[], reading=Reading()).labels(column, "merge", _MOST_LABELS)
    except InputError:
        return None


def marked(labels: Labels, test: Callable[[str], object]) -> np.ndarray:
    """The rows whose label, in lower case, passes the test. No blank does."""
    return np.array([*(bool(test(folded(name))) for name in labels.names), False])[labels.codes]


def tally(labels: Labels, rows: np.ndarray) -> dict[str, int]:
    """The number of these rows that have each label, the commonest first, and without blanks."""
    counts = np.bincount(labels.codes[rows & (labels.codes >= 0)], minlength=len(labels.names))
    found = {labels.names[code]: int(counts[code]) for code in np.argsort(-counts, kind="stable") if counts[code]}
    return {name: count for name, count in found.items() if name.casefold() not in MISSING}


def with_counts(counts: dict[str, int]) -> str:
    return listing((f"{name[:60]!r} ({count:,})" for name, count in counts.items()), 5)


def split(findings: Iterable[Finding], table: Table) -> list[str]:
    """The remarks. The warnings join the table's."""
    found = list(findings)
    table.notes.extend(one for one in found if not isinstance(one, str))
    return [one for one in found if isinstance(one, str)]


@dataclass(frozen=True)
class Analysed:
    """`patients` has a row for each patient, which `value` and `unit` follow. `table` has the rows of outcomes.

    Outcomes that are `timed` are analysed as times to an event.
    """

    patients: Table
    value: np.ndarray
    unit: np.ndarray
    options: TrialOptions
    timed: bool = False

    @property
    def table(self) -> Table:
        return self.patients.long if isinstance(self.patients, Subjects) else self.patients

    @cached_property
    def patient(self) -> np.ndarray:
        return self.patients.subject if isinstance(self.patients, Subjects) else np.arange(len(self.patients))

    @cached_property
    def outcome(self) -> np.ndarray:
        if self.options.yes_or_no:
            return self.value[self.patient]
        modelled = isinstance(self.patients, Subjects) or self.options.imputes  # then `value` only marks who counts
        return self.table.numbers(self.options.outcome) if modelled or self.options.logged else self.value

    @cached_property
    def rows(self) -> np.ndarray:
        return ~np.isnan(self.outcome)

    @cached_property
    def names(self) -> dict[str, str]:
        """Each column under its plain name."""
        return {plain_name(name): name for name in self.table.columns}

    @property
    def filters(self) -> list[str]:
        return list(map(plain_name, self.options.conditions()))

    def columns(self, pattern: str) -> Iterator[tuple[str, Labels]]:
        """The columns whose plain names match, other than the outcome's."""
        matches = re.compile(pattern).fullmatch
        for name in (name for plain, name in self.names.items() if matches(plain)):
            if folded(name) != folded(self.options.outcome) and (labels := consulted(self.table, name)):
                yield name, labels

    def count(self, rows: np.ndarray) -> str:
        """The patients who have an outcome in these rows, in words; empty if there is none."""
        count = np.count_nonzero(np.bincount(self.patient[rows & self.rows]))
        return counted(int(count), "patient") if count else ""
