"""The options and methods of a continuous outcome."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, ClassVar

from pt_bridge.endpoints.measured import MeasuredSettings
from pt_bridge.endpoints.settings import STAGE_WISE, ByStage, by_stage_option
from pt_bridge.endpoints.shared_options import size_option
from pt_bridge.errors import listing
from pt_bridge.estimators.names import EVERY_INFERENCE, FROM_CELLS, NEED_KNOWN_SD
from pt_bridge.options import check
from pt_bridge.options.check import refuse
from pt_bridge.options.fields import option
from pt_bridge.trial.options import label

PERMUTATIONS = 9999


def _whole(low: int, high: int, text: str) -> Any:
    return option(None, lambda value, name: check.whole(value, name, low, high), "N", text, "patients")


@dataclass(frozen=True, eq=False)
class ContinuousSettings(MeasuredSettings):
    summary_titles: ClassVar[dict[str, str]] = {"mean": "Mean", "sd": "SD"}
    inferences: ClassVar[tuple[str, ...]] = EVERY_INFERENCE

    n: str = size_option()
    mean: str = option("mean", label, "COL", "The mean of each cell. Default: mean.", "summaries")
    sd: str = option("sd", label, "COL", "The SD of each cell, divisor n - 1. Default: sd.", "summaries")
    permutations: int = _whole(19, 10**6, f"For --inference=permutation: how many. Default: {PERMUTATIONS}.")
    seed: int = _whole(0, 2**31 - 1, "For --inference=permutation. Default: 1.")
    design_sd_control: ByStage | None = by_stage_option("For design: the assumed SD, for all stages or for each.")
    design_sd_treatment: ByStage | None = by_stage_option("For design: the same for the treatment arm.")
    known_sd_control: ByStage | None = by_stage_option(
        "For oracle and wls_oracle: the true SD, for all stages or for each."
    )
    known_sd_treatment: ByStage | None = by_stage_option("For oracle and wls_oracle: the same for the treatment arm.")

    def __post_init__(self) -> None:
        if self.permuted:
            self._default("permutations", PERMUTATIONS)
            self._default("seed", 1)

    @property
    def permuted(self) -> bool:
        return self.inference == "permutation"

    @property
    def safe_method(self) -> str:
        return "stratified" if self.adjusters else "moderated"

    @property
    def designed(self) -> bool:
        return bool(self.weights or self.design_sd_control)

    def outcome_roles(self) -> list[tuple[str, str, str]]:
        cells = [(role, getattr(self, role), "number") for role in ("mean", "n", "sd")]
        return cells if self.summaries else super().outcome_roles()

    def number_columns(self) -> list[str]:
        return [] if self.summaries else [self.outcome]

    def possible_methods(self) -> tuple[str, ...]:
        if self.adjusters:
            return (*STAGE_WISE, "stratified")
        # Shuffles within units keep the drift that biases direct, so its interval would not hold its estimate.
        # The p-value of wls is not monotone in the tested value, so it has no interval.
        lacking = (() if self.known_sd_control else NEED_KNOWN_SD) + ("direct", "wls") * self.permuted
        return tuple(one for one in FROM_CELLS if one not in lacking)

    def notes(self) -> list[str]:
        notes = self._log_notes()
        if self.adjusters and set(self.methods()) & set(STAGE_WISE):
            notes.append(f"Adjusted within each stage for {listing(self.adjusters, 30)}, with HC2 variances.")
        variance = "one common variance" if self.variance == "model" else "the HC2 variance"
        notes += self._model_notes(f"least squares with {variance}", "an intercept")
        if self.permuted:
            notes.append(f"p and the interval are from {self.permutations:,} shuffles within units, seed {self.seed}.")
        return notes

    def check(self) -> None:
        for kind in ("design", "known"):
            refuse(
                (getattr(self, f"{kind}_sd_control") is None) != (getattr(self, f"{kind}_sd_treatment") is None),
                f"Give both --{kind}-sd-control and --{kind}-sd-treatment.",
            )
        for method in (one for one in self.method if one in NEED_KNOWN_SD and not self.adjusters):
            refuse(
                self.known_sd_control is None,
                f"The method {method!r} needs the true SDs. Give --known-sd-control and --known-sd-treatment.",
            )
        refuse(bool(self.weights and self.design_sd_control), "Give --weights or design SDs, not both.")
        super().check()
        refuse(
            bool(self.known_sd_control) and not set(self.methods()) & set(NEED_KNOWN_SD),
            "Known SDs act on oracle and wls_oracle only, without covariates. Add --method=oracle.",
        )
        refuse(self.permuted and self.summaries, "A permutation test needs the patients' rows. Use analyze().")
        refuse(
            not self.permuted and (self.permutations, self.seed) != (None, None),
            "--permutations and --seed act on --inference=permutation only. Add that, or leave them out.",
        )
        refuse(
            self.permuted and (1 + (self.alternative == "two-sided")) / (self.permutations + 1) > self.alpha,
            f"With {self.permutations} permutations, p cannot reach {self.alpha:g}. Raise --permutations.",
        )
