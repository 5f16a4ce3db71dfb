"""Compiling a function with Numba, which is slow to import, so only the modules that need it import this."""

from __future__ import annotations

import hashlib
import pickle
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps


class _CheckedFiles:
    """A function's files in Numba's cache, with a checksum, since damaged machine code would be run as it stands.

    An entry also says what it was compiled from: a full disk can leave a new index that points to an old entry.
    """

    def __init__(self, files: Any) -> None:
        self.files, self.flush = files, files.flush
        self.source = (numba.__version__, files._source_stamp)

    def save(self, key: Any, data: Any) -> None:
        content = dumps((self.source, key, data))
        self.files.save(key, (hashlib.sha256(content).digest(), content))

    def load(self, key: Any) -> Any:
        if (entry := self.files.load(key)) is None or hashlib.sha256(entry[1]).digest() != entry[0]:
            return None
        source, own_key, data = pickle.loads(entry[1])
        return data if (source, own_key) == (self.source, key) else None


class _OptionalCache(FunctionCache):
    """What cannot be loaded is compiled again, and what cannot be saved is kept in memory."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file: Any = _CheckedFiles(self._cache_file)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # a damaged pickle can raise anything
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(Exception):  # it reads the index first
            super().save_overload(sig, data)


def kernel(function: Callable[..., Any], **options: Any) -> Any:
    """Compile without the GIL, and keep the result on disk if there is a place for it."""
    compiled = numba.njit(nogil=True, error_model="numpy", **options)(function)
    with suppress(RuntimeError, OSError):
        compiled._cache = _OptionalCache(function)
    return compiled


def step(function: Callable[..., Any]) -> Any:
    """A kernel that makes no array. It then counts no references, which would take most of its time."""
    return kernel(function, _nrt=False)
