"""The level with interim looks, and what stopping one arm does to the others. Run: python benchmarks/looks.py"""

from __future__ import annotations

from typing import Any

import pandas as pd

import pt_bridge as pt
from pt_bridge.estimators.names import Method
from pt_bridge.paper.studies import STUDIES

TRIALS = 1_000_000
THIRDS = {"looks": [1 / 3, 2 / 3, 1]}
TESTS = {
    "`moderated`": {"method": "moderated"},
    "`stratified`": {"method": "stratified"},
    "`estimated`": {"method": "estimated"},
    "`estimated`, small-sample": {"method": "estimated", "inference": "small-sample"},
}
RISKS = {"endpoint": "binary", "theta": 1, "measure": "rr"}
TIMES = {"endpoint": "survival", "theta": 1, "follow_up": 6, "duration": 6}


def simulated(trials: int, options: dict[str, Any], **keys: Any) -> pd.DataFrame:
    given: dict[str, Any] = {"alpha": 0.025, "monitoring": THIRDS} | keys
    return pt.simulate(pt.Scenario(**given), iterations=trials, **options).to_frame()


def line(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|")


def level(rows: pd.DataFrame) -> str:
    rate, failed = 100 * rows.loc[0, ["rejection_rate", "failure_rate"]]
    return f"{rate:.2f}" + f" ({failed:.1f})" * bool(failed >= 0.05)


def means() -> None:
    designs = {f"S{row}": STUDIES["main"].design(row) for row in (5, 7)}
    designs |= {f"ACTIV {arm.upper()}": STUDIES[f"activ_{arm}"].design(1) for arm in "abcd"}
    names = ("n_control", "n_treatment", "sd_control", "sd_treatment", "control_mean")
    scenarios: dict[str, dict[str, Any]] = {
        name: {"stages": [{key: getattr(stage, key) for key in names} for stage in design.stages]}
        for name, design in designs.items()
    }
    tiny = {"n_control": 10, "n_treatment": 5, "sd_control": 1, "sd_treatment": 3}
    skewed = {"n_control": 150, "n_treatment": 50, "sd_control": 1, "sd_treatment": 1}
    scenarios["S7, Pocock"] = scenarios["S7"] | {"monitoring": THIRDS | {"spending": "pocock"}}
    scenarios["8 × 10/5; SDs 1 and 3"] = {"stages": [tiny] * 8}
    scenarios["Lognormal, 3 × 150/50, `less`"] = {
        "stages": [skewed] * 3,
        "distribution": "lognormal",
        "alternative": "less",
    }
    line("Design", *TESTS)
    for name, keys in scenarios.items():
        trials = TRIALS // 10 if "distribution" in keys else TRIALS
        line(name, *(level(simulated(trials, options, theta=0, **keys)) for options in TESTS.values()))


def others() -> None:
    def drifting(key: str, values: tuple[Any, ...], scale: int = 1) -> list[dict[str, Any]]:
        sizes = ((200, 200), (300, 100), (150, 250))
        return [
            {"n_control": c // scale, "n_treatment": t // scale, key: one}
            for (c, t), one in zip(sizes, values, strict=True)
        ]

    common, rare = drifting("control_rate", (0.1, 0.25, 0.45)), drifting("control_rate", (0.03, 0.02, 0.01))
    hazards = drifting("control_hazard", (0.1, 0.05, 0.03), 2)
    grades = drifting("control_probabilities", ([0.2, 0.3, 0.5], [0.3, 0.4, 0.3], [0.6, 0.3, 0.1]), 4)
    visits = {"visits": 3, "correlation": 0.6, "dropout": 0.1, "sd_control": 1, "sd_treatment": 2, "theta": 0}
    cases: dict[str, tuple[int, str, dict[str, Any]]] = {
        "Risks 0.1 to 0.45, difference": (TRIALS, "scas", RISKS | {"stages": common, "measure": "rd", "theta": 0}),
        "The same, ratio": (TRIALS, "scas", RISKS | {"stages": common}),
        "The same, odds ratio": (TRIALS, "scas", RISKS | {"stages": common, "measure": "or"}),
        "Risks 0.03 to 0.01, difference": (TRIALS, "scas", RISKS | {"stages": rare, "measure": "rd", "theta": 0}),
        "Hazards 0.1 to 0.03, half the size": (TRIALS // 5, "stratified", TIMES | {"stages": hazards}),
        "The same": (TRIALS // 5, "logrank", TIMES | {"stages": hazards}),
        "Three categories, a quarter": (
            TRIALS // 200,
            "stratified",
            {"endpoint": "ordinal", "theta": 1, "stages": grades},
        ),
        "Three visits, a quarter": (
            TRIALS // 400,
            "stratified",
            visits | {"stages": drifting("control_mean", (0, 1, 2), 4)},
        ),
    }
    line("Outcome", "Method", "Trials", "`greater`", "`less`")
    for name, (trials, method, keys) in cases.items():
        sides = ("greater", "less")[: 1 + (trials > 10_000)]
        found = [level(simulated(trials, {"method": method}, **keys, alternative=side)) for side in sides]
        line(name, f"`{method}`", f"{trials:,}", *found)


def neighbours() -> None:
    """A null arm whose ratio rises as three others stop on the same controls, and one whose ratio is fixed."""
    rule = THIRDS | {"spending": "pocock", "futility": 0.5}
    null, se = {"name": "A", "open": 0, "close": 3, "theta": 0}, (1 / 300 + 1 / 150) ** 0.5
    schedules = {"None": {"accrual": 150, "arm": [null | {"ratio": 0.5}]}}
    for effect in (0, 0.25):
        arms = [null, *(null | {"name": name, "theta": effect} for name in "BCD")]
        schedules[f"Three, with an effect of {effect:g}"] = {"accrual": 300, "allocation": "sqrt", "arm": arms}
    line("Other arms", "Level", "Bias in SEs", "Family-wise error")
    for name, schedule in schedules.items():
        scenario = pt.Scenario(theta=0, sd_control=1, sd_treatment=1, alpha=0.025, monitoring=rule, schedule=schedule)
        result = pt.simulate(scenario, iterations=4 * TRIALS)
        row, family = result.to_frame().iloc[0], result.platform.loc[0, "familywise_error"]
        line(name, f"{100 * row.rejection_rate:.2f}", f"{row.bias / se:.3f}", f"{100 * family:.2f}")


def family() -> None:
    """Four arms that share alpha, with no effective arm and with one. The target is at most 2.55%."""
    outcomes: dict[str, tuple[Method, float, float, dict[str, Any]]] = {
        "Means": ("moderated", 0, 0.5, {"sd_control": 1, "sd_treatment": 1}),
        "Risks of 0.3": ("scas", 1, 1.8, RISKS | {"control_rate": 0.3}),
        "Hazards": ("stratified", 1, 1.8, {"endpoint": "survival", "follow_up": 1, "control_hazard": 0.5}),
    }
    line("Outcome", "Method", "Arms open", "Global null", "One effective", "Its power")
    for name, (method, null, effect, keys) in outcomes.items():
        for layout, step in (("together", 0), ("in turn", 3))[: 1 + (name != "Hazards")]:
            found = []
            for theta in (null, effect):
                arms = [{"name": str(k), "open": k * step, "close": k * step + 3} for k in range(4)]
                schedule = {"accrual": 100 if step else 250, "arm": [arms[0] | {"theta": theta}, *arms[1:]]}
                given: dict[str, Any] = keys | {"theta": null, "alpha": 0.025, "monitoring": THIRDS | {"family": 4}}
                result = pt.simulate(pt.Scenario(**given, schedule=schedule), iterations=TRIALS, method=method)
                found.append(f"{100 * result.platform.loc[0, 'familywise_error']:.3f}")
            line(name, f"`{method}`", layout, *found, f"{100 * result.results.loc[0, 'rejection_rate']:.1f}")


def unfriendly() -> None:
    """The family-wise error of the protocol's rules, whose nominal level is at most 2.5%, at three controls to one."""
    rules: dict[str, dict[str, Any]] = {
        "Spending": {},
        "Given bounds": {"efficacy": [3.471, 2.454, 2.004]},
        "No early efficacy": {"spending": "none"},
        "Beta spending, harm": {"futility_spending": -2, "power": 0.9, "harm": -2.5},
        "Four arms' family": {"family": 4},
    }
    skewed = {"theta": 0, "sd_control": 1, "sd_treatment": 1, "distribution": "lognormal"}
    rare = RISKS | {"control_rate": 0.02, "measure": "rd", "theta": 0}
    outcomes: dict[str, tuple[int, Method, dict[str, Any]]] = {
        "SDs 1 and 3": (TRIALS // 5, "moderated", {"theta": 0, "sd_control": 1, "sd_treatment": 3}),
        "Lognormal": (TRIALS // 25, "moderated", skewed),
        "Risk 0.02": (TRIALS // 5, "scas", rare),
        "The same": (TRIALS // 5, "mh", rare),
    }
    line("450/150, `greater` / `less`", "Method", *rules)
    for name, (trials, method, keys) in outcomes.items():
        found = []
        for rule in rules.values():
            arms = [{"name": str(k), "open": 0, "close": 1, "ratio": 1 / 3} for k in range(rule.get("family", 1))]
            given: dict[str, Any] = keys | {"alpha": 0.025, "monitoring": THIRDS | rule}
            given["schedule"] = {"accrual": 450 + 150 * len(arms), "arm": arms}
            sides = [given | {"alternative": side, "name": side} for side in ("greater", "less")]
            errors = pt.simulate(sides, iterations=trials, method=method).platform["familywise_error"]
            found.append(" / ".join(f"{100 * one:.2f}" for one in errors))
        line(name, f"`{method}`", *found)


if __name__ == "__main__":
    means()
    others()
    neighbours()
    family()
    unfriendly()
