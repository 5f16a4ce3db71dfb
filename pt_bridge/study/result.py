"""The result of a study."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

from pt_bridge.analysis.result import Analysis
from pt_bridge.errors import suggest
from pt_bridge.report.blocks import Block, ReportTable
from pt_bridge.results.base import rebuilt
from pt_bridge.results.tables import stored, with_infinities
from pt_bridge.study import view
from pt_bridge.study.tables import StudyTables


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Study(StudyTables):
    """Several analyses, and what their order of testing concludes. `study[name]` is one analysis's whole result."""

    def __getitem__(self, name: str) -> Analysis:
        if name not in self.analyses:
            failed = self.failures["reason"][self.failures["analysis"] == name]
            absent = f"There is no analysis {name!r}. {suggest(name, self.analyses)}"
            raise KeyError(f"The analysis {name!r} failed. {failed.iloc[0]}" if len(failed) else absent)
        return self.analyses[name]

    def __contains__(self, name: object) -> bool:
        return name in self.analyses

    def to_dict(self) -> dict[str, Any]:
        content = {one.name: getattr(self, one.name) for one in fields(self)}
        return stored(content | {"analyses": {name: one.to_dict() for name, one in self.analyses.items()}})

    def _blocks(self, page: bool) -> Iterator[Block]:
        return view.study_blocks(self, page)

    def _report_tables(self) -> Iterator[ReportTable]:
        return view.study_tables(self)


def rebuilt_study(content: Mapping[str, Any]) -> Study:
    """From its JSON, once the infinite cells of its own tables are back."""
    for one in content["analyses"].values():
        with_infinities(one)
    analyses = {name: rebuilt(Analysis, one) for name, one in content["analyses"].items()}
    return replace(rebuilt(Study, content), analyses=analyses)
