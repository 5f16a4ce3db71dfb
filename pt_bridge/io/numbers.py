"""Numbers as people write them."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from pt_bridge.io.text import NARROW, clean

MISSING = ("", ".", "na", "n/a", "nan", "null", "#n/a", "<na>")
PLAIN_MISSING = ["", ".", "NA"]
_SAS_MISSING = r"^\.[a-z_]$"


class BadValueError(ValueError):
    """The value at `position` is unusable. The message completes "... has 'value' in row N, "."""

    def __init__(self, position: int, message: str) -> None:
        super().__init__(message)
        self.position = int(position)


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
    """Floats, with nan for missing values.

    `decimal` is the user's decimal mark and `evident` the one that other fields of the file prove. They settle
    values such as 1.234 and 1,234, which are refused if they could be read either way.
    """
    if values.dtype.kind in "iufb":
        result = values.to_numpy(dtype=float, na_value=np.nan)
    elif values.dtype == object:
        typed = values.map(lambda value: isinstance(value, int | float | np.number)).to_numpy(dtype=bool)
        text = values.mask(typed | values.isna(), "").map(str).astype("str")
        result = parse_numbers(text, missing, decimal, evident, comma_country).copy()
        result[typed] = values[typed].astype(float)
    else:
        text = pc.fill_null(pa.array(values.astype("str"), pa.large_string()), "")
        point = point_is_usual(decimal, evident, comma_country)
        fast = _plain_numbers(text, missing) if point else None
        result = _any_numbers(text, missing, decimal, evident, comma_country) if fast is None else fast
    codes = [float(code) for code in missing if re.fullmatch(r"[+-]?\d+(\.\d*)?", code)]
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
    tokens = pa.array([*MISSING, *(code.lower() for code in missing)], text.type)
    absent = pc.or_(pc.is_in(text, tokens), pc.match_substring_regex(text, _SAS_MISSING))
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
        "where the mark could separate decimals or thousands. Settle it with --decimal . or --decimal ,",
    )
