"""What a scenario's rule comes to at its planned looks, for the planner and the simulator alike."""

from __future__ import annotations

import warnings
from collections.abc import Iterable
from functools import lru_cache

from pt_bridge.errors import PtBridgeWarning
from pt_bridge.estimators.inference import Hypothesis
from pt_bridge.estimators.sequential import Rule
from pt_bridge.simulation.design import Design


@lru_cache(maxsize=64)
def planned_futility(rule: Rule, hypothesis: Hypothesis) -> tuple[float, ...]:
    """Each interim look's z, as given or by beta spending; -inf if it has none."""
    return tuple(rule.futility_bound(hypothesis, rule.looks[:count]) for count in range(1, len(rule.looks)))


def has_harm(rule: Rule | None) -> bool:
    return rule is not None and rule.has_harm


def warn_of_overspending(spending: Iterable[tuple[Design, float]], stacklevel: int) -> list[str]:
    """Of the designs whose given bounds spend more than alpha. Each comes with what its bounds spend."""
    most: dict[tuple[tuple[float, ...], float], float] = {}
    for design, spent in spending:
        alpha = design.hypothesis.alpha
        if design.rule and design.rule.overspends(spent, alpha):
            most[design.rule.efficacy, alpha] = max(spent, most.get((design.rule.efficacy, alpha), 0))
    messages = [
        f"The efficacy bounds {', '.join(f'{one:g}' for one in bounds)} have a type I error of up to {spent:.3g}, "
        f"which is above alpha ({alpha:g}). Raise them, or replace efficacy by spending."
        for (bounds, alpha), spent in most.items()
    ]
    for message in messages:
        warnings.warn(PtBridgeWarning(message), stacklevel=stacklevel + 1)
    return messages
