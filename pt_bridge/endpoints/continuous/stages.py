"""Each stage's difference in means, plain or adjusted for covariates."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from pt_bridge.endpoints.level import NullTrials
from pt_bridge.endpoints.stages import Stages
from pt_bridge.errors import InputError
from pt_bridge.estimators import means
from pt_bridge.estimators.adjusted import NotEstimableError, adjusted_effect
from pt_bridge.estimators.cells import Array, Cells, Effects, Estimate, group_moments
from pt_bridge.estimators.sampling import draw_cells
from pt_bridge.estimators.weighted import Assumptions
from pt_bridge.trial.outcomes import Outcomes
from pt_bridge.trial.selection import Comparison


def normal_trials(cells: Cells, methods: Sequence[str], given: Assumptions, null: float) -> NullTrials:
    truth = replace(cells, mean_treatment=cells.mean_control + null)

    def draw(_: int, count: int, rng: np.random.Generator) -> Iterable[Estimate]:
        return means.estimates(draw_cells(truth, count, rng), methods, given)

    return NullTrials(draw, len(cells.n_control))


class ContinuousStages(Stages):
    """Stages whose variance is known for each arm."""

    def pooled_bias(self) -> float:
        effects, level = self.effects, self.summary["mean_control"]
        imbalance = effects.n_treatment / effects.n_treatment.sum() - effects.n_control / effects.n_control.sum()
        return float(imbalance @ (level - level[0]))

    def control_shares(self, method: str, found: Estimate, n_c: Array, n_t: Array) -> Array:
        control, treatment = (n / n.sum() if found.weights is None else found.weights for n in (n_c, n_t))
        control, treatment = control**2 * self.effects.control_part, treatment**2 * self.effects.treatment_part
        return control / (control + treatment).sum()


class MeanStages(ContinuousStages):
    def __init__(self, comparison: Comparison, outcomes: Outcomes) -> None:
        super().__init__(comparison)
        rows = comparison.rows
        size, squares = (None if part is None else part[rows] for part in (outcomes.size, outcomes.squares))
        n, mean, var = group_moments(comparison.cell, outcomes.value[rows], 2 * len(self.units), size, squares)
        self.cells = Cells(n[::2], n[1::2], mean[::2], mean[1::2], var[::2], var[1::2])
        self.effects = self.cells.effects()
        self.summary = {
            "mean_treatment": outcomes.value[rows[0]] + mean[1::2],
            "mean_control": outcomes.value[rows[0]] + mean[::2],
            "sd_treatment": np.sqrt(var[1::2]),
            "sd_control": np.sqrt(var[::2]),
        }

    def estimate(self, method: str, given: Assumptions) -> Estimate:
        if method == "estimated":
            self.require_variance("the method estimated")
        if method == "wls":
            effect = self.effects.effect
            misfit = np.abs(effect - self.estimate("ols", given).estimate)
            constant = np.minimum(self.cells.var_control, self.cells.var_treatment) == 0
            exact = constant & (misfit <= 1e-12 * (np.abs(effect).max() + np.abs(self.cells.mean_control).max()))
            if exact.any():
                raise InputError(
                    f"An arm's residual variance is zero in {self.named(exact)}, and the method wls divides "
                    "by it. Use --method design, which does not."
                )
        return next(means.estimates(self.cells, [method], given))

    def null_trials(self, methods: Sequence[str], given: Assumptions, null: float) -> NullTrials:
        return normal_trials(self.cells, methods, given, null)


class AdjustedStages(ContinuousStages):
    def __init__(self, comparison: Comparison, outcomes: Outcomes) -> None:
        super().__init__(comparison)
        plain = MeanStages(comparison, outcomes)
        treated = comparison.treated
        fits = []
        for unit, members in zip(self.units, comparison.members(), strict=True):
            rows = comparison.rows[members]
            columns, owners = [], []
            for covariate in outcomes.covariates:
                values = covariate.values[rows]
                new = [values == code for code in np.unique(values)[1:]] if covariate.categorical else [values]
                columns += new
                owners += [covariate.name] * len(new)
            design = np.array(columns, dtype=float).reshape(-1, len(rows)).T
            try:
                fit = adjusted_effect(outcomes.value[rows], treated[members], design)
            except NotEstimableError as error:
                raise InputError(
                    f"In stage {unit.name}, {error}. Use fewer covariates, or fewer and larger stages."
                ) from None
            kept = {owners[index] for index in fit.kept}
            self.dropped_covariates += [
                f"{one.name} in stage {unit.name}" for one in outcomes.covariates if one.name not in kept
            ]
            fits.append([fit.effect, fit.control_part, fit.treatment_part, fit.df_control, fit.df_treatment])
        effect, control, treatment, df_c, df_t = np.array(fits).T
        n_c, n_t = plain.cells.n_control, plain.cells.n_treatment
        self.effects = Effects(effect, control, treatment, control + treatment, n_c, n_t, df_c, df_t)
        self.summary = plain.summary

    def estimate(self, method: str, given: Assumptions) -> Estimate:
        return self._combine(method, given)
