"""Settings from keyword options and a plan file."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import Any

from pt_bridge.endpoints.declared import OPTIONS, settings_from
from pt_bridge.endpoints.settings import Settings
from pt_bridge.errors import InputError
from pt_bridge.io.source import read_toml
from pt_bridge.io.text import folded
from pt_bridge.options.fields import parse_options

MONITORING = "monitoring"


def planned_monitoring(plan: Any) -> Any:
    """A plan's [monitoring] table, if it has one."""
    content = {} if plan is None else read_toml(plan)[1]
    return next((value for key, value in content.items() if folded(key) == MONITORING), None)


def make_settings(options: Mapping[str, Any], plan: Any = None, summaries: bool = False, **defaults: Any) -> Settings:
    """Settings from keyword options and a plan. An option may add to a plan, but not change it."""
    given = parse_options(OPTIONS, options, "the options")
    if plan is not None:
        source, content = read_toml(plan)
        options = {key: value for key, value in content.items() if folded(key) != MONITORING}
        planned = parse_options(OPTIONS, options, source.name)
        for name in ("windows", "adsl"):
            if isinstance(planned.get(name), str):
                planned[name] = os.fspath(source.path.parent / planned[name])
        for name in (name for name in given if name in planned and name != "adsl"):
            if hasattr(given[name], "columns") or given[name] != planned[name]:
                raise InputError(
                    f"The plan {source.name} already fixes {name}. Leave out --{name.replace('_', '-')}, "
                    "or write a new plan."
                )
        given = planned | given
    if summaries:
        defaults = {"arm": "arm", "stage": "stage"} | defaults
    return settings_from(defaults | given, summaries)
