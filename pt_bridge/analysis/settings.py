"""Everything that defines an analysis, from keyword options and a plan file."""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from pt_bridge.errors import InputError, listing, suggest
from pt_bridge.estimators.names import ALTERNATIVES, INFERENCES, METHODS, NEED_KNOWN_SD, Alternative
from pt_bridge.io.source import read_toml
from pt_bridge.io.text import label_text
from pt_bridge.options import check
from pt_bridge.options.fields import one_of, option, parse_options
from pt_bridge.trial.options import TrialOptions, refuse

ByStage = tuple[float, ...] | dict[str, float]
MEASURES = {"rd": "risk difference", "rr": "risk ratio", "or": "odds ratio"}
_STAGE_WISE = ("iptw", "design", "estimated")
_BY_STAGE = "one value for each stage in order (1,2), or by stage (a=1,b=2)"


def _methods(value: Any, name: str) -> tuple[str, ...]:
    names = [part.strip().casefold() for item in check.many(value) for part in str(item).split(",")]
    for unknown in (one for one in names if one not in (*METHODS, "mh", "all")):
        raise InputError(f"There is no {name} {unknown!r}. {suggest(unknown, (*METHODS, 'mh', 'all'))}")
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


def _sd(text: str) -> Any:
    return option(None, _by_stage, "SD,...", text)


@dataclass(frozen=True, eq=False)
class Settings(TrialOptions):
    measure: str | None = one_of(tuple(MEASURES), "Binary: risk difference (default), risk or odds ratio.")
    zero_cells: str = one_of(("error", "add-half"), "Binary: for a stage with a count of 0. Default: error.", "error")

    method: tuple[str, ...] = option((), _methods, "NAME", f"{', '.join(METHODS)}, mh, or all. Default: estimated.")
    alpha: float = option(0.05, lambda value, _: check.significance_level(value), "A", "Default: 0.05.")
    alternative: Alternative = one_of(ALTERNATIVES, "The side of the test. Default: greater.", "greater")
    margin: float | None = option(
        None, check.number, "M", "Non-inferiority: the largest acceptable loss, or the ratio at the null."
    )
    inference: str = one_of(INFERENCES, "Default: asymptotic, the paper's z test.", "asymptotic")
    adjust: str = one_of(("none", "holm", "dunnett"), "Adjust over the arms. Default: none.", "none")
    check_level: bool = option(False, check.flag, "", "Simulate the type I error at these cell sizes.")
    combination_test: bool = option(False, check.flag, "", "Add the inverse-normal combination test.")

    weights: ByStage | None = option(None, _weights, "W,...", f"For design: {_BY_STAGE}.")
    design_sd_control: ByStage | None = _sd("For design: the assumed SD, for all stages or for each.")
    design_sd_treatment: ByStage | None = _sd("For design: the same for the treatment arm.")
    known_sd_control: ByStage | None = _sd("For oracle and wls_oracle: the true SD, for all stages or for each.")
    known_sd_treatment: ByStage | None = _sd("For oracle and wls_oracle: the same for the treatment arm.")
    population: str = one_of(
        ("compared", "all-arms"), "For iptw: whose patients weight a stage. Default: compared.", "compared"
    )

    @property
    def ratio(self) -> bool:
        return self.endpoint == "survival" or self.measure in ("rr", "or")

    @property
    def small_sample(self) -> bool:
        return self.inference == "small-sample"

    @property
    def effect_name(self) -> str:
        if self.endpoint == "binary":
            return MEASURES[self.measure or "rd"]
        return "hazard ratio" if self.ratio else "adjusted difference" if self.covariate else "difference in means"

    @property
    def null_value(self) -> float:
        """On the natural scale."""
        if not self.ratio:
            return check.null_difference(self.margin, self.alternative)
        if self.margin in (None, 1):
            return 1.0
        margin = self.margin or 0.0
        refuse(
            not {"greater": 0 < margin < 1, "less": margin > 1, "two-sided": False}[self.alternative],
            f"For a {self.effect_name}, margin is the ratio at the null: above 1 with --alternative less, or "
            "between 0 and 1 with --alternative greater.",
        )
        return margin

    def methods(self) -> tuple[str, ...]:
        if self.covariate:
            possible: tuple[str, ...] = _STAGE_WISE
        else:
            possible = {
                "continuous": METHODS,
                "binary": ("direct", *_STAGE_WISE, "mh"),
                "survival": ("direct", *_STAGE_WISE),
            }[self.endpoint]
        for method in (one for one in self.method if one != "all"):
            refuse(
                method not in possible,
                f"The method {method!r} does not apply to a{'n' * (self.effect_name[0] in 'ao')} "
                f"{self.effect_name}. Choose from {listing(possible)}.",
            )
            refuse(
                method in NEED_KNOWN_SD and self.known_sd_control is None,
                f"The method {method!r} needs the true SDs. Give --known-sd-control and --known-sd-treatment.",
            )
        if "all" in self.method:
            return tuple(one for one in possible if one not in NEED_KNOWN_SD or self.known_sd_control)
        return self.method or ("estimated",)

    def check(self) -> None:
        super().check()
        _ = self.null_value
        for kind in ("design", "known"):
            refuse(
                (getattr(self, f"{kind}_sd_control") is None) != (getattr(self, f"{kind}_sd_treatment") is None),
                f"Give both --{kind}-sd-control and --{kind}-sd-treatment.",
            )
        methods = set(self.methods())
        designed = bool(self.weights or self.design_sd_control)
        continuous, binary = self.endpoint == "continuous", self.endpoint == "binary"
        refuse(bool(self.weights and self.design_sd_control), "Give --weights or design SDs, not both.")
        refuse(
            not continuous and bool(self.design_sd_control or self.known_sd_control),
            "SDs are for continuous outcomes. Use --weights to fix the stage weights.",
        )
        refuse(
            designed and "design" not in methods and not self.combination_test,
            "--weights and design SDs act on the method design only. Add --method design.",
        )
        refuse(
            bool(self.known_sd_control) and not methods & set(NEED_KNOWN_SD),
            "Known SDs act on oracle and wls_oracle only, without covariates. Add --method oracle.",
        )
        refuse(
            self.population != "compared" and "iptw" not in methods,
            "--population acts on the method iptw only. Add --method iptw.",
        )
        refuse(
            not binary and (self.measure is not None or self.zero_cells != "error"),
            "--measure and --zero-cells are for binary outcomes. Add --endpoint binary, or leave them out.",
        )
        refuse(
            self.zero_cells == "add-half" and bool(self.strata),
            "--zero-cells add-half would add patients to every small stratum. Use --method mh instead.",
        )
        refuse(
            self.small_sample and not continuous,
            "--inference small-sample is for continuous outcomes. For sparse binary data use --method mh.",
        )
        refuse(
            self.check_level and (self.endpoint == "survival" or bool(self.covariate)),
            "--check-level simulates from cell sizes, SDs and rates, which do not describe survival times "
            "or covariates. Leave it out.",
        )


SUMMARY_ONLY = ("n", "mean", "sd")
PATIENT_ONLY = (
    "outcome", "date", "windows", "cut", "site", "eligible", "id", "adsl", "endpoint", "event", "status",
    "censor", "covariate", "measure", "zero_cells", "date_format", "missing",
)  # fmt: skip


def option_fields(summaries: bool) -> list[dataclasses.Field[Any]]:
    other = PATIENT_ONLY if summaries else SUMMARY_ONLY
    return [field for field in dataclasses.fields(Settings) if field.name not in other]


def make_settings(options: Mapping[str, Any], plan: Any = None, summaries: bool = False, **defaults: Any) -> Settings:
    """Settings from keyword options and a plan. An option may add to a plan, but not change it."""
    given = parse_options(Settings, options, "the options")
    if plan is not None:
        source, content = read_toml(plan)
        planned = parse_options(Settings, content, source.name)
        for name in ("windows", "adsl"):
            if isinstance(planned.get(name), str):
                planned[name] = os.fspath(source.path.parent / planned[name])
        for name in (name for name in given if name in planned and name != "adsl"):
            if hasattr(given[name], "columns") or given[name] != planned[name]:
                raise InputError(
                    f"The plan {source.name} already fixes {name}. Leave out --{name.replace('_', '-')}, "
                    "or write a new plan."
                )
        given = planned | given
    for name in (name for name in given if name in (PATIENT_ONLY if summaries else SUMMARY_ONLY)):
        kind = "patient rows. Use analyze" if summaries else "summaries. Use analyze_summaries"
        raise InputError(f"The option {name} is for {kind}, or leave it out.")
    if summaries:
        defaults = {"arm": "arm", "stage": "stage", "n": "n", "mean": "mean", "sd": "sd"} | defaults
    if given.get("endpoint") == "binary":
        defaults["measure"] = "rd"
    settings = Settings(**(defaults | given))
    settings.check()
    return settings
