"""What an analysis found, which its result holds and its views show."""

from __future__ import annotations

import os
from collections.abc import Collection
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self

import pandas as pd

from pt_bridge.analysis.columns import columns_table
from pt_bridge.analysis.heterogeneity import heterogeneity_table
from pt_bridge.analysis.patients import characteristics_table, flow_table
from pt_bridge.analysis.subgroups import Subgroup, subgroup_tables
from pt_bridge.endpoints.base import Endpoint, hypothesis_of
from pt_bridge.endpoints.declared import option_values
from pt_bridge.endpoints.settings import Settings
from pt_bridge.endpoints.stages import Fit
from pt_bridge.errors import PtBridgeWarning
from pt_bridge.io.output import SCHEMA, plain
from pt_bridge.spelling import spelled
from pt_bridge.trial.load import Trial


@dataclass(frozen=True, repr=False, eq=False)
class AnalysisTables:
    stages: pd.DataFrame
    visits: pd.DataFrame
    exclusions: pd.DataFrame
    method_exclusions: pd.DataFrame
    homogeneity: pd.DataFrame
    combination_test: pd.DataFrame
    failures: pd.DataFrame
    warnings: list[str]
    _results: pd.DataFrame
    _notes: list[PtBridgeWarning]
    _endpoint: Endpoint[Any]
    _trial: Trial
    _fits: list[Fit]
    _groups: list[Subgroup]
    _skipped: pd.DataFrame

    @property
    def _settings(self) -> Settings:
        return self._endpoint.settings

    @property
    def remarks(self) -> list[str]:
        """What the file says of the analysed rows, and what `allow` let through."""
        return list(map(spelled, self._trial.remarks))

    @cached_property
    def columns(self) -> pd.DataFrame:
        """How each column was read, among the selected rows: its type, its levels or range, and its missing values."""
        return columns_table(self._trial, self._settings)

    @cached_property
    def flow(self) -> pd.DataFrame:
        """Each comparison's treated and controls: in the data, left out by reason, and analysed."""
        return flow_table(self._fits)

    @cached_property
    def characteristics(self) -> pd.DataFrame:
        """Each arm's analysed patients at baseline, beside its concurrent controls."""
        return characteristics_table(self._trial, self._fits)

    @cached_property
    def heterogeneity(self) -> pd.DataFrame:
        """Welch's test that the effect is equal in the stages that are large enough, and whether it is `flagged`."""
        return heterogeneity_table(self._fits)

    @cached_property
    def _subgroup_tables(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        return subgroup_tables(self._groups, self._results, hypothesis_of(self._settings))

    @property
    def subgroups(self) -> pd.DataFrame:
        """The effect in each category of `subgroup`, with its two-sided 95% interval."""
        return self._subgroup_tables[0]

    @property
    def interactions(self) -> pd.DataFrame:
        """The test that the effect is equal in the categories of each `subgroup`."""
        return self._subgroup_tables[1]

    @cached_property
    def warning_details(self) -> pd.DataFrame:
        """What each warning found in each arm."""
        arms = {*self._results["treatment"], *self._skipped["treatment"]}
        rows = [(arm, detail, str(note)) for note in self._notes for arm, detail in note.details if arm in arms]
        return pd.DataFrame(rows, columns=["treatment", "detail", "warning"])

    def _of_arms(self, arms: Collection[str]) -> Self:
        tables = {one.name: getattr(self, one.name) for one in fields(self)}
        own = {
            name: table[table["treatment"].isin(arms)].reset_index(drop=True)
            for name, table in tables.items()
            if isinstance(table, pd.DataFrame)
        }
        return replace(self, **own, _fits=[fit for fit in self._fits if fit.treatment in arms])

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
