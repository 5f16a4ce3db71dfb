"""A table of stacked imputations, as one trial for each."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pt_bridge.errors import InputError, ReadingWarning, counted
from pt_bridge.io.table import Table
from pt_bridge.io.values.column_types import UNREAD
from pt_bridge.io.values.text import folded
from pt_bridge.options.check import refuse
from pt_bridge.trial import subjects
from pt_bridge.trial.analysed import consulted, tally
from pt_bridge.trial.load import Trial, trial_of
from pt_bridge.trial.options import TrialOptions
from pt_bridge.trial.outcomes import Outcomes
from pt_bridge.trial.rows import ROW_NUMBER, like_an_id, patient_rows, read_tables

MOST_IMPUTATIONS = 1000
_SCENARIO = re.compile(r"_?(shift|delta|scenario)_?\w?")
_WHOLE_SETS = "Each imputation must hold every patient, with the observed outcomes too."


@dataclass(frozen=True)
class Imputations:
    """`trials` are by the imputation's number. The counts are of the input's rows.

    `unimputed` are those of set 0, and `unselected` those of no set that the filter keeps.
    """

    trials: dict[int, Trial]
    unimputed: int
    unselected: int


def load_imputations(data: Any, options: TrialOptions, read_outcomes: Callable[[Table], Outcomes]) -> Imputations:
    whole, adsl, joined = read_tables(data, options)
    column, keep = str(options.imputation), np.ones(len(joined), dtype=bool)
    for name, values in options.conditions().items():
        keep &= subjects.matching(joined, name, values)
    refuse(not keep.any(), "No row meets all the conditions. Loosen --where.")
    number = joined.numbers(column)
    if (blank := keep & np.isnan(number)).any():
        raise InputError(
            f"Column {column!r} gives no imputation in {joined.where(blank)}. {_WHOLE_SETS} If they do, and these "
            "rows are the unimputed data, number them 0 or leave them out with --where."
        )
    if (wrong := keep & ((number < 0) | (number > 1e9) | (number % 1 != 0))).any():
        raise joined.bad_value(column, int(wrong.argmax()), "but imputations are numbered from 1. Check --imputation.")
    numbers, sizes = np.unique(number[keep & (number > 0)].astype(np.int64), return_counts=True)
    refuse(
        not 2 <= len(numbers) <= MOST_IMPUTATIONS,
        f"Column {column!r} has {counted(len(numbers), 'imputation')} in the selected rows, and Rubin's rules take "
        f"from 2 to {MOST_IMPUTATIONS:,}. Check --imputation and --where, or leave out --imputation.",
    )
    refuse(
        np.count_nonzero(keep & (number == 0)) > sizes.max(),
        f"The unimputed set 0 of column {column!r} has more rows than any imputation. {_WHOLE_SETS}",
    )
    within = replace(options, where=tuple(one for one in options.where if folded(one.split("=")[0]) != folded(column)))
    trials = {}
    for one in numbers.tolist():
        with in_imputation(one):
            own = replace(joined.take(number == one), notes=list(joined.notes))
            trials[one] = trial_of(patient_rows(whole, adsl, own, within), within, read_outcomes)
    _check_alike(trials)
    _check_once(next(iter(trials.values())), within)
    unimputed = int(np.count_nonzero(number == 0))
    return Imputations(trials, unimputed, int(np.count_nonzero(~np.isin(number, numbers))) - unimputed)


@contextmanager
def in_imputation(number: int) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"In imputation {number}: {error}") from None


def _check_once(trial: Trial, options: TrialOptions) -> None:
    """A tipping-point analysis stacks every imputation once for each shift, so that each patient comes again."""
    table, column = trial.table, trial.rows.identifier
    refuse(
        column is not None and not subjects.id_texts(table, column).dropna().is_unique,
        f"Within an imputation, patients come more than once by column {column!r}. Keep one row for each with "
        "--where, such as those of one shift, or use --visit.",
    )
    used = set(map(folded, options.measured_columns()))
    for name in (name for name in table.columns if _SCENARIO.fullmatch(folded(name)) and folded(name) not in used):
        sizes = (
            tally(labels, labels.codes >= 0).values() if column is None and (labels := consulted(table, name)) else ()
        )
        if len(sizes) > 1 and len(set(sizes)) == 1 and min(sizes) > 1:
            note = f"Each imputation has equally many rows for {len(sizes)} values of column {name!r}, as if all"
            trial.notes.append(ReadingWarning(f"{note} patients came once for each. If so, keep one with --where."))


def _check_alike(trials: dict[int, Trial]) -> None:
    (first, expected), *others = ((number, _design(trial)) for number, trial in trials.items())
    for number, design in others:
        refuse(
            len(design) != len(expected),
            f"Imputation {number} has {counted(len(design), 'patient')}, and imputation {first} has "
            f"{len(expected):,}. {_WHOLE_SETS} --where may not use an imputed column.",
        )
        for name in (name for name in expected if not np.array_equal(expected[name], design.get(name))):
            raise InputError(
                f"Imputations {first} and {number} differ in their {name}. Only outcomes and covariates may be "
                "imputed: check that the imputations are of one trial."
            )


def _design(trial: Trial) -> pd.DataFrame:
    """What no imputation may change, in an order that does not depend on that of the rows."""
    table = trial.table
    read = (name for name, kind in zip(table.columns, table.frame.dtypes, strict=True) if kind != UNREAD)
    likely = sorted(filter(like_an_id, read), key=lambda name: name == ROW_NUMBER)
    unique = (name for name in likely if table.columns.count(name) == 1 and table.raw(name).is_unique)
    columns = {}
    if identifier := trial.rows.identifier or next(unique, None):
        columns["subjects"] = subjects.id_texts(table, identifier).to_numpy(dtype=object, na_value="")
    labels = {"arms": trial.randomised, "stages": trial.stage, "strata": trial.stratum}
    columns |= {name: one.texts() for name, one in labels.items() if one is not None}
    columns |= {"dates": trial.calendar.times.values} if trial.calendar else {}
    return pd.DataFrame(columns).sort_values(list(columns))
