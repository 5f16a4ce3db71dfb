"""One spelling for text that differs only in ways that cannot be seen."""

from __future__ import annotations

import datetime as dt
import re
import struct
import unicodedata

NARROW = {code + 0xFEE0: code for code in range(0x21, 0x7F)} | {ord("−"): ord("-")}
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff"))
_WHOLE = re.compile(r"([+-]?\d+)(?:\.0+|,00?)")


def clean(text: object) -> str:
    """Without outer spaces, odd spaces and alternative Unicode forms."""
    text = text.decode(errors="backslashreplace") if isinstance(text, bytes) else str(text)
    if not text.isascii():
        text = unicodedata.normalize("NFC", text).translate(_INVISIBLE).replace("\u00a0", " ")
    return text.strip()


def folded(text: object) -> str:
    """`clean`, and also without letter case, runs of spaces and full-width forms."""
    text = clean(text)
    return " ".join((text if text.isascii() else text.translate(NARROW)).casefold().split())


def label_text(value: object) -> str:
    """`clean`, and such that 1 and 1.0 are the same label."""
    if isinstance(value, dt.datetime) and value == value and value.time() == dt.time():  # NaT is unequal to itself
        value = value.date()
    elif isinstance(value, float) and not value.is_integer():
        value = _as_typed(value)
    text = clean(value)
    whole = text.endswith("0") and _WHOLE.fullmatch(text)
    return whole[1] if whole else text


def single(value: float) -> float:
    """The nearest number in single precision."""
    return struct.unpack("f", struct.pack("f", value))[0] if abs(value) < 1e38 else value


def _as_typed(value: float) -> float:
    """0.1 for 0.10000000149011612, which is what single precision makes of it."""
    if single(value) == value:
        for digits in (6, 7):
            if single(short := float(f"{value:.{digits}g}")) == value:
                return short
    return value
