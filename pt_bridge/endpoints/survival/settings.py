"""The options and methods of a survival outcome."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

from pt_bridge.endpoints.settings import STAGE_WISE, Settings, event_option
from pt_bridge.options.check import refuse
from pt_bridge.options.fields import option
from pt_bridge.trial.options import label


@dataclass(frozen=True, eq=False)
class SurvivalSettings(Settings):
    endpoint: ClassVar[str] = "survival"

    event: str | None = event_option()
    status: str | None = option(None, label, "COL", "Survival: an event flag. Needs --event.", "patients")
    censor: str | None = option(None, label, "COL", "Survival: ADaM's CNSR, where 0 is the event.", "patients")

    @property
    def effect_name(self) -> str:
        return "hazard ratio"

    def directions(self) -> tuple[str, str]:
        return "a higher hazard (earlier events)", "a lower hazard (later events)"

    def measured_columns(self) -> list[str]:
        return [self.outcome, *filter(None, (self.status, self.censor))]

    def number_columns(self) -> list[str]:
        return [self.outcome]

    def possible_methods(self) -> tuple[str, ...]:
        return ("direct", *STAGE_WISE)

    def check(self) -> None:
        super().check()
        refuse(
            not (bool(self.status) == (self.event is not None) != bool(self.censor)),
            "A survival outcome needs either --censor COL (ADaM's CNSR, where 0 is the event), or both "
            "--status COL and --event VALUE. Which kind a column is will not be guessed.",
        )
        refuse(self.check_level, "--check-level does not take survival times. Leave it out.")
