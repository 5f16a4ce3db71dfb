"""The endpoint that goes with given settings."""

from __future__ import annotations

from typing import Any

from pt_bridge.endpoints.base import Endpoint
from pt_bridge.endpoints.binary.endpoint import Binary
from pt_bridge.endpoints.continuous.endpoint import Continuous
from pt_bridge.endpoints.ordinal.endpoint import Ordinal
from pt_bridge.endpoints.settings import Settings
from pt_bridge.endpoints.survival.endpoint import Survival

_ENDPOINTS: dict[str, type[Endpoint[Any]]] = {
    "continuous": Continuous,
    "binary": Binary,
    "survival": Survival,
    "ordinal": Ordinal,
}


def endpoint_of(settings: Settings) -> Endpoint[Any]:
    return _ENDPOINTS[settings.endpoint](settings)
