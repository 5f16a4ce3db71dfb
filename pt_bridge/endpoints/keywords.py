"""The types of the declared options, for editors and type checkers. tests/test_types.py holds them to `OPTIONS`."""

import datetime as dt
from collections.abc import Mapping
from typing import Any, Literal, TypedDict

import numpy as np

from pt_bridge.estimators.names import Alternative, Method
from pt_bridge.io.options import DecimalMark, SimilarLabels
from pt_bridge.io.read import Data
from pt_bridge.options.check import Many

Label = str | float | dt.date | np.generic  # a column's name, or a value in it
Pairs = Many[str | Mapping[Any, Any]]  # "KEY=VALUE", or {key: value}
ByStage = Many[float | str | Mapping[Any, float]]
EndpointName = Literal["continuous", "binary", "survival", "ordinal"]
Allowance = Literal[
    "imputed-rows",
    "unplanned-visits",
    "mixed-units",
    "mixed-parameters",
    "incomplete-follow-up",
    "no-events",
    "new-arm",
    "several-non-events",
]


class _Common(TypedDict, total=False):
    arm: Label | None
    control: Many[Label]
    treatment: Many[Label]
    pool: Pairs
    stage: Label | None
    stage_order: Many[Label]
    strata: Many[Label]
    where: Pairs
    sparse: Literal["error", "drop", "merge", "keep"] | None
    endpoint: EndpointName | None
    measure: Literal["rd", "rr", "or", "rmst", "ratio"] | None
    zero_cells: Literal["error", "add-half"] | None
    method: Many[Method]
    alternative: Alternative | None
    alpha: float | None
    margin: float | None
    null_value: float | None
    adjust: Literal["none", "holm", "dunnett"] | None
    inference: Literal["asymptotic", "small-sample", "permutation"] | None
    check_level: bool | None
    combination_test: bool | None
    posterior: bool | None
    prior_mean: float | None
    prior_sd: float | None
    weights: ByStage
    population: Literal["compared", "all-arms"] | None
    design_sd_control: ByStage
    design_sd_treatment: ByStage
    known_sd_control: ByStage
    known_sd_treatment: ByStage
    sheet: Label | None
    encoding: str | None
    decimal: DecimalMark | None
    similar_labels: SimilarLabels | None


class AnalysisOptions(_Common, total=False):
    outcome: Label | None
    date: Label | None
    windows: Data | None
    cut: Many[Label]
    as_of: Label | None
    outcome_date: Label | None
    site: Label | None
    eligible: Pairs
    id: Label | None
    adsl: Data | None
    covariate: Many[Label]
    factor: Many[Label]
    subgroup: Many[Label]
    describe: Many[Label]
    variance: Literal["robust", "model"] | None
    transform: Literal["log"] | None
    event: Many[Label]
    levels: Many[Label]
    censor: Label | None
    status: Label | None
    competing: Many[Label]
    ties: Literal["efron", "breslow"] | None
    landmark: Many[float]
    horizon: float | None
    time: Label | None
    below: Label | None
    visit: Label | None
    at: Label | None
    visit_order: Many[Label]
    baseline: Label | None
    covariance: Literal["by-arm", "common"] | None
    df: Literal["satterthwaite", "kenward-roger"] | None
    impute: Literal["jump-to-reference", "event", "non-event"] | None
    imputation: Label | None
    tipping_point: bool | None
    permutations: int | None
    seed: int | None
    date_format: str | None
    missing: Many[Label | Mapping[Any, Any]]
    allow: Many[Allowance]


class SummaryOptions(_Common, total=False):
    n: Label | None
    mean: Label | None
    sd: Label | None
    events: Label | None


class ValidationOptions(AnalysisOptions, SummaryOptions, total=False):
    pass


class MonitoringKeys(TypedDict, total=False):
    looks: Many[float]
    spending: Literal["obrien-fleming", "pocock", "haybittle-peto", "none"] | float | None
    efficacy: Many[float]
    family: int | None
    benefit: Literal["lower", "higher"] | None
    harm: Many[float]
    futility: Many[float]
    futility_effect: Many[float]
    futility_spending: Literal["obrien-fleming", "pocock"] | float | None
    power: float | None
    futility_outcome: AnalysisOptions | None
    posterior: Many[float]
    prior_mean: float | None
    prior_sd: float | None
    max_information: float | Mapping[Any, float] | None
    patients: float | Mapping[Any, float] | None
    events: float | Mapping[Any, float] | None


# An editor offers the keys. Any mapping passes too, since a dict that was built beforehand is no TypedDict.
MonitoringTable = MonitoringKeys | Mapping[str, Any]
