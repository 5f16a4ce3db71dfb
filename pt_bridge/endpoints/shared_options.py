"""The options that several endpoints have, though not all. Each endpoint refuses the choices of the others."""

from __future__ import annotations

from typing import Any

from pt_bridge.options import check
from pt_bridge.options.fields import one_of, option
from pt_bridge.trial.options import label, labels


def size_option() -> Any:
    return option("n", label, "COL", "The size of each cell. Default: n.", "summaries")


def _event(value: Any, name: str) -> str | tuple[str, ...]:
    values = labels(value, name)
    check.refuse(not values, f"{name} is empty. Give the value that marks an event.")
    return values if len(values) > 1 else values[0]


def event_option() -> Any:
    return option(
        None, _event, "VALUE...", "The event, in a binary outcome or in --status, or a list: 0,1,2.", "patients"
    )


def event_text(event: str | tuple[str, ...] | None) -> str:
    return ", ".join(check.many(event))


def measure_option() -> Any:
    return one_of(
        ("rd", "rr", "or", "rmst", "ratio"),
        "Binary: risk difference (default), risk or odds ratio. Survival: rmst, the difference in restricted means. "
        "With --time: the ratio of the slopes.",
    )


def impute_option() -> Any:
    return one_of(
        ("jump-to-reference", "event", "non-event"),
        "Continuous: after dropout, the treated follow the controls. Binary: what a missing outcome counts as.",
        None,
        "patients",
    )


def tipping_point_option() -> Any:
    return option(False, check.flag, "", "Find the missing outcomes that would change the conclusion.", "patients")
