"""What an analysis found, which its result holds and its views show."""

from __future__ import annotations

import os
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from pt_bridge.analysis.columns import columns_table
from pt_bridge.endpoints.base import Endpoint
from pt_bridge.endpoints.declared import option_values
from pt_bridge.endpoints.settings import Settings
from pt_bridge.endpoints.stages import Fit
from pt_bridge.io.output import SCHEMA, plain
from pt_bridge.trial.load import Trial


@dataclass(frozen=True, repr=False, eq=False)
class Findings:
    stages: pd.DataFrame
    visits: pd.DataFrame
    exclusions: pd.DataFrame
    method_exclusions: pd.DataFrame
    homogeneity: pd.DataFrame
    combination_test: pd.DataFrame
    failures: pd.DataFrame
    warnings: list[str]
    _results: pd.DataFrame
    _endpoint: Endpoint[Any]
    _trial: Trial
    _fits: list[Fit]
    _skipped: pd.DataFrame

    @property
    def _settings(self) -> Settings:
        return self._endpoint.settings

    @cached_property
    def columns(self) -> pd.DataFrame:
        """How each column was read, among the selected rows: its type, its levels or range, and its missing values."""
        return columns_table(self._trial, self._settings)

    def _level_assumptions(self) -> list[str]:
        return list(dict.fromkeys(level.assumption for fit in self._fits for level in fit.levels.values()))

    def to_plan(self) -> str:
        """This analysis as a TOML plan, which `plan=` or --plan runs again."""
        import tomli_w

        options = {name: value for name, value in self._options().items() if value is not None}
        if len(self._skipped):  # named, a method that all passed over would be an error
            options["method"] = ["all"]
        return tomli_w.dumps(plain({"schema": SCHEMA} | options))

    def _options(self) -> dict[str, Any]:
        settings, calendar = self._settings, self._trial.calendar
        options = option_values(settings)
        options["method"] = settings.methods()
        options["control"] = settings.control[0] if len(settings.control) == 1 else settings.control
        if calendar is not None and not calendar.inferred:
            options["windows"] = calendar.rows()
        if settings.adsl is not None:
            options["adsl"] = os.path.abspath(settings.adsl) if isinstance(settings.adsl, str) else None
        return options
