"""Times to an event, censored on a day of the calendar."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np

from pt_bridge.endpoints.survival.settings import START_DATE, SurvivalSettings
from pt_bridge.errors import InputError, ReadingWarning, listing
from pt_bridge.estimators.cells import Array
from pt_bridge.estimators.risk_sets import CENSORED
from pt_bridge.io.table import Table
from pt_bridge.trial.analysed import Finding, consulted, plain_name, tally
from pt_bridge.trial.as_of import outcome_dates, read_day
from pt_bridge.trial.measures import unit_of_measure

# The days in each unit, with the usual number first.
_DAYS = {"d": (1.0,), "wk": (7.0,), "mo": (30.4375, 365 / 12, 30.4, 30.0), "y": (365.25, 365.0), "h": (1 / 24,)}
_WORDS = {"d": "days", "wk": "weeks", "mo": "months", "y": "years", "h": "hours"}
_IN_A_NAME = re.compile(r"(?<![a-z])(day|week|wk|month|mo|year|yr|hour|hr|minute|(?:second|cycle)(?=s))s?(?![a-z])")
_AT_THE_END = re.compile(r"(day|week|wk|month|year|yr|hour|hr|minute)s$")
# os_5_year or day28 says how long, and not in what unit.
_NUMBER_FIRST, _NUMBER_LAST = re.compile(r"(?<![^_])\d+_?[a-z]+"), re.compile(r"[a-z]+_?\d+")
_ROUNDED_DAYS, _NOISE = 2.0, 1e-9  # months to one decimal are off by up to 1.5 days
_FEWEST = 10
_NAME_DATES = "name the column of the date on which each time ended with --outcome-date"


@dataclass(frozen=True)
class Scale:
    """A time is (its last day − its first day + `added`) / `days`."""

    days: float
    added: int = 0

    def formula(self, end: str, start: str) -> str:
        span = f"{end} - {start}{' + 1' * self.added}"
        return span if self.days == 1 else f"({span}) / {self.days:.6g}"


def censored_as_of(
    table: Table, settings: SurvivalSettings, time: Array, event: Array
) -> tuple[Array, Array, Array, Finding]:
    """The times and events as they stood, the rows that changed, and how the times were placed on the calendar.

    A time that had not started is missing.
    """
    dates = table.times(str(settings.date))
    table.require(str(settings.date), np.isnan(dates.values), "date")
    day, timed = read_day(settings, dates), ~np.isnan(time)
    origin = START_DATE if table.has(START_DATE) else str(settings.date)
    start = outcome_dates(table, origin, dates)
    table.require(origin, timed & np.isnan(start), "start of the time, which --as-of needs,")
    column = settings.outcome_date_in(table.has)
    end = np.full(len(time), np.nan) if column is None else outcome_dates(table, column, dates)
    unit = stated_unit(table, settings)
    finding: Finding
    if column is not None and (timed & ~np.isnan(end)).any():
        scale = _fitted(table, settings.outcome, column, origin, time, end - start, unit, dates.calendar)
        finding = f"The times agree with their dates: {settings.outcome} = {scale.formula(column, origin)}."
    elif dates.calendar:
        scale = Scale(_DAYS[unit or "d"][0])
        if unit is None:
            _check_days(settings.outcome, start[timed], time[timed], event[timed])
        length = f" of {scale.days:g} days" * (scale.days > 7)
        finding = ReadingWarning(
            f"To censor on {dates.text(day)}, {settings.outcome!r} was taken as {_WORDS[unit or 'd']}{length} since "
            f"{origin!r}, which is day 0. If it is not, the result is wrong: {_NAME_DATES}."
        )
    else:
        if unit and (own := _unit_in_name(origin)) and own != unit:
            raise InputError(
                f"--as-of needs {settings.outcome!r} and {origin!r} on one scale, but they seem to be in "
                f"{_WORDS[unit]} and {_WORDS.get(own, own)}. Convert one of them."
            )
        scale, finding = Scale(1), f"{settings.outcome} was taken to start at {origin}, and to be on its scale."
    longest = (day - start + scale.added) / scale.days
    later = timed & np.where(np.isnan(end), time > longest + _NOISE * (np.abs(longest) + abs(day) / 1e3), end > day)
    time = np.where(later, np.where(start > day, np.nan, np.minimum(time, longest)), time)
    return time, np.where(later, CENSORED, event), later, finding


def _unit_in_name(name: str) -> str | None:
    words = _NUMBER_LAST.sub("", _NUMBER_FIRST.sub("", plain_name(name)))
    found = _IN_A_NAME.search(words) or _AT_THE_END.search(words)
    return found and (unit_of_measure(found[1]) or found[1])


def stated_unit(table: Table, settings: SurvivalSettings) -> str | None:
    """By a column of units, by a parameter's name such as "Survival (months)", or by the column's own name."""
    said = {f"the name {settings.outcome!r}": _unit_in_name(settings.outcome)}
    for column in settings.unit_columns():
        labels = consulted(table, column)
        for name in tally(labels, labels.codes >= 0) if labels else ():
            if column != "PARAM":
                said[f"{name[:40]!r} in column {column!r}"] = unit_of_measure(name) or name
            elif found := re.search(r"(?:[(\[]| in )([a-z]+)[)\]]?$", name.casefold()):
                said[f"{name[:60]!r} in column {column!r}"] = _unit_in_name(found[1])
    units = {source: unit for source, unit in said.items() if unit}
    if len(set(units.values())) > 1 or set(units.values()) - set(_DAYS):
        raise InputError(
            f"--as-of needs {settings.outcome!r} in one of {listing(_WORDS.values())}, but its unit is given by "
            f"{listing(units, 4)}. Convert the times, or correct what names their unit."
        )
    return next(iter(units.values()), None)


def _fitted(
    table: Table, outcome: str, end: str, start: str, time: Array, span: Array, unit: str | None, calendar: bool
) -> Scale:
    """The scale on which every time is the `span` between its two dates."""
    units = ["d"] if not calendar else [unit] if unit else ["d", "wk", "mo", "y"]
    scales = [Scale(days, added) for one in units for days in _DAYS[one] for added in (0, 1)]

    def misfit(scale: Scale) -> tuple[bool, float, Array]:
        """Of the scales that fail, the nearest is that of most rows."""
        error = np.abs(time * scale.days - span - scale.added)
        allowed = 1e-6 * np.nanmax(time) if not calendar else _ROUNDED_DAYS if scale.days > 1 else 1 - 1e-6
        wrong = error > allowed
        return bool(wrong.any()), np.nanmedian(error) if wrong.any() else np.nansum(error), wrong

    best = min(scales, key=lambda scale: misfit(scale)[:2])
    if (wrong := misfit(best)[2]).any():
        stated = f", in {_WORDS[unit]} as the file says," if unit and calendar else ""
        raise InputError(
            f"--as-of cannot place the times on the calendar: {outcome!r}{stated} comes nearest to "
            f"{best.formula(end, start)}, but differs in {table.where(wrong)}. Correct the times or the dates. "
            f"If the times start on another day, give it in a column {START_DATE!r}."
        )
    return best


def _check_days(outcome: str, start: Array, time: Array, event: Array) -> None:
    """Refuse times that show another unit: they were divided from whole days, or the censored end on one day in it."""
    fractions = np.unique(time[time % 1 > 0])
    order = np.flatnonzero(event == CENSORED)[np.argsort(start[event == CENSORED])]
    early, late = order[: len(order) // 2], order[len(order) - len(order) // 2 :]
    apart, shorter = start[late] - start[early], time[early] - time[late]
    for unit in ("wk", "mo", "y", "h"):
        # Tenths of a day would pass as whole days in months of 30, and anything as hours.
        lengths = [days for days in _DAYS[unit] if days > 1 and days % 5]
        whole = any((np.abs((fractions * days + 0.5) % 1 - 0.5) < 0.2).all() for days in lengths)
        in_step = np.count_nonzero(np.abs(shorter * _DAYS[unit][0] - apart) < 0.1 * apart)
        if (whole and len(fractions) >= 2 * _FEWEST) or in_step >= max(_FEWEST, len(apart) / 3):
            raise InputError(
                f"--as-of needs the unit of {outcome!r}, whose values look like {_WORDS[unit]}, not days. State it in "
                f"the column's name, as in '{outcome}_{_WORDS[unit]}', or in a column 'AVALU'; or {_NAME_DATES}."
            )
