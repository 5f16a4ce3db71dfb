"""The warnings of an analysis. Each kind comes once, and names the arms that it concerns."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from pt_bridge import errors
from pt_bridge.analysis.endpoints import BinaryStages, SurvivalStages
from pt_bridge.analysis.fit import Fit
from pt_bridge.analysis.settings import Settings
from pt_bridge.analysis.small_cells import small_cell_warnings
from pt_bridge.errors import PtBridgeWarning, counted, listing
from pt_bridge.io.labels import Labels
from pt_bridge.trial.load import Trial
from pt_bridge.trial.selection import MISSING_COVARIATE, MISSING_OUTCOME, OTHER_STRATUM

FEW_EVENTS = 5
RATIO_CHANGE = 1.1


def diagnose(trial: Trial, fits: Sequence[Fit], settings: Settings) -> Iterator[PtBridgeWarning]:
    def report(
        kind: type[PtBridgeWarning], detail: Callable[[Fit], str], before: str, after: str = ""
    ) -> list[PtBridgeWarning]:
        found = [f"{fit.treatment}: {text}" for fit in fits if (text := detail(fit))]
        return [kind(f"{before} {'; '.join(found)}. {after}".strip())] if found else []

    yield from trial.notes
    yield from report(
        errors.MissingDataWarning,
        _missing,
        "Patients with missing values were left out (complete-case analysis).",
        "This can bias the result if whether a value is missing depends on the outcome.",
    )
    yield from report(
        errors.SparseStageWarning,
        lambda fit: listing(fit.stages.comparison.sparse_units, 4),
        "Sparse stages were merged with a neighbour, which lets the drift between them back in."
        if settings.sparse == "merge"
        else "Sparse stages were dropped.",
    )
    yield from report(
        errors.SparseStageWarning,
        lambda fit: listing(fit.stages.corrected) if set(fit.estimates) != {"mh"} else "",
        "0.5 was added to the four counts of each table with a zero (never for mh).",
    )
    yield from report(
        errors.CovariateWarning,
        lambda fit: listing(fit.stages.dropped_covariates),
        "Covariates were dropped where they are constant or repeat another.",
    )
    if (site := trial.site) is not None:
        yield from report(
            errors.ConcurrencyWarning,
            lambda fit: _foreign_controls(trial, fit, site, fit.stages.comparison.rows),
            "The analysis uses controls from sites in which the arm was never randomised.",
            f"If the arm was not offered there, add --strata {settings.site} or --eligible.",
        )
    if (stratum := trial.stratum) is not None:
        yield from report(
            errors.ConcurrencyWarning,
            lambda fit: _foreign_strata(trial, fit, stratum),
            "Controls from strata in which the arm was never randomised were left out.",
        )
    yield from report(
        errors.DriftBiasWarning,
        _changing_ratio,
        "The method direct is biased if the control response drifts, because the ratio of treated to control "
        "patients changes between stages.",
        "Use it for comparison only.",
    )
    if settings.endpoint == "continuous":
        yield from small_cell_warnings(fits)
    else:
        yield from report(
            errors.SmallCellWarning,
            _few_events,
            f"With fewer than {FEW_EVENTS} events or non-events in an arm, a stage's normal approximation is poor.",
            "Use --method mh." if settings.endpoint == "binary" else "Use fewer stages or strata.",
        )


def _missing(fit: Fit) -> str:
    left_out = fit.stages.comparison.exclusions
    return ", ".join(
        f"{left_out[reason]:,} with a {reason}" for reason in (MISSING_OUTCOME, MISSING_COVARIATE) if reason in left_out
    )


def _foreign_controls(trial: Trial, fit: Fit, place: Labels, rows: np.ndarray) -> str:
    offered = place.codes[trial.arm.codes == trial.arm.names.index(fit.treatment)]
    counts = np.bincount(place.codes[rows], minlength=len(place.names))
    counts[offered] = 0
    return listing(f"{counted(counts[code], 'control')} in {place.names[code]}" for code in np.flatnonzero(counts))


def _foreign_strata(trial: Trial, fit: Fit, stratum: Labels) -> str:
    if OTHER_STRATUM not in fit.stages.comparison.exclusions:
        return ""
    return _foreign_controls(trial, fit, stratum, np.flatnonzero(trial.arm.codes == trial.control))


def _changing_ratio(fit: Fit) -> str:
    if "direct" not in fit.estimates:
        return ""
    effects, summary = fit.stages.effects, fit.stages.summary
    ratio = effects.n_treatment / effects.n_control
    matters = ratio.max() > RATIO_CHANGE * ratio.min()
    if "mean_control" in summary:  # in a large trial, a small change of ratio is enough
        imbalance = effects.n_treatment / effects.n_treatment.sum() - effects.n_control / effects.n_control.sum()
        drift = summary["mean_control"] - summary["mean_control"][0]
        matters |= abs(imbalance @ drift) > 0.1 * fit.estimates["direct"].se
    return f"from {ratio.min():.2f} to {ratio.max():.2f}" if matters else ""


def _few_events(fit: Fit) -> str:
    stages = fit.stages
    if not set(fit.estimates) - {"mh", "direct"}:
        return ""
    assert isinstance(stages, BinaryStages | SurvivalStages)
    counts = [stages.summary["events_treatment"], stages.summary["events_control"]]
    if isinstance(stages, BinaryStages):
        counts += [stages.effects.n_treatment - counts[0], stages.effects.n_control - counts[1]]
    few = np.min(counts, axis=0) < FEW_EVENTS
    return stages.named(few) if few.any() else ""
