"""The options and methods of an ordinal outcome."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, ClassVar

from pt_bridge.endpoints.settings import Settings
from pt_bridge.options import check
from pt_bridge.options.check import refuse
from pt_bridge.options.fields import option
from pt_bridge.trial.options import label


def _levels(value: Any, name: str) -> tuple[str, ...]:
    items = check.many(value)
    if len(items) == 1 and isinstance(items[0], str):
        items = items[0].split(";" if ";" in items[0] else ",")
    levels = tuple(label(item, name) for item in items)
    refuse(
        len(levels) == 1 or "" in levels or len(set(levels)) < len(levels),
        f"{name} must name at least two categories, each once, from the lowest to the highest.",
    )
    return levels


@dataclass(frozen=True, eq=False)
class OrdinalSettings(Settings):
    endpoint: ClassVar[str] = "ordinal"
    summary_titles: ClassVar[dict[str, str]] = {"mean": "Mean category\n(lowest = 1)"}

    levels: tuple[str, ...] = option(
        (), _levels, "LOW,...,HIGH", "Ordinal: the categories in order, if they are not numbers.", "patients"
    )

    @property
    def effect_name(self) -> str:
        return "common odds ratio"

    def directions(self) -> tuple[str, str]:
        return f"higher categories of {self.outcome}", f"lower categories of {self.outcome}"

    def outcome_roles(self) -> list[tuple[str, str, str]]:
        return [("outcome", self.outcome, "indicator")]

    def figure_title(self, quantity: str) -> str:
        return "Mean category (SD)"

    def possible_methods(self) -> tuple[str, ...]:
        return ("stratified",)

    def notes(self) -> list[str]:
        return self._model_notes(f"proportional odds{self._sandwich}", "an intercept")

    def check(self) -> None:
        refuse(self.summaries, "An ordinal outcome needs a row for each patient. Use analyze().")
        super().check()
