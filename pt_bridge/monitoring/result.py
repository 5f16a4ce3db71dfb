"""The result of `monitor`."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from pt_bridge.analysis.result import Analysis
from pt_bridge.analysis.view import appendix, arm_blocks
from pt_bridge.io.output import SCHEMA, plain
from pt_bridge.monitoring.history import History
from pt_bridge.monitoring.view import heading_blocks, look_blocks
from pt_bridge.report.blocks import Block, Picture, Text
from pt_bridge.results.base import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_OF_THE_HISTORY = ["maximum", "eligible", "categories", "recorded", "data", "data_sha256", "pt_bridge"]


@dataclass(frozen=True, repr=False, eq=False)
class Monitoring(Result):
    """Each arm's latest look. Its interval is the repeated one, and its p-value is nominal.

    looks: every look in the history, today's among them.
    new_looks: the arms whose look this run added.
    stages, exclusions: as in an analysis, for the arms whose latest look is of these data.
    """

    settings: dict[str, Any]
    looks: pd.DataFrame
    new_looks: list[str]
    stages: pd.DataFrame
    exclusions: pd.DataFrame
    warnings: list[str]
    _results: pd.DataFrame
    _history: History
    _analysis: Analysis

    @classmethod
    def of(
        cls,
        analysis: Analysis,
        settings: dict[str, Any],
        history: History,
        arms: list[str],
        current: list[str],
        new: list[str],
        warnings: list[str],
    ) -> Monitoring:
        latest = pd.DataFrame([history.of(arm)[-1] for arm in arms]).drop(columns=_OF_THE_HISTORY)
        stages, exclusions = (
            table[table["treatment"].isin(current)].reset_index(drop=True)
            for table in (analysis.stages, analysis.exclusions)
        )
        looks = pd.DataFrame(history.looks)
        return cls(settings, looks, new, stages, exclusions, warnings, latest, history, analysis)

    @property
    def columns(self) -> pd.DataFrame:
        """How each column of today's data was read."""
        return self._analysis.columns

    def to_frame(self) -> pd.DataFrame:
        """One row for each arm."""
        return self._results.copy()

    def to_dict(self) -> dict[str, Any]:
        names = ("looks", "new_looks", "stages", "exclusions", "columns", "warnings")
        head = {"schema": SCHEMA, "settings": self.settings, "results": self._results}
        provenance = self._analysis.to_dict()["provenance"]
        return plain(head | {name: getattr(self, name) for name in names} | {"provenance": provenance})

    def plot(self) -> Figure:
        """Each arm's path against its bounds, as a matplotlib figure."""
        from pt_bridge.monitoring.plots import paths

        return paths(self.looks[self.looks["treatment"].isin(self._results["treatment"])], self.settings)

    def _blocks(self, page: bool) -> Iterator[Block]:
        yield from heading_blocks(self._analysis, self.settings, self.new_looks)
        yield from look_blocks(self._results, self.looks, self.settings)
        if page:
            yield from (Text(warning, "warning") for warning in self.warnings)
            yield Picture(self.plot, "Each arm's z at its looks, in the direction of benefit, with the bounds used.")
            for arm in self.stages["treatment"].unique():
                yield from arm_blocks(self._analysis, arm, page=False)
            yield from appendix(self._analysis)
