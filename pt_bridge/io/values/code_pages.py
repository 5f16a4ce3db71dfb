"""Bytes as text: the names of code pages, and the guess when none is named."""

from __future__ import annotations

import codecs
import re
from collections.abc import Sequence
from contextlib import suppress

from pt_bridge.errors import InputError

_HEAD_BYTES = 1 << 22
_LEGACY = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp932", "gb18030", "cp949", "big5"]
_SAS_NAMES = {
    "wlatin1": "cp1252", "wlatin2": "cp1250", "wcyrillic": "cp1251", "wgreek": "cp1253", "wturkish": "cp1254",
    "whebrew": "cp1255", "warabic": "cp1256", "wbaltic": "cp1257", "wvietnamese": "cp1258", "ms-932": "cp932",
    "ms-936": "cp936", "ms-949": "cp949", "ms-950": "cp950", "pcoem437": "cp437", "pcoem850": "cp850",
}  # fmt: skip


def codec(encoding: str) -> str:
    """Python's name for an encoding that is named as in Python, R or SAS."""
    name = _SAS_NAMES.get(encoding.strip().lower(), encoding.strip())
    try:
        "a".encode(name)
    except (LookupError, ValueError):
        raise InputError(f"Unknown encoding {encoding!r}. Use a name such as utf-8 or cp1252.") from None
    return codecs.lookup(name).name


def guess(content: bytes) -> tuple[str, str] | None:
    """A code page in which `content` is valid, and words that report the guess."""
    from charset_normalizer import from_bytes

    # Accents that stand alone among ASCII letters are Western far more often than a detector thinks.
    runs = re.findall(rb"[\x80-\xff]+", content[:_HEAD_BYTES])
    candidates = ["cp1252"] if sum(map(len, runs)) < 1.5 * len(runs) else []
    words = b" ".join(dict.fromkeys(re.findall(rb"[A-Za-z\x80-\xff]*[\x80-\xff][@-\xff]*", b"\n".join(
        line[:2000] for line in content[:_HEAD_BYTES].splitlines() if not line.isascii()
    ))))  # fmt: skip
    candidates += [match.encoding for match in from_bytes(words, cp_isolation=_LEGACY)] + ["cp1252"]
    for encoding in candidates if b"\0" not in content else []:
        with suppress(UnicodeError):
            content.decode(encoding)
            sample = words.decode(encoding, "replace").split()[:1]
            return encoding, (
                f"is not UTF-8 and was read as {encoding}, which gives {''.join(sample)!r}. "
                "If letters look wrong, name the code page with --encoding."
            )
    return None


def decoded(values: Sequence[bytes], named: str | None, declared: str | None = None) -> tuple[list[str], str]:
    """The texts of a column, and a warning if their code page is in doubt. Different bytes stay different."""
    for encoding in filter(None, (named,) if named else (declared, "utf-8")):
        with suppress(UnicodeError, LookupError):
            return [value.decode(encoding) for value in values], ""
    encoding, warning = (None if named else guess(b"\n".join(values))) or (
        named or "utf-8",
        f"is not valid {named or 'UTF-8'}, so some letters are shown as \\x codes. Name its --encoding.",
    )
    return [value.decode(encoding, "backslashreplace") for value in values], warning
