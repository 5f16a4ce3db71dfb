"""The tables of a study. They hold all that is printed."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from pt_bridge.analysis.result import Analysis
from pt_bridge.results.base import Result
from pt_bridge.results.tables import table

REJECTED, NOT_REJECTED, NOT_TESTED = "rejected", "not rejected", "not tested"
DESCRIPTIVE, FAILED = "descriptive", "failed"
HOLM = "holm"
NOMINAL = "Part of a study: these tests and intervals are nominal, and are not the study's conclusions."


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class StudyTables(Result):
    """settings: the `names` of the analyses, their `order`, `across_arms`, `alpha`, and each one's `benefit`.
    results: each analysis's rows, with the study's `p_adjusted`, `reject` and `status`. The others are nominal.
    failures: what could not be analysed, and why. Where a whole analysis failed, `treatment` is blank.
    analyses: the whole result of each analysis that gave one, by name. Its `reject` is nominal.
    warnings: the analyses' own, each after its name, and the study's.
    plan: the study's plan, as TOML.
    """

    settings: dict[str, Any]
    results: pd.DataFrame = table()
    failures: pd.DataFrame = table("analysis treatment reason")
    analyses: dict[str, Analysis] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    plan: str = ""
    provenance: dict[str, Any]


def about(name: str) -> str:
    """What leads a warning or an error of one analysis."""
    return f"Analysis {name!r}: "


def failure_lines(failures: pd.DataFrame) -> list[str]:
    return [about(row.analysis) + row.reason for row in failures.itertuples()]
