"""One comparison's stages, in the form that every endpoint gives them, and the estimates made from them."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pt_bridge.endpoints.level import Level, NullTrials
from pt_bridge.endpoints.settings import Settings
from pt_bridge.errors import InputError, PtBridgeWarning, counted, listing, quoted
from pt_bridge.estimators.cells import Array, Effects, Estimate
from pt_bridge.estimators.inference import Hypothesis, Inference, infer
from pt_bridge.estimators.permutation import PermutationTest
from pt_bridge.estimators.score import ScoreTest
from pt_bridge.estimators.weighted import Assumptions
from pt_bridge.io.values.labels import Labels
from pt_bridge.options.fields import flag_of
from pt_bridge.trial.comparison import Comparison, Unit

Test = PermutationTest | ScoreTest
_MOST_LETTERS = 28


class Stages(ABC):
    """The stages of one comparison. `of_unit` gives the stage of each of the comparison's units.

    `shared` says that one object serves all methods, whether or not they keep small units. `remedy` is for a model
    that cannot be fitted. The lists gather what the estimates had to leave aside, for the warnings.
    """

    effects: Effects
    summary: dict[str, Array]
    shared = True
    remedy = "Use fewer covariates, or fewer and larger units."

    def __init__(self, comparison: Comparison, settings: Settings) -> None:
        self.comparison = comparison
        self.safe = settings.recommended
        self.units: list[Unit] = comparison.units
        self.of_unit = np.arange(len(self.units))
        self.dropped_covariates: list[str] = []
        self.separating_covariates: list[str] = []

    @abstractmethod
    def estimate(self, method: str, given: Assumptions) -> Estimate: ...

    @abstractmethod
    def null_trials(self, methods: Sequence[str], given: Assumptions, hypothesis: Hypothesis) -> NullTrials: ...

    def tests(self, methods: Sequence[str], given: Assumptions) -> Mapping[str, Test]:
        """The test of each method that is not to be judged by its SE and df."""
        return {}

    def extras(self, inference: Inference, null: float) -> dict[str, float]:
        """Further columns of a method's row of results."""
        return {}

    def by_visit(self, hypothesis: Hypothesis) -> list[dict[str, Any]]:
        """A row for each visit, if the outcome has visits."""
        return []

    def unweighable(self) -> str:
        """The stages that have no effect because of their outcomes, if the safe method is then to stand in."""
        return ""

    def pooled_bias(self) -> float:
        """How far the controls' drift moves the pooled comparison, where that can be told."""
        return 0.0

    def with_outcome(self) -> tuple[Array, Array]:
        """The controls and the treated on whom each stage's effect rests."""
        return self.effects.n_control, self.effects.n_treatment

    def added_variance(self, pooled: bool) -> Array | float:
        """What a test of equal effects adds to each stage's variance, or to the estimate's, for small counts."""
        return 0.0

    def lopsided(self) -> Array:
        """The stages whose arms are so far apart that they may have no finite effect for that very reason."""
        return np.zeros(len(self.units), dtype=bool)

    def amounts(self) -> dict[str, int]:
        """What can measure a comparison's progress, with first the count that its information follows."""
        return {"patients": int(self.effects.n_control.sum() + self.effects.n_treatment.sum())}

    def _total(self, stem: str) -> int:
        return int(self.summary[f"{stem}_control"].sum() + self.summary[f"{stem}_treatment"].sum())

    def score_scale(self, method: str) -> float | None:
        """If the weights are not efficient, their sum before scaling: the estimate times it grows by increments."""
        return None

    def information(self) -> Array:
        """What one patient of each of the comparison's units tells a model, under the null."""
        raise NotImplementedError

    def control_shares(self, method: str, found: Estimate, n_c: Array, n_t: Array) -> Array:
        """The share of the estimate's variance that is due to the controls of each of the comparison's units.

        Under the null, both arms of a unit have the same variance for each patient.
        """
        if method == "direct":
            control, treatment = n_c / n_c.sum() ** 2, n_t / n_t.sum() ** 2
            return control / (control + treatment).sum()
        variances = self._unit_variances(method, found, n_c, n_t)
        return variances / variances.sum() * n_t / (n_c + n_t)

    def _unit_variances(self, method: str, found: Estimate, n_c: Array, n_t: Array) -> Array:
        """In proportion to what each unit adds to the estimate's variance."""
        size = n_c * n_t / (n_c + n_t)
        if found.weights is None:
            return size * self.information()
        return (found.weights**2 * self.effects.variance / np.bincount(self.of_unit, size))[self.of_unit] * size

    def named(self, which: Array) -> str:
        return "stage " + listing(unit.name for unit, chosen in zip(self.units, which, strict=True) if chosen)

    def require_effects(self, remedy: str) -> None:
        undefined = ~np.isfinite(self.effects.effect) | ~np.isfinite(self.effects.variance)
        if undefined.any():
            raise InputError(
                f"A count of zero, or a cell of one, leaves the effect or its variance undefined in "
                f"{self.named(undefined)}. {remedy}"
            )

    def require_variance(self, user: str, remedy: str = "") -> None:
        remedy = remedy or f"Use {self.safe} or --method=design, which do not."
        self.require_effects(remedy)
        zero = ~(self.effects.variance > 0)
        if zero.any():
            raise InputError(f"The variance is zero in {self.named(zero)}, and {user} divides by it. {remedy}")


def normal_estimate(effect: float, variance: float, weights: Array | None = None) -> Estimate:
    return Estimate(np.asarray(effect), np.sqrt(variance), np.inf, weights)


@dataclass(frozen=True)
class Fit:
    """The methods that analyse one set of an arm's patients.

    `computed_by` names the method that stood in for one, because of the `unweighable` stages.
    """

    stages: Stages
    given: Assumptions
    estimates: dict[str, Estimate] = field(default_factory=dict)
    tests: dict[str, Test] = field(default_factory=dict)
    levels: dict[str, Level] = field(default_factory=dict)
    combination: dict[str, float | bool] = field(default_factory=dict)
    computed_by: dict[str, str] = field(default_factory=dict)
    unweighable: str = ""

    @property
    def treatment(self) -> str:
        return self.stages.comparison.treatment

    def infer(
        self,
        method: str,
        hypothesis: Hypothesis,
        adjusted: tuple[float, float] | None = None,
        null: float | None = None,
    ) -> Inference:
        """As `inference.infer`, by the method's own test."""
        test, found = self.tests.get(method), self.estimates[method]
        if isinstance(test, PermutationTest):
            return test.infer(found, hypothesis, adjusted)
        return (test.infer if test else infer)(found, hypothesis, adjusted, null)

    def score_test(self, method: str) -> ScoreTest | None:
        return test if isinstance(test := self.tests.get(method), ScoreTest) else None

    def uses(self, *methods: str) -> bool:
        return any(self.computed_by.get(method, method) in methods for method in self.estimates)


def by_arm(
    kind: type[PtBridgeWarning],
    fits: Sequence[Fit],
    topic: str,
    detail: Callable[[Fit], str],
    problem: str,
    remedy: str = "",
) -> list[PtBridgeWarning]:
    """One warning for all the arms that have a `detail`, which `topic` leads; none if no arm has."""
    details = dict.fromkeys((fit.treatment, f"{topic}: {text}") for fit in fits if (text := detail(fit)))
    return arm_warning(kind, list(details), problem, remedy)


def arm_warning(
    kind: type[PtBridgeWarning], details: Sequence[tuple[str, str]], problem: str, remedy: str
) -> list[PtBridgeWarning]:
    """It is to fit two lines, so many arms are only counted."""
    arms = list(dict.fromkeys(arm for arm, _ in details))
    named = quoted(arms) if len(quoted(arms)) <= _MOST_LETTERS else counted(len(arms), "arm")
    return [kind(f"{problem} ({named}). {remedy}".strip(), details)] if details else []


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
