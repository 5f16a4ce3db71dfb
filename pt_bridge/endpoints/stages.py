"""One comparison's stages, in the form that every endpoint gives them, and the estimates made from them."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pt_bridge.endpoints.joint import JointFit
from pt_bridge.endpoints.level import Level, NullTrials
from pt_bridge.endpoints.settings import STAGE_WISE, Settings
from pt_bridge.errors import InputError, PtBridgeWarning, counted, listing, quoted
from pt_bridge.estimators.arm_figures import ArmFigure
from pt_bridge.estimators.cells import Array, Effects, Estimate
from pt_bridge.estimators.inference import Hypothesis, Inference, infer
from pt_bridge.estimators.names import JOINT
from pt_bridge.estimators.permutation import PermutationTest
from pt_bridge.estimators.score import ScoreTest
from pt_bridge.estimators.weighted import Assumptions
from pt_bridge.io.values.labels import Labels
from pt_bridge.options.fields import flag_of
from pt_bridge.trial.all_arms import ModelPatients
from pt_bridge.trial.comparison import Comparison, Unit
from pt_bridge.trial.outcomes import Outcomes

Row = dict[str, Any]
Test = PermutationTest | ScoreTest
_MOST_LETTERS = 28


class Stages(ABC):
    """The stages of one comparison. `of_unit` gives the stage of each of the comparison's units.

    An endpoint supplies `effects`, `summary`, `estimate` and `null_trials`. `summary` has pairs of columns such as
    mean_treatment and mean_control; the events_ and observed_ pairs are also read as those counts. The lists gather
    what the estimates had to leave aside, for the warnings.
    """

    effects: Effects
    summary: dict[str, Array]
    remedy = "Use fewer covariates, or fewer and larger units."  # for a model that cannot be fitted
    shared = True  # whether one object serves all methods, those that keep small units too
    unweighable = ""  # the stages that have no effect because of their outcomes, if the safe method is to stand in
    lopsided: Array | bool = False  # the stages whose arms are so far apart that they may have no finite effect

    def __init__(self, comparison: Comparison, settings: Settings) -> None:
        self.comparison, self.settings = comparison, settings
        self.units: list[Unit] = comparison.units
        self.of_unit = np.arange(len(self.units))
        self.dropped_covariates: list[str] = []
        self.separating_covariates: list[str] = []
        self.joint: JointFit | None = None

    @abstractmethod
    def estimate(self, method: str, given: Assumptions) -> Estimate: ...

    @abstractmethod
    def null_trials(self, methods: Sequence[str], given: Assumptions, hypothesis: Hypothesis) -> NullTrials: ...

    def fit_jointly(self, patients: ModelPatients, outcomes: Outcomes) -> JointFit:
        """The model of stratified, for these patients of all arms."""
        raise InputError("This outcome has no model for all arms. Leave out --method=joint.")

    def ls_means(self) -> Sequence[ArmFigure]:
        """Of the model of stratified, if the outcome has them."""
        return []

    def arm_figures(self) -> Iterator[ArmFigure]:
        """Both arms' rows of the table `arms`, once the estimates are made."""
        return iter(())

    def tests(self, methods: Sequence[str], given: Assumptions) -> Mapping[str, Test]:
        """The test of each method that is not to be judged by its SE and df."""
        return {}

    def further_results(self, inference: Inference, hypothesis: Hypothesis) -> tuple[Row, list[Row]]:
        """More columns for a method's row of results, and a row for each visit."""
        return {}, []

    def trend_statistic(self, effect: float) -> float:
        """The chi-square for a hazard ratio that changes with time, at stratified's effect; nan if there is none."""
        return np.nan

    def score_scale(self, method: str) -> float | None:
        """If the weights are not efficient, their sum before scaling: the estimate times it grows by increments."""
        return None

    def control_shares(self, method: str, found: Estimate, n_c: Array, n_t: Array) -> Array:
        """For Dunnett: the share of the estimate's variance that is due to the controls of each unit."""
        return self.null_shares(method, found, n_c, n_t, n_c * n_t / (n_c + n_t))

    def null_shares(self, method: str, found: Estimate, n_c: Array, n_t: Array, variances: Array) -> Array:
        """Those shares where both arms of a unit have the same variance for each patient, as under the null.

        `variances` are in proportion to what each unit adds to a model's. A stage-wise method has its weights.
        """
        if method == "direct":
            control, treatment = n_c / n_c.sum() ** 2, n_t / n_t.sum() ** 2
            return control / (control + treatment).sum()
        if method in STAGE_WISE and found.weights is not None:
            size, by_stage = n_c * n_t / (n_c + n_t), found.weights**2 * self.effects.variance
            variances = (by_stage / np.bincount(self.of_unit, size))[self.of_unit] * size
        return variances / variances.sum() * n_t / (n_c + n_t)

    def pair(self, stem: str) -> Array | None:
        """The controls' and the treated's column of `summary`, if it has these."""
        names = f"{stem}_control", f"{stem}_treatment"
        return np.array([self.summary[name] for name in names]) if names[0] in self.summary else None

    def with_outcome(self) -> Array:
        """The controls and the treated on whom each stage's effect rests."""
        observed = self.pair("observed")
        return np.array([self.effects.n_control, self.effects.n_treatment]) if observed is None else observed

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
        remedy = remedy or f"Use {self.settings.recommended} or --method=design, which do not."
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

    @property
    def joint(self) -> JointFit | None:
        return self.stages.joint if JOINT in self.estimates else None

    def counts(self, method: str) -> dict[str, int]:
        """The patients and the events of both arms that the method analysed."""
        if method == JOINT and self.joint is not None:
            return self.joint.counts()
        effects, summary = self.stages.effects, self.stages.summary
        columns = {"n_treatment": effects.n_treatment, "n_control": effects.n_control}
        columns |= {name: summary[name] for name in ("events_treatment", "events_control") if name in summary}
        return {name: int(column.sum()) for name, column in columns.items()}

    def exclusions(self, method: str) -> dict[str, int]:
        return (self.joint.patients if method == JOINT and self.joint else self.stages.comparison).exclusions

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
