"""Setting a reference's figures for an analysis against ours, with the tolerance of each quantity."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from types import SimpleNamespace
from typing import Any

from pt_bridge.analysis.run import FittedTrial
from pt_bridge.endpoints.declared import OPTIONS
from pt_bridge.endpoints.settings import Settings
from pt_bridge.results.checks import Check, compared, same

RTOL = 1e-8
ATOL_IN_SES = 1e-10
INTEGRATION_RTOL = 1e-3  # both programs find Dunnett's probabilities by numerical integration, on different points
SEARCH_IN_SES = 1e-6  # both programs search for the value at which a permutation p-value steps
NUMERICAL_RTOL = 1e-6
MOST_PATIENTS = 2_000_000
_COUNTS = ("n_", "rows", "events_", "observed_", "left_out")
_LOCATIONS = ("estimate", "effect", "ci_", "tipping_point", "mean_", "sd_", "median_", "credible_", "posterior_median")


def match(
    reference: str,
    key: str,
    ours: Mapping[str, Any],
    theirs: Mapping[str, Any],
    integrated: bool = False,
    bound_step: float | None = None,
    numerical: bool = False,
) -> Iterator[Check]:
    """A check for each quantity in `theirs`. No absolute tolerance applies to a p-value.

    `bound_step` marks a permutation test, and is how far the error of an integrated level can move its bounds.
    `numerical` marks a reference that differentiates numerically.
    """
    for quantity, value in theirs.items():
        if quantity not in ours:
            yield same(reference, key, quantity, "absent", "present")
            continue
        if quantity == "reject":
            yield same(reference, key, quantity, decision(ours[quantity]), decision(value))
            continue
        if quantity == "flagged":
            yield same(reference, key, quantity, str(bool(ours[quantity])), str(bool(value)))
            continue
        if isinstance(value, str):
            yield same(reference, key, quantity, ours[quantity], value)
            continue
        if quantity == "tipping_point" and math.isnan(value) and math.isnan(ours[quantity]):
            yield same(reference, key, quantity, "none", "none")
            continue
        loose = integrated and quantity in ("p_value", "ci_lower", "ci_upper", "tipping_point")
        rtol, atol = 0.0 if quantity.startswith(_COUNTS) else INTEGRATION_RTOL if loose else RTOL, 0.0
        if bound_step is not None and quantity.startswith("ci_"):
            rtol, atol = RTOL, SEARCH_IN_SES * ours["se"] + bound_step
        elif quantity.startswith(_LOCATIONS):
            atol = (INTEGRATION_RTOL if loose else ATOL_IN_SES) * _scale(ours)
        elif quantity in ("statistic", "interaction_statistic", "weight") or quantity == "missing_information":
            atol = ATOL_IN_SES
        elif quantity.startswith(("p_", "posterior_", "start", "end")):
            atol = 1e-300
        if numerical:  # an error in z is z times as large in p
            rtol = NUMERICAL_RTOL * (1 + ours["statistic"] ** 2 * quantity.startswith("p_"))
            atol = NUMERICAL_RTOL * (quantity == "statistic")
        yield compared(reference, key, quantity, ours[quantity], value, rtol, atol)


def _scale(ours: Mapping[str, Any]) -> float:
    """The SE of a ratio of 0 is infinite, and an infinite tolerance would pass anything."""
    return scale if (scale := ours.get("scale", ours["se"])) < math.inf else 0.0


def decision(reject: Any) -> str:
    return "reject" if reject else "do not reject"


def too_many_patients(fitted: FittedTrial) -> str:
    """Why summaries cannot be checked, if so: each reference turns them into patients."""
    sizes = fitted.trial.outcomes.size
    too_many = sizes is not None and sizes.sum() > MOST_PATIENTS
    return f"Summaries of more than {MOST_PATIENTS:,} patients are not checked." * bool(too_many)


def every_option(settings: Settings) -> SimpleNamespace:
    """The options of all endpoints, for patients and for summaries alike."""
    return SimpleNamespace(**{name: getattr(settings, name, field.default) for name, field in OPTIONS.items()})
