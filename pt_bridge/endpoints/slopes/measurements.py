"""The rows of an analysis of slopes: each one's subject, time, outcome and flag, and the checks of them."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy import special

from pt_bridge.endpoints.slopes.settings import SlopeSettings
from pt_bridge.errors import BiasWarning, InputError, MissingDataWarning, ReadingWarning, counted
from pt_bridge.estimators.cells import Array
from pt_bridge.estimators.slopes import OwnLines
from pt_bridge.io.table import Table
from pt_bridge.io.values.numbers import MISSING
from pt_bridge.options.check import refuse
from pt_bridge.trial.analysed import NO, YES, Finding, marked
from pt_bridge.trial.outcomes import Outcomes, refuse_values
from pt_bridge.trial.visits import Subjects

# As multiples of the longest follow-up: how far from 0 the times may start before a warning, and before a refusal.
_OFF, _FAR = 0.1, 2
_ENOUGH = 100  # measured outcomes, to judge where they end
_MANY_TIES, _FEWEST_TIES = 0.03, 5
_CODES = ("77", "88", "97", "98", "99", "777", "888", "997", "998", "999", "9999")
_MOST_STRAY, _RARE = 5, 0.01  # distinct times, and their share of the rows
_SINCE = "The arms share their value at time 0, so give the time since each subject's randomisation."


@dataclass(frozen=True, kw_only=True)
class Measurements(Outcomes):
    """The rows that have a time and an outcome, in the order of their subjects and times."""

    subject: Array
    time: Array
    y: Array
    below: Array


def read_measurements(table: Subjects, settings: SlopeSettings) -> tuple[list[Array], list[Finding]]:
    """The subject, time, outcome and flag of the rows that can be used."""
    long = table.long
    y, time = long.numbers(settings.outcome), _times(long, settings.time)
    below = np.zeros(len(y), dtype=bool) if settings.below is None else _flags(long, settings.below, y)
    rows = np.flatnonzero(~np.isnan(y + time))
    if not len(rows):
        raise InputError(f"No row has both {settings.outcome!r} and {settings.time!r}. Check those columns.")
    rows = rows[np.lexsort((y[rows], time[rows], table.subject[rows]))]
    own = [one[rows] for one in (table.subject, time, y, below)]
    findings = [*_counts(y, time, below[rows], settings), *_stray(own[1], settings)]
    findings += _origin(own[0], own[1], settings.time)
    return own, [*findings, *_repeats(*(one[~own[3]] for one in own[:3])), *_limit(own[2], own[3], settings)]


def _times(table: Table, column: str) -> Array:
    try:
        return table.numbers(column)
    except InputError:
        dates = False
        with suppress(InputError):
            dates = table.times(column).calendar
        if dates:
            raise InputError(f"Column {column!r} holds dates. {_SINCE}") from None
        raise


def _flags(table: Table, column: str, y: Array) -> Array:
    """A blank means no, as in ADaM, unless the column has a no of its own."""
    labels = table.labels(column, "merge")
    yes, no, blank = (marked(labels, words.__contains__) for words in (YES, NO, MISSING))
    known = ~np.isnan(y)
    problem = "but --below takes a Y/N flag. Make a column that has Y where the outcome is only a limit."
    refuse_values(table, column, ~(yes | no | blank | (labels.codes < 0)), problem)
    table.require(column, known & ~yes & ~no & no.any(), "Y or N")
    if (yes & ~known).any():
        raise InputError(
            f"Column {column!r} flags outcomes that are missing, in {table.where(yes & ~known)}. To leave them out "
            "would flatten the slopes. Give each its limit as its outcome."
        )
    return yes


def _counts(y: Array, time: Array, below: Array, settings: SlopeSettings) -> Iterator[Finding]:
    blank, untimed = np.count_nonzero(np.isnan(y)), np.count_nonzero(np.isnan(time) & ~np.isnan(y))
    yield (
        f"Of {counted(len(y), 'row')} in all arms, {len(below):,} have a time and an outcome"
        + f", {blank:,} no outcome" * bool(blank)
        + f", {untimed:,} no time" * bool(untimed)
        + "."
        + f" Below the limit, by column {settings.below!r}: {np.count_nonzero(below):,}." * bool(settings.below)
    )
    if untimed:
        yield MissingDataWarning(
            f"Outcomes with no time in column {settings.time!r} were left out: {untimed:,}. Fill in their times."
        )


def _stray(time: Array, settings: SlopeSettings) -> Iterator[Finding]:
    """A code for a visit, such as 99, or a slip, far past the other times. It would decide the slopes."""
    distinct = np.unique(time[time > 0])
    for before, first in pairwise(distinct[max(len(distinct) - _MOST_STRAY - 1, 1) :].tolist()):
        rows, coded = int(np.count_nonzero(time >= first)), f"{first:g}" in _CODES
        if first > (2 if coded else 5) * before and (coded or rows < _RARE * len(time)):
            problem = (
                f"In column {settings.time!r}, {counted(rows, 'row')} at {first:g} or later "
                f"{'lies' if rows == 1 else 'lie'} far past the other times, which end at {before:g}."
            )
            remedy = "If that is a visit's code or a slip, give the real times, or leave those rows out with --where."
            yield settings.allowed("unplanned-visits", problem, remedy)
            return


def _origin(subject: Array, time: Array, column: str) -> Iterator[Finding]:
    """Whether time 0 can be randomisation."""
    starts = np.flatnonzero(np.diff(subject, prepend=-1))
    first, span = float(np.median(time[starts])), float((np.maximum.reduceat(time, starts) - time[starts]).max())
    if not span:
        raise InputError(f"No subject has outcomes at two times in column {column!r}. Check --time, --id and --where.")
    usual = f"In column {column!r}, the usual subject starts at {first:.6g}, and the longest follow-up is {span:.4g}."
    if abs(first) > _FAR * span or time.max() <= 0:
        raise InputError(f"{usual} {_SINCE}")
    if first > _OFF * span:
        yield ReadingWarning(f"{usual} The arms' lines meet at 0: check that this is randomisation.")
    elif early := np.count_nonzero(time < -_OFF * span):
        yield ReadingWarning(
            f"By column {column!r}, {counted(int(early), 'outcome')} came well before time 0, where the arms cannot "
            "differ but their lines do. Leave those out with --where, or give them the time 0."
        )


def _repeats(subject: Array, time: Array, y: Array) -> Iterator[Finding]:
    """Outcomes at one time should be neither copies, nor further apart than those at different times."""
    again = np.append(False, (np.diff(subject) == 0) & (np.diff(time) == 0))[: len(y)]
    if not again.any():
        return
    copy, rows = again & np.append(False, np.diff(y) == 0), np.bincount(subject)
    doubled = (2 * np.bincount(subject, copy) >= rows) & (rows >= 6)
    if 2 * copy.sum() >= again.sum() or doubled.any():
        yield ReadingWarning(
            f"Rows that repeat another's subject, time and outcome count as measurements of their own: {copy.sum():,}. "
            "If they are copies, remove them, or keep one with --where."
        )
    own = OwnLines.of(subject, time, y, len(rows))
    within = float(((y - pd.Series(y).groupby(np.cumsum(~again)).transform("mean").to_numpy()) ** 2).sum())
    between, df = own.squares.sum() - within, (again.sum(), own.df.sum() - again.sum())
    ratio = within / df[0] / (between / df[1]) if df[1] > 0 and between > 0 else 0
    if ratio > 2 and special.fdtrc(*df, ratio) < 0.001:
        yield ReadingWarning(
            "A subject's outcomes at one time differ far more than those at different times, as if they were "
            "of several parameters or units. Keep one with --where."
        )


def _ties(y: Array) -> str:
    """At the lowest value; or, where each batch has a limit of its own, at low values when few others tie."""
    values, counts = np.unique(y, return_counts=True)
    many = max(_MANY_TIES * len(y), _FEWEST_TIES)
    if counts[0] >= max(many, 2 * counts[1:2].sum()):
        return f"{counts[0]:,} of {len(y):,} outcomes tie at the lowest value, {values[0]:.6g}"
    tied, low = counts * (counts >= _FEWEST_TIES), values <= np.quantile(y, 1 / 3)
    if 2 * len(values) > len(y) and tied[low].sum() >= max(many, 5 * tied[~low].sum()):
        return f"{tied[low].sum():,} of {len(y):,} outcomes tie at low values, up to {values[low & (tied > 0)][-1]:.6g}"
    return ""


def _limit(y: Array, below: Array, settings: SlopeSettings) -> Iterator[Finding]:
    if settings.below is None:
        if ties := _ties(y):
            yield BiasWarning(
                f"{ties}. A limit of measurement flattens the slopes and shrinks their difference. "
                "If there is one, flag those rows with --below."
            )
    elif below.all():
        raise InputError(f"Column {settings.below!r} flags every outcome as below its limit. Check --below.")
    elif below.any() and np.median(y[below]) > np.median(y[~below]):
        problem = (
            f"The outcomes that column {settings.below!r} flags are mostly higher than the others. "
            "Check that its Y means below the limit, and not detected or above it."
        )
        refuse(np.quantile(y[below], 0.1) > np.quantile(y[~below], 0.9), problem)
        yield ReadingWarning(problem)
    elif below.any() and len(measured := np.sort(y[~below])) >= _ENOUGH:
        # Measured values reach down to a true limit, as densely as they lie just above it.
        gap, lowest = measured[0] - y[below].max(), measured[len(measured) // 20] - measured[0]
        if gap > max(lowest, 1.5 * np.diff(np.unique(measured)[:2]).sum()):
            yield BiasWarning(
                f"The flagged outcomes are at most {y[below].max():.6g}, but none is measured below {measured[0]:.6g}. "
                "If they hold a substitute, such as half the limit or 0, the slopes are too steep. Give the limit."
            )
