"""The options of an analysis of slopes."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

from pt_bridge.endpoints.settings import Settings
from pt_bridge.endpoints.shared_options import measure_option
from pt_bridge.errors import listing
from pt_bridge.estimators.names import INFERENCES, JOINT
from pt_bridge.options.check import refuse
from pt_bridge.options.fields import one_of, option
from pt_bridge.trial.options import label


@dataclass(frozen=True, eq=False)
class SlopeSettings(Settings):
    endpoint: ClassVar[str] = "continuous"
    summary_titles: ClassVar[dict[str, str]] = {"mean": "Mean slope"}
    inferences: ClassVar[tuple[str, ...]] = INFERENCES
    repeats: ClassVar[bool] = True

    time: str = option(
        None, label, "COL", "Compare slopes: the time since randomisation, with a row for each measurement.", "patients"
    )
    below: str | None = option(
        None, label, "COL", "For --time: a Y/N flag of outcomes known only to be at most their value.", "patients"
    )
    measure: str | None = measure_option()
    covariance: str = one_of(
        ("by-arm", "common"),
        "Between the visits (default: by-arm); or with --time, of the subjects' lines and errors (default: common).",
        None,
        "patients",
    )

    def __post_init__(self) -> None:
        self._default("covariance", "common")

    @property
    def ratio(self) -> bool:
        return self.measure == "ratio"

    @property
    def reverses(self) -> bool:
        return self.ratio

    @property
    def effect_name(self) -> str:
        return "ratio of slopes" if self.ratio else "difference in slopes"

    def subject(self) -> str:
        return f"{self.outcome} over {self.time}"

    def directions(self) -> tuple[str, str]:
        if self.ratio:
            return "a higher rate of change", "a lower rate of change"
        return "a higher slope (a faster rise or a slower fall)", "a lower slope (a faster fall or a slower rise)"

    def outcome_roles(self) -> list[tuple[str, str, str]]:
        flag = [("below the limit", self.below, "flag")] if self.below else []
        return [*super().outcome_roles(), ("time", self.time, "number"), *flag]

    def visit_column(self) -> str | None:
        return self.time

    def number_columns(self) -> list[str]:
        return [self.outcome]

    def possible_methods(self) -> tuple[str, ...]:
        return ("stratified",)

    def notes(self) -> list[str]:
        covariates = f"; {listing(self.adjusters, 30)} on both intercept and slope" * bool(self.adjusters)
        variances = "by arm" if self.covariance == "by-arm" else "common to both arms"
        fit = "maximum likelihood with adaptive quadrature" if self.below else "REML"
        return [
            f"stratified: a line for each unit, arm by time{covariates}; a random line for each subject, with "
            f"variances {variances}; by {fit}. The df are the subjects less the slopes' terms and the variances.",
            "The arms share their value at randomisation. Missing outcomes are assumed missing at random.",
        ]

    def check(self) -> None:
        refuse(self.time is None, "--below needs --time, the column of each outcome's time since randomisation.")
        refuse(
            self.measure not in (None, "ratio"),
            f"--measure={self.measure} is not for slopes. Use ratio, or leave it out for their difference.",
        )
        named = [self.arm or "", *filter(None, self.measured_columns())]
        for column in filter(None, (self.time, self.below)):
            refuse(
                [name.casefold() for name in named].count(column.casefold()) > 1,
                "--time and --below must each name a column of its own.",
            )
        refuse(self.inference == "permutation", "--inference=permutation is not for slopes. Leave it out.")
        refuse(JOINT in self.method, "--method=joint is not for slopes. Leave it out.")
        refuse(self.check_level, "--check-level is not for slopes. Leave it out.")
        refuse(
            self.variance is not None,
            "--variance is not for slopes. If the arms' variances may differ, use --covariance=by-arm.",
        )
        super().check()
