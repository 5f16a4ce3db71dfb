"""The options and methods of a continuous outcome."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

from pt_bridge.endpoints.settings import STAGE_WISE, ByStage, Settings, by_stage_option
from pt_bridge.errors import listing
from pt_bridge.estimators.names import INFERENCES, METHODS, NEED_KNOWN_SD
from pt_bridge.options.check import refuse
from pt_bridge.options.fields import option
from pt_bridge.trial.options import label, labels


@dataclass(frozen=True, eq=False)
class ContinuousSettings(Settings):
    endpoint: ClassVar[str] = "continuous"
    inferences: ClassVar[tuple[str, ...]] = INFERENCES

    n: str = option("n", label, "COL", "The size of each cell. Default: n.", "summaries")
    mean: str = option("mean", label, "COL", "The mean of each cell. Default: mean.", "summaries")
    sd: str = option("sd", label, "COL", "The SD of each cell, divisor n - 1. Default: sd.", "summaries")
    covariate: tuple[str, ...] = option((), labels, "COL", "Adjust for this within each stage.", "patients")
    design_sd_control: ByStage | None = by_stage_option("For design: the assumed SD, for all stages or for each.")
    design_sd_treatment: ByStage | None = by_stage_option("For design: the same for the treatment arm.")
    known_sd_control: ByStage | None = by_stage_option(
        "For oracle and wls_oracle: the true SD, for all stages or for each."
    )
    known_sd_treatment: ByStage | None = by_stage_option("For oracle and wls_oracle: the same for the treatment arm.")

    @property
    def ratio(self) -> bool:
        return False

    @property
    def effect_name(self) -> str:
        return "adjusted difference" if self.covariate else "difference in means"

    @property
    def designed(self) -> bool:
        return bool(self.weights or self.design_sd_control)

    def directions(self) -> tuple[str, str]:
        return "a higher outcome", "a lower outcome"

    def measured_columns(self) -> list[str]:
        return [self.mean, self.n, self.sd] if self.summaries else [self.outcome, *self.covariate]

    def number_columns(self) -> list[str]:
        return [] if self.summaries else [self.outcome]

    def possible_methods(self) -> tuple[str, ...]:
        if self.covariate:
            return STAGE_WISE
        return tuple(one for one in METHODS if one not in NEED_KNOWN_SD or self.known_sd_control)

    def notes(self) -> list[str]:
        adjusted = f"Adjusted within each stage for {listing(self.covariate, 30)}, with HC2 variances."
        return [adjusted] if self.covariate else []

    def check(self) -> None:
        for kind in ("design", "known"):
            refuse(
                (getattr(self, f"{kind}_sd_control") is None) != (getattr(self, f"{kind}_sd_treatment") is None),
                f"Give both --{kind}-sd-control and --{kind}-sd-treatment.",
            )
        for method in (one for one in self.method if one in NEED_KNOWN_SD and not self.covariate):
            refuse(
                self.known_sd_control is None,
                f"The method {method!r} needs the true SDs. Give --known-sd-control and --known-sd-treatment.",
            )
        refuse(bool(self.weights and self.design_sd_control), "Give --weights or design SDs, not both.")
        super().check()
        refuse(
            bool(self.known_sd_control) and not set(self.methods()) & set(NEED_KNOWN_SD),
            "Known SDs act on oracle and wls_oracle only, without covariates. Add --method oracle.",
        )
        refuse(self.check_level and bool(self.covariate), "--check-level does not take covariates. Leave it out.")
