"""Each arm's own means, LS means and risks."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from scipy import stats
from statsmodels.stats.proportion import proportion_confint

import pt_bridge as pt
from tests.helpers import analyze, close, in_r, make_trial, shared, trials
from tests.trials import DEPRESSION, MODELS, VISITS, mixed, profiles

pytestmark = pytest.mark.filterwarnings("ignore::pt_bridge.PtBridgeWarning")
FIGURES = ["estimate", "se", "ci_lower", "ci_upper"]


def of(result, quantity):
    return result.arms[result.arms["quantity"] == quantity].set_index("arm")


def test_with_one_unit_a_mean_has_the_t_interval():
    data = make_trial([(12, 7)])
    for arm, y in data.groupby("arm")["y"]:
        expected = [y.mean(), y.sem(), *stats.ttest_1samp(y, 0).confidence_interval(), len(y), y.std()]
        assert list(of(analyze(data, alpha=0.2), "mean").loc[arm, [*FIGURES, "n", "sd"]]) == close(expected)


@pytest.mark.parametrize("events", [0, 3, 20])
def test_with_one_unit_a_risk_has_wilsons(events):
    data = pd.DataFrame({"stage": 1, "arm": ["P", "T"], "n": [30, 20], "events": [9, events]})
    row = of(pt.analyze_summaries(data, control="P", events="events", method="scas"), "risk").loc["T"]
    expected = [events / 20, *proportion_confint(events, 20, method="wilson"), events]
    assert list(row[["estimate", "ci_lower", "ci_upper", "events"]]) == close(expected, abs=1e-15)


def test_under_drift_alone_the_arms_agree_though_their_counts_do_not():
    data = pd.DataFrame(
        {"stage": [1, 1, 2, 2], "arm": list("PTPT"), "n": [100, 20, 20, 100], "events": [10, 2, 12, 60]}
    )
    risks = of(pt.analyze_summaries(data, control="P", events="events"), "risk")
    assert list(risks["estimate"]) == close([0.35, 0.35])
    assert list(risks["events"]) == [62, 22]


@pytest.mark.usefixtures("short_screening")
@given(trials)
def test_the_means_and_the_ls_means_differ_by_the_models_effect(data):
    result = analyze(data.assign(x=np.sin(data.index)), method="stratified", variance="model")
    for quantity in ("mean", "ls_mean"):
        means = of(result, quantity)
        assert means["estimate"]["T"] - means["estimate"]["P"] == close(result.results["estimate"][0], abs=1e-10)
        assert (means["ci_lower"] < means["estimate"]).all()
        assert (means["estimate"] < means["ci_upper"]).all()


def test_an_ordinal_outcome_has_its_mean_and_each_categorys_share():
    data = mixed(units=1)
    result, treated = analyze(data, **MODELS["ordinal"]), data.query("arm == 'T'")["grade"]
    assert of(result, "mean")["estimate"]["T"] == close(treated.mean())
    shares = of(result, "risk").loc["T"].set_index("level")["estimate"]
    assert list(shares) == close([(treated == int(level)).mean() for level in shares.index])
    named = analyze(
        data.assign(grade=data["grade"].map(dict(enumerate("abcde")))), **MODELS["ordinal"], levels="a,b,c,d,e"
    )
    assert of(named, "mean")["estimate"]["T"] == close(treated.mean() + 1)


@pytest.mark.r
def test_ls_means_match_emmeans():
    data = mixed(units=1)
    means = of(analyze(data, covariate="x", factor="kind", method="stratified", variance="model"), "ls_mean")
    code = """found <- summary(emmeans(lm(y ~ arm + x + kind, d), "arm", weights = "proportional"))
    found[2:1, c("emmean", "SE", "lower.CL", "upper.CL")]"""
    assert list(means[FIGURES].to_numpy().ravel("F")) == close(in_r(code, "emmeans", data=data))
    default = of(analyze(data, covariate="x", factor="kind"), "ls_mean")
    assert list(default["estimate"]) == close(list(means["estimate"]))


@pytest.mark.parametrize(
    ("options", "expected", "digits"),
    [
        ({}, [-7.63644, 0.78951, -4.83460, 0.77725], 2e-5),  # mmrm and emmeans
        ({"impute": "jump-to-reference"}, [-6.965, 0.685, -4.839, 0.762], 5e-4),  # rbmi
    ],
)
def test_ls_means_over_visits_match_the_published(options, expected, digits):
    means = of(pt.analyze(shared("data/antidepressant.csv"), **DEPRESSION, covariance="common", **options), "ls_mean")
    assert list(means[["estimate", "se"]].to_numpy().ravel()) == close(expected, abs=digits)
    assert set(means["time"]) == {"7"}


@pytest.mark.parametrize("many", ["strata", "factor"])
@pytest.mark.parametrize("at", [3, "mean"])
def test_absorbed_sites_give_the_ls_means_of_their_columns(monkeypatch, many, at):
    data = profiles([(150, 150)]).assign(site=lambda d: d["USUBJID"] % 30)
    options = VISITS | {"at": at, many: "site", "baseline": "base", "df": "kenward-roger"}
    absorbed = analyze(data, **options)
    monkeypatch.setattr("pt_bridge.estimators.absorption._FEW", np.inf)
    plain = analyze(data, **options)
    assert len(of(plain, "ls_mean")) == 2
    assert absorbed.arms[FIGURES].to_numpy() == close(plain.arms[FIGURES].to_numpy(), 1e-8)
    assert absorbed.results[FIGURES[:3]].to_numpy() == close(plain.results[FIGURES[:3]].to_numpy(), 1e-8)
