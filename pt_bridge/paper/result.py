"""The result of `reproduce`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import pandas as pd

from pt_bridge._checks import FAILED, Check, checks_table, count
from pt_bridge._result import Result
from pt_bridge._version import __version__
from pt_bridge.io.output import SCHEMA, plain


@dataclass(frozen=True, repr=False, eq=False)
class Reproduction(Result):
    """The paper's studies, run again.

    tables: each entry of the paper's four tables that was run, ours beside the printed one.
    coherence: how often the interval and the combination test agree, if that study was run.
    checks: each comparison with a printed figure or with the authors' result files.
    """

    settings: dict[str, Any]
    tables: pd.DataFrame
    coherence: dict[str, int] | None
    _results: pd.DataFrame
    _checks: list[Check]
    _coherence_points: pd.DataFrame | None

    @property
    def checks(self) -> pd.DataFrame:
        return checks_table(self._checks)

    @property
    def disagreements(self) -> int:
        return count(self._checks, FAILED)

    def to_frame(self) -> pd.DataFrame:
        return self._results.copy()

    def to_dict(self) -> dict[str, Any]:
        return plain(
            {
                "schema": SCHEMA,
                "settings": self.settings,
                "results": self._results,
                "tables": self.tables,
                "coherence": self.coherence,
                "checks": self.checks,
                "provenance": {"pt_bridge": __version__},
            }
        )
