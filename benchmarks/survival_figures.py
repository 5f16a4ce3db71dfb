"""Coverage of each arm's survival figures, and the level of restricted means, for docs/operating-characteristics.md.

The trials have no effect, and are drawn patient by patient. They skip the reading of a table, and go to the estimators.
Run: python benchmarks/survival_figures.py [TRIALS]
"""

from __future__ import annotations

import sys
from dataclasses import dataclass

import numpy as np

from pt_bridge.endpoints.survival.curves import arm_curves
from pt_bridge.endpoints.survival.restricted import unsafe
from pt_bridge.estimators.arm_figures import Z95, unit_mix
from pt_bridge.estimators.cells import Array
from pt_bridge.estimators.restricted_means import restricted_means
from pt_bridge.estimators.risk_sets import CENSORED, COMPETING, EVENT, FollowUp

TIME = 1.0  # the landmark, and the horizon


@dataclass(frozen=True)
class Design:
    """For each unit: its controls and treated, the controls' hazard, and when its follow-up ends."""

    sizes: list[tuple[int, int]]
    hazards: list[float]
    ends: list[float] | float = 3.0
    dropout: float = 0.2

    def draw(self, rng: np.random.Generator, competing: float = 0.0, ratio: float = 1.0) -> FollowUp:
        unit, treated = np.divmod(np.repeat(np.arange(2 * len(self.sizes)), np.ravel(self.sizes)), 2)
        with np.errstate(divide="ignore"):
            rates = np.broadcast_arrays(np.take(self.hazards, unit) * ratio**treated, competing, self.dropout)
            times = rng.exponential(size=(3, len(unit))) / rates
        times[2] = np.minimum(times[2], np.broadcast_to(self.ends, len(self.sizes))[unit])
        status = np.array([EVENT, COMPETING, CENSORED])[times.argmin(axis=0)]
        return FollowUp.sorting(unit, times.min(axis=0), status, treated == 1)[0]

    @property
    def mix(self) -> Array:
        return unit_mix(*np.transpose(self.sizes))

    def truth(self, competing: float) -> tuple[float, float]:
        """The median and the landmark's figure, at the mix of the units that are still followed at each time."""
        step, hazards = 1e-4, np.array(self.hazards)
        time = np.arange(step / 2, 3, step)[:, np.newaxis]
        at_risk = self.mix * np.exp(-hazards * time) * (time < self.ends)
        hazard = at_risk @ hazards / at_risk.sum(axis=1)
        free = np.exp(-step * (np.cumsum(hazard + competing) - (hazard + competing) / 2))
        gone = step * np.cumsum(free * hazard)
        at_landmark = gone[round(TIME / step) - 1]
        return time[np.searchsorted(gone, 0.5), 0], at_landmark if competing else 1 - at_landmark

    def difference(self, ratio: float) -> float:
        control, treated = (-np.expm1(-one * TIME) / one for one in np.outer([1, ratio], self.hazards))
        return float(self.mix @ (treated - control))


CHANGING, DRIFT = [(100, 100), (100, 50), (100, 25)], [1.6, 1.0, 0.6]
CURVES = {
    "One unit, 100/100": Design([(100, 100)], [1.0]),
    "One unit, 25/25": Design([(25, 25)], [1.0]),
    "Drift, ratio 1 to 1/4": Design(CHANGING, DRIFT),
    "The same, late stages end early": Design(CHANGING, DRIFT, [3, 1.2, 0.5]),
    "60 strata of 1 to 3 an arm": Design([(1, 1), (3, 1), (1, 2)] * 20, DRIFT * 20),
    "Drift, two thirds censored": Design(CHANGING, DRIFT, dropout=2.0),
}
RESTRICTED = {
    "One unit, 100/100": CURVES["One unit, 100/100"],
    "Drift, follow-up 3, 1.5 and 1": Design(CHANGING, DRIFT, [3, 1.5, 1]),
    "300/75": Design([(300, 75)], [1.0]),
    "10 strata of 10/5": Design([(10, 5)] * 10, [1.6, 0.6] * 5, dropout=0.05),
    "60 strata of 1 to 3 an arm": Design([(1, 1), (3, 1), (1, 2)] * 20, DRIFT * 20, dropout=0),
    "100/100, risk 5%": Design([(100, 100)], [0.05]),
    "15/15": Design([(15, 15)], [1.5]),
    "200/100, risk 10%": Design([(200, 100)], [0.105]),
    "300/75, risk 10%": Design([(300, 75)], [0.105]),
    "1600/400, risk 10%": Design([(1600, 400)], [0.105]),
    "450/300, risk 5%": Design([(450, 300)], [0.05]),
}


def curve_row(design: Design, trials: int, rng: np.random.Generator) -> list[str]:
    """Coverage is the treated arm's, among the trials that have the figure. A limit that is not reached is open."""
    (median, survival), incidence = design.truth(0), design.truth(0.3)[1]
    found = []
    for _ in range(trials):
        patients = design.draw(rng)
        curves, other = arm_curves(patients, False), arm_curves(design.draw(rng, 0.3), True)
        as_one = FollowUp.sorting(0 * patients.unit, patients.time, patients.status, patients.treated)[0]
        _, lower, upper = curves["treatment"].median()
        covered = [float(not (lower > median or upper < median))]
        for own, truth in ((curves, survival), (other, incidence)):
            *_, lower, upper = own["treatment"].at(TIME)
            covered.append(np.nan if np.isnan(lower) else lower <= truth <= upper)
        gaps = [
            one["treatment"].at(TIME)[0] - one["control"].at(TIME)[0] for one in (curves, arm_curves(as_one, False))
        ]
        found.append(covered + gaps)
    return [f"{100 * one:.1f}" for one in np.nanmean(found, axis=0)]


def restricted_row(design: Design, trials: int, rng: np.random.Generator) -> list[str]:
    """Among the trials that are not refused. Coverage is at a hazard ratio of 0.7."""

    def analysed(ratio: float) -> Array:
        found, truth = [], design.difference(ratio)
        for _ in range(trials):
            means = restricted_means(patients := design.draw(rng, ratio=ratio), TIME)
            if means.known_until.min() >= TIME and means.events.any():
                effects, mix = means.effects(), means.mix
                found.append(
                    [(mix @ effects.effect - truth) / (mix**2 @ effects.variance) ** 0.5, unsafe(patients, TIME)]
                )
        return np.transpose(found)

    (z, warned), (other, _) = analysed(1), analysed(0.7)
    silent = max(np.mean((side * z > Z95) & (warned == 0)) for side in (1, -1))
    rates = (
        np.mean(z > Z95),
        np.mean(z < -Z95),
        silent,
        np.mean(np.abs(other) < Z95),
        warned.mean(),
        1 - len(z) / trials,
    )
    return [f"{100 * one:.1f}" for one in rates]


def main(trials: int) -> None:
    rng = np.random.default_rng(1)
    tables = (
        (CURVES, curve_row, "Median | Survival | Incidence | Gap between the arms | Gap if pooled"),
        (RESTRICTED, restricted_row, "Level, greater | Level, less | Rejected unwarned | Coverage | Warned | Refused"),
    )
    for designs, row, heading in tables:
        print(f"\n| Design | {heading} |\n|---|---|" + "---|" * heading.count("|"))
        for name, design in designs.items():
            print(f"| {name} |", " | ".join(row(design, trials, rng)), "|", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 8000)
