"""The result of `monitor`."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from pt_bridge.analysis.result import Analysis
from pt_bridge.analysis.view import page as view
from pt_bridge.analysis.view import sentences
from pt_bridge.analysis.view.rtf_tables import PAIRS, supporting_tables
from pt_bridge.io.output import SCHEMA, plain
from pt_bridge.monitoring.history import History
from pt_bridge.monitoring.view import heading_blocks, look_blocks, rule_notes
from pt_bridge.report.blocks import Block, Picture, ReportTable, report_tables_of
from pt_bridge.results.base import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

OF_TODAY = (
    "stages", "exclusions", "flow", "characteristics", "heterogeneity", "subgroups", "interactions", "warning_details",
)  # fmt: skip
_OF_THE_HISTORY = ["maximum", "eligible", "categories", "recorded", "data", "data_sha256", "pt_bridge"]


@dataclass(frozen=True, repr=False, eq=False)
class Monitoring(Result):
    """Each arm's latest look. Its interval is the repeated one, and its p-value is nominal.

    looks: every look in the history, today's among them.
    new_looks: the arms whose look this run added.
    stages, exclusions, flow, characteristics, heterogeneity, subgroups, interactions, warning_details: as in an
    analysis, for the arms whose latest look is of these data.
    """

    settings: dict[str, Any]
    looks: pd.DataFrame
    new_looks: list[str]
    stages: pd.DataFrame
    exclusions: pd.DataFrame
    flow: pd.DataFrame
    characteristics: pd.DataFrame
    heterogeneity: pd.DataFrame
    subgroups: pd.DataFrame
    interactions: pd.DataFrame
    warning_details: pd.DataFrame
    warnings: list[str]
    _results: pd.DataFrame
    _history: History
    _analysis: Analysis
    _current: Analysis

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
        today = analysis._of_arms(current)
        return cls(
            settings,
            pd.DataFrame(history.looks),
            new,
            **{name: getattr(today, name) for name in OF_TODAY},
            warnings=warnings,
            _results=latest,
            _history=history,
            _analysis=analysis,
            _current=today,
        )

    @property
    def columns(self) -> pd.DataFrame:
        """How each column of today's data was read."""
        return self._analysis.columns

    @property
    def remarks(self) -> list[str]:
        return self._analysis.remarks

    def to_frame(self) -> pd.DataFrame:
        """One row for each arm."""
        return self._results.copy()

    def to_dict(self) -> dict[str, Any]:
        names = ("looks", "new_looks", *OF_TODAY, "columns", "remarks", "warnings")
        head = {"schema": SCHEMA, "settings": self.settings, "results": self._results}
        provenance = self._analysis._provenance()
        return plain(head | {name: getattr(self, name) for name in names} | {"provenance": provenance})

    def plot(self, which: str | None = None) -> Figure:
        """Each arm's path against its bounds, as a matplotlib figure; or `which` plot of an analysis.

        That of the arms has their repeated intervals. The others show the arms whose latest look is of these data.
        """
        from pt_bridge.monitoring.plots import plot

        return plot(self._results, self.looks, self.settings, self._analysis, self._current, which)

    def _blocks(self, page: bool) -> Iterator[Block]:
        today = self._current
        yield from heading_blocks(self._analysis, self.settings, self.new_looks)
        if page:
            from pt_bridge.monitoring.plots import latest_looks

            panel = latest_looks(self._analysis, self._results)
            yield Picture(panel.figure, panel.caption)
        yield from look_blocks(self._results, self.looks, self.settings)
        if page:
            yield from view.warning_blocks(today, self.warnings)
            yield Picture(self.plot, "Each arm's z at its looks, in the direction of benefit, with the bounds used.")
        if len(self.stages):
            yield from view.patient_blocks(today) if page else ()
            yield from view.baseline_blocks(today) if page or today._settings.describe else ()
            yield from view.subgroup_blocks(today, page)
            yield from view.arm_blocks(today, page, effects=False) if page else ()
        if page:
            yield from view.appendix(self._analysis, self._plan)

    def _report_tables(self) -> Iterator[ReportTable]:
        about = [*sentences.statement(self._analysis, formal=True), *rule_notes(self._analysis, self.settings)]
        about = [PAIRS, " ".join(about), *(f"Warning: {text}" for text in self.warnings)]
        for one in report_tables_of(look_blocks(self._results, self.looks, self.settings)):
            yield ReportTable([*one.titles, sentences.title(self._analysis)], one.grid, [*one.footnotes, *about])
        yield from supporting_tables(self._current)

    def _inputs(self) -> list[dict[str, Any]]:
        looks = ({"name": look["data"], "sha256": look["data_sha256"]} for look in self._history.looks)
        return [*self._analysis._inputs(), *(one for one in looks if one["sha256"])]

    @property
    def _plan(self) -> str:
        import tomli_w

        rule = {name: one for name, one in self.settings["monitoring"].items() if one not in (None, [])}
        of, maximum = rule.pop("maximum_of"), rule.pop("maximum")
        rule["max_information" if of == "information" else of] = maximum
        return f"{self._analysis.to_plan()}\n{tomli_w.dumps({'monitoring': rule})}"
