import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import pt_bridge as pt
from tests.helpers import PLATCOV, analyze, by_method, close, left_out, make_trial, platcov, scenario

FIGURES = ["estimate", "se", "df"]


@pytest.mark.parametrize(
    ("arm", "expected"),
    [
        ("Fluoxetine", [0.39299980647560234, 0.1800965468739224, 226.7111513781118, 116, 157]),
        ("Nirmatrelvir + Ritonavir", [1.4148395097973065, 0.1849928042601594, 183.68410869209202, 88, 153]),
    ],
)
def test_the_designs_values_on_platcov(arm, expected):
    row = pt.analyze(platcov(), **PLATCOV, treatment=arm, method="moderated").to_frame().loc[0]
    assert row[[*FIGURES, "n_treatment", "n_control"]].tolist() == close(expected, 1e-12)


def test_platcov_from_dates_alone_gives_all_seven_arms():
    dated = PLATCOV | {"stage": None, "date": "Rand_date"}
    with pytest.raises(pt.InputError, match=r'Too sparse to analyse: [^.]*\. Use method="recommended" \(moderated'):
        pt.analyze(platcov(), **dated)
    result = pt.analyze(platcov(), **dated, method="moderated")
    rows = result.to_frame().set_index("treatment")
    assert len(rows) == 7
    assert (rows["n_treatment"] + rows["n_control"] + result.exclusions.groupby("treatment")["rows"].sum() == 791).all()


@pytest.mark.parametrize("inference", ["asymptotic", "small-sample"])
def test_one_unit_is_welchs_test(inference):
    data = make_trial([(7, 4)])
    welch = stats.ttest_ind(data["y"][7:], data["y"][:7], equal_var=False, alternative="greater")
    row = analyze(data, method="moderated", inference=inference).to_frame().loc[0]
    assert [row["df"], row["p_value"]] == close([welch.df, welch.pvalue])


@pytest.mark.usefixtures("short_screening")
@given(st.integers(0, 10**6))
def test_summaries_with_cells_of_one_give_what_their_patients_give(seed):
    data = make_trial([(3, 2), *np.random.default_rng(seed).integers(1, 5, (6, 2))], seed)
    cells = data.groupby(["stage", "arm"])["y"].agg(n="size", mean="mean", sd="std").reset_index()
    expected = analyze(data, method="moderated").to_frame().loc[0, FIGURES].tolist()
    assert pt.analyze_summaries(cells, control="P", method="moderated").to_frame().loc[0, FIGURES].tolist() == close(
        expected
    )
    swapped = analyze(data.assign(y=5 - 3 * data["y"]), method="moderated", control="T").to_frame().loc[0, FIGURES]
    assert swapped.tolist() == close([3 * expected[0], 3 * expected[1], expected[2]], 1e-9)


def test_an_arm_that_is_constant_leaves_the_others_variance():
    data = make_trial([(5, 4)]).assign(y=lambda d: d["y"].where(d["arm"] == "T", 1.0))
    row = analyze(data, method="moderated").to_frame().loc[0]
    assert row[["se", "df"]].tolist() == close([data["y"][5:].sem(), 3])


def test_pairs_alone_are_refused():
    with pytest.raises(pt.InputError, match='only one outcome in every unit.*method="stratified"'):
        analyze(make_trial([(1, 1)] * 5), method="moderated")


def test_beside_methods_that_drop_a_stage_it_keeps_its_own_patients():
    data = make_trial([(9, 9), (6, 1), (8, 5)])
    result = analyze(data, method=["moderated", "design"], sparse="drop")
    assert by_method(result)["n_treatment"].to_dict() == {"moderated": 15, "design": 14}
    assert list(by_method(result).index) == ["moderated", "design"]
    assert left_out(result) == {"sparse stage dropped": 7}
    assert result.method_exclusions["method"].tolist() == ["design"]
    pd.testing.assert_frame_equal(result.to_frame()[:1], analyze(data, method="moderated").to_frame())
    assert "`sparse` does not act on moderated" in str(result)


@pytest.mark.parametrize(
    ("cells", "level", "power"),
    [([(10, 5, 1, 3)] * 8, 4.79, 77.0), ([(10, 10, sd, sd) for sd in (1, 3, 1, 3)], 4.97, 68.6)],
)
def test_simulate_finds_the_designs_level_and_power(cells, level, power):
    theta = 2.4865 * sum(1 / (c**2 / n + t**2 / m) for n, m, c, t in cells) ** -0.5
    found = pt.simulate(scenario(cells, grid={"theta": [0, theta]}), iterations=200_000, method="moderated").to_frame()
    assert (np.abs(100 * found["rejection_rate"] - [level, power]) < 400 * found["rejection_rate_se"] + 0.05).all()


def test_simulate_keeps_its_default_methods_and_all_has_the_new_ones_last():
    assert len(pt.simulate(scenario(), iterations=10).to_frame()) == 8
    assert pt.simulate(scenario(), iterations=10, method="all").to_frame()["method"][8:].tolist() == [
        "moderated",
        "stratified",
    ]
