"""The rule's bounds against rpact, and against scipy's multivariate normal where rpact has nothing."""

import numpy as np
import pytest
from scipy import stats

from pt_bridge.estimators.inference import Hypothesis
from pt_bridge.estimators.sequential import Rule, alpha_spent
from tests.helpers import close, in_r
from tests.scenarios import chance_within

LOOKS = (0.3, 0.55, 0.8, 1.0)
ONE_SIDED, TWO_SIDED = Hypothesis("greater", 0.025), Hypothesis("two-sided", 0.05)
EFFICACY = {
    "obrien-fleming": "typeOfDesign = 'asOF'",
    "pocock": "typeOfDesign = 'asP'",
    -3.0: "typeOfDesign = 'asHSD', gammaA = -3",
    "none": "typeOfDesign = 'noEarlyEfficacy'",
}
FUTILITY = {"obrien-fleming": "'bsOF'", "pocock": "'bsP'", -2.0: "'bsHSD', gammaB = -2", 1.0: "'bsHSD', gammaB = 1"}


def rpact(designs, field):
    calls = (f"getDesignGroupSequential(informationRates = c{LOOKS}, {one})" for one in designs)
    return in_r(f"lapply(list({', '.join(calls)}), function(g) {field})", "rpact").reshape(len(designs), -1)


def bounds(rule, hypothesis, fractions=LOOKS):
    return rule.bounds(hypothesis, *[np.array(fractions)] * 3, True)


@pytest.mark.r
def test_given_bounds_spend_what_rpact_says():
    """Wang and Tsiatis's bounds come from no spending function."""
    designs = [f"typeOfDesign = 'WT', deltaWT = 0.2, {test}" for test in ("alpha = 0.025", "alpha = 0.05, sided = 2")]
    for test, row in zip((ONE_SIDED, TWO_SIDED), rpact(designs, "c(g$criticalValues, g$alphaSpent)"), strict=True):
        rule = Rule(LOOKS, None, efficacy=tuple(row[:4]))
        assert alpha_spent(test, np.array(LOOKS), bounds(rule, test)) == close(row[4:], 0, 1e-7)
        assert rule.planned_alpha(test) == close(test.alpha, 0, 1e-7)


@pytest.mark.r
def test_a_familys_bounds_are_rpacts_at_each_level():
    cases = [(name, test, n) for name in list(EFFICACY)[:3] for test in (ONE_SIDED, TWO_SIDED) for n in (0, 2, 3)]
    designs = [f"{EFFICACY[name]}, sided = {test.sides}, alpha = {test.alpha / (4 - n)}" for name, test, n in cases]
    for (name, test, n), row in zip(cases, rpact(designs, "g$criticalValues"), strict=True):
        rule = Rule(LOOKS, name, family=4)
        assert bounds(rule, rule.shared(test, n)) == close(row, 0, 1e-5)


@pytest.mark.r
def test_no_early_efficacy_leaves_all_of_alpha_to_the_last_look():
    (row,) = rpact([EFFICACY["none"]], "g$criticalValues")
    assert bounds(Rule(LOOKS, "none"), ONE_SIDED) == close([np.inf] * 3 + [row[-1]], 0, 1e-5)
    assert row[:3].min() > 7


@pytest.mark.r
def test_beta_spending_against_rpact():
    """rpact's two-sided futility is a wedge about 0, so ours is held to its one-sided test at half of alpha."""
    functions = ("obrien-fleming", "pocock", -3.0, "obrien-fleming")
    cases = list(zip(functions, FUTILITY, (0.9, 0.8, 0.85, 0.8), strict=True))
    designs = [f"{EFFICACY[a]}, typeBetaSpending = {FUTILITY[b]}, beta = {1 - power}" for a, b, power in cases]
    for (spending, futility, power), row in zip(cases, rpact(designs, "g$futilityBounds"), strict=True):
        keys = {"futility_spending": futility, "power": power}
        for rule, test in (
            (Rule(LOOKS, spending, **keys), ONE_SIDED),
            (Rule(LOOKS, spending, benefit="lower", **keys), TWO_SIDED),
            (Rule(LOOKS, spending, family=4, **keys), Hypothesis("less", 0.1)),
        ):
            assert [rule.futility_bound(test, LOOKS[:count]) for count in (1, 2, 3)] == close(row, 0, 1e-5)


@pytest.mark.r
def test_beta_spending_with_no_early_efficacy_against_mvtnorm():
    """Here rpact's bounds are off by 5e-5: by the same integral, they miss beta by 4e-6."""
    rule = Rule(LOOKS, "none", futility_spending=1.0, power=0.9)
    ours = tuple(rule.futility_bound(ONE_SIDED, LOOKS[:count]) for count in (1, 2, 3))
    missed = in_r(
        f"""t <- c{LOOKS}
        beta <- 0.1 * expm1(-t) / expm1(-1)
        lower <- c(c{ours}, qnorm(0.975))
        lower <- lower - (lower[1] - qnorm(beta[1])) * sqrt(t / t[1])
        sigma <- sqrt(outer(t, t, pmin) / outer(t, t, pmax))
        going <- function(k) pmvnorm(lower[1:k], sigma = sigma[1:k, 1:k], algorithm = Miwa(steps = 4000))
        1 - sapply(2:4, going) - beta[2:4]""",
        "mvtnorm",
    )
    assert missed == close([0] * 3, 0, 1e-10)
    (row,) = rpact([f"{EFFICACY['none']}, typeBetaSpending = {FUTILITY[1.0]}, beta = 0.1"], "g$futilityBounds")
    assert ours == close(row, 0, 1e-4)


def test_given_bounds_at_other_times_than_planned():
    rule, fractions = Rule((0.3, 0.6, 1.0), None, efficacy=(3.5, 2.5, 2.0)), (0.1, 0.5, 0.9)
    assert bounds(rule, ONE_SIDED, fractions).tolist() == [np.inf, 2.5, 2.0]
    given = np.array(rule.efficacy)
    for test, lower in ((ONE_SIDED, [-np.inf] * 3), (TWO_SIDED, -given)):
        expected = 1 - chance_within(fractions, lower, given)
        assert alpha_spent(test, np.array(fractions), given)[-1] == close(expected, 0, 2e-6)


def test_beta_spending_at_other_times_than_planned():
    """With no early efficacy and linear spending, the first bound gives the drift, and the second spends its share."""
    rule, fractions = Rule((0.5, 1.0), "none", futility_spending=0.0, power=0.8), (0.3, 0.7)
    drift = (rule.futility_bound(ONE_SIDED, [0.5]) - stats.norm.ppf(0.1)) / 0.5**0.5
    lower = [rule.futility_bound(ONE_SIDED, fractions[:count]) for count in (1, 2)] - drift * np.sqrt(fractions)
    assert stats.norm.cdf(lower[0]) == close(0.2 * 0.3, 1e-9)
    assert chance_within(fractions, lower, [np.inf] * 2) == close(1 - 0.2 * 0.7, 0, 2e-6)
