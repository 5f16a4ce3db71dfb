"""The result of an analysis."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Literal

from pt_bridge.analysis.tables import AnalysisTables
from pt_bridge.report.blocks import Block, ReportTable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Plot = Literal["arms", "timeline", "flow", "drift", "outcome", "stages", "visits", "subgroups", "tipping"]


class Analysis(AnalysisTables):
    """Each arm against its concurrent controls. `AnalysisTables` describes its tables."""

    def plot(self, which: Plot | None = None) -> Figure:
        """A matplotlib figure. By default, the timeline, each arm's stages and visits, and the control drift."""
        from pt_bridge.analysis.view.plots import plot

        return plot(self, which)

    def _blocks(self, page: bool) -> Iterator[Block]:
        from pt_bridge.analysis.view.page import analysis_blocks

        return analysis_blocks(self, page)

    def _report_tables(self) -> Iterator[ReportTable]:
        from pt_bridge.analysis.view.rtf_tables import analysis_tables

        return analysis_tables(self)
