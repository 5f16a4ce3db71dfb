"""Settings from keyword options and a plan file."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import Any

from pt_bridge.endpoints.declared import OPTIONS, settings_from
from pt_bridge.endpoints.settings import Settings
from pt_bridge.errors import InputError
from pt_bridge.io.output import SCHEMA, plain
from pt_bridge.io.source import Source, read_toml
from pt_bridge.io.values.text import folded
from pt_bridge.options.fields import parse_options
from pt_bridge.spelling import either

MONITORING, ANALYSIS, TESTING = "monitoring", "analysis", "testing"


def is_study(content: Mapping[str, Any]) -> bool:
    return not {ANALYSIS, TESTING}.isdisjoint(map(folded, content))


def beside_plan(options: Mapping[str, Any], plan: Source) -> dict[str, Any]:
    """With each file's path taken from the plan's folder."""
    files = (name for name, one in options.items() if isinstance(one, str) and name in ("windows", "adsl"))
    return {**options, **{name: os.fspath(plan.path.parent / options[name]) for name in files}}


def plan_text(options: Mapping[str, Any]) -> str:
    import tomli_w

    return tomli_w.dumps(plain({"schema": SCHEMA} | {name: one for name, one in options.items() if one is not None}))


def make_settings(options: Mapping[str, Any], plan: Any = None, summaries: bool = False, **defaults: Any) -> Settings:
    return settings_and_monitoring(options, plan, summaries, **defaults)[0]


def settings_and_monitoring(
    options: Mapping[str, Any], plan: Any = None, summaries: bool = False, **defaults: Any
) -> tuple[Settings, Any]:
    """Settings from keyword options and a plan, and the plan's [monitoring] table if it has one.

    An option may add to a plan, but not change it.
    """
    given, monitoring = parse_options(OPTIONS, options, "the options"), None
    if plan is not None:
        source, content = read_toml(plan)
        if is_study(content):
            commands = ("pt-bridge study or validate", "pt.study() or pt.validate()", "pt_study() or pt_validate()")
            raise InputError(
                f"{source.name} is a study's plan, which names its data. Give it alone to {either(*commands)}."
            )
        monitoring = next((value for key, value in content.items() if folded(key) == MONITORING), None)
        options = {key: value for key, value in content.items() if folded(key) != MONITORING}
        planned = beside_plan(parse_options(OPTIONS, options, source.name), source)
        if "allow" in given:  # what needs allowing shows only in the data
            given["allow"] = tuple(dict.fromkeys((*planned.pop("allow", ()), *given["allow"])))
        for name in (name for name in given if name in planned and name != "adsl"):
            if hasattr(given[name], "columns") or given[name] != planned[name]:
                raise InputError(
                    f"The plan {source.name} already fixes {name}. Leave out --{name.replace('_', '-')}, "
                    "or write a new plan."
                )
        given = planned | given
    if summaries:
        defaults = {"arm": "arm", "stage": "stage"} | defaults
    return settings_from(defaults | given, summaries), monitoring
