"""One arm's look: its bounds and its decision, from today's figures and the looks before."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import special

from pt_bridge.endpoints.base import hypothesis_of
from pt_bridge.errors import InputError
from pt_bridge.estimators.cells import Estimate, NotEstimableError
from pt_bridge.estimators.crossing import normal_score
from pt_bridge.estimators.inference import Hypothesis, infer
from pt_bridge.estimators.score import ScoreTest
from pt_bridge.estimators.sequential import Rule, alpha_spent
from pt_bridge.estimators.stopped import Looks, conditional_power, stagewise, with_planned_looks
from pt_bridge.estimators.tables import Tables
from pt_bridge.monitoring.amendment import same_spending, same_statistic
from pt_bridge.monitoring.protocol import Protocol
from pt_bridge.monitoring.record import CONTINUE, EFFICACY, FUTILITY, HARM, NOT_SHOWN, Row

_AFTERWARDS = ("final_estimate", "final_p_value", "final_ci_lower", "final_ci_upper")
_UNRELATED = 1e-12  # the share of a look's information that the looks at another statistic are taken to hold
_LARGEST_Z = 40.0


def judged(before: Sequence[Row], row: Row, protocol: Protocol, succeeded: int = 0, stops: bool = False) -> Row:
    """`row` with all that follows from the rule, after so many other arms have `succeeded`.

    It has the inference after stopping unless the arm goes on, or in any case if it `stops`.
    """
    rule, final, fraction = protocol.rule, row["final"], row["information_fraction"]
    found, hypothesis = _normal_estimate(row, rule.shared(protocol.hypothesis, succeeded), protocol)
    try:
        looks = _sequence([*before, row], rule, hypothesis, succeeded)
        bound, statistic = float(looks.bound[-1]), row["statistic"] * rule.sign(hypothesis)
        z = float(statistic if rule.posterior else normal_score(np.asarray(statistic), row["df"]))
        level = 1 - rule.threshold(fraction, final) if rule.posterior else hypothesis.sides * special.ndtr(-bound)
        test = _test(rule.prior(hypothesis).updated(found) if rule.posterior else found, hypothesis, level, protocol)
        futility, is_futile = (-math.inf, False) if final else _futility(looks, row | {"z": z}, protocol)
        harm = rule.harm_bound(bound, fraction, final)
        if test["reject"]:
            decision = HARM if rule.benefit and z < 0 else EFFICACY
        else:
            decision = HARM if rule.harm and z <= harm else NOT_SHOWN if final else FUTILITY if is_futile else CONTINUE
        chance = conditional_power(looks, z, rule, hypothesis) if decision in (CONTINUE, FUTILITY) else math.nan
        whole = (
            (looks.clock, looks.bound) if final or not rule.efficacy else with_planned_looks(looks, rule, hypothesis)
        )
    except NotEstimableError as error:
        raise InputError(f"{row['treatment']!r} cannot have this look: {error}. Wait for the last.") from None
    row = row | {name: test[name] for name in ("ci_lower", "ci_upper", "reject")} | {"z": z, "efficacy_bound": bound}
    row |= {"futility_bound": _if_any(futility)} | ({"harm_bound": _if_any(harm)} if rule.has_harm else {})
    row |= {"conditional_power": chance, "decision": decision}
    row |= {"direction": "higher" if row["statistic"] > 0 else "lower" if row["statistic"] < 0 else "none"}
    if rule.posterior:
        return row | {"posterior_probability": 1 - test["p_value"]}
    spent = alpha_spent(hypothesis, *whole)
    hypothesis = replace(hypothesis, alpha=float(spent[-1])) if rule.efficacy else hypothesis
    row |= {"nominal_alpha": float(level), "alpha_spent": float(spent[len(before)]), "arm_alpha": hypothesis.alpha}
    row |= {"others_succeeded": succeeded} if rule.family else {}
    if decision == CONTINUE and not stops:
        return row | dict.fromkeys(_AFTERWARDS, math.nan)
    return row | stagewise(looks, float(found.estimate), hypothesis)


def _if_any(bound: float) -> float:
    return bound if bound > -math.inf else math.nan


def _normal_estimate(row: Row, hypothesis: Hypothesis, protocol: Protocol) -> tuple[Estimate, Hypothesis]:
    """For a score method, both are the linearised ones."""
    if row["tables"]:
        tables = Tables(**{name: np.array(counts, dtype=float) for name, counts in row["tables"].items()})
        return ScoreTest(tables, protocol.terms["measure"], row["method"] == "scas").linearised(hypothesis)
    estimate = math.log(row["estimate"]) if hypothesis.ratio else row["estimate"]
    return Estimate(np.asarray(estimate), np.asarray(row["se"]), row["df"], None), hypothesis


def _sequence(rows: Sequence[Row], rule: Rule, hypothesis: Hypothesis, succeeded: int) -> Looks:
    """Bounds that were used stay, except that a larger share of a family's alpha is spent as if from the start."""
    information, df, clock, fractions = (
        np.array([row[name] for row in rows], dtype=float)
        for name in ("information", "df", "score_variance", "information_fraction")
    )
    for look in range(1, len(rows)):
        if not same_statistic(rows[look - 1]["plan"], rows[look]["plan"]):
            for amounts in (information, clock):
                amounts[:look] *= _UNRELATED * amounts[look] / amounts[look - 1]
    kept = len(rows) - 1
    while rule.family and kept and _follows_from_less(rows[kept - 1], rows[-1], succeeded):
        kept -= 1
    used = [row["efficacy_bound"] for row in rows[:kept]]
    bounds = rule.bounds(hypothesis, clock, information, fractions, rows[-1]["final"], used)
    return Looks(information**-0.5, df, clock, fractions, bounds)


def _follows_from_less(look: Row, today: Row, succeeded: int) -> bool:
    return same_spending(look["plan"], today["plan"]) and look["others_succeeded"] <= succeeded


def _test(found: Estimate, hypothesis: Hypothesis, level: float, protocol: Protocol) -> Row:
    if level > 0:
        return vars(infer(found, replace(hypothesis, alpha=float(level)), natural_null=protocol.settings.null))
    return {"ci_lower": hypothesis.natural(-math.inf), "ci_upper": math.inf, "reject": False}


def _futility(looks: Looks, row: Row, protocol: Protocol) -> tuple[float, bool]:
    """An interim look's bound, as a z of the outcome on which futility is judged, and whether that z is below it."""
    rule, hypothesis = protocol.rule, hypothesis_of(protocol.earlier or protocol.settings)
    if protocol.earlier:
        z, estimate, se, df = (row.get(f"futility_{name}", math.nan) for name in ("z", "estimate", "se", "df"))
        statistic = row.get("futility_statistic", math.nan)
    else:
        z, estimate, se, df, statistic = row["z"], row["estimate"], looks.se[-1], row["df"], row["statistic"]
    effect = rule.futile_effect(hypothesis, row["information_fraction"])
    if effect is None:
        bound = rule.futility_bound(protocol.hypothesis, looks.fraction.tolist())
        return min(bound, float(looks.bound[-1])) if rule.power else bound, z < bound
    with np.errstate(all="ignore"):
        surplus = rule.sign(hypothesis) * ((np.log(estimate) if hypothesis.ratio else estimate) - effect)
        needed = rule.sign(hypothesis) * statistic - (surplus if np.isinf(surplus) else surplus / se)
    bound = float(needed if rule.posterior and not protocol.earlier else normal_score(np.asarray(needed), df))
    return min(bound, _LARGEST_Z), bool(surplus < 0)


def earlier_outcome(result: Row, protocol: Protocol) -> Row:
    """What a look keeps of the arm's `result` for the outcome on which futility is judged."""
    assert protocol.earlier is not None
    statistic = np.asarray(result["statistic"] * protocol.rule.sign(hypothesis_of(protocol.earlier)))
    figures = {name: result[name] for name in ("estimate", "se", "statistic", "df", "n_treatment", "n_control")}
    return {
        f"futility_{name}": one for name, one in (figures | {"z": float(normal_score(statistic, result["df"]))}).items()
    }


def updated(looks: Sequence[Row], row: Row, protocol: Protocol) -> Row:
    """Whitehead's deletion method: the look of an ended arm's later data, after the looks before its number."""
    succeeded = looks[-1].get("others_succeeded", 0) if same_spending(looks[-1]["plan"], row["plan"]) else 0
    look = judged(looks[: row["look"] - 1], row, protocol, succeeded, stops=True)
    names = {name: name for name in ("n_treatment", "n_control", "z")} | {"bound": "efficacy_bound"}
    if protocol.rule.posterior:
        names |= {name: name for name in ("estimate", "posterior_probability", "ci_lower", "ci_upper")}
    else:
        names |= {name.removeprefix("final_"): name for name in _AFTERWARDS} | {"alpha": "arm_alpha"}
    return {f"updated_{name}": look[key] for name, key in names.items()} | {"as_a_look": look}
