import itertools

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st

import pt_bridge as pt
from pt_bridge.estimators.names import ALTERNATIVES
from pt_bridge.estimators.permutation import assignments, words_of_r
from tests.helpers import analyze, by_method, close, in_r, make_trial

PERMUTED = {"inference": "permutation", "permutations": 199}


def with_covariate(sizes, seed):
    data = make_trial(sizes, seed)
    return data.assign(x=data["y"] + np.random.default_rng(seed).normal(0, 3, len(data)))


@pytest.mark.r
def test_the_shuffles_are_those_of_rs_runif():
    ours = next(assignments(np.repeat([0, 1], [5, 4]), np.arange(9) % 2 == 1, 6, words_of_r(12345)))
    code = "set.seed(12345); replicate(6, ave(runif(9), rep(0:1, 5:4), FUN = rank) <= 2)"
    assert ours.T.ravel().tolist() == in_r(code).tolist()


@pytest.mark.parametrize(
    ("method", "covariate"), [("moderated", []), ("ols", []), ("estimated", "x"), ("stratified", "x")]
)
@pytest.mark.usefixtures("short_screening")
def test_p_counts_whole_analyses_of_the_shuffled_trials(method, covariate):
    data = with_covariate([(7, 5), (6, 8)], 3).sort_values(["stage", "arm", "y"], ignore_index=True)
    options, treated = {"method": method, "covariate": covariate}, (data["arm"] == "T").to_numpy()
    shuffles = next(assignments(data["stage"].to_numpy(), treated, 59, words_of_r(1))).T
    null = analyze(data, **options).to_frame().eval("estimate - se / 2")[0]
    at_null = data.assign(y=data["y"] - null * treated)
    statistics = [
        analyze(at_null.assign(arm=np.where(arms, "T", "P")), **options).to_frame().loc[0, "statistic"]
        for arms in (treated, *shuffles)
    ]
    row = analyze(data, **options, inference="permutation", permutations=59, null_value=null).to_frame().loc[0]
    assert row["p_value"] == np.mean(np.array(statistics) >= statistics[0])
    assert 0.05 < row["p_value"] < 0.95


def test_with_tied_outcomes_it_nears_the_exact_test():
    y = np.array([0, 0, 1, 1, 2, 1, 2, 2, 3.0])

    def statistic(treated):
        return smf.ols("y ~ t", {"y": y, "t": np.isin(range(9), treated) * 1}).fit(cov_type="HC2").tvalues["t"]

    exact = np.mean([statistic(one) >= statistic(range(5, 9)) - 1e-9 for one in itertools.combinations(range(9), 4)])
    data = pd.DataFrame({"stage": 1, "arm": list("PPPPPTTTT"), "y": y})
    row = analyze(data, method="moderated", inference="permutation", permutations=100_000).to_frame().loc[0]
    assert row["p_value"] == pytest.approx(exact, abs=4 * (exact / 100_000) ** 0.5)


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.sampled_from(ALTERNATIVES), st.sampled_from(["moderated", "estimated"]), st.booleans())
def test_the_interval_inverts_the_test(seed, alternative, method, rounded):
    data = make_trial([(9, 6), (12, 8)], seed).assign(y=lambda d: (3 * d["y"]).round() if rounded else d["y"])
    options = PERMUTED | {"method": method, "alternative": alternative, "alpha": 0.1}
    row = analyze(data, **options).to_frame().loc[0]
    assert row["reject"] == (row["p_value"] <= 0.1) == (row["ci_lower"] > 0 or row["ci_upper"] < 0)
    for bound, outwards in ((row["ci_lower"], -1), (row["ci_upper"], 1)):
        if np.isfinite(bound):
            nulls = bound + outwards * np.array([1e-6, -1e-6])
            assert [analyze(data, **options, null_value=one).to_frame().loc[0, "reject"] for one in nulls] == [
                True,
                False,
            ]


def test_too_few_patients_give_no_bound_however_far_apart():
    data = pd.DataFrame({"stage": 1, "arm": list("PPTT"), "y": [0, 1, 1e7, 1e7 + 2]})
    row = analyze(data, method="moderated", inference="permutation").to_frame().loc[0]
    assert (row["p_value"], row["ci_lower"], row["reject"]) == (close(1 / 6, 0.1), -np.inf, False)


def test_the_seed_and_not_the_rows_order_decides(tmp_path):
    data = make_trial()
    result = analyze(data, **PERMUTED, method="all", seed=5)
    assert not {"direct", "wls"} & set(by_method(result).index)
    (tmp_path / "plan.toml").write_text(result.to_plan())
    again = pt.analyze(data.sample(frac=1, random_state=1), plan=tmp_path / "plan.toml")
    pd.testing.assert_frame_equal(again.to_frame(), result.to_frame(), rtol=1e-9)
    assert by_method(analyze(data, **PERMUTED, seed=6))["ci_lower"].item() != by_method(result)["ci_lower"]["estimated"]


@pytest.mark.parametrize("adjust", ["holm", "dunnett"])
def test_adjusted_intervals_agree_with_their_tests(adjust):
    data = make_trial([(30, 20)] * 2)
    arms = [
        data[data["arm"] == "T"].assign(arm=f"T{shift}", y=lambda d, s=shift: d["y"] + s) for shift in (-0.6, 0.2, 1.5)
    ]
    rows = analyze(pd.concat([data, *arms]), **PERMUTED, method="moderated", adjust=adjust).to_frame()
    assert rows["reject"].tolist() == (rows["ci_lower"] > 0).tolist() == (rows["p_value"] <= 0.05).tolist()
    assert set(rows["reject"]) == {True, False}


def test_what_cannot_be_permuted_is_refused():
    with pytest.raises(pt.InputError, match="needs the patients' rows"):
        pt.analyze_summaries(pd.DataFrame(), control="P", inference="permutation")
    with pytest.raises(pt.InputError, match="p cannot reach 0.001. Raise `permutations`"):
        analyze(make_trial(), **PERMUTED, alpha=0.001)
