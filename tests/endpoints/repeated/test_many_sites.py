"""The model over visits with the sites' means absorbed, against gls, dense matrices and the jackknife by hand."""

import io
import itertools
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import linalg

import pt_bridge as pt
from pt_bridge import progress
from pt_bridge.estimators import absorption, dropout, reml
from tests.endpoints.repeated.fits import GLS, row
from tests.helpers import analyze, close, in_r
from tests.trials import VISITS, profiles

MODEL = VISITS | {"baseline": "base", "covariate": "x"}
SITES = [{"stage": "site"}, {"stage": None, "factor": "site"}]


@pytest.fixture
def absorbing(monkeypatch):
    """Few sites are absorbed too, which keeps the dense calculations quick."""
    monkeypatch.setattr(absorption, "_FEW", 0)


def small_sites(count=18, seed=1):
    """With gaps, a site with no one at the last visit, and one with no treated subject at the second."""
    data = profiles([(3, 2)] * count, seed).rename(columns={"stage": "site"})
    return data.assign(
        y=data["y"].mask(data.eval("site == 1 and visit == 3 or site == 2 and visit == 2 and arm == 'T'"))
    )


@pytest.mark.r
@pytest.mark.parametrize(("sites", "term"), list(zip(SITES, ["cell", "visit + factor(site)"], strict=True)))
def test_against_gls(sites, term, absorbing):
    data = small_sites().dropna()
    ours = analyze(data, **MODEL, **sites, covariance="common").visits
    code = "d <- transform(d, visit = factor(visit), t = (arm == 'T') * 1, cell = factor(paste(visit, site)))\n"
    theirs = in_r(code + GLS.replace("visit:stage", term), "nlme", data=data)
    assert [*ours["estimate"], *ours["se"]] == pytest.approx(theirs, abs=1e-4)


@pytest.mark.parametrize(("seed", "by_visit", "by_arm"), list(itertools.product([1, 2], [True, False], [True, False])))
def test_against_dense_matrices(seed, by_visit, by_arm, absorbing, monkeypatch):
    monkeypatch.setattr(absorption, "_BATCH", 1)
    data = small_sites(seed=seed)
    subjects, y = data[::3], data["y"].to_numpy().reshape(-1, 3)
    site, treated, seen = subjects["site"].to_numpy() - 1, (subjects["arm"] == "T").to_numpy(), ~np.isnan(y.ravel())
    base, x = subjects[["base"]].to_numpy(), subjects[["x"]].to_numpy()
    model = dropout.Profiles.of(y, site * by_visit, treated, base, x, by_arm, None if by_visit else site)
    fit = reml.fit_reml(model.sums())
    assert fit.absorbed

    def blocks(matrices):
        return linalg.block_diag(*matrices[treated * by_arm * 1])[seen][:, seen]

    means = np.kron(np.eye(18)[site], np.eye(3) if by_visit else np.ones((3, 1)))
    others = np.hstack([means, np.kron(np.hstack([base**0, base]), np.eye(3)), x.repeat(3, axis=0)])[seen]
    design = np.hstack([linalg.orth(others), np.kron(treated[:, np.newaxis], np.eye(3))[seen]])
    w, y = np.linalg.inv(blocks(fit.sigma)), y.ravel()[seen]
    influence = np.linalg.solve(design.T @ w @ design, design.T @ w)
    p, a = w - w @ design @ influence, influence[-1]
    steps = [np.multiply.outer(own, one) for own in np.eye(len(fit.sigma)) for one in fit.directions]
    turns = np.array([blocks(step) for step in steps])
    assert turns @ (p @ y) @ (p @ y) == close((turns * p).sum(axis=(1, 2)), 1e-7)
    pulls, slope = turns @ (p @ y), turns @ a @ a
    spread = np.linalg.inv(pulls @ p @ pulls.T - np.einsum("jab,kba->jk", p @ turns, p @ turns) / 2)
    variance, added = a @ blocks(fit.sigma) @ a, 2 * (spread * (turns @ a @ p @ (turns @ a).T)).sum()
    df = 2 * variance**2 / (slope @ spread @ slope)
    assert list(fit.effect(2, False)) == close([a @ y, variance**0.5, df], 1e-8)
    assert list(fit.effect(2, True)) == close([a @ y, (variance + added) ** 0.5, df], 1e-8)


@pytest.mark.r
@pytest.mark.parametrize("sites", SITES)
def test_the_jackknife_against_the_second_program(sites, absorbing):
    data = small_sites(7).assign(rare=lambda d: (d["USUBJID"] == 20) * 1.0)
    options = MODEL | sites | {"covariate": ["x", "rare"], "covariance": "common", "impute": "jump-to-reference"}
    record = pt.validate(data, outcome="y", arm="arm", control="P", **options, tipping_point=True, against="r")
    assert {"se", "tipping_point"} <= set(record.checks.query("status == 'passed'")["quantity"])
    assert record.passed


@pytest.mark.parametrize(("covariates", "dropped"), [(["size", "name"], False), (["name", "size"], True)])
def test_a_covariate_after_the_site_that_determines_it_is_dropped(covariates, dropped, absorbing):
    data = small_sites().assign(size=lambda d: d["site"] ** 0.5, name=lambda d: "site " + d["site"].astype(str))
    result = analyze(data, **VISITS, stage=None, covariate=covariates)
    assert row(result)["se"] == close(row(analyze(data, **VISITS, **SITES[1]))["se"], 1e-8)
    assert ("Covariates were dropped" in str(result.to_dict()["warnings"])) == dropped


def test_500_sites_with_nothing_missing_give_the_mean_of_their_differences():
    data = profiles([(2, 2)] * 500, dropout=0)
    means = data.query("visit == 3").groupby(["arm", "stage"])["y"].mean()
    found = row(analyze(data, **VISITS, covariance="common"))
    assert found[["estimate", "df"]].tolist() == close([(means["T"] - means["P"]).mean(), 2000 - 501], 1e-8)


def test_too_many_terms_are_refused_before_any_sum(monkeypatch):
    monkeypatch.setattr(reml.Sums, "__init__", None)
    subject, visit = np.divmod(np.arange(100 * 30), 30)
    data = pd.DataFrame({"USUBJID": subject, "visit": visit, "arm": np.where(subject % 2, "T", "P"), "stage": 1})
    with pytest.raises(pt.InputError, match="38 terms, past the limit of 10 at 30 visits. Use fewer visits"):
        analyze(
            data.assign(y=np.sin(data.index**2), site=subject // 5, age=subject % 19), **VISITS, factor=["site", "age"]
        )


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize(
    ("stream", "seconds", "shown"), [(Terminal, 1, True), (Terminal, 0, False), (io.StringIO, 1, False)]
)
def test_only_a_long_jackknife_on_a_terminal_shows_progress(stream, seconds, shown, monkeypatch, capsys):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(progress, "monotonic", itertools.count(step=seconds).__next__)
    monkeypatch.setattr(sys, "stderr", stderr := stream())
    analyze(profiles([(12, 10)]), **VISITS, impute="jump-to-reference")
    assert "Jackknife" in stderr.getvalue() if shown else not stderr.getvalue()
    assert not capsys.readouterr().out


def test_a_bar_within_another_is_not_drawn(monkeypatch):
    monkeypatch.setattr(sys, "stderr", Terminal())
    with progress.progress_bar("Validating") as outer, progress.progress_bar("Jackknife") as inner:
        assert (bool(outer), inner) == (True, None)
