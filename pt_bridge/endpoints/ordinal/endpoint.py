"""The ordinal endpoint."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pt_bridge.endpoints.base import Drift, Endpoint, mean_drift
from pt_bridge.endpoints.logit_stages import tiny_units
from pt_bridge.endpoints.ordinal.settings import OrdinalSettings
from pt_bridge.endpoints.ordinal.stages import Grades, OrdinalStages
from pt_bridge.endpoints.outcome_curves import OutcomeCurves, shares
from pt_bridge.endpoints.stages import Fit, Stages
from pt_bridge.errors import InputError, PtBridgeWarning, ReadingWarning, quoted
from pt_bridge.estimators.cells import Array
from pt_bridge.io.table import MAX_GROUPS, Table
from pt_bridge.trial.comparison import Comparison
from pt_bridge.trial.load import Trial
from pt_bridge.trial.measures import unit_of_measure
from pt_bridge.trial.outcomes import MAX_CATEGORIES, Outcomes
from pt_bridge.trial.unknown import unknown_outcomes

# A number; one that leads a word, as in 1_Death; or the lower end of an interval, as R's cut writes it.
_NUMBERED = re.compile(r"[(\[]?([+-]?(?:\d+(?:\.\d+|,\d+$)?(?:[eE][+-]\d+)?|Inf))(?:[\s_=:.)-]+[^\W\d].*|,.*[)\]])?")
_AMOUNT = re.compile(
    r"[\d.,]+[\s_-]+(?:or (?:more|less|fewer) )?(?:times? |x )?(?:per |an? )?([^\W\d_]+)", re.IGNORECASE
)


class Ordinal(Endpoint[OrdinalSettings]):
    def read(self, table: Table) -> Outcomes:
        column = self.settings.outcome
        labels = table.labels(column, most=MAX_GROUPS)
        levels = [labels.spelling(level) for level in self.settings.levels]
        absent = table.missing_marks(column, labels) - set(levels)
        present = [name for name in labels.names if name not in absent]
        if len(present) > MAX_CATEGORIES:
            raise InputError(
                f"Column {column!r} has {len(present):,} categories, past the limit of {MAX_CATEGORIES}. "
                "Group them, or analyse it as a continuous outcome."
            )
        if len(set(levels)) < len(levels):
            raise InputError(f"--levels names a category of {column!r} twice. Name each once.")
        if unlisted := [name for name in present if levels and name not in levels]:
            raise InputError(
                f"Column {column!r} has {quoted(unlisted)}, which --levels lacks. Add it there, or name a code for "
                "an unknown outcome with --missing."
            )
        if not levels:
            levels = _evident_order(table, column, present)
            table.notes.extend(unknown_outcomes(table, column, levels, "a category in the order of the others"))
        grade = [levels.index(name) if name in present else np.nan for name in labels.names]
        return Grades(np.array([*grade, np.nan])[labels.codes], covariates=self.covariates(table), levels=levels)

    def order(self, outcomes: Outcomes) -> list[str]:
        assert isinstance(outcomes, Grades)
        return list(outcomes.levels)

    def stages(self, comparison: Comparison, trial: Trial, keep_small: bool) -> Stages:
        assert isinstance(trial.outcomes, Grades)
        return OrdinalStages(comparison, trial.outcomes, self.settings)

    def warnings(self, fits: Sequence[Fit]) -> Iterator[PtBridgeWarning]:
        yield from tiny_units(fits, "Use fewer strata or covariates.")

    def outcome_curves(self, stages: Stages, outcomes: Outcomes) -> OutcomeCurves | None:
        return shares(stages.comparison, outcomes, self.order(outcomes), self.settings.outcome)

    def drift(self, outcomes: Outcomes, rows: Array, stage: Array, count: int) -> Drift:
        counted_from_one = Outcomes(outcomes.value + 1)
        return mean_drift("Mean category (lowest = 1)", counted_from_one, rows, stage, count)


def _alphabetical(names: list[str]) -> bool:
    """As some locale sorts them: by code point, or without case and with punctuation first or ignored."""
    keys: list[Callable[[str], Any]] = [
        str,
        str.casefold,
        lambda name: [(letter.isalnum(), letter) for letter in name.casefold()],
        lambda name: re.sub(r"\W", "", name.casefold()),
    ]
    return any(names == sorted(names, key=key) for key in keys)


def _evident_order(table: Table, column: str, names: list[str]) -> list[str]:
    """Numbers, numbered labels, codes and a factor's chosen levels have an order. The alphabet is none."""
    raw = table.raw(column)
    factor = isinstance(raw.dtype, pd.CategoricalDtype)
    if factor and not _alphabetical([str(level) for level in raw.cat.categories]):
        return names
    coded = raw.dtype.kind in "iuf" and bool(table.value_labels(column))
    numbers = {name: float(found[1].replace(",", ".")) for name in names if (found := _NUMBERED.fullmatch(name))}
    units = {unit_of_measure(found[1]) for name in names if (found := _AMOUNT.match(name))} - {None}
    if len(units) > 1:  # 10 days come before 3 weeks
        numbers = {}
    if not coded and len(set(numbers.values())) == len(names):
        return sorted(names, key=numbers.__getitem__)
    if not (coded or (factor and raw.cat.ordered)):
        raise InputError(
            f"The categories of {column!r} ({quoted(names)}) do not show their order. Give --levels=LOW,...,HIGH."
        )
    if len(names) > 2 and not numbers and _alphabetical(names):
        note = f"The order of {column!r} is the alphabet's, as programs make it by default: {' < '.join(names)}."
        table.notes.append(ReadingWarning(f"{note} Confirm or correct it with --levels."))
    return names
