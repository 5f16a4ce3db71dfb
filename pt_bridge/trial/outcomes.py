"""The outcome and the covariates of each row, as numbers with nan for what is missing."""

from __future__ import annotations

import re
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from pt_bridge.errors import InputError, quoted, suggest
from pt_bridge.io.numbers import MISSING
from pt_bridge.io.table import VALUE_LABELS, Table
from pt_bridge.trial.options import TrialOptions

MAX_CATEGORIES = 200


@dataclass(frozen=True)
class Covariate:
    """`values` are numbers, or the codes of categories."""

    name: str
    values: np.ndarray
    categorical: bool


@dataclass(frozen=True)
class Outcomes:
    """`value` is the outcome, 0 or 1, or the time. For summaries it is the mean of `size` patients."""

    value: np.ndarray
    event: np.ndarray | None = None
    covariates: list[Covariate] = field(default_factory=list)
    size: np.ndarray | None = None
    squares: np.ndarray | None = None


def read_outcomes(table: Table, options: TrialOptions) -> Outcomes:
    if options.summaries:
        return _summaries(table, str(options.n), str(options.mean), str(options.sd))
    if options.endpoint == "binary":
        return Outcomes(_indicator(table, options.outcome, str(options.event)))
    value = table.numbers(options.outcome)
    if options.endpoint == "continuous":
        return Outcomes(value, covariates=[_covariate(table, column) for column in options.covariate])
    _refuse(table, options.outcome, value < 0, "but a time cannot be negative. Correct it.")
    if options.censor:
        censor = table.numbers(options.censor)
        wrong = (censor < 0) | (censor % 1 > 0)
        _refuse(table, options.censor, wrong, "but --censor takes 0 for an event and 1, 2, ... for censoring.")
        event = np.where(np.isnan(censor), np.nan, censor == 0)
    else:
        event = _indicator(table, str(options.status), str(options.event))
    return Outcomes(np.where(np.isnan(event), np.nan, value), event)


def _refuse(table: Table, column: str, wrong: np.ndarray, problem: str) -> None:
    if wrong.any():
        raise table.bad_value(column, int(wrong.argmax()), problem)


def _summaries(table: Table, n: str, mean: str, sd: str) -> Outcomes:
    size, centre, spread = table.numbers(n), table.numbers(mean), table.numbers(sd)
    _refuse(table, n, ~((size >= 1) & (size <= 1e12) & (size % 1 == 0)), "but a size must be a whole number "
            "above 0. Correct it, or remove the row of an empty cell.")  # fmt: skip
    table.require(mean, np.isnan(centre), "mean")
    table.require(sd, np.isnan(spread) & (size > 1), "SD")
    _refuse(table, sd, spread < 0, "but an SD cannot be negative. Correct it.")
    return Outcomes(centre, size=size, squares=np.where(size > 1, (size - 1) * spread**2, 0))


def _indicator(table: Table, column: str, event: str) -> np.ndarray:
    labels = table.labels(column)
    absent = labels.named_by((*MISSING, *table.reading.missing))
    real = [name for name in labels.names if name not in absent]
    code = labels.find(event)
    if code is None or labels.names[code] not in real:
        raise InputError(f"Column {column!r} never has the event value {event!r}. {suggest(event, real)}")
    if len(real) > 2:
        raise InputError(
            f"Column {column!r} has the values {quoted(real)}, but may have only an event and a non-event. "
            "Name each code for an unknown outcome with --missing, or recode the column to two values."
        )
    meaning = [float(index == code) if name in real else np.nan for index, name in enumerate(labels.names)]
    return np.array([*meaning, np.nan])[labels.codes]


def _covariate(table: Table, column: str) -> Covariate:
    """Numbers enter as a line; words, factors and value-labelled codes as categories."""
    raw = table.raw(column)
    coded = table.frame.attrs.get(VALUE_LABELS, {}).get(raw.name, {})
    if not isinstance(raw.dtype, pd.CategoricalDtype) and not (coded and raw.dropna().isin(list(coded)).all()):
        try:
            return Covariate(column, table.numbers(column), categorical=False)
        except InputError:
            # A column of numbers with one typing error must not turn into a category for each number.
            if any(re.fullmatch(r"[+−-]?[\d.,]*\d(e[+-]?\d+)?", name) for name in table.labels(column).names):
                raise
    labels = table.labels(column)
    if len(labels.names) > MAX_CATEGORIES:
        raise InputError(
            f"The covariate {column!r} has {len(labels.names):,} categories, past the limit of "
            f"{MAX_CATEGORIES}. Group them, or give it as numbers."
        )
    absent = labels.named_by(table.reading.missing)
    meaning = [np.nan if name in absent else code for code, name in enumerate(labels.names)]
    return Covariate(column, np.array([*meaning, np.nan])[labels.codes], categorical=True)
