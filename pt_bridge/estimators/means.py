"""The methods that compare means, from the cells alone."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from pt_bridge.estimators.cells import Array, Cells, Effects, Estimate, per_stage, stage_sum
from pt_bridge.estimators.moderated import moderated
from pt_bridge.estimators.weighted import Assumptions, combine, combine_fixed


def estimates(cells: Cells, methods: Sequence[str], given: Assumptions) -> Iterator[Estimate]:
    """One estimate for each of `methods`, in order."""
    effects = cells.effects()
    one = np.ones_like(cells.n_control)
    ols = _regression(cells, effects, one, one) if {"ols", "wls"} & set(methods) else None
    for method in methods:
        if method == "direct":
            pooled = combine_fixed(cells.pooled().effects(), one[:1], given.small_sample)
            yield Estimate(pooled.estimate, pooled.se, pooled.df, None)
        elif method == "wls_oracle" and given.known_sd is not None:
            control, treatment = (per_stage(sd, one) ** 2 for sd in given.known_sd)
            yield _regression(cells, effects, control, treatment)
        elif method == "moderated":
            yield moderated(cells)
        elif method == "stratified":
            yield _stratified(cells, effects, given.small_sample)
        elif method == "ols" and ols is not None:
            yield ols
        elif method == "wls" and ols is not None:
            yield _regression(cells, effects, *_mean_squared_residuals(cells, effects, ols))
        else:
            yield combine(method, effects, given)


def _regression(cells: Cells, effects: Effects, tau_control: Array, tau_treatment: Array) -> Estimate:
    """y ~ arm + stage with working variances tau, each stage's mean profiled out (see docs/methods.md)."""
    n_c, n_t = cells.n_control, cells.n_treatment
    precision = 1 / (tau_control * (1 / n_c) + tau_treatment * (1 / n_t))
    scale = 1 / precision.sum(axis=0)
    weights = precision * scale
    estimate = stage_sum(weights, effects.effect)
    misfit = effects.effect - estimate
    misfit *= misfit
    rss = stage_sum(precision, misfit)
    rss += stage_sum((n_c - 1) / tau_control, cells.var_control)
    rss += stage_sum((n_t - 1) / tau_treatment, cells.var_treatment)
    df = float(n_c.sum() + n_t.sum()) - len(n_c) - 1
    return Estimate(estimate, np.sqrt(rss * (scale / df)), df, weights)


def _mean_squared_residuals(cells: Cells, effects: Effects, ols: Estimate) -> tuple[Array, Array]:
    n_c, n_t = cells.n_control, cells.n_treatment
    misfit = effects.effect - ols.estimate
    misfit *= misfit
    control = cells.var_control * ((n_c - 1) / n_c)
    control += misfit * (n_t / (n_c + n_t)) ** 2
    treatment = cells.var_treatment * ((n_t - 1) / n_t)
    treatment += misfit * (n_c / (n_c + n_t)) ** 2
    return control, treatment


def _stratified(cells: Cells, effects: Effects, small_sample: bool) -> Estimate:
    """y ~ arm + unit with the HC2 variance. The patients of a cell share their leverage."""
    total = cells.n_control + cells.n_treatment
    information = cells.n_control * cells.n_treatment / total
    whole = information.sum(axis=0)
    estimate = stage_sum(information / whole, effects.effect)
    misfit = (effects.effect - estimate) ** 2
    parts, dfs = [], []
    for n, var in cells.arms():
        pull = (1 - n / total) ** 2
        free = 1 - 1 / total - pull / whole
        squares = (n - 1) * var + n * pull * misfit
        parts.append(stage_sum(pull / whole**2 / np.where(free > 1e-10, free, np.nan), squares))
        dfs.append((n * free).sum(axis=0))
    df = hc2_df(parts[0], parts[1], dfs[0], dfs[1], small_sample)
    return Estimate(estimate, np.sqrt(parts[0] + parts[1]), df, information / whole)


def hc2_df(control: Array, treatment: Array, df_control: Array, df_treatment: Array, small_sample: bool) -> Array:
    """The residual df; or Welch's, from each arm's part of the variance and of the residual df."""
    if small_sample:
        return (control + treatment) ** 2 / (control**2 / df_control + treatment**2 / df_treatment)
    return np.broadcast_to(np.round(df_control + df_treatment), control.shape)
