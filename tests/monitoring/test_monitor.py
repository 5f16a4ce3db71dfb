"""Interim looks: bounds and final inference against rpact and by hand, and the history's promises."""

import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import pt_bridge as pt
from pt_bridge.estimators.inference import Hypothesis
from pt_bridge.estimators.sequential import Rule
from pt_bridge.monitoring import history as histories
from tests.helpers import AWKWARD, COLUMNS, ROOT, cli, close, in_r, make_trial
from tests.looks import PLAN, RULE, exact, watch
from tests.trials import VISITS, deaths, profiles


def test_the_bounds_follow_the_observed_information(tmp_path):
    looks = watch(tmp_path, exact(30, 1), exact(62, 2), exact(100.0001, 1.99)).looks
    assert looks["efficacy_bound"].tolist() == close([3.9285725, 2.6194259, 1.9842942], 2e-7)
    assert looks["decision"].tolist() == ["continue", "continue", "efficacy"]
    assert looks["information_fraction"].tolist() == close([0.3, 0.62, 1.000001])


@pytest.mark.r
@pytest.mark.parametrize("sides", [1, 2])
@pytest.mark.parametrize(
    ("spending", "theirs"),
    [("obrien-fleming", "'asOF'"), ("pocock", "'asP'"), (-3.0, "'asHSD', gammaA = -3"), ("haybittle-peto", "'HP'")],
)
def test_bounds_against_rpact(spending, theirs, sides):
    t = np.array([0.25, 0.45, 0.5, 0.83, 1])
    test = Hypothesis("greater" if sides == 1 else "two-sided", 0.03)
    call = f"informationRates = c(.25, .45, .5, .83, 1), alpha = 0.03, sided = {sides}, typeOfDesign = {theirs}"
    expected = in_r(f"getDesignGroupSequential({call})$criticalValues", "rpact")
    assert Rule(spending=spending).bounds(test, 7 * t, 7 * t, t, True) == close(expected, 0, 1e-5)


@pytest.mark.r
@pytest.mark.parametrize("zs", [(1.2, 2.9), (1.2, 2.0, 2.3), (0.4, 1.0, 0.7)])
def test_final_inference_against_rpact(zs, tmp_path):
    sizes = [40, 70, 100][: len(zs)]
    row = watch(tmp_path, *map(exact, sizes, zs), final=len(zs) == 3, alternative="two-sided", alpha=0.05).to_frame()
    means = ", ".join(repr(z / n**0.5) for z, n in zip(zs, sizes, strict=True))
    expected = in_r(
        f"""design <- getDesignGroupSequential(informationRates = c(.4, .7, 1), alpha = 0.025, typeOfDesign = "asOF")
        n <- c({", ".join(map(str, sizes))})
        data <- getDataset(overallN = n, overallMeans = c({means}), overallStDevs = rep(1, length(n)))
        stage <- getStageResults(design, data, normalApproximation = TRUE)
        final <- getFinalConfidenceInterval(design, data, normalApproximation = TRUE)
        repeated <- getRepeatedConfidenceIntervals(design, data, normalApproximation = TRUE)[, length(n)]
        c(final$medianUnbiased, 2 * getFinalPValue(stage)$pFinal, final$finalConfidenceInterval, repeated)""",
        "rpact",
    )
    names = ["final_estimate", "final_p_value", "final_ci_lower", "final_ci_upper", "ci_lower", "ci_upper"]
    assert row.loc[0, names].tolist() == close(expected, 0, 1e-5 + 5e-3 * (zs[-1] < 1))


@pytest.mark.parametrize(("last", "final"), [(130, False), (85, True)])
def test_a_last_look_that_overruns_or_falls_short_spends_exactly_alpha(last, final, tmp_path):
    looks = watch(tmp_path, exact(50, 1), exact(last, 1), final=final, rule={"spending": "pocock"}).looks
    both = stats.multivariate_normal(cov=[[1, (50 / last) ** 0.5], [(50 / last) ** 0.5, 1]])
    assert 1 - both.cdf(looks["efficacy_bound"].to_numpy()) == close(0.025, 1e-4)
    assert looks["efficacy_bound"][0] == close(stats.norm.isf(0.025 * np.log(1 + (np.e - 1) / 2)))
    assert looks["decision"].tolist() == ["continue", "not shown"]


def test_a_stop_at_the_first_look_gives_welchs_test(tmp_path):
    data = exact(50, 9, n=6)
    row = watch(tmp_path, data.assign(y=-data["y"]), method="moderated", alternative="less").to_frame().iloc[0]
    welch = stats.ttest_ind(-data["y"][6:], -data["y"][:6], equal_var=False, alternative="less")
    assert [row.final_p_value, row.final_ci_upper] == close([welch.pvalue, welch.confidence_interval(0.975).high], 1e-8)
    assert [row.final_estimate, row.z] == close([row.estimate, stats.norm.isf(welch.pvalue)], 1e-8)


def test_conditional_power_and_a_posterior_by_hand(tmp_path):
    row = watch(tmp_path, exact(50, 1.5), rule={"looks": [0.5, 1]}).to_frame().iloc[0]
    assert row.conditional_power == close(stats.norm.sf((1.968596 - 1.5 / 0.5**0.5) / 0.5**0.5), 1e-5)
    (tmp_path / "looks.json").unlink()
    result = watch(tmp_path, exact(50, 3), rule={"posterior": 0.99, "prior_sd": 0.2, "prior_mean": -0.1})
    row, mean = result.to_frame().iloc[0], (3 * 50**0.5 - 2.5) / 75
    assert row.posterior_probability == close(stats.norm.cdf(mean * 75**0.5))
    assert (row.decision, row.ci_lower) == ("continue", close(mean - stats.norm.ppf(0.99) / 75**0.5))
    assert "This is an approximation" in " ".join(str(result).split())


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    st.lists(st.floats(-4, 4), min_size=3, max_size=3),
    st.sampled_from(["greater", "less", "two-sided"]),
    st.sampled_from(["pocock", "obrien-fleming", "haybittle-peto", 1]),
)
def test_decision_intervals_and_p_agree(tmp_path_factory, zs, alternative, spending):
    rule = {"spending": spending, "futility": None if alternative == "two-sided" else 0.5}
    cuts = [exact(size, z, n=size // 5) for size, z in zip((25, 60, 110), zs, strict=True)]
    looks = watch(tmp_path_factory.mktemp("h"), *cuts, rule=rule, alternative=alternative, method="moderated").looks
    for row in looks.itertuples():
        success = row.decision == "efficacy"
        assert success == row.reject == (row.ci_lower > 0 or row.ci_upper < 0) == (row.p_value <= row.nominal_alpha)
        if row.decision != "continue":
            assert success == (row.final_p_value <= 0.025) == (row.final_ci_lower > 0 or row.final_ci_upper < 0)


def test_futility_does_not_bind_and_efficacy_ends_an_arm(tmp_path):
    cuts = exact(40, -0.1), exact(70, 3), exact(100.1, 0)
    with pytest.warns(pt.PtBridgeWarning, match="a look after futility"):
        result = watch(tmp_path, *cuts, rule={"futility": [0, 0.5]})
    assert result.looks[["decision", "futility_bound"]].to_numpy().tolist() == [["futility", 0], ["efficacy", 0.5]]
    assert (result.new_looks, len(result.stages)) == ([], 0)


def test_a_last_look_with_more_patients_and_less_information_can_be_declared_final(tmp_path):
    rule, last = {"max_information": None, "patients": 200, "spending": "pocock"}, exact(45, 3, n=100)
    with pytest.raises(pt.InputError, match="has not grown.*add final=True"):
        watch(tmp_path, exact(50, 1), last, rule=rule)
    looks = watch(tmp_path, last, rule=rule, final=True).looks
    both = stats.multivariate_normal(cov=[[1, 0.5**0.5], [0.5**0.5, 1]])
    assert 1 - both.cdf(looks["efficacy_bound"].to_numpy()) == close(0.025, 1e-4)
    assert looks["decision"].tolist() == ["continue", "efficacy"]


def test_patients_count_only_once_they_have_the_outcome(tmp_path):
    rule, long = {"max_information": None, "patients": 80}, profiles([(40, 40)])
    long = long[(long["visit"] < 3) | (long["USUBJID"] % 2 == 0)]
    row = watch(tmp_path, long, rule=rule, **VISITS).to_frame().iloc[0]
    assert (row.information_fraction, row.final) == (long.query("visit == 3")["y"].count() / 80, False)
    (tmp_path / "looks.json").unlink()
    with pytest.raises(pt.InputError, match="max_information or events, not patients"):
        watch(tmp_path, deaths(), rule=rule, outcome="time", endpoint="survival", status="y", event="Y")


def test_categories_cannot_be_turned_between_looks(tmp_path):
    def graded(size, levels):
        data = make_trial([(size, size)])
        return data.assign(y=pd.cut(data["y"], 3, labels=["poor", "fair", "good"]).cat.reorder_categories(levels))

    with pytest.raises(pt.InputError, match="were ordered 'poor', 'fair', 'good'"):
        watch(tmp_path, graded(40, ["poor", "fair", "good"]), graded(80, ["good", "fair", "poor"]), endpoint="ordinal")


def test_each_arm_has_its_own_looks_and_maximum(tmp_path):
    def platform(a, b):
        return pd.concat([make_trial([(a, a)], arm="A"), make_trial([(b, b)], arm=AWKWARD).assign(stage=2)])

    rule = {"max_information": None, "patients": {"A": 400, AWKWARD: 200}}
    watch(tmp_path, platform(80, 1), treatment="A", rule=rule)
    with pytest.raises(pt.InputError, match="(?s)Too sparse.*Nothing was recorded"):
        watch(tmp_path, platform(100, 1), rule=rule)
    result = watch(tmp_path, platform(80, 40), rule=rule, report=tmp_path / "looks.html")
    assert result.to_frame()[["look", "information_fraction"]].to_numpy().tolist() == [[1, 0.4], [1, 0.4]]
    assert result.new_looks == [AWKWARD]
    assert "<script>alert" not in (page := (tmp_path / "looks.html").read_text()) and "<svg" in page


def test_the_same_data_are_no_new_look(tmp_path):
    first = watch(tmp_path, exact(40, 1), exact(70, 2.7))
    before = (tmp_path / "looks.json").read_bytes()
    with pytest.warns(pt.PtBridgeWarning, match="No arm has a new look"):
        again = watch(tmp_path, exact(70, 2.7)[::-1])
    pd.testing.assert_frame_equal(again.looks, first.looks)
    assert (tmp_path / "looks.json").read_bytes() == before


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (exact(39, 1), {}, "has not grown since look 1"),
        (exact(40, 1), {"final": True}, "already an interim look"),
        (exact(70, 1), {"alpha": 0.05}, "plan has changed.*alpha was 0.025"),
        (exact(70, 1), {"method": "moderated"}, "plan has changed"),
        (exact(70, 1), {"rule": {"spending": "pocock"}}, "spending was obrien-fleming"),
        (exact(70, 1), {"rule": {"max_information": 90}}, "its maximum was 100"),
        (exact(70, 1), {"method": "iptw"}, "correlation between looks"),
        (exact(70, 1), {"adjust": "holm"}, "the key family"),
        (exact(70, 1), {"rule": {"looks": [0.7, 0.4, 1]}}, "fractions that rise"),
        (exact(70, 1), {"rule": {"futility": [0, 0, 0]}}, "each look but the last"),
        (exact(70, 1), {"rule": {"futility": 2}}, "must be below 1.96"),
        (exact(70, 1), {"rule": {"patients": 10}}, "Keep one"),
        (exact(70, 1), {"rule": {"posterior": 0.9, "prior_mean": 2, "prior_sd": 1}}, "prior alone"),
        (exact(70, 1), {"report": "/no/such/folder/a.html"}, "does not exist"),
    ],
)
def test_after_an_error_the_history_is_as_it_was(data, options, message, tmp_path):
    watch(tmp_path, exact(40, 1))
    before = (tmp_path / "looks.json").read_bytes()
    with pytest.raises(pt.InputError, match=message):
        watch(tmp_path, data, **options)
    assert (tmp_path / "looks.json").read_bytes() == before


@pytest.mark.parametrize(
    "damage", [lambda t: t[:200], lambda t: "", lambda t: "[]", lambda t: t.replace('"continue"', '"futility"')]
)
def test_a_damaged_history_is_refused(damage, tmp_path):
    watch(tmp_path, exact(40, 1))
    (path := tmp_path / "looks.json").write_text(text := damage(path.read_text()))
    with pytest.raises(pt.InputError, match="damaged"):
        watch(tmp_path, exact(70, 1))
    assert path.read_text() == text


def test_a_history_of_schema_1_goes_on(tmp_path):
    (tmp_path / "looks.json").write_bytes((ROOT / "tests/stored/history_1.json").read_bytes())
    assert watch(tmp_path, exact(100.0001, 1)).looks["efficacy_bound"][2] == close(1.9842942, 2e-7)


def test_a_locked_history_waits_and_then_says_so(tmp_path, monkeypatch):
    monkeypatch.setattr(histories, "WAIT_SECONDS", 0.1)
    with histories.locked(tmp_path.resolve() / "looks.json"), pytest.raises(pt.InputError, match="Another run"):
        watch(tmp_path, exact(40, 1))


def test_two_runs_at_once_lose_no_look(tmp_path):
    pd.concat([exact(40, 1, "A"), exact(40, 1, "B").assign(stage=2)]).to_csv(tmp_path / "a.csv", index=False)
    (tmp_path / "plan.toml").write_text(PLAN)
    words = [sys.executable, "-m", "pt_bridge", "monitor", "a.csv", "--plan", "plan.toml", "--history", "h.json"]
    runs = [subprocess.Popen([*words, "--treatment", arm], cwd=tmp_path, stdout=subprocess.DEVNULL) for arm in "AB"]
    assert [run.wait() for run in runs] == [0, 0]
    assert sorted(look["treatment"] for look in json.loads((tmp_path / "h.json").read_text())["looks"]) == ["A", "B"]


def test_the_command_line_and_a_plan(tmp_path):
    exact(85, 2).to_csv(data := tmp_path / "a.csv", index=False)
    (plan := tmp_path / "plan.toml").write_text(PLAN)
    done = cli("monitor", data, "--plan", plan, "--history", tmp_path / "h.json", "--final", "--format", "json")
    (row,) = json.loads(done.stdout)["results"]
    assert (row["decision"], row["efficacy_bound"]) == ("efficacy", close(1.959964, 1e-6))
    assert "this is the wrong history" in done.stderr
    assert "Use pt-bridge monitor" in cli("analyze", data, "--plan", plan).stderr


@pytest.mark.r
@pytest.mark.parametrize("recorded", [True, False])
def test_validate_repeats_the_looks_and_records_none(recorded, tmp_path):
    arm = "é😀"
    exact(70, 2.7, arm).to_csv(data := tmp_path / "a.csv", index=False)
    watch(tmp_path, exact(40, 1, arm), *[data] * recorded)
    before = (path := tmp_path / "looks.json").read_bytes()
    record = pt.validate(data, history=path, monitoring=RULE, alpha=0.025, **COLUMNS)
    assert (record.passed, set(record.coverage.values())) == (True, {"checked"})
    assert {"efficacy_bound", "final_ci_lower", "conditional_power", "decision"} <= set(record.checks["quantity"])
    assert path.read_bytes() == before
    alone = pt.validate(data, history=path, monitoring=RULE, alpha=0.025, against="statsmodels", **COLUMNS)
    assert alone.coverage["inference"] == "in part"


@pytest.mark.r
def test_r_repeats_a_last_look_whose_information_fell(tmp_path):
    first, last = profiles([(30, 30)]), profiles([(40, 40)]).assign(y=lambda d: 9 * d["y"])
    rule = {"looks": [0.5, 1], "patients": 100}
    given = COLUMNS | VISITS | {"history": tmp_path / "h.json", "monitoring": rule, "alpha": 1e-6, "null_value": 1}
    pt.monitor(first, **given)
    assert pt.validate(last, **given, final=True, against="r").passed
    looks = pt.monitor(last, **given, final=True).looks
    assert looks["score_variance"][1] / looks["score_variance"][0] == close(looks["counted"][1] / looks["counted"][0])
    assert pt.validate(last, **given, against="r").passed
