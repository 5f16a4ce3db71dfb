"""The protocol's own rules in simulated platforms: against `monitor`, the planner, and a family by hand."""

import itertools

import numpy as np
import pytest
from scipy import stats

import pt_bridge as pt
from pt_bridge.simulation.platform import looks, state
from pt_bridge.simulation.platform.enrolment import begin
from pt_bridge.simulation.platform_job import Platform
from pt_bridge.simulation.scenario import designs_of
from tests.helpers import close
from tests.scenarios import BOTH, DIRECTED, FAMILY, GIVEN, MEANS, RISKS, TIMES, three_arms, two_stages


@pytest.mark.parametrize(
    ("outcome", "rule", "scale"),
    [
        (MEANS | {"theta": 0.04}, GIVEN | {"futility_effect": [-0.02, 0.02]}, 10),
        (MEANS | BOTH | {"theta": -0.1}, DIRECTED, 10),
        (MEANS | BOTH | {"theta": 0.06}, {"looks": [0.5, 1], "benefit": "lower", "futility": -1.5}, 10),
        (RISKS | {"theta": 0.02}, {"looks": [0.5, 1], "spending": "none", "family": 3, "futility": 0}, 50),
        (TIMES | {"theta": 0.9, "alternative": "less"}, GIVEN | {"futility_effect": [1.05, 0.95]}, 3),
    ],
)
def test_large_trials_stop_as_planned(outcome, rule, scale):
    scenario = two_stages(outcome, scale, monitoring=rule)
    method = "scas" if "control_rate" in outcome else None
    planned = pt.power(scenario, method=method)
    simulated = pt.simulate(scenario, method=planned.results.loc[0, "method"], iterations=8000)
    rates = planned.looks.filter(like="_rate")
    assert list(rates) == [name for name in simulated.looks if name.endswith("_rate")]
    assert simulated.looks[list(rates)].to_numpy() == close(rates.to_numpy(), 0, 0.02)
    assert simulated.results.loc[0, "expected_n"] == close(planned.results.loc[0, "expected_n"], 0.015)


def test_with_benefit_a_null_arms_harm_is_a_false_rejection():
    def run(**keys):
        result = pt.simulate(two_stages(MEANS | {"theta": 0}, 5, **keys), iterations=20_000)
        return result.to_frame().iloc[0], result.platform.loc[0, "familywise_error"]

    either, error = run(**BOTH, monitoring={"looks": [0.5, 1]})
    row, directed = run(**BOTH, monitoring={"looks": [0.5, 1], "benefit": "higher"})
    assert [row.rejection_rate + row.harm_rate, directed, 1 - row.coverage] == close([either.rejection_rate] * 3)
    assert ("harm_rate" in either, error, row.harm_rate) == (False, directed, close(0.025, 0, 0.004))
    row, error = run(monitoring={"looks": [1], "harm": -1})
    assert (error, row.harm_rate) == (row.rejection_rate, close(stats.norm.cdf(-1), 0, 0.01))


def decisions(rule, *taken, **keys):
    """After looks of (arm, time, z). With `FAMILY`, rpact's bounds at alpha/3, alpha/2 and alpha are
    2.564, 2.420 and 2.157 at the first look, and 2.632, 2.481 and 2.201 at the last.
    """
    platform = Platform.of(designs_of(three_arms(MEANS, rule, [0, 0, 0], **keys))[0]).state("moderated")
    trial, arms = platform.trial[0], platform.arms
    begin(trial, arms)
    for name, time, z in taken:
        arm = arms[index := "_ABC".index(name)]
        fraction = rule["looks"][arm["planned"]]
        looks.record_look(trial, arm, time, (z / fraction**0.5, fraction**-0.5, np.inf, 0.0, fraction * arm["goal"]))
        looks.decide(trial, arms, index, time, platform.scratch())
    names = {state.UNDECIDED: "-", state.EFFICACY: "E", state.FUTILITY: "F", state.HARM: "H", state.NOT_SHOWN: "N"}
    return "".join(names[code] for code in arms["decision"][1:])


def test_a_family_by_hand():
    for order in itertools.permutations([("A", 1.0, 2.6), ("B", 1.0, 2.45), ("C", 1.0, 2.2)]):
        assert decisions(FAMILY, *order) == "EEE"
    assert decisions(FAMILY, ("A", 1.0, 2.55), ("B", 1.0, 2.45), ("C", 1.0, 2.2)) == "---"
    assert decisions(FAMILY, ("A", 1.0, 2.6), ("B", 1.0, 2.4), ("C", 1.0, 2.2)) == "E--"
    # An earlier interim look is not tested again, and a final one is, with its earlier bound made anew.
    assert decisions(FAMILY, ("A", 1.0, 2.5), ("B", 2.0, 3.0)) == "-E-"
    for z, expected in ((2.482, "EE-"), (2.480, "NE-")):
        assert decisions(FAMILY, ("A", 1.0, 2.5), ("A", 2.0, z), ("B", 3.0, 3.0)) == expected
    stopping = FAMILY | {"harm": -2, "futility": 0}
    assert decisions(stopping, ("A", 1.0, -2.01), ("B", 1.0, -1.9), ("C", 1.0, 3.0)) == "HFE"
    for time, expected in ((1.0, "HE-"), (2.0, "NE-")):
        taken = ("A", 0.5, 0.0), ("A", 1.0, -2.55), ("B", time, 3.0)
        assert decisions(FAMILY | {"benefit": "higher"}, *taken, **BOTH) == expected


def test_a_family_with_one_look_is_holms_test():
    for z in np.random.default_rng(1).normal(2.2, 0.3, (30, 3)):
        ordered = np.sort(z)[::-1]
        least = ordered[np.logical_and.accumulate(stats.norm.sf(ordered) <= 0.025 / np.array([3, 2, 1]))].min(initial=9)
        found = decisions({"looks": [1], "family": 3}, *zip("ABC", (1.0, 2.0, 3.0), z, strict=True))
        assert found == "".join("E" if one >= least else "N" for one in z)


def test_an_effective_arm_passes_its_alpha_on():
    """C is all but certain to succeed, so A and B end at alpha/2 each, with a correlation of a half."""
    scenario = three_arms(MEANS, {"looks": [1], "family": 3}, [0, 0, 5], 2000, sd_treatment=1)
    row = pt.simulate(scenario, iterations=100_000).platform.iloc[0]
    exact = 1 - stats.multivariate_normal(cov=np.eye(2) / 2 + 0.5).cdf([stats.norm.isf(0.0125)] * 2)
    assert row.familywise_error == close(exact, 0, 4 * row.familywise_error_se)


def test_more_arms_than_the_family_are_refused():
    with pytest.raises(pt.InputError, match="has 3 arms, but only a family of 2"):
        three_arms(MEANS, FAMILY | {"family": 2}, [0, 0, 0])
