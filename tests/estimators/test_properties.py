import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from pt_bridge.estimators import inference, means
from pt_bridge.estimators.cells import Cells, Estimate
from pt_bridge.estimators.inference import Hypothesis, infer, rejects
from pt_bridge.estimators.names import ALTERNATIVES, INFERENCES, METHODS
from pt_bridge.estimators.sampling import draw_cells
from pt_bridge.estimators.weighted import Assumptions
from tests.helpers import analyze, by_method, close, make_trial, trials

pytestmark = pytest.mark.usefixtures("short_screening")
FIGURES = ["estimate", "se", "df", "p_value"]


def everything(data, **options):
    stages = np.arange(1.0, data["stage"].nunique() + 1)
    known = {"known_sd_control": stages, "known_sd_treatment": 3 / stages}
    return by_method(analyze(data, method="all", **(known | options)))


@given(trials)
def test_regressions_agree_with_statsmodels(data):
    ours = everything(data)
    model = "y ~ arm + C(stage)"
    ols = smf.ols(model, data).fit()
    estimated = (ols.resid**2).groupby([data["arm"], data["stage"]]).transform("mean")
    known = np.where(data["arm"] == "P", data["stage"], 3 / data["stage"]) ** 2.0
    fits = {"ols": ols, "wls": smf.wls(model, data, weights=1 / estimated).fit()}
    fits["wls_oracle"] = smf.wls(model, data, weights=1 / known).fit()
    for method, fit in fits.items():
        name = "arm[T.T]"
        theirs = [fit.params[name], fit.bse[name], fit.df_resid, stats.t.sf(fit.tvalues[name], fit.df_resid)]
        assert ours.loc[method, FIGURES].tolist() == close(theirs, 1e-8)


@given(trials)
def test_patient_level_iptw_equals_the_weighted_form(data):
    treated = data["arm"] == "T"
    chance = treated.groupby(data["stage"]).transform("mean")
    expected = np.where(treated, data["y"] / chance, -data["y"] / (1 - chance)).mean()
    assert everything(data).loc["iptw", "estimate"] == close(expected, abs=1e-13)


@given(trials)
def test_oracle_equals_oracle_wls(data):
    estimate = everything(data)["estimate"]
    assert estimate["oracle"] == close(estimate["wls_oracle"], abs=1e-14)


@given(trials, st.sampled_from(ALTERNATIVES), st.sampled_from(INFERENCES), st.floats(1e-6, 0.49), st.floats(0, 1))
def test_the_test_and_the_interval_agree(data, alternative, inference, alpha, margin):
    margin = 0 if alternative == "two-sided" else margin
    null = margin if alternative == "less" else -margin
    options = {"alternative": alternative, "inference": inference, "margin": margin}
    usual = everything(data, alpha=alpha, **options)
    # The hardest alpha is a p-value itself, or the number next to it.
    edges = [edge for p in usual["p_value"][:4] for edge in (p, np.nextafter(p, 0)) if 1e-15 < edge < 0.5]
    for level, rows in [(alpha, usual), *((edge, everything(data, alpha=edge, **options)) for edge in edges[:4])]:
        excludes = (rows["ci_lower"] > null) | (rows["ci_upper"] < null)
        assert rows["reject"].tolist() == excludes.tolist() == (rows["p_value"] <= level).tolist()
        # The interval inverts the test: at a bound, the p-value is alpha.
        for bound in {"greater": ["ci_lower"], "less": ["ci_upper"]}.get(alternative, ["ci_lower", "ci_upper"]):
            tail = stats.t.sf((rows["estimate"] - rows[bound]).abs() / rows["se"], rows["df"])
            assert tail == close(level / (2 if alternative == "two-sided" else 1), 1e-6)


def test_an_interval_that_disagrees_by_more_than_a_rounding_is_not_repaired(monkeypatch):
    right = inference.critical_value
    monkeypatch.setattr(inference, "critical_value", lambda tail, df: 3 * right(tail, df))
    with pytest.raises(ArithmeticError, match="disagree"):
        infer(Estimate(np.array(2.0), np.array(1.0), np.inf, None), Hypothesis())


@given(trials, st.integers(0, 1000))
def test_row_order_labels_and_stage_shifts_change_nothing(data, seed):
    rng = np.random.default_rng(seed)
    expected = everything(data)[FIGURES]
    renamed = data.assign(arm=data["arm"].map({"P": "z", "T": "a"}), stage="Period " + data["stage"].astype(str))
    found = everything(renamed.sample(frac=1, random_state=seed), control="z")[FIGURES]
    pd.testing.assert_frame_equal(found, expected, rtol=1e-9, atol=1e-13)
    shifted = everything(data.assign(y=data["y"] + rng.normal(0, 50, 13)[data["stage"]]))[FIGURES]
    pd.testing.assert_frame_equal(shifted.drop("direct"), expected.drop("direct"), rtol=1e-8, atol=1e-12)


@given(trials)
def test_a_large_offset_leaves_the_se_right(data):
    assert everything(data.assign(y=data["y"] + 1e8))["se"].tolist() == close(everything(data)["se"].tolist(), 1e-6)


@pytest.mark.parametrize("small_sample", [False, True])
def test_replicates_give_what_each_trial_gives_alone(small_sample):
    n, one = np.array([5.0, 9, 20]), np.ones(3)
    many = draw_cells(Cells(n, n[::-1], one, 2 * one, one, n), 50, np.random.default_rng(1))
    assumed = Assumptions(known_sd=(one, n), design_sd=(n, one), small_sample=small_sample)
    together = list(means.estimates(many, METHODS, assumed))
    hypothesis = Hypothesis("two-sided")
    for index in range(50):
        alone = Cells(*(part[:, index % part.shape[1]] for part in vars(many).values()))
        for batch, single in zip(together, means.estimates(alone, METHODS, assumed), strict=True):
            assert (batch.estimate[index], batch.se[index]) == close((single.estimate, single.se), 1e-12)
            decided = rejects(batch.estimate / batch.se, batch.df, hypothesis)[index]
            assert decided == infer(single, hypothesis).reject


@pytest.mark.parametrize(("statistic", "p"), [(10, 7.619853024160526e-24), (30, 4.906713927148187e-198)])
def test_far_tails_keep_their_relative_accuracy(statistic, p):
    assert infer(Estimate(np.array(statistic), np.array(1), np.inf, None), Hypothesis()).p_value == close(p, 1e-12)


def test_one_stage_with_small_sample_inference_is_welchs_test():
    data = make_trial([(7, 4)])
    welch = stats.ttest_ind(data["y"][7:], data["y"][:7], equal_var=False, alternative="greater")
    rows = by_method(analyze(data, method=["direct", "iptw", "design", "estimated"], inference="small-sample"))
    for _, row in rows.iterrows():
        assert [row["df"], row["p_value"], row["ci_lower"]] == close(
            [welch.df, welch.pvalue, welch.confidence_interval().low]
        )
