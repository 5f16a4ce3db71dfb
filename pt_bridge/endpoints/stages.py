"""One comparison's stages, in the form that every endpoint gives them, and the estimates made from them."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from pt_bridge.endpoints.level import NullTrials
from pt_bridge.endpoints.settings import Settings
from pt_bridge.errors import InputError, PtBridgeWarning, listing, quoted
from pt_bridge.estimators.cells import Array, Effects, Estimate
from pt_bridge.estimators.weighted import Assumptions, combine
from pt_bridge.io.labels import Labels
from pt_bridge.options.fields import flag_of
from pt_bridge.trial.selection import Comparison, Unit


class Stages(ABC):
    """The stages of one comparison. `of_unit` gives the stage of each of the comparison's units."""

    effects: Effects
    summary: dict[str, Array]

    def __init__(self, comparison: Comparison) -> None:
        self.comparison = comparison
        self.units: list[Unit] = comparison.units
        self.of_unit = np.arange(len(self.units))
        self.dropped_covariates: list[str] = []
        self.corrected: list[str] = []

    @abstractmethod
    def estimate(self, method: str, given: Assumptions) -> Estimate: ...

    def null_trials(self, methods: Sequence[str], given: Assumptions, null: float) -> NullTrials:
        raise NotImplementedError

    def pooled_bias(self) -> float:
        """How far the controls' drift moves the pooled comparison, where that can be told."""
        return 0.0

    def control_shares(self, method: str, found: Estimate, n_c: Array, n_t: Array) -> Array:
        """The share of the estimate's variance that is due to the controls of each of the comparison's units.

        Under the null, both arms of a unit have the same variance for each patient.
        """
        if found.weights is None:
            control, treatment = n_c / n_c.sum() ** 2, n_t / n_t.sum() ** 2
            return control / (control + treatment).sum()
        return self._unit_shares(method, found.weights, n_c * n_t / (n_c + n_t)) * n_t / (n_c + n_t)

    def _unit_shares(self, method: str, weights: Array, information: Array) -> Array:
        of_stage = weights**2 * self.effects.variance
        return (of_stage / of_stage.sum() / np.bincount(self.of_unit, information))[self.of_unit] * information

    def named(self, which: Array) -> str:
        return "stage " + listing(unit.name for unit, chosen in zip(self.units, which, strict=True) if chosen)

    def require_effects(self, remedy: str) -> None:
        undefined = ~np.isfinite(self.effects.effect) | ~np.isfinite(self.effects.variance)
        if undefined.any():
            raise InputError(f"A count of zero leaves the ratio undefined in {self.named(undefined)}. {remedy}")

    def require_variance(self, user: str, remedy: str = "Use --method design, which does not.") -> None:
        self.require_effects(remedy)
        zero = ~(self.effects.variance > 0)
        if zero.any():
            raise InputError(f"The variance is zero in {self.named(zero)}, and {user} divides by it. {remedy}")

    def _combine(self, method: str, given: Assumptions) -> Estimate:
        if method == "estimated":
            self.require_variance("the method estimated")
        return combine(method, self.effects, given)


@dataclass(frozen=True)
class Fit:
    """`failures` holds the reason for each method that gave no estimate."""

    stages: Stages
    given: Assumptions
    estimates: dict[str, Estimate] = field(default_factory=dict)
    failures: dict[str, str] = field(default_factory=dict)
    combination: dict[str, float | bool] = field(default_factory=dict)

    @property
    def treatment(self) -> str:
        return self.stages.comparison.treatment


def by_arm(
    kind: type[PtBridgeWarning], fits: Sequence[Fit], detail: Callable[[Fit], str], before: str, after: str = ""
) -> list[PtBridgeWarning]:
    """One warning, which names each arm that has a `detail`; none if no arm has."""
    found = [f"{fit.treatment}: {text}" for fit in fits if (text := detail(fit))]
    return [kind(f"{before} {'; '.join(found)}. {after}".strip())] if found else []


def for_stages(settings: Settings, name: str, stages: Stages, labels: Labels) -> Array | None:
    """An option's value for each analysed stage. An SD may stand for all stages, or for all strata of one."""
    given = getattr(settings, name)
    if given is None:
        return None
    names = [unit.name for unit in stages.units]
    is_sd = name != "weights"
    flag = flag_of(name)
    if isinstance(given, dict):
        keys = [u.stage if is_sd and u.name not in given else u.name for u in stages.units]
        lacking = [key for key in keys if key not in given]
        if lacking:
            raise InputError(f"{flag} has no value for stage {quoted(lacking)}. Give one for {quoted(names, 30)}.")
        unused = [key for key, value in given.items() if key not in keys and value]
        if unused and not is_sd:
            raise InputError(
                f"{flag} gives weight to stage {quoted(unused)}, which is not analysed. "
                f"Give weights that sum to 1 over {quoted(names, 30)}."
            )
        return np.array([given[key] for key in keys])
    if is_sd and len(given) == 1:
        return np.full(len(names), given[0])
    if len(given) != len(names):
        raise InputError(
            f"{flag} has {len(given)} values, but the analysed stages are {quoted(names, 30)}. Give one for each."
        )
    if len(names) > 1 and not labels.ordered:
        raise InputError(
            f"The labels {quoted(names)} do not show the order of the stages. Give {flag} by stage, as "
            f"{names[0]}={given[0]:g},..., or give --stage-order."
        )
    return np.array(given)
