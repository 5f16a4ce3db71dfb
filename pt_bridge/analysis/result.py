"""The result of an analysis."""

from __future__ import annotations

import os
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from pt_bridge._result import Result
from pt_bridge._version import __version__
from pt_bridge.analysis.fit import Fit
from pt_bridge.analysis.settings import Settings, option_fields
from pt_bridge.io.output import SCHEMA, plain
from pt_bridge.trial.load import Trial

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False, eq=False)
class Analysis(Result):
    """Each arm against its concurrent controls.

    stages: n, summaries, effect, SE and weight, for each treatment, method and stage.
    exclusions: the number of input rows that each comparison left out, by reason.
    homogeneity: Cochran's test that the effect is equal in all stages.
    combination_test: the comparator test, if it was asked for.
    failures: the comparisons that could not be made, and why.
    """

    stages: pd.DataFrame
    exclusions: pd.DataFrame
    homogeneity: pd.DataFrame
    combination_test: pd.DataFrame
    failures: pd.DataFrame
    warnings: list[str]
    _results: pd.DataFrame
    _settings: Settings
    _trial: Trial
    _fits: list[Fit]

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
                "null_value": self._settings.null_value,
                "se_scale": "log" if self._settings.ratio else "natural",
                "windows": None if calendar is None else calendar.rows(),
                "windows_inferred": calendar is not None and calendar.inferred,
            }
        )

    def to_dict(self) -> dict[str, Any]:
        trial = self._trial
        return plain(
            {
                "schema": SCHEMA,
                "settings": self.settings,
                "results": self._results,
                "stages": self.stages,
                "exclusions": self.exclusions,
                "homogeneity": self.homogeneity,
                "combination_test": self.combination_test,
                "failures": self.failures,
                "warnings": self.warnings,
                "provenance": {
                    "pt_bridge": __version__,
                    "inputs": [table.provenance() for table in (trial.whole, trial.adsl) if table is not None],
                },
            }
        )

    def to_plan(self) -> str:
        """This analysis as a TOML plan, which `plan=` or --plan runs again."""
        import tomli_w

        options = {name: value for name, value in self._options().items() if value is not None}
        return tomli_w.dumps(plain({"schema": SCHEMA} | options))

    def plot(self) -> Figure:
        """The timeline with the controls used, the forest plot and the control drift, as a matplotlib figure."""
        from pt_bridge.report.trial_plots import overview

        return overview(self)

    def _options(self) -> dict[str, Any]:
        settings, calendar = self._settings, self._trial.calendar
        options = {field.name: getattr(settings, field.name) for field in option_fields(settings.summaries)}
        options["method"] = settings.methods()
        if calendar is not None and not calendar.inferred:
            options["windows"] = calendar.rows()
        if settings.adsl is not None:
            options["adsl"] = os.path.abspath(settings.adsl) if isinstance(settings.adsl, str) else None
        return options
