"""The rule of interim looks in words. It is given as a result's settings hold it; earlier releases had fewer keys."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

from pt_bridge.analysis.view.posterior import prior_words
from pt_bridge.errors import listing
from pt_bridge.estimators.sequential import MOST_LOOKS, NO_SPENDING, SPENDING


def rule_sentence(rule: Mapping[str, Any]) -> str:
    return " ".join([f"Looks planned at {_shown(rule, 'looks')}.", *_efficacy(rule), *_futility_and_harm(rule)])


def _shown(rule: Mapping[str, Any], name: str) -> str:
    return listing((f"{one:g}" for one in rule[name]), MOST_LOOKS)


def _function(spending: str | float) -> str:
    return str(spending) if spending in SPENDING else f"Hwang-Shih-DeCani ({spending:g})"


def _efficacy(rule: Mapping[str, Any]) -> Iterator[str]:
    if rule["posterior"]:
        prior = prior_words(rule["prior_mean"], rule["prior_sd"])
        yield (
            f"Efficacy at a posterior probability of benefit of {_shown(rule, 'posterior')}, from {prior} and the "
            "estimate's normal likelihood. This is an approximation, and does not hold alpha: simulate gives its type "
            "I error."
        )
    elif rule.get("efficacy"):
        yield f"Efficacy at z = {_shown(rule, 'efficacy')}. These bounds, and not alpha, set each arm's type I error."
    else:
        how = "all at its last look" if rule["spending"] == NO_SPENDING else f"by {_function(rule['spending'])}"
        yield f"Each arm spends its {'share of' if rule.get('family') else 'own'} alpha, {how}."
    if rule.get("family"):
        yield f"A family of {rule['family']} arms shares alpha equally, and one that succeeds passes its share on."


def _futility_and_harm(rule: Mapping[str, Any]) -> Iterator[str]:
    if rule["futility"]:
        yield f"Non-binding futility below z = {_shown(rule, 'futility')}."
    if rule.get("futility_effect"):
        yield f"Non-binding futility if the estimate is worse than {_shown(rule, 'futility_effect')}."
    if rule.get("power"):
        function = _function(rule["futility_spending"])
        yield f"Non-binding futility by beta spending, {function}, for power {rule['power']:g}."
    if rule.get("harm"):
        yield f"Harm at or below z = {_shown(rule, 'harm')}."
    if rule.get("benefit"):
        yield f"A crossing on the {rule['benefit']} side is efficacy, and one on the other is harm."
