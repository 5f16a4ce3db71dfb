"""The one result of several imputations. What is not pooled here is left out, so that no set stands for all."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pt_bridge.analysis import tabulate
from pt_bridge.analysis.fitted import FittedTrial, failed_and_skipped, failure_message, passed_over, warning_fields
from pt_bridge.analysis.imputations import effects, tables
from pt_bridge.analysis.posterior import posterior_warnings, with_posterior
from pt_bridge.analysis.result import Analysis
from pt_bridge.endpoints.base import Endpoint
from pt_bridge.endpoints.settings import Settings
from pt_bridge.errors import HeterogeneityWarning, InputError, MissingDataWarning, PtBridgeWarning, counted, listing
from pt_bridge.estimators.names import SCORE
from pt_bridge.trial import reasons
from pt_bridge.trial.imputations import Imputations

_WORDS = {
    **dict.fromkeys(("homogeneity", "heterogeneity"), "the tests of equal effects in the stages"),
    **dict.fromkeys(("curves", "curve_counts"), "the outcomes' curves"),
}


def pooled_analysis(
    sets: Mapping[int, FittedTrial], stacked: Imputations, arms: int, endpoint: Endpoint[Any]
) -> FittedTrial:
    """`sets` are the imputations' own analyses, and `arms` is the size of the family."""
    settings, fitted = endpoint.settings, list(sets.values())
    found, failed = effects.comparisons(sets)
    failures, skipped = failed_and_skipped(failed, settings)
    if not found:
        raise InputError(failure_message(failures))
    fits, each = [one.fit for one in found.values()], [one.result for one in fitted]
    pooled = {
        "results": with_posterior(effects.results_table(found, fitted, arms, settings), fits, settings),
        "stages": tables.stages_table(each, settings),
        "visits": tables.tested_table([one.visits for one in each], ["treatment", "visit"], settings),
        "concurrent": tables.concurrent_table(each, settings),
        "arms": tables.arms_table(each, settings),
        **effects.subgroup_tables(found, fitted),
        **tables.described_tables(each),
        **tables.picture_tables(each),
        **_exclusions(fitted, stacked),
    }
    pooled = {name: _of_the_pooled(table, found) for name, table in pooled.items()}
    numbers = {"column": settings.imputation, "role": "imputation", "read_as": "numbers", "values": listing(sets)}
    pooled["columns"] = pd.concat([pooled["columns"], pd.DataFrame([numbers])], ignore_index=True).fillna("")
    notes = [*_own_warnings(found, pooled), *_set_warnings(sets), *posterior_warnings(fits, settings)]
    notes += passed_over(skipped)
    fields = tabulate.settings_and_plan(fitted[0].trial, fits, settings, bool(len(skipped))) | warning_fields(notes)
    remarks = [*_remarks(each, pooled, stacked, settings), *_set_remarks(sets)]
    result = Analysis(**fields | pooled, failures=failures, remarks=remarks, provenance=each[0].provenance)
    return FittedTrial(endpoint, fitted[0].trial, [], [], skipped, result, notes, fitted)


def _of_the_pooled(table: pd.DataFrame, found: Mapping[effects.Key, effects.Across]) -> pd.DataFrame:
    """Without the arms and methods that only some imputations could analyse."""
    if "method" in table and "n_non_concurrent" not in table:
        table = table.loc[[key in found for key in zip(table["treatment"], table["method"], strict=True)]]
    elif "treatment" in table:
        table = table[table["treatment"].isin(["", *(arm for arm, _ in found)])]
    return table.reset_index(drop=True)


def _exclusions(sets: Sequence[FittedTrial], stacked: Imputations) -> dict[str, pd.DataFrame]:
    """Those of one imputation. Unless they count subjects, the input's other rows are added, so that all add up."""
    others = {
        reasons.FILTERED: stacked.unselected,
        reasons.UNIMPUTED: stacked.unimputed,
        reasons.FURTHER_IMPUTATIONS: sum(len(one.trial.rows.joined) for one in sets[1:]),
    }
    found, results = {}, sets[0].result.results
    for name, keys in (("exclusions", ["treatment"]), ("method_exclusions", ["treatment", "method"])):
        table = getattr(sets[0].result, name)
        if not sets[0].settings.visit_column():
            more = pd.DataFrame([item for item in others.items() if item[1]], columns=["reason", "rows"])
            parts = [table] * bool(len(table)) + [results[keys].drop_duplicates().merge(more, how="cross")]
            table = pd.concat(parts).groupby([*keys, "reason"], sort=False, as_index=False).sum()
            table = table.iloc[table.groupby(keys, sort=False).ngroup().argsort(kind="stable")]
        found[name] = table
    return found


def _remarks(
    sets: Sequence[Analysis], pooled: Mapping[str, pd.DataFrame], stacked: Imputations, settings: Settings
) -> Iterator[str]:
    left_out = f" The unimputed set 0 ({counted(stacked.unimputed, 'row')}) was left out." * bool(stacked.unimputed)
    yield (
        f"Pooled over the {len(sets):,} imputations in column {settings.imputation!r}, by Rubin's rules with Barnard "
        f"and Rubin's df.{left_out} Sizes count patients. Events, weights and other descriptions are averages."
    )
    if scores := [method for method in SCORE if method in set(pooled["results"]["method"])]:
        yield f"Here {listing(scores)} is pooled by its estimate and SE: a Wald test and interval, and no score test."
    yield f"Not pooled, and so left out: {listing(dict.fromkeys(_unpooled(sets[0], pooled)), 20)}."


def _unpooled(first: Analysis, pooled: Mapping[str, pd.DataFrame]) -> Iterator[str]:
    """What one imputation's result has, and the pooled one lacks."""
    for name, table in vars(first).items():
        if isinstance(table, pd.DataFrame) and len(table) and name not in (*pooled, "failures", "warning_details"):
            yield _WORDS.get(name, name.replace("_", " "))
    yield from (f"each arm's {one}" for one in first.arms["quantity"] if one not in set(pooled["arms"]["quantity"]))
    yield from (name.replace("_", " ") for name in first.results if name not in pooled["results"])
    yield from ["the test of arm by stage"] * bool(len(first.concurrent))
    yield "the intervals of the controls by stage"


def _set_remarks(sets: Mapping[int, FittedTrial]) -> Iterator[str]:
    said: dict[str, dict[int, str]] = {}
    for number, one in sets.items():
        for remark in one.result.remarks:
            said.setdefault(re.sub(r"\d[\d,.]*", "", remark), {}).setdefault(number, remark)
    for texts in said.values():
        alike = len(texts) == len(sets) and len(set(texts.values())) == 1
        yield f"In {_which(list(texts), len(sets))}: " * (not alike) + next(iter(texts.values()))


def _which(numbers: Sequence[int], count: int) -> str:
    return f"imputation {numbers[0]}" + f", and likewise in {len(numbers) - 1} more of {count}" * (len(numbers) > 1)


def _set_warnings(sets: Mapping[int, FittedTrial]) -> Iterator[PtBridgeWarning]:
    """Each kind once. Unless it is the same in all, it names the imputation whose figures it has.

    One imputation overstates the evidence that effects differ, so such a warning must come from all.
    """
    said: dict[str, dict[int, PtBridgeWarning]] = {}
    for number, one in sets.items():
        told = list(map(str, passed_over(one.skipped)))
        for note in (note for note in one.notes if str(note) not in told):
            kind = str(note).split(" (")[0] if note.details else re.sub(r"\d[\d,.]*", "", str(note))
            said.setdefault(kind, {}).setdefault(number, note)
    for notes in said.values():
        (number, first), everywhere = next(iter(notes.items())), len(notes) == len(sets)
        if everywhere and all((str(one), one.details) == (str(first), first.details) for one in notes.values()):
            yield first
        elif everywhere or not isinstance(first, HeterogeneityWarning):
            details = [(arm, f"In imputation {number}: {detail}") for arm, detail in first.details]
            yield type(first)(f"In {_which(list(notes), len(sets))}: {first}", details)


def _own_warnings(
    found: Mapping[effects.Key, effects.Across], pooled: Mapping[str, pd.DataFrame]
) -> Iterator[PtBridgeWarning]:
    if all(np.ptp(one.each("estimate")) <= 1e-9 * one.pooled.se for one in found.values()):
        yield MissingDataWarning(
            "Every imputation gives the same estimate, so nothing was added to the SE. Unless no value was missing, "
            "check that the imputed column is the one analysed, and that the imputations are random draws."
        )
    sizes = pooled["visits"].filter(["treatment", "n_treatment", "n_control"]).groupby("treatment").nunique()
    if pooled["exclusions"]["reason"].isin([reasons.MISSING_OUTCOME, reasons.NO_ROW]).any() or (sizes > 1).any(
        axis=None
    ):
        yield MissingDataWarning("Some outcomes are still missing in the imputations. Check that this was meant.")
