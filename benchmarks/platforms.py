"""Simulated platforms beside rpact's, on one core. Run: python benchmarks/platforms.py

Each has three looks with O'Brien-Fleming spending, futility at z = 0, and an effect that gives some power. rpact fixes
the bounds in advance and combines the looks' p-values; we estimate the information, and find each trial's own bounds.
With four arms it also makes a closed Bonferroni test, which we do only as a family. Its last survival look is at a
count of events, and ours at a date.
"""

from __future__ import annotations

import subprocess
import sys
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from timing import machine, r_seconds, report, timed_rounds

import pt_bridge as pt

COMMON: dict[str, Any] = {"alpha": 0.025, "monitoring": {"looks": [1 / 3, 2 / 3, 1], "futility": 0}}
MEANS: dict[str, Any] = {"theta": 0.3, "sd_control": 1, "sd_treatment": 1}
RISKS: dict[str, Any] = {"endpoint": "binary", "theta": 0.15, "control_rate": 0.3}
TIMES: dict[str, Any] = {"endpoint": "survival", "theta": 0.75, "alternative": "less", "control_hazard": 0.05}
DESIGN = (
    'suppressMessages(library(rpact)); g <- getDesignInverseNormal(typeOfDesign = "asOF", futilityBounds = c(0, 0))'
)
ARMS = (
    'g, activeArms = 4, typeOfShape = "linear", typeOfSelection = "all", intersectionTest = "Bonferroni", '
    "plannedSubjects = c(50, 100, 150)"
)


def four_arms(outcome: dict[str, Any], **rule: Any) -> pt.Scenario:
    arms = [{"name": str(k), "open": 0, "close": 1, "theta": outcome["theta"] * k / 4} for k in range(1, 5)]
    keys = COMMON | {"monitoring": COMMON["monitoring"] | rule}
    return pt.Scenario(**keys, **outcome, schedule={"accrual": 750, "arm": arms})


def two_arms(outcome: dict[str, Any], size: int) -> pt.Scenario:
    return pt.Scenario(**COMMON, **outcome, stages=[{"n_control": size, "n_treatment": size, "duration": 24}])


# Our scenario and trials; rpact's call and trials; and the target.
CASES = {
    "four arms, continuous": (
        four_arms(MEANS), 300_000, f"getSimulationMultiArmMeans({ARMS}, muMaxVector = 0.3", 500, 500,
    ),
    "four arms as a family": (
        four_arms(MEANS, family=4), 300_000, f"getSimulationMultiArmMeans({ARMS}, muMaxVector = 0.3", 500, 500,
    ),
    "four arms, binary": (
        four_arms(RISKS), 300_000, f"getSimulationMultiArmRates({ARMS}, piMaxVector = 0.45, piControl = 0.3", 500, 500,
    ),
    "two arms, continuous": (
        two_arms(MEANS, 150), 1_000_000,
        "getSimulationMeans(g, alternative = 0.3, plannedSubjects = 1:3 * 100", 50_000, 10,
    ),
    "survival, 600 patients": (
        two_arms(TIMES | {"follow_up": 12}, 300),
        20_000,
        "getSimulationSurvival(g, lambda2 = 0.05, hazardRatio = 0.75, directionUpper = FALSE, accrualTime = c(0, 24), "
        "maxNumberOfSubjects = 600, plannedEvents = c(126, 252, 378)",
        3000,
        4,
    ),
}  # fmt: skip
PEAK = """import resource, pt_bridge as pt
pt.simulate("examples/platform.toml", iterations=10**7)
print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)"""


def main() -> None:
    print(machine())
    for name, (scenario, ours, call, theirs, target) in CASES.items():
        case = partial(pt.simulate, scenario, iterations=ours, workers=1)
        own = float(np.median(timed_rounds({name: case}, rounds=3)[name])) / ours
        other = (
            r_seconds(pd.DataFrame({"x": [1]}), DESIGN, f"{call}, maxNumberOfIterations = {theirs}, seed = 1)") / theirs
        )
        report(
            f"{name}: rpact ({1e6 * other:.1f} µs) / ours ({1e6 * own:.2f} µs)",
            other / own,
            f">= {target}",
            other / own >= target,
        )
    peak = float(subprocess.run([sys.executable, "-c", PEAK], capture_output=True, check=True).stdout)
    report("peak memory of the process at 10^7 trials, MB", peak, "< 500", peak < 500)


if __name__ == "__main__":
    main()
