"""The result of an analysis."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from pt_bridge._version import __version__
from pt_bridge.analysis.tables import AnalysisTables
from pt_bridge.io.output import SCHEMA, plain
from pt_bridge.report.blocks import Block, ReportTable
from pt_bridge.results.base import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False, eq=False)
class Analysis(AnalysisTables, Result):
    """Each arm against its concurrent controls.

    stages: n, summaries, effect, SE and weight, for each treatment, method and stage.
    visits: over visits, the numbers observed, their means and the unadjusted inference at each.
    exclusions: the number of input rows (over visits: subjects) that each comparison left out, by reason.
    method_exclusions: the same for each method. It differs where some methods keep units that others drop.
    homogeneity: Cochran's test that the effect is equal in all stages.
    combination_test: the comparator test, if it was asked for.
    failures: the comparisons that could not be made, and why.
    """

    def to_frame(self) -> pd.DataFrame:
        """One row for each treatment and method."""
        return self._results.copy()

    @property
    def settings(self) -> dict[str, Any]:
        """Every option with the value that was used, and what follows from them."""
        calendar = self._trial.calendar
        return plain(
            self._options()
            | {
                "effect": self._settings.effect_name,
                "null_value": self._settings.null,
                "se_scale": "log" if self._settings.ratio else "natural",
                "level_assumptions": self._level_assumptions(),
                "windows": None if calendar is None else calendar.rows(),
                "windows_inferred": calendar is not None and calendar.inferred,
            }
        )

    def to_dict(self) -> dict[str, Any]:
        return plain(
            {
                "schema": SCHEMA,
                "settings": self.settings,
                "results": self._results,
                "stages": self.stages,
                "visits": self.visits,
                "exclusions": self.exclusions,
                "method_exclusions": self.method_exclusions,
                "homogeneity": self.homogeneity,
                "heterogeneity": self.heterogeneity,
                "subgroups": self.subgroups,
                "interactions": self.interactions,
                "flow": self.flow,
                "characteristics": self.characteristics,
                "combination_test": self.combination_test,
                "failures": self.failures,
                "columns": self.columns,
                "remarks": self.remarks,
                "warnings": self.warnings,
                "warning_details": self.warning_details,
                "provenance": self._provenance(),
            }
        )

    def _provenance(self) -> dict[str, Any]:
        return {"pt_bridge": __version__, "inputs": self._trial.inputs()}

    def plot(self, which: str | None = None) -> Figure:
        """A matplotlib figure: arms, timeline, flow, drift, outcome, stages, visits or subgroups.

        By default, the timeline, each arm's stages and visits, and the control drift.
        """
        from pt_bridge.analysis.view.plots import plot

        return plot(self, which)

    def _blocks(self, page: bool) -> Iterator[Block]:
        from pt_bridge.analysis.view.page import analysis_blocks

        return analysis_blocks(self, page)

    def _report_tables(self) -> Iterator[ReportTable]:
        from pt_bridge.analysis.view.rtf_tables import analysis_tables

        return analysis_tables(self)

    def _inputs(self) -> list[dict[str, Any]]:
        return self._trial.inputs(hash_frames=True)
