"""The options and methods of a binary outcome."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

from pt_bridge.endpoints.settings import STAGE_WISE, Settings, event_option
from pt_bridge.options.check import refuse
from pt_bridge.options.fields import one_of

MEASURES = {"rd": "risk difference", "rr": "risk ratio", "or": "odds ratio"}


@dataclass(frozen=True, eq=False)
class BinarySettings(Settings):
    endpoint: ClassVar[str] = "binary"

    event: str = event_option()
    measure: str = one_of(tuple(MEASURES), "Binary: risk difference (default), risk or odds ratio.", None, "patients")
    zero_cells: str = one_of(
        ("error", "add-half"), "Binary: for a stage with a count of 0. Default: error.", "error", "patients"
    )

    def __post_init__(self) -> None:
        self._default("measure", "rd")

    @property
    def ratio(self) -> bool:
        return self.measure != "rd"

    @property
    def effect_name(self) -> str:
        return MEASURES[self.measure]

    def directions(self) -> tuple[str, str]:
        return f"more patients with {self.outcome} = {self.event}", f"fewer patients with {self.outcome} = {self.event}"

    def possible_methods(self) -> tuple[str, ...]:
        return ("direct", *STAGE_WISE, "mh")

    def check(self) -> None:
        super().check()
        refuse(self.event is None, "A binary outcome needs --event, the value that marks an event.")
        refuse(
            self.zero_cells == "add-half" and bool(self.strata),
            "--zero-cells add-half would add patients to every small stratum. Use --method mh instead.",
        )
