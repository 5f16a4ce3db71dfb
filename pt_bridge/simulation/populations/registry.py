"""The population that goes with a scenario's keys."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

from pt_bridge.errors import InputError
from pt_bridge.options import check
from pt_bridge.simulation.populations.base import Population
from pt_bridge.simulation.populations.binary import Risks
from pt_bridge.simulation.populations.continuous import Means
from pt_bridge.simulation.populations.ordinal import Categories
from pt_bridge.simulation.populations.repeated import OverVisits
from pt_bridge.simulation.populations.survival import Hazards

_KINDS: tuple[type[Population], ...] = (Means, Risks, Hazards, Categories, OverVisits)
KEYS = tuple(dict.fromkeys(key for kind in _KINDS for key in kind.keys))
STAGE_KEYS = tuple(dict.fromkeys(key for kind in _KINDS for key in kind.stage_keys))
USUAL = Means({})


def population_of(keys: Mapping[str, Any]) -> Population:
    name = check.choice(keys.get("endpoint", Means.endpoint), "endpoint", [kind.endpoint for kind in _KINDS[:-1]])
    kind = OverVisits if name == Means.endpoint and "visits" in keys else next(k for k in _KINDS if k.endpoint == name)
    refuse_others(kind, keys)
    return kind(keys)


def refuse_others(kind: type[Population], given: Iterable[str]) -> None:
    """A key of another endpoint would do nothing."""
    own = (*kind.keys, *kind.stage_keys)
    for key in (key for key in given if key in (*KEYS, *STAGE_KEYS) and key not in own):
        owner = next(other for other in _KINDS if key in (*other.keys, *other.stage_keys))
        needs = "visits" if owner is OverVisits else f'endpoint = "{owner.endpoint}"'
        needs = "a scenario without visits" if (kind, owner) == (OverVisits, Means) else needs
        raise InputError(f"The key {key!r} is for {needs}. This outcome's own keys are {', '.join(own)}.")
