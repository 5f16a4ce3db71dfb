"""Each method's effect over the imputations, in the whole trial and in subgroups."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pt_bridge.analysis.fitted import FittedTrial
from pt_bridge.analysis.heterogeneity import added_variance
from pt_bridge.analysis.imputations.tables import averaged
from pt_bridge.analysis.multiplicity import family_tests, shared_control_correlation
from pt_bridge.analysis.subgroups import Subgroup
from pt_bridge.analysis.tables import EVENTS, TOO_FEW, tabled
from pt_bridge.endpoints.base import hypothesis_of
from pt_bridge.endpoints.settings import Settings
from pt_bridge.endpoints.stages import Fit
from pt_bridge.estimators.heterogeneity import FEWEST, welch
from pt_bridge.estimators.inference import Inference, infer
from pt_bridge.estimators.names import SCORE
from pt_bridge.estimators.rubin import Pooled, pooled_correlation, rubin
from pt_bridge.spelling import spelled

# The events, and non-events, that the smaller arm must expect for a Wald test in place of a score test.
FEWEST_FOR_A_RATIO, FEWEST_FOR_A_DIFFERENCE = 10, 20
Key = tuple[str, str]
_SIZES = ["n_treatment", "n_control"]
_TOO_RARE = (
    "Rubin's rules make a Wald test of it, which is unsafe with so few events. Analyse the observed outcomes by it, "
    "with --tipping-point for the missing ones; or accept a Wald test by --method=mh."
)


@dataclass(frozen=True)
class Across:
    """One method's fits of one comparison or subgroup, in each imputation."""

    method: str
    fits: Sequence[Fit]

    def each(self, name: str) -> np.ndarray:
        return np.array([float(getattr(fit.estimates[self.method], name)) for fit in self.fits])

    @cached_property
    def pooled(self) -> Pooled:
        return rubin(self.each("estimate"), self.each("se"), float(self.each("df").mean()))

    @property
    def fit(self) -> Fit:
        """With the pooled estimate, and no test but Wald's."""
        return replace(self.fits[0], estimates={self.method: self.pooled.found}, tests={})

    @property
    def usable(self) -> bool:
        """Only a score method's estimate or SE can be 0 or infinite."""
        return bool(np.isfinite(self.pooled.se) and self.each("se").min() > 0)

    @property
    def too_rare(self) -> bool:
        """By the events that the smaller arm expects, so that it does not depend on the effect."""
        if self.method not in SCORE:
            return False
        n = np.mean([fit.stages.with_outcome().sum(axis=1) for fit in self.fits], axis=0)
        events = np.mean([sum(fit.stages.summary[name].sum() for name in EVENTS) for fit in self.fits])
        fewest = FEWEST_FOR_A_RATIO if self.fits[0].stages.settings.ratio else FEWEST_FOR_A_DIFFERENCE
        return bool(min(events, n.sum() - events) * n.min() / n.sum() < fewest - 1e-9)

    def problem(self) -> str:
        """Why the whole comparison cannot be pooled, if so."""
        if len({fit.computed_by.get(self.method) for fit in self.fits}) > 1:
            return "A stage has no ratio in some of the imputations. Use --method=recommended."
        if len({fit.stages.with_outcome().tobytes() for fit in self.fits}) > 1:
            return "The imputations differ in how many patients have complete data. Impute the same values in each."
        return _TOO_RARE if self.too_rare or not self.usable else ""


def comparisons(sets: Mapping[int, FittedTrial]) -> tuple[dict[Key, Across], list[tuple[str, str, str]]]:
    """Those that can be pooled, by arm and method; and why the others cannot."""
    reasons: dict[Key, str] = {}
    for number, one in sets.items():
        for arm, method, reason in pd.concat([one.result.failures, one.skipped]).itertuples(False):
            reasons.setdefault((arm, method), f"In imputation {number}: {reason}")
    fits = [{(fit.treatment, method): fit for fit in one.fits for method in fit.estimates} for one in sets.values()]
    found = {}
    for key in next(iter(sets.values())).result.results[["treatment", "method"]].itertuples(False, None):
        if all(key in own for own in fits):
            across = Across(key[1], [own[key] for own in fits])
            if problem := across.problem():
                reasons[key] = spelled(problem)
            else:
                found[key] = across
    return found, [(*key, reason) for key, reason in reasons.items()]


def results_table(
    found: Mapping[Key, Across], sets: Sequence[FittedTrial], arms: int, settings: Settings
) -> pd.DataFrame:
    """Of a set's other columns, it has only the counts."""
    tests: dict[Key, tuple[Inference, float]] = {}
    for method in settings.methods():
        family = {key: one for key, one in found.items() if key[1] == method}
        correlation = _correlation(list(family.values()), sets) if settings.adjust == "dunnett" else None
        tested = family_tests([one.fit for one in family.values()], method, arms, sets[0].trial, settings, correlation)
        tests |= dict(zip(family, tested, strict=True))
    tables = [one.result.results for one in sets]
    kept = tables[0].columns.intersection(["treatment", "control", "method", *_SIZES, "computed_by", *EVENTS])
    rows = []
    for row in averaged([one.filter(kept) for one in tables], ["treatment", "method"]).to_dict("records"):
        if (key := (row["treatment"], row["method"])) in found:
            named = {name: row[name] for name in ("treatment", "control", "method")}
            row = named | asdict(tests[key][0]) | row | {"p_unadjusted": tests[key][1]} | {"imputations": len(sets)}
            rows.append(row | {"missing_information": found[key].pooled.missing_information})
    return pd.DataFrame(rows).drop(columns=["p_unadjusted"] * (settings.adjust == "none"))


def _correlation(family: Sequence[Across], sets: Sequence[FittedTrial]) -> np.ndarray | None:
    if not family:
        return None
    within = [
        shared_control_correlation([one.fits[index] for one in family], family[0].method, own.trial)
        for index, own in enumerate(sets)
    ]
    estimates, errors = (np.column_stack([one.each(name) for one in family]) for name in ("estimate", "se"))
    return pooled_correlation(estimates, errors, np.array(within))


def subgroup_tables(found: Mapping[Key, Across], sets: Sequence[FittedTrial]) -> dict[str, pd.DataFrame]:
    """The test of interaction is Welch's, of the pooled effects with their pooled variances and df."""
    groups = [{(one.treatment, one.column, one.level): one for one in own.groups} for own in sets]
    keys, rows = ["treatment", "method", "column"], []
    tested: dict[tuple[str, ...], list[tuple[float, ...]]] = {}
    blocked = set()
    table = averaged([one.result.subgroups for one in sets], [*keys, "level"], absent=[*_SIZES, "left_out"])
    for row in table.to_dict("records"):
        if (row["treatment"], row["method"]) not in found:
            continue
        key, own = (
            tuple(row[name] for name in keys),
            [one.get((row["treatment"], row["column"], row["level"])) for one in groups],
        )
        figures, evidence = _subgroup(row, own, sets[0].settings)
        rows.append(row | figures)
        tested.setdefault(key, []).extend(filter(None, [evidence]))
        blocked |= {key} if np.isnan(figures["se"]) and any(one and one.fewest >= FEWEST for one in own) else set()
    tests = [
        (*key, len(own), *vars(welch(*np.array(own).T)).values())
        for key, own in tested.items()
        if len(own) > 1 and key not in blocked
    ]
    return {"subgroups": tabled("subgroups", rows), "interactions": tabled("interactions", tests)}


def _subgroup(
    row: Mapping[str, Any], groups: Sequence[Subgroup | None], settings: Settings
) -> tuple[dict[str, Any], tuple[float, ...]]:
    """Its figures; and its effect, variance and df, if it enters the test."""
    fits = [fit for group in groups if group and (fit := group.fit_by(row["method"]))]
    across = Across(row["method"], fits)
    if len(fits) < len(groups) or not across.usable:
        lost = {"left_out": sum(group.patients for group in groups if group) / len(groups)} | dict.fromkeys(_SIZES, 0)
        note = "Some imputations give no finite estimate." if fits else row["note"]
        return dict.fromkeys(("estimate", "se", "df", "ci_lower", "ci_upper"), np.nan) | lost | {"note": note}, ()
    pooled, usual = across.pooled, replace(hypothesis_of(settings), alternative="two-sided", alpha=0.05, null=0.0)
    seen = np.mean([fit.stages.with_outcome().sum(axis=1) for fit in fits], axis=0)
    added = sum(float(added_variance(fit.stages, True)) for fit in fits) / len(fits)
    notes = [spelled(f"By --method={settings.safe_method}.")] * any(across.method in fit.computed_by for fit in fits)
    notes += [TOO_FEW] * bool(seen.min() < FEWEST) + ["Few events, so this Wald interval may be off."] * across.too_rare
    evidence = pooled.estimate, pooled.se**2 + added, min(pooled.df, seen.sum() - 2)
    return vars(infer(pooled.found, usual)) | {"note": " ".join(notes)}, evidence * bool(seen.min() >= FEWEST)
