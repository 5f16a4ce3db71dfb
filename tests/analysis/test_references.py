"""Figures that R and other packages computed on real and published data."""

import pandas as pd
import pytest

import pt_bridge as pt
from tests.helpers import PLATCOV, by_method, close, in_r, platcov, shared

CASES = {
    "by_epoch": {},
    "by_epoch_sparse_drop": {"sparse": "drop"},
    "by_epoch_in_window_2022-04-05_2023-05-08_sparse_drop": {"sparse": "drop", "date": "Rand_date"},
    "by_epoch_and_site_sparse_drop": {"sparse": "drop", "strata": "Site"},
}


@pytest.mark.parametrize("case", CASES)
def test_platcov(case):
    expected = pd.read_csv(shared("reference/platcov.csv")).query("case == @case")
    chosen = {name: expected[name].unique() for name in ("treatment", "method")}
    result = pt.analyze(platcov(), **PLATCOV, **CASES[case], **chosen)
    ours = result.to_frame()
    for name in ("treatment", "method", "n_treatment", "n_control"):
        assert ours[name].tolist() == expected[name].tolist()
    assert result.stages.groupby(["treatment", "method"], sort=False).size().tolist() == expected["stages"].tolist()
    for name, tolerance in (("estimate", 1e-10), ("se", 1e-10), ("p_value", 1e-8)):
        assert ours[name].tolist() == close(expected[name].tolist(), tolerance)


def test_all_eight_methods_on_the_authors_iteration():
    expected = pd.read_csv(shared("reference/authors_iterations.csv"))
    expected = expected.query("study == 'main' and row == 14 and iteration == 1").set_index("method")
    options = {"outcome": "y", "arm": "arm", "control": "Placebo", "stage": "stage", "method": "all"}
    data = shared("reference/main_row14_iteration1.csv")
    ours = by_method(pt.analyze(data, **options, known_sd_control=[1, 2], known_sd_treatment=[2, 3]))
    assert list(ours.index[8:]) == ["moderated", "stratified"]
    for name in ("estimate", "p_value"):
        assert ours[name][:8].to_dict() == close(expected[name].to_dict())


def peer(name):
    return pd.read_csv(shared("reference/peers.csv")).set_index("peer").loc[name]


def test_ncc():
    options = {"outcome": "response", "arm": "treatment", "control": 0, "treatment": 2, "stage": "period"}
    ours = by_method(pt.analyze(shared("data/ncc_sim_thinned.csv"), **options, method="all"))
    assert ours.loc["ols", ["estimate", "se"]].tolist() == close(
        peer("NCC_sepmodel_adj_cont")[["estimate", "se"]].tolist()
    )
    assert ours.loc["direct", "estimate"] == close(peer("NCC_sepmodel_cont")["estimate"])


@pytest.mark.parametrize(
    ("population", "expected"), [("compared", 3.0081529846980524), ("all-arms", 2.9123030039500795)]
)
def test_robincid(population, expected):
    options = {"outcome": "y", "arm": "treatment", "control": "trt.1", "treatment": "trt.2", "stage": "t"}
    data = shared("data/robincid_example.csv")
    result = pt.analyze(data, **options, strata="subtype", method="iptw", population=population)
    assert result.to_frame()["estimate"].item() == close(expected, 1e-13)


def test_adam_repeats_are_refused_and_the_flag_is_named():
    with pytest.raises(pt.InputError, match=r"more than one row for 3 subjects.*differ in 'ANL01FL'"):
        pt.analyze(shared("data/adqscibc.xpt"), outcome="AVAL", arm="TRTPN", control=0, where="AVISIT=Week 24")


@pytest.mark.r
def test_adam_agrees_with_haven_and_lm():
    path = shared("data/adqscibc.xpt")
    where = ["AVISIT=Week 24", "ANL01FL=Y", "PARAMCD=CIBICVAL"]
    options = {"outcome": "AVAL", "arm": "TRTPN", "control": 0, "method": "ols", "alternative": "two-sided"}
    ours = pt.analyze(path, **options, where=where, strata="SEX").to_frame()
    theirs = in_r(
        f"""d <- subset(read_xpt("{path}"), AVISIT == "Week 24" & ANL01FL == "Y")
        lapply(c(54, 81), function(dose) {{
          coef(summary(lm(AVAL ~ I(TRTPN > 0) + SEX, d[d$TRTPN %in% c(0, dose), ])))[2, ]
        }})""",
        "haven",
    )
    assert ours["treatment"].tolist() == ["54", "81"]
    assert ours[["estimate", "se", "statistic", "p_value"]].to_numpy().ravel() == close(theirs)
