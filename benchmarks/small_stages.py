"""Level and power in small stages, as the tables of docs/operating-characteristics.md.

Run: python benchmarks/small_stages.py
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import product

import pt_bridge as pt
from pt_bridge.paper.studies import STUDIES

TRIALS = 1_000_000
Cell = tuple[int, int, float, float]  # n and SD, control before treatment
TESTS = "Paper's z | Meier | `design`"
NAMED: dict[str, list[Cell]] = {
    "30/30, 30/15; SDs 1 and 4": [(30, 30, 1, 4), (30, 15, 1, 4)],
    "4 stages of 10/10; SDs 2 and 2": [(10, 10, 2, 2)] * 4,
    "12/12, 12/6; SDs 1 and 4": [(12, 12, 1, 4), (12, 6, 1, 4)],
    "8 stages of 10/5; SDs 1 and 3": [(10, 5, 1, 3)] * 8,
}


def scenario(cells: Sequence[Cell], theta: float) -> pt.Scenario:
    keys = ("n_control", "n_treatment", "sd_control", "sd_treatment")
    return pt.Scenario(theta=theta, stages=[dict(zip(keys, cell, strict=True)) for cell in cells])


def rates(cells: Sequence[Cell], theta: float = 0.0) -> list[str]:
    design = scenario(cells, theta)
    usual = pt.simulate(design, iterations=TRIALS, method="estimated").to_frame()
    small = pt.simulate(design, iterations=TRIALS, method=["estimated", "design"], inference="small-sample").to_frame()
    return [f"{100 * rate:.2f}" for rate in (*usual["rejection_rate"], *small["rejection_rate"])]


def main() -> None:
    designs = {f"S{row}": STUDIES["main"].design(row) for row in range(1, 8)}
    designs |= {f"ACTIV {arm.upper()}": STUDIES[f"activ_{arm}"].design(1) for arm in "abcd"}
    paper = {
        name: [(s.n_control, s.n_treatment, s.sd_control, s.sd_treatment) for s in design.stages]
        for name, design in designs.items()
    }
    print(f"| Design | {TESTS} |\n|---|---|---|---|")
    for name, cells in (paper | NAMED).items():
        print("|", " | ".join([name, *rates(cells)]), "|")

    print(f"\n| Stages | Cells | SDs | Level: {TESTS} | Power: {TESTS} |\n" + "|---" * 9 + "|")
    for sd, stages, (control, treated) in product((1, 3), (2, 4, 8), [(3, 3), (5, 5), (10, 5), (10, 10), (20, 20)]):
        cells = [(control, treated, 1, sd)] * stages
        theta = 2.4865 * ((1 / control + sd**2 / treated) / stages) ** 0.5  # 80% power if the SDs were known
        print(
            "|", " | ".join([str(stages), f"{control}/{treated}", f"1, {sd}", *rates(cells), *rates(cells, theta)]), "|"
        )


if __name__ == "__main__":
    main()
