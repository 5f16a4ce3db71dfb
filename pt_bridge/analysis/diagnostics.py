"""The warnings of an analysis. Each kind comes once, and names the arms that it concerns."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from pt_bridge import errors
from pt_bridge.endpoints.base import Endpoint
from pt_bridge.endpoints.stages import Fit, by_arm
from pt_bridge.errors import PtBridgeWarning, counted, listing
from pt_bridge.io.labels import Labels
from pt_bridge.trial.load import Trial
from pt_bridge.trial.selection import MISSING_COVARIATE, MISSING_OUTCOME, OTHER_STRATUM

RATIO_CHANGE = 1.1


def diagnose(trial: Trial, fits: Sequence[Fit], endpoint: Endpoint[Any]) -> Iterator[PtBridgeWarning]:
    settings = endpoint.settings
    yield from trial.notes
    yield from by_arm(
        errors.MissingDataWarning,
        fits,
        _missing,
        "Patients with missing values were left out (complete-case analysis).",
        "This can bias the result if whether a value is missing depends on the outcome.",
    )
    yield from by_arm(
        errors.SparseStageWarning,
        fits,
        lambda fit: listing(fit.stages.comparison.sparse_units, 4),
        "Sparse stages were merged with a neighbour, which lets the drift between them back in."
        if settings.sparse == "merge"
        else "Sparse stages were dropped.",
    )
    if (site := trial.site) is not None:
        yield from by_arm(
            errors.ConcurrencyWarning,
            fits,
            lambda fit: _foreign_controls(trial, fit, site, fit.stages.comparison.rows),
            "The analysis uses controls from sites in which the arm was never randomised.",
            f"If the arm was not offered there, add --strata {settings.site} or --eligible.",
        )
    if (stratum := trial.stratum) is not None:
        yield from by_arm(
            errors.ConcurrencyWarning,
            fits,
            lambda fit: _foreign_strata(trial, fit, stratum),
            "Controls from strata in which the arm was never randomised were left out.",
        )
    yield from by_arm(
        errors.DriftBiasWarning,
        fits,
        _changing_ratio,
        "The method direct is biased if the control response drifts, because the ratio of treated to control "
        "patients changes between stages.",
        "Use it for comparison only.",
    )
    yield from endpoint.warnings(fits)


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
    ratio = fit.stages.effects.n_treatment / fit.stages.effects.n_control
    # In a large trial, a small change of ratio is enough.
    matters = (
        ratio.max() > RATIO_CHANGE * ratio.min() or abs(fit.stages.pooled_bias()) > 0.1 * fit.estimates["direct"].se
    )
    return f"from {ratio.min():.2f} to {ratio.max():.2f}" if matters else ""
