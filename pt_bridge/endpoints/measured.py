"""What the options of a continuous outcome say alike, with one visit or several."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

from pt_bridge.endpoints.settings import Settings
from pt_bridge.options.fields import one_of


@dataclass(frozen=True, eq=False)
class MeasuredSettings(Settings):
    endpoint: ClassVar[str] = "continuous"

    transform: str | None = one_of(
        ("log",), "Analyse the outcome's log, for a ratio of geometric means.", None, "patients"
    )

    @property
    def logged(self) -> bool:
        return self.transform == "log"

    @property
    def ratio(self) -> bool:
        return self.logged

    @property
    def measured(self) -> str:
        """What the analysed values are, for an axis."""
        return "log " * self.logged + (self.outcome or "outcome")

    @property
    def effect_name(self) -> str:
        if self.subject_columns():
            return "adjusted ratio of geometric means" if self.logged else "adjusted difference"
        return "ratio of geometric means" if self.logged else "difference in means"

    def directions(self) -> tuple[str, str]:
        return "a higher outcome", "a lower outcome"

    def _log_notes(self) -> list[str]:
        others = " Covariates enter as they are." * bool(self.adjusters)
        note = "The arms' own means are geometric. Every SD and SE, and every other mean, is of the natural log."
        return [note + others] * self.logged
