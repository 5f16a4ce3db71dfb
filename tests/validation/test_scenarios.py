"""`validate` of a scenario, which both programs simulate."""

import pytest

import pt_bridge as pt
from pt_bridge.simulation import run
from pt_bridge.validation.qualification import simulations
from tests.helpers import cli, scenario
from tests.validation.faults import after
from tests.validation.records import failed

pytestmark = pytest.mark.r


def test_an_outcome_without_a_formula_is_validated_by_simulation(tmp_path):
    path = simulations.points(tmp_path)["simulated categories"].source
    done = cli("validate", path, "--iterations", 300)
    text = " ".join(done.output.split())
    assert done.exit_code == 0
    assert "Covered: reading, simulation." in text
    assert "sees a rejection rate that is off by more than" in text
    with pytest.raises(pt.InputError, match="no formula"):
        pt.validate(path, power=0.8)


def test_a_power_that_is_ten_points_too_high_fails(monkeypatch):
    def raised(tables):
        return [tables[0].assign(rejection_rate=tables[0]["rejection_rate"] + 0.1), *tables[1:]]

    after(run, "_tables", raised)(monkeypatch)
    assert failed(pt.validate(scenario(theta=0.4)), "r") == {"rejection_rate"}


def test_points_that_were_not_simulated_leave_the_part_incomplete():
    record = pt.validate(scenario(grid={"theta": [0, 0.1, 0.2, 0.3, 0.4]}), method="iptw", iterations=500)
    assert record.passed
    assert "Covered in part: simulation." in record.verdict


def test_a_scenario_of_which_nothing_can_be_checked_does_not_pass():
    thin = scenario([(12, 12, 1, 1)], visits=3, correlation=0.5)
    with pytest.raises(pt.InputError, match=r"No check could run.*too few"):
        pt.validate(thin)
