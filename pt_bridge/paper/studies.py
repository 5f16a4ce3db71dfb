"""The parameters, seeds and draw orders of the paper's studies."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pt_bridge.estimators.cells import Array
from pt_bridge.estimators.inference import Hypothesis
from pt_bridge.estimators.names import METHODS
from pt_bridge.simulation.design import Design, Stage

N = 1_000_000
FIVE_METHODS = ("direct", "iptw", "estimated", "oracle", "wls_oracle")
Pairs = Sequence[tuple[float, float]]


@dataclass(frozen=True)
class Row:
    """Iteration i has the seed i·step + offset. `trend` is the mean at each position of each stage."""

    design: Design
    step: int
    offset: int
    trend: Array | None = None


@dataclass(frozen=True)
class Study:
    """`by_arm`: all controls are drawn first; otherwise stage by stage. `used`: the analysed stages, from 0."""

    name: str
    rows: tuple[Row, ...]
    methods: tuple[str, ...]
    by_arm: bool = True
    used: tuple[int, ...] = (0, 1)
    iterations: int = N
    own_positions: bool = True

    def design(self, row: int) -> Design:
        """The analysed stages of a row, which counts from 1."""
        whole = self.rows[row - 1].design
        return replace(whole, stages=tuple(whole.stages[index] for index in self.used))


def _design(name: str, theta: float, sizes: Sequence[tuple[int, int]], sds: Pairs, means: Sequence[float]) -> Design:
    """Pairs are (control, treatment), one for each stage."""
    cells = enumerate(zip(sizes, sds, means, strict=True), 1)
    return Design(name, theta, tuple(Stage(i, *n, *sd, mean) for i, (n, sd, mean) in cells), Hypothesis())


# Stage 2's control mean and treated patients, the SDs, and theta under the alternative.
_TWO_STAGE: dict[str, tuple[float, int, Pairs, float]] = {
    "S1": (0.0, 120, [(2, 2), (2, 2)], 0.5),
    "S2": (0.0, 60, [(2, 2), (2, 2)], 0.5),
    "S3": (0.3, 120, [(2, 2), (2, 2)], 0.5),
    "S4": (0.3, 60, [(2, 2), (2, 2)], 0.5),
    "S5": (0.3, 60, [(1, 4), (1, 4)], 0.6),
    "S6": (0.3, 60, [(4, 1), (4, 1)], 0.7),
    "S7": (0.3, 60, [(1, 2), (2, 3)], 0.5),
}


def _two_stage(name: str, theta: float) -> Design:
    mean, treated, sds, _ = _TWO_STAGE[name]
    return _design(name, theta, [(120, 120), (120, treated)], sds, [0, mean])


def _null_then_alternative(make: Callable[[str, float], Design], effects: dict[str, float]) -> list[Design]:
    return [make(name, 0.0) for name in effects] + [make(name, theta) for name, theta in effects.items()]


def _offset_by_row(designs: Sequence[Design]) -> tuple[Row, ...]:
    return tuple(Row(design, 1, 10 * N * row) for row, design in enumerate(designs, 1))


def _stepped_by_row(designs: Sequence[Design]) -> tuple[Row, ...]:
    return tuple(Row(design, row, len(designs) * N) for row, design in enumerate(designs, 1))


def _drift_rows() -> tuple[Row, ...]:
    def make(name: str, theta: float) -> Design:
        sds = _TWO_STAGE["S5" if name in ("S8", "S10") else "S7"][2]
        return _design(name, theta, [(120, 120), (120, 60)], sds, [0, 0])

    j = np.arange(1.0, 241)
    linear, quadratic = np.array([0.0005 * j, 0.2 + 0.0005 * j]), np.array([5e-6 * j**2, 0.2 + 2e-6 * j**2])
    rows = _offset_by_row(_null_then_alternative(make, {"S8": 0.8, "S9": 0.5, "S10": 0.8, "S11": 0.5}))
    return tuple(replace(row, trend=linear if row.design.name in ("S8", "S9") else quadratic) for row in rows)


def _three_stage(name: str, theta: float) -> Design:
    sds = [(1, 4), (4, 2), (2, 1)] if name in ("S12", "S14") else [(4, 1), (2, 4), (1, 2)]
    means = [0, 0.7, 1] if name in ("S12", "S13") else [0, 1.5, 0.5]
    return _design(name, theta, [(200, 160), (100, 50), (300, 210)], sds, means)


ACTIV_MONTHS = {"A": (0, 13), "B": (0, 8), "C": (2, 11), "D": (8, 13)}  # from June 2021
ACTIV_SDS = [(2, 1.4), (1.2, 2.7), (3.5, 2), (2.9, 3.3)]
ACTIV_MEANS = {"S1": [11.08, 10.3, 10.45, 11.6], "S2": [11.08, 12.3, 12.45, 11.6], "S3": [11.6, 12.45, 10.3, 11.08]}


def _activ(name: str, theta: float) -> Design:
    return _design(name, theta, [(83, 59), (220, 127), (110, 63), (83, 59)], ACTIV_SDS, ACTIV_MEANS[name])


def _studies() -> list[Study]:
    main = _offset_by_row(_null_then_alternative(_two_stage, {name: s[3] for name, s in _TWO_STAGE.items()}))
    three = _null_then_alternative(_three_stage, dict.fromkeys(("S12", "S13", "S14", "S15"), 0.4))
    activ = _stepped_by_row(_null_then_alternative(_activ, dict.fromkeys(ACTIV_MEANS, 0.45)))
    substudies = {"a": (0, 1, 2, 3), "b": (0, 1), "c": (1, 2), "d": (2, 3)}
    return [
        Study("main", main, METHODS),
        Study("planned_power", main[7:], ("oracle",), iterations=0),
        Study("coherence", (Row(_two_stage("S5", 0.5), 1, 5000),), ("design",), iterations=5000),
        Study("drift", _drift_rows(), METHODS, own_positions=False),
        Study("drift_corrected", _drift_rows(), METHODS),
        Study("three_stage", _stepped_by_row(three), FIVE_METHODS, by_arm=False, used=(0, 1, 2)),
        Study("simulation_error", _offset_by_row([_two_stage("S1", 0.0)] * 10), METHODS),
        *(Study(f"activ_{arm}", activ, FIVE_METHODS, by_arm=False, used=used) for arm, used in substudies.items()),
    ]


STUDIES = {study.name: study for study in _studies()}
