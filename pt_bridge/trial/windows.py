"""Each arm's windows: from the user's table, or from the patients' dates."""

from __future__ import annotations

import re
from collections.abc import Collection
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from pt_bridge.errors import ConcurrencyWarning, InputError, quoted, suggest
from pt_bridge.io.read import read_table
from pt_bridge.io.table import Table
from pt_bridge.io.values.dates import Times, parse_times
from pt_bridge.io.values.labels import Labels
from pt_bridge.io.values.numbers import BadValueError
from pt_bridge.io.values.text import folded
from pt_bridge.trial.calendar import Calendar, Window, check_scale, spans_by_code


def infer_windows(times: Times, arm: Labels, controls: Collection[int]) -> Calendar:
    spans = spans_by_code(arm, times)
    return Calendar(
        times, [Window(name, *spans[code]) for code, name in enumerate(arm.names) if code not in controls], True
    )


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
