"""One arm's next look, from today's estimate and the looks before."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import special

from pt_bridge.errors import InputError
from pt_bridge.estimators.cells import Estimate, NotEstimableError
from pt_bridge.estimators.crossing import LEAST_GROWTH, normal_score
from pt_bridge.estimators.inference import Hypothesis, infer
from pt_bridge.estimators.sequential import Rule
from pt_bridge.estimators.stopped import Looks, conditional_power, stagewise
from pt_bridge.monitoring.history import Row

CONTINUE, EFFICACY, FUTILITY, NOT_SHOWN = DECISIONS = "continue", "efficacy", "futility", "not shown"
MOST_TAKEN = 100
_AFTERWARDS = ("final_estimate", "final_p_value", "final_ci_lower", "final_ci_upper")


def has_ended(looks: Sequence[Row]) -> bool:
    """Futility does not bind, so an arm may go on after it."""
    return bool(looks) and looks[-1]["decision"] in (EFFICACY, NOT_SHOWN)


def same_data(look: Row, today: Row) -> bool:
    """Up to the roundings that another order of the rows brings."""
    return (
        all(look[name] == today[name] for name in ("n_treatment", "n_control"))
        and math.isclose(look["information"], today["information"], rel_tol=2e-6)
        and math.isclose(look["statistic"], today["statistic"], rel_tol=1e-6, abs_tol=1e-6)
    )


def next_look(
    before: Sequence[Row], today: Row, found: Estimate, rule: Rule, hypothesis: Hypothesis, null: float, final: bool
) -> Row:
    """`today` is the analysis's row, with its information. `null` is the null value on the natural scale.

    For a score method, `found` and `hypothesis` are the linearised ones.
    """
    arm, fraction = today["treatment"], today["information_fraction"]
    today = today | {"score_variance": _clock(before, today, final)}
    final = final or fraction >= 1
    information, df, clock, fractions = (
        np.array([look[name] for look in (*before, today)])
        for name in ("information", "df", "score_variance", "information_fraction")
    )
    try:
        bounds = rule.bounds(
            hypothesis, clock, information, fractions, final, [look["efficacy_bound"] for look in before]
        )
        looks, bound = Looks(information**-0.5, df, clock, fractions, bounds), float(bounds[-1])
        statistic = np.asarray(today["statistic"] * hypothesis.sign)
        z = float(statistic if rule.posterior else normal_score(statistic, df[-1]))
        level = 1 - rule.threshold(fraction, final) if rule.posterior else hypothesis.sides * special.ndtr(-bound)
        judged = _posterior(found, rule, hypothesis) if rule.posterior else found
        test = infer(judged, replace(hypothesis, alpha=float(level)), natural_null=null)
        futility = -math.inf if final else rule.futility_bound(hypothesis, [fraction])
        decision = EFFICACY if test.reject else NOT_SHOWN if final else FUTILITY if z < futility else CONTINUE
        chance = math.nan if test.reject or final else conditional_power(looks, z, rule, hypothesis)
    except NotEstimableError as error:
        raise InputError(f"{arm!r} cannot have this look: {error}. Wait for the last.") from None
    row = today | {"ci_lower": test.ci_lower, "ci_upper": test.ci_upper, "reject": test.reject}
    row |= {"look": len(before) + 1, "z": z, "efficacy_bound": bound}
    row |= {"futility_bound": futility if futility > -math.inf else math.nan, "conditional_power": chance}
    row |= {"decision": decision, "final": final}
    if rule.posterior:
        return row | {"posterior_probability": 1 - test.p_value}
    stops = decision != CONTINUE
    afterwards = stagewise(looks, float(found.estimate), hypothesis) if stops else dict.fromkeys(_AFTERWARDS, math.nan)
    return row | {"nominal_alpha": float(level)} | afterwards


def _posterior(found: Estimate, rule: Rule, hypothesis: Hypothesis) -> Estimate:
    mean, precision = rule.prior(hypothesis)
    information = found.se**-2
    total = information + precision
    return Estimate((found.estimate * information + mean * precision) / total, total**-0.5, math.inf, None)


def _clock(before: Sequence[Row], today: Row, declared_final: bool) -> float:
    """Today's score variance, which must have grown.

    One outlier can undo that, and a trial must be able to end. So at a look that is declared final, it may grow as
    the patients or events did.
    """
    arm, clock = today["treatment"], today["score_variance"]
    if len(before) >= MOST_TAKEN and not (declared_final or today["information_fraction"] >= 1):
        raise InputError(f"{arm!r} has had {MOST_TAKEN} looks, which is the limit. Wait for the last.")
    if not before:
        return clock
    last = before[-1]
    informed, more = clock >= LEAST_GROWTH * last["score_variance"], today["counted"] / last["counted"]
    if informed and today["information_fraction"] > last["information_fraction"]:
        return clock
    if declared_final and more > 1:
        return clock if informed else last["score_variance"] * max(more, LEAST_GROWTH)
    then, now = (
        f"{one['information']:.5g} from {one['n_treatment'] + one['n_control']:,} patients, "
        f"a fraction of {one['information_fraction']:.3f}"
        for one in (last, today)
    )
    raise InputError(
        f"The information{' fraction' * informed} of {arm!r} has not grown since look {last['look']} (then {then}; "
        f"now {now}), so nothing was recorded. Check the data cut, wait for more data, or name the other arms with "
        f"--treatment.{' If these are its last data, add --final=true.' * (more > 1)}"
    )
