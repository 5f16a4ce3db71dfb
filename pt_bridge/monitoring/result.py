"""The results of `monitor` and `history`."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal

import pandas as pd

from pt_bridge.analysis.tables import AnalysisTables
from pt_bridge.monitoring.record_view import dry_run_blocks, history_blocks, run_sentence
from pt_bridge.monitoring.view import monitoring_blocks, monitoring_tables
from pt_bridge.report.blocks import Block, ReportTable, Text
from pt_bridge.results.base import Result
from pt_bridge.results.tables import table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Plot = Literal["looks", "arms", "timeline", "flow", "drift", "outcome", "subgroups"]
ENTRY = "run recorded action treatment detail reason"


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Monitoring(AnalysisTables):
    """`results` has each arm's latest look. Its interval is the repeated one, and its p-value is nominal.

    looks: every look that stands in the history, today's among them.
    new_looks: the arms whose look this run added.
    corrections: every void, closure, amendment and renaming so far.
    history: its `name`, whether this run `started` it, and the number of this `run` if it recorded anything.

    The other tables are those of an analysis, for the arms whose latest look is of these data. `visits` is empty,
    since its tests would ignore the looks.
    """

    looks: pd.DataFrame = table()
    new_looks: list[str]
    corrections: pd.DataFrame = table(ENTRY)
    history: dict[str, Any] = field(default_factory=dict)

    def plot(self, which: Plot | None = None) -> Figure:
        """Each arm's path against its bounds, as a matplotlib figure; or `which` plot of an analysis.

        That of the arms has their repeated intervals. The others show the arms whose latest look is of these data.
        """
        from pt_bridge.monitoring.plots import plot

        return plot(self, self.looks, which)

    def _blocks(self, page: bool) -> Iterator[Block]:
        return monitoring_blocks(self, self.looks, self.corrections, self._run_sentence(), page)

    def _report_tables(self) -> Iterator[ReportTable]:
        return monitoring_tables(self, self.looks, self.corrections, self._run_sentence())

    def _run_sentence(self) -> str:
        return run_sentence(self.history, self.new_looks)

    def _sources(self) -> list[dict[str, Any]]:
        looks = ({"name": look.data, "sha256": look.data_sha256} for look in self.looks.itertuples())
        return [*super()._sources(), *(one for one in looks if one["sha256"])]


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class DryRun(Result):
    """`results` has each arm's counts, and in `status` what a run would do with it. There is no effect or decision.

    `corrections` has the amendments and renamings, with any that the run would add.
    """

    dry_run: bool = True
    settings: dict[str, Any]
    results: pd.DataFrame = table()
    exclusions: pd.DataFrame = table("treatment reason rows")
    corrections: pd.DataFrame = table(ENTRY)
    history: dict[str, Any]
    warnings: list[str]
    provenance: dict[str, Any]

    def _blocks(self, page: bool) -> Iterator[Block]:
        yield from dry_run_blocks(self.results, self.exclusions, self.corrections, self.history, self.settings)
        yield from (Text(warning, "warning") for warning in self.warnings if page)


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class History(Result):
    """`results` has every entry of the record, in order.

    standing: where each arm stands now.
    looks: the looks that stand.
    settings: the plan as it now holds, without the options that are at their defaults.
    """

    name: str
    settings: dict[str, Any]
    results: pd.DataFrame = table(ENTRY)
    standing: pd.DataFrame = table("treatment looks decision ended")
    looks: pd.DataFrame = table("treatment look")
    warnings: list[str]
    provenance: dict[str, Any]

    def _blocks(self, page: bool) -> Iterator[Block]:
        unheld = ["alpha"] * bool(self.settings.get("posterior"))
        plan = {name: one for name, one in self.settings.items() if name not in unheld}
        yield from history_blocks(self.name, self.results, self.standing, self.looks, plan)
        yield from (Text(warning, "warning") for warning in self.warnings if page)


def plan_with_rule(plan: str, monitoring: Mapping[str, Any]) -> str:
    """`monitoring` is the rule as a result's settings hold it."""
    import tomli_w

    rule = {name: one for name, one in monitoring.items() if one not in (None, [])}
    of, maximum = rule.pop("maximum_of"), rule.pop("maximum")
    rule["max_information" if of == "information" else of] = maximum
    if rule.get("posterior"):
        plan = re.sub(r"(?m)^alpha = .*", r"\g<0>  # not held by the rule posterior", plan)
    return f"{plan}\n{tomli_w.dumps({'monitoring': rule})}"
