"""The data as they stood on one day: who had been randomised, and which outcomes had been measured."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pt_bridge.errors import InputError, MissingDataWarning, ReadingWarning, quoted
from pt_bridge.io.table import Table
from pt_bridge.io.values.dates import Times
from pt_bridge.io.values.labels import Labels
from pt_bridge.trial.analysed import Analysed, Finding
from pt_bridge.trial.calendar import check_scale, read_dates
from pt_bridge.trial.options import OUTCOME_DATE, TrialOptions


@dataclass(frozen=True)
class DataCut:
    """`later` has a row for each patient who came after the `day`. `passing` marks the rows that pass the filter.

    `pending` and `undated` follow the rows that hold outcomes: those that were blanked, and those with no date.
    `outcomes` counts the blanked rows, and the visits that were dropped.
    """

    day: float
    text: str
    later: Table
    passing: np.ndarray
    pending: np.ndarray
    undated: np.ndarray
    outcomes: int

    def arms(self, column: str) -> dict[str, int]:
        """The number of later patients in each arm."""
        if not len(self.later):
            return {}
        arm = replace(self.later, notes=[]).labels(column, "keep")
        return dict(zip(arm.names, np.bincount(arm.codes + 1, minlength=len(arm.names) + 1)[1:].tolist(), strict=True))

    def yet_to_open(self, name: str, present: Labels, column: str) -> bool:
        """Whether only later patients have this arm."""
        absent = present.find(name) is None and bool(len(self.later))
        return absent and replace(self.later, notes=[]).labels(column, "keep").find(name) is not None


def read_day(options: TrialOptions, dates: Times) -> float:
    (day,) = read_dates([str(options.as_of)], dates, options.date_format, "--as-of")
    if np.isnan(day):
        raise InputError(f"--as-of has {options.as_of!r}, which is no date. Write it as 2022-04-05.")
    return float(day)


def outcome_dates(table: Table, column: str, dates: Times) -> np.ndarray:
    """A column of dates on the scale of the patients' `dates`."""
    found = table.times(column)
    if not np.isnan(found.values).all():
        check_scale(found, dates, f"The values of column {column!r}")
    return found.values


def randomised_later(
    table: Table, joined: Table, keep: np.ndarray, gone: np.ndarray, subject: np.ndarray, options: TrialOptions
) -> tuple[float, Times, np.ndarray]:
    """The day, the selected rows' dates, and the rows of `joined` whose patients came later.

    `table` has the selected rows, which `keep` marks. `gone` marks those of subjects who have no selected row.
    """
    column = str(options.date)
    times, dates = table.times(column), np.full(len(joined), np.nan)
    if np.isnan(times.values).all():
        table.require(column, np.isnan(times.values), "date")
    day = read_day(options, times)
    if gone.any():
        dates[keep | gone] = joined.take(keep | gone).times(column).values
    dates[keep] = times.values
    if (shared := keep | gone if options.visit_column() else gone).any():
        dates[shared] = pd.Series(dates).groupby(subject).transform("min").to_numpy()[shared]
    if (dates[keep] > day).all():
        raise InputError(
            f"No patient had been randomised as of {times.text(day)}: the first came on "
            f"{times.text(np.nanmin(times.values))}. Correct --as-of."
        )
    return day, times, dates > day


def measured_later(table: Table, day: float, times: Times, options: TrialOptions) -> tuple[np.ndarray, np.ndarray]:
    """The rows whose outcome came after the day, and those that do not tell. Times to an event are censored instead."""
    column = options.outcome_date_in(table.has)
    if column is None and options.visit_column():
        raise InputError(
            f"--as-of must leave out the later visits, but {table.name} has no column {OUTCOME_DATE!r}. "
            "Name the column of each visit's date with --outcome-date."
        )
    if column is None or options.timed:
        return np.zeros(len(table), dtype=bool), np.zeros(len(table), dtype=bool)
    dates = outcome_dates(table, column, times)
    if (dates > day).all():
        raise InputError(
            f"By column {column!r}, no outcome had been measured as of {times.text(day)}. Correct --as-of."
        )
    return dates > day, np.isnan(dates)


def blanked(table: Table, column: str, rows: np.ndarray) -> Table:
    if not rows.any():
        return table
    values, frame = table.raw(column), table.frame.copy(deep=False)
    frame.isetitem(table.position(column), values.mask(rows).array)
    return replace(table, frame=frame)


def check_data_cut(cut: DataCut, data: Analysed, censored: int, unopened: Sequence[str]) -> Iterator[Finding]:
    """`censored` counts the times to an event that ended later."""
    options, table = data.options, data.table
    column = options.outcome_date_in(table.has)
    if column is not None:
        table.require(column, cut.undated & data.rows, "date of the outcome, which --as-of needs,")
    counts = {
        "Later patients, left out": len(cut.later),
        f"Later outcomes by column {column!r}, taken as missing": cut.outcomes,
        "Times that ended later, censored": censored,
    }
    made = [f"{what}: {count:,}." for what, count in counts.items() if count]
    made += [f"No patient yet in {quoted(unopened)}."] * bool(unopened)
    yield " ".join([f"The data are as of {cut.text}.", *made])
    if not made:
        yield ReadingWarning(f"--as-of changed nothing: no date that was read is after {cut.text}. Check the date.")
    if column is None and not options.timed:
        yield ReadingWarning(
            f"Outcomes that came after {cut.text} are included, for the patients randomised by then, since "
            f"{table.name} has no column {OUTCOME_DATE!r}. Name the column of the outcome's date with --outcome-date."
        )
    if options.imputes and cut.outcomes and not options.yes_or_no:
        yield MissingDataWarning(
            f"Outcomes that were still to come on {cut.text} are imputed as those of dropouts are. "
            "Unless that is meant, leave out --impute and --tipping-point."
        )
