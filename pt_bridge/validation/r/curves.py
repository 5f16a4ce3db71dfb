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

_OF_THE_LARGEST = 1e-11  # a figure near 0 has the rounding errors of the largest in its curve
_PLACES_RTOL = 1e-13  # a time or an outcome is only copied or rounded


def curve_checks(reference: str, fitted: FittedTrial, found: Mapping[str, Any]) -> Iterator[Check]:
    """A curve or a point that only one program has is a failure."""
    for table in OF_PICTURES:
        ours, theirs = getattr(fitted.result, table), pd.DataFrame(found[table])
        if table == "timeline":
            calendar = fitted.trial.calendar
            theirs["end"] += calendar is not None and calendar.times.calendar  # a day is drawn to its end
            ours, theirs = _in_order(ours), _in_order(theirs)
        if table == "curves" and fitted.settings.endpoint == "binary":  # R does not word the event
            ours = ours.assign(x=ours["x"].where(ours["x"] == "No event", "Event"))
        mine, other = _curves(table, ours), _curves(table, theirs)
        for key in mine | other:
            sizes = [len(side.get(key, ())) for side in (mine, other)]
            yield compared(reference, key, "points", sizes[0], sizes[1])
            if sizes[0] == sizes[1]:
                yield from (_worst(reference, key, name, mine[key], other[key]) for name in other[key])


def _in_order(timeline: pd.DataFrame) -> pd.DataFrame:
    return timeline.sort_values(["kind", "name", "start", "end"], ignore_index=True)


def _curves(table: str, rows: pd.DataFrame) -> dict[str, pd.DataFrame]:
    if "treatment" not in rows:
        return {table: rows} if len(rows) else {}
    return {
        next(check_keys(table, [{"treatment": treatment, "arm": arm}])): own.drop(columns=["treatment", "arm"])
        for (treatment, arm), own in rows.groupby(["treatment", "arm"], sort=False)
    }


def _worst(reference: str, key: str, name: str, ours: pd.DataFrame, theirs: pd.DataFrame) -> Check:
    """A figure may be undefined, but only in both programs."""
    if name not in ours:
        return same(reference, key, name, "absent", "present")

    def note(at: int) -> str:
        place = ", ".join(f"{one} {ours[one].iloc[at]}" for one in ("kind", "name", "stage", "x") if one in ours)
        return f"The worst of {len(ours):,} points: {place}"

    if theirs[name].dtype.kind != "f":
        texts = [side[name].astype(str).to_numpy() for side in (ours, theirs)]
        at = int(np.argmax(texts[0] != texts[1]))
        return same(reference, key, name, texts[0][at], texts[1][at], note(at))
    mine, other = (pd.to_numeric(side[name], errors="coerce").to_numpy(float) for side in (ours, theirs))
    defined = ~(np.isnan(mine) & np.isnan(other))
    if not defined.any():
        return same(reference, key, name, "undefined", "undefined")
    rtol, atol = _tolerances(name, other)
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
