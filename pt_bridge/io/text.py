"""One spelling for text that differs only in ways that cannot be seen."""

from __future__ import annotations

import datetime as dt
import re
import unicodedata

NARROW = {code + 0xFEE0: code for code in range(0x21, 0x7F)} | {ord("−"): ord("-")}
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff"))


def clean(text: object) -> str:
    """Without outer spaces, odd spaces and alternative Unicode forms."""
    text = str(text)
    if not text.isascii():
        text = unicodedata.normalize("NFC", text).translate(_INVISIBLE).replace("\u00a0", " ")
    return text.strip()


def folded(text: object) -> str:
    """`clean`, and also without letter case, runs of spaces and full-width forms."""
    return " ".join(clean(text).translate(NARROW).casefold().split())


def label_text(value: object) -> str:
    """`clean`, and such that 1 and 1.0 are the same label."""
    if isinstance(value, dt.datetime) and value.time() == dt.time():
        value = value.date()
    text = clean(value)
    whole = re.fullmatch(r"([+-]?\d+)(?:\.0+|,00?)", text)
    return whole[1] if whole else text
