"""One fully worked-out comparison, as the planner and the simulator take it."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np

from pt_bridge.estimators.cells import Array, Cells
from pt_bridge.estimators.inference import Hypothesis
from pt_bridge.estimators.sequential import Rule
from pt_bridge.estimators.weighted import Assumptions, fixed_weights
from pt_bridge.simulation.populations.base import Enrolled, Population
from pt_bridge.simulation.populations.registry import USUAL
from pt_bridge.simulation.schedule import Layout


@dataclass(frozen=True)
class Stage:
    """`drift` is the change of the mean from the stage's start to its end; `control_mean` is its middle.

    `own` has the keys of an endpoint that has no means and SDs.
    """

    number: int
    n_control: int
    n_treatment: int
    sd_control: float = 1.0
    sd_treatment: float = 1.0
    control_mean: float = 0.0
    drift: float = 0.0
    enrolled: bool = False
    weight: float | None = None
    design_sd_control: float | None = None
    design_sd_treatment: float | None = None
    start: float = 0.0
    end: float = 1.0
    own: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, number: int, keys: Mapping[str, Any], span: Sequence[float]) -> Stage:
        shared = {key: value for key, value in keys.items() if key in cls.__dataclass_fields__}
        own = {key: value for key, value in keys.items() if key not in shared and key != "duration"}
        return cls(number, start=span[0], end=span[1], own=own, **shared)


@dataclass(frozen=True)
class Design:
    """`theta` is on the natural scale. With a schedule, `siblings` are the designs of all its arms."""

    name: str
    theta: float
    stages: tuple[Stage, ...]
    hypothesis: Hypothesis
    population: Population = USUAL
    layout: Layout | None = None
    rule: Rule | None = None
    delay: float = 0.0
    arm: str = "Treatment"
    siblings: tuple[Design, ...] = ()

    @property
    def effect(self) -> float:
        """Theta on the estimate's scale."""
        return math.log(self.theta) if self.population.ratio else self.theta

    @property
    def sign(self) -> int:
        """What turns a statistic into z, in the direction of benefit if there is one."""
        return (self.rule or Rule()).sign(self.hypothesis)

    @property
    def distribution(self) -> str:
        return self.population.settings["distribution"]

    @property
    def has_cells(self) -> bool:
        """Whether it is the paper's model: means and SDs, and one analysis."""
        return self.population.of_the_paper and self.rule is None

    @property
    def point(self) -> str:
        """The name without the arm."""
        return self.name.removesuffix(f"arm {self.arm}").removesuffix(", ") if self.layout else self.name

    def enrolled(self, n_control: Array | None = None, n_treatment: Array | None = None) -> Enrolled:
        """At the last analysis, with the design's own sizes unless others are given."""
        control, treatment = (
            np.array([self.population.parameters({**vars(stage), **stage.own}, effect) for stage in self.stages])
            for effect in (None, self.effect)
        )
        n_control = self.column("n_control") if n_control is None else n_control
        n_treatment = self.column("n_treatment") if n_treatment is None else n_treatment
        start, end = self.column("start"), self.column("end")
        return Enrolled(control, treatment, n_control, n_treatment, start, end, end[-1] + self.population.follow_up)

    def until(self, time: float) -> tuple[Design, Enrolled]:
        """The stages, and the part of their patients, up to a time, from which their times are then measured."""
        begun = [stage for stage in self.stages if stage.start < time] or [self.stages[0]]
        part = np.array([min(max(time - s.start, 1e-14 * (s.end - s.start)) / (s.end - s.start), 1) for s in begun])
        stages = (
            replace(s, start=s.start - time, end=s.start - time + share * (s.end - s.start), drift=s.drift * share)
            for s, share in zip(begun, part.tolist(), strict=True)
        )
        so_far = replace(self, stages=tuple(stages))
        cells = so_far.enrolled(so_far.column("n_control") * part, so_far.column("n_treatment") * part)
        return so_far, replace(cells, now=max(0.0, cells.end[-1]))

    def weights_and_se(self, method: str, cells: Enrolled) -> tuple[Array, Array]:
        """In large samples, where `estimated` has the optimal weights."""
        if (raw := self.population.weights(method, cells)) is None:
            rule = "oracle" if method == "estimated" else method
            weights = fixed_weights(rule, cells.n_control, cells.n_treatment, self.assumptions())
        else:
            weights = raw / raw.sum(axis=0)
        return weights, np.sqrt((weights**2 * self.population.variances(cells)).sum(axis=0))

    def column(self, name: str) -> Array:
        return np.array([getattr(stage, name) for stage in self.stages], dtype=float)

    def truth(self) -> Cells:
        """The true cells, measured from the first control mean, on which no estimate depends."""
        mean = self.column("control_mean") - self.stages[0].control_mean
        return Cells(
            self.column("n_control"),
            self.column("n_treatment"),
            mean,
            mean + self.theta,
            self.column("sd_control") ** 2,
            self.column("sd_treatment") ** 2,
        )

    def assumptions(self, small_sample: bool = False) -> Assumptions:
        first = self.stages[0]
        design_sd = self.column("design_sd_control"), self.column("design_sd_treatment")
        return Assumptions(
            weights=None if first.weight is None else self.column("weight"),
            design_sd=None if first.design_sd_control is None else design_sd,
            known_sd=(self.column("sd_control"), self.column("sd_treatment")),
            small_sample=small_sample,
        )

    def resized(self, n_control: Array, n_treatment: Array) -> Design:
        sizes = zip(self.stages, n_control, n_treatment, strict=True)
        return replace(self, stages=tuple(replace(s, n_control=int(c), n_treatment=int(t)) for s, c, t in sizes))


def describe(design: Design) -> dict[str, Any]:
    """A design's inputs, for the settings of a result."""
    hypothesis, population = design.hypothesis, design.population
    shown = {"number", "n_control", "n_treatment", "enrolled", "weight", *population.stage_keys}
    shown |= set() if design.has_cells else {"start", "end"}
    stages = [{key: one for key, one in (vars(s) | dict(s.own)).items() if key in shown} for s in design.stages]
    return {
        "name": design.name,
        "theta": design.theta,
        "alpha": hypothesis.alpha,
        "alternative": hypothesis.alternative,
        "null_value": float(f"{hypothesis.natural(hypothesis.null):.15g}") if hypothesis.ratio else hypothesis.null,
        **({} if design.has_cells else {"endpoint": population.endpoint, "effect": population.noun}),
        **population.settings,
        **({"monitoring": asdict(design.rule), "delay": design.delay} if design.rule else {}),
        "stages": stages,
    }
