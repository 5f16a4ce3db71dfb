"""Dates as people write them, as days since 1970. A time of day is ignored."""

from __future__ import annotations

import datetime as dt
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pt_bridge.io.values.numbers import ANY_MISSING, BadValueError, cell_error
from pt_bridge.io.values.text import clean

_EPOCH = dt.date(1970, 1, 1)
_SERIAL_ORIGINS = {"excel": dt.date(1899, 12, 30), "sas": dt.date(1960, 1, 1)}
_SMALLEST_SERIAL = 10_000
_MONTHS = (
    "january", "february", "march", "april", "may", "june",
    "july", "august", "september", "october", "november", "december",
)  # fmt: skip
_TIME = re.compile(
    r"(?:t|,?\s+(?:at\s+)?|(?<=[a-z]{3}\d{4}):|(?<=[a-z]{3}\d{2}):)\d{1,2}:\d{2}.*$"
    # To the hour, or with no colon: T10, T1030Z, SDTM's T-:30, 10 AM, 10h30, SAS's 05APR2022:10.
    r"|(?<=\d)t[\d-][\d:.,+z-]*$|,?\s+(?:at\s+)?\d{1,2}(?:\.\d\d)?\s*(?:[ap]\.?m\.?|h(?:\d\d)?|uhr)$"
    r"|(?:(?<=\d{4}-\d\d-\d\d)|(?<=\d\d[./]\d{4}))\s+[0-2]?\d(?:\.\d\d){0,2}$|(?<=[a-z]{3}\d{4}):[0-2]\d$"
)
_ORDERS = {"dmy": "day, month, year", "mdy": "month, day, year", "ymd": "year, month, day"}
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+")
_NUMBER = re.compile(r"[+-]?\d+(?:[.,]\d+)?")


@dataclass(frozen=True)
class Times:
    """Days since 1970 if `calendar`, else the user's own numbers (a study day, say). nan is missing."""

    values: np.ndarray
    calendar: bool
    note: str = ""  # what was settled in reading them

    def text(self, value: float) -> str:
        if self.calendar and np.isfinite(value):
            return (_EPOCH + dt.timedelta(days=int(value))).isoformat()
        return f"{value:.10g}"


def parse_times(values: pd.Series, form: str | None) -> Times:
    if values.dtype.kind == "M" and not isinstance(values.dtype, pd.ArrowDtype):
        days = values.dt.tz_localize(None).to_numpy().astype("datetime64[D]")
        return Times(np.where(np.isnat(days), np.nan, days.astype(float)), calendar=True)
    codes, distinct = pd.factorize(values)
    texts = [clean(value) for value in distinct.tolist()]
    present = [index for index, text in enumerate(texts) if text.casefold() not in ANY_MISSING]
    parsed = np.full(len(texts) + 1, np.nan)
    try:
        parsed[present], calendar, note = _parse([texts[index] for index in present], form)
    except BadValueError as error:
        raise BadValueError(int(np.argmax(codes == present[error.position])), str(error)) from None
    return Times(parsed[codes], calendar, note)


def _parse(texts: Sequence[str], form: str | None) -> tuple[list[float], bool, str]:
    for position, text in enumerate(texts):
        if problem := cell_error(text):
            raise BadValueError(position, problem)
    compact = re.compile(r"((?:19|20)\d{6})(?:\.0|T\d\d.*)?")
    if form is None or "%" not in form:
        texts = [
            f"{m[1][:4]}-{m[1][4:6]}-{m[1][6:]}" if form != "number" and (m := compact.fullmatch(text)) else text
            for text in texts
        ]
        if texts and form not in _SERIAL_ORIGINS and all(map(_NUMBER.fullmatch, texts)):
            numbers = [float(text.replace(",", ".")) for text in texts]
            if form != "number" and max(numbers) >= _SMALLEST_SERIAL:
                raise BadValueError(
                    numbers.index(max(numbers)),
                    "which looks like a count of days. Say from when, with --date-format (excel, sas or number).",
                )
            return numbers, False, "plain numbers, not calendar dates"
    orders = [form] if form in ("dmy", "mdy", "ymd") else ["dmy", "mdy", "ymd"]
    readings = [_days(texts, order, form) for order in orders]
    whole = [reading for reading in readings if None not in reading]
    if not whole:
        best = min(readings, key=lambda reading: reading.count(None))
        raise BadValueError(
            best.index(None),
            "which is not a full date written like the others. Write it as 2022-04-05, or describe it "
            "with --date-format (dmy, mdy, excel, sas, or a pattern such as %d/%m/%Y).",
        )
    for position, days in enumerate(zip(*whole, strict=True)):
        if len(set(days)) > 1:
            raise BadValueError(
                position,
                "where the order of day and month is unclear. Settle it with --date-format=dmy or --date-format=mdy.",
            )
    if form in _SERIAL_ORIGINS and any(map(_NUMBER.fullmatch, texts)):
        note = f"days from {_SERIAL_ORIGINS[form]}"
    elif form and "%" in form:
        note = f"pattern {form}"
    elif all(re.match(r"\d{4}|.*[A-Za-z]{3}.*\d", text) for text in texts):
        note = ""
    else:
        note = f"order: {_ORDERS[orders[readings.index(whole[0])]]}"
    return [float(day) for day in whole[0] if day is not None], True, note


def _days(texts: Sequence[str], order: str, form: str | None) -> list[int | None]:
    """None for each text that is no date in this order, and for all that follow a thousand such."""
    days: list[int | None] = [None] * len(texts)
    failures = 0
    for index, text in enumerate(texts):
        days[index] = _day(text, order, form)
        if (failures := failures + (days[index] is None)) >= 1000:
            break
    return days


def _day(text: str, order: str, form: str | None) -> int | None:
    try:
        if form in _SERIAL_ORIGINS and _NUMBER.fullmatch(text):
            date = _SERIAL_ORIGINS[form] + dt.timedelta(days=float(text.replace(",", ".")) // 1)
        elif form and "%" in form and (patterned := _patterned(text, form)):
            date = patterned
        else:
            date = _spelled(text, order, guessing=form != order)
    except (ValueError, OverflowError):
        return None
    return (date - _EPOCH).days


def _patterned(text: str, form: str) -> dt.date | None:
    try:
        return dt.datetime.strptime(text, form).date()
    except (ValueError, re.error):
        if re.match(r"\d{4}-\d\d-\d\d", text):  # windows and cut dates may be ISO beside any pattern
            return None
        raise ValueError(text) from None


def _spelled(text: str, order: str, guessing: bool) -> dt.date:
    text = _TIME.sub("", _WEEKDAY.sub("", text.casefold()))
    text = re.sub(r"(?<=\d)(st|nd|rd|th)\b|\bof\b", "", text)
    parts = re.findall(r"[0-9]+|[a-z]+", text)
    if len(parts) != 3 or re.search(r"[<>?~]", text):
        raise ValueError(text)
    if len(parts[0]) == 4 and parts[0].isdigit():
        order = "ymd"
    elif parts[0].isalpha():
        order = "mdy"
    elif parts[1].isalpha() and (guessing or order != "ymd"):
        order = "dmy"
    elif guessing and order == "mdy" and text.count(".") == 2 and int(parts[1]) <= 12:
        raise ValueError(text)  # nobody who writes 05.04.2022 means the fourth of May
    field = dict(zip(order, parts, strict=True))
    month = field["m"]
    if month.isalpha():
        (number,) = (i for i, name in enumerate(_MONTHS, 1) if len(month) >= 3 and name.startswith(month))
    else:
        number = int(month)
    if len(field["y"]) not in (2, 4):
        raise ValueError(text)
    year = int(field["y"])
    if len(field["y"]) == 2:
        year += 1900 if year >= 69 else 2000
    return dt.date(year, number, int(field["d"]))
