"""The qualification's simulated scenarios: one comparison of each endpoint, and a platform with looks."""

from __future__ import annotations

from pathlib import Path

from pt_bridge.simulation.scenario import Scenario
from pt_bridge.validation.r.simulation import Point

# Each scenario, and the trials in our program and in R. Our ordinal fits, and those over visits, are slow.
SCENARIOS = {
    "means": (
        """theta = 0.65
        sd_control = 1
        sd_treatment = 1.5
        distribution = "t"
        df = 8
        stage = [
            { n_control = 20, n_treatment = 30, drift = 5 },
            { n_control = 50, n_treatment = 25, control_mean = 0.5, sd_control = 0.6 },
        ]""",
        (10_000, 2000),
    ),
    "risks": (
        """endpoint = "binary"
        measure = "or"
        theta = 2
        stage = [
            { n_control = 60, n_treatment = 60, control_rate = 0.2 },
            { n_control = 80, n_treatment = 40, control_rate = 0.4 },
        ]""",
        (10_000, 5000),
    ),
    "hazards": (
        """endpoint = "survival"
        theta = 0.45
        alternative = "less"
        follow_up = 1
        dropout_hazard = 0.2
        duration = 1
        stage = [
            { n_control = 20, n_treatment = 20, control_hazard = 0.8 },
            { n_control = 30, n_treatment = 15, control_hazard = 0.5 },
        ]""",
        (10_000, 1000),
    ),
    "categories": (
        """endpoint = "ordinal"
        theta = 3.1
        stage = [
            { n_control = 25, n_treatment = 25, control_probabilities = [0.3, 0.4, 0.3] },
            { n_control = 30, n_treatment = 15, control_probabilities = [0.5, 0.3, 0.2] },
        ]""",
        (400, 3000),
    ),
    "visits": (
        """visits = 2
        correlation = 0.8
        dropout = 0.25
        theta = 0.92
        sd_control = 1
        sd_treatment = 1.5
        stage = [{ n_control = 35, n_treatment = 35 }]""",
        (400, 4000),
    ),
    "a platform": (
        """theta = 0.35
        alpha = 0.15
        sd_control = 1
        sd_treatment = 1.3
        delay = 1
        [schedule]
        accrual = 30
        allocation = "sqrt"
        arm = [
            { name = "A", open = 0, close = 10, theta = 0 },
            { name = "B", open = 0, close = 16 },
            { name = "C", open = 10, close = 16, waiting = true, sd = 0.8 },
        ]
        [monitoring]
        looks = [0.5, 1]
        futility = 0.3
        harm = -1
        family = 3""",
        (20_000, 5000),
    ),
}


def points(folder: Path) -> dict[str, Point]:
    found = {}
    for name, (text, trials) in SCENARIOS.items():
        (path := folder / f"simulated {name}.toml").write_text(f'name = "{name}"\n{text}\n', encoding="utf-8")
        scenario = Scenario.from_toml(path)
        found[f"simulated {name}"] = Point(path, 0, scenario, "stratified" if name == "hazards" else None, *trials)
    return found
