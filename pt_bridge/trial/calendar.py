"""When each arm was open, by the user's table or the patients' dates, and the stages that follow from that."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import compress, pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pt_bridge.errors import ConcurrencyWarning, InputError, counted, quoted, suggest
from pt_bridge.io.read import read_table
from pt_bridge.io.table import Table
from pt_bridge.io.values.dates import Times, parse_times
from pt_bridge.io.values.labels import Labels
from pt_bridge.io.values.numbers import BadValueError
from pt_bridge.io.values.text import folded
from pt_bridge.trial.options import NOT_A_DATA_CUT, TrialOptions

Span = tuple[float, float]
NO_ARM_OPEN = "none"
_FEW_AFTER_A_CUT = 0.05


class Window(NamedTuple):
    """With no `site`, it holds at every site."""

    arm: str
    opens: float
    closes: float
    site: str | None = None


@dataclass(frozen=True)
class Calendar:
    """Each patient's date and each arm's windows. A window includes both its ends.

    `site` is each patient's, if some windows hold at one site only. `pools` gives the pool of each `listed` arm that
    is analysed in one. A pool is open whenever any of its members is.
    """

    times: Times
    listed: list[Window]
    inferred: bool
    site: Labels | None = None
    pools: Mapping[str, str] = field(default_factory=dict)

    @cached_property
    def _pooled(self) -> list[Window]:
        windows = [window for window in self.listed if window.arm not in self.pools]
        own = (window._replace(arm=self.pools[window.arm]) for window in self.listed if window.arm in self.pools)
        joined: list[Window] = []
        for window in sorted(own, key=lambda one: (one.arm, one.site or "", one.opens)):
            last = joined[-1] if joined else None
            if last and (last.arm, last.site) == (window.arm, window.site) and window.opens <= last.closes:
                joined[-1] = last._replace(closes=max(last.closes, window.closes))
            else:
                joined.append(window)
        return windows + joined

    def unpooled(self) -> Calendar:
        return replace(self, pools={})

    @cached_property
    def windows(self) -> dict[str, list[Span]]:
        """When each arm was open, at any site."""
        spans: dict[str, list[Span]] = {}
        for window in self._pooled:
            spans.setdefault(window.arm, []).append((window.opens, window.closes))
        return spans

    def inside(self, arm: str, values: np.ndarray) -> np.ndarray:
        result = np.zeros(len(values), dtype=bool)
        for opens, closes in self.windows[arm]:
            result |= (values >= opens) & (values <= closes)
        return result

    def open_for(self, arm: str) -> np.ndarray:
        """For each patient, whether the arm was open on their date and at their site."""
        dates = self.times.values
        if self.site is None:
            return self.inside(arm, dates)
        result, codes = np.zeros(len(dates), dtype=bool), {name: code for code, name in enumerate(self.site.names)}
        for window in (window for window in self._pooled if window.arm == arm):
            there = window.site is None or self.site.codes == codes.get(window.site, -1)
            result |= (dates >= window.opens) & (dates <= window.closes) & there
        return result

    def open_arms(self) -> Labels:
        """For each patient, the set of arms that were open for them."""
        sets, codes = np.unique([~self.open_for(arm) for arm in self.windows], axis=1, return_inverse=True)
        names = [" + ".join(compress(self.windows, ~closed)) or NO_ARM_OPEN for closed in sets.T]
        return Labels(codes.ravel(), [f"{name} open" for name in names])

    def rows(self) -> list[dict[str, str]]:
        """The windows as a windows file would hold them, with every digit, so that a plan repeats the analysis."""
        text = self.times.text if self.times.calendar else lambda value: np.format_float_positional(value, trim="-")
        return [
            {"arm": arm, "open": text(a), "close": text(b) if np.isfinite(b) else ""}
            | ({} if self.site is None else {"site": site or ""})
            for arm, a, b, site in self.listed
        ]


def spans_by_code(labels: Labels, times: Times) -> list[Span]:
    """The first and last date of each label."""
    bounds = pd.Series(times.values).groupby(labels.codes).agg(["min", "max"])
    return list(zip(bounds["min"].tolist(), bounds["max"].tolist(), strict=True))


def check_scale(other: Times, times: Times, what: str) -> None:
    if other.calendar != times.calendar:
        kinds = ("dates", "plain numbers") if other.calendar else ("plain numbers", "dates")
        raise InputError(f"{what} are {kinds[0]}, but the patients have {kinds[1]}. Use one scale for both.")


def read_dates(texts: Sequence[str], times: Times, form: str | None, flag: str) -> np.ndarray:
    """An option's dates, on the scale of the patients' `times`."""
    try:
        parsed = parse_times(pd.Series(texts, dtype=object), form)
    except BadValueError as error:
        raise InputError(f"{flag} has {texts[error.position]!r}, {error}") from None
    if not np.isnan(parsed.values).all():
        check_scale(parsed, times, f"The values of {flag}")
    return parsed.values


def read_cuts(options: TrialOptions, times: Times) -> np.ndarray:
    """As of an earlier day, a stage may not have begun."""
    cuts = options.cut
    days = read_dates(cuts, times, options.date_format, "--cut")
    ahead = days > times.values.max()
    idle = ~(days >= times.values.min()) | (ahead & (options.as_of is None))
    if idle.any():
        raise InputError(
            f"The --cut {cuts[idle.argmax()]} is outside the randomisation dates ({times.text(times.values.min())} "
            f"to {times.text(times.values.max())}). Correct it, or leave it out. {NOT_A_DATA_CUT}"
        )
    return days[~ahead]


def mistaken_cut(options: TrialOptions, times: Times) -> Iterator[ConcurrencyWarning | str]:
    """One cut may be meant as the end of the data, the more so if hardly anyone follows it."""
    if len(options.cut) == 1 and options.as_of is None and options.date is not None:
        (day,) = read_cuts(options, times)
        count = int(np.count_nonzero(times.values >= day))
        text = f"The data include {counted(count, 'patient')} from {times.text(day)} on. {NOT_A_DATA_CUT}"
        yield ConcurrencyWarning(text) if count < _FEW_AFTER_A_CUT * len(times.values) else text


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


def infer_windows(times: Times, arm: Labels, controls: Collection[int]) -> Calendar:
    spans = spans_by_code(arm, times)
    windows = [Window(name, *spans[code]) for code, name in enumerate(arm.names) if code not in controls]
    return Calendar(times, windows, inferred=True)


def read_windows(
    source: Any,
    patients: Table,
    times: Times,
    arm: Labels,
    controls: Collection[int],
    site: Labels | None,
    site_column: str | None,
) -> Calendar:
    """The windows' sites are in a column that is named site, or as the patients' is."""
    table = read_table(source, replace(patients.reading, sheet=None), ("arm", "open", "close"), "the windows")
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
    check_scale(bounds, times, f"The windows in {table.name}")
    closes = np.where(np.isnan(closes), np.inf, closes)
    if (closes < opens).any():
        raise InputError(f"An arm closes before it opens in {table.where(closes < opens)}. Correct the dates.")

    sites = _sites(table, patients, site, site_column if site_column and table.has(site_column) else "site")
    patients.notes.extend(table.notes)
    spelled = {name: arm.spelling(name) for name in names}
    order = list(dict.fromkeys(spelled.values()))
    rows = zip(map(spelled.__getitem__, names), opens.tolist(), closes.tolist(), sites, strict=True)
    listed = sorted((Window(*row) for row in rows), key=lambda one: (order.index(one.arm), one.site or "", *one[1:3]))
    for earlier, later in pairwise(listed):
        if (earlier.arm, earlier.site) == (later.arm, later.site) and later.opens < earlier.closes:
            by_site = (
                " If they are by site, name the patients' site with --site, and the windows' column alike or site."
            )
            by_site *= len(table.columns) > 3 and not any(sites)
            raise InputError(f"The windows of {later.arm!r} in {table.name} overlap. Join or correct them.{by_site}")
    lacking = [name for code, name in enumerate(arm.names) if code not in controls and name not in order]
    if lacking:
        spare = [name for name in order if name not in arm.names]
        hint = f" Or correct a spelling: {suggest(lacking[0], spare)}" if spare else ""
        raise InputError(f"There is no window for {quoted(lacking)} in {table.name}. Add a row for each arm.{hint}")
    calendar = Calendar(times, listed, False, site if any(sites) else None)
    _check_own_windows(calendar, patients, arm)
    return calendar


def _sites(table: Table, patients: Table, site: Labels | None, column: str) -> list[str | None]:
    """Each window's site, as the patients' column spells it. A blank stands for every site."""
    if site is None or not table.has(column):
        for name in (name for name in table.columns if re.search("site|cent(er|re)", folded(name))):
            note = f"The column {name!r} of {table.name} was not used. For windows by site, give the patients' column"
            patients.notes.append(ConcurrencyWarning(f"{note} as --site, and name this one alike or site."))
        return [None] * len(table)
    given = table.labels(column).texts().tolist()
    spelled = {name: site.spelling(name) for name in dict.fromkeys(given) if name}
    if unknown := [name for name in spelled.values() if name not in site.names]:
        note = f"No patient is at the site {quoted(unknown)} of {table.name}. Check its spelling."
        patients.notes.append(ConcurrencyWarning(note))
    return [spelled.get(name) for name in given]


def _check_own_windows(calendar: Calendar, patients: Table, arm: Labels) -> None:
    dates, site = calendar.times, calendar.site
    for code, name in enumerate(arm.names):
        if name in calendar.windows and (outside := (arm.codes == code) & ~calendar.open_for(name)).any():
            first = np.flatnonzero(outside)[dates.values[outside].argmin()]
            place = None if site is None else site.names[site.codes[first]]
            own = [one for one in calendar.listed if one.arm == name and one.site in (None, place)]
            spans = "; ".join(f"{dates.text(one.opens)} to {dates.text(one.closes)}" for one in own) or "none"
            raise InputError(
                f"Patients of {name!r} were randomised outside its window ({spans}{f' at {place}' * bool(place)}), the "
                f"first of them on {dates.text(dates.values[first])}: {patients.where(outside)}. "
                "Correct their dates or the window."
            )
