"""Yes-or-no outcomes that are missing, as against those that are still to come, and what they count as."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pt_bridge.errors import MissingDataWarning, counted, listing
from pt_bridge.io.table import Table
from pt_bridge.io.values.labels import Labels
from pt_bridge.trial.as_of import outcome_dates
from pt_bridge.trial.options import TrialOptions
from pt_bridge.trial.outcomes import Outcomes
from pt_bridge.trial.rows import Rows
from pt_bridge.trial.subjects import absent_subjects
from pt_bridge.trial.visits import Subjects


def of_patients(table: Table, values: np.ndarray) -> np.ndarray:
    """The values of the rows that hold outcomes, with nan for each subject who has no such row."""
    if not isinstance(table, Subjects):
        return values
    spread = np.full(len(table), np.nan)
    spread[table.subject] = values
    return spread


def with_missing(outcomes: Outcomes, rows: Rows, arm: Labels, options: TrialOptions) -> Outcomes:
    """With the missing outcomes marked, and filled in if the options say as what."""
    missing, remarks, value = np.isnan(outcomes.value), list(outcomes.remarks), outcomes.value
    if rows.adsl is not None and any(
        absent_subjects(rows.joined, rows.adsl, str(rows.identifier), options.conditions())
    ):
        note = f"The subjects who are only in {rows.adsl.name} do not count as missing outcomes, and were not imputed."
        rows.table.notes.append(MissingDataWarning(f"{note} If they should, give each a row with a blank outcome."))
    if rows.cut is not None and (column := options.outcome_date_in(rows.table.has)):
        times = rows.table.times(str(options.date))
        dates = of_patients(rows.table, outcome_dates(rows.measured, column, times))
        # An outcome with no date may still come, until the longest wait for any other has passed.
        wait = np.fmax.reduce(dates - times.values)
        pending = missing & (np.where(np.isnan(dates), times.values + wait, dates) > rows.cut.day)
        missing &= ~pending
        if pending.any():
            remarks.append(
                f"Not imputed, as still to come: {counted(int(pending.sum()), 'outcome')}. One with no date is "
                f"missing only once the longest wait for an outcome ({wait:g}{' days' * times.calendar}) has passed."
            )
    if (taken_as := options.missing_as) is not None:
        value = np.where(missing, taken_as, value)
        counts = np.bincount(arm.codes[missing], minlength=len(arm.names))
        each = listing((f"{count:,} in {name!r}" for name, count in zip(arm.names, counts, strict=True)), 200)
        remarks.append(f"Missing outcomes imputed as {'events' if taken_as else 'non-events'}: {each}.")
    lacking = missing & outcomes.lacks_covariate()
    if lacking.any():
        rows.table.notes.append(
            MissingDataWarning(
                f"Of those with a missing outcome, {counted(int(lacking.sum()), 'patient')} also lack a covariate, "
                "and stay out whatever is imputed. Fill in the covariate as the plan says, or leave it out."
            )
        )
    return replace(outcomes, value=value, missing=missing, remarks=remarks)
