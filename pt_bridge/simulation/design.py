"""One fully worked-out comparison, as the planner and the simulator take it."""

from __future__ import annotations

from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from pt_bridge.estimators.cells import Array, Cells
from pt_bridge.estimators.inference import Hypothesis
from pt_bridge.estimators.weighted import Assumptions
from pt_bridge.simulation.schedule import Layout


@dataclass(frozen=True)
class Stage:
    """`drift` is the change of the mean from the stage's start to its end; `control_mean` is its middle."""

    number: int
    n_control: int
    n_treatment: int
    sd_control: float
    sd_treatment: float
    control_mean: float = 0.0
    drift: float = 0.0
    enrolled: bool = False
    weight: float | None = None
    design_sd_control: float | None = None
    design_sd_treatment: float | None = None


@dataclass(frozen=True)
class Design:
    name: str
    theta: float
    stages: tuple[Stage, ...]
    hypothesis: Hypothesis
    distribution: str = "normal"
    shape: float = 0.0
    layout: Layout | None = None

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
    hypothesis = design.hypothesis
    return {
        "name": design.name,
        "theta": design.theta,
        "alpha": hypothesis.alpha,
        "alternative": hypothesis.alternative,
        "null_value": hypothesis.null,
        "distribution": design.distribution,
        "shape": design.shape or None,
        "stages": [asdict(stage) for stage in design.stages],
    }
