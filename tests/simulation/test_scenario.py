import numpy as np
import pandas as pd
import pytest

import pt_bridge as pt
from tests.helpers import ROOT, scenario

ACTIV = ROOT / "examples/activ.toml"


def sizes(result):
    return result.schedule.pivot(index="stage", columns="arm", values="n")


def test_the_activ_sizes_follow_from_100_patients_a_month():
    result = pt.power(ACTIV)
    assert sizes(result)[["Control", "A"]].to_numpy().tolist() == [[83, 59], [220, 127], [110, 63], [83, 59]]
    used = result.stages.query("method == 'iptw'").groupby("scenario")["stage"].agg(list)
    assert used.tolist() == [[1, 2, 3, 4], [1, 2], [2, 3], [3, 4]]


def scheduled(allocation, arms, **keys):
    schedule = {"accrual": 600, "allocation": allocation, "arm": [{"open": 0, "close": 1} | arm for arm in arms]}
    return pt.Scenario(**({"theta": 0.3, "sd_control": 1, "sd_treatment": 1, "schedule": schedule} | keys))


@pytest.mark.parametrize(
    ("design", "expected"),
    [
        (scheduled("equal", [{"name": "A"}, {"name": "B"}]), [200, 200, 200]),
        (scheduled("given", [{"name": "A", "ratio": 0.5}, {"name": "B", "ratio": 1.5}]), [100, 300, 200]),
        # For one stage, the optimum is known: sizes in proportion to the SDs, and √k times that for the control.
        (scheduled("optimal", [{"name": name} for name in "WXYZ"]), [200, 100, 100, 100, 100]),
        (
            scheduled("optimal", [{"name": name, "sd": sd} for name, sd in zip("WXYZ", [1, 2, 3, 4], strict=True)]),
            [100, 50, 100, 150, 200],
        ),
    ],
)
def test_allocation_by_hand(design, expected):
    assert sizes(pt.power(design)).loc[1].tolist() == expected


def test_the_optimal_allocation_beats_the_others_by_its_stated_criterion():
    results = {rule: pt.power(ACTIV, allocation=rule, method="oracle") for rule in ("optimal", "sqrt", "equal")}
    summed = [(result.to_frame()["se"] ** 2).sum() for result in results.values()]
    assert summed[0] < summed[1] < summed[2]
    assert "minimises the sum" in str(results["optimal"])
    assert np.abs(sizes(results["optimal"]).sum(axis=1) - [200, 600, 300, 200]).max() <= 2


def test_two_arms_get_neymans_allocation_except_where_enrolled():
    stages = [{"n_control": 50, "n_treatment": 50, "enrolled": done} for done in (True, False)]
    result = pt.power(scenario(stages=stages, sd_control=1, sd_treatment=3), allocation="optimal", method="oracle")
    assert result.stages[["n_control", "n_treatment"]].to_numpy().tolist() == [[50, 50], [25, 75]]


def test_a_grid_crosses_its_keys_and_overrides_the_stages():
    rows = pt.power(scenario(grid={"theta": [0.2, 0.4], "n_treatment": [10, 20]}), method="iptw").to_frame()
    assert rows[["theta", "n_treatment"]].to_numpy().tolist() == [[0.2, 20], [0.2, 40], [0.4, 20], [0.4, 40]]
    assert rows["scenario"][0] == "theta=0.2, n_treatment=10"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_scenario_survives_its_file(encoding, tmp_path):
    stages = pd.DataFrame({"n_control": [9, 8], "n_treatment": [7, 6], "sd_control": [1.5, np.nan]})
    design = scenario(name="é", stages=stages, sd_control=2, sd_treatment=np.float64(3))
    (path := tmp_path / "s.toml").write_text(design.to_toml(), encoding=encoding, newline="\r\n")
    assert pt.power(path).to_dict() == pt.power(design).to_dict()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("n_treatment = 60", "n_treatmnet = 60", "'n_treatmnet' in stage 2.*Did you mean 'n_treatment'"),
        ("n_treatment = 60", "n_treatment = 1", "n_treatment in stage 2.*from 2"),
        ("n_treatment = 60", "n_treatment = 60.5", "n_treatment in stage 2.*whole"),
        ("n_treatment = 60", "n_treatment = 1e10", "n_treatment in stage 2.*1,000,000,000"),
        ("n_treatment = 60", "n_treatment = true", "n_treatment in stage 2"),
        ("n_treatment = 60", "", "'n_treatment' is missing in stage 2"),
        ("sd_treatment = 3.0", "sd_treatment = 0", "sd_treatment in stage 2 must be above 0"),
        ("sd_treatment = 3.0", "sd_treatment = nan", "sd_treatment in stage 2.*finite"),
        ("sd_treatment = 3.0", "sd_treatment = 3\nweight = 1", "'weight' is missing in stage 1"),
        ("theta = 0.5", "theta = 0,5", "not valid TOML.*line 2.*decimal point"),
        ("theta = 0.5", "", "'theta'.*is missing"),
        ("alpha = 0.05", "alpha = 5", "alpha must lie"),
        ("alpha = 0.05", "df = 4", 'distribution = "t"'),
        ("alpha = 0.05", "schema = 2", "Upgrade pt_bridge"),
        ("alpha = 0.05", "grid = {theta = []}", r"\[grid\] must have a value"),
    ],
)
def test_a_bad_scenario_names_the_key_and_the_stage(old, new, message, tmp_path):
    (path := tmp_path / "s.toml").write_text((ROOT / "examples/two_stages.toml").read_text().replace(old, new))
    with pytest.raises(pt.InputError, match=f"s.toml.*{message}"):
        pt.simulate(path)


ARMS = [{"name": "A", "open": 0, "close": 6, "theta": 0.5, "sd": 3}, {"name": "B", "open": 3, "close": 6}]


@pytest.mark.parametrize(("grid", "rule"), [({}, "optimal"), ({"allocation": ["optimal"], "accrual": [200]}, None)])
def test_an_enrolled_stage_of_a_schedule_keeps_its_sizes(grid, rule):
    keys = {"schedule": {"accrual": 100, "arm": ARMS}, "stages": [{"enrolled": True}, {}], "grid": grid}
    sizes = pt.power(pt.Scenario(theta=0.4, sd_control=1, sd_treatment=3, **keys), allocation=rule).schedule
    assert sizes.query("stage == 1")["n"].tolist() == [150, 150]
    assert sizes.query("stage == 2")["n"].nunique() == 3


def test_a_grid_overrides_an_arms_own_values():
    keys = {"schedule": {"accrual": 100, "arm": ARMS}, "grid": {"theta": [0], "sd_treatment": [1]}}
    row = pt.power(pt.Scenario(theta=0.4, sd_control=1, sd_treatment=3, **keys), method="oracle").to_frame().loc[0]
    assert row[["power", "se"]].tolist() == pytest.approx([0.05, (2 / 250) ** 0.5])


def test_a_schedule_is_named_by_its_scenario_whatever_the_arms_are_called():
    arms = [{"name": "Pharm B", "open": 0, "close": 6}, {"name": "B", "open": 2, "close": 6}]
    keys = {"schedule": {"accrual": 100, "arm": arms[::-1]}, "theta": 0.4, "sd_control": 1, "sd_treatment": 1}
    assert set(pt.power(pt.Scenario(**keys)).schedule["scenario"]) == {""}
