"""One whole simulated trial, as a table with a row for each patient."""

from __future__ import annotations

import os

import numpy as np
import pandas as pd

from pt_bridge.errors import InputError
from pt_bridge.simulation.run import checked_seed
from pt_bridge.simulation.samplers import check_patient_count, noise, positions
from pt_bridge.simulation.scenario import Scenario, designs_of
from pt_bridge.simulation.schedule import CONTROL


def simulate_trial(scenario: Scenario | str | os.PathLike[str], *, seed: int = 1) -> pd.DataFrame:
    """The columns are id, arm, stage, time and outcome. A scenario with a schedule gives all its arms."""
    design, *others = designs_of(scenario)
    layout = design.layout
    if any(layout is None or other.layout is not layout for other in others):
        raise InputError("A trial table comes from one scenario. Remove the [grid], or give one file.")
    if layout is None:
        arms = [CONTROL, "Treatment"]
        periods = [(float(index), index + 1.0) for index in range(len(design.stages))]
        sizes, sd = (
            np.column_stack([design.column(f"{name}_control"), design.column(f"{name}_treatment")])
            for name in ("n", "sd")
        )
        mean, drift = design.column("control_mean")[:, np.newaxis] + [0, design.theta], design.column("drift")
    else:
        arms, periods = [CONTROL, *layout.schedule.arms], layout.schedule.periods()
        sizes, sd, mean, drift = layout.sizes, layout.sd, layout.mean, layout.drift
    check_patient_count(sizes.sum())

    rng = np.random.default_rng(checked_seed(seed))
    stages = []
    for index, (start, end) in enumerate(periods):
        arm = np.repeat(np.arange(len(arms)), sizes[index].astype(int))
        place = positions(1, len(arm), rng)[0]
        outcome = mean[index, arm] + drift[index] * (place - 0.5) + sd[index, arm] * noise(design, (len(arm),), rng)
        time = start + place * (end - start)
        stages.append(pd.DataFrame({"arm": np.array(arms)[arm], "stage": index + 1, "time": time, "outcome": outcome}))
    table = pd.concat(stages).sort_values("time", ignore_index=True)
    table.insert(0, "id", np.arange(1, len(table) + 1))
    return table
