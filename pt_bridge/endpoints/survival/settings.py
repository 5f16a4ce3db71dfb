"""The options and methods of a survival outcome."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, ClassVar

from pt_bridge.endpoints.settings import STAGE_WISE, Settings
from pt_bridge.endpoints.shared_options import event_option, event_text, measure_option
from pt_bridge.errors import InputError, listing
from pt_bridge.estimators.names import JOINT
from pt_bridge.options.check import many, positive, refuse
from pt_bridge.options.fields import flag_of, one_of, option
from pt_bridge.trial.options import label, labels

START_DATE = "STARTDT"
_FOR_HAZARDS = ("covariate", "factor", "competing", "ties", "variance")


def _times(value: Any, name: str) -> tuple[float, ...]:
    """In order. A text may hold several, as in 30,90."""
    split = (item.split(";" if ";" in item else ",") if isinstance(item, str) else [item] for item in many(value))
    return tuple(sorted({positive(part, name) for parts in split for part in parts}))


@dataclass(frozen=True, eq=False)
class SurvivalSettings(Settings):
    endpoint: ClassVar[str] = "survival"
    timed: ClassVar[bool] = True
    summary_titles: ClassVar[dict[str, str]] = {"events": "Events"}
    counted: ClassVar[tuple[str, ...]] = ("events",)  # the patients are all there long before their events
    unmonitored: ClassVar[tuple[str, ...]] = (*Settings.unmonitored, "measure")

    event: str | tuple[str, ...] | None = event_option()
    status: str | None = option(None, label, "COL", "Survival: an event flag. Needs --event.", "patients")
    censor: str | None = option(None, label, "COL", "Survival: ADaM's CNSR, where 0 is the event.", "patients")
    competing: tuple[str, ...] = option(
        (), labels, "VALUE", "Survival: an event that rules out the one analysed.", "patients"
    )
    ties: str = one_of(
        ("efron", "breslow"), "Survival: for tied times in Cox's model. Default: efron.", None, "patients"
    )
    landmark: tuple[float, ...] = option(
        (), _times, "TIME", "Survival: give each arm's survival or incidence at this time.", "patients"
    )
    measure: str | None = measure_option()
    horizon: float | None = option(None, positive, "TIME", "For rmst: the time up to which it is the mean.", "patients")

    def __post_init__(self) -> None:
        self._default("ties", None if self.measure else "efron")

    @property
    def ratio(self) -> bool:
        return not self.measure

    @property
    def reverses(self) -> bool:
        return bool(self.measure)

    @property
    def effect_name(self) -> str:
        if self.measure:
            return "difference in restricted means"
        return "subdistribution hazard ratio" if self.competing else "hazard ratio"

    @property
    def flag(self) -> str:
        return str(self.censor or self.status)

    @property
    def event_name(self) -> str:
        return f"{self.flag} = {0 if self.censor else event_text(self.event)}"

    def directions(self) -> tuple[str, str]:
        if self.measure:
            return "a higher mean time without the event", "a lower mean time without the event"
        if self.competing:
            return "a higher cumulative incidence", "a lower cumulative incidence"
        return "a higher hazard (earlier events)", "a lower hazard (later events)"

    def outcome_roles(self) -> list[tuple[str, str, str]]:
        flags = (("status", self.status, "indicator"), ("censor", self.censor, "number"))
        return [("time", self.outcome, "number"), *((role, column, kind) for role, column, kind in flags if column)]

    def unit_columns(self) -> list[str]:
        """The columns that may name the unit of the times."""
        return list(dict.fromkeys(["AVALU", "PARAM", f"{self.outcome}_unit", "time_unit"]))

    def as_of_roles(self) -> list[tuple[str, str, str]]:
        own = [("start date", START_DATE, "date"), *(("unit", column, "label") for column in self.unit_columns())]
        return [*super().as_of_roles(), *own] if self.as_of is not None else []

    def number_columns(self) -> list[str]:
        return [self.outcome]

    def possible_methods(self) -> tuple[str, ...]:
        if self.measure:
            return ("stratified",)
        return ("stratified",) if self.adjusters or self.competing else ("direct", *STAGE_WISE, "stratified", "logrank")

    def notes(self) -> list[str]:
        competing = f", with which {listing(self.competing)} competes" * bool(self.competing)
        event = f"The event is {self.event_name}{competing}; any other value is censoring."
        if self.measure:
            area = f"the area under each Kaplan-Meier curve up to time {self.horizon:.10g}"
            counts = "The counts of events include those after the horizon."
            return [event, f"stratified: {area}, with the units' differences weighted by their sizes.", counts]
        model = f"{'Fine and Gray' if self.competing else 'Cox'}'s model ({self.ties.capitalize()}'s ties)"
        logrank = ["logrank: exp((O - E)/V), which is biased for large effects under unequal allocation."]
        return [
            event,
            *self._model_notes(model + self._sandwich, "a baseline"),
            *logrank * ("logrank" in self.methods()),
        ]

    def check(self) -> None:
        refuse(self.summaries, "A survival outcome needs a row for each patient. Use analyze().")
        self._check_restricted()
        super().check()
        refuse(
            bool(self.competing) and self.variance == "model",
            "Fine and Gray's model has only the sandwich variance. Leave out --variance=model.",
        )
        refuse(
            not (bool(self.status) == (self.event is not None) != bool(self.censor)),
            "A survival outcome needs either --censor=COL (ADaM's CNSR, where 0 is the event), or both "
            "--status=COL and --event=VALUE. Which kind a column is will not be guessed.",
        )

    def _check_restricted(self) -> None:
        others = "slopes" if self.measure == "ratio" else "binary outcomes"
        refuse(
            self.measure not in (None, "rmst"),
            f"--measure={self.measure} is for {others}. Use rmst, or leave it out for the hazard ratio.",
        )
        if not self.measure:
            refuse(self.horizon is not None, "--horizon is for a restricted mean. Add --measure=rmst, or leave it out.")
            return
        if self.horizon is None:
            raise InputError("--measure=rmst needs --horizon, the time up to which it is the mean. Fix it in advance.")
        given = [flag_of(name) for name in _FOR_HAZARDS if getattr(self, name)]
        for flag in given + ["--method=joint"] * (JOINT in self.method):
            raise InputError(f"{flag} does not go with --measure=rmst. Leave it out, or use the hazard ratio.")
        refuse(
            abs(self.null) >= self.horizon,
            f"Restricted means differ by less than the horizon, so the null cannot be {self.null:g}. Check its unit.",
        )
        refuse(
            self.check_level and self.null != 0,
            "For --measure=rmst, --check-level simulates no effect only. Leave it out, or the margin or null value.",
        )
