"""The protocol's own rules at real looks, against rpact, SciPy's multivariate normal, and figures by hand."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

import pt_bridge as pt
from tests.helpers import close, in_r
from tests.looks import exact, platform, watch
from tests.trials import deaths

FAMILY = {"family": 3, "looks": [0.5, 1], "spending": "pocock"}


def crossing(bounds, information):
    """The chance of passing one of these upper bounds."""
    ratio = np.divide.outer(information, information)
    law = stats.multivariate_normal(cov=np.sqrt(np.minimum(ratio, ratio.T)), seed=1)
    law.abseps = law.releps = 1e-8
    return 1 - law.cdf(bounds)


def pocock(alpha):
    """The two bounds of Pocock's spending function at half of the information and all of it."""
    first = stats.norm.isf(alpha * np.log(1 + (np.e - 1) / 2))
    return first, optimize.brentq(lambda last: crossing([first, last], [1.0, 2.0]) - alpha, 1, 4)


def test_given_bounds_report_the_alpha_that_they_spend(tmp_path):
    rule = {"efficacy": [3.5, 2.5, 2.0]}
    looks = watch(tmp_path, exact(15, 4), exact(45, 1), exact(66, 2.4), exact(100.0001, 1.999), rule=rule).looks
    assert looks["efficacy_bound"].tolist() == [np.inf, 3.5, 2.5, 2.0]
    assert looks["decision"].tolist() == ["continue"] * 3 + ["not shown"]
    spent = [0, stats.norm.sf(3.5), crossing([3.5, 2.5], [45.0, 66]), crossing([3.5, 2.5, 2], [45.0, 66, 100])]
    assert looks["alpha_spent"].tolist() == close(spent, 0, 2e-6)
    last = looks.iloc[-1]
    assert last.arm_alpha == last.alpha_spent < last.final_p_value < 0.025
    assert last.final_ci_lower < 0


def test_given_bounds_that_spend_too_much_say_so(tmp_path):
    with pytest.warns(pt.PtBridgeWarning, match=r"type I error of 0.05\d+, which is above alpha"):
        watch(tmp_path, exact(40, 1), rule={"efficacy": 1.96})


def test_futility_alone_keeps_all_of_alpha_for_the_end(tmp_path):
    result = watch(
        tmp_path, exact(40, 45), exact(70, 0.1), exact(100.1, 1.97), rule={"spending": "none", "futility": 0.5}
    )
    assert result.looks["decision"].tolist() == ["continue", "futility", "efficacy"]
    assert result.looks["efficacy_bound"].tolist() == close([np.inf, np.inf, 1.959964], 1e-6)
    assert result.looks.loc[0, ["ci_lower", "nominal_alpha", "reject"]].tolist() == [-np.inf, 0, False]
    assert result.results.loc[0, "final_p_value"] == close(stats.norm.sf(1.97), 1e-7)


@pytest.mark.parametrize(("effect", "decision"), [(0.2, "futility"), (0.19, "continue")])
@pytest.mark.parametrize("sign", [1, -1])
def test_futility_on_the_effects_scale(effect, decision, sign, tmp_path):
    side = {"alternative": "greater" if sign > 0 else "less", "rule": {"futility_effect": [-5 * sign, effect * sign]}}
    row = watch(tmp_path, exact(64, 1.56 * sign), **side).results.iloc[0]
    assert (row.estimate, row.decision, row.futility_bound) == (close(0.195 * sign), decision, close(8 * effect))


def test_futility_by_a_hazard_ratio(tmp_path):
    options = {"outcome": "time", "endpoint": "survival", "status": "y", "event": "Y", "alternative": "less"}
    ratio = pt.analyze(deaths(), arm="arm", control="P", stage="stage", **options).results.loc[0, "estimate"]
    for factor, decision in ((0.999, "futility"), (1.001, "continue")):
        rule = {"futility_effect": factor * ratio, "looks": [0.01, 1], "max_information": 200}
        (folder := tmp_path / decision).mkdir()
        assert watch(folder, deaths(), rule=rule, **options).results.loc[0, "decision"] == decision


@pytest.mark.r
def test_beta_spending_against_rpact(tmp_path):
    expected = in_r(
        """getDesignGroupSequential(informationRates = c(.4, .7, 1), alpha = 0.025, beta = 0.1, typeOfDesign = "asOF",
        typeBetaSpending = "bsHSD", gammaB = -2, bindingFutility = FALSE)$futilityBounds""",
        "rpact",
    )
    looks = watch(tmp_path, exact(40, 0.5), exact(70, 0.5), rule={"futility_spending": -2, "power": 0.9}).looks
    assert looks["futility_bound"].tolist() == close(expected, 0, 1e-5)
    assert looks["decision"].tolist() == ["continue", "futility"]


@pytest.mark.parametrize(
    ("z", "benefit", "decision"),
    [(-4, "higher", "harm"), (4, "higher", "efficacy"), (-4, "lower", "efficacy"), (4, "lower", "harm")],
)
def test_benefit_tells_harm_from_efficacy(z, benefit, decision, tmp_path):
    result = watch(tmp_path, exact(40, z), rule={"benefit": benefit}, alternative="two-sided", alpha=0.05)
    row, side = result.results.iloc[0], "higher" if z > 0 else "lower"
    assert (row.decision, row.direction, row.reject) == (decision, side, True)
    assert (row.z, row.harm_bound) == (close(4 if decision == "efficacy" else -4), -row.efficacy_bound)
    assert (row.ci_lower > 0, row.ci_upper < 0, row.final_estimate > 0) == (z > 0, z < 0, z > 0)
    assert f"which means a {side} outcome" in str(result) and "Either direction" not in str(result)
    assert not result.warnings


def test_without_benefit_the_side_is_stated(tmp_path):
    with pytest.warns(pt.PtBridgeWarning, match="crossed on the lower side.*benefit"):
        result = watch(tmp_path, exact(40, -4), alternative="two-sided", alpha=0.05)
    assert result.results.loc[0, ["decision", "direction"]].tolist() == ["efficacy", "lower"]


def test_a_trend_towards_harm_has_no_conditional_power(tmp_path):
    row = watch(tmp_path, exact(40, -2.5), rule={"benefit": "higher"}, alternative="two-sided").results.iloc[0]
    assert (row.decision, row.conditional_power) == ("continue", close(0, 0, 1e-9))


def test_a_bound_for_harm_ends_an_arm_and_moves_no_other_bound(tmp_path):
    result = watch(tmp_path, exact(30, -2.4), exact(62, -2.6), exact(90, 4), rule={"harm": -2.5, "futility": -3})
    assert result.looks["decision"].tolist() == ["continue", "harm"]
    assert result.looks["efficacy_bound"].tolist() == close([3.9285725, 2.6194259], 2e-7)
    assert not result.looks["reject"].any()


def test_a_family_passes_alpha_on_within_a_look_and_between_looks(tmp_path):
    thirds, halves, whole = (pocock(0.025 / arms) for arms in (3, 2, 1))
    between = (thirds[0] + halves[0]) / 2
    first = watch(tmp_path, platform(50, A=thirds[0] + 0.01, B=between, C=1), rule=FAMILY).results
    assert first["decision"].tolist() == ["efficacy", "efficacy", "continue"]
    assert first["efficacy_bound"].tolist() == close([thirds[0], halves[0], whole[0]], 1e-7)
    last = watch(tmp_path, platform(100.0001, C=whole[1] + 0.001), rule=FAMILY).results.iloc[2]
    assert (last.decision, last.efficacy_bound, last.arm_alpha) == ("efficacy", close(whole[1], 1e-5), 0.025)


def test_passed_alpha_is_spent_as_if_from_the_first_look(tmp_path):
    result = watch(tmp_path, platform(50, A=1, B=1), platform(100.0001, A=5, B=1), rule=FAMILY)
    assert result.results.loc[1, "efficacy_bound"] == close(pocock(0.025 / 2)[1], 1e-5)
    assert result.looks.loc[1, "efficacy_bound"] == close(pocock(0.025 / 3)[0], 1e-7)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.lists(st.floats(1.7, 2.7), min_size=3, max_size=3), st.permutations("ABC"))
def test_with_one_look_a_family_is_holms_test_in_any_order_of_the_arms(tmp_path_factory, zs, order):
    from statsmodels.stats.multitest import multipletests

    folder, data = tmp_path_factory.mktemp("h"), platform(100.0001, **dict(zip("ABC", zs, strict=True)))
    for arm in order:
        watch(folder, data, rule={"family": 3, "looks": [1]}, treatment=arm)
    found = pt.history(folder / "looks.json").standing.set_index("treatment")["decision"]
    holm = multipletests(stats.norm.sf(zs), 0.025, "holm")[0]
    assert [found[arm] == "efficacy" for arm in "ABC"] == holm.tolist()


def test_an_old_interim_look_is_not_tested_again(tmp_path):
    between = (pocock(0.025 / 3)[0] + pocock(0.025 / 2)[0]) / 2
    watch(tmp_path, platform(50, A=between), rule=FAMILY)
    watch(tmp_path, platform(50, A=0, B=5), rule=FAMILY, treatment="B")
    assert pt.history(tmp_path / "looks.json").standing["decision"].tolist() == ["continue", "efficacy"]


def test_a_voided_success_takes_back_what_it_passed_on(tmp_path):
    rule, path = {"family": 2, "looks": [1]}, tmp_path / "looks.json"
    watch(tmp_path, platform(101, A=2.1), rule=rule)
    assert watch(tmp_path, platform(101, B=5), rule=rule).results["decision"].tolist() == ["efficacy"] * 2
    with pytest.warns(pt.PtBridgeWarning, match="efficacy of 'A' was shown with alpha from a success that has been"):
        pt.history(path, void="B", reason="Wrong file")
    assert watch(tmp_path, platform(101, B=2.1), rule=rule).results["decision"].tolist() == ["efficacy", "not shown"]
    assert pt.history(path, void="A", reason="It drew on B").standing["decision"].tolist() == ["not shown"] * 2


def test_a_family_takes_no_more_arms_than_its_size(tmp_path):
    with pytest.raises(pt.InputError, match="family has 2 arms.*would be 3"):
        watch(tmp_path, platform(50, A=1, B=1, C=1), rule={"family": 2})


def two_outcomes(size):
    data = exact(size, 1)
    return data.assign(early=(data.index % np.where(data["arm"] == "P", 2, 5) == 0).astype(int))


@pytest.mark.parametrize(("side", "decision"), [("greater", "futility"), ("less", "continue")])
def test_futility_on_an_earlier_outcome(side, decision, tmp_path):
    earlier = {"outcome": "early", "endpoint": "binary", "event": 1, "measure": "or", "alternative": side}
    rule = {"max_information": None, "patients": 200, "futility_effect": 1, "futility_outcome": earlier}
    result = watch(tmp_path, two_outcomes(40), rule=rule, method="moderated", null_value=9)
    row = result.results.iloc[0]
    alone = pt.analyze(two_outcomes(40), arm="arm", control="P", method="scas", **earlier).results.iloc[0]
    assert row.z < -5 and alone.estimate < 1
    assert (row.decision, row.futility_estimate) == (decision, close(alone.estimate))
    assert row.futility_z == close(alone.statistic * (1 if side == "greater" else -1))
    assert "Futility is judged on early" in " ".join(result.remarks)
    (plan := tmp_path / "plan.toml").write_text(result.to_plan())
    assert pt.monitor(two_outcomes(95), plan=plan, history=tmp_path / "looks.json").new_looks == ["T"]


@pytest.mark.parametrize(
    ("rule", "options", "message"),
    [
        ({"efficacy": [3, 2]}, {}, "one for each look"),
        ({"efficacy": [0.001, 0.01, 0.02]}, {}, "Turn a p-value into its z"),
        ({"efficacy": 3, "spending": "pocock"}, {}, "two rules"),
        ({"efficacy": 3, "family": 2}, {}, "needs spending"),
        ({"futility": 0, "futility_effect": 0}, {}, "Keep one"),
        ({"futility_spending": -2}, {}, "Give both"),
        ({"futility_spending": -2, "power": 90}, {}, "Write 5% as 0.05"),
        ({"futility": 0}, {"alternative": "two-sided"}, "Add benefit"),
        ({"harm": 2.5}, {}, "negative"),
        ({"harm": -2.5}, {"alternative": "two-sided"}, "Replace harm by benefit"),
        ({"benefit": "lower"}, {}, "alternative is greater"),
        ({"futility_outcome": {"outcome": "y"}}, {}, "judged by futility or futility_effect"),
        ({"futility": 0, "futility_outcome": {"outcome": "none"}}, {}, r"monitoring.futility_outcome\].*none"),
        ({"futility": 0, "futility_outcome": {"control": "T"}}, {}, "same patients"),
        ({"futility": 0, "futility_outcome": "early"}, {}, "Expected keys and values"),
    ],
)
def test_rules_that_are_refused(rule, options, message, tmp_path):
    with pytest.raises(pt.InputError, match=message):
        watch(tmp_path, exact(40, 1), rule=rule, **options)
    assert not list(tmp_path.iterdir())


@settings(max_examples=30, deadline=None, derandomize=True)
@given(
    st.lists(st.floats(-4, 4), min_size=3, max_size=3),
    st.sampled_from([{"efficacy": [3, 2.4, 2.1]}, {"efficacy": 1.7}, {"spending": "none"}, {"family": 3}]),
    st.sampled_from([("greater", {"harm": -2}), ("less", {"harm": -3}), ("two-sided", {"benefit": "lower"})]),
)
def test_decision_intervals_and_p_agree(tmp_path_factory, zs, rule, side):
    cuts = [exact(size, z, n=size // 5) for size, z in zip((25, 60, 110), zs, strict=True)]
    result = watch(tmp_path_factory.mktemp("h"), *cuts, rule=rule | side[1], alternative=side[0], method="moderated")
    for row in result.looks.itertuples():
        assert row.reject == (row.ci_lower > 0 or row.ci_upper < 0) == (row.p_value <= row.nominal_alpha)
        assert (row.decision == "efficacy") == (row.z >= row.efficacy_bound)
        assert (row.decision == "harm") == (row.z <= row.harm_bound)
        if row.decision != "continue":
            assert (
                row.reject == (row.final_p_value <= row.arm_alpha) == (row.final_ci_lower > 0 or row.final_ci_upper < 0)
            )


def events(**counts):
    """Each arm has a stage of its own, with these events among 50 treated and 50 controls."""
    parts = [
        pd.DataFrame({"stage": arm, "arm": label, "y": (np.arange(50) < count) * 1, "time": np.arange(1.0, 51) + shift})
        for arm, pair in counts.items()
        for label, count, shift in zip((arm, "P"), pair, (0, 0.5), strict=True)
    ]
    return pd.concat(parts, ignore_index=True)


@pytest.mark.parametrize(
    "options",
    [
        {"endpoint": "binary", "method": "scas"},
        {"endpoint": "binary", "method": "scas", "measure": "rr"},
        {"endpoint": "binary", "method": "mh", "measure": "or"},
        {"endpoint": "survival", "method": "stratified", "outcome": "time", "status": "y"},
    ],
)
def test_an_arm_with_no_event_yet_blocks_no_other(options, tmp_path):
    given = {"rule": {"max_information": None, "events": 60}, "event": 1, **options}
    with pytest.warns(pt.PtBridgeWarning, match="No look: .*'B'"):
        assert watch(tmp_path, events(A=(9, 12), B=(0, 0)), **given).new_looks == ["A"]
    assert "pass over" in pt.history(tmp_path / "looks.json").results["action"].tolist()
    result = watch(tmp_path, events(A=(9, 12), B=(4, 7)), **given)
    assert (result.new_looks, result.results["look"].tolist()) == (["B"], [1, 1])


def test_none_of_many_events_is_not_passed_over(tmp_path):
    given = {"rule": {"max_information": None, "events": 60, "harm": -2}, "event": 1}
    given |= {"endpoint": "survival", "method": "stratified", "outcome": "time", "status": "y"}
    with pytest.raises(pt.InputError, match="(?s)'B'.*separation.*Nothing was recorded"):
        watch(tmp_path, events(A=(9, 12), B=(25, 0)), **given)
    for arms in ({"A": (9, 12)}, {}):
        with pytest.raises(pt.InputError, match="dry run withholds why") as refusal:
            watch(tmp_path, events(**arms, B=(25, 0)), **given, dry_run=True)
        assert "separation" not in str(refusal.value)
    assert "Of the events" not in str(watch(tmp_path, events(A=(9, 12), B=(6, 0)), **given, dry_run=True).warnings)
    with pytest.warns(pt.PtBridgeWarning, match="for harm either. Of the events, 'B' has 6 and its controls 0"):
        watch(tmp_path, events(A=(9, 12), B=(6, 0)), **given)


def test_harm_says_that_it_is_measured_from_the_null_value(tmp_path):
    with pytest.warns(pt.PtBridgeWarning, match=r"measured from the null value \(0.5\)"):
        assert watch(tmp_path, exact(40, 0.1), rule={"harm": -2}, null_value=0.5).results.loc[0, "decision"] == "harm"


@pytest.mark.parametrize(("later", "decision"), [(0.5, "not shown"), (2.15, "efficacy")])
def test_a_last_look_is_not_tested_again_against_its_later_data(later, decision, tmp_path):
    rule = {"family": 2, "looks": [1]}
    watch(tmp_path, platform(101, B=2.1), platform(110, B=later), rule=rule)
    watch(tmp_path, platform(101, A=5, B=0), rule=rule, treatment="A")
    assert pt.history(tmp_path / "looks.json").standing["decision"].tolist() == ["not shown", "efficacy"]
    result = watch(tmp_path, pd.concat([platform(101, A=5), platform(110, B=later)]), rule=rule)
    assert result.results.loc[0, "decision"] == decision and "no longer" not in str(result.warnings)
    assert result.results.loc[0, "updated_alpha"] == (0.025 if decision == "efficacy" else 0.0125)
