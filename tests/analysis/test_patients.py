"""The flow of patients, their characteristics, and the figures behind the pictures of their outcomes."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from scipy import stats
from statsmodels.duration.survfunc import CumIncidenceRight, SurvfuncRight

import pt_bridge as pt
from tests.helpers import PLATCOV, analyze, close, make_trial, platcov, shared, trials


def steps(result):
    return {row.step: (row.n_treatment, row.n_control) for row in result.flow.itertuples()}


def points(result, arm, table="curves"):
    return getattr(result, table).query("arm == @arm")


def test_the_flow_counts_each_arm_under_each_reason():
    data = make_trial([(9, 0), (10, 8), (6, 1), (7, 7)])
    data.loc[[9, 10, 19], "y"] = np.nan
    assert steps(analyze(data, sparse="drop")) == {
        "in the data": (16, 32),
        "control not concurrent: stage without the arm": (0, 9),
        "missing outcome": (1, 2),
        "sparse stage dropped": (1, 6),
        "analysed": (14, 15),
    }


def test_the_flow_of_summaries_counts_patients():
    cells = pd.DataFrame({"stage": [1, 2, 2], "arm": list("PPT"), "n": [30, 20, 25], "mean": [0, 1, 2], "sd": 1})
    assert list(steps(pt.analyze_summaries(cells, control="P")).values()) == [(25, 50), (0, 30), (25, 20)]


def test_the_flow_has_the_subjects_who_lack_the_chosen_visit():
    options = {"outcome": "CHANGE", "arm": "THERAPY", "control": "PLACEBO", "id": "PATIENT", "where": "VISIT=7"}
    assert list(steps(pt.analyze(shared("data/antidepressant.csv"), **options)).values()) == [
        (84, 88),
        (20, 23),
        (64, 65),
    ]


def test_characteristics_are_of_the_arm_and_its_own_controls():
    data = pd.read_csv(platcov())
    data.loc[::5, "Age"] = np.nan
    result = pt.analyze(data, **PLATCOV, treatment="Remdesivir", describe=["Age", "Sex", "Variant"])
    table = result.characteristics.set_index(["column", "level"])
    concurrent = data[data["Epoch"].isin(data.query("Trt == 'Remdesivir'")["Epoch"])].dropna(subset="fall_d5")
    for arm, name in (("treatment", "Remdesivir"), ("control", "No study drug")):
        own = concurrent[concurrent["Trt"] == name]
        figures = table.loc[("Age", ""), [f"{one}_{arm}" for one in ("n", "mean", "sd", "median")]]
        assert figures.tolist() == close(own["Age"].agg(["count", "mean", "std", "median"]).tolist())
        assert table.loc[("Age", "(missing)"), f"n_{arm}"] == own["Age"].isna().sum()
        assert table.loc[("Sex", "1"), f"percent_{arm}"] == close(100 * own["Sex"].mean())
        assert (
            table.loc["Variant", f"n_{arm}"].loc[lambda n: n > 0].to_dict() == own["Variant"].value_counts().to_dict()
        )
    assert result.to_frame().equals(pt.analyze(data, **PLATCOV, treatment="Remdesivir").to_frame())


def survival_trial():
    rng, data = np.random.default_rng(3), make_trial([(70, 50)])
    return data.assign(y=np.ceil(rng.exponential(20, 120)), status=rng.integers(0, 3, 120))


@pytest.mark.parametrize("arm", ["treatment", "control"])
def test_with_one_ratio_the_curves_are_kaplan_meiers_and_aalen_johansens(arm):
    data = survival_trial()
    own, options = data[(data["arm"] == "T") == (arm == "treatment")], {"endpoint": "survival", "method": "stratified"}
    result = analyze(data, **options, censor="status")
    expected = SurvfuncRight(own["y"], own["status"] == 0)
    assert points(result, arm).set_index("x").loc[expected.surv_times, "y"].to_numpy() == close(
        expected.surv_prob, abs=1e-14
    )
    at_risk = points(result, arm, "curve_counts")
    assert at_risk["n"].tolist() == [(own["y"] >= time).sum() for time in at_risk["x"]]
    assert len(at_risk) >= 5
    with np.errstate(all="ignore"):
        expected = CumIncidenceRight(own["y"], own["status"])
    result = analyze(data, **options, status="status", event=1, competing=2)
    assert points(result, arm).set_index("x").loc[expected.times, "y"].to_numpy() == close(expected.cinc[0], abs=1e-14)


def test_drift_with_a_changing_ratio_does_not_part_the_pictures():
    """The outcome depends on the stage alone, so pooled pictures would show a large effect."""
    data = make_trial([(60, 20), (20, 60)])
    data["y"] = data["stage"] + np.arange(160) % 4
    for options in ({}, {"endpoint": "ordinal"}, {"endpoint": "survival", "censor": "none"}):
        result = analyze(data.assign(none=0), method="stratified", **options)
        assert points(result, "treatment")["y"].to_numpy() == close(
            points(result, "control")["y"].to_numpy(), abs=1e-12
        )


@pytest.mark.usefixtures("short_screening")
@given(trials)
def test_the_bars_differ_by_mantel_and_haenszels_risk_difference(data):
    data = data.assign(y=(np.arange(len(data)) % 2) * (data["y"] > data["y"].min()))
    data.loc[[0, 1], "y"] = 0, 1
    result = analyze(data, endpoint="binary", event=1, method="mh")
    cells = data.groupby(["stage", "arm"])["y"].agg(["mean", "size"]).unstack()
    expected = np.average(cells["mean"]["T"] - cells["mean"]["P"], weights=1 / (1 / cells["size"]).sum(axis=1))
    assert points(result, "treatment")["y"].iloc[1] - points(result, "control")["y"].iloc[1] == close(
        expected, abs=1e-12
    )


def test_the_means_by_visit_have_t_intervals():
    data = pd.read_csv(shared("data/antidepressant.csv"))
    result = pt.analyze(data, outcome="CHANGE", arm="THERAPY", control="PLACEBO", id="PATIENT", visit="VISIT", at=7)
    visits = data.query("THERAPY == 'DRUG'").groupby("VISIT")["CHANGE"]
    expected = [stats.ttest_1samp(values, 0).confidence_interval() for _, values in visits]
    assert points(result, "treatment")[["lower", "upper"]].to_numpy() == close(np.array(expected))
    assert points(result, "treatment", "curve_counts")["n"].tolist() == visits.size().tolist()


def test_a_stage_that_has_not_reached_a_visit_does_not_pull_the_means_down():
    """Each patient's outcome is the same at both visits, and three quarters of stage 2 lack the second."""
    subjects = make_trial([(40, 40), (40, 40)]).assign(id=range(160))
    late = subjects[(subjects["stage"] == 1) | (subjects["id"] % 16 < 4)]
    long = pd.concat([subjects.assign(visit=1), late.assign(visit=2)])
    long["y"] = 3 * long["stage"] + np.where(long["visit"] == 1, long["id"] % 2, long["id"] // 2 % 2)
    assert points(analyze(long, id="id", visit="visit", at=2), "treatment")["y"].tolist() == close([5, 5])


def test_describing_a_column_does_not_change_who_is_imputed():
    """The column differs between the parameters, and subject 0 has rows of the other parameter alone."""
    subjects = make_trial([(20, 20)]).assign(id=range(40))
    long = pd.concat([subjects[1:].assign(code="a", base=subjects["id"]), subjects.assign(code="b", base=-1)])
    options = {"id": "id", "where": "code=a", "impute": "jump-to-reference"}
    plain = analyze(long, **options).to_frame()
    assert plain["n_control"].item() == 20
    assert analyze(long, **options, describe="base").to_frame().equals(plain)


@pytest.mark.parametrize("change", [lambda y: np.exp(4 * y), lambda y: y.mask(y.index == 0, 99999), lambda y: 1e6 + y])
def test_the_distribution_keeps_its_middle_under_skew_an_outlier_and_an_offset(change):
    data = make_trial([(200, 200)]).assign(y=lambda rows: change(rows["y"]))
    curve, controls = points(analyze(data, method="moderated"), "control")[1:], data.query("arm == 'P'")["y"]
    assert curve["y"].to_numpy() == close(stats.ecdf(controls).cdf.evaluate(curve["x"]), abs=1e-12)
    assert curve.query("y >= 0.5")["x"].iloc[0] == close(controls.median(), 0, stats.iqr(data["y"]) / 15)
