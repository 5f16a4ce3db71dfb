"""One comparison's model of slopes."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from pt_bridge.endpoints.level import NullTrials
from pt_bridge.endpoints.slopes.measurements import Measurements
from pt_bridge.endpoints.slopes.settings import SlopeSettings
from pt_bridge.endpoints.stages import Stages
from pt_bridge.errors import InputError
from pt_bridge.estimators.arm_figures import ArmFigure
from pt_bridge.estimators.cells import Array, Effects, Estimate, NotEstimableError
from pt_bridge.estimators.inference import Hypothesis
from pt_bridge.estimators.nuisance import Nuisance
from pt_bridge.estimators.slopes import Courses, SlopeFit
from pt_bridge.estimators.slopes_reml import fit_slopes
from pt_bridge.estimators.weighted import Assumptions
from pt_bridge.trial.comparison import Comparison


class SlopeStages(Stages):
    """The fit has the outcomes less `centre` over `spread`, and the times over `longest`. `rows` are its subjects.

    The stages' own effects come from the fit, so they are there only once the estimate is made.
    """

    remedy = "Use fewer covariates, stages or strata, or wait for more follow-up."
    settings: SlopeSettings
    fit: SlopeFit
    weights: Array  # of the two slopes in the effect, to first order

    def __init__(self, comparison: Comparison, outcomes: Measurements, settings: SlopeSettings) -> None:
        super().__init__(comparison, settings)
        order = np.lexsort((comparison.rows, comparison.unit))
        self.outcomes, self.rows, cell = outcomes, comparison.rows[order], comparison.cell[order].astype(np.intp)
        place = np.full(len(outcomes.value), -1)
        place[self.rows] = np.arange(len(order))
        subject = place[outcomes.subject]
        own = np.argsort(subject, kind="stable")[np.count_nonzero(subject < 0) :]
        self.time, y = outcomes.time[own], outcomes.y[own]
        self.centre, self.spread, self.longest = y.mean(), y.std() or 1.0, np.abs(self.time).max() or 1.0
        nuisance = Nuisance(cell // 2, [one.take(self.rows) for one in outcomes.covariates])
        self.dropped_covariates = nuisance.dropped
        self.courses = Courses(
            subject[own], self.time / self.longest, (y - self.centre) / self.spread, outcomes.below[own],
            cell // 2, cell % 2, nuisance.design(None), settings.covariance == "by-arm",
        )  # fmt: skip
        self._describe(np.full((len(self.units), 2), np.nan), np.full((len(self.units), 2, 2), np.nan))

    @property
    def scale(self) -> float:
        """Of the fit's slopes."""
        return self.spread / self.longest

    def _describe(self, slopes: Array, covariance: Array) -> None:
        effect, weights = self._effect(slopes)
        variance = np.einsum("ui,uij,uj->u", weights, covariance, weights)
        n_c, n_t = np.bincount(self.comparison.cell).reshape(-1, 2).T * 1.0
        self.effects = Effects.asymptotic(effect, np.where(np.isnan(effect), np.nan, variance), n_c, n_t)
        self.summary = {"mean_treatment": slopes[:, 1] * self.scale, "mean_control": slopes[:, 0] * self.scale}

    def _effect(self, slopes: Array) -> tuple[Array, Array]:
        """From the control's slope and the treated's, with its derivatives in them."""
        if self.settings.ratio:
            return np.log(slopes[..., 1] / slopes[..., 0]), [-1, 1] / slopes
        weights = np.broadcast_to([-self.scale, self.scale], slopes.shape)
        return (weights * slopes).sum(axis=-1), weights

    def estimate(self, method: str, given: Assumptions) -> Estimate:
        if self.settings.below is None:
            self.fit = fit_slopes(self.courses)
        else:
            from pt_bridge.estimators.slopes_censored import fit_censored_slopes  # scipy.sparse is slow to import

            self.fit = fit_censored_slopes(self.courses)
        if self.settings.ratio and (reason := self._no_ratio()):
            self.remedy = "Leave out --measure=ratio, to test the difference in slopes."
            raise NotEstimableError(reason)  # which a dry run withholds
        self._describe(*self.fit.by_unit())
        effect, self.weights = self._effect(self.fit.slopes)
        se, df, _ = self.fit.error(self.weights)
        return Estimate(np.asarray(effect), np.asarray(se), df, None)

    def _no_ratio(self) -> str:
        """Why there is none, if so. It is tested as its log, whose SE has no bound as either slope nears 0."""
        control, treated = self.arm_figures()
        for whose, one in (("control's", control), ("treated", treated)):
            if one.ci_lower <= 0 <= one.ci_upper:
                other = f", while the control's is {control.estimate:.3g}" * one.treated
                return (
                    f"the {whose} slope may be 0 (95% interval {one.ci_lower:.3g} to {one.ci_upper:.3g}){other}, so "
                    "the ratio's log has no bound"
                )
        return (
            f"the treated slope, {treated.estimate:.3g}, has the other sign than the control's, "
            f"{control.estimate:.3g}, so the ratio is negative and has no log"
        ) * (control.estimate * treated.estimate < 0)

    def arm_figures(self) -> Iterator[ArmFigure]:
        for arm, slope in enumerate(self.fit.slopes):
            se, df, _ = self.fit.error(np.eye(2)[arm])
            yield ArmFigure.on_t(bool(arm), "slope", slope * self.scale, se * self.scale, df)

    def control_shares(self, method: str, found: Estimate, n_c: Array, n_t: Array) -> Array:
        shares = super().control_shares(method, found, n_c, n_t)
        return shares / shares.sum() * self.fit.error(self.weights)[2] if self.courses.by_arm else shares

    def null_trials(self, methods: Sequence[str], given: Assumptions, hypothesis: Hypothesis) -> NullTrials:
        raise InputError("--check-level is not for slopes. Leave it out.")
