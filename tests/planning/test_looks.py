"""Power and sizes for risks, hazards and interim looks, against rpact, by hand, and in the second program."""

import numpy as np
import pytest
from scipy import stats

import pt_bridge as pt
from tests.helpers import ROOT, close, in_r
from tests.scenarios import DIRECTED, GIVEN, GRADES, LOOKS, RISKS, TIMES, chance_within, platform, two_stages

RULE = {"looks": [0.4, 0.7, 1], "futility": [0, 0.5]}
DESIGN = "getDesignGroupSequential(informationRates = c(.4, .7, 1), typeOfDesign = 'asOF', futilityBounds = c(0, .5))"


def one_stage(n_control, n_treatment, **keys):
    return pt.Scenario(stages=[{"n_control": n_control, "n_treatment": n_treatment}], **{"alpha": 0.025} | keys)


@pytest.mark.r
def test_power_and_sizes_with_looks_against_rpact():
    scenario = one_stage(100, 200, theta=0.7, sd_control=2, sd_treatment=2, monitoring=RULE)
    common = f"{DESIGN}, alternative = 0.7, stDev = 2, allocationRatioPlanned = 2, normalApproximation = TRUE"
    *expected, size = in_r(
        f"""found <- getPowerMeans({common}, maxNumberOfSubjects = 300)
        c(found$overallReject, found$expectedNumberOfSubjects / 300, found$rejectPerStage, found$futilityPerStage,
          getSampleSizeMeans({common.replace("'asOF'", "'asOF', beta = 0.1")})$maxNumberOfSubjects)""",
        "rpact",
    )
    result = pt.power(scenario)
    row, looks = result.to_frame().iloc[0], result.looks
    ours = [row.power, row.expected_n / 300, *looks["efficacy_rate"], *looks["futility_rate"][:2]]
    assert ours == close(expected, 0, 1e-6)
    assert -1 < pt.sample_size(scenario, power=0.9).to_frame().loc[0, "n_total"] - size < 2


@pytest.mark.r
@pytest.mark.parametrize(
    ("rule", "design"),
    [
        ({"futility_spending": "pocock", "power": 0.9}, "typeOfDesign = 'asOF', typeBetaSpending = 'bsP'"),
        ({"spending": "none", "futility": 0}, "typeOfDesign = 'noEarlyEfficacy', futilityBounds = c(0, 0)"),
        ({"family": 4, "futility": 0}, "typeOfDesign = 'asOF', alpha = 0.025 / 4, futilityBounds = c(0, 0)"),
        (  # the SE at the end is the root of 0.06
            {"futility_effect": [0, 0.2]},
            "typeOfDesign = 'asOF', futilityBounds = c(0, 0.2 / sqrt(0.06 / 0.7))",
        ),
    ],
)
def test_the_protocols_rules_against_rpact(rule, design):
    scenario = one_stage(100, 200, theta=0.7, sd_control=2, sd_treatment=2, monitoring={"looks": RULE["looks"]} | rule)
    common = "g, alternative = 0.7, stDev = 2, allocationRatioPlanned = 2, normalApproximation = TRUE"
    *expected, size = in_r(
        f"""g <- getDesignGroupSequential(informationRates = c(.4, .7, 1), beta = 0.1, {design})
        found <- getPowerMeans({common}, maxNumberOfSubjects = 300)
        c(found$overallReject, found$expectedNumberOfSubjects / 300, found$rejectPerStage, found$futilityPerStage,
          g$futilityBounds, g$alphaSpent, getSampleSizeMeans({common})$maxNumberOfSubjects)""",
        "rpact",
    )
    result = pt.power(scenario)
    row, looks = result.to_frame().iloc[0], result.looks
    ours = [row.power, row.expected_n / 300, *looks["efficacy_rate"], *looks["futility_rate"][:2]]
    assert [*ours, *looks["futility_bound"][:2], *looks["alpha_spent"]] == close(expected, 0, 1e-5)
    assert ("harm_rate" in row, "harm_bound" in looks) == (False, False)
    assert ("share of alpha" in repr(result)) == ("family" in rule)
    if "futility_effect" not in rule:  # whose z moves with the size
        assert -1 < pt.sample_size(scenario, power=0.9).to_frame().loc[0, "n_total"] - size < 2


@pytest.mark.parametrize(
    ("keys", "harm"),
    [
        ({"monitoring": GIVEN | {"futility": [-1.5, 0]}, "alternative": "less"}, GIVEN["harm"]),
        (
            {"monitoring": GIVEN | {"futility": [-1.5, 0], "harm": None, "benefit": "lower"}}
            | {"alternative": "two-sided", "alpha": 0.05},
            [-3, -2.4, -2.05],
        ),
    ],
)
def test_the_chances_of_harm_against_scipy(keys, harm):
    """The last z has the mean -0.5, on the side of harm."""
    result = pt.power(one_stage(200, 200, theta=0.05, sd_control=1, sd_treatment=1, **keys))
    clocks, looks = np.array(GIVEN["looks"]), result.looks
    low, high, harmful = np.array([np.maximum(harm, [-1.5, 0, -9]), GIVEN["efficacy"], harm]) + 0.5 * clocks**0.5
    for k in range(3):
        ends = {"efficacy": (high[k], 9), "futility": (harmful[k], low[k]), "harm": (-9, harmful[k])}
        for name, (start, end) in ends.items():
            expected = chance_within(clocks[: k + 1], [*low[:k], start], [*high[:k], end])
            assert looks.loc[k, f"{name}_rate"] == close(expected, 0, 2e-6)
    row, stops = result.to_frame().iloc[0], (looks["efficacy_rate"] + looks["futility_rate"] + looks["harm_rate"])[:2]
    assert looks["harm_bound"].tolist() == harm
    assert [row.power, row.harm_rate] == close([looks["efficacy_rate"].sum(), looks["harm_rate"].sum()])
    assert row.expected_n == close(400 - stops @ [260, 120])


@pytest.mark.filterwarnings("error::pt_bridge.errors.PtBridgeWarning")
@pytest.mark.parametrize(
    "run", [pt.power, lambda one: pt.sample_size(one, power=0.8), lambda one: pt.simulate(one, iterations=5)]
)
def test_given_bounds_that_spend_too_much_are_warned_of(run):
    def scenario(bound):
        return one_stage(200, 200, **RISKS, monitoring={"looks": [0.5, 1], "efficacy": bound})

    assert run(scenario(2.178)).warnings == []  # Pocock's, rounded down
    with pytest.warns(pt.PtBridgeWarning, match=r"type I error of up to 0.0416, which is above alpha \(0.025\)"):
        assert "0.0416" in run(scenario(1.96)).to_html()


def test_no_size_gives_power_on_the_side_of_harm():
    with pytest.raises(pt.InputError, match="side of harm"):
        pt.sample_size(two_stages(RISKS, alternative="two-sided", monitoring=DIRECTED), power=0.8)


@pytest.mark.r
def test_one_stage_against_rpacts_rates_and_survival():
    """rpact pools the risks under the null, and uses Schoenfeld's formula; we use Wald's variance at the truth."""
    rates, subjects, events = in_r(
        """times <- getSampleSizeSurvival(lambda2 = 0.05, hazardRatio = 0.7, accrualTime = c(0, 12), followUpTime = 6,
          dropoutRate1 = 1 - exp(-0.12), dropoutRate2 = 1 - exp(-0.12), dropoutTime = 12)
        c(getSampleSizeRates(pi1 = 0.4, pi2 = 0.3)$nFixed, times$nFixed, times$eventsFixed)""",
        "rpact",
    )
    risks = pt.sample_size(one_stage(9, 9, **RISKS | {"theta": 0.1}), power=0.8).to_frame()
    by_hand = 2 * np.ceil((stats.norm.isf(0.025) + stats.norm.ppf(0.8)) ** 2 * (0.24 + 0.21) / 0.01)
    assert set(risks["n_total"]) == {by_hand} and by_hand == close(rates, 0.01)
    times = {"theta": 0.7, "control_hazard": 0.05, "follow_up": 6, "dropout_hazard": 0.01, "duration": 12}
    row = pt.sample_size(one_stage(9, 9, **TIMES | times, alternative="less"), power=0.8).to_frame().iloc[-1]
    assert row.events / row.n_total == close(events / subjects, 1e-5)
    assert row.events == close(events, 0.025)


def test_with_no_effect_coxs_information_is_schoenfelds():
    row = pt.power(one_stage(300, 100, **TIMES | {"theta": 1, "duration": 5})).to_frame().iloc[-1]
    assert [row.se**-2, row.power] == close([row.events * 0.75 * 0.25, 0.025], 1e-9)


@pytest.mark.parametrize("outcome", [RISKS, TIMES])
def test_the_size_with_looks_is_the_smallest(outcome):
    stages = pt.sample_size(two_stages(outcome, monitoring=LOOKS), power=0.9).stages

    def power(less):
        cells = stages[["n_control", "n_treatment"]].assign(duration=[2, 3]) - [less, less, 0]
        return pt.power(pt.Scenario(**outcome, stages=cells, monitoring=LOOKS)).to_frame().loc[0, "power"]

    assert power(1) < 0.9 <= power(0)


def test_an_outcome_without_a_formula_is_sent_to_simulate():
    with pytest.raises(pt.InputError, match="Use simulate"):
        pt.power(two_stages(GRADES))


@pytest.mark.r
@pytest.mark.parametrize(
    ("scenario", "power"),
    [
        (ROOT / "examples/platform.toml", None),
        (two_stages(TIMES), 0.8),
        (platform(RISKS | {"theta": 0.45}, None), None),
        (two_stages(RISKS, measure="rr", theta=1.5, monitoring=GIVEN | {"futility_effect": [1, 1.1]}), 0.8),
        (two_stages(TIMES, theta=0.7, alternative="two-sided", monitoring=DIRECTED | {"family": 2}), None),
        (two_stages(RISKS, theta=0, alternative="two-sided", monitoring=DIRECTED | {"spending": "none"}), None),
    ],
)
def test_the_second_program_agrees(scenario, power):
    record = pt.validate(scenario, power=power, iterations=1000)
    assert (record.passed, record.coverage["sizes"], record.coverage["power"]) == (True, "checked", "checked")
