"""Each result's posterior probability and credible interval, and where their normal approximation is off."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from pt_bridge.endpoints.base import hypothesis_of
from pt_bridge.endpoints.likelihoods import exact_likelihood, likely_shapes
from pt_bridge.endpoints.settings import Settings
from pt_bridge.endpoints.stages import Fit, arm_warning
from pt_bridge.errors import BiasWarning, PtBridgeWarning
from pt_bridge.estimators.cells import Estimate
from pt_bridge.estimators.exact_posterior import ExactPosterior, LogLikelihood
from pt_bridge.estimators.posterior import CREDIBLE, Posterior, Prior

OFF = 0.01


def with_posterior(results: pd.DataFrame, fits: Sequence[Fit], settings: Settings) -> pd.DataFrame:
    if not settings.posterior:
        return results
    found = {(fit.treatment, one): _normal(fit, one, settings)[0] for fit in fits for one in fit.estimates}
    return results.join(pd.DataFrame(found[key] for key in zip(results["treatment"], results["method"], strict=True)))


def _prior(settings: Settings) -> Prior:
    return Prior.of(settings.prior_mean, settings.prior_sd, settings.ratio)


def _normal(fit: Fit, method: str, settings: Settings) -> tuple[Posterior, Estimate]:
    """Also its mean and SD. A score method enters by its test at the null, which is finite at any counts."""
    hypothesis, score = hypothesis_of(settings), fit.score_test(method)
    found, hypothesis = score.linearised(hypothesis) if score else (fit.estimates[method], hypothesis)
    updated = _prior(settings).updated(found)
    return Posterior.of(updated, hypothesis), updated


class Quadrature(NamedTuple):
    """The probability that is `reported`, the exact one, the exact interval, and what the reported interval holds."""

    reported: float
    probability: float = math.nan  # if there is no proper posterior
    lower: float = math.nan
    upper: float = math.nan
    within: float = math.nan

    @property
    def is_off(self) -> bool:
        return not (abs(self.probability - self.reported) <= OFF and abs(self.within - CREDIBLE) <= OFF)


def by_quadrature(fit: Fit, method: str, likelihood: LogLikelihood, settings: Settings) -> Quadrature:
    (normal, updated), hypothesis = _normal(fit, method, settings), hypothesis_of(settings)
    exact = ExactPosterior.of(likelihood, _prior(settings), updated, hypothesis)
    if not exact.proper:
        return Quadrature(normal.posterior_probability)
    ends = np.array([normal.credible_lower, normal.credible_upper])
    with np.errstate(divide="ignore"):
        start, end = map(exact.below, np.log(ends) if settings.ratio else ends)
    below = exact.below(hypothesis.null)
    lower, upper = (hypothesis.natural(exact.quantile((1 + side * CREDIBLE) / 2)) for side in (-1, 1))
    chance = 1 - below if hypothesis.sign > 0 else below
    return Quadrature(normal.posterior_probability, chance, lower, upper, end - start)


def posterior_warnings(fits: Sequence[Fit], settings: Settings) -> Iterator[PtBridgeWarning]:
    improper, off, doubtful = [], [], []
    for fit, method in ((one, method) for one in fits if settings.posterior for method in one.estimates):
        if settings.imputation is None and (likelihood := exact_likelihood(fit, method)):
            exact = by_quadrature(fit, method, likelihood, settings)
            if math.isnan(exact.probability):
                improper.append((fit.treatment, f"No proper posterior for {method}"))
            elif exact.is_off:
                chance = f"the probability is {exact.probability:.3f} ({method}: {exact.reported:.3f})"
                interval = f"the 95% credible interval ({exact.lower:.3g}, {exact.upper:.3g})"
                off.append((fit.treatment, f"By quadrature, for a common effect, {chance}, and {interval}"))
        elif any(by_quadrature(fit, method, shape, settings).is_off for shape in likely_shapes(fit, method)):
            doubtful.append((fit.treatment, f"Too few events, patients or imputations for the posterior of {method}"))
    problem = "The data set no limit to the ratio, so a flat prior gives no proper posterior"
    yield from arm_warning(BiasWarning, improper, problem, "Give a prior with --prior-sd.")
    problem = f"The normal posterior is off by more than {OFF:g}"
    yield from arm_warning(BiasWarning, off, problem, "Report the exact figures, which are beneath the stages.")
    problem = f"With so little information, the normal posterior may be off by more than {OFF:g}"
    yield from arm_warning(BiasWarning, doubtful, problem, "Go by the test and its interval.")
