"""A simulated trial with the schedule, allocation, means and SDs of the paper's ACTIV case."""

from __future__ import annotations

import pandas as pd

from pt_bridge.paper.studies import ACTIV_MEANS, ACTIV_MONTHS, ACTIV_SDS
from pt_bridge.simulation.scenario import Scenario
from pt_bridge.simulation.trial_table import simulate_trial

_EFFECTS = {"A": 0.45, "B": 0.0, "C": 0.0, "D": 0.9}
DESCRIPTION = (
    "SIMULATED DATA, no real patients: four arms and a control, shaped like the paper's ACTIV case.\n"
    f"The true effects are {', '.join(f'{arm} {effect:g}' for arm, effect in _EFFECTS.items())}."
)
ADVICE = (
    "This is the paper's default method, which needs large stages and outcomes that are not skewed.\n"
    "For a real trial, use --method=recommended."
)


def demo_trial() -> pd.DataFrame:
    arms = [{"name": arm, "open": a, "close": b, "theta": _EFFECTS[arm]} for arm, (a, b) in ACTIV_MONTHS.items()]
    stages = [
        {"control_mean": mean, "sd_control": control, "sd_treatment": treatment}
        for mean, (control, treatment) in zip(ACTIV_MEANS["S1"], ACTIV_SDS, strict=True)
    ]
    scenario = Scenario(theta=0, stages=stages, schedule={"accrual": 100, "allocation": "sqrt", "arm": arms})
    return simulate_trial(scenario).rename(columns={"time": "month", "outcome": "simulated_outcome"})
