"""When each arm was open, and the stages that follow from that."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import compress
from typing import NamedTuple

import numpy as np
import pandas as pd

from pt_bridge.errors import InputError
from pt_bridge.io.values.dates import Times, parse_times
from pt_bridge.io.values.labels import Labels
from pt_bridge.io.values.numbers import BadValueError

Span = tuple[float, float]
NO_ARM_OPEN = "none"


class Window(NamedTuple):
    """With no `site`, it holds at every site."""

    arm: str
    opens: float
    closes: float
    site: str | None = None


@dataclass(frozen=True)
class Calendar:
    """Each patient's date and each arm's windows. A window includes both its ends.

    `site` is each patient's, if some windows hold at one site only.
    """

    times: Times
    listed: list[Window]
    inferred: bool
    site: Labels | None = None

    @cached_property
    def windows(self) -> dict[str, list[Span]]:
        """When each arm was open, at any site."""
        spans: dict[str, list[Span]] = {}
        for window in self.listed:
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
        for window in (window for window in self.listed if window.arm == arm):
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


def read_cuts(cuts: Sequence[str], times: Times, form: str | None) -> np.ndarray:
    try:
        parsed = parse_times(pd.Series(cuts, dtype=object), form)
    except BadValueError as error:
        raise InputError(f"--cut has {cuts[error.position]!r}, {error}") from None
    if cuts:
        check_scale(parsed, times, "The values of --cut")
    idle = ~((parsed.values >= times.values.min()) & (parsed.values <= times.values.max()))
    if idle.any():
        raise InputError(
            f"The --cut {cuts[idle.argmax()]} is outside the randomisation dates ({times.text(times.values.min())} "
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
