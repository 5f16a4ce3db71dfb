"""`stratified` and `logrank`, against R's own model fits."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st

import pt_bridge as pt
from pt_bridge import errors
from tests.helpers import PLATCOV, analyze, by_method, close, in_r, left_out, make_trial, platcov, shared, warns
from tests.trials import MODELS, TIMES, mixed

IST = {"arm": "RXHEP", "control": "N", "treatment": "L", "strata": "HOSPNUM"}
DEATH = IST | {"outcome": "TD", "endpoint": "survival", "status": "DIED", "event": 1}
INDO = {"outcome": "outcome", "arm": "rx", "control": "0_placebo", "endpoint": "binary", "event": "1_yes"}
STREP = {"outcome": "rad_num", "arm": "arm", "control": "Control", "endpoint": "ordinal"}
EXACT = "eps = 1e-12, toler.chol = 1e-14, iter.max = 100"


def ist():
    data = pd.read_csv(shared("data/ist_subset.csv"))
    return data[data["RXHEP"].isin(["L", "N"]) & (data["TD"] >= 0)]


def figures(result, ratio=True):
    row = result.to_frame().iloc[0]
    return [np.log(row["estimate"]) if ratio else row["estimate"], row["se"]]


def test_the_stroke_trial_by_hospital_has_the_designs_hazard_ratio():
    row = pt.analyze(ist(), **DEATH, method="stratified").to_frame().iloc[0]
    assert [row["estimate"], row["se"]] == pytest.approx([1.0194226796, 0.0377857492], rel=2e-9)


@pytest.mark.r
@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_cox_by_hospital_against_coxph(ties):
    plain = pt.analyze(ist(), **DEATH, ties=ties, method="stratified")
    adjusted = pt.analyze(ist(), **DEATH, ties=ties, covariate=["AGE", "RCONSC"], factor="SEX")
    theirs = in_r(
        f"""d$t <- d$RXHEP == "L"; d <- d[ave(d$t, d$HOSPNUM, FUN = function(t) length(unique(t)) > 1), ]
        one <- function(f) {{ m <- coxph(f, d, ties = "{ties}", {EXACT}); c(coef(m)[1], sqrt(vcov(m)[1])) }}
        base <- Surv(TD, DIED) ~ t + strata(HOSPNUM)
        c(one(base), one(update(base, . ~ . + AGE + RCONSC + SEX)))""",
        "survival",
        data=ist(),
    )
    assert [*figures(plain), *figures(adjusted)] == close(theirs, 1e-8)


@pytest.mark.r
def test_the_log_rank_test_against_survdiff():
    code = """s <- survdiff(Surv(TD, DIED) ~ I(RXHEP == "L") + strata(HOSPNUM), d)
    c(sum(s$obs[2, ] - s$exp[2, ]) / s$var[1], 1 / sqrt(s$var[1]), pchisq(s$chisq, 1, lower.tail = FALSE))"""
    result = pt.analyze(ist(), **DEATH, method="logrank", alternative="two-sided")
    assert [*figures(result), result.to_frame().loc[0, "p_value"]] == close(in_r(code, "survival", data=ist()), 1e-9)
    assert "biased for large effects" in str(result)


@pytest.mark.r
def test_adams_time_to_event_against_coxph():
    path = shared("data/adtte.xpt")
    options = {"outcome": "AVAL", "arm": "TRTAN", "control": 0, "treatment": 81, "endpoint": "survival"}
    result = pt.analyze(path, **options, censor="CNSR", strata="SEX", covariate="AGE", factor="AGEGR1N")
    code = f"""d <- subset(read_xpt("{path}"), TRTAN != 54)
    m <- coxph(Surv(AVAL, CNSR == 0) ~ I(TRTAN > 0) + AGE + factor(AGEGR1N) + strata(SEX), d, {EXACT})
    c(coef(m)[1], sqrt(vcov(m)[1]))"""
    assert figures(result) == close(in_r(code, "haven", "survival"), 1e-8)


@pytest.mark.r
@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_competing_events_against_finegray(ties):
    result = analyze(mixed(), outcome="time", **TIMES, competing=2, covariate=["x", "kind"], ties=ties)
    theirs = in_r(
        f"""d$id <- seq_len(nrow(d)); d$cause <- factor(d$status)
        w <- do.call(rbind, lapply(split(d, d$stage), function(u) finegray(Surv(time, cause) ~ ., u, etype = "1")))
        one <- function(f, w) {{
          m <- coxph(f, w, weights = fgwt, cluster = id, ties = "{ties}", {EXACT}); c(coef(m)[1], sqrt(vcov(m)[1]))
        }}
        base <- Surv(fgstart, fgstop, fgstatus) ~ arm
        c(one(update(base, . ~ . + x + kind + strata(stage)), w), one(base, w[w$stage == 0, ]))""",
        "survival",
        data=mixed(),
    )
    first = result.stages.iloc[0]
    assert [*figures(result), np.log(first["effect"]), first["se"]] == close(theirs, 1e-7)


@pytest.mark.r
def test_competing_events_against_cmprsk():
    """Without ties the estimates are the same. cmprsk's variance also allows for the estimated censoring."""
    data = mixed(units=1, size=400).assign(time=lambda d: d["time"] + np.random.default_rng(2).random(400))
    ours = figures(analyze(data, outcome="time", **TIMES, competing=2, covariate="x"))
    code = """m <- crr(d$time, d$status, cbind(d$arm == "T", d$x), gtol = 1e-12); c(m$coef[1], sqrt(m$var[1]))"""
    theirs = in_r(code, "cmprsk", data=data)
    assert (ours[0], ours[1]) == (close(theirs[0], 1e-7), close(theirs[1], 2e-3))


@pytest.mark.r
def test_the_odds_ratio_against_glm_with_a_site_that_has_no_events():
    data = pd.read_csv(shared("data/indo_rct.csv"))
    options = INDO | {"measure": "or", "covariate": ["age", "gender"]}
    code = """m <- glm(outcome == "1_yes" ~ rx + age + gender + site, binomial, d, epsilon = 1e-14, maxit = 100)
    coef(summary(m))[2, 1:2]"""
    theirs = in_r(code, data=data)
    assert figures(pt.analyze(data, **options, strata="site")) == close(theirs, 1e-7)
    with warns(errors.CovariateWarning, "Fitted exactly.*site"):
        assert figures(pt.analyze(data, **options, factor="site")) == close(theirs, 1e-7)


@pytest.mark.r
@pytest.mark.parametrize("measure", ["rd", "rr"])
def test_standardised_risks_against_ye_s_formula_on_glm(measure):
    """Ye, Shao, Yi and Zhao's variance, which beeca and RobinCar2 use, differs from ours by terms of order 1/n."""
    data = pd.read_csv(shared("data/indo_rct.csv"))
    ours = figures(pt.analyze(data, **INDO, measure=measure, covariate=["age", "risk"]), measure == "rr")
    theirs = in_r(
        f"""d$y <- (d$outcome == "1_yes") * 1; d$t <- (d$rx != "0_placebo") * 1
        fit <- glm(y ~ t + age + risk, binomial, d, epsilon = 1e-14)
        m <- sapply(0:1, function(a) predict(fit, transform(d, t = a), type = "response"))
        within <- sapply(0:1, function(a) cov(m[d$t == a, ], d$y[d$t == a]))
        spread <- sapply(0:1, function(a) var((d$y - m[, a + 1])[d$t == a]) / mean(d$t == a))
        v <- (diag(spread) + within + t(within) - cov(m)) / nrow(d)
        risk <- colMeans(m); ratio <- {str(measure == "rr").upper()}
        g <- c(-1, 1) / if (ratio) risk else 1
        c(diff(if (ratio) log(risk) else risk), sqrt(g %*% v %*% g))""",
        data=data,
    )
    assert (ours[0], ours[1]) == (close(theirs[0], 1e-8), close(theirs[1], 2e-3))


@pytest.mark.parametrize(
    ("measure", "effect", "se"), [("rd", -0.0826497301596, 0.026965173116), ("rr", -0.65296258407, 0.22250537904)]
)
def test_standardised_risks_against_beecas_figures(measure, effect, se):
    result = pt.analyze(shared("data/indo_rct.csv"), **INDO, measure=measure, covariate=["age", "risk"])
    assert figures(result, measure == "rr") == [close(effect, 1e-9), close(se, 1e-5)]


def test_without_covariates_the_standardised_difference_weights_the_units_by_size():
    data = mixed()
    cells = data.groupby(["stage", "arm"])["yes"].agg(["mean", "var", "size"]).unstack()
    weights = cells["size"].sum(axis=1) / len(data)
    variance = (weights**2 * (cells["var"] / cells["size"]).sum(axis=1)).sum()
    expected = [weights @ (cells["mean", "T"] - cells["mean", "P"]), variance**0.5]
    result = analyze(data, outcome="yes", endpoint="binary", event=1, method="stratified")
    assert figures(result, False) == close(expected, 1e-9)


@pytest.mark.r
def test_proportional_odds_against_clm():
    data = pd.read_csv(shared("data/strep_tb.csv"))
    theirs = in_r(
        """one <- function(f) {
          coef(summary(clm(f, data = d, control = list(gradTol = 1e-11))))["armStreptomycin", 1:2]
        }
        d$y <- factor(d$rad_num)
        c(one(y ~ arm), one(y ~ arm + baseline_condition + gender + baseline_cavitation))""",
        "ordinal",
        data=data,
    )
    adjusted = {"strata": "baseline_condition", "covariate": ["gender", "baseline_cavitation"]}
    ours = [*figures(pt.analyze(data, **STREP)), *figures(pt.analyze(data, **STREP, **adjusted))]
    assert ours == close(theirs, 1e-7)
    assert ours[0] > 0  # streptomycin moved patients to higher categories


@pytest.mark.r
def test_least_squares_against_sandwich():
    data = pd.read_csv(platcov()).query("Trt in ['Fluoxetine', 'No study drug']").dropna(subset="fall_d5")
    data = data[data.groupby("Epoch")["Trt"].transform("nunique") == 2]
    theirs = in_r(
        """d$t <- d$Trt == "Fluoxetine"
        one <- function(m) c(coef(m)[2], sqrt(vcovHC(m, "HC2")[2, 2]), m$df.residual)
        c(one(lm(fall_d5 ~ t + factor(Epoch), d)), one(lm(fall_d5 ~ t + factor(Epoch) + vl_d0 + Age, d)))""",
        "sandwich",
        data=data,
    )
    fits = [pt.analyze(data, **PLATCOV, method="stratified", covariate=one) for one in ([], ["vl_d0", "Age"])]
    assert [value for fit in fits for value in fit.to_frame().loc[0, ["estimate", "se", "df"]]] == close(theirs, 1e-9)


@pytest.mark.usefixtures("short_screening")
@given(st.integers(0, 10**6), st.sampled_from(["asymptotic", "small-sample"]))
def test_least_squares_from_cells_and_from_patients_against_statsmodels(seed, inference):
    sizes = np.random.default_rng(seed).integers(1, 6, (6, 2))
    data = make_trial(sizes, seed).assign(constant=1)
    fit = smf.ols("y ~ arm + C(stage)", data).fit(cov_type="HC2")
    rows = [analyze(data, method="stratified", inference=inference, factor=one).to_frame() for one in ([], "constant")]
    for row in rows:
        assert row.loc[0, ["estimate", "se"]].tolist() == close([fit.params["arm[T.T]"], fit.bse["arm[T.T]"]], 1e-9)
    assert rows[0].loc[0, "df"] == close(rows[1].loc[0, "df"], 1e-9)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("seed", range(3))
def test_swapping_the_arms_inverts_a_ratio_whatever_the_rows_order_and_the_covariates_scale(model, seed):
    data = mixed(seed).assign(died=lambda d: (d["status"] == 1) * 1)
    options = MODELS[model] | {"covariate": ["x", "kind"]}
    effect, se = figures(analyze(data, **options))
    other = data.sample(frac=1, random_state=seed).assign(x=lambda d: 1e6 - 1e-2 * d["x"], twin=data["kind"])
    with warns(errors.CovariateWarning, "dropped.*twin"):
        swapped = analyze(other, **options, control="T", factor="twin")
    assert figures(swapped) == close([-effect, se], 1e-6)


@pytest.mark.parametrize("model", MODELS)
def test_separation_fails_that_arm_alone(model):
    data = mixed().assign(died=lambda d: (d["status"] == 1) * 1)
    spared = data[data["arm"] == "T"].assign(arm="Spared", yes=0, died=0, status=0, grade=0)
    with pytest.raises(errors.IncompleteAnalysisError, match="'Spared' by stratified.*separat") as refused:
        analyze(pd.concat([data, spared]), **MODELS[model], covariate="x")
    assert figures(refused.value.result) == figures(analyze(data, **MODELS[model], covariate="x"))


@pytest.mark.parametrize(
    ("model", "column"), [("cox", "time"), ("logistic", "y"), ("standardised", "y"), ("ordinal", "y")]
)
def test_a_covariate_that_separates_the_outcomes_is_refused(model, column):
    data = mixed().assign(died=lambda d: (d["status"] == 1) * 1, leak=lambda d: d[column] - (d["status"] == 1) / 1e3)
    with pytest.raises(pt.InputError, match="cannot be fitted.*separates"):
        analyze(data.assign(leak=data[column]) if column == "y" else data, **MODELS[model], covariate="leak")


def test_a_model_that_only_all_brought_in_does_not_fail_the_call():
    data = mixed().assign(yes=lambda d: d["yes"] * (d["arm"] == "P"))
    options = {"outcome": "yes", "endpoint": "binary", "event": 1}
    with warns(errors.PtBridgeWarning, "passed over stratified.*T: Passed over, stratified: The model cannot"):
        result = analyze(data, **options, method="all")
    assert list(by_method(result).index) == ["direct", "iptw", "design", "estimated", "mh", "cmh", "scas"]
    assert 'method = [\n    "all",\n]' in result.to_plan()
    with pytest.raises(errors.IncompleteAnalysisError):
        analyze(data, **options, method=["all", "stratified"])


def test_a_unit_with_one_arm_is_counted_and_changes_nothing():
    data = mixed()
    alone = data[data["arm"] == "T"].head(3).assign(stage=9)
    result = analyze(pd.concat([data, alone]), **MODELS["ordinal"])
    assert left_out(result) == {"no comparison: an arm has no outcome in the unit": 3}
    assert figures(result) == figures(analyze(data, **MODELS["ordinal"]))


def test_the_odds_ratio_warns_of_many_tiny_units():
    options = MODELS["logistic"] | {"method": "stratified"}
    with pytest.warns(errors.BiasWarning, match='biased away from 1.*Use method="mh"'):
        analyze(mixed(units=80, size=4), **options)
    assert not analyze(mixed(), **options).warnings


def test_ordinal_categories_need_an_order_that_is_not_the_alphabets():
    data = mixed()
    names = ["none", "mild", "moderate", "severe", "dead"]
    worded = data.assign(grade=np.array(names)[data["grade"]])
    expected = figures(analyze(data, **MODELS["ordinal"]))
    result = analyze(worded, **MODELS["ordinal"], levels=",".join(names))
    assert figures(result) == expected
    assert "none < mild < moderate < severe < dead" in str(result)
    assert (
        figures(analyze(worded.assign(grade=pd.Categorical(worded["grade"], names)), **MODELS["ordinal"])) == expected
    )
    assert figures(analyze(data, **MODELS["ordinal"], levels=[4, 3, 2, 1, 0])) == close([-expected[0], expected[1]])
    for unordered in (worded, data.assign(grade=np.array(list("LMHXZ"))[data["grade"]])):
        with pytest.raises(pt.InputError, match="do not show their order.*levels="):
            analyze(unordered, **MODELS["ordinal"])
    with pytest.raises(pt.InputError, match="'dead', which `levels` lacks"):
        analyze(worded, **MODELS["ordinal"], levels=names[:-1])


def test_a_factor_enters_as_categories():
    data = mixed().assign(code=lambda d: d["kind"].map({"a": 1, "b": 2, "c": 3}))
    as_words = figures(analyze(data, method="stratified", covariate="kind"), False)
    assert figures(analyze(data, method="stratified", factor="code"), False) == close(as_words)
    assert figures(analyze(data, method="stratified", covariate="code"), False) != close(as_words, 1e-4)


def test_scores_that_are_all_zero_give_no_test():
    data = pd.DataFrame({"stage": 1, "arm": list("PPT"), "y": 1, "cnsr": 0})
    data = pd.concat([data, data[:1].assign(stage=2, cnsr=2)])
    with pytest.raises(pt.InputError, match="no variance"):
        analyze(data, endpoint="survival", censor="cnsr", competing=2, null_value=0.8)


def test_competing_codes_of_a_censoring_column():
    data = mixed().assign(cnsr=lambda d: d["status"].map({1: 0, 0: 1, 2: 2}))
    by_codes = analyze(data, outcome="time", endpoint="survival", censor="cnsr", competing=2)
    assert figures(by_codes) == figures(analyze(data, **MODELS["fine-gray"]))
    with pytest.raises(pt.InputError, match="only an event and a non-event.*`competing`"):
        analyze(data, outcome="time", **TIMES)
    with pytest.warns(errors.ReadingWarning, match="never has the competing event '3'"):
        assert figures(analyze(data, outcome="time", **TIMES, competing=[2, 3])) == figures(by_codes)
    with pytest.raises(pt.InputError, match="both the event and a competing event"):
        analyze(data, outcome="time", **TIMES, competing=1)


def test_fine_and_grays_model_warns_of_many_tiny_units():
    data = make_trial([(6, 2)] * 30).assign(y=lambda d: d["y"].abs(), status=np.arange(240) % 3)
    options = {"endpoint": "survival", "status": "status", "event": 1, "competing": 2}
    with warns(errors.SmallCellWarning, "tiny units.*8 patients in each"):
        analyze(data, **options)
    assert not analyze(data.assign(stage=data["stage"] // 6), **options).warnings
