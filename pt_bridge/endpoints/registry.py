"""The endpoint that goes with given settings."""

from __future__ import annotations

from typing import Any

from pt_bridge.endpoints.base import Endpoint
from pt_bridge.endpoints.binary.endpoint import Binary
from pt_bridge.endpoints.binary.settings import BinarySettings
from pt_bridge.endpoints.continuous.endpoint import Continuous
from pt_bridge.endpoints.continuous.settings import ContinuousSettings
from pt_bridge.endpoints.ordinal.endpoint import Ordinal
from pt_bridge.endpoints.ordinal.settings import OrdinalSettings
from pt_bridge.endpoints.repeated.endpoint import Repeated
from pt_bridge.endpoints.repeated.settings import RepeatedSettings
from pt_bridge.endpoints.settings import Settings
from pt_bridge.endpoints.slopes.endpoint import Slopes
from pt_bridge.endpoints.slopes.settings import SlopeSettings
from pt_bridge.endpoints.survival.endpoint import Survival
from pt_bridge.endpoints.survival.settings import SurvivalSettings

_ENDPOINTS: dict[type[Settings], type[Endpoint[Any]]] = {
    ContinuousSettings: Continuous,
    BinarySettings: Binary,
    SurvivalSettings: Survival,
    OrdinalSettings: Ordinal,
    RepeatedSettings: Repeated,
    SlopeSettings: Slopes,
}


def endpoint_of(settings: Settings) -> Endpoint[Any]:
    return _ENDPOINTS[type(settings)](settings)
