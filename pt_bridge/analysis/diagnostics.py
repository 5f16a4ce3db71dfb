"""The warnings of an analysis. Each kind comes once, and names the arms that it concerns."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from pt_bridge import errors
from pt_bridge.analysis.safe_estimates import with_safe_estimates
from pt_bridge.endpoints.base import Endpoint
from pt_bridge.endpoints.settings import Settings
from pt_bridge.endpoints.stages import Fit, by_arm
from pt_bridge.errors import PtBridgeWarning, counted, listing
from pt_bridge.estimators.names import KEEP_SMALL_UNITS
from pt_bridge.io.values.labels import Labels
from pt_bridge.spelling import typed
from pt_bridge.trial.load import Trial
from pt_bridge.trial.reasons import MISSING_COVARIATE, MISSING_OUTCOME, NO_COMPARISON, NO_ROW, OTHER_STRATUM
from pt_bridge.trial.splits import eligibility_splits, window_splits

RATIO_CHANGE = 1.1
NOTABLE_LOSS = 0.1


def diagnose(trial: Trial, fits: Sequence[Fit], endpoint: Endpoint[Any]) -> Iterator[PtBridgeWarning]:
    settings = endpoint.settings
    yield from trial.notes
    yield from by_arm(
        errors.MissingDataWarning,
        fits,
        "Left out",
        _missing,
        "Patients with missing values were left out",
        "Check that being missing does not depend on the outcome, which would bias the result.",
    )
    yield from _sparse(fits, settings)
    yield from by_arm(
        errors.CovariateWarning,
        fits,
        "Dropped covariates",
        lambda fit: listing(fit.stages.dropped_covariates),
        "Covariates were dropped where they are constant or repeat another",
        "Check that you named the right columns.",
    )
    yield from by_arm(
        errors.CovariateWarning,
        fits,
        "Fitted exactly",
        lambda fit: listing(fit.stages.separating_covariates),
        "A category in which no one, or everyone, has the outcome tells nothing of the effect",
        "Merging it with another would keep its patients.",
    )
    yield from _splits(trial, fits)
    if (site := trial.site) is not None and (trial.calendar is None or trial.calendar.site is None):
        yield from by_arm(
            errors.ConcurrencyWarning,
            fits,
            "From sites without the arm",
            lambda fit: _foreign_controls(trial, fit, site, fit.stages.comparison.rows),
            "Some controls are from sites that never randomised to the arm",
            f"If it was not offered there, add {typed('strata', str(settings.site))} or --eligible.",
        )
    if (stratum := trial.stratum) is not None and settings.strata:
        yield from by_arm(
            errors.ConcurrencyWarning,
            fits,
            "Left out, from strata without the arm",
            lambda fit: _foreign_strata(trial, fit, stratum),
            "Controls from strata in which the arm was never randomised were left out",
        )
    yield from by_arm(
        errors.DriftBiasWarning,
        fits,
        "Treated for each control",
        _changing_ratio,
        "The randomisation ratio changes, so the method direct is biased if the controls drift",
        f"Use {settings.recommended}, and direct for comparison only.",
    )
    yield from with_safe_estimates(endpoint.warnings(fits), trial, fits, endpoint)


def _sparse(fits: Sequence[Fit], settings: Settings) -> Iterator[PtBridgeWarning]:
    strict = [fit for fit in fits if not fit.computed_by and set(fit.estimates) - set(KEEP_SMALL_UNITS)]
    advice, merged = "" if settings.sparse == "keep" else settings.sparse_advice, settings.sparse == "merge"
    yield from by_arm(
        errors.SparseStageWarning,
        strict,
        "Merged" if merged else "Dropped",
        lambda fit: listing(fit.stages.comparison.sparse_units, 4),
        "Sparse stages were merged with a neighbour, which lets drift back in"
        if merged
        else "Sparse stages were dropped",
        advice,
    )
    yield from by_arm(
        errors.ConcurrencyWarning,
        strict,
        "Taken in by merging",
        lambda fit: listing(fit.stages.comparison.borrowed_controls, 4),
        "Merging took in controls who may be from outside the arm's time",
        advice,
    )
    yield from by_arm(
        errors.SparseStageWarning,
        fits,
        "No ratio",
        lambda fit: fit.unweighable if fit.computed_by else "",
        f"A stage has no ratio, and dropping it would cause bias, so --method={settings.safe_method} gave the result",
        "The combination test was not made." * settings.combination_test,
    )

    def lost(fit: Fit) -> str:
        rows = fit.stages.comparison.exclusions.get(NO_COMPARISON, 0)
        return counted(rows, "row") if rows > NOTABLE_LOSS * len(fit.stages.comparison.rows) else ""

    problem = "Many patients are in units where an arm has no outcome, and were left out"
    remedy = "Fewer strata would keep them."
    yield from by_arm(errors.SparseStageWarning, fits, "In units with one arm", lost, problem, remedy)


def _splits(trial: Trial, fits: Sequence[Fit]) -> Iterator[PtBridgeWarning]:
    def windows(fit: Fit) -> str:
        return listing((f"{arm} in stage {unit}" for arm, unit in window_splits(trial, fit.stages.comparison)), 4)

    def flags(fit: Fit) -> str:
        return listing(
            (f"{flag} in stage {unit}" for flag, unit in eligibility_splits(trial, fit.stages.comparison)), 4
        )

    keep_arms = "; pick arms by --treatment, not --where" * bool(trial.filtered_arms)
    yield from by_arm(
        errors.ConcurrencyWarning,
        fits,
        "Opens or closes",
        windows,
        "Another arm opens or closes within a stage, so drift may cause bias",
        f"Let --date make the stages, without --stage{keep_arms}.",
    )
    yield from by_arm(
        errors.ConcurrencyWarning,
        fits,
        "Eligibility differs",
        flags,
        "Eligibility for another arm differs within a stage, which causes bias if the ratio differs with it",
        "Add that flag with --strata.",
    )


def _missing(fit: Fit) -> str:
    left_out = fit.stages.comparison.exclusions
    words = {MISSING_OUTCOME: "a missing outcome", NO_ROW: "no selected row", MISSING_COVARIATE: "a missing covariate"}
    return ", ".join(f"{left_out[reason]:,} with {what}" for reason, what in words.items() if reason in left_out)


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
    n_t, n_c, means = fit.stages.effects.n_treatment, fit.stages.effects.n_control, fit.stages.pair("mean")
    ratio, bias = n_t / n_c, 0 if means is None else (n_t / n_t.sum() - n_c / n_c.sum()) @ (means[0] - means[0, 0])
    # In a large trial, a small change of ratio is enough.
    matters = ratio.max() > RATIO_CHANGE * ratio.min() or abs(bias) > 0.1 * fit.estimates["direct"].se
    return f"from {ratio.min():.2f} to {ratio.max():.2f}" if matters else ""
