"""The model over visits, and the rules for subjects' rows, in both programs."""

import numpy as np
import pandas as pd
import pytest

import pt_bridge as pt
from pt_bridge.estimators import dropout, reml
from tests.helpers import COLUMNS, shared
from tests.trials import DEPRESSION, EVENT, VISITS, deaths, long_trial, profiles, single_visit

pytestmark = pytest.mark.r
JUMP = VISITS | {"impute": "jump-to-reference", "tipping_point": True, "baseline": "base"}


def failed(data, **options):
    record = pt.validate(data, **(COLUMNS | options), against="r")
    assert (record.checks["status"] == "passed").sum() > 10
    return set(record.checks.query("status == 'failed'")["quantity"])


@pytest.mark.parametrize(
    "options", [{"df": "kenward-roger", "strata": "GENDER"}, {"covariance": "common", "factor": "POOLINV"}]
)
def test_the_antidepressant_trial(options):
    assert not failed(shared("data/antidepressant.csv"), **DEPRESSION, stage=None, **options)


def untidy():
    data = profiles(((12, 10), (12, 9), (3, 3))).query("stage < 3 or visit < 3")
    return data.assign(y=data["y"].mask(data["USUBJID"].isin([0, 15])), base=data["base"].mask(data["visit"] == 2))


@pytest.mark.parametrize(
    ("data", "options"),
    [
        (untidy, JUMP | {"alternative": "two-sided"}),
        (untidy, VISITS | {"at": 2, "tipping_point": True, "covariate": "x", "covariance": "common"}),
        (single_visit, {"impute": "jump-to-reference", "tipping_point": True}),
        (lambda: profiles([(20, 12)]).query("visit > 1"), VISITS | {"check_level": True, "null_value": 1}),
        (
            lambda: long_trial().drop([124, 200]).assign(arm=lambda d: d["arm"].where(d["week"] == 0)),
            {"where": "week=12"},
        ),
        (lambda: deaths().replace("N", ""), EVENT),
    ],
)
def test_both_programs_agree(data, options):
    assert not failed(data(), **options)


def parameters():
    """Two parameters with baselines of their own, and no row for a visit that was missed."""
    data = profiles([(14, 12)]).dropna(subset="y").assign(param="a", flag="Y")
    data.loc[data["USUBJID"].isin([1, 20]), "flag"] = "N"
    return pd.concat([data, data.assign(param="b", base=data["base"] * 3, y=-data["y"])])


IMPUTE = {"impute": "jump-to-reference", "tipping_point": True}
TIMES = {"outcome": "time", "endpoint": "survival"}


@pytest.mark.parametrize(
    ("data", "options"),
    [
        (lambda: long_trial("subj").drop([124, 200, 201]), IMPUTE | {"where": "week=12", "covariate": "age"}),
        (lambda: parameters().query("param == 'a'"), JUMP | {"where": "flag=Y"}),
        (parameters, JUMP | {"where": ["param=a", "visit=2", "visit=3"]}),
        (parameters, IMPUTE | {"where": ["param=a", "visit=3"], "baseline": "base"}),
        (deaths, TIMES | {"status": "y", "event": "Y", "competing": "other cause"}),
        (lambda: deaths().assign(y=lambda d: (d["y"] == "N") * 1), TIMES | {"censor": "y", "competing": 2}),
        (lambda: deaths().assign(y=lambda d: d["y"].mask(d.index < 2, "9")), EVENT | {"missing": {"y": 9}}),
        (
            lambda: deaths().assign(y=lambda d: np.resize(["10_Home", "1_Dead", "2_Ward"], len(d))),
            {"endpoint": "ordinal"},
        ),
    ],
)
def test_both_programs_read_alike(data, options, tmp_path):
    data().to_csv(path := tmp_path / "trial.csv", index=False)
    record = pt.validate(path, **(COLUMNS | options), against="r")
    assert (record.passed, set(record.coverage.values())) == (True, {"checked"})


def test_r_ties_times_that_differ_by_a_rounding():
    data = deaths().assign(time=lambda d: d["time"].round() + np.arange(len(d)) * 1e-13)
    assert not failed(data, outcome="time", endpoint="survival", status="y", event="Y")


def test_planted_faults_are_caught(monkeypatch):
    contrast, completed = reml.Likelihood.contrast, dropout.completed
    monkeypatch.setattr(
        reml.Likelihood, "contrast", lambda self, weights, _, *sites: contrast(self, weights, False, *sites)
    )
    assert "se" in failed(profiles(), **VISITS, df="kenward-roger")
    monkeypatch.setattr(dropout, "completed", lambda profiles, fit, _: completed(profiles, fit, False))
    assert {"estimate", "se"} <= failed(profiles([(12, 10)]), **JUMP)
    tipping = dropout.Imputed.tipping_point
    monkeypatch.setattr(dropout.Imputed, "tipping_point", lambda *given: 1.0001 * tipping(*given))
    assert failed(single_visit(), tipping_point=True) == {"tipping_point"}
