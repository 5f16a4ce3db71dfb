"""The result of `monitor`."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

import pandas as pd

from pt_bridge.analysis.tables import AnalysisTables
from pt_bridge.monitoring.view import monitoring_blocks, monitoring_tables
from pt_bridge.report.blocks import Block, ReportTable
from pt_bridge.results.tables import table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Plot = Literal["looks", "arms", "timeline", "flow", "drift", "outcome", "subgroups"]


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Monitoring(AnalysisTables):
    """`results` has each arm's latest look. Its interval is the repeated one, and its p-value is nominal.

    looks: every look in the history, today's among them.
    new_looks: the arms whose look this run added.

    The other tables are those of an analysis, for the arms whose latest look is of these data. `visits` is empty,
    since its tests would ignore the looks.
    """

    looks: pd.DataFrame = table()
    new_looks: list[str]

    def plot(self, which: Plot | None = None) -> Figure:
        """Each arm's path against its bounds, as a matplotlib figure; or `which` plot of an analysis.

        That of the arms has their repeated intervals. The others show the arms whose latest look is of these data.
        """
        from pt_bridge.monitoring.plots import plot

        return plot(self, self.looks, which)

    def _blocks(self, page: bool) -> Iterator[Block]:
        return monitoring_blocks(self, self.looks, self.new_looks, page)

    def _report_tables(self) -> Iterator[ReportTable]:
        return monitoring_tables(self, self.looks)

    def _sources(self) -> list[dict[str, Any]]:
        looks = ({"name": look.data, "sha256": look.data_sha256} for look in self.looks.itertuples())
        return [*super()._sources(), *(one for one in looks if one["sha256"])]


def plan_with_rule(plan: str, monitoring: Mapping[str, Any]) -> str:
    """`monitoring` is the rule as a result's settings hold it."""
    import tomli_w

    rule = {name: one for name, one in monitoring.items() if one not in (None, [])}
    of, maximum = rule.pop("maximum_of"), rule.pop("maximum")
    rule["max_information" if of == "information" else of] = maximum
    return f"{plan}\n{tomli_w.dumps({'monitoring': rule})}"
