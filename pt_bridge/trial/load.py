"""From a table to a trial: every column that the options name, checked and coded."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pt_bridge.errors import ConcurrencyWarning, InputError, PtBridgeWarning, quoted, suggest
from pt_bridge.estimators.nuisance import Covariate
from pt_bridge.io.table import Table
from pt_bridge.io.values.labels import Labels
from pt_bridge.trial.adam import check_adam
from pt_bridge.trial.analysed import Analysed, split
from pt_bridge.trial.as_of import check_data_cut
from pt_bridge.trial.calendar import (
    Calendar,
    Span,
    cut_stages,
    infer_windows,
    mistaken_cut,
    read_cuts,
    read_windows,
    spans_by_code,
)
from pt_bridge.trial.missing_codes import shared_code_warning, unmatched_codes
from pt_bridge.trial.missing_outcomes import of_patients, with_missing
from pt_bridge.trial.options import TrialOptions
from pt_bridge.trial.outcomes import Outcomes, read_characteristic, read_subgroup
from pt_bridge.trial.pools import Pools, read_pools
from pt_bridge.trial.rows import Rows, read_rows
from pt_bridge.trial.totals import check_totals
from pt_bridge.trial.unknown import unknown_codes

MAX_ARMS = 200
MAX_UNITS = 20_000
ONLY_STAGE = "all"
_STAGE_COLUMNS = ("stage", "epoch", "period")


@dataclass(frozen=True)
class Trial:
    """The arrays follow `table`.

    `randomised` has the table's arms with the `pools` in place of their members, among them the `controls`; `arm`
    has these pooled as `control`. `flags` has each member's column of eligibility, and `eligible` names each arm's.
    `filtered_arms` holds the dates of each arm that the filter left with no window.
    A unit is a stage within a stratum: `unit` is each row's, and `unit_stage` and `unit_stratum` each unit's.
    `notes` are warnings, and `remarks` are sentences that say what was analysed.
    `treatments` are the arms that the options name, but for those yet to open. `later` counts, for each arm as the
    table spells it, the patients who came after the as-of date.
    """

    rows: Rows
    randomised: Labels
    controls: list[int]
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
    filtered_arms: dict[str, np.ndarray]
    eligible: dict[int, str]
    outcomes: Outcomes
    described: list[Covariate]
    subgroups: list[Covariate]
    notes: list[PtBridgeWarning]
    remarks: list[str]
    treatments: list[str]
    later: dict[str, int]
    pools: Pools
    flags: dict[int, str]

    @property
    def table(self) -> Table:
        return self.rows.table

    @property
    def whole(self) -> Table:
        return self.rows.whole

    @property
    def adsl(self) -> Table | None:
        return self.rows.adsl

    def inputs(self, hash_frames: bool = False) -> list[dict[str, Any]]:
        """The name, rows and SHA-256 of the table, and of ADSL."""
        return [table.provenance(hash_frames) for table in (self.whole, self.adsl) if table is not None]


def load_trial(data: Any, options: TrialOptions, read_outcomes: Callable[[Table], Outcomes]) -> Trial:
    return trial_of(read_rows(data, options), options, read_outcomes)


def trial_of(rows: Rows, options: TrialOptions, read_outcomes: Callable[[Table], Outcomes]) -> Trial:
    table = rows.table
    if table.source is not None:
        table.source.hashing.done()  # starts it
    members = table.complete_labels(options.arm, "arm")
    if len(members.names) > MAX_ARMS:
        raise InputError(f"Column {options.arm!r} has more than {MAX_ARMS} labels. Check that it is the arm.")
    cut = rows.cut
    later = cut.arms(options.arm) if cut else {}
    unopened = [name for name in later if members.find(name) is None]
    pools = read_pools(members, unopened, options)
    randomised = pools.arms()
    named = [*options.control, *options.treatment, *(name for name, _ in options.flags())]
    waiting = {name for name in named if _yet_to_open(name, pools, rows, options.arm)}
    for names in (names for names in (options.control, options.treatment) if names and waiting >= set(names)):
        raise InputError(f"No patient had been randomised to {quoted(names)} as of {options.as_of}. Correct --as-of.")
    controls = [find_arm(randomised, name, options.arm) for name in options.control if name not in waiting]
    controls = list(dict.fromkeys(controls))
    arm, control = _pooled(randomised, controls)
    if len(arm.names) == 1:
        check = f" as of {cut.text}. Check --as-of" if cut else ". Check --arm"
        check += ", --pool" * bool(options.pool)
        raise InputError(f"Column {options.arm!r} has only the control arm{check} and --where.")
    outcomes = read_outcomes(table)
    if cut and cut.pending.any() and (options.yes_or_no or not options.imputes):
        # Among ADaM's flags, a blank would be a non-event.
        pending = of_patients(table, cut.pending) == 1 if options.yes_or_no else cut.pending
        outcomes = replace(outcomes, value=np.where(pending, np.nan, outcomes.value))
    described = [read_characteristic(table, column) for column in options.describe]
    subgroups = [read_subgroup(table, column) for column in options.subgroup]
    coded = list(dict.fromkeys([*options.measured_columns(), *options.described_columns()]))
    table.notes.extend(filter(None, [shared_code_warning(rows.measured, coded)]))
    table.notes.extend(unknown_codes(rows.measured, coded))
    table.notes.extend(unmatched_codes(rows.joined, coded))
    control_arms = [randomised.names[code] for code in controls]
    site = table.complete_labels(options.site, "site") if options.site else None
    calendar = _calendar(table, options, pools, control_arms, site)
    stage, spans = _stages(table, options, calendar)
    stratum = _strata(table, options, calendar)
    unit, unit_stage, unit_stratum = _units(stage, stratum)
    if calendar is not None:  # only now, since the ratio changes wherever a member opens or closes
        pooled = {one: pool for one, pool in pools.of.items() if one in members.names and pool not in control_arms}
        calendar = replace(calendar, pools=pooled)
    analysed = Analysed(table, outcomes.value, unit, options, timed=outcomes.event is not None)
    remarks = split(check_data_cut(cut, analysed, outcomes.ended_later, unopened), table) if cut else []
    remarks += split(check_adam(analysed, members), table)
    remarks += pools.remarks()
    remarks += split(mistaken_cut(options, calendar.times), table) if calendar else []
    if options.summaries:
        cell = unit.astype(int) * len(members.names) + members.codes
        if (repeated := pd.Series(cell).duplicated(keep=False).to_numpy()).any():
            raise InputError(
                f"An arm and stage come more than once, in {table.where(repeated)}. Give one row for each, "
                "or tell them apart with --stage, --strata or --where."
            )
        check_totals(table, [name for name in (options.stage, *options.strata, options.arm) if name], outcomes)
    flags = _flags(options, pools, control_arms, waiting)
    columns = ({flags[code] for code in pools.members_of(name) if code in flags} for name in arm.names) if flags else ()
    eligible = {code: ", ".join(sorted(own)) for code, own in enumerate(columns) if own}
    if options.yes_or_no and options.imputes:
        outcomes = with_missing(outcomes, rows, arm, options)
    filtered = _filtered_arms(rows, options, members) if options.where and calendar and calendar.inferred else {}
    return Trial(
        rows, randomised, controls, arm, control, stage, spans, stratum, unit, unit_stage, unit_stratum,
        site, calendar, filtered, eligible, outcomes, described, subgroups, table.notes, remarks + outcomes.remarks,
        [name for name in options.treatment if name not in waiting], later, pools, flags,
    )  # fmt: skip


def _yet_to_open(name: str, pools: Pools, rows: Rows, column: str) -> bool:
    if pool := pools.named(name):
        return not pools.members_of(pool)
    return rows.cut is not None and rows.cut.yet_to_open(name, pools.members, column)


def _flags(options: TrialOptions, pools: Pools, controls: list[str], waiting: set[str]) -> dict[int, str]:
    """A pool's flag is that of each of its members."""
    flags: list[tuple[int, str]] = []
    for name, column in (flag for flag in options.flags() if flag[0] not in waiting):
        pool = pools.named(name)
        codes = pools.members_of(pool) if pool else [find_arm(pools.members, name, options.arm)]
        flags += [(code, column) for code in codes]
    if len(dict(flags)) < len(flags) or any(pools.arm_of(pools.members.names[code]) in controls for code, _ in flags):
        raise InputError("--eligible takes one column for each treatment arm, and none for the control.")
    return dict(flags)


def _pooled(arm: Labels, controls: list[int]) -> tuple[Labels, int]:
    """The arms with the controls as one, and its code."""
    if len(controls) == 1:
        return arm, controls[0]
    others = [code for code in range(len(arm.names)) if code not in controls]
    recode = np.zeros(len(arm.names), dtype=arm.codes.dtype)
    recode[others] = np.arange(1, len(others) + 1)
    name = " + ".join(arm.names[code] for code in controls) + " (pooled)"
    return Labels(recode[arm.codes], [name, *(arm.names[code] for code in others)], False, arm.aliases), 0


def _filtered_arms(rows: Rows, options: TrialOptions, kept: Labels) -> dict[str, np.ndarray]:
    unfiltered, last = rows.joined, rows.cut.day if rows.cut else np.inf
    try:
        arm, dates = unfiltered.labels(options.arm, "merge"), unfiltered.times(str(options.date)).values
    except InputError:  # a row that the filter drops may hold anything
        return {}
    lost = {name: dates[(arm.codes == code) & (dates <= last)] for code, name in enumerate(arm.names[:MAX_ARMS])}
    return {name: own for name, own in lost.items() if len(own) and kept.find(name) is None}


def find_arm(arm: Labels, name: str, column: str) -> int:
    code = arm.find(name)
    if code is None:
        raise InputError(f"There is no arm {name!r} in column {column!r}. {suggest(name, arm.names)}")
    return code


def in_order(labels: Labels, given: Sequence[str], what: str) -> Labels:
    order = [code for code in map(labels.find, given) if code is not None]
    if sorted(order) != list(range(len(labels.names))):
        raise InputError(f"--{what}-order must name each {what} once: {quoted(labels.names, 30)}.")
    return labels.reordered(order)


def _calendar(
    table: Table, options: TrialOptions, pools: Pools, controls: list[str], site: Labels | None
) -> Calendar | None:
    """A control needs no window. Those of a pool's members are inferred all the same, for the stages."""
    if options.date is None:
        return None
    times = table.times(options.date)
    table.require(options.date, np.isnan(times.values), "date")
    if options.windows is not None:
        codes = [code for name in controls for code in pools.members_of(name)]
        calendar = read_windows(options.windows, table, times, pools.members, codes, site, options.site)
        for name in (name for name in calendar.windows if pools.named(name) and name not in pools.of):
            raise InputError(f"{name!r} has a window, but is the name of a pool. Give only its members windows.")
        return calendar
    note = "Each arm's window was inferred from its first and last randomisation, which misses pauses."
    table.notes.append(ConcurrencyWarning(f"{note} Give the protocol's dates with --windows."))
    return infer_windows(
        times, pools.members, [pools.members.names.index(one) for one in controls if not pools.named(one)]
    )


def _stages(table: Table, options: TrialOptions, calendar: Calendar | None) -> tuple[Labels, list[Span] | None]:
    if options.stage is None and calendar is not None:
        return cut_stages(calendar, read_cuts(options, calendar.times))
    if options.stage is None:
        for name in filter(table.has, _STAGE_COLUMNS):
            note = f"All patients were pooled as one stage, although there is a column {name!r}."
            table.notes.append(ConcurrencyWarning(f"{note} If it holds the stages, name it with --stage."))
        return Labels(np.zeros(len(table), dtype=np.int8), [ONLY_STAGE]), None
    stage = table.complete_labels(options.stage, "stage")
    if options.stage_order:
        stage = in_order(stage, options.stage_order, "stage")
    elif calendar is not None and not stage.ordered:
        spans = spans_by_code(stage, calendar.times)
        stage = stage.reordered(sorted(range(len(spans)), key=spans.__getitem__))
    return stage, None if calendar is None else spans_by_code(stage, calendar.times)


def _strata(table: Table, options: TrialOptions, calendar: Calendar | None) -> Labels | None:
    """With windows by site, the set of open arms is one more stratum."""
    strata = [table.complete_labels(column, "stratum") for column in options.strata]
    crossed = None
    for one in strata + ([calendar.open_arms()] if calendar is not None and calendar.site is not None else []):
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
