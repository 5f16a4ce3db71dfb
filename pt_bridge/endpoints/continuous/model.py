"""The linear model of a continuous outcome, for two arms or all; and the warning that its one variance misleads."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from pt_bridge.endpoints.joint import JointFit
from pt_bridge.estimators.arm_figures import ArmFigure
from pt_bridge.estimators.cells import Array, Estimate, NotEstimableError
from pt_bridge.estimators.least_squares import ArmTerms, Interaction, LeastSquares, f_test
from pt_bridge.estimators.nuisance import Covariate, Nuisance
from pt_bridge.trial.all_arms import ModelPatients

# The model's SE is flagged where the sandwich's is this many times as large or small, and the arms' sizes so unequal.
_APART, _UNEQUAL = 1.1, 1.25


class LinearModel:
    """`y` and the covariates follow `patients`."""

    def __init__(self, patients: ModelPatients, y: Array, nuisance: Nuisance, one_variance: bool) -> None:
        self.patients, self.y, self.nuisance, self.one_variance = patients, y, nuisance, one_variance

    @cached_property
    def fit(self) -> LeastSquares:
        return LeastSquares(ArmTerms(self.nuisance, self.patients.group), self.y, self.one_variance)

    def ls_means(self) -> list[ArmFigure]:
        try:
            means = self.fit.ls_means(self.patients.concurrent) if self.fit.df else []
        except NotEstimableError:  # a stage-wise method may have an estimate where this model has none
            return []
        return [ArmFigure.on_t(bool(arm), "ls_mean", *figures) for arm, figures in enumerate(means)]

    def joint(self, covariates: Sequence[Covariate], small_sample: bool) -> JointFit:
        def interaction() -> Interaction:
            terms, group = [*covariates, *self.patients.arm_by_stage()], self.patients.group
            return f_test(self.patients.unit, terms, self.y, group * (not self.one_variance))

        found = self.fit.effect(small_sample)
        return JointFit(self.patients, covariates, found, interaction, None, self.fit.arm_variances, self.ls_means)

    def against_sandwich(self, found: Estimate) -> str:
        """What is wrong with the model's SE, if the arms differ in variance. With two equal arms, nothing can be."""
        sizes = np.bincount(self.patients.group)
        if len(sizes) == 2 and sizes.max() <= _UNEQUAL * sizes.min():
            return ""
        try:
            robust = float(LeastSquares(self.fit.terms, self.y, False).effect(False).se)
        except NotEstimableError:
            return ""
        return "" if 1 / _APART < robust / found.se < _APART else f"the SE is {found.se:.3g}, and HC2's {robust:.3g}"
