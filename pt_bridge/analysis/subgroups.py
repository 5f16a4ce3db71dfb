"""Each arm's effect within the categories of a baseline column, and the test of interaction.

A category is analysed as the whole trial is, in the same stages and windows. No patient is in two of them, so their
estimates are independent.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pt_bridge.analysis.fit import fit_arm
from pt_bridge.analysis.heterogeneity import added_variance
from pt_bridge.analysis.patients import UNKNOWN, as_shown
from pt_bridge.analysis.safe_estimates import UNSAFE
from pt_bridge.analysis.tables import TOO_FEW, tabled
from pt_bridge.endpoints.base import Endpoint
from pt_bridge.endpoints.stages import Fit, arm_warning
from pt_bridge.errors import InputError, PtBridgeWarning, SubgroupWarning, listing
from pt_bridge.estimators.heterogeneity import FEWEST, welch
from pt_bridge.estimators.inference import Hypothesis
from pt_bridge.estimators.names import SCORE
from pt_bridge.estimators.nuisance import Covariate
from pt_bridge.spelling import spelled
from pt_bridge.trial.load import Trial
from pt_bridge.trial.selection import select

_KEY = ["treatment", "method", "column"]
_FIGURES = ["estimate", "se", "df", "ci_lower", "ci_upper"]


@dataclass(frozen=True)
class Subgroup:
    """`patients` counts its concurrent ones with complete data, and `fewest` its smaller arm in units that have both.

    `reasons` are why methods failed.
    """

    treatment: str
    column: str
    level: str
    patients: int
    fewest: int
    fits: list[Fit]
    reasons: dict[str, str]

    @property
    def name(self) -> str:
        return f"{self.column} = {self.level}"

    def blocks_the_test(self, method: str) -> bool:
        """A large subgroup may lack an estimate because its effect is extreme, so it cannot be left out.

        A score method lacks one only where the outcomes say nothing of the effect.
        """
        return self.fewest >= FEWEST and self.fit_by(method) is None and method not in SCORE

    def fit_by(self, method: str) -> Fit | None:
        return next((fit for fit in self.fits if method in fit.estimates), None)


def subgroup_endpoint(endpoint: Endpoint[Any]) -> Endpoint[Any]:
    """Subgroups have no test of their own. Their cells are small, so they get the small-sample SE if there is one."""
    settings = endpoint.settings
    inference = "small-sample" if "small-sample" in settings.inferences else settings.inference
    changes = {"method": settings.methods(), "inference": inference, "check_level": False, "combination_test": False}
    return replace(endpoint, settings=replace(settings, **changes))


def fit_subgroups(trial: Trial, fits: Sequence[Fit], endpoint: Endpoint[Any]) -> list[Subgroup]:
    arms = dict.fromkeys(fit.treatment for fit in fits)
    return [
        one
        for arm in arms
        for column in map(as_shown, trial.subgroups)
        for one in _levels(trial, arm, column, endpoint)
    ]


def _levels(trial: Trial, name: str, column: Covariate, endpoint: Endpoint[Any]) -> Iterator[Subgroup]:
    arm, endpoint = trial.arm.names.index(name), subgroup_endpoint(endpoint)
    patients, methods = select(trial, arm), endpoint.settings.methods()
    values = column.values[patients.rows]
    for code, level in enumerate(column.levels):
        if not (cell := patients.cell[values == code]).size:
            continue
        n = np.bincount(cell, minlength=2 * len(trial.unit_stage)).reshape(-1, 2)
        try:
            if not n.sum(axis=0).all():
                raise InputError(f"It has no {'controls' if n[:, 1].any() else 'treated patients'}.")
            fits, reasons = fit_arm(trial, arm, endpoint, column.values == code)
        except InputError as error:
            fits, reasons = [], dict.fromkeys(methods, str(error))
        yield Subgroup(name, column.name, level, len(cell), int(n[n.all(axis=1)].sum(axis=0).min()), fits, reasons)
    if unknown := int(np.isnan(values).sum()):
        yield Subgroup(name, column.name, UNKNOWN, unknown, 0, [], dict.fromkeys(methods, "The subgroup is unknown."))


def subgroup_tables(
    groups: Sequence[Subgroup], results: pd.DataFrame, hypothesis: Hypothesis
) -> dict[str, pd.DataFrame]:
    """The subgroups of each row of `results`, and the interactions."""
    rows: list[dict[str, Any]] = []
    tested: dict[tuple[str, ...], list[tuple[float, ...]]] = {}
    blocked: set[tuple[str, ...]] = set()
    usual = replace(hypothesis, alternative="two-sided", alpha=0.05, null=0.0)
    for arm, method, overall in zip(results["treatment"], results["method"], results["estimate"], strict=True):
        common = overall if not hypothesis.ratio else math.log(overall) if overall else -math.inf
        for group in (group for group in groups if group.treatment == arm):
            key = arm, method, group.column
            row, evidence = _row(group, method, usual, common)
            rows.append(dict(zip(_KEY, key, strict=True)) | {"level": group.level} | row)
            tested.setdefault(key, []).extend(filter(None, [evidence]))
            blocked |= {key} if group.blocks_the_test(method) else set()
    tests = [
        (*key, len(found), *vars(welch(*np.array(found).T)).values())
        for key, found in tested.items()
        if len(found) > 1 and key not in blocked
    ]
    return {"subgroups": tabled("subgroups", rows), "interactions": tabled("interactions", tests)}


def _row(group: Subgroup, method: str, usual: Hypothesis, common: float) -> tuple[dict[str, Any], tuple[float, ...]]:
    """Also the estimate, its variance and its df, if they enter the test.

    A score method's estimate is there the first step from the `common` effect, which is finite at any counts.
    """
    if (fit := group.fit_by(method)) is None:
        cause = group.reasons[method].split(". ")[0].rstrip(".")  # the remedy is for a whole trial
        return {"n_treatment": 0, "n_control": 0, "left_out": group.patients, "note": f"{cause}."}, ()
    found, counts = fit.estimates[method], fit.counts(method)
    n_t, n_c = counts["n_treatment"], counts["n_control"]
    inference = fit.infer(method, usual)
    seen = [int(counts.sum()) for counts in fit.stages.with_outcome()]
    notes = [spelled(f"By --method={fit.computed_by[method]}.")] if method in fit.computed_by else []
    row = {name: getattr(inference, name) for name in _FIGURES} | {"n_treatment": n_t, "n_control": n_c}
    row |= {"left_out": max(group.patients - n_t - n_c, 0), "note": " ".join(notes + [TOO_FEW] * (min(seen) < FEWEST))}
    if score := fit.score_test(method):
        effect, variance = score.one_step(common)
    else:
        effect, variance = float(found.estimate), inference.se**2 + float(added_variance(fit.stages, True))
    evidence = effect, variance, min(inference.df, sum(seen) - 2)
    return row, evidence * (min(seen) >= FEWEST and 0 < variance < math.inf)


def subgroup_warnings(
    groups: Sequence[Subgroup], fits: Sequence[Fit], endpoint: Endpoint[Any]
) -> Iterator[PtBridgeWarning]:
    endpoint, safe = subgroup_endpoint(endpoint), endpoint.settings.safe_method
    only_safe = set(endpoint.settings.methods()) == {safe}
    remedy = (
        "Merge small categories." if only_safe else f"Use {endpoint.settings.recommended}, or merge small categories."
    )

    def warning(own: Iterable[Subgroup], topic: str, problem: str, remedy: str) -> list[PtBridgeWarning]:
        names: dict[str, dict[str, None]] = {}
        for group in own:
            names.setdefault(group.treatment, {})[group.name] = None
        details = [(arm, f"{topic}: {listing(found)}") for arm, found in names.items()]
        return arm_warning(SubgroupWarning, details, problem, remedy)

    analysed = {(fit.treatment, method) for fit in fits for method in fit.estimates}
    failed = [
        (group, group.blocks_the_test(method))
        for group in groups
        for method in group.reasons
        if group.level != UNKNOWN and (group.treatment, method) in analysed
    ]
    yield from warning(
        (group for group, blocks in failed if blocks),
        "No estimate, and so no test of interaction",
        "A subgroup has no estimate, and a test of interaction without it could mislead, so none is given",
        "See its note, and try another method or measure.",
    )
    yield from warning(
        (group for group, blocks in failed if not blocks),
        "Subgroups too small to analyse",
        "Some subgroups are too small to analyse, or have no event, and are not in the test of interaction",
        "Merge small categories.",
    )
    yield from warning(
        (group for group in groups if any(isinstance(one, UNSAFE) for one in endpoint.warnings(group.fits))),
        "Small or skewed subgroups",
        "Some subgroups are so small or skewed that their intervals and tests may be off",
        remedy,
    )
