"""From a table to a trial: every column that the options name, checked and coded."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pt_bridge.errors import ConcurrencyWarning, InputError, PtBridgeWarning, quoted, suggest
from pt_bridge.io.labels import Labels
from pt_bridge.io.read import read_table
from pt_bridge.io.reading import Shortcuts
from pt_bridge.io.table import Table
from pt_bridge.io.text import folded
from pt_bridge.trial import subjects
from pt_bridge.trial.calendar import Calendar, Span, cut_stages, infer_windows, read_cuts, read_windows, spans_by_code
from pt_bridge.trial.options import TrialOptions
from pt_bridge.trial.outcomes import Outcomes

MAX_ARMS = 200
MAX_UNITS = 20_000
ONLY_STAGE = "all"
_STAGE_COLUMNS = ("stage", "epoch", "period")


@dataclass(frozen=True)
class Trial:
    """`whole` is the input, and `table` is it joined with `adsl` and filtered; the arrays follow `table`.

    A unit is a stage within a stratum: `unit` is each row's, and `unit_stage` and `unit_stratum` each unit's.
    """

    whole: Table
    table: Table
    adsl: Table | None
    arm: Labels
    control: int
    stage: Labels
    stage_spans: list[Span] | None
    stratum: Labels | None
    unit: np.ndarray
    unit_stage: np.ndarray
    unit_stratum: np.ndarray
    site: Labels | None
    calendar: Calendar | None
    eligible: dict[int, str]
    outcomes: Outcomes
    notes: list[PtBridgeWarning]


def load_trial(data: Any, options: TrialOptions, read_outcomes: Callable[[Table], Outcomes]) -> Trial:
    conditions = options.conditions()
    named = (options.measured_columns()[0], options.arm, options.stage, options.date, *options.strata)
    columns = [name for name in named if name]
    table = whole = read_table(data, options.reading(), columns, shortcuts=_shortcuts(options, columns))
    identifier = options.id or subjects.DEFAULT_ID
    adsl = None
    if options.adsl is not None:
        adsl = read_table(options.adsl, replace(whole.reading, sheet=None), [identifier], "ADSL")
        table = subjects.join(whole, adsl, identifier, [*columns, *conditions, *options.measured_columns()[1:]])
    for column in columns:
        table.position(column)

    if conditions:
        keep = np.all([subjects.matching(table, *condition) for condition in conditions.items()], axis=0)
        if not keep.any():
            raise InputError(f"No row meets all of {quoted(options.where)}. Loosen --where.")
        table = table.take(keep)
    if options.id or table.has(identifier):
        subjects.check_one_row_each(table, identifier)
    if adsl is not None:
        table.notes.extend(subjects.absent_subjects(table, adsl, identifier, conditions))

    arm = table.complete_labels(options.arm, "arm")
    if len(arm.names) > MAX_ARMS:
        raise InputError(f"Column {options.arm!r} has more than {MAX_ARMS} labels. Check that it is the arm.")
    control = find_arm(arm, options.control, options.arm)
    if len(arm.names) == 1:
        raise InputError(f"Column {options.arm!r} has only the control arm. Check --arm and --where.")
    outcomes = read_outcomes(table)
    calendar = _calendar(table, options, arm, control)
    stage, spans = _stages(table, options, calendar)
    stratum = _strata(table, options)
    unit, unit_stage, unit_stratum = _units(stage, stratum)
    if options.summaries:
        repeated = pd.Series(unit.astype(int) * len(arm.names) + arm.codes).duplicated(keep=False).to_numpy()
        if repeated.any():
            raise InputError(
                f"An arm and stage come more than once, in {table.where(repeated)}. Give one row for each, "
                "or tell them apart with --stage, --strata or --where."
            )
    eligible = {find_arm(arm, name, options.arm): column for name, column in options.flags()}
    if control in eligible or len(eligible) < len(options.eligible):
        raise InputError("--eligible takes one column for each treatment arm, and none for the control.")
    site = table.complete_labels(options.site, "site") if options.site else None
    return Trial(
        whole, table, adsl, arm, control, stage, spans, stratum, unit, unit_stage, unit_stratum,
        site, calendar, eligible, outcomes, table.notes,
    )  # fmt: skip


def _shortcuts(options: TrialOptions, columns: list[str]) -> Shortcuts:
    others = (options.site, *options.measured_columns())
    named = [*columns, *filter(None, others), *options.conditions(), *(column for _, column in options.flags())]

    def used(header: Sequence[str]) -> Sequence[str]:
        """Explaining a repeated subject takes every column."""
        return header if options.id or folded(subjects.DEFAULT_ID) in map(folded, header) else named

    return Shortcuts(options.number_columns(), used)


def find_arm(arm: Labels, name: str, column: str) -> int:
    code = arm.find(name)
    if code is None:
        raise InputError(f"There is no arm {name!r} in column {column!r}. {suggest(name, arm.names)}")
    return code


def _calendar(table: Table, options: TrialOptions, arm: Labels, control: int) -> Calendar | None:
    if options.date is None:
        return None
    times = table.times(options.date)
    table.require(options.date, np.isnan(times.values), "date")
    if options.windows is not None:
        return read_windows(options.windows, table, times, arm, control)
    table.notes.append(
        ConcurrencyWarning(
            "Each arm's window was inferred from its first and last randomisation, which misses pauses. "
            "Give the protocol's dates with --windows."
        )
    )
    return infer_windows(times, arm, control)


def _stages(table: Table, options: TrialOptions, calendar: Calendar | None) -> tuple[Labels, list[Span] | None]:
    if options.stage is None and calendar is not None:
        return cut_stages(calendar, read_cuts(options.cut, calendar.times, options.date_format))
    if options.stage is None:
        for name in filter(table.has, _STAGE_COLUMNS):
            table.notes.append(
                ConcurrencyWarning(
                    f"All patients were pooled as one stage, although there is a column {name!r}. "
                    "If it holds the stages, name it with --stage."
                )
            )
        return Labels(np.zeros(len(table), dtype=np.int8), [ONLY_STAGE]), None
    stage = table.complete_labels(options.stage, "stage")
    if options.stage_order:
        order = [code for code in map(stage.find, options.stage_order) if code is not None]
        if sorted(order) != list(range(len(stage.names))):
            raise InputError(f"--stage-order must name each stage once: {quoted(stage.names, 30)}.")
        stage = stage.reordered(order)
    elif calendar is not None and not stage.ordered:
        spans = spans_by_code(stage, calendar.times)
        stage = stage.reordered(sorted(range(len(spans)), key=spans.__getitem__))
    return stage, None if calendar is None else spans_by_code(stage, calendar.times)


def _strata(table: Table, options: TrialOptions) -> Labels | None:
    crossed = None
    for column in options.strata:
        one = table.complete_labels(column, "stratum")
        if crossed is None:
            crossed = one
        else:
            codes, first, second = _units(crossed, one)
            names = [f"{crossed.names[i]}, {one.names[j]}" for i, j in zip(first, second, strict=True)]
            crossed = Labels(codes, names)
    return crossed


def _units(outer: Labels, inner: Labels | None) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Codes for the pairs of labels that occur, and each pair's two codes."""
    if inner is None:
        codes, pairs, width = outer.codes, np.arange(len(outer.names)), 1
    else:
        width = len(inner.names)
        codes, pairs = pd.factorize(outer.codes.astype(np.int64) * width + inner.codes, sort=True)
    if len(pairs) > MAX_UNITS:
        raise InputError(
            f"The stages and strata form {len(pairs):,} groups, past the limit of {MAX_UNITS:,}. "
            "Check that --stage and --strata name columns of categories."
        )
    return codes, pairs // width, pairs % width
