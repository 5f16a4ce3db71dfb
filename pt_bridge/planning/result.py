"""The result of `power` and `sample_size`."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import pandas as pd

from pt_bridge.planning.view import planning_blocks
from pt_bridge.report.blocks import Block, Picture, Text
from pt_bridge.results.base import Result
from pt_bridge.results.tables import table
from pt_bridge.simulation.view import settings_blocks

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Planning(Result):
    """Power at given sizes, or the sizes for a given power.

    stages: the sizes and the weight of each scenario, method and stage.
    schedule: each arm's patients in each stage at the stated accrual, if the scenario has a schedule.
    looks: with interim looks, each one's time, size, information and bounds, and the chances of stopping there.
    curve: power against the effect (`power`) or against the size (`sample_size`).
    """

    settings: dict[str, Any]
    results: pd.DataFrame = table()
    stages: pd.DataFrame = table()
    schedule: pd.DataFrame = table("scenario allocation stage start end arm n")
    curve: pd.DataFrame = table()
    looks: pd.DataFrame = table()
    warnings: list[str] = field(default_factory=list)
    provenance: dict[str, Any]

    def plot(self) -> Figure:
        """The power curve, as a matplotlib figure."""
        from pt_bridge.planning.plots import power_curve

        return power_curve(self.results, self.curve, self.settings["target_power"])

    def _blocks(self, page: bool) -> Iterator[Block]:
        yield from planning_blocks(self.settings, self.results, self.stages, self.schedule, self.curve, self.looks)
        if page:
            yield from (Text(warning, "warning") for warning in self.warnings)
            yield Picture(self.plot, "Power by the normal approximation.")
            yield from settings_blocks(self.settings, self.provenance)
