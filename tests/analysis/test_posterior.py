import math

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import pt_bridge as pt
from pt_bridge.errors import InputError
from pt_bridge.estimators.cells import Estimate
from pt_bridge.estimators.exact_posterior import ExactPosterior, partial_likelihood, t_likelihood, table_likelihood
from pt_bridge.estimators.inference import Hypothesis
from pt_bridge.estimators.posterior import Prior
from pt_bridge.estimators.risk_sets import FollowUp
from pt_bridge.estimators.tables import Tables
from tests.analysis.test_imputations import assert_validated
from tests.helpers import COLUMNS, analyze, close, in_r, make_trial, scenario
from tests.trials import MODELS, VISITS, mixed, profiles

FLAT = Prior(0.0, 0.0)
SKEPTICAL = {"posterior": True, "prior_mean": 0.7, "prior_sd": 0.4}


def counts(treated, controls, n=(200, 400), **options):
    cells = pd.DataFrame({"stage": 1, "arm": ["T", "P"], "n": n, "events": [treated, controls]})
    return pt.analyze_summaries(
        cells, **{"control": "P", "events": "events", "alternative": "less", "posterior": True} | options
    )


def said(result):
    return " ".join([*result.warnings, *result.warning_details["detail"]])


def test_by_hand_with_a_margin_and_a_prior_on_the_log():
    (row,) = counts(60, 150, measure="rr", method="mh", margin=1.1, **SKEPTICAL).results.itertuples()
    variance = 1 / 60 - 1 / 200 + 1 / 150 - 1 / 400
    precision = 1 / variance + 1 / 0.16
    posterior = stats.norm((math.log(0.8) / variance + math.log(0.7) / 0.16) / precision, precision**-0.5)
    assert row.posterior_probability == close(posterior.cdf(math.log(1.1)))
    assert (row.credible_lower, row.posterior_median, row.credible_upper) == close(
        np.exp(posterior.ppf([0.025, 0.5, 0.975]))
    )


@pytest.mark.parametrize("method", ["mh", "cmh", "scas"])
@pytest.mark.parametrize("treated", [0, 7])
def test_a_flat_prior_repeats_the_test(method, treated):
    options = {"measure": "rd" if method == "mh" else "rr", "method": method}
    one, two = (counts(treated, 20, **options, alternative=side).results.iloc[0] for side in ("less", "two-sided"))
    assert one["posterior_probability"] == close(1 - one["p_value"])
    assert two["posterior_probability"] == close(one["p_value"])
    assert (one["credible_lower"], one["credible_upper"]) == close((two["ci_lower"], two["ci_upper"]), 1e-8)


@pytest.mark.parametrize("options", [{"method": "moderated"}, MODELS["standardised"] | {"method": "scas"}])
def test_monitor_gives_the_same_probability(options, tmp_path):
    rule = {"looks": [0.5, 1], "patients": 700, "posterior": 0.975, "prior_mean": 0.7, "prior_sd": 0.4}
    look = pt.monitor(mixed(), history=tmp_path / "h.json", monitoring=rule, **COLUMNS | options).results
    own = analyze(mixed(), **options, **SKEPTICAL).results
    assert own["posterior_probability"][0] == close(look["posterior_probability"][0])
    assert own["credible_lower"][0] == close(look["ci_lower"][0], 1e-8)


def test_adjustment_and_permutation_change_nothing_and_say_so():
    data = pd.concat([make_trial(), make_trial(seed=2, arm="U")])
    plain = analyze(data, method="iptw", posterior=True).results["posterior_probability"]
    other = analyze(data, method="iptw", posterior=True, adjust="holm", inference="permutation", permutations=99)
    assert other.results["posterior_probability"].to_numpy() == close(plain.to_numpy())
    assert "Nothing here is adjusted" in str(other)
    assert "permutation test has no part" in str(other)


def quadrature(likelihood, prior=FLAT, ratio=True, se=0.5):
    near = Estimate(np.asarray(0.0), np.asarray(se), math.inf, None)
    return ExactPosterior.of(likelihood, prior, near, Hypothesis(ratio=ratio, largest=math.inf if ratio else 1))


@pytest.mark.parametrize("measure", ["rd", "rr", "or"])
def test_the_tables_posterior_against_a_sum_over_both_risks(measure):
    """The prior is carried to the two risks by the Jacobian, and summed on a fine grid."""
    angle = (np.arange(1500) + 0.5) / 1500 * np.pi / 2
    p1, p0 = np.meshgrid(np.sin(angle) ** 2, np.sin(angle) ** 2)
    v1, v0, risk = p1 * (1 - p1), p0 * (1 - p0), (10 * p1 + 30 * p0) / 40
    link, slopes = {
        "rd": (np.array, (1, 1)),
        "rr": (np.log, (1 / p1, 1 / p0)),
        "or": (special.logit, (1 / v1, 1 / v0)),
    }[measure]
    effect, sd = link(p1) - link(p0), 0.3 if measure == "rd" else 1.0
    mass = p1**2 * (1 - p1) ** 8 * p0**11 * (1 - p0) ** 19 * stats.norm.pdf(effect, 0.1, sd)
    mass *= (30 * slopes[0] + 10 * slopes[1]) * np.sqrt(v1 * v0 / (risk * (1 - risk)))
    tables = Tables(*np.array([[11.0], [2.0], [30.0], [10.0]]))
    found = quadrature(table_likelihood(tables, measure), Prior(0.1, sd**-2), measure != "rd", sd / 2)
    assert found.below(-0.05) == pytest.approx(mass[effect < -0.05].sum() / mass.sum(), abs=3e-4)


def test_the_t_posterior():
    assert quadrature(t_likelihood(0.9, 0.5, 6)).below(0) == pytest.approx(stats.t.cdf(-1.8, 6), abs=1e-4)


@pytest.mark.r
def test_the_partial_likelihood_is_that_of_coxph():
    data = mixed().assign(died=lambda d: (d["status"] == 1) * 1)
    model = 'coxph(Surv(time, died) ~ I(arm == "T") + strata(stage), d, init = b, iter.max = 0)$loglik[1]'
    theirs = in_r(f"sapply(c(-1, 0, 0.7), function(b) {model})", "survival", data=data)
    patients = FollowUp.sorting(
        *(data[name].to_numpy() for name in ("stage", "time", "died")), data["arm"].to_numpy() == "T"
    )
    assert partial_likelihood(patients[0], "efron")(np.array([-1, 0, 0.7])) == close(theirs)


def test_warnings_of_rare_events():
    assert "posterior" not in said(counts(300, 680, (1000, 2000), measure="rr", method="mh"))
    rare = counts(2, 9, (2000, 4000), measure="rr", method="mh")
    # Given the 11 events, the treated arm's share has a beta posterior.
    exact = stats.beta(2, 9).cdf(1 / 3)
    assert f"probability is {exact:.3f} (mh: {rare.results['posterior_probability'][0]:.3f})" in said(rare)
    share = stats.beta(2, 9).ppf(0.975)
    assert f", {2 * share / (1 - share):.3g})" in said(rare)
    assert "no proper posterior" in said(counts(0, 9, measure="or", method="scas"))
    assert "By quadrature" in said(counts(0, 9, measure="or", method="scas", prior_sd=1))


def test_warnings_by_the_rule():
    assert "may be off" in said(analyze(make_trial([(30, 5)]), method="moderated", posterior=True))
    assert "may be off" not in said(analyze(make_trial(), method="moderated", posterior=True))
    data = mixed().assign(yes=lambda d: (d["y"] > 4.2) * 1)
    assert "may be off" in said(analyze(data, **MODELS["logistic"], covariate="x", posterior=True))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"posterior": False, "prior_sd": 1}, "act on .*posterior.* only"),
        ({"prior_mean": 1}, "needs .prior_sd"),
        ({"prior_mean": -0.1, "prior_sd": 1, "measure": "rr"}, "the ratio itself"),
        ({"prior_sd": 1e-200}, "must lie between"),
    ],
)
def test_bad_priors(options, message):
    with pytest.raises(InputError, match=message):
        counts(5, 9, **options)


@pytest.mark.parametrize("options", [{"posterior": True}, {"prior_sd": 1}])
def test_monitor_takes_these_only_in_its_own_table(options, tmp_path):
    rule = {"looks": [0.5, 1], "patients": 700, "posterior": 0.99}
    with pytest.raises(InputError, match=r"\[monitoring\]"):
        pt.monitor(mixed(), history=tmp_path / "h.json", monitoring=rule, **COLUMNS, **options)


def test_a_posterior_rule_warns_of_rare_events(tmp_path):
    data, rule = mixed().assign(yes=lambda d: (d["y"] > 4.2) * 1), {"looks": [0.5, 1], "patients": 700}
    options = COLUMNS | MODELS["logistic"] | {"method": "mh"}
    look = pt.monitor(data, history=tmp_path / "a.json", monitoring=rule | {"posterior": 0.99}, **options)
    assert "was judged by the normal posterior. By quadrature" in look.warnings[-1]
    assert "posterior" not in said(pt.monitor(data, history=tmp_path / "b.json", monitoring=rule, **options))


def test_a_posterior_rule_prints_no_alpha(tmp_path):
    rule, files = {"looks": [0.5, 1], "posterior": 0.99}, [tmp_path / "a.html", tmp_path / "a.rtf"]
    options = COLUMNS | {"alpha": 0.0123, "margin": 0.5, "history": tmp_path / "h.json", "report": files}
    look = pt.monitor(mixed(), monitoring=rule | {"patients": 700}, **options)
    planned = scenario(alpha=0.0123, monitoring=rule)
    assert "Non-inferiority margin 0.5" in str(look)
    for text in (look, pt.history(options["history"]), pt.power(planned), files[1].read_text()):
        assert "0.0123" not in str(text)
    assert files[0].read_text().count("0.0123") == files[0].read_text().count("0.0123  # not held") == 1


@pytest.mark.r
@pytest.mark.parametrize(
    "options",
    [
        MODELS["standardised"] | SKEPTICAL | {"margin": 1.2, "alternative": "less"},
        MODELS["logistic"] | {"outcome": "rare", "method": "scas", "alternative": "two-sided"},
        VISITS | {"prior_sd": 0.5},
    ],
)
def test_validate(options):
    data = profiles() if "visit" in options else mixed().assign(rare=lambda d: d["yes"] * (d["arm"] == "P"))
    assert_validated(pt.validate(data, **COLUMNS | {"posterior": True} | options))
