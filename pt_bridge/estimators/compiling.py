"""Compiling a function with Numba, which is slow to import, so only the modules that need it import this."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numba


def kernel(function: Callable[..., Any], **options: Any) -> Any:
    """Compile without the GIL, and keep the result on disk if there is a place for it."""
    try:
        return numba.njit(nogil=True, error_model="numpy", cache=True, **options)(function)
    except RuntimeError:
        return numba.njit(nogil=True, error_model="numpy", **options)(function)


def step(function: Callable[..., Any]) -> Any:
    """A kernel that makes no array. It then counts no references, which would take most of its time."""
    return kernel(function, _nrt=False)
