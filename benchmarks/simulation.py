"""The speed and memory of the simulator, on row 12 of the paper's main study.

Run: PT_BRIDGE_AUTHORS_DIR=... python benchmarks/simulation.py
"""

from __future__ import annotations

import subprocess
import sys
from functools import partial

import numpy as np
from timing import machine, ratio, report, timed_rounds

import pt_bridge as pt
from pt_bridge.estimators.sampling import standard_draws
from pt_bridge.montecarlo.jobs import generator
from pt_bridge.paper.repository import authors_folder
from pt_bridge.paper.studies import STUDIES
from pt_bridge.simulation.samplers import CellSampler
from pt_bridge.validation.authors.checks import Checkout
from pt_bridge.validation.r.bridge import Bridge

ROW, REPLAYED, SAMPLED, NORMALS = 12, 500_000, 4_800_000, 100_000
TRUTH = STUDIES["main"].design(ROW).truth()
MEMORY = f"""
import re, pt_bridge as pt
pt.reproduce("main", row={ROW}, rng="fast", iterations=10**8)
print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
"""


def numpy_normals() -> None:
    """In large blocks, into memory that is reused: NumPy at its best."""
    rng, block = np.random.default_rng(1), np.empty((100, 420))
    for _ in range(NORMALS // len(block)):
        rng.standard_normal(out=block)


def draws_alone() -> None:
    rng, batch = generator((1,), 0), CellSampler(TRUTH).batch
    sizes = np.concatenate([TRUTH.n_control, TRUTH.n_treatment])
    for start in range(0, SAMPLED, batch):
        standard_draws(sizes, min(batch, SAMPLED - start), rng)


def authors_seconds() -> np.ndarray | None:
    try:
        checkout = Checkout(authors_folder(None), False, Bridge())
        return min(checkout.run("main", "time_iterations", row=ROW, iterations=1000) for _ in range(3))
    except pt.PtBridgeError as error:
        print(f"The comparison with the authors' script was not run: {error}")
        return None


def main() -> None:
    replay = partial(pt.reproduce, "main", row=ROW, iterations=REPLAYED)
    sample = partial(pt.reproduce, "main", row=ROW, iterations=SAMPLED, rng="fast")
    times = timed_rounds(
        {
            "replay": partial(replay, workers=1),
            "replay on two": partial(replay, workers=2),
            "420 normals": numpy_normals,
            "their draws": draws_alone,
            "cells": partial(sample, workers=1),
            "cells on two": partial(sample, workers=2),
        },
    )
    counts = {"replay": REPLAYED, "420 normals": NORMALS, "cells": SAMPLED, "their draws": SAMPLED}
    each = {name: times[name] / count for name, count in counts.items()}
    print(machine())
    if (theirs := authors_seconds()) is not None:
        each["authors"] = theirs
        faster = ratio(theirs, each["replay"])
        report("the authors' R iteration / exact replay", faster, ">= 1000", faster >= 1000)
        print("the authors' R iteration / cell sampler".ljust(68), f"{ratio(theirs, each['cells']):>9,.2f}")
    slower = ratio(each["replay"], each["420 normals"])
    report("exact replay / NumPy drawing 420 normals", slower, "<= 1", slower <= 1)
    overhead = ratio(each["cells"], each["their draws"])
    report("cell sampler with all eight methods / its random draws", overhead, "<= 1.5", overhead <= 1.5)
    for name in ("replay", "cells"):
        gain = ratio(times[name], times[f"{name} on two"])
        report(f"one worker / two workers, {name}", gain, ">= 1.7", gain >= 1.7)
    megabytes = int(subprocess.run([sys.executable, "-c", MEMORY], capture_output=True, check=True).stdout) / 976.5625
    report("peak memory of the process at 10^8 iterations, MB", megabytes, "< 500", megabytes < 500)
    print("Each iteration:", ", ".join(f"{name} {1e6 * np.median(seconds):,.3f} µs" for name, seconds in each.items()))


if __name__ == "__main__":
    main()
