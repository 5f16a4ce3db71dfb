"""From the input to one row for each patient: the join, the filter, and what subjects' other rows tell."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pt_bridge.errors import InputError, MissingDataWarning, ReadingWarning, counted, quoted
from pt_bridge.io.options import Shortcuts
from pt_bridge.io.read import read_table
from pt_bridge.io.table import Table
from pt_bridge.io.values.column_types import UNREAD
from pt_bridge.io.values.labels import Labels
from pt_bridge.io.values.text import folded
from pt_bridge.trial import as_of, subjects
from pt_bridge.trial.adam import adam_columns, refuse_stacked
from pt_bridge.trial.missing_codes import check_missing
from pt_bridge.trial.options import TrialOptions
from pt_bridge.trial.visits import Subjects, by_subject, source_rows, value_codes, with_values_from

_LIKE_AN_ID = re.compile(
    r"(u?subj(ect)?|patient|pat|pt|participant|record|study_?subject|person|p)?_?(id|no|nr|num(ber)?)|subj|subject|patient|participant|study_?id"
)
ROW_NUMBER = ".id"  # mice's, which over visits is not the subject
# A filter on one of these picks a subject's outcome, and never the population, though each may have only one row.
_OF_A_RECORD = re.compile(r"dtype[0-9]*|anl[0-9]+f[ln]|a?visit(n|num)?|a?imp(uty?pe|uted|fl)")
# A table past this size is not searched for an ID, which would take longer than its analysis.
_MOST_ROWS, _MOST_COLUMN_BYTES = 500_000, 4_000_000


@dataclass(frozen=True)
class Rows:
    """`whole` is the input, `joined` is it with the columns of `adsl`, and `table` has a row for each patient.

    `read` counts the input's rows, or over visits its subjects. `vanished` has the arm of each subject who
    belongs to the chosen population but has no row that passes the filter. `identifier` names their column.
    With a `cut`, `table` is as it stood on that day.
    """

    whole: Table
    adsl: Table | None
    joined: Table
    table: Table
    read: int
    identifier: str | None
    vanished: list[str]
    cut: as_of.DataCut | None = None

    @property
    def measured(self) -> Table:
        """The selected rows that hold the outcomes."""
        return self.table.long if isinstance(self.table, Subjects) else self.table


def read_rows(data: Any, options: TrialOptions) -> Rows:
    return patient_rows(*read_tables(data, options), options)


def _placing(options: TrialOptions) -> list[str]:
    return [name for name in (options.arm, options.stage, options.date, *options.strata) if name]


def read_tables(data: Any, options: TrialOptions) -> tuple[Table, Table | None, Table]:
    """The input, ADSL, and their join."""
    numbering = filter(None, [options.visit_column(), options.imputation])
    columns = [options.measured_columns()[0], *_placing(options), *numbering]
    table = whole = read_table(data, options.reading(), columns, shortcuts=_shortcuts(data, options, columns))
    identifier, adsl = options.id or subjects.DEFAULT_ID, None
    if options.adsl is not None:
        adsl = read_table(options.adsl, replace(whole.reading, sheet=None), [identifier], "ADSL")
        needed = [*columns, *options.conditions(), *options.measured_columns()[1:], *options.described_columns()]
        table = subjects.join(whole, adsl, identifier, needed)
    for column in (*columns, *filter(None, [options.as_of and options.outcome_date])):
        table.position(column)
    check_missing(table)
    return whole, adsl, table


def patient_rows(whole: Table, adsl: Table | None, table: Table, options: TrialOptions) -> Rows:
    """`table` is the join, or one imputation's part of it."""
    conditions, visit, placing = options.conditions(), options.visit_column(), _placing(options)
    identifier: str | None = options.id or subjects.DEFAULT_ID
    stated = bool(options.id) or table.has(subjects.DEFAULT_ID)
    joined, keep = table, np.ones(len(table), dtype=bool)
    of_records = [column for column in conditions if options.imputes and _OF_A_RECORD.fullmatch(folded(column))]
    if conditions:
        passes = {column: subjects.matching(table, column, values) for column, values in conditions.items()}
        keep = np.all(list(passes.values()), axis=0)
        if not keep.any():
            raise InputError(f"No row meets all of {quoted(options.where)}. Loosen --where.")
        table = table.take(keep)
    refuse_stacked(table, options)
    if adsl is not None:
        table.notes.extend(subjects.absent_subjects(joined, adsl, str(identifier), conditions))
    if not stated:
        identifier = None if options.summaries else _repeating_id(joined, options.arm, placing, bool(visit))
    cut = None
    if identifier is None:
        if visit:
            flag = "--time" if options.repeats else "--visit"
            raise InputError(f"{flag} needs each row's subject. Name that column with --id.")
        for column in (column for column in of_records if not passes[column].all()):
            note = f"The patients whose rows fail the filter on {column!r} were left out, and not imputed."
            table.notes.append(MissingDataWarning(f"{note} To impute them, name the subject's column with --id."))
        if options.as_of is not None:
            table, _, _, cut = _as_of(table, joined, keep, np.zeros_like(keep), np.arange(len(keep)), options)
        return Rows(whole, adsl, joined, table, len(joined), None, [], cut)

    placing += filter(None, [options.site])
    flags = [column for _, column in options.flags()]
    personal = [*options.subject_columns(), *options.described_columns(), *flags]
    own = list(dict.fromkeys([*placing, *personal]))
    subject, gone, describing = _subject_codes(joined, identifier), np.zeros(len(joined), dtype=bool), None
    if of_records or (conditions and subject.max() + 1 < len(joined)):
        gone = _vanished(subject, keep, {name: one for name, one in passes.items() if name not in of_records})
        table = _filled(table, joined, subject, keep, placing, personal)
    others = []
    if options.as_of is not None:
        table, keep, gone, cut = _as_of(table, joined, keep, gone, subject, options)
    of_rows = subject[keep]
    if visit and cut is not None and cut.outcomes:  # a later visit goes, but its row still describes its subject
        others.append((table.take(cut.pending), of_rows[cut.pending]))
        table, of_rows = table.take(~cut.pending), of_rows[~cut.pending]
        cut = replace(cut, pending=cut.pending[~cut.pending], undated=cut.undated[~cut.pending])
    if options.imputes and gone.any():
        modelled = [*placing, *options.subject_columns(), *flags]  # what is only described must change no result
        describing = _describing_rows(joined, subject, gone, passes, visit, modelled)
        gone = gone & ~np.isin(subject, subject[describing])
        others.append((joined.take(describing), subject[describing]))
    if options.repeats:
        subjects.subject_ids(table, identifier)  # refuses a row that has none
        table = by_subject(table, of_rows, Labels(np.zeros(len(table), dtype=np.int8), ["any"]), own, others)
    elif visit or describing is not None:
        labels = (
            table.complete_labels(visit, "visit") if visit else Labels(np.zeros(len(table), dtype=np.int8), ["only"])
        )
        subjects.check_one_row_each(table, identifier, labels if visit else None)
        table = by_subject(table, of_rows, labels, own, others)
    elif stated:
        subjects.check_one_row_each(table, identifier)
    elif (count := len(np.unique(of_rows))) < len(table):
        table.notes.append(
            ReadingWarning(
                f"Column {identifier!r} looks like a subject's ID, and its {count:,} values fill {len(table):,} "
                "rows, which were analysed as so many patients. Keep one row for each with --where, or use --visit."
            )
        )
    vanished = _arms(joined.take(gone), subject[gone], options.arm) if gone.any() else []
    if vanished and options.imputes:
        table.notes.append(
            MissingDataWarning(
                f"{counted(len(vanished), 'subject')} with no selected row could not be imputed, since their other "
                "rows may be of another parameter. The result is too hopeful: give each a row with a blank outcome."
            )
        )
    return Rows(whole, adsl, joined, table, int(subject.max()) + 1 if visit else len(joined), identifier, vanished, cut)


def _as_of(
    table: Table, joined: Table, keep: np.ndarray, gone: np.ndarray, subject: np.ndarray, options: TrialOptions
) -> tuple[Table, np.ndarray, np.ndarray, as_of.DataCut]:
    """The selected rows, `keep` and `gone` without the later patients, and with the later outcomes blank."""
    day, times, later = as_of.randomised_later(table, joined, keep, gone, subject, options)
    rows = np.flatnonzero(later)
    single = np.where(keep[rows] & (not options.visit_column()), -1 - rows, subject[rows])
    rows, arm = rows[np.unique(single, return_index=True)[1]], value_codes(joined, options.arm)
    patients = joined.take(np.where(arm[rows] < 0, source_rows(arm, subject)[0][subject[rows]], rows))
    table = table.take(~later[keep])
    pending, undated = as_of.measured_later(table, day, times, options)
    cut = as_of.DataCut(day, times.text(day), patients, keep, pending, undated, int(np.count_nonzero(pending)))
    return as_of.blanked(table, options.outcome, pending), keep & ~later, gone & ~later, cut


def like_an_id(name: object) -> bool:
    return bool(_LIKE_AN_ID.fullmatch(re.sub(r"[ .-]+", "_", folded(name))))


def _shortcuts(data: Any, options: TrialOptions, columns: list[str]) -> Shortcuts:
    others = (options.site, *options.measured_columns(), *options.described_columns())
    others += tuple(column for _, column, _ in options.as_of_roles())
    named = [*columns, *filter(None, others), *options.conditions(), *(column for _, column in options.flags())]

    def identifying(header: Sequence[str]) -> Sequence[str]:
        if options.id or folded(subjects.DEFAULT_ID) in map(folded, header):
            return [options.id or subjects.DEFAULT_ID]
        file = isinstance(data, str | os.PathLike) and os.path.isfile(path := os.path.expanduser(data))
        large = file and os.path.getsize(path) > _MOST_COLUMN_BYTES * len(header)
        return [] if large and not options.visit_column() else list(filter(like_an_id, header))

    return Shortcuts(
        options.number_columns(), lambda header: [*named, *identifying(header), *adam_columns(header, options)]
    )


def _subject_codes(table: Table, column: str) -> np.ndarray:
    """A row with no ID is a subject of its own."""
    codes = pd.factorize(subjects.id_texts(table, column))[0]
    codes[codes < 0] = codes.max() + 1 + np.arange(np.count_nonzero(codes < 0))
    return codes


def _repeating_id(table: Table, arm: str, placing: Sequence[str], needed: bool) -> str | None:
    """A column that is named like an ID and repeats, and within whose values the arm stays the same."""
    if len(table) > _MOST_ROWS and not needed:
        return None
    table = replace(table, notes=[])  # a column that is only looked at warns of nothing
    for name in (name for name in table.columns if like_an_id(name) and folded(name) not in map(folded, placing)):
        try:
            if not needed and (table.frame.dtypes.iloc[table.position(name)] == UNREAD or table.raw(name).is_unique):
                continue
            if name == ROW_NUMBER and table.raw(name).is_unique:
                continue
            subject = _subject_codes(table, name)
            differs = source_rows(value_codes(table, arm), subject)[1]
        except (InputError, TypeError):  # the analysis was not asked to use this column
            continue
        # Over visits, a few subjects whose arm changes are an error to report, not a sign that this is no ID.
        if (needed or subject.max() + 1 < len(table)) and len(np.unique(subject[differs])) <= 0.1 * (subject.max() + 1):
            return name
    return None


def _vanished(subject: np.ndarray, keep: np.ndarray, passes: dict[str, np.ndarray]) -> np.ndarray:
    """The rows of the subjects who belong to the chosen population, but have no selected row.

    A condition that some subject both passes and fails picks rows, such as a visit. The others pick subjects.
    """
    rows = np.bincount(subject)
    gone = np.bincount(subject, keep) == 0
    for passed in (np.bincount(subject, one) for one in passes.values()):
        if not ((passed > 0) & (passed < rows)).any():
            gone &= passed > 0
    return gone[subject]


def _arms(table: Table, subject: np.ndarray, arm: str) -> list[str]:
    source = source_rows(value_codes(table, arm), pd.factorize(subject)[0])[0]
    return [name for name in table.take(source).labels(arm, "keep").texts().tolist() if name]


def _describing_rows(
    table: Table,
    subject: np.ndarray,
    gone: np.ndarray,
    passes: dict[str, np.ndarray],
    visit: str | None,
    own: Sequence[str],
) -> np.ndarray:
    """The rows that tell of vanished subjects: all theirs, if no subject's rows disagree in the `own` columns.

    Otherwise the table may have a baseline for each parameter, and only rows that fail by their visit alone serve.
    """
    if not any(source_rows(value_codes(table, column), subject)[1].any() for column in own):
        return gone
    others = [one for column, one in passes.items() if not visit or table.position(column) != table.position(visit)]
    return np.all([gone, *others], axis=0)


def _filled(
    table: Table, joined: Table, subject: np.ndarray, keep: np.ndarray, placing: Sequence[str], own: Sequence[str]
) -> Table:
    """REDCap holds a subject's arm and baseline in their first row alone.

    A blank in a column that places the patient takes the one value of their other rows. Only in such a table does a
    whole column of blanks among `own` too; elsewhere, the value may be another parameter's.
    """
    sources: dict[str, np.ndarray] = {}
    for column in dict.fromkeys([*placing, *own]):
        codes = value_codes(joined, column)
        blank = codes[keep] < 0
        if blank.any() if column in placing else blank.all() and sources:
            source, differs = source_rows(codes, subject)
            taken = blank & (codes[source] >= 0)[subject[keep]] & (np.bincount(subject, differs) == 0)[subject[keep]]
            if taken.any():
                sources[column] = np.where(taken, source[subject[keep]], np.flatnonzero(keep))
                note = f"Column {column!r} is blank in {counted(int(taken.sum()), 'selected row')}"
                table.notes.append(ReadingWarning(f"{note}. Each took the one value in its subject's other rows."))
    return with_values_from(table, joined, sources) if sources else table
