"""The report for each kind of result."""

from __future__ import annotations

from importlib import import_module

from pt_bridge._result import Result
from pt_bridge.report.blocks import Block

# By name, so that printing an analysis does not import the simulator.
_VIEWS = {
    "Analysis": "analysis_view",
    "Validation": "record_view",
    "Diagnosis": "record_view",
    "Simulation": "study_view",
    "Planning": "study_view",
    "Reproduction": "study_view",
}


def blocks_of(result: Result, page: bool) -> list[Block]:
    """With `page`, also the figures, the warnings, the settings and every check."""
    kind = type(result).__name__
    view = getattr(import_module(f"pt_bridge.report.{_VIEWS[kind]}"), f"{kind.lower()}_blocks")
    return list(view(result, page))
