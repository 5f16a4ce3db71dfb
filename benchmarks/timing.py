"""What the benchmarks share: interleaved timing, and one line for each target."""

from __future__ import annotations

import platform
import subprocess
import tempfile
import time
import tracemalloc
from collections.abc import Callable, Mapping
from pathlib import Path

import numpy as np
import pandas as pd


def timed_rounds(cases: Mapping[str, Callable[[], object]], rounds: int = 15) -> dict[str, np.ndarray]:
    """Each case's seconds in each round, after a warm-up. The cases take turns, so a slow spell affects all."""

    def seconds(case: Callable[[], object]) -> float:
        start = time.perf_counter()
        case()
        return time.perf_counter() - start

    times = np.array([[seconds(case) for case in cases.values()] for _ in range(rounds + 1)])
    return dict(zip(cases, times[1:].T, strict=True))


def r_seconds(data: pd.DataFrame, prepare: str, call: str) -> float:
    """The median of the runs on `d`, up to 16, that start within 3 seconds. The first is a warm-up, unless alone."""
    with tempfile.TemporaryDirectory() as folder:
        data.to_csv(Path(folder) / "d.csv", index=False)
        code = f"""d <- read.csv("d.csv"); {prepare}; times <- c()
        while (length(times) < 16 && sum(times) < 3) {{
          start <- Sys.time(); {call}; times <- c(times, as.numeric(Sys.time() - start, units = "secs"))
        }}
        cat(median(if (length(times) > 1) times[-1] else times))"""
        return float(subprocess.run(["Rscript", "-e", code], cwd=folder, capture_output=True, check=True).stdout)


def peak_bytes(case: Callable[[], object]) -> int:
    """The peak of Python's and NumPy's allocations."""
    tracemalloc.start()
    case()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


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
