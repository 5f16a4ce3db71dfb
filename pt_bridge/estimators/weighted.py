"""Weighted sums of stage effects. Every endpoint is combined here."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from pt_bridge.estimators.cells import Array, Effects, Estimate, per_stage, stage_sum

SdPair = tuple[Array, Array]


@dataclass(frozen=True)
class Assumptions:
    """What the methods need besides the data: one value for each stage. Pairs are (control, treatment)."""

    weights: Array | None = None
    design_sd: SdPair | None = None
    known_sd: SdPair | None = None
    population: Array | None = None
    small_sample: bool = False


def fixed_weights(method: str, n_control: Array, n_treatment: Array, given: Assumptions) -> Array:
    """The weights of `iptw`, `design` or `oracle`, none of which depend on the outcomes."""
    sd = given.known_sd if method == "oracle" else given.design_sd
    if method == "iptw":
        raw = n_control + n_treatment if given.population is None else per_stage(given.population, n_control)
    elif method == "design" and given.weights is not None:
        raw = per_stage(given.weights, n_control)
    elif sd is not None:
        control, treatment = (per_stage(values, n_control) ** 2 for values in sd)
        raw = 1 / (control / n_control + treatment / n_treatment)
    elif method == "design":
        raw = 1 / (1 / n_control + 1 / n_treatment)
    else:
        raise ValueError(f"{method} has no fixed weights under these assumptions")
    return raw / raw.sum(axis=0)


def combine_fixed(effects: Effects, weights: Array, small_sample: bool = False) -> Estimate:
    """Σ w·k, on Satterthwaite's df if `small_sample`."""
    variance = stage_sum(weights**2, effects.variance)
    df = variance**2 / stage_sum(weights**4, effects.variance_noise()) if small_sample else np.inf
    return Estimate(stage_sum(weights, effects.effect), np.sqrt(variance), df, weights)


def combine_estimated(effects: Effects, small_sample: bool = False) -> Estimate:
    """Inverse-variance weights from the data, with Meier's variance and df if `small_sample`."""
    weights = 1 / effects.variance
    variance = 1 / weights.sum(axis=0)
    weights *= variance
    df: Array | float = np.inf
    if small_sample:
        weight_over_df = weights * effects.variance_noise() / effects.variance**2
        variance = variance * (1 + 4 * stage_sum(weight_over_df, 1 - weights))
        df = 1 / stage_sum(weight_over_df, weights)
    return Estimate(stage_sum(weights, effects.effect), np.sqrt(variance), df, weights)


def combine(method: str, effects: Effects, given: Assumptions) -> Estimate:
    if method == "estimated":
        return combine_estimated(effects, given.small_sample)
    weights = fixed_weights(method, effects.n_control, effects.n_treatment, given)
    return combine_fixed(effects, weights, given.small_sample)


def combination_statistic(effects: Effects, weights: Array, null: float = 0.0) -> Array:
    """The inverse-normal combination of the stages' z tests, with weights √w."""
    return stage_sum(np.sqrt(weights), (effects.effect - null) / np.sqrt(effects.variance))


def homogeneity(effects: Effects) -> tuple[Array, int, Array]:
    """Cochran's Q for equal effects in all stages, its df and its p-value."""
    deviation = effects.effect - combine_estimated(effects).estimate
    statistic = (deviation**2 / effects.variance).sum(axis=0)
    df = len(deviation) - 1
    return statistic, df, special.chdtrc(df, statistic)
