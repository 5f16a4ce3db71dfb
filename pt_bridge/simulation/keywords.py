"""The types of a scenario's keys, for editors and type checkers. tests/test_types.py holds them to the parser's."""

from collections.abc import Iterable, Mapping
from typing import Any, Literal, TypedDict

import pandas as pd

from pt_bridge.endpoints.keywords import EndpointName, MonitoringTable
from pt_bridge.estimators.names import Alternative
from pt_bridge.options.check import Many


class StageKeys(TypedDict, total=False):
    n_control: int | None
    n_treatment: int | None
    duration: float | None
    enrolled: bool | None
    weight: float | None
    sd_control: float | None
    sd_treatment: float | None
    control_mean: float | None
    drift: float | None
    design_sd_control: float | None
    design_sd_treatment: float | None
    control_rate: float | None
    control_hazard: float | None
    control_probabilities: Iterable[float] | None


class ScenarioKeys(StageKeys, total=False):
    name: str | None
    theta: float | None
    endpoint: EndpointName | None
    measure: Literal["rd", "rr", "or", "hr"] | None
    alternative: Alternative | None
    alpha: float | None
    margin: float | None
    stages: Many[StageKeys | Mapping[str, Any]] | pd.DataFrame
    stage: Many[StageKeys | Mapping[str, Any]] | pd.DataFrame
    schedule: Mapping[str, Any] | None
    grid: Mapping[str, Any] | None
    monitoring: MonitoringTable | None
    delay: float | None
    distribution: Literal["normal", "lognormal", "t"] | None
    df: float | None
    sdlog: float | None
    follow_up: float | None
    dropout_hazard: float | None
    visits: int | None
    correlation: float | None
    dropout: float | None
