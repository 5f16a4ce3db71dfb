"""The options and methods of a binary outcome."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import ClassVar

from pt_bridge.endpoints.settings import STAGE_WISE, Settings
from pt_bridge.endpoints.shared_options import (
    event_option,
    event_text,
    impute_option,
    measure_option,
    size_option,
    tipping_point_option,
)
from pt_bridge.estimators.names import JOINT, SCORE
from pt_bridge.options.check import refuse
from pt_bridge.options.fields import one_of, option
from pt_bridge.trial.options import label

MEASURES = {"rd": "risk difference", "rr": "risk ratio", "or": "odds ratio"}
NO_HALVES = "--zero-cells=add-half would add patients to every small stratum. Use --method=recommended instead."


@dataclass(frozen=True, eq=False)
class BinarySettings(Settings):
    endpoint: ClassVar[str] = "binary"
    summary_titles: ClassVar[dict[str, str]] = {"events": "Events"}
    counted: ClassVar[tuple[str, ...]] = ("patients", "events")
    keeps_sparse: ClassVar[bool] = True
    yes_or_no: ClassVar[bool] = True
    unmonitored: ClassVar[tuple[str, ...]] = (*Settings.unmonitored, "impute", "tipping_point")

    event: str | tuple[str, ...] = event_option()
    n: str = size_option()
    events: str = option(None, label, "COL", "Binary: the events in each cell. Default: events.", "summaries")
    measure: str = measure_option()
    zero_cells: str = one_of(("error", "add-half"), "Binary: for a stage with a count of 0. Default: error.", "error")
    impute: str | None = impute_option()
    tipping_point: bool = tipping_point_option()

    def __post_init__(self) -> None:
        self._default("measure", "rd")
        self._default("events", "events" if self.summaries else None)

    @property
    def ratio(self) -> bool:
        return self.measure != "rd"

    @property
    def largest_effect(self) -> float:
        return math.inf if self.ratio else 1.0

    @property
    def effect_name(self) -> str:
        return MEASURES[self.measure]

    @property
    def event_name(self) -> str:
        return "the event" if self.summaries else f"{self.outcome} = {event_text(self.event)}"

    @property
    def imputes(self) -> bool:
        return bool(self.impute) or self.tipping_point

    @property
    def missing_as(self) -> float | None:
        return None if self.impute is None else float(self.impute == "event")

    @property
    def safe_method(self) -> str:
        return "stratified" if self.adjusters else "scas"

    def subject(self) -> str:
        return super().subject() if self.summaries else self.event_name

    def directions(self) -> tuple[str, str]:
        return f"more patients with {self.event_name}", f"fewer patients with {self.event_name}"

    def outcome_roles(self) -> list[tuple[str, str, str]]:
        cells = [("events", self.events, "number"), ("n", self.n, "number")]
        return cells if self.summaries else [("outcome", self.outcome, "indicator")]

    def possible_methods(self) -> tuple[str, ...]:
        return ("stratified",) if self.adjusters else ("direct", *STAGE_WISE, "mh", "stratified", *SCORE)

    def notes(self) -> list[str]:
        model = (
            f"a logistic model{self._sandwich}" if self.measure == "or" else "risks standardised over a logistic model"
        )
        model += " and its own variance" * (self.variance == "model")
        notes = {
            "cmh": "cmh: the stratified score test of Miettinen and Nurminen, and the interval that inverts it.",
            "scas": "scas: the stratified score test, corrected for skewness, and the interval that inverts it.",
        }
        scores = (note for method, note in notes.items() if method in self.methods())
        return [*self._model_notes(model, "an intercept"), *scores]

    def check(self) -> None:
        refuse(self.measure not in MEASURES, f"--measure={self.measure} is not for a binary outcome. Use rd, rr or or.")
        super().check()
        refuse(
            self.event is None and not self.summaries, "A binary outcome needs --event, the value that marks an event."
        )
        refuse(
            not self.ratio and abs(self.null) >= 1,
            f"A risk difference lies between -1 and 1, so the null cannot be {self.null:g}. Write 10 points as 0.1.",
        )
        refuse(self.zero_cells == "add-half" and bool(self.strata), NO_HALVES)
        refuse(
            self.impute not in (None, "event", "non-event"),
            f"--impute={self.impute} is for a continuous outcome. Use --impute=event or --impute=non-event.",
        )
        refuse(
            self.tipping_point and self.adjust != "none",
            "The controls' missing outcomes would move every arm's adjusted level, so a binary --tipping-point "
            "takes no --adjust. Give the arm's own level as --alpha.",
        )
        refuse(
            self.tipping_point and JOINT in self.method,
            f"--tipping-point completes two arms, and --method=joint fits them all. Use {self.recommended}.",
        )
