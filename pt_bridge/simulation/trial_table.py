"""One whole simulated trial, as a table with a row for each patient."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from pt_bridge.errors import InputError
from pt_bridge.estimators.names import RECOMMENDED, Method
from pt_bridge.io.output import SCHEMA, plain
from pt_bridge.options import check
from pt_bridge.simulation.design import Design, describe
from pt_bridge.simulation.platform.state import NOT_SHOWN
from pt_bridge.simulation.platform_job import Platform
from pt_bridge.simulation.run import checked_seed
from pt_bridge.simulation.samplers import check_patient_count, noise, positions
from pt_bridge.simulation.scenario import OneScenario, designs_of
from pt_bridge.simulation.schedule import CONTROL

_DECISIONS = ("continue", "efficacy", "futility", "harm", "not shown")  # in the order of the simulator's codes


def simulate_trial(scenario: OneScenario, *, seed: int = 1, method: Method | None = None) -> pd.DataFrame:
    """The columns are id, arm, stage, time and outcome. A scenario with a schedule gives all its arms.

    With interim looks, arms stop as `method` decides. `attrs["looks"]` then lists each look with its time and decision,
    and `attrs["plan"]` is the plan, as TOML, under which `monitor` repeats them. A final look that another arm's alpha
    decides later is listed again, at that time.
    """
    design, *others = designs_of(scenario)
    layout = design.layout
    if any(layout is None or other.layout is not layout for other in others):
        raise InputError("A trial table comes from one scenario. Remove the [grid], or give one file.")
    check.refuse(method is not None and not design.rule, "Only with [monitoring] does a trial depend on the method.")
    if not design.has_cells:
        return _platform_trial(design, method, np.random.default_rng(checked_seed(seed)))
    if layout is None:
        arms = [CONTROL, "Treatment"]
        periods = [(stage.start, stage.end) for stage in design.stages]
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


def _platform_trial(design: Design, method: str | None, rng: np.random.Generator) -> pd.DataFrame:
    population, platform = design.population, Platform.of(design)
    method = check.choice(method or population.monitored[0], "method", (RECOMMENDED, *population.monitored))
    method = population.recommended if method == RECOMMENDED else method
    check_patient_count(platform.sizes.sum())
    state, origin = platform.state(method), platform.spans[0, 0]
    patients = population.one_trial(state, rng)
    order, names = np.argsort(patients.time, kind="stable"), [CONTROL, *(arm.arm for arm in platform.arms)]
    subjects = {"id": np.arange(1, len(order) + 1), "arm": np.array(names)[patients.arm[order]]}
    subjects |= {"stage": patients.stage[order].astype(int) + 1, "time": origin + patients.time[order]}
    table = population.table(pd.DataFrame(subjects), patients.outcome[order])
    if design.rule:
        arms = dict(zip(names[1:], state.arms[1:], strict=True))
        looks = [look for name, arm in arms.items() for look in _looks(name, arm, origin, state.trial[0])]
        table.attrs["looks"] = sorted(looks, key=lambda look: look["time"])
        table.attrs["plan"] = _plan(design, method, {name: arm["goal"] for name, arm in arms.items()})
    return table


def _looks(name: str, arm: Any, origin: float, trial: Any) -> list[dict[str, Any]]:
    decided = [look == arm["taken"] - 1 and bool(arm["tested"]) for look in range(arm["taken"])]
    rows = [
        {"treatment": name, "look": look + 1, "time": origin + arm["time"][look]}
        | {"information_fraction": arm["fraction"][look], "statistic": trial["sign"] * arm["z"][look]}
        | {"final": last and bool(arm["final"]), "decision": _DECISIONS[arm["decision"] * last]}
        for look, last in enumerate(decided)
    ]
    if arm["tested"] and arm["decided"] > arm["time"][arm["taken"] - 1]:
        rows[-1:] = rows[-1] | {"decision": _DECISIONS[NOT_SHOWN]}, rows[-1] | {"time": origin + arm["decided"]}
    return plain(rows)


def _plan(design: Design, method: str, goals: dict[str, float]) -> str:
    import tomli_w

    given, population = describe(design), design.population
    options = {"schema": SCHEMA, "outcome": "outcome", "arm": "arm", "control": CONTROL, "stage": "stage"}
    options |= {key: given[key] for key in ("alpha", "alternative", "null_value")} | population.plan()
    options |= {"method": method} | ({"sparse": "drop"} if method == "estimated" else {})
    rule = {key: one for key, one in given["monitoring"].items() if one not in (None, ())}
    return tomli_w.dumps(
        plain(options | {"monitoring": rule | {"events" if population.by_events else "patients": goals}})
    )
