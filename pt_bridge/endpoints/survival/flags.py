"""Whether the event flag was read the right way round, and whether the censored are still there."""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np

from pt_bridge.endpoints.survival.settings import SurvivalSettings
from pt_bridge.errors import MissingDataWarning, ReadingWarning, counted
from pt_bridge.estimators.cells import Array
from pt_bridge.estimators.risk_sets import CENSORED, EVENT
from pt_bridge.io.table import Table
from pt_bridge.io.values.labels import Labels
from pt_bridge.io.values.text import folded
from pt_bridge.spelling import typed
from pt_bridge.trial.analysed import NO, YES, Finding, consulted, marked, plain_name, tally, with_counts

_CENSOR_NAME = re.compile(r"cens(?!us)|cnsr|(^|_)cns(_|$)")
_NO_EVENT_NAME = re.compile(r"alive|free|surviv(ed|or)|(^|_)(no|non|not)(_|event)")
_EVENT_NAME = re.compile(
    r"death|dead|died|dth|deceased|mort|event|evnt|status|fail|relaps|recur|progress|observed|occur"
    r"|(^|_)(evt?|(fu)?stat|delta|outcome|(os|pfs|dfs|efs|rfs)(_?(ind|flag|fl))?)\d*$"
)
_CENSORING = re.compile(
    r"(?<!un)(?<!not )censor|^(still |known )?(alive|living)(?! and)|last.*(contact|alive|assess|follow|visit|seen)"
    r"|lost to|(study|trial).*complet|complet.*(study|trial)|end of (study|follow)|cut.?off|event.free|ongoing"
    r"|^completed$|^no (event|progression|death|relapse|recurrence)"
)
_DEATH = re.compile(r"^(death|died|dead)\b")
_FEWEST, _CLEAR_Z = 5, 3


def check_flag(
    table: Table, settings: SurvivalSettings, time: Array, event: Array, plain: bool, later: Array
) -> Iterator[Finding]:
    """A flag that is `plain`, as 0 and 1 are, says nothing by its values, unless they have labels.

    The rows that ended `later` than the as-of date show how the flag was read, but are not counted.
    """
    yield from _lacking(settings, time, event)
    own = [settings.flag] * (not plain or bool(table.value_labels(settings.flag)))
    described = [(name, consulted(table, name)) for name in ("EVNTDESC", *own, "CNSDTDSC")]
    texts = {name: labels for name, labels in described if labels is not None}
    if reason := _reversed(settings, texts, event):
        remedy = "name the value that is with --event"
        if settings.censor:
            remedy = f"use {typed('status', settings.flag)} with --event in place of --censor"
        yield ReadingWarning(
            f"{settings.event_name} was taken as the event, but {reason}. If it is not the event, {remedy}."
        )
    event = np.where(later, np.nan, event)
    if (labels := texts.get("EVNTDESC")) and (events := tally(labels, event == EVENT)):
        yield f"By EVNTDESC, the events are {with_counts(events)}."
        deaths = np.count_nonzero(marked(labels, _DEATH.search) & (event == CENSORED))
        if deaths and not reason:
            yield f"By EVNTDESC, {counted(int(deaths), 'death')} counted as censoring, not as a competing event."
    if settings.censor and (labels := texts.get(settings.flag)) and len(codes := tally(labels, event == CENSORED)) > 1:
        yield f"These values of {settings.flag} all count as censoring: {with_counts(codes)}."


def _reversed(settings: SurvivalSettings, texts: dict[str, Labels], event: Array) -> str:
    """Why the events may be the censored. What describes the rows counts before the column's name."""
    events, censored = event == EVENT, event == CENSORED
    for column, labels in texts.items():
        # CNSDTDSC describes the date of censoring, so it is blank for an event.
        rows = labels.codes >= 0 if column == "CNSDTDSC" else marked(labels, _CENSORING.search)
        wrong, right = (rows[own].mean() if own.any() else 0.0 for own in (events, censored))
        if wrong <= 0.5 or right >= 0.5:
            rows = marked(labels, re.compile("censor").match) & (column != "CNSDTDSC")
        if found := tally(labels, rows & events):
            return f"column {column!r} describes such rows as {with_counts(found)}"
        if wrong < 0.5 < right:
            return ""
    name, value = plain_name(settings.flag), "0" if settings.censor else folded(settings.event)
    if _CENSOR_NAME.search(name):
        return "the column's name suggests that this marks censoring" * (value in YES)
    named = _EVENT_NAME.search(name) and not _NO_EVENT_NAME.search(name)
    # With --status, the user has chosen the value, and only a name that tells what happened can contradict them.
    doubted = named and value in NO and (settings.censor or not re.search("stat|outcome", name))
    return "the column's name suggests that it marks events, with this value for none" * bool(doubted)


def _lacking(settings: SurvivalSettings, time: Array, event: Array) -> Iterator[Finding]:
    """To leave out the censored alone, or the events alone, is no loss at random."""
    timed, flagged = ~np.isnan(time), ~np.isnan(event)
    if settings.censor and (blanks := np.count_nonzero(timed & ~flagged)) and not (event[flagged] != EVENT).any():
        problem = f"Column {settings.flag!r} has only 0 and {counted(int(blanks), 'blank')}, so no one is censored."
        yield settings.allowed("incomplete-follow-up", problem, "If the blanks are censored, give them 1.")
    if timed[flagged].all():
        return
    kinds = {
        "censored patient": (event == CENSORED, "the time of their last follow-up"),
        "patient with an event": (flagged & (event != CENSORED), "the time of their event"),
    }
    for who, (rows, needed) in kinds.items():
        others = flagged & ~rows
        count, size, rest = (int(np.count_nonzero(one)) for one in (rows & ~timed, rows, others))
        if not count or not rest:
            continue
        share, common = np.mean(~timed[others]), np.mean(~timed[flagged])
        clear = count / size - share > _CLEAR_Z * np.sqrt(common * (1 - common) * (1 / size + 1 / rest))
        remedy = f"Give them {needed}{', or check --missing' * bool(settings.missing)}."
        if count == size > 1:
            problem = f"No {who} has a time in column {settings.outcome!r}, so all {size:,} are left out."
            yield settings.allowed("incomplete-follow-up", problem, f"That biases the ratio. {remedy}")
        elif clear and count >= _FEWEST:
            yield MissingDataWarning(
                f"A {who} lacks a time in column {settings.outcome!r} more often than the others do ({count:,} of "
                f"{size:,}), and to leave those out biases the ratio. {remedy}"
            )
