"""Seeded trials that are monitored over three looks, to qualify an installation."""

from __future__ import annotations

import warnings
from pathlib import Path
from typing import Any

from pt_bridge.analysis.run import run_analysis
from pt_bridge.errors import PtBridgeWarning
from pt_bridge.monitoring.run import monitor, protocol_of, take_looks
from pt_bridge.validation.qualification import trials
from pt_bridge.validation.r.inputs import Case
from pt_bridge.validation.r.looks import Watched

_DAYS = (45, 80, 120)
_LOOKS = {"looks": [0.4, 0.7, 1]}
_RISKS = {"outcome": "response", "endpoint": "binary", "event": 1, "method": "mh", "sparse": "keep"}
_TIMES = {"outcome": "weeks", "endpoint": "survival", "censor": "censored", "method": "stratified"}
# Each plan's options and [monitoring], and whether its third look is declared final.
PLANS: dict[str, tuple[dict[str, Any], dict[str, Any], bool]] = {
    "looks by information": (
        {"method": "moderated", "treatment": ["A", "C"], "alpha": 0.025, "null_value": 0.1},
        {"spending": "obrien-fleming", "futility": [0.5, 0.8], "max_information": {"A": 110, "C": 40}},
        True,
    ),
    "looks by patients": (
        {
            "method": "stratified",
            "covariate": "baseline",
            "alternative": "two-sided",
            "alpha": 0.01,
            "null_value": 0.15,
        },
        {"spending": "pocock", "patients": {"A": 1100, "B": 600, "C": 600}},
        False,
    ),
    "looks by events": (
        _TIMES | {"alternative": "less", "treatment": "A", "null_value": 0.9},
        {"spending": -2, "events": 600},
        False,
    ),
    "looks at risks": (
        _RISKS | {"measure": "rr", "treatment": "A", "null_value": 1.1},
        {"spending": "haybittle-peto", "patients": 1000},
        True,
    ),
    "looks at rare events": (
        _RISKS | {"outcome": "scarce", "method": "recommended", "measure": "or", "alternative": "less"},
        {"spending": "pocock", "patients": {"A": 1100, "B": 500, "C": 700}},
        True,
    ),
    "looks at a posterior": (
        _RISKS | {"treatment": "A", "margin": 0.01},
        {"posterior": [0.9999, 0.9999, 0.9], "prior_mean": -0.02, "prior_sd": 0.1, "patients": 1100},
        False,
    ),
}


def looks(folder: Path) -> dict[str, Watched]:
    """Each case at its third look, with the first two in its history."""
    import tomli_w

    trial = trials.analyses()["one stage"][0]
    files = [folder / f"day {day}.csv" for day in _DAYS]
    for day, file in zip(_DAYS, files, strict=True):
        trial[trial["day"] < day].assign(period=lambda rows: rows["day"] // 35).to_csv(file, index=False)
    found = {}
    for name, (options, rule, final) in PLANS.items():
        plan, history = folder / f"{name}.toml", folder / f"{name}.json"
        content = {"outcome": "y", "arm": "arm", "control": "Control", "stage": "period"} | options
        plan.write_text(tomli_w.dumps(content | {"monitoring": _LOOKS | rule}), encoding="utf-8")
        history.unlink(missing_ok=True)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", PtBridgeWarning)
            for file in files[:-1]:
                monitor(file, plan=plan, history=history)
            protocol = protocol_of({}, plan, None)
            case = Case(files[-1], {}, plan, run_analysis(files[-1], protocol.settings), every_method=False)
        found[name] = Watched(case, history, None, final, take_looks(case.fitted, protocol, history, final)[0])
    return found
