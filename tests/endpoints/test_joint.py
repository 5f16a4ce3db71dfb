"""One model for all arms, and the choice of a variance, against R's own models and published figures."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pt_bridge as pt
from pt_bridge import errors
from tests.helpers import COLUMNS, analyze, by_method, caught, close, in_r, left_out, make_trial, shared
from tests.trials import MODELS, VISITS, mixed, over_visits, platform

pytestmark = pytest.mark.filterwarnings("ignore::pt_bridge.PtBridgeWarning")
ADJUSTED = {"covariate": "x", "factor": "kind"}
JOINT = {"method": "joint", "treatment": "B", "alternative": "two-sided"}
UP_TO_B = "d <- transform(d[d$stage <= 3, ], stage = factor(stage), arm = relevel(factor(arm), 'P'))\n"
PILOT = {"outcome": "AVAL", "arm": "TRTP", "where": ["EFFFL=Y", "ANL01FL=Y", "AVISITN=24"], "alternative": "two-sided"}


def figures(result, *names, ratio=False):
    row = result.results.iloc[0]
    return [np.log(row[name]) if ratio and name == "estimate" else row[name] for name in names or ("estimate", "se")]


@pytest.mark.parametrize("site", ["factor", "strata"])
def test_the_pilots_primary_table(site):
    options = PILOT | {site: "SITEGR1", "method": "joint", "variance": "model"}
    result = pt.analyze(shared("data/adqscibc.xpt"), control="Placebo", **options)
    high, low = result.results.to_dict("records")
    assert [low["estimate"], low["se"]] == close([-0.08748207717, 0.1261592275], 1e-9)
    assert [high["estimate"], high["se"]] == close([0.0328780836, 0.1290467918], 1e-8)
    assert [(round(one["p_value"], 3), one["df"]) for one in (low, high)] == [(0.489, 221), (0.799, 221)]
    assert result.concurrent.empty
    assert not any("drift" in text for text in result.warnings)
    doses = pt.analyze(shared("data/adqscibc.xpt"), control="Xanomeline Low Dose", **options).results.iloc[1]
    assert (doses["treatment"], round(doses["p_value"], 3)) == ("Xanomeline High Dose", 0.349)


def test_it_is_nccs_model_with_its_concurrent_result_beside_it():
    options = {"outcome": "response", "arm": "treatment", "control": 0, "stage": "period", "treatment": 2}
    result = pt.analyze(shared("data/ncc_sim_thinned.csv"), method="joint", variance="model", **options)
    assert figures(result) == close([0.4490272954, 0.1539291515], 1e-9)
    alone = pt.analyze(shared("data/ncc_sim_thinned.csv"), method="ols", **options)
    assert list(result.concurrent.iloc[0][["estimate", "se", "p_value"]]) == close(
        figures(alone, "estimate", "se", "p_value")
    )


@pytest.mark.r
@pytest.mark.parametrize(("variance", "covariance"), [("model", "vcov(fit)"), (None, "vcovHC(fit, 'HC2')")])
def test_least_squares_match_lm(variance, covariance):
    result = analyze(data := platform(), **JOINT, **ADJUSTED, variance=variance)
    code = f"""{UP_TO_B}fit <- lm(y ~ arm + stage + x + kind, d)
    rows <- model.matrix(fit)[d$stage != 1, ]
    means <- rbind(colMeans(rows), colMeans(rows))
    means[, c("armA", "armB", "armC")] <- rbind(c(0, 1, 0), 0)
    c(coef(fit)["armB"], sqrt({covariance}["armB", "armB"]), fit$df.residual, means %*% coef(fit),
      sqrt(diag(means %*% {covariance} %*% t(means))))"""
    means = result.arms.query("quantity == 'ls_mean'")
    ours = [*figures(result, "estimate", "se", "df"), *means["estimate"], *means["se"]]
    assert ours == close(in_r(code, "sandwich", data=data))


@pytest.mark.r
def test_arm_by_stage_is_anovas_f_or_the_likelihood_ratio():
    data = platform()
    code = f"""{UP_TO_B}d$cell <- interaction(d$arm, d$stage, drop = TRUE)
    tested <- function(fit) anova(fit, update(fit, . ~ . + cell), test = if (inherits(fit, "glm")) "LRT" else "F")
    cox <- function(terms) coxph(reformulate(c(terms, "x", "strata(stage)"), "Surv(time, died)"), d)$loglik[2]
    c(tested(lm(y ~ arm + stage + x, d))[2, c("F", "Df", "Pr(>F)")],
      tested(glm(yes ~ arm + stage + x, binomial, d))[2, c("Deviance", "Df", "Pr(>Chi)")],
      2 * (cox("cell") - cox("arm")))"""
    options = [{"variance": "model"}, MODELS["logistic"], MODELS["cox"]]
    tests = [analyze(data, **JOINT, covariate="x", **one).concurrent.iloc[0] for one in options]
    ours = [test[name] for test in tests for name in ("interaction_statistic", "interaction_df", "p_interaction")]
    assert ours[:7] == close(in_r(code, "survival", data=data), 1e-6)


_FITS = {
    "logistic": ("glm(yes ~ arm + stage + x + kind, binomial, d, control = list(epsilon = 1e-14))", "sandwich(fit)"),
    "ordinal": ("clm(factor(grade) ~ arm + stage + x + kind, data = d, control = list(gradTol = 1e-10))", None),
    "cox": ("coxph(Surv(time, died) ~ arm + strata(stage) + x + kind, d)", "vcov(update(fit, robust = TRUE))"),
}


@pytest.mark.r
@pytest.mark.parametrize("model", _FITS)
def test_ratios_match_rs_models(model):
    data, (fit, sandwich) = platform(), _FITS[model]
    code = f"""{UP_TO_B}fit <- {fit}
    c(coef(fit)["armB"], sqrt(vcov(fit)["armB", "armB"]), sqrt({sandwich or "vcov(fit)"}["armB", "armB"]))"""
    ours = figures(analyze(data, **JOINT, **ADJUSTED, **MODELS[model]), ratio=True)
    robust = figures(analyze(data, **JOINT, **ADJUSTED, **MODELS[model], variance="robust" if sandwich else "model"))
    assert [*ours, robust[1]] == close(in_r(code, "survival", "ordinal", "sandwich", data=data), 1e-7)


def test_the_ordinal_sandwich_matches_statsmodels_scores():
    from statsmodels.miscmodels.ordinal_model import OrderedModel

    data = mixed(units=2)
    model = OrderedModel(data["grade"], np.column_stack([data["arm"] == "T", data["stage"]]) * 1.0, distr="logit")
    fit = model.fit(method="newton", disp=False)
    expected = np.linalg.norm(model.score_obs(fit.params.to_numpy()) @ fit.cov_params().to_numpy()[0])
    assert figures(analyze(data, **MODELS["ordinal"], variance="robust"), "se") == close([expected], 1e-4)


@pytest.mark.r
@pytest.mark.parametrize("measure", ["rd", "rr"])
def test_standardised_risks_match_the_delta_method_on_glm(measure):
    data, link = platform(), "log" if measure == "rr" else "identity"
    code = f"""{UP_TO_B}fit <- {_FITS["logistic"][0]}
    under <- function(one) model.matrix(fit$terms, transform(d, arm = replace(arm, TRUE, one)))[d$stage != 1, ]
    effect <- function(b) diff({link}(sapply(c("P", "B"), function(one) mean(plogis(under(one) %*% b)))))
    steps <- diag(1e-5, length(coef(fit)))
    slope <- apply(steps, 1, function(h) (effect(coef(fit) + h) - effect(coef(fit) - h)) / 2e-5)
    c(effect(coef(fit)), sqrt(slope %*% vcov(fit) %*% slope))"""
    result = analyze(data, **JOINT, **ADJUSTED, **MODELS["standardised"] | {"measure": measure}, variance="model")
    assert figures(result, ratio=measure == "rr") == close(in_r(code, data=data), 1e-6)


def test_the_sandwich_of_two_plain_risks_is_the_textbooks():
    data = mixed(units=1)
    risk, n = (getattr(data.groupby("arm")["yes"], name)() for name in ("mean", "size"))
    result = analyze(data, **MODELS["standardised"] | {"measure": "rd"}, method="joint")
    assert figures(result) == close([risk["T"] - risk["P"], (risk * (1 - risk) / (n - 1)).sum() ** 0.5])


@pytest.mark.r
@pytest.mark.parametrize("at", [3, "mean"])
def test_over_visits_it_matches_gls(at):
    data = over_visits(platform(size=15))
    result = analyze(data, **JOINT, visit="visit", at=at, baseline="x", covariance="common")
    code = f"""{UP_TO_B}d$v <- factor(d$visit)
    fit <- gls(y ~ 0 + v + v:(arm + stage + x), d, corSymm(form = ~ visit | USUBJID), varIdent(form = ~ 1 | v),
      na.action = na.omit, control = glsControl(tolerance = 1e-12, msTol = 1e-14))
    w <- setNames(0 * coef(fit), names(coef(fit)))
    w[paste0("v", 1:3, ":armB")] <- {"1 / 3" if at == "mean" else "c(0, 0, 1)"}
    c(w %*% coef(fit), sqrt(w %*% vcov(fit) %*% w))"""
    assert figures(result) == close(in_r(code, "nlme", data=data), 1e-4)


@given(st.integers(0, 1000), st.sampled_from([{}, *(MODELS[name] for name in ("logistic", "ordinal", "fine-gray"))]))
def test_with_two_arms_it_is_stratified(seed, model):
    rows = by_method(analyze(mixed(seed, units=2), method="joint,stratified", **ADJUSTED, **model))
    assert list(rows.loc["joint", ["estimate", "se", "df"]]) == close(
        list(rows.loc["stratified", ["estimate", "se", "df"]])
    )


@given(st.integers(0, 1000), st.floats(-50, 50))
def test_drift_that_all_arms_share_and_later_stages_change_nothing(seed, shift):
    data = platform(seed, 8)
    moved = data.assign(y=data["y"] + shift * data["stage"] ** 2 + np.where(data["stage"] == 4, data["x"], 0))
    assert figures(analyze(moved.sample(frac=1, random_state=1), **JOINT)) == close(
        figures(analyze(data, **JOINT)), 1e-8
    )


def test_every_row_is_counted_and_the_output_says_what_was_assumed():
    data = platform().assign(y=lambda d: d["y"].mask(d.index == 40))
    result = analyze(data, **JOINT)
    assert left_out(result) == {
        "after the arm's last stage": 60,
        "missing outcome": 1,
        "other arm, in the joint model": 89,
    }
    assert figures(result, "n_treatment", "n_control") == [90, 120]
    assert list(result.concurrent.iloc[0][["n_control", "n_non_concurrent"]]) == [90, 30]
    warning = caught(analyze, data, **JOINT)[errors.ConcurrencyWarning]
    assert "unless all arms drift alike" in warning
    assert "recommended" in warning
    assert "joint" not in set(analyze(data, method="all").results["method"])


def test_an_arm_that_drifts_differently_is_flagged():
    data = platform(size=80).assign(y=lambda d: d["y"] + 2 * ((d["arm"] == "A") & (d["stage"] == 1)))
    assert "drift differently" in caught(analyze, data, **JOINT)[errors.HeterogeneityWarning]
    assert errors.HeterogeneityWarning not in caught(analyze, platform(size=80), **JOINT)


def test_patients_with_other_choices_of_arms_are_in_other_units():
    """Those who cannot have B are sicker. In one unit with the others, they would make B look good."""
    data = pd.concat([make_trial([(40, 40)], 1, "B").assign(fit="Y"), make_trial([(40, 40)], 2, "A").assign(fit="N")])
    data = pd.concat([data, make_trial([(0, 40)], 3, "A").assign(fit="Y")], ignore_index=True)
    sicker = data.assign(y=data["y"] - 100 * (data["fit"] == "N"))
    for arm in "AB":
        options = JOINT | {"treatment": arm, "eligible": "B=fit"}
        assert figures(analyze(sicker, **options)) == close(figures(analyze(data, **options)))
    assert list(analyze(data, **JOINT, eligible="B=fit").concurrent["n_non_concurrent"]) == [40]


@pytest.mark.r
def test_dunnetts_correlation_is_the_models():
    data = platform().query("stage == 2")
    result = analyze(data, method="joint", variance="model", covariate="x", adjust="dunnett")
    code = f"""fit <- lm(y ~ relevel(factor(arm), "P") + x, d)
    z <- qnorm(c({", ".join(map(str, result.results["p_unadjusted"]))}), lower.tail = FALSE)
    sapply(z, function(one) 1 - pmvnorm(upper = c(one, one), corr = cov2cor(vcov(fit)[2:3, 2:3])))"""
    assert list(result.results["p_value"]) == close(in_r(code, "mvtnorm", data=data), 1e-3)


def test_one_variance_is_flagged_where_it_is_wrong():
    data = make_trial([(200, 20)]).assign(y=lambda d: d["y"] * np.where(d["arm"] == "T", 5, 1))
    assert "HC2's" in caught(analyze, data, method="stratified", variance="model")[errors.BiasWarning]
    assert errors.BiasWarning not in caught(analyze, data.groupby("arm").head(20), method="joint", variance="model")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"variance": "model"}, "stratified and joint only"),
        (JOINT | {"check_level": True}, "does not simulate"),
        (JOINT | {"inference": "permutation"}, "permutation test is not for"),
        (JOINT | {"stage": "name"}, "do not show their order"),
        (JOINT | VISITS | {"impute": "jump-to-reference"}, "compare two arms"),
        (VISITS | {"variance": "robust", "covariance": "common"}, "by-arm"),
        (MODELS["fine-gray"] | {"variance": "model"}, "sandwich"),
    ],
)
def test_what_it_cannot_do_is_refused(options, message):
    with pytest.raises(pt.InputError, match=message):
        analyze(
            platform().assign(name=lambda d: d["stage"].map({1: "early", 2: "later", 3: "calm", 4: "end"})), **options
        )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "joint"}, "one method whose correlation"),
        ({"method": "stratified", "variance": "model"}, "not for interim looks"),
        ({"visit": "visit", "at": "mean"}, "not for interim looks"),
    ],
)
def test_interim_looks_refuse_them(tmp_path, options, message):
    common = {"outcome": "y", "arm": "arm", "control": "P", "monitoring": {"looks": [0.5, 1], "patients": 100}}
    with pytest.raises(pt.InputError, match=message):
        pt.monitor(platform(), history=tmp_path / "looks.json", **common, **options)


def test_over_visits_its_plain_means_are_of_concurrent_subjects():
    data, plain = over_visits(platform(size=15)), ["n_control", "mean_control", "mean_treatment"]
    joint, alone = (analyze(data, **JOINT | VISITS | {"method": one}).visits for one in ("joint", "stratified"))
    assert joint[plain].equals(alone[plain])
    assert not np.allclose(joint["estimate"], alone["estimate"])


@pytest.mark.r
@pytest.mark.parametrize(
    "options",
    [
        {"subgroup": "late", "outcome": "level", "transform": "log", "covariate": "x"},
        MODELS["standardised"] | {"eligible": "B=fit", "date": "day", "adjust": "dunnett", "treatment": None},
        {"visit": "visit", "at": "mean", "df": "kenward-roger", "factor": "kind"},
    ],
)
def test_the_second_program_and_the_printed_tables_agree(options):
    """B's subgroup `late` = 0 has no patient in its last stage, which its model still has."""
    data = platform(size=15).assign(day=lambda d: 10 * d["stage"] + d.index % 10)
    data["late"] = np.where(data["arm"] == "B", data["stage"] == 3, data.index % 2) * 1
    data["fit"] = np.where((data["arm"] == "B") | (data.index % 4 > 0), "Y", "N")
    record = pt.validate(over_visits(data) if "visit" in options else data, against="r", **COLUMNS | JOINT | options)
    assert record.passed
    assert {record.coverage[part] for part in ("selection", "estimates", "inference", "tables")} == {"checked"}
