"""The level of Fine and Gray's test with three looks. Run: python benchmarks/competing_looks.py

Both arms have the same cumulative incidence of the event. Patients enter evenly over three stages, each look comes
at a third more of the planned events, and follow-up is censored then. Cox's model, on the same trials with nothing
competing, shows how much of a departure is due to the size of the trial.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pt_bridge.estimators.cells import Array
from pt_bridge.estimators.cox import fit_cox
from pt_bridge.estimators.crossing import LEAST_GROWTH
from pt_bridge.estimators.inference import Hypothesis
from pt_bridge.estimators.risk_sets import CENSORED, COMPETING, EVENT, FollowUp, two_arm_cox
from pt_bridge.estimators.sequential import Rule

STAGE_DAYS = 180
THIRDS = np.array([1, 2, 3]) / 3
RULE, TEST = Rule(tuple(THIRDS)), Hypothesis("greater", 0.025, 0.0, True, np.inf)


@dataclass(frozen=True)
class Design:
    """`cells` are (control, treatment), and `competing` the share who have the competing event, in each stage.

    `days` is the mean time to either event, but to the competing one it is `delay` times that among the treated.
    """

    cells: tuple[tuple[int, int], ...]
    competing: tuple[float, ...]
    days: tuple[float, ...]
    events: int
    trials: int = 4_000
    delay: float = 1.0
    longest: float = np.inf


CHANGING = ((100, 100), (150, 50), (75, 125))
COMMON = Design(CHANGING, (0.3, 0.45, 0.6), (120, 200, 300), 240, trials=10_000)
DESIGNS = {
    "Common (30-60%), changing ratio": COMMON,
    "The same; the treated compete 3 times later": replace(COMMON, delay=3),
    "Rare (2-6%), changing ratio": Design(CHANGING, (0.06, 0.04, 0.02), (200, 400, 600), 300),
    "Common, 3 controls for each": replace(COMMON, cells=((150, 50),) * 3, trials=4_000),
    "The same, 90 events": Design(((150, 50),) * 3, (0.6, 0.7, 0.8), (120, 200, 300), 90),
    "Recovery in 28 days, against death (10-20%)": Design(CHANGING, (0.2, 0.15, 0.1), (14, 12, 9), 420, longest=28),
}


def one_trial(design: Design, rng: np.random.Generator) -> Array:
    """For each model and look: z, the information and the events."""
    sizes = np.ravel(design.cells)
    unit, treated = np.divmod(np.repeat(np.arange(len(sizes)), sizes), 2)
    entry = np.floor(STAGE_DAYS * (unit + rng.random(len(unit))))
    competes = rng.random(len(unit)) < np.take(design.competing, unit)
    time = np.ceil(rng.exponential(np.take(design.days, unit) * np.where(competes & (treated == 1), design.delay, 1)))
    status = np.where(time > design.longest, CENSORED, np.where(competes, COMPETING, EVENT))
    time = np.minimum(time, design.longest)
    days = np.sort((entry + time)[status == EVENT])
    found = []
    for day in days[np.minimum(np.round(THIRDS * design.events).astype(int), len(days)) - 1]:
        left, entered = day - entry, entry <= day
        seen = np.where(time <= left, status, CENSORED)
        patients = FollowUp.sorting(*(one[entered] for one in (unit, np.minimum(time, left), seen, treated == 1)))[0]
        fit = fit_cox(patients, [], "efron", competing=True)
        at_risk = np.where(competes, np.minimum(left, design.longest), np.minimum(time, left))
        plain = FollowUp.sorting(*(one[entered] for one in (unit, at_risk, 1 * (seen == EVENT), treated == 1)))[0]
        (effect,), (variance,) = two_arm_cox(plain, "efron", each_unit=False)
        events = np.count_nonzero(patients.status == EVENT)
        found.append([(b / v**0.5, 1 / v, events) for b, v in ((fit.effect, fit.variance), (effect, variance))])
    return np.array(found).swapaxes(0, 1)


def crosses(looks: Array, planned: int) -> tuple[bool, bool]:
    """For `greater` and for `less`. As in `monitor`, the clock is the information, and it must grow."""
    z, clock, events = looks.T.copy()
    if np.abs(z).max() < 1.95:  # no bound is lower
        return False, False
    taken = [0, 1, 2] if clock[1] >= LEAST_GROWTH * clock[0] else [0, 2]
    if clock[2] < LEAST_GROWTH * clock[taken[-2]]:
        clock[2] = clock[taken[-2]] * max(events[2] / events[taken[-2]], LEAST_GROWTH)
    bounds = RULE.bounds(TEST, clock[taken], looks[taken, 1], events[taken] / planned, final=True)
    return bool((z[taken] >= bounds).any()), bool((-z[taken] >= bounds).any())


def line(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def main() -> None:
    titles = "`greater` / `less`", "Without looks", "Cox", "Correlation of looks 1-2, 1-3, 2-3 (√(I₁/I₂))"
    line("Design", "Trials (SE)", *titles)
    for seed, (name, design) in enumerate(DESIGNS.items()):
        rng = np.random.default_rng(seed)
        fine_gray, cox = np.swapaxes([one_trial(design, rng) for _ in range(design.trials)], 0, 1)
        z, information = fine_gray[..., 0], fine_gray[..., 1]
        levels = [np.mean([crosses(one, design.events) for one in model], axis=0) for model in (fine_gray, cox)]
        levels.insert(1, np.array([np.mean(side * z[:, -1] >= 1.959964) for side in (1, -1)]))
        correlations = (
            f"{np.corrcoef(z[:, i], z[:, j])[0, 1]:.3f} ({np.sqrt(information[:, i] / information[:, j]).mean():.3f})"
            for i, j in ((0, 1), (0, 2), (1, 2))
        )
        trials = f"{design.trials:,} ({100 * (0.025 * 0.975 / design.trials) ** 0.5:.2f})"
        line(name, trials, *(f"{100 * high:.2f} / {100 * low:.2f}" for high, low in levels), ", ".join(correlations))


if __name__ == "__main__":
    main()
