"""Level and power in small stages, for docs/operating-characteristics.md.

Run: python benchmarks/small_stages.py
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import product
from typing import Any, Final

import pt_bridge as pt
from pt_bridge.paper.studies import STUDIES

TRIALS = 1_000_000
Cell = tuple[int, int, float, float]  # n and SD, control before treatment
TESTS = "Paper's z | Meier | `design` | `moderated`"
NAMED: dict[str, list[Cell]] = {
    "30/30, 30/15; SDs 1 and 4": [(30, 30, 1, 4), (30, 15, 1, 4)],
    "4 stages of 10/10; SDs 2 and 2": [(10, 10, 2, 2)] * 4,
    "12/12, 12/6; SDs 1 and 4": [(12, 12, 1, 4), (12, 6, 1, 4)],
    "8 stages of 5/5": [(5, 5, 1, 1)] * 8,
    "8 stages of 10/5; SDs 1 and 3": [(10, 5, 1, 3)] * 8,
    "2/3, 40/40, 60/50, 20/25": [(2, 3, 1, 1), (40, 40, 1, 1), (60, 50, 1, 1), (20, 25, 1, 1)],
    "4 stages of 10/10; stage SDs 1, 3, 1, 3": [(10, 10, sd, sd) for sd in (1, 3, 1, 3)],
}


def scenario(cells: Sequence[Cell], theta: float, **more: Any) -> pt.Scenario:
    keys = ("n_control", "n_treatment", "sd_control", "sd_treatment")
    return pt.Scenario(**more, theta=theta, stages=[dict(zip(keys, cell, strict=True)) for cell in cells])


def rates(cells: Sequence[Cell], theta: float = 0.0, trials: int = TRIALS, **more: Any) -> list[str]:
    design = scenario(cells, theta, **more)
    usual = pt.simulate(design, iterations=trials, method="estimated").to_frame()
    methods: Final = ("estimated", "design", "moderated")
    small = pt.simulate(design, iterations=trials, method=methods, inference="small-sample").to_frame()
    return [f"{100 * rate:.2f}" for rate in (*usual["rejection_rate"], *small["rejection_rate"])]


def level_and_power(cells: Sequence[Cell]) -> list[str]:
    """The effect would give 80% power if the SDs were known."""
    theta = 2.4865 * sum(1 / (sd_c**2 / n_c + sd_t**2 / n_t) for n_c, n_t, sd_c, sd_t in cells) ** -0.5
    return [f"{level} / {float(power):.1f}" for level, power in zip(rates(cells), rates(cells, theta), strict=True)]


def main() -> None:
    designs = {f"S{row}": STUDIES["main"].design(row) for row in range(1, 8)}
    designs |= {f"ACTIV {arm.upper()}": STUDIES[f"activ_{arm}"].design(1) for arm in "abcd"}
    paper = {
        name: [(s.n_control, s.n_treatment, s.sd_control, s.sd_treatment) for s in design.stages]
        for name, design in designs.items()
    }
    print(f"| Design | Level / power: {TESTS} |\n" + "|---" * 5 + "|")
    for name, cells in (paper | NAMED).items():
        print("|", " | ".join([name, *level_and_power(cells)]), "|")
    for control, treated in ((150, 50), (20, 10)):
        levels = rates([(control, treated, 1, 1)] * 8, 0, TRIALS // 5, distribution="lognormal", alternative="less")
        print("|", " | ".join([f"Lognormal, 8 stages of {control}/{treated}", *levels]), "|")

    print(f"\n| Stages | Cells | SDs | Level / power: {TESTS} |\n" + "|---" * 7 + "|")
    for sd, stages, (control, treated) in product((1, 3), (2, 8), [(3, 3), (5, 5), (10, 5), (10, 10), (20, 20)]):
        figures = level_and_power([(control, treated, 1, sd)] * stages)
        print("|", " | ".join([str(stages), f"{control}/{treated}", f"1, {sd}", *figures]), "|")


if __name__ == "__main__":
    main()
