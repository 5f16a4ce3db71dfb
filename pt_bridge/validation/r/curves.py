"""The figures behind an analysis's pictures against the second program's.

A curve may have a thousand points. So each of its quantities has one check, which shows the point that agrees least.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from pt_bridge.analysis.run import FittedTrial
from pt_bridge.results.checks import Check, compared, same
from pt_bridge.validation.coverage import OF_PICTURES, check_keys
from pt_bridge.validation.tolerances import RTOL

_OF_THE_KEY = ("treatment", "arm")
_OF_THE_LARGEST = 1e-11  # a figure near 0 has the rounding errors of the largest in its curve
_PLACES_RTOL = 1e-13  # a time or an outcome is only copied or rounded
Columns = dict[str, np.ndarray]


def curve_checks(reference: str, fitted: FittedTrial, found: Mapping[str, Any]) -> Iterator[Check]:
    """A curve or a point that only one program has is a failure."""
    for table in OF_PICTURES:
        ours, theirs = _columns(getattr(fitted.result, table)), _columns(found[table])
        if table == "timeline":
            calendar = fitted.trial.calendar
            theirs["end"] = theirs["end"] + (calendar is not None and calendar.times.calendar)  # to the day's end
            ours, theirs = _in_order(ours), _in_order(theirs)
        if table == "curves" and fitted.settings.endpoint == "binary":  # R does not word the event
            ours["x"] = np.where(ours["x"] == "No event", ours["x"], "Event")
        mine, other = _curves(table, ours), _curves(table, theirs)
        for key in mine | other:
            own, their = mine.get(key, []), other.get(key, [])
            yield compared(reference, key, "points", len(own), len(their))
            if len(own) == len(their):
                points = _rows(ours, own), _rows(theirs, their)
                yield from (_worst(reference, key, name, *points) for name in theirs if name not in _OF_THE_KEY)


def _columns(table: Any) -> Columns:
    return {} if table is None else {name: np.asarray(column) for name, column in table.items()}


def _rows(table: Columns, rows: Any) -> Columns:
    return {name: column[rows] for name, column in table.items()}


def _in_order(timeline: Columns) -> Columns:
    return _rows(timeline, np.lexsort([timeline[name] for name in ("end", "start", "name", "kind")]))


def _curves(table: str, columns: Columns) -> dict[str, list[int]]:
    """The rows that each check's key covers."""
    count = len(next(iter(columns.values()), ()))
    rows = [{name: columns[name][row] for name in _OF_THE_KEY if name in columns} for row in range(count)]
    found: dict[str, list[int]] = {}
    for row, key in enumerate(check_keys(table, rows)):
        found.setdefault(key, []).append(row)
    return found


def _worst(reference: str, key: str, name: str, ours: Columns, theirs: Columns) -> Check:
    """A figure may be undefined, but only in both programs."""
    if name not in ours:
        return same(reference, key, name, "absent", "present")

    def note(at: int) -> str:
        place = ", ".join(f"{one} {ours[one][at]}" for one in ("kind", "name", "stage", "x") if one in ours)
        return f"The worst of {len(ours[name]):,} points: {place}"

    if theirs[name].dtype.kind != "f":
        texts = [side[name].astype(str) for side in (ours, theirs)]
        at = int(np.argmax(texts[0] != texts[1]))
        return same(reference, key, name, str(texts[0][at]), str(texts[1][at]), note(at))
    mine, other = pd.to_numeric(ours[name], errors="coerce").astype(float), theirs[name]
    defined = ~(np.isnan(mine) & np.isnan(other))
    if not defined.any():
        return same(reference, key, name, "undefined", "undefined")
    alike = np.append(other, theirs["upper"]) if name == "centre" else other  # a mean may be just 0
    rtol, atol = _tolerances(name, alike)
    with np.errstate(all="ignore"):
        excess = np.abs(mine - other) / (atol + rtol * np.abs(other) + 1e-300)
    at = int(np.argmax(np.where(defined, excess, -np.inf)))  # nan counts as the largest
    return compared(reference, key, name, mine[at], other[at], rtol, atol, note(at))


def _tolerances(name: str, values: np.ndarray) -> tuple[float, float]:
    if name in ("n", "censored"):
        return 0.0, 0.0
    if name in ("x", "start", "end"):
        return _PLACES_RTOL, 1e-300
    return RTOL, _OF_THE_LARGEST * float(np.abs(values[np.isfinite(values)]).max(initial=0))
