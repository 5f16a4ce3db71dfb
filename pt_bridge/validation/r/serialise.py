"""Values as the bytes that cross to R and back, by either route. bridge_runner.R is the other end.

A value is its kind and its length, as little-endian 32-bit integers, and then its content. Doubles are their own
8 bytes. Texts are a byte for each that marks NA, the size of what follows, and UTF-8 with a zero after each.
"""

from __future__ import annotations

import os
import struct
from collections.abc import Mapping, Sequence
from typing import Any, BinaryIO

import numpy as np

from pt_bridge.errors import InputError

_NULL, _LIST, _NAMED, _TEXT, _DOUBLE, _LOGICAL, _PATH = range(7)
_HEAD = struct.Struct("<ii")


def encode(value: Any) -> bytes:
    """A dict is a named list, a tuple an unnamed one, a list a character vector and an array a numeric one."""
    if isinstance(value, np.generic):
        value = value.item()
    if value is None:
        return _HEAD.pack(_NULL, 0)
    if isinstance(value, Mapping):
        return b"".join([_HEAD.pack(_NAMED, len(value)), _texts(list(value)), *map(encode, value.values())])
    if isinstance(value, tuple):
        return b"".join([_HEAD.pack(_LIST, len(value)), *map(encode, value)])
    if isinstance(value, os.PathLike) and os.name != "nt":  # its bytes name the file, whatever the locale
        return _HEAD.pack(_PATH, 1) + _texts([os.fsencode(value).decode(errors="surrogateescape")])
    if isinstance(value, str | os.PathLike):
        value = [os.fspath(value)]
    if isinstance(value, list) or (isinstance(value, np.ndarray) and value.dtype.kind in "OU"):
        return _HEAD.pack(_TEXT, len(value)) + _texts(list(value))
    if isinstance(value, bool):
        return _HEAD.pack(_LOGICAL, 1) + bytes([value])
    numbers = np.asarray(value if isinstance(value, np.ndarray) else float(value), "<f8")
    return _HEAD.pack(_DOUBLE, numbers.size) + numbers.tobytes()


def _texts(texts: Sequence[str | None]) -> bytes:
    content = "\0".join([*("" if text is None else text for text in texts), ""]).encode(errors="surrogateescape")
    if content.count(0) > len(texts):
        bad = next(text for text in texts if text and "\0" in text)
        raise InputError(f"R cannot hold the text {bad[:80]!r}, which has a zero byte. Remove that byte.")
    return bytes(text is None for text in texts) + struct.pack("<i", len(content)) + content


def decode(source: BinaryIO) -> Any:
    """The reverse of `encode`. Every vector that is not text arrives as doubles, with nan for NA."""
    kind, length = _HEAD.unpack(source.read(_HEAD.size))
    if kind == _NULL:
        return None
    if kind == _LIST:
        return tuple(decode(source) for _ in range(length))
    if kind == _DOUBLE:
        numbers = np.frombuffer(source.read(8 * length), "<f8", length).copy()
        with np.errstate(invalid="ignore"):  # R's NA is a signalling NaN, on which NumPy would warn
            numbers[np.isnan(numbers)] = np.nan
        return numbers
    absent = source.read(length)
    content = source.read(*struct.unpack("<i", source.read(4))).decode(errors="backslashreplace")
    texts = [None if gone else text for gone, text in zip(absent, content.split("\0")[:-1], strict=True)]
    return texts if kind == _TEXT else {name: decode(source) for name in texts}
