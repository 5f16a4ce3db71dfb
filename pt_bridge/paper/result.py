"""The result of `reproduce`."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import pandas as pd

from pt_bridge.paper.view import reproduction_blocks
from pt_bridge.report.blocks import Block
from pt_bridge.results.base import Result
from pt_bridge.results.checks import FAILED, Check, checks_table, count
from pt_bridge.results.tables import stored, table


@dataclass(frozen=True, repr=False, eq=False)
class Reproduction(Result):
    """The paper's studies, run again.

    tables: each entry of the paper's four tables that was run, ours beside the printed one.
    coherence: how often the interval and the combination test agree, if that study was run.
    checks: each comparison with a printed figure or with the authors' result files.
    """

    settings: dict[str, Any]
    _checks: list[Check]
    provenance: dict[str, Any]
    results: pd.DataFrame = table()
    tables: pd.DataFrame = table("table study")
    coherence: dict[str, int] | None = None

    @property
    def checks(self) -> pd.DataFrame:
        return checks_table(self._checks)

    @property
    def disagreements(self) -> int:
        return count(self._checks, FAILED)

    def to_dict(self) -> dict[str, Any]:
        names = ("settings", "results", "tables", "coherence", "checks", "provenance")
        return stored({name: getattr(self, name) for name in names})

    def _blocks(self, page: bool) -> Iterator[Block]:
        return reproduction_blocks(self.settings, self.results, self.tables, self.coherence, self._checks, page)
