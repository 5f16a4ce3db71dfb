import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from statsmodels.stats.power import NormalIndPower

import pt_bridge as pt
from pt_bridge.paper.studies import STUDIES
from tests.helpers import by_method, close, in_r, scenario, shared


def test_the_authors_planned_power():
    expected = pd.read_csv(shared("reference/authors_results/planned_power.csv"))
    for row in expected.itertuples():
        cells = [(120, 120, row.sd_p1, row.sd_t1), (120, 120 * row.ratio_2, row.sd_p2, row.sd_t2)]
        found = by_method(pt.power(scenario(cells, theta=row.mu_t)))
        assert found.loc["oracle", "power"] == pytest.approx(row.pred_power, abs=1e-12)
    assert len(expected) == len(STUDIES["planned_power"].rows)


@pytest.mark.parametrize(
    ("alternative", "theirs", "theta"),
    [("greater", "larger", 0.6), ("less", "smaller", -0.6), ("two-sided", "two-sided", 0.6)],
)
def test_one_stage_against_statsmodels(alternative, theirs, theta):
    design, reference = scenario([(60, 30, 2, 2)], theta=theta, alternative=alternative), NormalIndPower()
    expected = reference.power(theta / 2, 30, 0.05, ratio=2, alternative=theirs)
    assert pt.power(design).to_frame()["power"].tolist() == close([expected] * 3)
    exact = reference.solve_power(theta / 2, alpha=0.05, power=0.9, alternative=theirs)
    sizes = pt.sample_size(scenario([(9, 9, 2, 2)], theta=theta, alternative=alternative), power=0.9).to_frame()
    assert sizes["n_treatment"].tolist() == sizes["n_control"].tolist() == [math.ceil(exact)] * 3


@pytest.mark.r
def test_non_inferiority_against_rpact():
    code = """getSampleSizeMeans(normalApproximation = TRUE, alternative = 0, thetaH0 = -0.3, stDev = 1.5,
      alpha = 0.025, beta = 0.1)$nFixed1"""
    sizes = pt.sample_size(scenario([(5, 5, 1.5, 1.5)], theta=0, margin=0.3, alpha=0.025), power=0.9).to_frame()
    assert sizes["n_treatment"][0] == math.ceil(in_r(code, "rpact")[0])


def power_by_hand(method, control, treated, sd_control, sd_treated):
    variance = sd_control**2 / control + sd_treated**2 / treated
    weight = {"iptw": control + treated, "design": control * treated / (control + treated), "oracle": 1 / variance}[
        method
    ]
    return stats.norm.cdf(weight.sum() / np.sqrt(weight**2 @ variance) - stats.norm.isf(0.05))


sizes, sds = st.integers(2, 30), st.sampled_from([0.5, 1, 2, 5])


@given(st.lists(st.tuples(sizes, sizes, sds, sds), min_size=1, max_size=4), st.integers(0, 3))
def test_the_sizes_are_the_first_that_reach_the_power(cells, enrolled):
    enrolled = np.arange(len(cells)) < min(enrolled, len(cells) - 1)
    names = ("n_control", "n_treatment", "sd_control", "sd_treatment", "enrolled")
    stages = [dict(zip(names, (*cell, bool(done)), strict=True)) for cell, done in zip(cells, enrolled, strict=True)]
    result = pt.sample_size(pt.Scenario(theta=1, stages=stages), power=0.85)
    pattern, sd = np.array(cells).T.reshape(2, 2, -1)
    for method, found in result.stages.groupby("method"):
        n = np.where(enrolled, pattern, 2)
        while power_by_hand(method, *n, *sd) < 0.85:
            progress = np.where(enrolled, np.inf, n / pattern)
            n += progress == progress.min()
        assert found[["n_control", "n_treatment"]].to_numpy().T.tolist() == n.tolist()


def test_the_simulated_power_is_near_the_formula():
    rows = pt.power(scenario(), simulate=True, method="all").to_frame()
    assert len(rows) == 5
    assert rows["simulated_power"].tolist() == pytest.approx(rows["power"].tolist(), abs=0.006)


def test_the_curve_runs_from_alpha_through_the_design():
    result = pt.power(scenario(), method="oracle")
    curve = result.curve.set_index("theta")["power"]
    assert [curve[0], curve[0.5]] == close([0.05, 0.857408488733191])
    assert curve.is_monotonic_increasing


STUCK = [{"n_control": 10, "n_treatment": 10, "weight": 0.5, "enrolled": done} for done in (True, False)]


@pytest.mark.parametrize(
    ("design", "power", "message"),
    [
        (scenario(theta=0), 0.8, "within the null hypothesis"),
        (scenario(theta=-1), 0.8, "theta's sign"),
        (scenario(theta=1e-5), 0.8, "stops at 10,000,000"),
        (scenario(enrolled=True), 0.99, "Every stage is enrolled"),
        (scenario(stages=STUCK, sd_control=1, sd_treatment=1), 0.9, "design cannot reach.*most is 0.72.*fixed weights"),
        (scenario(), 80, "between 0 and 1"),
        (scenario(), 0.01, "above alpha"),
    ],
)
def test_an_unreachable_target_says_why(design, power, message):
    with pytest.raises(pt.InputError, match=message):
        pt.sample_size(design, power=power)
