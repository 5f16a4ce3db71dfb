"""Numbers as people write them."""

from __future__ import annotations

import datetime as dt
import re
from collections.abc import Iterable, Sequence
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from pt_bridge.io.values.column_types import TEXT
from pt_bridge.io.values.text import NARROW, clean, single
from pt_bridge.spelling import typed

UNCLEAR_MARK = "where the mark could separate decimals or thousands"
MISSING = ("", ".", "na", "n/a", "nan", "null", "#n/a", "<na>")
PLAIN_MISSING = ["", ".", "NA"]
SAS_MISSING = tuple(f".{letter}" for letter in "abcdefghijklmnopqrstuvwxyz_")
ANY_MISSING = frozenset((*MISSING, *SAS_MISSING))
NO_VALUE = "#formula with no saved value"
# What a spreadsheet shows in place of a value, in any language. It is also saved in CSV files.
_ERROR = re.compile(rf"#[¡¿]?[A-ZÀ-ÞА-Я][A-ZÀ-ÞА-Я/0_.]+[!?]|#DIV/0|#GETTING_DATA|#{{3,}}|Err:\d{{3}}|{NO_VALUE}")
_NUMBERS = (int, float, np.number, np.bool_, Decimal)
_DURATIONS = (dt.timedelta, dt.time, np.timedelta64)


class BadValueError(ValueError):
    """The value at `position` is unusable. The message completes "... has 'value' in row N, "."""

    def __init__(self, position: int, message: str) -> None:
        super().__init__(message)
        self.position = int(position)


def cell_error(text: str) -> str:
    """The problem, if `text` stands for a spreadsheet's cell that has no value."""
    if not text.startswith(("#", "Err:")) or not _ERROR.fullmatch(text):
        return ""
    if text == NO_VALUE:
        return "so its value is unknown. Recalculate the formulas in Excel or LibreOffice, and save the workbook."
    return "which is a spreadsheet's error value. Correct the cell."


def code_values(codes: Iterable[str]) -> list[float]:
    """The numbers that codes for a missing value stand for, in double and in single precision."""
    pattern = r"[+-]?(\d+(\.\d*|,\d\d?)?|\.\d+)([eE][+-]?\d+)?"
    numbers = [float(code.replace(",", ".")) for code in codes if re.fullmatch(pattern, code)]
    return [*numbers, *(single(number) for number in numbers if number % 1)]


def has_durations(values: pd.Series) -> bool:
    if values.dtype == object:
        return any(issubclass(kind, _DURATIONS) for kind in set(map(type, values.to_numpy())))
    return values.dtype.kind == "m"


def _number(value: object) -> float:
    if isinstance(value, dt.time):
        return value.hour * 3600 + value.minute * 60 + value.second + value.microsecond / 1e6
    if isinstance(value, _DURATIONS):
        return pd.Timedelta(value).total_seconds()
    return float(str(value)) if isinstance(value, int) and abs(value) > 1e300 else float(value)  # type: ignore[arg-type]


def _pattern(mark: str) -> str:
    point, group = (r"\.", ",") if mark == "." else (",", r"\.")
    digits = rf"(\d+|[1-9]\d{{0,2}}(({group}\d{{3}})+|([ '’\x{{202f}}\x{{2009}}]\d{{3}})+))"
    return rf"^[+-]?(({digits}({point}\d*)?|{point}\d+)(e[+-]?\d+)?|inf|infinity)$"


def evident_decimal_mark(fields: Iterable[str]) -> str | None:
    """The decimal mark, if some fields prove one and none proves the other."""
    proof = re.compile(r"\s*-?(?:\d+([.,])(?:\d{1,2}|\d{4,})|(?:0|\d{4,})([.,])\d{3})\s*")
    marks = {found[1] or found[2] for field in fields if (found := proof.fullmatch(field))}
    return marks.pop() if len(marks) == 1 else None


def point_is_usual(decimal: str | None, evident: str | None, comma_country: bool) -> bool:
    """Whether 1.234 can be taken at face value."""
    return decimal == "." or not (decimal or evident == "," or comma_country)


def parse_numbers(
    values: pd.Series, missing: Sequence[str], decimal: str | None, evident: str | None, comma_country: bool
) -> np.ndarray:
    """Floats, with nan for missing values. Durations are in seconds.

    `decimal` is the user's decimal mark and `evident` the one that other fields of the file prove. They settle
    values such as 1.234 and 1,234, which are refused if they could be read either way.
    """
    if isinstance(values.dtype, pd.CategoricalDtype) and values.cat.categories.dtype.kind in "iuf":
        values = values.astype(float)
    if values.dtype.kind in "iufb":
        result = values.to_numpy(dtype=float, na_value=np.nan)
    elif values.dtype.kind == "m":
        result = values.dt.total_seconds().to_numpy(dtype=float, na_value=np.nan)
    elif values.dtype == object or (isinstance(values.dtype, pd.ArrowDtype) and values.dtype.kind == "O"):
        cells = values.to_numpy(dtype=object)
        typed = np.fromiter((isinstance(cell, _NUMBERS + _DURATIONS) for cell in cells), bool, len(cells))
        if has_durations(values):  # a number in a cell that is formatted as a time would be multiplied by 86,400
            timed = np.fromiter((isinstance(cell, _DURATIONS) for cell in cells), bool, len(cells))
            if (typed & ~timed & ~pd.isna(cells)).any():
                raise BadValueError(int(timed.argmax()), "a time among plain numbers. Give all cells one format.")
        other = ~typed & ~pd.isna(cells)
        result = np.full(len(cells), np.nan)
        result[typed] = [cell if type(cell) is float else _number(cell) for cell in cells[typed]]
        try:
            text = pd.Series(list(map(clean, cells[other])), dtype=TEXT)
            result[other] = parse_numbers(text, missing, decimal, evident, comma_country) if len(text) else []
        except BadValueError as error:
            raise BadValueError(np.flatnonzero(other)[error.position], str(error)) from None
    else:
        text = pc.fill_null(pa.array(values.astype(TEXT), pa.large_string()), "")
        point = point_is_usual(decimal, evident, comma_country)
        fast = _plain_numbers(text, missing) if point else None
        result = _any_numbers(text, missing, decimal, evident, comma_country) if fast is None else fast
    codes = code_values(missing)
    return np.where(np.isin(result, codes), np.nan, result) if codes else result


def _floats(text: pa.Array, absent: pa.Array) -> np.ndarray:
    return np.asarray(pc.cast(pc.if_else(absent, None, text), pa.float64()))


def _plain_numbers(text: pa.Array, missing: Sequence[str]) -> np.ndarray | None:
    try:
        return _floats(text, pc.is_in(text, pa.array([*PLAIN_MISSING, *missing], text.type)))
    except pa.ArrowInvalid:
        return None


def _any_numbers(
    text: pa.Array, missing: Sequence[str], decimal: str | None, evident: str | None, comma_country: bool
) -> np.ndarray:
    if not pc.all(pc.string_is_ascii(text)).as_py():
        text = pa.array([clean(one).translate(NARROW) for one in text.to_pylist()], text.type)
    text = pc.utf8_lower(pc.utf8_trim_whitespace(text))
    tokens = pa.array([*MISSING, *SAS_MISSING, *(code.lower() for code in missing)], text.type)
    absent = pc.is_in(text, tokens)
    fits = {
        mark: np.asarray(pc.or_(absent, pc.match_substring_regex(text, _pattern(mark)))) for mark in decimal or ".,"
    }
    readings = {}
    for mark in (mark for mark, fit in fits.items() if fit.all()):
        bare = pc.replace_substring_regex(text, rf"[^0-9a-z+{mark}-]", "")
        readings[mark] = _floats(pc.replace_substring(bare, ",", "."), absent)
    if not readings:
        hopeless = ~np.any(list(fits.values()), axis=0)
        if hopeless.any():
            raise BadValueError(
                int(hopeless.argmax()),
                f"which is not a number{f' with the decimal mark {decimal!r}' if decimal else ''}. Correct it "
                "in the file; or, if it stands for a missing value, name it with --missing.",
            )
        rarer = max(fits.values(), key=lambda fit: fit.sum())
        raise BadValueError(int(rarer.argmin()), "but other rows have the other decimal mark. Use only one.")
    first, *other = readings.values()
    differs = (first != other[0]) & ~np.asarray(absent) if other else np.zeros(1, dtype=bool)
    if not differs.any():
        return first
    # Every value is like 1.234, or every value is like 1,234. Multiplying by 1000 takes two signs that agree.
    written = "," if pc.any(pc.match_substring(text, ",")).as_py() else "."
    usual = "," if comma_country else "."
    if evident in (written, usual) or (evident is None and written == usual == "."):
        return readings[evident or "."]
    raise BadValueError(
        int(differs.argmax()),
        f"{UNCLEAR_MARK}. Settle it with {typed('decimal', '.')} or {typed('decimal', ',')}",
    )
