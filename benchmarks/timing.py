"""What the benchmarks share: interleaved timing, and one line for each target."""

from __future__ import annotations

import platform
import time
from collections.abc import Callable, Mapping
from pathlib import Path


def best_times(cases: Mapping[str, Callable[[], object]], repeats: int = 7) -> dict[str, float]:
    """Each case's shortest time, after a warm-up. The cases take turns, so a slow spell affects all of them."""
    best = dict.fromkeys(cases, float("inf"))
    for round_ in range(repeats + 1):
        for name, case in cases.items():
            start = time.perf_counter()
            case()
            if round_:
                best[name] = min(best[name], time.perf_counter() - start)
    return best


def report(what: str, value: float, target: str, met: bool) -> None:
    print(f"{what:<68} {value:>9,.2f}   target {target:<8} {'met' if met else 'MISSED'}")


def machine() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.partition(": ")[2] for line in lines if line.startswith("model name")]
    processor = f"{len(names)} × {names[0]}" if names else platform.processor()
    return f"{processor}, Python {platform.python_version()}"
