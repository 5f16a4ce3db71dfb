import numpy as np
import pandas as pd
import pytest
from statsmodels.duration.hazard_regression import PHReg

import pt_bridge as pt
from pt_bridge.errors import CovariateWarning, IncompleteAnalysisError, SparseStageWarning
from tests.helpers import PLATCOV, analyze, by_method, close, in_r, left_out, make_trial, platcov, shared, warns

INDO = {"outcome": "outcome", "arm": "rx", "control": "0_placebo", "endpoint": "binary", "event": "1_yes"}
COUNTS = """
count <- function(by) aggregate(cbind(a = t * y, n1 = t, c = (1 - t) * y, n2 = 1 - t) ~ ., d[c(by, "t", "y")], sum)
mh <- function(k) rma.mh(ai = a, n1i = n1, ci = c, n2i = n2, data = k, measure = M,
  add = 0, to = "none", drop00 = FALSE)
"""


def on_log_scale(row, measure):
    return [row["estimate"] if measure == "rd" else np.log(row["estimate"]), row["se"]]


def ist():
    data = pt.read_trial(shared("data/ist_subset.csv"))
    return data.assign(year=data["RDATE"].str[-2:].astype(int))


@pytest.mark.r
@pytest.mark.parametrize("measure", ["rd", "rr", "or"])
def test_mantel_haenszel_over_sparse_sites_against_metafor(measure):
    data = pd.read_csv(shared("data/indo_rct.csv"))
    ours = by_method(pt.analyze(data, **INDO, stage="site", sparse="keep", measure=measure, method="mh"))
    coded = pd.DataFrame({"site": data["site"], "t": data["rx"] != "0_placebo", "y": data["outcome"] == "1_yes"})
    code = f'M <- "{measure.upper()}"\n{COUNTS} mh(count("site"))[c("beta", "se")]'
    assert on_log_scale(ours.loc["mh"], measure) == close(
        in_r(code, "metafor", data=coded.astype({"t": int, "y": int})), 1e-8
    )


@pytest.mark.r
def test_the_common_odds_ratio_against_mantelhaen_test():
    data = pd.read_csv(shared("data/indo_rct.csv"))
    options = {"strata": "site", "sparse": "keep", "measure": "or", "alternative": "two-sided"}
    ours = pt.analyze(data, **INDO, **options, method=["mh", "estimated"]).to_frame()
    theirs = in_r('mantelhaen.test(d$rx, d$outcome, d$site)[c("estimate", "conf.int")]', data=data)
    for row in ours[["estimate", "ci_lower", "ci_upper"]].to_numpy():
        assert row == close(theirs, 1e-8)


@pytest.mark.r
@pytest.mark.parametrize("measure", ["rd", "rr", "or"])
def test_stages_and_strata_of_the_stroke_trial_against_metafor(measure):
    data = ist()
    options = {"outcome": "FDEAD", "arm": "RXHEP", "control": "N", "treatment": "M", "stage": "year"}
    options |= {"endpoint": "binary", "event": "Y", "missing": "U", "measure": measure, "method": "all"}
    plain, stratified = pt.analyze(data, **options), pt.analyze(data, **options, strata="SEX")
    assert plain.stages["stage"].unique().tolist() == ["93", "94", "95", "96"]
    used = data.query("RXHEP in ['M', 'N'] and year >= 93 and FDEAD in ['Y', 'N']")
    coded = used[["year", "SEX"]].assign(t=(used["RXHEP"] == "M") * 1, y=(used["FDEAD"] == "Y") * 1)
    theirs = in_r(
        f"""M <- "{measure.upper()}"\n{COUNTS}
        e <- escalc(M, ai = a, n1i = n1, ci = c, n2i = n2, data = count("year"))
        both <- count(c("year", "SEX"))
        within <- sapply(split(both, both$year), function(k) unlist(mh(k)[c("beta", "se")]))
        fits <- list(rma(yi, vi, data = e, method = "EE"), rma(yi, vi, weights = n1 + n2, data = e, method = "EE"),
          rma(yi, vi, weights = n1 * n2 / (n1 + n2), data = e, method = "EE"), mh(e),
          rma(within[1, ], sei = within[2, ], method = "EE"), mh(both))
        c(lapply(fits, `[`, c("beta", "se")), fits[[1]][c("QE", "QEp")])""",
        "metafor",
        data=coded,
    )
    rows = [by_method(plain).loc[name] for name in ("estimated", "iptw", "design", "mh")]
    rows += [by_method(stratified).loc[name] for name in ("estimated", "mh")]
    ours = [value for row in rows for value in on_log_scale(row, measure)]
    assert [*ours, *plain.homogeneity.loc[0, ["statistic", "p_value"]]] == close(theirs, 1e-8)


COX = """
fits <- lapply(split(d, d$stage), function(part) coxph(Surv(time, event) ~ t, part, ties = "efron", eps = 1e-11))
b <- sapply(fits, coef); v <- sapply(fits, vcov)
c(exp(b), sqrt(v), with(rma(b, v, method = "EE"), c(exp(beta), se)))"""


def cox_figures(result):
    return [*result.stages["effect"], *result.stages["se"], *result.to_frame().loc[0, ["estimate", "se"]]]


@pytest.mark.r
def test_adams_cnsr_against_coxph():
    path = shared("data/adtte.xpt")
    options = {"outcome": "AVAL", "arm": "TRTAN", "control": 0, "treatment": 81, "endpoint": "survival"}
    result = pt.analyze(path, **options, censor="CNSR", strata="SEX")
    code = f"""d <- subset(read_xpt("{path}"), TRTAN != 54)
    d <- transform(d, stage = SEX, time = AVAL, event = CNSR == 0, t = TRTAN > 0)"""
    assert cox_figures(result) == close(in_r(f"{code}\n{COX}", "haven", "survival", "metafor"), 1e-8)
    assert cox_figures(pt.analyze(path, **options, status="CNSR", event=0, strata="SEX")) == cox_figures(result)


@pytest.mark.r
def test_heavy_ties_and_deaths_on_day_0_against_coxph():
    data = ist().query("TD >= 0")
    options = {"outcome": "TD", "arm": "RXHEP", "control": "N", "treatment": "H", "stage": "year"}
    result = pt.analyze(data, **options, endpoint="survival", status="DIED", event=1)
    used = data.query("RXHEP in ['H', 'N'] and year <= 93")
    coded = pd.DataFrame(
        {"stage": used["year"], "time": used["TD"], "event": used["DIED"], "t": (used["RXHEP"] == "H") * 1}
    )
    assert ((coded["time"] == 0) & (coded["event"] == 1)).any()
    assert cox_figures(result) == close(in_r(COX, "survival", "metafor", data=coded), 1e-8)


@pytest.mark.r
@pytest.mark.parametrize(("covariates", "first"), [(["vl_d0"], 1), (["vl_d0", "Variant", "Age"], 3)])
def test_covariates_against_sandwich(covariates, first):
    data = pd.read_csv(platcov()).query("Trt in ['Fluoxetine', 'No study drug'] and Epoch >= @first")
    data["Variant"] = data["Variant"].where(data.groupby(["Epoch", "Variant"])["fall_d5"].transform("count") > 1)
    result = pt.analyze(data, **PLATCOV, covariate=covariates)
    theirs = in_r(
        f"""d$Variant[d$Variant == ""] <- NA
        e <- sapply(split(d, d$Epoch), function(part) {{
          fit <- lm(fall_d5 ~ I(Trt == "Fluoxetine") + {" + ".join(covariates)}, part)
          c(coef(fit)[[2]], vcovHC(fit, "HC2")[2, 2])
        }})
        c(e[1, ], sqrt(e[2, ]), rma(e[1, ], e[2, ], method = "EE")[c("beta", "se")])""",
        "sandwich",
        "metafor",
        data=data,
    )
    assert cox_figures(result) == close(theirs, 1e-8)


def test_a_constant_covariate_is_dropped_with_a_note():
    data = make_trial()
    data["x"] = np.where(data["stage"] == 2, np.arange(len(data)) % 7, 0.1)
    with warns(CovariateWarning, "x in stage 1, x in stage 3"):
        adjusted = analyze(data, covariate="x", inference="small-sample")
    plain = analyze(data)
    for name in ("effect", "se"):
        assert np.isclose(adjusted.stages[name], plain.stages[name], rtol=1e-12).tolist() == [True, False, True]


def test_a_typing_error_does_not_turn_a_covariate_into_categories():
    data = make_trial()
    data["age"] = ["4O", *map(str, np.arange(1, len(data)) % 30 + 20)]
    with pytest.raises(pt.InputError, match="'4O' in row 1"):
        analyze(data, covariate="age")


def test_a_covariate_that_is_the_arm_is_refused():
    data = make_trial()
    with pytest.raises(pt.InputError, match="stage 1, the covariates determine the arm"):
        analyze(data.assign(dose=(data["arm"] == "T") * 10), covariate="dose")


def counts(*tables):
    """Each table is (control events, controls, treated events, treated)."""
    rows = [
        (stage, arm, int(index < events))
        for stage, table in enumerate(tables, 1)
        for arm, events, n in (("P", *table[:2]), ("T", *table[2:]))
        for index in range(n)
    ]
    return pd.DataFrame(rows, columns=["stage", "arm", "y"])


def test_a_zero_cell_is_never_corrected_in_silence():
    data, options = counts((5, 10, 0, 10), (4, 10, 2, 10)), {"endpoint": "binary", "event": 1, "measure": "or"}
    with pytest.raises(IncompleteAnalysisError, match='zero.*stage 1.*method="recommended" .scas.*add-half') as refused:
        analyze(data, **options, method=["estimated", "mh"])
    assert by_method(refused.value.result)["estimate"].to_dict() == close({"mh": (0 + 12) / (50 + 32)})
    with pytest.raises(IncompleteAnalysisError, match="by combination test.*zero.*stage 1"):
        analyze(data, **options, method="mh", combination_test=True)
    with warns(SparseStageWarning, "0.5 was added.*stage 1"):
        corrected = analyze(data, **options, zero_cells="add-half")
    assert corrected.stages["effect"].tolist() == close([0.5 * 5.5 / (10.5 * 5.5), 12 / 32])


def test_a_ratio_has_its_margin_and_interval_on_the_natural_scale():
    options = {"endpoint": "binary", "event": 1, "measure": "rr", "alternative": "less"}
    result = analyze(counts((40, 100, 30, 100)), **options, margin=1.25)
    se = (1 / 30 - 1 / 100 + 1 / 40 - 1 / 100) ** 0.5
    expected = [0.75, np.log(0.75 / 1.25) / se, 0, 0.75 * np.exp(1.6448536269514722 * se)]
    assert result.to_frame().loc[0, ["estimate", "statistic", "ci_lower", "ci_upper"]].tolist() == close(expected)
    assert "Benefit means fewer patients with y = 1" in str(result)
    with pytest.raises(pt.InputError, match='above 1 with alternative="less"'):
        analyze(counts((40, 100, 30, 100)), **options, margin=0.25)


@pytest.mark.parametrize("sparse", ["drop", "merge"])
def test_no_stage_is_dropped_or_merged_because_of_its_events(sparse):
    data = make_trial().assign(y=lambda d: d["y"].abs(), cnsr=lambda d: ((d["stage"] == 2) & (d["arm"] == "T")) * 2)
    options = {"endpoint": "survival", "censor": "cnsr"}
    with pytest.raises(pt.InputError, match=r'stage 2 \(no treated event\). Use method="recommended" \(stratified'):
        analyze(data, **options)
    with warns(SparseStageWarning, '"stratified" gave the result.*stage 2'):
        result = analyze(data, **options, sparse=sparse, method="design", weights=[0.5, 0.5], combination_test=True)
    cox = PHReg(data["y"], (data[["arm"]] == "T") * 1.0, data["cnsr"] == 0, strata=data["stage"]).fit()
    row = result.to_frame().loc[0]
    assert [np.log(row["estimate"]), row["se"]] == close([cox.params[0], cox.bse[0]], 1e-8)
    assert (row["method"], row["computed_by"], left_out(result)) == ("design", "stratified", {})
    assert "stratified stands in for design" in str(result)


def test_the_stage_with_no_treated_death_counts():
    options = {"control": "C", "endpoint": "survival", "censor": "cnsr", "sparse": "drop"}
    assert analyze(shared("cases/surv_stage.csv"), **options).to_frame().loc[0, "estimate"] == close(0.359103, 2e-6)


def test_an_infinite_hazard_ratio_is_sparse_although_both_arms_have_events():
    data = pd.DataFrame({"stage": 1, "arm": list("PPPTTT"), "y": [1, 2, 3, 4, 5, 6], "cnsr": 0})
    with pytest.raises(pt.InputError, match="an arm has no event while both are at risk"):
        analyze(data, endpoint="survival", censor="cnsr")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"endpoint": "binary"}, "needs `event`"),
        ({"endpoint": "binary", "event": "yes"}, "never has the event value 'yes'"),
        ({"endpoint": "binary", "event": 1, "outcome": "three"}, "only an event and a non-event"),
        ({"endpoint": "binary", "event": 1, "method": "wls"}, "does not apply to a risk difference"),
        ({"endpoint": "binary", "event": 1, "covariate": "three", "method": "mh"}, "Choose from stratified"),
        ({"endpoint": "binary", "event": 1, "margin": 10}, "Write 10 points as 0.1"),
        ({"endpoint": "binary", "event": 1, "inference": "permutation"}, "continuous outcomes"),
        ({"endpoint": "ordinal", "method": "estimated"}, "Choose from stratified"),
        ({"endpoint": "ordinal", "null_value": 0}, "not its log"),
        ({"ties": "breslow"}, 'Add endpoint="survival"'),
        ({"levels": "a,b"}, 'Add endpoint="ordinal"'),
        ({"seed": 3}, 'act on inference="permutation" only'),
        ({"margin": 0.1, "null_value": 0.1}, "not both"),
        ({"endpoint": "binary", "event": 1, "inference": "small-sample"}, "continuous outcomes"),
        ({"endpoint": "survival"}, "will not be guessed"),
        ({"endpoint": "survival", "status": "three"}, "will not be guessed"),
        ({"endpoint": "survival", "censor": "three", "event": 1}, "will not be guessed"),
        ({"endpoint": "survival", "censor": "three", "measure": "or"}, "for binary outcomes"),
        ({"method": "mh"}, "does not apply to a difference in means"),
        ({"covariate": "three", "method": "ols"}, "does not apply to an adjusted difference"),
        ({"event": 1}, 'Add endpoint="binary" or endpoint="survival"'),
    ],
)
def test_what_makes_no_sense_for_an_endpoint_is_refused(options, message):
    with pytest.raises(pt.InputError, match=message):
        analyze(counts((5, 12, 3, 12)).assign(three=np.arange(24) % 3), **options)


@pytest.mark.parametrize("measure", ["rd", "rr", "or"])
def test_counts_of_events_give_what_their_patients_give(measure):
    data = counts((5, 12, 3, 12), (9, 30, 7, 11), (4, 9, 1, 14))
    cells = data.groupby(["stage", "arm"])["y"].agg(n="size", deaths="sum").reset_index()
    options = {"measure": measure, "method": "all", "adjust": "dunnett"}
    theirs = analyze(data, endpoint="binary", event=1, **options)
    ours = pt.analyze_summaries(cells, control="P", events="deaths", **options)
    pd.testing.assert_frame_equal(ours.to_frame(), theirs.to_frame())
    pd.testing.assert_frame_equal(ours.stages, theirs.stages)
    with pytest.raises(pt.InputError, match="'50' in row 1, but events are a count from 0 to n"):
        pt.analyze_summaries(cells.assign(events=cells["deaths"] * 10), control="P", endpoint="binary")


def test_a_null_value_is_on_the_natural_scale():
    options = {"endpoint": "binary", "event": 1, "measure": "rr", "alternative": "less"}
    row = analyze(counts((40, 100, 20, 100)), **options, null_value=0.9).to_frame().loc[0]
    assert row["statistic"] == close(np.log(0.5 / 0.9) / (1 / 20 - 1 / 100 + 1 / 40 - 1 / 100) ** 0.5)
    shifted = make_trial().assign(y=lambda d: d["y"] - 0.3 * (d["arm"] == "T"))
    result = analyze(make_trial(), null_value=0.3)
    assert result.to_frame().loc[0, "p_value"] == close(analyze(shifted).to_frame().loc[0, "p_value"])
    assert "<= 0.3, against > 0.3" in str(result)
