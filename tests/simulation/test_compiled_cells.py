"""The compiled pass of long runs gives what the estimators give."""

import pandas as pd
import pytest

import pt_bridge as pt
from pt_bridge.simulation import samplers

STAGES = [
    {"n_control": 2, "n_treatment": 9, "sd_treatment": 3, "control_mean": 1e4, "weight": 0.1},
    {"n_control": 400, "n_treatment": 25, "sd_treatment": 0.2, "control_mean": 1e4 + 0.4, "weight": 0.6},
    {"n_control": 30, "n_treatment": 60, "sd_treatment": 2, "control_mean": 1e4 - 0.3, "weight": 0.3},
]


@pytest.mark.parametrize("keys", [{}, {"alternative": "less", "margin": 0.6}, {"alternative": "two-sided"}])
@pytest.mark.parametrize("method", [None, ["wls", "direct"]])
def test_a_long_run_has_the_figures_of_a_short_one(keys, method, monkeypatch):
    scenario = pt.Scenario(theta=0.2, sd_control=1, stages=STAGES, **keys)
    plain = pt.simulate(scenario, iterations=90_001, method=method).to_frame()
    monkeypatch.setattr(samplers, "LONG_RUN", 1)
    monkeypatch.setattr(samplers, "_estimates", lambda *_: pytest.fail("the estimators were called"))
    fused = pt.simulate(scenario, iterations=90_001, method=method).to_frame()
    pd.testing.assert_frame_equal(fused, plain, rtol=1e-9, atol=0)
