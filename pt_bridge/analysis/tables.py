"""The tables that an analysis and a look both have. They hold all that is printed or drawn, and no patient."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any, cast

import pandas as pd

from pt_bridge.endpoints.declared import stored_settings
from pt_bridge.endpoints.settings import Settings
from pt_bridge.estimators.heterogeneity import FEWEST
from pt_bridge.results.base import Result
from pt_bridge.results.tables import table

ARMS = ("treatment", "control")
EVENTS = ("events_treatment", "events_control")
CLEAR = 0.01  # the p-value below which the stages' effects are flagged as unequal
TOO_FEW = f"Fewer than {FEWEST} outcomes in an arm, so not in the test of interaction."
_FIGURES = " ".join(f"{name}_{arm}" for name in ("n", "percent", "mean", "sd", "median") for arm in ARMS)


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class AnalysisTables(Result):
    """docs/formats.md gives each table's columns.

    settings: every option with the value that was used, and what follows from them.
    results: one row for each treatment and method.
    arms: each comparison's two arms with their own figures, at one mix of units, and their plain counts.
    concurrent: beside joint in a platform, the unadjusted result on concurrent controls, and a test of arm × stage.
    stages: n, summaries, effect, SE and weight, for each treatment, method and stage.
    visits: over visits, the numbers observed, their means and the unadjusted inference at each.
    exclusions: the number of input rows (over visits: subjects) that each comparison left out, by reason.
    method_exclusions: the same for each method. It differs where some methods keep units that others drop.
    homogeneity, heterogeneity: Cochran's and Welch's tests that the effect is equal in the stages.
    proportional_hazards: beside Cox's model, the test that the arm's hazard ratio is constant over time.
    subgroups, interactions: the effect in each category of `subgroup`, and the test that these are equal.
    flow: each comparison's treated and controls: in the data, left out by reason, and analysed.
    characteristics: each arm's analysed patients at baseline, beside its concurrent controls.
    tipping: the completions of the missing events at which the conclusion changes.
    combination_test: the comparator test, if it was asked for.
    failures: the comparisons that could not be made, and why.
    columns: how each column was read, among the selected rows.
    remarks: what the data say of the analysed rows, and what `allow` let through.
    warning_details: what each warning found in each arm.
    pictures, timeline, drift, curves, curve_counts: the titles of the pictures, and the figures behind them.
    plan: the analysis as a TOML plan.
    """

    settings: dict[str, Any]
    results: pd.DataFrame = table()
    arms: pd.DataFrame = table("treatment arm quantity time level estimate se ci_lower ci_upper n events sd")
    concurrent: pd.DataFrame = table(
        "treatment method estimate se df ci_lower ci_upper p_value n_treatment n_control n_non_concurrent "
        "interaction_statistic interaction_df p_interaction"
    )
    stages: pd.DataFrame = table("treatment method stage")
    visits: pd.DataFrame = table("treatment visit")
    exclusions: pd.DataFrame = table("treatment reason rows")
    method_exclusions: pd.DataFrame = table("treatment method reason rows")
    homogeneity: pd.DataFrame = table("treatment statistic df p_value")
    heterogeneity: pd.DataFrame = table("treatment n_stages statistic df df_error p_value flagged")
    proportional_hazards: pd.DataFrame = table("treatment statistic df p_value")
    subgroups: pd.DataFrame = table(
        "treatment method column level estimate se df ci_lower ci_upper n_treatment n_control left_out note"
    )
    interactions: pd.DataFrame = table("treatment method column n_levels statistic df df_error p_value")
    flow: pd.DataFrame = table("treatment step n_treatment n_control")
    characteristics: pd.DataFrame = table(f"treatment column level {_FIGURES}")
    tipping: pd.DataFrame = table(
        "treatment method imputed_control missing_control missing_treatment lower_up_to higher_from nearest"
    )
    combination_test: pd.DataFrame = table("treatment statistic p_value reject")
    failures: pd.DataFrame = table("treatment method reason")
    columns: pd.DataFrame = table("column role source stored_as read_as values missing notes")
    remarks: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    warning_details: pd.DataFrame = table("treatment detail warning")
    pictures: pd.DataFrame = table("picture treatment kind x_title y_title caption")
    timeline: pd.DataFrame = table("kind name start end")
    drift: pd.DataFrame = table("stage n centre lower upper")
    curves: pd.DataFrame = table("treatment arm x y")
    curve_counts: pd.DataFrame = table("treatment arm x n")
    plan: str = ""
    provenance: dict[str, Any]

    @cached_property
    def options(self) -> Settings:
        """`settings` as an object, which knows the endpoint's words."""
        return stored_settings(self.settings)

    def to_plan(self) -> str:
        """This analysis as a TOML plan, which `plan=` or --plan runs again."""
        return self.plan


_FIELDS = {one.name: one for one in fields(AnalysisTables)}


def tabled(name: str, rows: Iterable[Any]) -> pd.DataFrame:
    """These rows, as the table of this name."""
    own, rows = _FIELDS[name], list(rows)
    empty = cast("Callable[[], pd.DataFrame]", own.default_factory)
    return pd.DataFrame(rows, columns=own.metadata["columns"]) if rows else empty()


def of_arms(result: AnalysisTables, arms: Collection[str]) -> dict[str, Any]:
    """Every field, with only these arms' rows, and those of the whole trial."""

    def kept(value: Any) -> Any:
        if not (isinstance(value, pd.DataFrame) and "treatment" in value):
            return value
        return value[value["treatment"].isin([*arms, ""])].reset_index(drop=True)

    return {name: kept(getattr(result, name)) for name in _FIELDS}
