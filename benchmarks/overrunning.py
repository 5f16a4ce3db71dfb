"""Inference after a stop with overrunning, and the level after an amendment. Run: python benchmarks/overrunning.py

One stage, Welch's t, three looks with Pocock spending at 2.5%. After a stop, a further 15% of the planned patients
come in. The rows go through the code that `monitor` has.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import stats

from pt_bridge.estimators.cells import Array
from pt_bridge.estimators.crossing import LEAST_GROWTH
from pt_bridge.monitoring.look import judged, updated
from pt_bridge.monitoring.protocol import Protocol, protocol_of
from pt_bridge.monitoring.record import CONTINUE, EFFICACY, Row

TRIALS = 4_000
LOOKS, OVERRUN = (1 / 3, 2 / 3, 1.0), 0.15
Draw = Callable[[np.random.Generator, int], Array]
NOISE: dict[str, Draw] = {
    "normal": lambda rng, n: rng.normal(size=n),
    "exponential": lambda rng, n: rng.exponential(size=n) - 1,
    "mirrored exponential": lambda rng, n: 1 - rng.exponential(size=n),
}


def plan(outcome: str = "y") -> Protocol:
    options = {"outcome": outcome, "arm": "arm", "control": "C", "method": "moderated", "alpha": 0.025}
    return protocol_of(options, None, {"looks": LOOKS, "spending": "pocock", "patients": 1})


def look(control: Array, treated: Array, before: list[Row], fraction: float, protocol: Protocol) -> Row:
    test = stats.ttest_ind(treated, control, equal_var=False)
    estimate = float(treated.mean() - control.mean())
    se = estimate / test.statistic
    clock = max(se**-2, LEAST_GROWTH * before[-1]["score_variance"]) if before else se**-2
    return {
        "treatment": "T", "estimate": estimate, "se": se, "statistic": test.statistic, "df": test.df,
        "n_treatment": len(treated), "n_control": len(control), "information": se**-2, "score_variance": clock,
        "information_fraction": fraction, "final": fraction >= 1, "look": len(before) + 1, "tables": None,
        "plan": protocol.terms,
    }  # fmt: skip


def overrunning(noise: Draw, sizes: tuple[int, int], effect: float) -> str:
    rng, protocol = np.random.default_rng(1), plan()
    found = []
    for _ in range(TRIALS):
        arms, looks = [noise(rng, 2 * n) + shift for n, shift in zip(sizes, (0, effect), strict=True)], list[Row]()

        def at(fraction: float, before: list[Row], arms: list[Array] = arms) -> Row:
            control, treated = (one[: round(n * fraction)] for one, n in zip(arms, sizes, strict=True))
            return look(control, treated, before, fraction, protocol)

        while not looks or looks[-1]["decision"] == CONTINUE:
            looks.append(judged(looks, at(LOOKS[len(looks)], looks), protocol))
        last = looks[-1]
        new = updated(looks, at(last["information_fraction"] + OVERRUN, looks[:-1]), protocol)
        found.append([one > effect for one in (new["updated_ci_lower"], new["updated_estimate"], last["estimate"])])
    missed, above, plain = 100 * np.mean(found, axis=0)
    return f"interval misses {missed:.2f}%; above the truth: updated estimate {above:.1f}%, plain {plain:.1f}%"


def another_outcome(correlation: float) -> str:
    """After the first look, the plan is amended to an outcome that has this correlation with the first."""
    rng, protocols, rejected = np.random.default_rng(2), [plan(), plan("other"), plan("other")], 0
    for _ in range(2 * TRIALS):
        first = rng.normal(size=(2, 150))
        other, looks = correlation * first + np.sqrt(1 - correlation**2) * rng.normal(size=(2, 150)), list[Row]()
        while not looks or looks[-1]["decision"] == CONTINUE:
            fraction, protocol = LOOKS[len(looks)], protocols[len(looks)]
            control, treated = (other if looks else first)[:, : round(150 * fraction)]
            looks.append(judged(looks, look(control, treated, looks, fraction, protocol), protocol))
        rejected += looks[-1]["decision"] == EFFICACY
    return f"level {50 * rejected / TRIALS:.2f}%"


if __name__ == "__main__":
    for name, sizes in (("normal", (150, 150)), ("exponential", (225, 75)), ("mirrored exponential", (225, 75))):
        print(f"{name}, {sizes[0]}/{sizes[1]}:", overrunning(NOISE[name], sizes, 0.3), flush=True)
    print("another outcome, correlation 0.3:", another_outcome(0.3))
