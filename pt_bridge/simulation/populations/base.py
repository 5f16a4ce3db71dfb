"""What an endpoint says of a scenario: its keys, its planning variance, and how a platform of it is simulated."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from pt_bridge.errors import InputError
from pt_bridge.estimators.cells import Array, NotEstimableError
from pt_bridge.options import check
from pt_bridge.options.fields import Parser
from pt_bridge.simulation.platform import state as codes
from pt_bridge.simulation.platform.state import Found, PlatformState

# The paper's methods that need only each stage's effect, or that of all stages as one.
PAPER_METHODS = {
    "direct": codes.DIRECT,
    "iptw": codes.FIXED,
    "design": codes.FIXED,
    "estimated": codes.ESTIMATED,
    "oracle": codes.FIXED,
}


@dataclass(frozen=True)
class Enrolled:
    """A comparison's stages, analysed at the time `now`. Sizes have a row for each stage, and may have columns.

    `control` and `treatment` have a row of the endpoint's parameters for each stage.
    """

    control: Array
    treatment: Array
    n_control: Array
    n_treatment: Array
    start: Array
    end: Array
    now: float


@dataclass(frozen=True)
class Statistic:
    """A z statistic in large samples: its mean and SD, and the information and score variance that a look records."""

    mean: float
    sd: float
    information: float
    clock: float


@dataclass(frozen=True)
class Patients:
    """Arm 0 is the control. `outcome` has a row for each patient."""

    arm: Array
    stage: Array
    time: Array
    outcome: Array


class Population(ABC):
    """The patients of a scenario. `keys` are the endpoint's own, and `needed` those that every stage must have.

    `methods` maps each simulated method to how it combines the stages. `defaults` are simulated unless others are
    named, and only the `monitored` ones with looks. `planned` have a formula. `noun` says what theta is.
    """

    endpoint: ClassVar[str]
    keys: ClassVar[tuple[str, ...]] = ()
    stage_keys: ClassVar[Mapping[str, Parser]] = {}
    needed: ClassVar[tuple[str, ...]]
    methods: ClassVar[Mapping[str, int]] = {"stratified": codes.OWN}
    defaults: ClassVar[tuple[str, ...]] = ("stratified",)
    monitored: ClassVar[tuple[str, ...]] = ("stratified",)
    recommended: ClassVar[str] = "stratified"
    has_small_sample_test: ClassVar[bool] = False
    planned: ClassVar[tuple[str, ...]] = ()
    # Whether a design without looks has the paper's cells, with their samplers, and SDs to allocate by.
    of_the_paper: ClassVar[bool] = False
    by_events: ClassVar[bool] = False
    batch: ClassVar[int] = 20
    noun: str
    ratio = False
    follow_up = 0.0
    variant = 0

    def __init__(self, keys: Mapping[str, Any]) -> None:
        self.settings: dict[str, Any] = {}

    @abstractmethod
    def parameters(self, stage: Mapping[str, Any], effect: float | None) -> list[float]:
        """An arm's in a stage. `effect` is on the estimate's scale, and None for the control."""

    @abstractmethod
    def plan(self) -> dict[str, Any]:
        """The options with which the `table` of a simulated trial is analysed as the simulator does."""

    def variances(self, cells: Enrolled) -> Array:
        """Of each stage's effect, in large samples."""
        raise NotImplementedError

    def weights(self, method: str, cells: Enrolled) -> Array | None:
        """A planned method's before scaling; None if they are those of `fixed_weights`."""
        return None if method in ("iptw", "design") else 1 / self.variances(cells)

    def few_events(self, cells: Enrolled) -> bool:
        """Whether an arm expects too few for the formula of power."""
        return False

    def score_scale(self, method: str, cells: Enrolled) -> float | None:
        """As `Stages.score_scale`, in large samples."""
        return None

    def statistic(self, method: str, cells: Enrolled, null: float) -> Statistic | None:
        """For a test that is not the estimate over its SE."""
        return None

    def amount(self, cells: Enrolled) -> float:
        """The patients, or with `by_events` the expected events."""
        return float(np.sum(cells.n_control + cells.n_treatment))

    def draws_patients(self, truth: Array) -> bool:
        """Whether the work grows with the patients, as it does unless whole cells can be drawn."""
        return True

    def draw(self, truth: Array, place: Array, rng: np.random.Generator) -> Array:
        """The outcomes of patients with these parameters, each at a `place` from 0 to 1 in their period."""
        raise NotImplementedError

    def estimate(self, state: PlatformState, cell: Array, outcome: Array) -> Found:
        """`cell` is 2 × the unit, plus 1 for the treated. Every unit has both arms."""
        raise NotImplementedError

    def plain_estimate(self, state: PlatformState, cell: Array, outcome: Array, found: Found) -> float:
        """The one that is reported, which for a score method is not the one that is tested."""
        return found[0]

    def simulate(self, state: PlatformState, count: int, rng: np.random.Generator) -> Array:
        """The sums over `count` trials."""
        from pt_bridge.simulation.platform.enrolment import tally

        sums = np.zeros((len(state.arms), codes.SUMS))
        for _ in range(count):
            self.one_trial(state, rng)
            tally(state.trial[0], state.arms, sums)
        return sums

    def one_trial(self, state: PlatformState, rng: np.random.Generator) -> Patients:
        """Patient by patient. The arms' records are left as the trial ended."""
        from pt_bridge.simulation.platform.enrolment import begin, enrol, has_look, next_segment
        from pt_bridge.simulation.platform.looks import decide, record_look

        trial, arms, work = state.trial[0], state.arms, state.scratch()
        parts: list[tuple[Array, ...]] = []
        begin(trial, arms)
        while next_segment(trial, state.periods, arms, state.ratio):
            start, period = trial["now"], state.periods[trial["period"]]
            enrol(trial, arms)
            arm = np.repeat(np.arange(len(arms)), arms["new"])
            time = start + trial["step"] * rng.random(len(arm))
            place = (time - period["start"]) / (period["end"] - period["start"])
            outcome = self.draw(state.truth[trial["period"], arm], place, rng)
            parts.append((arm, np.full(len(arm), trial["stage"]), time, outcome))
            patients = Patients(*map(np.concatenate, zip(*parts, strict=True)))
            for index in range(1, len(arms)):
                while has_look(trial, arms[index]):
                    found, plain = self._compared(state, patients, index)
                    record_look(trial, arms[index], trial["now"], found)
                    arms[index]["plain"] = plain
                    decide(trial, arms, index, trial["now"], work)
        return patients

    def _compared(self, state: PlatformState, patients: Patients, arm: int) -> tuple[Found, float]:
        own, control = patients.arm == arm, patients.arm == 0
        stages = np.intersect1d(patients.stage[own], patients.stage[control])
        rows = np.flatnonzero((own | control) & np.isin(patients.stage, stages))
        cell = 2 * np.searchsorted(stages, patients.stage[rows]) + own[rows]
        try:
            with np.errstate(all="ignore"):
                if len(rows):
                    found = self.estimate(state, cell, patients.outcome[rows])
                    return found, self.plain_estimate(state, cell, patients.outcome[rows], found)
        except (NotEstimableError, np.linalg.LinAlgError):
            pass
        return (math.nan, math.nan, math.inf, 0.0, float(len(rows))), math.nan

    def table(self, subjects: pd.DataFrame, outcome: Array) -> pd.DataFrame:
        """A simulated trial's patients with their outcomes."""
        return subjects.assign(outcome=outcome)


def within(low: float, high: float) -> Callable[[Any, str], float]:
    """A parser of numbers from `low` to `high`."""

    def parse(value: Any, name: str) -> float:
        if not low <= (number := check.number(value, name)) <= high:
            raise InputError(f"{name} must lie between {low:g} and {high:g}, not {value!r}.")
        return number

    return parse
