"""The result of `simulate`."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from pt_bridge.report.blocks import Block, Text
from pt_bridge.results.base import Result
from pt_bridge.results.tables import table
from pt_bridge.simulation.view import settings_blocks, simulation_blocks


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Simulation(Result):
    """Bias, MSE, rejection rate and coverage of each scenario and method, with their Monte Carlo SEs.

    looks: with interim looks, each arm's chances of stopping at each.
    platform: with interim looks, the family-wise error, the patients and the duration of the whole trial.
    """

    settings: dict[str, Any]
    results: pd.DataFrame = table()
    looks: pd.DataFrame = table()
    platform: pd.DataFrame = table()
    warnings: list[str] = field(default_factory=list)
    provenance: dict[str, Any]

    def _blocks(self, page: bool) -> Iterator[Block]:
        yield from simulation_blocks(self.settings, self.results, self.looks, self.platform)
        if page:
            yield from (Text(warning, "warning") for warning in self.warnings)
            yield from settings_blocks(self.settings, self.provenance)
