"""What the benchmarks share: interleaved timing, and one line for each target."""

from __future__ import annotations

import platform
import time
from collections.abc import Callable, Mapping
from pathlib import Path

import numpy as np


def timed_rounds(cases: Mapping[str, Callable[[], object]], rounds: int = 15) -> dict[str, np.ndarray]:
    """Each case's seconds in each round, after a warm-up. The cases take turns, so a slow spell affects all."""

    def seconds(case: Callable[[], object]) -> float:
        start = time.perf_counter()
        case()
        return time.perf_counter() - start

    times = np.array([[seconds(case) for case in cases.values()] for _ in range(rounds + 1)])
    return dict(zip(cases, times[1:].T, strict=True))


def ratio(top: np.ndarray, bottom: np.ndarray) -> float:
    """The median of the rounds' ratios."""
    return float(np.median(top / bottom))


def report(what: str, value: float, target: str, met: bool) -> None:
    print(f"{what:<68} {value:>9,.2f}   target {target:<8} {'met' if met else 'MISSED'}")


def machine() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.partition(": ")[2] for line in lines if line.startswith("model name")]
    processor = f"{len(names)} × {names[0]}" if names else platform.processor()
    return f"{processor}, Python {platform.python_version()}"
