"""The options of a continuous outcome over visits."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

from pt_bridge.endpoints.measured import MeasuredSettings
from pt_bridge.endpoints.settings import Settings
from pt_bridge.endpoints.shared_options import impute_option, tipping_point_option
from pt_bridge.errors import listing
from pt_bridge.estimators.names import INFERENCES, JOINT
from pt_bridge.options.check import refuse
from pt_bridge.options.fields import one_of, option
from pt_bridge.trial.options import label, labels

MEAN = "mean"


@dataclass(frozen=True, eq=False)
class RepeatedSettings(MeasuredSettings):
    """Without `visit`, the table has one row for each patient, and the model one visit."""

    summary_titles: ClassVar[dict[str, str]] = {"observed": "Observed", "mean": "Mean"}
    inferences: ClassVar[tuple[str, ...]] = INFERENCES
    unmonitored: ClassVar[tuple[str, ...]] = (*Settings.unmonitored, "impute", "tipping_point")

    visit: str | None = option(
        None, label, "COL", "The visit, in a table with a row for each subject and visit.", "patients"
    )
    at: str | None = option(None, label, "VISIT", "The visit whose effect is tested, or mean for all.", "patients")
    visit_order: tuple[str, ...] = option(
        (), labels, "VISIT", "The visits in time order, if their labels do not show it.", "patients"
    )
    baseline: str | None = option(None, label, "COL", "A number with a slope of its own at each visit.", "patients")
    covariance: str = one_of(
        ("by-arm", "common"), "Between the visits; unstructured. Default: by-arm.", None, "patients"
    )
    df: str | None = one_of(
        ("satterthwaite", "kenward-roger"), "Over visits. Default: satterthwaite.", None, "patients"
    )
    impute: str | None = impute_option()
    tipping_point: bool = tipping_point_option()

    def __post_init__(self) -> None:
        self._default("covariance", "by-arm")
        self._default("df", None if self.impute else "satterthwaite")

    @property
    def averaged(self) -> bool:
        return str(self.at).casefold() == MEAN

    @property
    def imputes(self) -> bool:
        return bool(self.impute) or self.tipping_point

    def subject(self) -> str:
        if self.averaged:
            return f"{self.outcome}, averaged over {self.visit}"
        return f"{self.outcome} at {self.visit} {self.at}" if self.visit else self.outcome

    def visit_column(self) -> str | None:
        return self.visit

    def subject_columns(self) -> list[str]:
        return [*filter(None, [self.baseline]), *self.adjusters]

    def number_columns(self) -> list[str]:
        return [self.outcome]

    def possible_methods(self) -> tuple[str, ...]:
        return ("stratified",)

    def notes(self) -> list[str]:
        by_visit = listing(["unit", "arm", *filter(None, [self.baseline])])
        common = f"; {listing(self.adjusters, 30)} for all visits" * bool(self.adjusters)
        notes = self._log_notes() + [f"{self.baseline} enters as its log too."] * bool(self.logged and self.baseline)
        for method in self.methods():
            arms, whom = ("all", "all arms at once; ") if method == JOINT else ("both", "")
            covariance = "one for each arm" if self.covariance == "by-arm" else f"common to {arms} arms"
            notes += [
                f"{method}: {whom}{by_visit} by visit{common}; an unstructured covariance, {covariance}, by REML."
            ]
        notes += [f"The visits' effects are by {self.methods()[0]}."] * (len(self.methods()) > 1)
        if self.impute:
            notes.append(
                "Dropouts jump to reference, by conditional means. The SE is the jackknife's, and the test normal."
            )
        else:
            notes.append(f"{str(self.df).title()}'s df. Missing outcomes are assumed missing at random.")
        if self.tipping_point:
            notes.append(
                "Tipping point: the shift of the treated arm's missing outcomes at which the conclusion changes."
            )
        observed = (
            "each subject's mean, allowing for the visits observed" if self.averaged else "those observed at the visit"
        )
        return [*notes, f"The stages' effects are of {observed}, and not adjusted."]

    def check_looks(self) -> None:
        refuse(self.averaged, "--at=mean is not for interim looks, since an early one may lack visits. Name a visit.")

    def check(self) -> None:
        refuse(
            self.impute not in (None, "jump-to-reference"),
            f"--impute={self.impute} is for a binary outcome. Add --endpoint=binary, or use jump-to-reference.",
        )
        refuse(
            self.visit is None and bool(self.at or self.visit_order), "--at and --visit-order need --visit, its column."
        )
        refuse(self.visit is not None and self.at is None, "--visit needs --at, the visit whose effect is tested.")
        refuse(
            str(self.visit).casefold()
            in (name.casefold() for name in (self.arm or "", *filter(None, self.measured_columns()))),
            "The visit must be a column of its own.",
        )
        refuse(self.inference == "permutation", "--inference=permutation is not for a model over visits. Leave it out.")
        super().check()
        refuse(
            self.variance == "robust" and self.covariance == "common",
            "Over visits, what allows for unequal variances is --covariance=by-arm. Use it, or leave out --variance.",
        )
        refuse(
            JOINT in self.method and self.imputes,
            "--impute and --tipping-point compare two arms, and are not for --method=joint. Use --method=stratified.",
        )
        refuse(
            self.tipping_point and (self.averaged or self.logged),
            "--tipping-point shifts one visit's outcomes on their own scale. Leave out --at=mean or --transform.",
        )
        refuse(bool(self.impute and self.df), "--impute has a jackknife SE and a normal test. Leave out --df.")
        refuse(
            bool(self.impute) and self.check_level,
            "--check-level does not simulate a jump to reference, whose effect is not the model's. Leave one out.",
        )
