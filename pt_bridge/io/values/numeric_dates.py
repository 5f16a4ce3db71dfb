"""Dates that SAS, Stata, SPSS and R store as counts of days or seconds."""

from __future__ import annotations

import os
import re
import time
import zoneinfo
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pt_bridge.io.values.column_types import SECONDS, Column, Stored

DAY = 86_400
_FIRST, _LAST = -62_135_510_400, 253_402_214_400  # the years 1 to 9999, in seconds from 1970
_ORIGINS = {"SAS": -3653 * DAY, "Stata": -3653 * DAY, "SPSS": -141_428 * DAY}
# The formats of each kind, and the seconds in one stored unit.
_FORMATS = {
    "SAS": (
        ("date", DAY, r"DATE|(DDMMYY|MMDDYY|YYMMDD)[BCDNPS]?|(WEEK|WORD)DAT[EX]|(E|B|IS)8601DA|JULIAN|MINGUO|NENGO"
                      r"|NLDATE[LMSW]?|[A-Z]{3}DF(DD|DE|WDX|WKX)"),
        ("date-time", 1, r"DATETIME|DATEAMPM|MDYAMPM|DT(DATE|MONYY|WKDATX|YEAR|YYQC)|(E|B|IS)8601(D[TNZX]|LX)"
                         r"|NLDATM[A-Z]*|[A-Z]{3}DFDT"),
        ("time", 1, r"TIME|TIMEAMPM|HHMM|HOUR|MMSS|TOD|(E|B|IS)8601(T[MZX]|LZ)|NLTIM(E|AP)"),
    ),
    "SPSS": (("date", 1, "[AEJS]?DATE"), ("date-time", 1, "DATETIME|YMDHMS"), ("time", 1, "[DM]?TIME")),
    "Stata": (("date", DAY, "%-?T?D.*"), ("time", 1e-3, "%-?TCHH[HMSAP:._]*"), ("date-time", 1e-3, "%-?TC.*")),
}  # fmt: skip


def formatted_numbers(values: Any, program: str, form: str | None) -> Column:
    """A column of numbers, as dates if its display format shows dates."""
    described = f"{program} number" + (f" ({form})" if form else "")
    for kind, unit, pattern in _FORMATS[program] if form else ():
        if re.fullmatch(rf"(?:{pattern})\d*(\.\d*)?", str(form).strip().upper()):
            numbers = np.asarray(values, dtype=float)
            with np.errstate(over="ignore"):
                seconds = numbers / round(1 / unit) if unit < 1 else numbers * unit
            described = f"{program} {kind} ({form})"
            if kind == "time":
                return Column(seconds, Stored(described, note="in seconds", warning=SECONDS))
            dates = clock_times(seconds + _ORIGINS[program], numbers)
            if kind == "date" and dates.dtype != object:
                dates = pd.Series(dates.to_numpy().astype("datetime64[D]").astype(object), dtype=object)
            return Column(dates, Stored(described))
    return Column(values, Stored(described))


def clock_times(seconds: np.ndarray, stored: np.ndarray, zone: str | None = None) -> pd.Series:
    """The times on the clock of `zone`, where "" is this machine's. A value that is no date stays, as text."""
    real = (seconds >= _FIRST) & (seconds <= _LAST)
    kept = np.where(real, seconds, 0)
    if zone == "":
        quarters, back = np.unique(kept // 900, return_inverse=True)
        kept = kept + np.array([time.localtime(quarter * 900).tm_gmtoff for quarter in quarters.tolist()])[back]
    result = pd.Series(np.round(kept * 1e6).astype(np.int64).view("datetime64[us]"))
    if zone:
        result = result.dt.tz_localize("UTC").dt.tz_convert(zoneinfo.ZoneInfo(zone)).dt.tz_localize(None)
    result = result.where(real)
    odd = ~real & ~np.isnan(seconds)
    if odd.any():
        result = result.astype(object)
        result[odd] = [f"{value:g} (no date)" for value in stored[odd].tolist()]
    return result


def local_zone() -> tuple[str, str]:
    """The zone in which R shows a time that has none: what to give `clock_times`, and its name."""
    named = os.environ.get("TZ", "").lstrip(":")
    try:
        return zoneinfo.ZoneInfo(named).key, named
    except (KeyError, ValueError, OSError):
        linked = Path("/etc/localtime").resolve().as_posix().partition("zoneinfo/")[2]
        return "", named or linked or time.tzname[0]
