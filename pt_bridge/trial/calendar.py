"""When each arm was open, and the stages that follow from that."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from pt_bridge.errors import InputError, quoted, suggest
from pt_bridge.io.dates import Times, parse_times
from pt_bridge.io.labels import Labels
from pt_bridge.io.numbers import BadValueError
from pt_bridge.io.read import read_table
from pt_bridge.io.table import Table

Span = tuple[float, float]
NO_ARM_OPEN = "none"


@dataclass(frozen=True)
class Calendar:
    """Each patient's date and each arm's windows. A window includes both its ends."""

    times: Times
    windows: dict[str, list[Span]]
    inferred: bool

    def inside(self, arm: str, values: np.ndarray) -> np.ndarray:
        result = np.zeros(len(values), dtype=bool)
        for opens, closes in self.windows[arm]:
            result |= (values >= opens) & (values <= closes)
        return result

    def rows(self) -> list[dict[str, str]]:
        """The windows as a windows file would hold them, with every digit, so that a plan repeats the analysis."""
        text = self.times.text if self.times.calendar else lambda value: np.format_float_positional(value, trim="-")
        return [
            {"arm": arm, "open": text(a), "close": text(b) if np.isfinite(b) else ""}
            for arm, spans in self.windows.items()
            for a, b in spans
        ]


def spans_by_code(labels: Labels, times: Times) -> list[Span]:
    """The first and last date of each label."""
    bounds = pd.Series(times.values).groupby(labels.codes).agg(["min", "max"])
    return list(zip(bounds["min"].tolist(), bounds["max"].tolist(), strict=True))


def infer_windows(times: Times, arm: Labels, control: int) -> Calendar:
    spans = spans_by_code(arm, times)
    return Calendar(times, {name: [spans[code]] for code, name in enumerate(arm.names) if code != control}, True)


def read_windows(source: Any, patients: Table, times: Times, arm: Labels, control: int) -> Calendar:
    table = read_table(source, replace(patients.reading, sheet=None), ("arm", "open", "close"), "the windows")
    patients.notes.extend(table.notes)
    names = table.complete_labels("arm", "arm").texts()
    # Read together, both columns get the same order of day and month.
    both = pd.concat([table.raw(column).astype(object) for column in ("open", "close")], ignore_index=True)
    try:
        bounds = parse_times(both, table.reading.date_format)
    except BadValueError as error:
        column, position = divmod(error.position, len(table))
        raise table.bad_value(("open", "close")[column], position, str(error)) from None
    opens, closes = bounds.values.reshape(2, -1)
    table.require("open", np.isnan(opens), "opening date")
    _same_scale(bounds, times, f"The windows in {table.name}")
    closes = np.where(np.isnan(closes), np.inf, closes)
    if (closes < opens).any():
        raise InputError(f"An arm closes before it opens in {table.where(closes < opens)}. Correct the dates.")

    windows: dict[str, list[Span]] = {}
    for name, start, end in zip(names, opens.tolist(), closes.tolist(), strict=True):
        windows.setdefault(arm.spelling(name), []).append((start, end))
    for name, spans in windows.items():
        spans.sort()
        if any(later[0] < earlier[1] for earlier, later in pairwise(spans)):
            raise InputError(f"The windows of {name!r} in {table.name} overlap. Join or correct them.")
    lacking = [name for code, name in enumerate(arm.names) if code != control and name not in windows]
    if lacking:
        spare = [name for name in windows if name not in arm.names]
        hint = f" Or correct a spelling: {suggest(lacking[0], spare)}" if spare else ""
        raise InputError(f"There is no window for {quoted(lacking)} in {table.name}. Add a row for each arm.{hint}")
    calendar = Calendar(times, windows, False)
    _check_own_windows(calendar, patients, arm)
    return calendar


def _same_scale(other: Times, times: Times, what: str) -> None:
    if other.calendar != times.calendar:
        kinds = ("dates", "plain numbers") if other.calendar else ("plain numbers", "dates")
        raise InputError(f"{what} are {kinds[0]}, but the patients have {kinds[1]}. Use one scale for both.")


def _check_own_windows(calendar: Calendar, patients: Table, arm: Labels) -> None:
    dates = calendar.times
    for code, name in enumerate(arm.names):
        if name in calendar.windows:
            outside = (arm.codes == code) & ~calendar.inside(name, dates.values)
            if outside.any():
                spans = "; ".join(f"{dates.text(a)} to {dates.text(b)}" for a, b in calendar.windows[name])
                raise InputError(
                    f"Patients of {name!r} were randomised outside its window ({spans}), the first of them on "
                    f"{dates.text(dates.values[outside].min())}: {patients.where(outside)}. "
                    "Correct their dates or the window."
                )


def read_cuts(cuts: Sequence[str], times: Times, form: str | None) -> np.ndarray:
    try:
        parsed = parse_times(pd.Series(cuts, dtype=object), form)
    except BadValueError as error:
        raise InputError(f"--cut has {cuts[error.position]!r}, {error}") from None
    if cuts:
        _same_scale(parsed, times, "The values of --cut")
    idle = ~((parsed.values >= times.values.min()) & (parsed.values <= times.values.max()))
    if idle.any():
        raise InputError(
            f"--cut {cuts[idle.argmax()]} is outside the randomisation dates ({times.text(times.values.min())} "
            f"to {times.text(times.values.max())}). Correct it, or leave it out."
        )
    return parsed.values


def cut_stages(calendar: Calendar, cuts: np.ndarray) -> tuple[Labels, list[Span]]:
    """Stages 1, 2, ... that start wherever the set of open arms changes, and on each cut date."""
    dates = calendar.times.values
    bounds = np.array([span for spans in calendar.windows.values() for span in spans])
    finite = np.concatenate([bounds[np.isfinite(bounds)], cuts, dates])
    by_day = not (finite % 1).any()
    after = bounds[:, 1] + 1 if by_day else np.nextafter(bounds[:, 1], np.inf)
    starts = np.unique(np.concatenate([[-np.inf], bounds[:, 0], after[np.isfinite(after)], cuts]))
    is_open = np.array([calendar.inside(arm, starts) for arm in calendar.windows])
    changes = np.concatenate([[True], (is_open[:, 1:] != is_open[:, :-1]).any(axis=0)]) | np.isin(starts, cuts)
    starts, active = starts[changes], is_open[:, changes].any(axis=0)
    following = np.append(starts[1:], np.inf)
    ends = following - 1 if by_day else np.nextafter(following, -np.inf)
    ends[-1] = max(dates.max(), starts[-1])
    interval = np.searchsorted(starts, dates, side="right") - 1
    if not by_day:  # the instant in which one arm closes and another opens is no stage, unless it has a patient
        active &= (ends > starts) | np.isin(np.arange(len(starts)), interval)
    count = int(active.sum())
    codes = np.where(active, np.cumsum(active) - 1, count)[interval]
    names = [str(number + 1) for number in range(count)]
    spans = list(zip(starts[active].tolist(), ends[active].tolist(), strict=True))
    return Labels(codes, [*names, NO_ARM_OPEN]), [*spans, (np.nan, np.nan)]
