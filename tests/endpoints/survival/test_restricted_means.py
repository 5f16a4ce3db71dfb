"""--measure rmst."""

import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pt_bridge as pt
from pt_bridge.errors import SmallCellWarning
from tests.endpoints.survival.trials import PILOT, TIMES, figures, followed, near
from tests.helpers import COLUMNS, analyze, caught, close, in_r, make_trial, shared, warns

RMST = TIMES | {"method": None, "measure": "rmst", "horizon": 12}


def test_the_pilots_high_dose():
    result = pt.analyze(shared("data/adtte.xpt"), **PILOT, measure="rmst", horizon=180, alternative="less")
    high = result.results.set_index("treatment").loc["Xanomeline High Dose"]
    assert (high["method"], high["estimate"], high["se"]) == ("stratified", close(-83.94833288), close(9.800730929))
    assert "difference in restricted means, treatment minus Placebo" in str(result)
    assert result.proportional_hazards.empty


@pytest.mark.r
def test_the_units_are_survfits_and_are_weighted_by_their_sizes():
    data = followed([(60, 60), (50, 20), (25, 45)])
    code = "summary(survfit(Surv(y, status) ~ stage + arm, d), rmean = 12)$table[, c('rmean', 'se(rmean)')]"
    means, errors = in_r(code, "survival", data=data).reshape(2, 3, 2)
    weights = np.array([30, 1000 / 70, 1125 / 70]) / (30 + 2125 / 70)
    result = analyze(data, **RMST)
    assert (
        near(np.array([means[:, 1] - means[:, 0], np.hypot(*errors.T), weights]))
        == result.stages[["effect", "se", "weight"]].to_numpy().T
    )
    own = np.array([weights @ means, np.sqrt(weights**2 @ errors**2)])
    assert near(own) == figures(result, "rmst", ["estimate", "se"]).T
    assert result.results[["estimate", "se"]].to_numpy()[0] == near([own[0, 1] - own[0, 0], np.hypot(*own[1])])


@given(st.lists(st.tuples(st.integers(2, 19), st.integers(2, 19)), min_size=2, max_size=6), st.integers(0, 999))
def test_without_censoring_small_cells_give_the_weighted_difference_of_the_capped_times(sizes, seed):
    data = make_trial(sizes, seed).assign(y=lambda rows: rows["y"].abs().round(1), status=1)
    data.loc[:1, "y"] = 0.05, 0.15
    ours = analyze(data, **RMST | {"horizon": 3})
    theirs = analyze(data.assign(y=data["y"].clip(upper=3)), method="design")
    assert ours.results[["estimate", "se"]].to_numpy() == near(theirs.results[["estimate", "se"]].to_numpy())


def test_a_cell_of_one_has_its_squared_distance_from_its_arms_mean():
    pairs = pd.DataFrame({"stage": [1, 1, 2, 2, 3, 3], "arm": [*"PTPTPT"], "y": [1, 4, 2, 12, 6, 5]})
    result = analyze(pairs.assign(status=[1, 1, 1, 0, 1, 1]), **RMST)
    assert result.results[["estimate", "se"]].to_numpy()[0] == near([7 - 3, ((4 + 1 + 9) + (9 + 25 + 4)) ** 0.5 / 3])


def test_a_horizon_past_a_cells_follow_up_is_refused_with_the_largest_that_works():
    data = followed().assign(y=lambda rows: rows["y"] / 3)
    data.loc[len(data)] = [2, "T", 32 / 3, 0]
    data.loc[len(data)] = [2, "P", 11, 1]
    data = data.query("stage != 1")
    with pytest.raises(pt.InputError, match="the treated in stage 2, who are still at risk") as refusal:
        analyze(data, **RMST | {"horizon": 40})
    largest = re.search(r"at most ([\d.]+)", str(refusal.value))[1]
    assert float(largest) == close(32 / 3, 1e-9)
    assert np.isfinite(analyze(data, **RMST | {"horizon": largest}).results["estimate"][0])


def test_a_margin_is_a_loss_of_time():
    result = analyze(followed(), **RMST, margin=1.5)
    row = result.results.iloc[0]
    assert (result.settings["null_value"], row["statistic"]) == (-1.5, close((row["estimate"] + 1.5) / row["se"]))


def test_few_events_before_the_horizon_are_warned_of():
    with warns(SmallCellWarning, r"Events before the horizon: \d of 60 treated"):
        analyze(followed([(60, 60)]), **RMST | {"horizon": 3})
    assert not caught(analyze, followed(), **RMST)
    early = RMST | {"horizon": 3}
    assert SmallCellWarning in caught(analyze, followed([(1600, 400)]), **early)
    assert not caught(analyze, followed([(400, 400)]), **early)


def test_the_test_of_equal_effects_does_not_depend_on_the_unit_of_time():
    data = followed()
    days, years = (analyze(data.assign(y=data["y"] / unit), **RMST | {"horizon": 12 / unit}) for unit in (1, 365))
    assert years.heterogeneity["statistic"][0] == close(days.heterogeneity["statistic"][0])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"horizon": None}, "needs `horizon`"),
        ({"measure": None}, "is for a restricted mean"),
        ({"measure": "rd"}, "Use rmst, or leave it out"),
        ({"method": "logrank"}, "does not apply"),
        ({"method": "joint"}, "joint.* does not go"),
        ({"variance": "model"}, "`variance` does not go"),
        ({"covariate": "x"}, "`covariate` does not go"),
        ({"competing": 2}, "`competing` does not go"),
        ({"ties": "breslow"}, "`ties` does not go"),
        ({"margin": 12}, "less than the horizon"),
        ({"margin": 1, "check_level": True}, "simulates no effect only"),
        ({"horizon": 1}, "No event happened before"),
    ],
)
def test_what_does_not_go_with_it_is_refused(options, message):
    with pytest.raises(pt.InputError, match=message):
        analyze(followed().assign(x=1), **RMST | options)


def test_it_is_not_for_interim_looks(tmp_path):
    rule = {"looks": [0.5, 1], "events": 300}
    with pytest.raises(pt.InputError, match="not for interim looks"):
        pt.monitor(followed(), **COLUMNS, **RMST, monitoring=rule, history=tmp_path / "looks.json")


def test_its_plan_runs_again(tmp_path):
    first = analyze(followed(), **RMST, landmark="5,10")
    (tmp_path / "plan.toml").write_text(first.to_plan())
    pd.testing.assert_frame_equal(pt.analyze(followed(), plan=tmp_path / "plan.toml").arms, first.arms)


@pytest.mark.r
@pytest.mark.parametrize(
    "options",
    [{"adjust": "dunnett", "subgroup": "half", "landmark": 6, "margin": 1}, {"strata": "site", "horizon": 4}],
)
def test_the_second_program_agrees(options, tmp_path):
    data = pd.concat([followed(), followed(seed=4).query("arm == 'T'").assign(arm="U")], ignore_index=True)
    data.assign(half=data.index % 2, site=data.index % 12).to_csv(tmp_path / "trial.csv", index=False)
    record = pt.validate(tmp_path / "trial.csv", **COLUMNS, **RMST | options)
    assert record.passed, str(record)
    assert record.coverage["estimates"] == record.coverage["inference"] == "checked"
