"""Seeded trials that are monitored over three looks, to qualify an installation."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pt_bridge.errors import PtBridgeWarning
from pt_bridge.monitoring.corrections import history as correct
from pt_bridge.monitoring.run import monitor
from pt_bridge.validation.our_looks import watched
from pt_bridge.validation.qualification import trials
from pt_bridge.validation.r.looks import Watched

_DAYS = (45, 80, 120)
_COLUMNS = {"outcome": "y", "arm": "arm", "control": "Control", "stage": "period"}
_RISKS = {"outcome": "response", "endpoint": "binary", "event": 1, "method": "mh", "sparse": "keep"}
_TIMES = {"outcome": "weeks", "endpoint": "survival", "censor": "censored", "method": "stratified"}


@dataclass(frozen=True)
class Plan:
    """A plan's options and [monitoring], and the other arguments of its third look.

    Before that look, the history is `corrected`, and the keys `amended` change. With `files`, R has the earlier ones.
    """

    options: dict[str, Any]
    rule: dict[str, Any]
    last: dict[str, Any] = field(default_factory=dict)
    amended: dict[str, Any] = field(default_factory=dict)
    corrected: dict[str, Any] = field(default_factory=dict)
    files: bool = False


PLANS = {
    "looks by information": Plan(
        {"method": "moderated", "treatment": ["A", "C"], "alpha": 0.025, "null_value": 0.1},
        {"spending": "obrien-fleming", "futility": [0.5, 0.8], "max_information": {"A": 110, "C": 40}},
        {"final": True, "treatment": ["A", "C"]},
    ),
    "looks by patients": Plan(
        {
            "method": "stratified",
            "covariate": "baseline",
            "alternative": "two-sided",
            "alpha": 0.01,
            "null_value": 0.15,
        },
        {"spending": "pocock", "patients": {"A": 1100, "B": 600, "C": 600}},
        {"amend": "More patients"},
        {"patients": {"A": 1300, "B": 600, "C": 600}},
        {"void": "C"},
        files=True,
    ),
    "looks of a family": Plan(
        _TIMES | {"alternative": "less"},
        {"spending": -4, "family": 3, "futility_spending": "pocock", "power": 0.9}
        | {"events": {"A": 1100, "B": 340, "C": 600}},
        files=True,
    ),
    "looks at risks": Plan(
        _RISKS | {"measure": "rr", "treatment": "A", "null_value": 1.1},
        {"spending": "haybittle-peto", "patients": 1000},
        {"final": True},
    ),
    "looks at rare events": Plan(
        _RISKS | {"outcome": "scarce", "method": "recommended", "measure": "or", "alternative": "less"},
        {"spending": "pocock", "patients": {"A": 1100, "B": 500, "C": 700}},
        {"final": True, "treatment": ["A", "B", "C"]},
    ),
    "looks at a posterior": Plan(
        _RISKS | {"treatment": "A", "margin": 0.01},
        {"posterior": [0.9999, 0.9999, 0.9], "prior_mean": -0.02, "prior_sd": 0.1, "patients": 1100},
    ),
    "looks at given bounds": Plan(
        _RISKS | {"alternative": "two-sided", "treatment": ["A", "B"]},
        {"efficacy": [3.4, 2.6, 2.1], "benefit": "lower", "futility_effect": [0.2, 0.05], "patients": 1000},
        corrected={"close": "B"},
    ),
    "looks at an earlier outcome": Plan(
        _TIMES | {"alternative": "greater", "treatment": "A"},
        {"spending": "none", "harm": [-5, -2.85, -2], "futility": [-2.5, -2.4], "events": 900}
        | {"futility_outcome": {"outcome": "y", "endpoint": "continuous", "alternative": "less"}},
        files=True,
    ),
}


def looks(folder: Path) -> dict[str, Watched]:
    """Each case at its third look, with the first two in its history."""
    trial = trials.analyses()["one stage"][0]
    trial = trial.assign(period=trial["day"] // 35)
    files = [folder / f"day {day}.csv" for day in _DAYS]
    for day, file in zip(_DAYS, files, strict=True):
        trial[trial["day"] < day].to_csv(file, index=False)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", PtBridgeWarning)
        return {name: _third_look(plan, files, folder / name) for name, plan in PLANS.items()}


def _third_look(plan: Plan, files: list[Path], folder: Path) -> Watched:
    import tomli_w

    def write(rule: dict[str, Any]) -> None:
        file.write_text(
            tomli_w.dumps(_COLUMNS | plan.options | {"monitoring": {"looks": [0.4, 0.7, 1]} | rule}), "utf-8"
        )

    file, history, scratch = folder / "plan.toml", folder / "looks.json", folder / "scratch"
    scratch.mkdir(parents=True, exist_ok=True)
    for old in (history, scratch / history.name):
        old.unlink(missing_ok=True)
    write(plan.rule)
    for data in files[:-1]:
        monitor(data, plan=file, history=history)
    if plan.corrected:
        correct(history, **plan.corrected, reason="Seeded")
    write(plan.rule | plan.amended)
    asked = {name: one for name, one in plan.last.items() if name != "treatment"}
    options = {name: one for name, one in plan.last.items() if name == "treatment"}
    return watched(files[-1], options, history, scratch, files[:-1] * plan.files, plan=file, **asked)
