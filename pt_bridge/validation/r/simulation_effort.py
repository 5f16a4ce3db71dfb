"""How many trials of a scenario both programs simulate by default.

It goes by a rough model of their time, and not by the clock, so that a record can be repeated.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from pt_bridge.simulation.design import Design

MOST_POINTS = 4
# Of our trials and of R's. The fewest see a power that is off by 7 points.
_FEWEST, _MOST = (1500, 4000), (100_000, 20_000)
_USUAL_SECONDS, _MOST_SECONDS = 12, 45
_NUMBERS_AT_ONCE = 1e6


@dataclass(frozen=True)
class Effort:
    """One point's seconds for a trial, in our program and in R, and R's for all `courses` that a platform can take.

    R holds a `batch` of trials at once.
    """

    seconds: tuple[float, float]
    courses: float
    batch: int

    @classmethod
    def of(cls, designs: Sequence[Design]) -> Effort:
        rule = designs[0].rule
        arms = designs[0].siblings if rule and designs[0].siblings else designs
        looks = len(rule.looks) if rule else 1
        ours, in_r, numbers = map(sum, zip(*(_one_arm(design, looks) for design in arms), strict=True))
        courses = 0.004 * len(arms) * min(looks ** len(arms), _FEWEST[1])
        return cls((ours, in_r), courses, int(min(max(_NUMBERS_AT_ONCE / numbers, 2), _MOST[1])))

    @property
    def least_seconds(self) -> float:
        batches = max(_FEWEST[1] / self.batch, 1)
        return _FEWEST[0] * self.seconds[0] + _FEWEST[1] * self.seconds[1] + self.courses * batches

    @property
    def points(self) -> int:
        """0 if even one would take too long."""
        fitting = min(max(int(2 * _USUAL_SECONDS / self.least_seconds), 1), MOST_POINTS)
        return fitting * (self.least_seconds <= _MOST_SECONDS)

    def trials(self, points: int) -> tuple[int, int]:
        seconds = self.seconds[0], self.seconds[1] + self.courses / min(self.batch, _FEWEST[1])
        ours, in_r = (
            int(min(max(500 * (_USUAL_SECONDS / points / each // 500), fewest), most))
            for each, fewest, most in zip(seconds, _FEWEST, _MOST, strict=True)
        )
        return ours, in_r


def _one_arm(design: Design, looks: int) -> tuple[float, float, float]:
    """The seconds of a trial in each program, and the numbers that R holds for it."""
    population, stages = design.population, len(design.stages)
    patients = sum(stage.n_control + stage.n_treatment for stage in design.stages)
    if visits := population.settings.get("visits"):
        ours = looks * (1.5e-3 * visits + 2e-5 * stages * visits**3) + 1e-6 * patients * visits
        in_r = 2e-8 * patients * visits * (8 + visits**2 / 2) + 1e-6 * looks * (1 + stages) * visits**3
        return ours, in_r, patients + stages * visits**3
    if population.endpoint == "ordinal":
        size = stages + max(len(stage.own["control_probabilities"]) for stage in design.stages)
        return 2e-3 * looks + 3e-7 * patients, 2e-7 * looks * size**3, size**2
    if population.by_events:
        return 4e-7 * patients * looks, 1.5e-6 * patients * max(looks, 2), patients
    if population.of_the_paper and (population.variant or design.column("drift").any()):
        return 6e-8 * patients, 3e-7 * patients + 2e-5 * stages * looks, patients
    return 2e-6 * stages * looks, 2e-5 * stages * looks, 4 * stages
