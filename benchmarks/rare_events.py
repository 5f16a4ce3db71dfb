"""Levels, coverage and planned power with rare events. Run: python benchmarks/rare_events.py"""

from __future__ import annotations

from typing import Any, Final

import pandas as pd
from looks import THIRDS, TRIALS, line

import pt_bridge as pt

# Each stage's controls and treated, the stages, and the controls' risk.
DESIGNS = {
    "130/35, risk 6%": (130, 35, 1, 0.06),
    "300/100, 5%": (300, 100, 1, 0.05),
    "4 × 200/50, 1%": (200, 50, 4, 0.01),
    "20 × 6/2, 20%": (6, 2, 20, 0.2),
}
RULES = {"None": None, "O'Brien–Fleming": THIRDS, "Pocock": THIRDS | {"spending": "pocock"}}
METHODS: Final = ("mh", "cmh", "scas")


def scenario(design: str, **keys: Any) -> pt.Scenario:
    control, treatment, stages, risk = DESIGNS[design]
    cells = [{"n_control": control, "n_treatment": treatment}] * stages
    given = {key: one for key, one in keys.items() if one is not None}
    return pt.Scenario(endpoint="binary", control_rate=risk, stages=cells, alpha=0.025, **given)


def both_sides(design: str, trials: int, **keys: Any) -> list[pd.DataFrame]:
    scenarios = (scenario(design, alternative=side, **keys) for side in ("less", "greater"))
    return [pt.simulate(one, method=METHODS, iterations=trials).to_frame() for one in scenarios]


def pairs(less: pd.Series, greater: pd.Series) -> list[str]:
    return [f"{100 * low:.2f} / {100 * high:.2f}" for low, high in zip(less, greater, strict=True)]


def levels() -> None:
    line("Design", "Looks", *(f"`{method}`" for method in METHODS))
    for design in DESIGNS:
        for name, rule in RULES.items():
            less, greater = both_sides(design, TRIALS, theta=0, monitoring=rule)
            line(design, name, *pairs(less["rejection_rate"], greater["rejection_rate"]))


def effects() -> None:
    """The misses of each one-sided interval, and the bias and the power of scas."""
    line("Design", "Effect", *(f"`{method}`" for method in METHODS), "Bias in SDs", "Power, formula / simulated")
    for design, (*_, risk) in DESIGNS.items():
        for measure, theta in (("rd", 2 * risk), ("rr", 3), ("or", 3), ("or", 1 / 3)):
            less, greater = both_sides(design, TRIALS // 10, theta=theta, measure=measure)
            side, row = ("less", less.iloc[-1]) if theta == 1 / 3 else ("greater", greater.iloc[-1])
            planned = pt.power(scenario(design, theta=theta, measure=measure, alternative=side), method="scas")
            power = f"{100 * planned.to_frame().loc[0, 'power']:.1f} / {100 * row['rejection_rate']:.1f}"
            bias = f"{row['bias'] / (row['mse'] - row['bias'] ** 2) ** 0.5:.2f}"
            line(design, f"{measure} {theta:.2g}", *pairs(1 - less["coverage"], 1 - greater["coverage"]), bias, power)


if __name__ == "__main__":
    levels()
    effects()
