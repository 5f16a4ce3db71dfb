"""The options that every endpoint has, and what each endpoint says about its own.

This module and each endpoint's `settings` import nothing heavy, so that --help starts at once.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

from pt_bridge.endpoints.figure_titles import OF_LOGS, TITLES
from pt_bridge.errors import InputError, listing, suggest
from pt_bridge.estimators.names import (
    ALTERNATIVES,
    EVERY_INFERENCE,
    EVERY_METHOD,
    JOINT,
    KEEP_SMALL_UNITS,
    RECOMMENDED,
    Alternative,
)
from pt_bridge.io.values.text import folded, label_text
from pt_bridge.options import check
from pt_bridge.options.check import refuse
from pt_bridge.options.fields import flag_of, one_of, option
from pt_bridge.trial.options import TrialOptions, labels

ByStage = tuple[float, ...] | dict[str, float]
STAGE_WISE = ("iptw", "design", "estimated")
_BY_STAGE = "one value for each stage in order (1,2), or by stage (a=1,b=2)"


def _methods(value: Any, name: str) -> tuple[str, ...]:
    names = [part.strip().casefold() for item in check.many(value) for part in str(item).split(",")]
    known = (RECOMMENDED, *EVERY_METHOD, "all")
    for unknown in (one for one in names if one not in known):
        raise InputError(f"There is no {name} {unknown!r}. {suggest(unknown, known)}")
    return tuple(dict.fromkeys(names))


def _by_stage(value: Any, name: str, parse: Any = check.positive) -> ByStage:
    if hasattr(value, "iloc") and list(value.index) != list(range(len(value))):  # a Series labelled by stage
        value = value.to_dict()
    if isinstance(value, str):
        value = [part for part in value.split(";" if ";" in value else ",") if part.strip()]
    items = check.many(value)
    if not items:
        raise InputError(f"{name} is empty. Give {_BY_STAGE}.")
    if not any(isinstance(item, Mapping) or "=" in str(item) for item in items):
        return tuple(parse(item, name) for item in items)
    named = [(label_text(stage), parse(one, name)) for stage, one in check.pairs(items, name, "STAGE=NUMBER")]
    refuse(len(dict(named)) < len(named), f"{name} names a stage twice. Give each stage one value.")
    return dict(named)


def _weights(value: Any, name: str) -> ByStage:
    weights = _by_stage(value, name, check.number)
    check.unit_sum(list(weights.values() if isinstance(weights, dict) else weights), name)
    return weights


def by_stage_option(text: str) -> Any:
    return option(None, _by_stage, "SD,...", text)


@dataclass(frozen=True, eq=False)
class Settings(TrialOptions):
    """Everything that defines an analysis. Each endpoint's subclass adds its own options."""

    endpoint: ClassVar[str]
    for_times: ClassVar[str] = "--endpoint=survival"
    summary_titles: ClassVar[dict[str, str]]  # for the pairs of columns in `Stages.summary`
    # What can measure a comparison's progress at looks, with first the count that its information follows.
    counted: ClassVar[tuple[str, ...]] = ("patients",)
    inferences: ClassVar[tuple[str, ...]] = ("asymptotic",)
    keeps_sparse: ClassVar[bool] = False
    # For interim looks: the methods whose correlation between looks is known, and the options that are refused.
    monitored: ClassVar[tuple[str, ...]] = ("estimated", "oracle", "mh", *KEEP_SMALL_UNITS)
    unmonitored: ClassVar[tuple[str, ...]] = ("adjust", "check_level", "combination_test", "variance")

    method: tuple[str, ...] = option(
        (),
        _methods,
        "NAME",
        "For a real trial: recommended, the safe method for this outcome and these options. Or any of "
        f"{', '.join(EVERY_METHOD)} and all. Default: estimated, the paper's, where it applies.",
    )
    alpha: float = option(
        0.05, lambda value, _: check.significance_level(value), "A", "The level of the test. Default: 0.05."
    )
    alternative: Alternative = one_of(
        ALTERNATIVES, "The side of the test: less if lower is better. Default: greater.", "greater"
    )
    margin: float | None = option(
        None, check.number, "M", "Non-inferiority: the largest acceptable loss, or the ratio at the null."
    )
    null_value: float | None = option(
        None, check.number, "X", "The effect at the null, on the natural scale, as for superiority by a margin."
    )
    inference: str = one_of(EVERY_INFERENCE, "Default: asymptotic, the paper's z test.", "asymptotic")
    adjust: str = one_of(("none", "holm", "dunnett"), "Adjust over the arms. Default: none.", "none")
    check_level: bool = option(False, check.flag, "", "Simulate the type I error by resampling this trial.")
    combination_test: bool = option(False, check.flag, "", "Add the inverse-normal combination test.")
    variance: str | None = one_of(
        ("robust", "model"), "For stratified and joint: the sandwich, or the model's own.", None, "patients"
    )
    posterior: bool = option(False, check.flag, "", "Add the posterior probability, and a credible interval.")
    prior_mean: float | None = option(
        None, check.number, "X", "For --posterior: the normal prior's mean. Default: no effect."
    )
    prior_sd: float | None = option(
        None, check.positive, "X", "For --posterior: its SD, for a ratio that of the log. Default: a flat prior."
    )

    covariate: tuple[str, ...] = option((), labels, "COL", "Adjust for this.", "patients")
    factor: tuple[str, ...] = option((), labels, "COL", "Adjust for this, as categories.", "patients")

    weights: ByStage | None = option(None, _weights, "W,...", f"For design: {_BY_STAGE}.")
    population: str = one_of(
        ("compared", "all-arms"), "For iptw: whose patients weight a stage. Default: compared.", "compared"
    )

    def _default(self, name: str, value: Any) -> None:
        """Set a default that holds for this endpoint alone, so that the others' plans do not state it."""
        if getattr(self, name) is None:
            object.__setattr__(self, name, value)

    @property
    def ratio(self) -> bool:
        """Whether the effect is a ratio, which is analysed as its log."""
        return True

    @property
    def reverses(self) -> bool:
        """Whether the measure may rise where the endpoint's usual effect falls."""
        return False

    @property
    def largest_effect(self) -> float:
        """The size that a difference cannot pass."""
        return math.inf

    @property
    def effect_name(self) -> str:
        raise NotImplementedError

    def subject(self) -> str:
        """What is compared, for a title."""
        return self.outcome or "Summaries"

    def directions(self) -> tuple[str, str]:
        """What a higher effect means, and a lower one."""
        raise NotImplementedError

    def figure_title(self, quantity: str) -> str:
        return (OF_LOGS if self.logged else TITLES)[quantity]

    def possible_methods(self) -> tuple[str, ...]:
        """Those of "all", which leaves out joint."""
        raise NotImplementedError

    def notes(self) -> list[str]:
        """What a reader of the results must know of this endpoint's options."""
        return []

    def _model_notes(self, model: str, own: str) -> list[str]:
        """For stratified and joint, if they are used."""
        slopes = f", and slopes common to all for {listing(self.adjusters, 30)}" * bool(self.adjusters)
        terms = f"with {own} for each unit{slopes}." + " The stages' effects are not adjusted." * bool(slopes)
        notes = {
            "stratified": f"stratified: {model}, {terms}",
            JOINT: f"joint: {model}, for all arms at once, {terms}",
        }
        return [note for method, note in notes.items() if method in self.methods()]

    @property
    def _sandwich(self) -> str:
        """For the note of a model whose own variance is the default."""
        return " and the sandwich variance" * (self.variance == "robust")

    @property
    def small_sample(self) -> bool:
        return self.inference == "small-sample"

    @property
    def null(self) -> float:
        """On the natural scale."""
        if self.null_value is not None:
            return self.null_value
        if not self.ratio:
            return check.null_difference(self.margin, self.alternative)
        return check.null_ratio(self.margin, self.alternative, self.effect_name)

    def methods(self) -> tuple[str, ...]:
        possible = self.possible_methods()
        if "all" in self.method:
            return possible + (JOINT,) * (JOINT in self.method)
        return self.named_methods or ("estimated" if "estimated" in possible else self.safe_method,)

    @property
    def named_methods(self) -> tuple[str, ...]:
        named = (self.safe_method if method == RECOMMENDED else method for method in self.method if method != "all")
        return tuple(dict.fromkeys(named))

    @property
    def safe_method(self) -> str:
        """The recommended one. It follows from the options alone, and needs only one outcome in each arm of a unit."""
        return "stratified"

    @property
    def recommended(self) -> str:
        """The safe method, as a refusal or a warning advises it."""
        return f"--method={RECOMMENDED} ({self.safe_method})"

    @property
    def sparse_advice(self) -> str:
        return f"Use {self.recommended}, which needs only one outcome in each arm."

    @property
    def adjusters(self) -> tuple[str, ...]:
        """The covariates and the factors."""
        factors = set(map(folded, self.factor))
        return (*(column for column in self.covariate if folded(column) not in factors), *self.factor)

    def outcome_roles(self) -> list[tuple[str, str, str]]:
        """The role of each column of the outcome, its name, and how `column_summary` is to read it."""
        return [("outcome", self.outcome, "number")]

    def measured_columns(self) -> list[str]:
        return [*(column for _, column, _ in self.outcome_roles()), *self.subject_columns()]

    def subject_columns(self) -> list[str]:
        return list(self.adjusters)

    def check(self) -> None:
        super().check()
        refuse(self.margin is not None and self.null_value is not None, "Give --margin or --null-value, not both.")
        refuse(
            self.null <= 0 and self.ratio,
            f"For a {self.effect_name}, --null-value is the ratio itself, not its log. Give a value above 0.",
        )
        possible = self.possible_methods()
        self._check_model()
        self._check_prior()
        self._check_imputation()
        for method in self.named_methods:
            refuse(
                method not in (*possible, JOINT),
                f"The method {method!r} does not apply to a{'n' * (self.effect_name[0] in 'ao')} "
                f"{self.effect_name} with these options. Choose from {listing(possible)}.",
            )
        refuse(
            self.designed and "design" not in self.methods() and not self.combination_test,
            "--weights and design SDs act on the method design only. Add --method=design.",
        )
        refuse(
            self.population != "compared" and "iptw" not in self.methods(),
            "--population acts on the method iptw only. Add --method=iptw.",
        )
        refuse(
            self.sparse == "keep" and not self.keeps_sparse,
            "--sparse=keep is for binary outcomes only. Use drop or merge.",
        )
        refuse(
            self.inference not in self.inferences,
            f"--inference={self.inference} is for continuous outcomes. If sparse, use {self.recommended}.",
        )

    def check_looks(self) -> None:
        """Refuse what interim looks cannot take, besides the `unmonitored` options."""

    def _check_prior(self) -> None:
        refuse(
            not self.posterior and (self.prior_mean, self.prior_sd) != (None, None),
            "--prior-mean and --prior-sd act on --posterior only. Add it; or for interim looks, put them in "
            "[monitoring].",
        )
        refuse(
            self.prior_mean is not None and not self.prior_sd, "--prior-mean needs --prior-sd. Give both, or neither."
        )
        refuse(
            self.ratio and self.prior_mean is not None and self.prior_mean <= 0,
            "--prior-mean is the ratio itself, and --prior-sd that of its log. Give a mean above 0.",
        )
        refuse(not 1e-60 < (self.prior_sd or 1) < 1e60, "--prior-sd must lie between 1e-60 and 1e60. Change the unit.")

    def _check_imputation(self) -> None:
        if self.imputation is None:
            return
        for name in ("check_level", "combination_test", "impute", "tipping_point", "as_of"):
            refuse(bool(getattr(self, name, None)), f"{flag_of(name)} is not for --imputation. Leave one out.")
        refuse(
            self.inference == "permutation",
            "A permutation test cannot be pooled over imputations. Use --inference=small-sample.",
        )

    def _check_model(self) -> None:
        joint = JOINT in self.method
        refuse(joint and self.summaries, "--method=joint needs the patients' rows. Use analyze().")
        refuse(
            self.variance is not None and not {"stratified", JOINT} & set(self.methods()),
            "--variance acts on the methods stratified and joint only. Add one, such as --method=stratified.",
        )
        for name in ["--method=joint"] * joint + ["--variance"] * (self.variance is not None):
            refuse(self.check_level, f"--check-level does not simulate {name}. Leave one out.")
            refuse(self.inference == "permutation", f"A permutation test is not for {name}. Leave one out.")

    @property
    def designed(self) -> bool:
        """Whether the weights of `design` were given."""
        return bool(self.weights)
