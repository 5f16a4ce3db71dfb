"""The result of `power` and `sample_size`."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pt_bridge._version import __version__
from pt_bridge.errors import InputError
from pt_bridge.io.output import SCHEMA, plain
from pt_bridge.planning.power import power_at, scaled_sizes, smallest_sizes, weights_and_se
from pt_bridge.planning.view import planning_blocks
from pt_bridge.report.blocks import Block, Picture
from pt_bridge.results.base import Result
from pt_bridge.simulation import allocation
from pt_bridge.simulation.design import Design, describe
from pt_bridge.simulation.schedule import CONTROL
from pt_bridge.simulation.view import settings_blocks

if TYPE_CHECKING:
    from matplotlib.figure import Figure

CURVE_STEPS = 20


@dataclass(frozen=True, repr=False, eq=False)
class Planning(Result):
    """Power at given sizes, or the sizes for a given power.

    stages: the sizes and the weight of each scenario, method and stage.
    schedule: each arm's patients in each stage at the stated accrual, if the scenario has a schedule.
    curve: power against the effect (`power`) or against the size (`sample_size`).
    """

    settings: dict[str, Any]
    stages: pd.DataFrame
    schedule: pd.DataFrame
    curve: pd.DataFrame
    _results: pd.DataFrame
    _designs: list[Design]

    def to_frame(self) -> pd.DataFrame:
        return self._results.copy()

    def to_dict(self) -> dict[str, Any]:
        tables = {"results": self._results, "stages": self.stages, "schedule": self.schedule, "curve": self.curve}
        return plain({"schema": SCHEMA, "settings": self.settings, **tables, "provenance": {"pt_bridge": __version__}})

    def plot(self) -> Figure:
        """The power curve, as a matplotlib figure."""
        from pt_bridge.planning.plots import power_curve

        return power_curve(self._results, self.curve, self.settings["target_power"])

    def _blocks(self, page: bool) -> Iterator[Block]:
        yield from planning_blocks(self.settings, self._results, self.stages, self.schedule, self.curve)
        if page:
            yield Picture(self.plot, "Power by the normal approximation.")
            yield from settings_blocks(self.settings)


def plan(designs: Sequence[Design], methods: Sequence[str], target: float | None, rule: str | None) -> Planning:
    """`_designs` of the result holds the design of each row of its table."""
    results: list[dict[str, Any]] = []
    stages: list[dict[str, Any]] = []
    curve: list[dict[str, Any]] = []
    sized = []
    for given in designs:
        for method in methods:
            try:
                design, factor = (given, 1.0) if target is None else smallest_sizes(given, method, target)
            except InputError as error:
                raise InputError(f"{given.name}: {error}" if len(designs) > 1 else str(error)) from None
            sized.append(design)
            key = {"scenario": design.name, "method": method}
            n_c, n_t = design.column("n_control"), design.column("n_treatment")
            weights, se = weights_and_se(design, method, n_c, n_t)
            row = key | {"theta": design.theta, "power": float(power_at(design, se, design.theta)), "se": float(se)}
            row |= {"n_treatment": int(n_t.sum()), "n_control": int(n_c.sum()), "n_total": int((n_c + n_t).sum())}
            if target is not None and design.layout is not None:
                row["accrual"] = design.layout.schedule.accrual * factor
            results.append(row)
            stages += [
                key | {"stage": s.number, "n_treatment": s.n_treatment, "n_control": s.n_control}
                | {"weight": weight, "enrolled": s.enrolled}
                for s, weight in zip(design.stages, weights, strict=True)
            ]  # fmt: skip
            curve += [key | point for point in _curve(design, method, by_size=target is not None)]
    rules = {rule} | {design.layout.schedule.allocation for design in designs if design.layout}
    settings = {
        "target_power": target,
        "allocation": rule,
        "criterion": allocation.CRITERION if "optimal" in rules else None,
        "scenarios": [describe(design) for design in designs],
    }
    return Planning(
        settings, pd.DataFrame(stages), _schedule(designs), pd.DataFrame(curve), pd.DataFrame(results), sized
    )


def _curve(design: Design, method: str, by_size: bool) -> list[dict[str, Any]]:
    """From nothing to twice the design's size or effect."""
    steps = np.arange(1 if by_size else 0, CURVE_STEPS + 1)
    middle = CURVE_STEPS // 2
    n_c, n_t = scaled_sizes(design, steps if by_size else np.full(len(steps), middle), middle)
    se = weights_and_se(design, method, n_c, n_t)[1]
    theta = np.full(len(steps), design.theta)
    if not by_size:
        hypothesis = design.hypothesis
        usual = 2.5 * weights_and_se(design, "oracle", n_c, n_t)[1][0] * (-1 if hypothesis.alternative == "less" else 1)
        theta = hypothesis.null + (design.theta - hypothesis.null or usual) * steps / middle
    points = {"theta": theta, "n_total": (n_c + n_t).sum(axis=0), "power": power_at(design, se, theta)}
    return pd.DataFrame(points).to_dict("records")


def _schedule(designs: Sequence[Design]) -> pd.DataFrame:
    rows = []
    for design in {id(design.layout): design for design in designs}.values():
        if design.layout is not None:
            schedule = design.layout.schedule
            name = min((design.name.removesuffix(f"arm {arm}") for arm in schedule.arms), key=len).removesuffix(", ")
            for index, (start, end) in enumerate(schedule.periods()):
                sizes = zip([CONTROL, *schedule.arms], design.layout.sizes[index], strict=True)
                rows += [(name, schedule.allocation, index + 1, start, end, arm, int(n)) for arm, n in sizes if n]
    return pd.DataFrame(rows, columns=["scenario", "allocation", "stage", "start", "end", "arm", "n"])
