"""The [monitoring] table, which plans and scenarios share."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from itertools import pairwise
from typing import Any

from pt_bridge.errors import InputError, listing
from pt_bridge.estimators.inference import Hypothesis, critical_value
from pt_bridge.estimators.sequential import (
    HAYBITTLE_PETO,
    HIGHEST_BOUND,
    MOST_LOOKS,
    OBRIEN_FLEMING,
    PETO_BOUND,
    POCOCK,
    SPENDING,
    Rule,
)
from pt_bridge.io.values.text import label_text
from pt_bridge.options import check
from pt_bridge.options.check import refuse

EARLIER = "futility_outcome"
BENEFITS = ("lower", "higher")
FUTILITIES = ("futility", "futility_effect", "futility_spending")
MOST_ARMS = 200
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

    def covers(self, arm: str) -> bool:
        return not isinstance(self.amount, dict) or arm in self.amount

    def for_arm(self, arm: str) -> float:
        if not isinstance(self.amount, dict):
            return self.amount
        refuse(arm not in self.amount, f"[monitoring] gives no {self.of} for {arm!r}. Add it, or use --treatment.")
        return self.amount[arm]


def table_keys(given: Any) -> dict[str, Any]:
    keys = check.known_keys(given, [*(field.name for field in fields(Rule)), *MAXIMA, EARLIER], "[monitoring]")
    return {key: value for key, value in keys.items() if value is not None}


def parse_monitoring(
    given: Any, hypothesis: Hypothesis, earlier: Hypothesis | None = None
) -> tuple[Rule, Maximum | None]:
    """`earlier` is the hypothesis of the table's futility_outcome, which only `monitor` takes."""
    keys = table_keys(given)
    refuse(EARLIER in keys and earlier is None, f"A scenario has one outcome. Remove {EARLIER} from its [monitoring].")
    looks = tuple(check.number(one, "Each of looks") for one in check.many(keys.get("looks")))
    refuse(
        not 1 <= len(looks) <= MOST_LOOKS or looks[-1] != 1 or any(b - a < 0.00999 for a, b in pairwise((0, *looks))),
        f"[monitoring] needs looks: up to {MOST_LOOKS} fractions that rise by 0.01 or more to 1, as in [0.4, 0.7, 1].",
    )
    rule = _with_harm(Rule(looks), keys, hypothesis)
    rule = _with_futility(_with_efficacy(rule, keys, hypothesis), keys, hypothesis, earlier)
    return rule, _maximum(keys)


def _with_harm(rule: Rule, keys: Mapping[str, Any], hypothesis: Hypothesis) -> Rule:
    benefit = check.choice(keys["benefit"], "benefit", BENEFITS) if "benefit" in keys else None
    harm = _each(keys, "harm", len(rule.looks), "look")
    if hypothesis.sides == 2:
        refuse(bool(harm), "A two-sided test has its own bound for harm. Replace harm by benefit: lower or higher.")
        return replace(rule, benefit=benefit)
    refuse(
        benefit not in (None, BENEFITS[hypothesis.sign > 0]),
        f"benefit is {benefit}, but alternative is {hypothesis.alternative}. Correct one; a one-sided test needs no "
        "benefit.",
    )
    refuse(max(harm, default=-1) >= 0, "harm is a z in the direction of benefit, so it is negative, as in -2.5.")
    return replace(rule, harm=harm)


def _with_efficacy(rule: Rule, keys: Mapping[str, Any], hypothesis: Hypothesis) -> Rule:
    count, named = len(rule.looks), [key for key in ("spending", "efficacy", "posterior") if key in keys]
    refuse(len(named) > 1, f"[monitoring] has both {' and '.join(named[:2])}, which are two rules. Keep one.")
    refuse(
        "family" in keys and bool({"efficacy", "posterior"} & set(keys)),
        "family passes alpha on, which needs spending. Remove it, and allow for the arms in the bounds.",
    )
    if "posterior" in keys:
        return _with_posterior(replace(rule, spending=None), keys, hypothesis)
    refuse("prior_mean" in keys or "prior_sd" in keys, "A prior acts on the rule posterior only. Add its threshold.")
    if "efficacy" in keys:
        bounds = _each(keys, "efficacy", count, "look")
        refuse(
            not bounds or not all(0.5 < one <= HIGHEST_BOUND for one in bounds),
            f"efficacy has each look's bound as a z in the direction of benefit, from 0.5 to {HIGHEST_BOUND:g}, as in "
            "[3.5, 2.5, 2]. Turn a p-value into its z.",
        )
        return replace(rule, spending=None, efficacy=bounds)
    family = check.whole(keys["family"], "family", 1, MOST_ARMS) if "family" in keys else None
    rule = replace(rule, spending=_spending(keys.get("spending", OBRIEN_FLEMING), "spending", SPENDING), family=family)
    each = rule.shared(hypothesis).alpha / hypothesis.sides / count
    refuse(
        rule.spending == HAYBITTLE_PETO and critical_value(each, math.inf) > PETO_BOUND,
        f"{count} looks at z = 3 could spend all of an arm's alpha. Use fewer, or {OBRIEN_FLEMING} spending.",
    )
    return rule


def _with_futility(rule: Rule, keys: Mapping[str, Any], hypothesis: Hypothesis, earlier: Hypothesis | None) -> Rule:
    judged, named = earlier or hypothesis, [key for key in FUTILITIES if check.many(keys.get(key))]
    refuse(len(named) > 1, f"[monitoring] has {listing(named)}, which are different rules of futility. Keep one.")
    refuse(
        bool(named) and rule.either_side(judged),
        "futility needs a direction of benefit. Add benefit = lower or higher, or set alternative to greater or less.",
    )
    refuse(
        earlier is not None and named in ([], ["futility_spending"]),
        f"{EARLIER} is judged by futility or futility_effect. Give one of these, or remove it.",
    )
    refuse(
        ("power" in keys) != ("futility_spending" in keys),
        "futility_spending spends beta, which is 1 - power. Give both keys, or neither.",
    )
    futility, effects = (_each(keys, name, len(rule.looks) - 1, "look but the last") for name in FUTILITIES[:2])
    fixed = critical_value(hypothesis.alpha / hypothesis.sides, math.inf)
    refuse(
        max(futility, default=-math.inf) >= fixed and earlier is None,
        f"futility is a z in the direction of benefit, and must be below {fixed:.3g}, which one look would need.",
    )
    refuse(
        judged.ratio and min(effects, default=1) <= 0,
        "futility_effect is the ratio itself, not its log. Give values above 0.",
    )
    if "power" not in keys:
        return replace(rule, futility=futility, futility_effect=effects)
    refuse(bool(rule.posterior), "futility_spending needs bounds that hold alpha. With posterior, give futility.")
    refuse(len(rule.looks) == 1, "futility_spending needs an interim look. Add one to looks, or remove it.")
    power = check.probability(keys["power"], "power")
    refuse(not 0.5 <= power <= 0.9999, f"power must lie between 0.5 and 0.9999, not {power:g}. It is 1 - beta.")
    refuse(rule.planned_alpha(hypothesis) >= power, "These efficacy bounds are crossed by chance alone. Raise them.")
    spending = _spending(keys["futility_spending"], "futility_spending", (OBRIEN_FLEMING, POCOCK))
    return replace(rule, futility_spending=spending, power=power)


def _each(keys: Mapping[str, Any], name: str, count: int, what: str) -> tuple[float, ...]:
    values = tuple(check.number(one, name) for one in check.many(keys.get(name)))
    refuse(
        bool(values) and (not count or len(values) not in (1, count)),
        f"{name} takes one value, or one for each {what} ({count}), not {len(values)}.",
    )
    return values * count if len(values) == 1 else values


def _spending(value: Any, key: str, names: Sequence[str]) -> str | float:
    name = "-".join(str(value).casefold().replace("'", "").replace("_", " ").replace("–", " ").split())
    if name in names:
        return name
    try:
        if abs(gamma := check.number(value, key)) <= 40:
            return gamma
    except InputError:
        pass
    raise InputError(f"{key} must be {listing(names)}, or a gamma from -40 to 40, not {value!r}.")


def _with_posterior(rule: Rule, keys: Mapping[str, Any], hypothesis: Hypothesis) -> Rule:
    refuse(hypothesis.sides == 2, "posterior needs a direction of benefit. Set alternative to greater or less.")
    thresholds = _each(keys, "posterior", len(rule.looks), "look")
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
    rule = replace(rule, posterior=thresholds, prior_mean=mean, prior_sd=sd)
    centre, precision = rule.prior(hypothesis)
    refuse(
        (centre - hypothesis.null) * math.sqrt(precision) * hypothesis.sign
        >= critical_value(1 - min(thresholds), math.inf),
        "The prior alone reaches the threshold of posterior, with no data. Widen prior_sd, or raise the threshold.",
    )
    return rule


def _maximum(keys: Mapping[str, Any]) -> Maximum | None:
    named = [key for key in MAXIMA if key in keys]
    refuse(len(named) > 1, f"[monitoring] has {listing(named)}. Keep one.")
    for key in named:
        if isinstance(by_arm := keys[key], Mapping):
            return Maximum(MAXIMA[key], {label_text(arm): check.positive(one, key) for arm, one in by_arm.items()})
        return Maximum(MAXIMA[key], check.positive(keys[key], key))
    return None
