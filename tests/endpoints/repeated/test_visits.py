"""The model over visits, against SAS's, mmrm's and rbmi's published figures, gls, and plain formulas."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import pt_bridge as pt
from pt_bridge import errors
from tests.endpoints.repeated.fits import GLS, row
from tests.helpers import analyze, close, in_r, left_out, shared, warns
from tests.trials import DEPRESSION, VISITS, profiles, single_visit


def test_fev_against_sas():
    options = {"outcome": "FEV1", "arm": "ARMCD", "control": "PBO", "visit": "AVISIT", "at": "VIS2"}
    result = pt.analyze(shared("data/fev.csv"), **options, covariate=["RACE", "SEX"], covariance="common")
    visits = result.visits
    assert visits["estimate"].tolist() == close([3.7745, 3.7322, 3.0806, 4.3985], 2e-4)
    assert visits["se"].tolist() == close([1.0741, 0.8588, 0.6896, 1.6805], 2e-4)
    assert visits["df"].round().tolist() == [146, 145, 131, 133]
    assert row(result)["estimate"] == visits["estimate"][1]
    assert left_out(result) == {"missing outcome": 3}


@pytest.mark.parametrize(
    ("options", "expected", "within"),
    [
        ({"covariance": "common", "df": "kenward-roger"}, {"estimate": -2.8018, "se": 1.1163}, 5e-5),
        ({}, {"estimate": -2.7809, "se": 1.1172}, 2e-4),
        ({}, {"df": 148.5}, 0.05),
        ({"covariance": "common", "impute": "jump-to-reference"}, {"estimate": -2.126, "se": 0.858}, 5e-4),
    ],
)
def test_the_antidepressant_trial_against_sas_mmrm_and_rbmi(options, expected, within):
    result = pt.analyze(shared("data/antidepressant.csv"), **DEPRESSION, **options)
    assert row(result)[list(expected)].to_dict() == pytest.approx(expected, abs=within)
    assert result.visits[["n_treatment", "n_control"]].sum(axis=1).tolist() == [172, 158, 149, 129]


@pytest.mark.r
def test_adam_against_gls():
    path = shared("data/adqscibc.xpt")
    options = {"outcome": "AVAL", "arm": "TRTPN", "control": 0, "treatment": 81, "where": ["ANL01FL=Y", "DTYPE="]}
    model = {"visit": "AVISIT", "at": "Week 24", "strata": "SEX", "baseline": "AGE", "covariate": "RACEN"}
    ours = pt.analyze(path, **options, **model, covariance="common").visits
    code = f"""d <- subset(read_xpt("{path}"), TRTPN != 54 & ANL01FL == "Y" & DTYPE == "")
    d <- transform(d, y = AVAL, visit = factor(AVISITN), stage = SEX, t = (TRTPN > 0) * 1, base = AGE, x = RACEN)\n"""
    assert ours["visit"].tolist() == ["Week 8", "Week 16", "Week 24"]
    assert [*ours["estimate"], *ours["se"]] == pytest.approx(in_r(code + GLS, "haven", "nlme"), abs=2e-5)


@pytest.mark.r
def test_gaps_and_a_unit_that_lacks_a_visit_against_gls():
    data = profiles(((25, 20), (30, 15), (6, 6))).query("stage < 3 or visit < 3").dropna()
    ours = analyze(data, **VISITS, baseline="base", covariate="x", covariance="common").visits
    code = "d <- transform(d, visit = factor(visit), t = (arm == 'T') * 1, cell = factor(paste(visit, stage)))\n"
    theirs = in_r(code + GLS.replace("visit:stage", "cell"), "nlme", data=data)
    assert [*ours["estimate"], *ours["se"]] == close(theirs, 1e-4)


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.sampled_from(["satterthwaite", "kenward-roger"]))
def test_complete_data_in_one_unit_give_the_t_tests_at_that_visit(seed, df):
    data = profiles([(12, 7)], seed, dropout=0)
    treated, control = (data.query("visit == 3 and arm == @arm")["y"] for arm in "TP")
    for covariance in ("by-arm", "common"):
        test = stats.ttest_ind(treated, control, equal_var=covariance == "common", alternative="greater")
        found = row(analyze(data, **VISITS, covariance=covariance, df=df))
        assert found[["estimate", "df", "p_value"]].tolist() == close(
            [treated.mean() - control.mean(), test.df, test.pvalue], 1e-7
        )


def test_neither_order_nor_scale_nor_blank_rows_change_the_result():
    data, options = profiles(), VISITS | {"baseline": "base", "covariate": "x"}
    expected = row(analyze(data, **options))
    first_only = data.assign(**{name: data[name].where(data["visit"] == 1) for name in ("arm", "base", "stage")})
    other = first_only.dropna(subset="y").sample(frac=1, random_state=1).assign(y=lambda d: 1e7 + 1e3 * d["y"])
    assert row(analyze(other, **options))[["estimate", "se", "df"]].tolist() == close(
        [1e3 * expected["estimate"], 1e3 * expected["se"], expected["df"]], 1e-8
    )


def test_controls_are_selected_and_counted_by_subject():
    data = profiles()
    late = data[data["arm"] == "P"].head(12).assign(stage=3, USUBJID=lambda d: d["USUBJID"] + 1000)
    result = analyze(pd.concat([data, late]), **VISITS)
    assert left_out(result) == {"control not concurrent: stage without the arm": 4}
    assert row(result).equals(row(analyze(data, **VISITS)))
    assert "Subjects  Of 94 read" in str(result)


def jumped(data, shift=0.0):
    """By hand: every missing outcome is the controls' mean."""
    y = data["y"].fillna(data.loc[data["arm"] == "P", "y"].mean() + shift * (data["arm"] == "T"))
    return y[data["arm"] == "T"].mean() - y[data["arm"] == "P"].mean()


def test_a_single_visit_jumps_to_the_controls_mean_and_tips_where_p_is_alpha():
    data = single_visit()
    found = row(analyze(data, impute="jump-to-reference", tipping_point=True))

    def jackknife(shift):
        return np.std([jumped(data.drop(index), shift) for index in data.index]) * (len(data) - 1) ** 0.5

    assert found[["estimate", "se", "n_treatment"]].tolist() == close([jumped(data), jackknife(0), 30], 1e-8)
    shift = found["tipping_point"]
    assert shift < 0
    assert jumped(data, shift) / jackknife(shift) == close(stats.norm.isf(0.05), 1e-8)
    long = data.assign(id=data.index, visit="end")
    assert row(analyze(long, visit="visit", at="end", impute="jump-to-reference", tipping_point=True)).equals(found)


def test_the_tipping_point_leaves_the_result_and_follows_the_conclusion():
    data = profiles(seed=3)
    plain = row(analyze(data, **VISITS))
    for null, sign in ((plain["ci_lower"] - 0.2, -1), (plain["ci_lower"] + 0.2, 1)):
        found = row(analyze(data, **VISITS, tipping_point=True, null_value=null))
        assert (found["estimate"], np.sign(found["tipping_point"])) == (plain["estimate"], sign)
    at_bound = row(analyze(data, **VISITS, tipping_point=True, null_value=plain["ci_lower"]))
    assert at_bound["tipping_point"] == pytest.approx(0, abs=1e-9)
    assert np.isnan(row(analyze(profiles(dropout=0), **VISITS, tipping_point=True))["tipping_point"])


def test_with_nothing_missing_imputation_is_the_analysis_of_covariance():
    data = profiles(dropout=0)
    found = row(analyze(data, **VISITS, baseline="base", impute="jump-to-reference"))
    assert found["estimate"] == close(
        smf.ols("y ~ arm + base + C(stage)", data.query("visit == 3")).fit().params["arm[T.T]"]
    )


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda d: pd.concat([d, d[4:5].assign(y=0)]), {}, r"more than one row for 1 visit.*'1 at 2'.*differ in 'y'"),
        (lambda d: d.assign(arm=d["arm"].mask(d.index == 4, "T")), {}, "'arm' changes within 1 subject.*rows 4, 5, 6"),
        (lambda d: d.assign(base=d["base"].mask(d.index == 4, 9)), {"baseline": "base"}, "'base' changes within"),
        (lambda d: d.assign(y=d["y"].mask(d["visit"] == 1, 0)), {}, "does not vary within the units at '1'"),
        (
            lambda d: d.assign(y=d["y"].mask(d["visit"] == 1, d["base"])),
            {"baseline": "base"},
            "baseline is the outcome",
        ),
        (lambda d: d.query("arm == 'P' or visit != 2"), {}, "None of the treated has an outcome at '2'"),
        (lambda d: d.query("visit != 1 + USUBJID % 2"), {}, "outcomes at both '1' and '2'"),
        (lambda _: profiles([(20, 3)], dropout=0), {}, 'does not converge.*covariance="common"'),
        (lambda d: d.drop(columns="USUBJID"), {}, "Name that column with `id`"),
        (lambda d: d, {"at": 4}, "no visit '4'"),
        (lambda d: d, {"at": None}, "needs `at`"),
        (lambda d: d, {"method": "estimated"}, "Choose from stratified"),
        (lambda d: d, {"endpoint": "ordinal"}, "is for continuous outcomes"),
        (
            lambda d: d.assign(visit=d["visit"].map({1: "early", 2: "middle", 3: "late"})),
            {"at": "late", "impute": "jump-to-reference"},
            "Give it with `visit_order`",
        ),
    ],
)
def test_what_cannot_be_fitted_is_refused(change, options, message):
    with pytest.raises(pt.InputError, match=message):
        analyze(change(profiles()), **VISITS | options)


def test_dropout_and_a_common_covariance_are_pointed_out():
    with pytest.warns(errors.MissingDataWarning, match="missing at random.*tipping_point=True"):
        analyze(profiles(), **VISITS)
    with warns(errors.BiasWarning, 'Use covariance="by-arm".*35 treated and 55 controls'):
        analyze(profiles(), **VISITS, covariance="common")


def test_check_level_finds_5_per_cent_under_unequal_allocation():
    data = profiles([(90, 15)], dropout=0.05).query("visit > 1")
    assert row(analyze(data, **VISITS, check_level=True))["simulated_level"] == pytest.approx(0.05, abs=0.025)


def test_the_plan_and_the_report(tmp_path):
    result = analyze(profiles(), **VISITS, baseline="base", df="kenward-roger")
    (tmp_path / "plan.toml").write_text(result.to_plan())
    assert pt.analyze(profiles(), plan=tmp_path / "plan.toml").to_dict()["visits"] == result.to_dict()["visits"]
    assert "T over the visits" in result.to_html()
    assert "T over the visits" in [axes.get_title("left") for axes in result.plot().axes]


def test_dropouts_whom_the_filter_leaves_no_row_are_imputed_too():
    data = profiles().assign(y=lambda d: d["y"].mask(d["USUBJID"].between(25, 30) & (d["visit"] > 1)))
    options = {"impute": "jump-to-reference", "baseline": "base"}
    for chosen, visits in (([2, 3], VISITS), ([3], {})):
        expected = row(analyze(data[data["visit"].isin(chosen)], **options, **visits))
        found = row(analyze(data.dropna(), **options, **visits, where={"visit": chosen}))
        assert found[["estimate", "se", "n_treatment"]].tolist() == close(
            [expected["estimate"], expected["se"], 35], 1e-8
        )


def test_a_baseline_is_not_taken_from_another_parameter():
    data = profiles().dropna().assign(param="score")
    other = data.assign(param="weight", base=data["base"] + 70)
    both = pd.concat([data.query("USUBJID != 25 and (USUBJID != 26 or visit == 1)"), other])
    with pytest.warns(errors.MissingDataWarning, match="1 subject with no selected row could not be imputed"):
        result = analyze(both, **VISITS, baseline="base", tipping_point=True, where={"param": "score", "visit": [2, 3]})
    assert row(result)["n_treatment"] == 34
