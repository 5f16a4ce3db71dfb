"""The [monitoring] table, which plans and scenarios share."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from itertools import pairwise
from typing import Any

from pt_bridge.errors import InputError, listing
from pt_bridge.estimators.inference import Hypothesis, critical_value
from pt_bridge.estimators.sequential import HAYBITTLE_PETO, MOST_LOOKS, OBRIEN_FLEMING, PETO_BOUND, SPENDING, Rule
from pt_bridge.io.values.text import label_text
from pt_bridge.options import check
from pt_bridge.options.check import refuse

MAXIMA = {
    "max_information": "information",
    "patients": "patients",
    "max_patients": "patients",
    "events": "events",
    "max_events": "events",
}


@dataclass(frozen=True)
class Maximum:
    """How much `of` information, patients or events a comparison ends with: one amount, or one for each arm."""

    of: str
    amount: float | dict[str, float]

    def for_arm(self, arm: str) -> float:
        if not isinstance(self.amount, dict):
            return self.amount
        refuse(arm not in self.amount, f"[monitoring] gives no {self.of} for {arm!r}. Add it, or use --treatment.")
        return self.amount[arm]


def parse_monitoring(given: Any, hypothesis: Hypothesis) -> tuple[Rule, Maximum | None]:
    keys = check.known_keys(given, [*(field.name for field in fields(Rule)), *MAXIMA], "[monitoring]")
    keys = {key: value for key, value in keys.items() if value is not None}
    looks = tuple(check.number(one, "Each of looks") for one in check.many(keys.get("looks")))
    refuse(
        not 1 <= len(looks) <= MOST_LOOKS or looks[-1] != 1 or any(b - a < 0.00999 for a, b in pairwise((0, *looks))),
        f"[monitoring] needs looks: up to {MOST_LOOKS} fractions that rise by 0.01 or more to 1, as in [0.4, 0.7, 1].",
    )
    futility = _each(keys, "futility", len(looks) - 1, "look but the last")
    refuse(
        bool(futility) and hypothesis.sides == 2,
        "futility needs a direction of benefit. Set alternative to greater or less, with half the alpha.",
    )
    refuse(
        max(futility, default=-math.inf) >= (fixed := critical_value(hypothesis.alpha, math.inf)),
        f"futility is a z in the direction of benefit, and must be below {fixed:.3g}, which one look would need.",
    )
    if "posterior" in keys:
        rule = Rule(looks, None, futility, *_posterior(keys, len(looks), hypothesis))
        mean, precision = rule.prior(hypothesis)
        believed = (mean - hypothesis.null) * math.sqrt(precision) * hypothesis.sign
        refuse(
            believed >= critical_value(1 - min(rule.posterior), math.inf),
            "The prior alone reaches the threshold of posterior, with no data. Widen prior_sd, or raise the threshold.",
        )
        return rule, _maximum(keys)
    refuse("prior_mean" in keys or "prior_sd" in keys, "A prior acts on the rule posterior only. Add its threshold.")
    spending = _spending(keys.get("spending", OBRIEN_FLEMING))
    each = hypothesis.alpha / hypothesis.sides / len(looks)
    refuse(
        spending == HAYBITTLE_PETO and critical_value(each, math.inf) > PETO_BOUND,
        f"{len(looks)} looks at z = 3 could spend all of alpha. Use fewer, or {OBRIEN_FLEMING} spending.",
    )
    return Rule(looks, spending, futility), _maximum(keys)


def _each(keys: Mapping[str, Any], name: str, count: int, what: str) -> tuple[float, ...]:
    values = tuple(check.number(one, name) for one in check.many(keys.get(name)))
    refuse(
        bool(values) and (not count or len(values) not in (1, count)),
        f"{name} takes one value, or one for each {what} ({count}), not {len(values)}.",
    )
    return values * count if len(values) == 1 else values


def _spending(value: Any) -> str | float:
    name = "-".join(str(value).casefold().replace("'", "").replace("_", " ").replace("–", " ").split())
    if name in SPENDING:
        return name
    try:
        if abs(gamma := check.number(value, "spending")) <= 40:
            return gamma
    except InputError:
        pass
    raise InputError(f"spending must be {listing(SPENDING)}, or a gamma from -40 to 40, not {value!r}.")


def _posterior(
    keys: Mapping[str, Any], looks: int, hypothesis: Hypothesis
) -> tuple[tuple[float, ...], float | None, float | None]:
    refuse("spending" in keys, "[monitoring] has both spending and posterior, which are two rules. Keep one.")
    refuse(hypothesis.sides == 2, "posterior needs a direction of benefit. Set alternative to greater or less.")
    thresholds = _each(keys, "posterior", looks, "look")
    refuse(
        not thresholds or not all(0.5 < one < 1 for one in thresholds),
        "posterior is the probability of benefit that stops an arm, between 0.5 and 1. Write 99% as 0.99.",
    )
    refuse(
        "prior_mean" in keys and "prior_sd" not in keys, "prior_mean needs prior_sd. With neither, the prior is flat."
    )
    parse = check.positive if hypothesis.ratio else check.number
    mean = parse(keys["prior_mean"], "prior_mean, on the natural scale,") if "prior_mean" in keys else None
    sd = check.positive(keys["prior_sd"], "prior_sd") if "prior_sd" in keys else None
    refuse(not 1e-60 < (sd or 1) < 1e60, "prior_sd must lie between 1e-60 and 1e60. Change the unit.")
    return thresholds, mean, sd


def _maximum(keys: Mapping[str, Any]) -> Maximum | None:
    named = [key for key in MAXIMA if key in keys]
    refuse(len(named) > 1, f"[monitoring] has {listing(named)}. Keep one.")
    for key in named:
        if isinstance(by_arm := keys[key], Mapping):
            return Maximum(MAXIMA[key], {label_text(arm): check.positive(one, key) for arm, one in by_arm.items()})
        return Maximum(MAXIMA[key], check.positive(keys[key], key))
    return None


def rule_sentence(rule: Mapping[str, Any]) -> str:
    """From the rule as a result's settings hold it."""

    def shown(name: str) -> str:
        return listing((f"{one:g}" for one in rule[name]), MOST_LOOKS)

    if rule["posterior"]:
        mean = "no effect" if rule["prior_mean"] is None else f"{rule['prior_mean']:g}"
        prior = f"a normal prior about {mean} with SD {rule['prior_sd']:g}" if rule["prior_sd"] else "a flat prior"
        stop = (
            f"Efficacy at a posterior probability of benefit of {shown('posterior')}, from {prior} and the estimate's "
            "normal likelihood. This is an approximation, and does not hold alpha: simulate gives its type I error."
        )
    else:
        name = rule["spending"] if rule["spending"] in SPENDING else f"Hwang-Shih-DeCani ({rule['spending']:g})"
        stop = f"Each arm spends its own alpha, by {name}."
    futility = f" Non-binding futility below z = {shown('futility')}." * bool(rule["futility"])
    return f"Looks planned at {shown('looks')}. {stop}{futility}"
