"""One comparison's stages and visits."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy import special

from pt_bridge.endpoints.joint import JointFit
from pt_bridge.endpoints.level import NullTrials, one_by_one
from pt_bridge.endpoints.repeated.model import VisitModel, moments
from pt_bridge.endpoints.repeated.settings import MEAN, RepeatedSettings
from pt_bridge.endpoints.stages import Row, Stages, normal_estimate
from pt_bridge.errors import InputError
from pt_bridge.estimators.arm_figures import ArmFigure, mixed_mean, unit_mix
from pt_bridge.estimators.cells import Array, Cells, Estimate
from pt_bridge.estimators.dropout import Profiles
from pt_bridge.estimators.inference import Hypothesis, Inference, infer
from pt_bridge.estimators.least_squares import Interaction, f_test
from pt_bridge.estimators.names import JOINT
from pt_bridge.estimators.reml import fit_reml
from pt_bridge.estimators.weighted import Assumptions
from pt_bridge.trial.all_arms import ModelPatients
from pt_bridge.trial.comparison import Comparison
from pt_bridge.trial.outcomes import Outcomes

_ASSUMPTION = "with this trial's standardised residuals resampled, at its covariances and with its missing visits"


@dataclass(frozen=True, kw_only=True)
class ByVisit(Outcomes):
    """`y` has a column for each of `visits`, of which `at` is tested; or if it is None, their mean.

    The baseline, if there is one, is the first covariate.
    """

    y: Array
    visits: list[str]
    at: int | None

    @property
    def tested_visit(self) -> str:
        return MEAN if self.at is None else self.visits[self.at]

    @cached_property
    def weights(self) -> Array:
        """Of the visits, in what is tested."""
        tested = ~np.isnan(self.y).all(axis=0) if self.at is None else np.arange(len(self.visits)) == self.at
        return tested / tested.sum()

    def tested(self, rows: Array) -> Array:
        """These subjects' outcomes at the tested visit, or the mean of those that each has.

        That mean is first freed of the visits' own means, so that leaving early does not move it.
        """
        if self.at is not None:
            return self.y[rows, self.at]
        centres = np.nanmean(self.y[:, self.weights > 0], axis=0)
        y = self.y[rows][:, self.weights > 0] - centres
        with np.errstate(invalid="ignore"):
            return centres.mean() + np.nansum(y, axis=1) / np.count_nonzero(~np.isnan(y), axis=1)


class VisitStages(Stages):
    """The model has the visits at which anyone in the comparison has an outcome."""

    remedy = (
        "Use fewer visits (by --where), covariates or strata; or, if the arms are alike in size, --covariance=common."
    )
    settings: RepeatedSettings

    def __init__(self, comparison: Comparison, outcomes: ByVisit, settings: RepeatedSettings) -> None:
        super().__init__(comparison, settings)
        self.outcomes, weights = outcomes, outcomes.weights
        self.held = ~np.isnan(outcomes.y[comparison.rows]).all(axis=0)
        for index in np.flatnonzero((weights > 0) & ~self.held):
            raise InputError(f"No one has an outcome at {outcomes.visits[index]!r}. Choose another --at.")
        self.weights, self.model = weights[self.held], self._model(ModelPatients.of(comparison))
        self.fitted: dict[str, VisitModel] = {}

        seen, mean, var = moments(comparison.cell, outcomes.tested(comparison.rows), 2 * len(self.units))
        self.observed = Cells(seen[::2], seen[1::2], mean[::2], mean[1::2], var[::2], var[1::2])
        n = np.bincount(comparison.cell) * 1.0
        with np.errstate(all="ignore"):
            self.effects = replace(self.observed.effects(), n_control=n[::2], n_treatment=n[1::2])
        self.summary = {
            "observed_treatment": seen[1::2].astype(int),
            "observed_control": seen[::2].astype(int),
            "mean_treatment": mean[1::2],
            "mean_control": mean[::2],
        }

    def _model(self, patients: ModelPatients) -> VisitModel:
        outcomes, rows = self.outcomes, patients.rows
        visits = [name for name, kept in zip(outcomes.visits, self.held, strict=True) if kept]
        covariates = [one.take(rows) for one in outcomes.covariates]
        if self.settings.logged and self.settings.baseline:
            covariates[0] = replace(covariates[0], values=np.log(covariates[0].values))
        return VisitModel(patients, outcomes.y[rows][:, self.held], covariates, visits, self.settings)

    def _fit(self, method: str, model: VisitModel) -> Estimate:
        found = model.estimate(self.weights)
        self.dropped_covariates, self.fitted[method] = model.dropped, model
        return found

    def estimate(self, method: str, given: Assumptions) -> Estimate:
        return self._fit(method, self.model)

    def fit_jointly(self, patients: ModelPatients, outcomes: Outcomes) -> JointFit:
        model, by_arm = self._model(patients), self.settings.covariance == "by-arm"

        def interaction() -> Interaction:
            """Among those who have an outcome at the tested visit."""
            seen = ~np.isnan(y := self.outcomes.tested(patients.rows))
            terms = [one.take(seen) for one in (*model.covariates, *patients.arm_by_stage())]
            return f_test(patients.unit[seen], terms, y[seen], patients.group[seen] * by_arm)

        found = self._fit(JOINT, model)
        variances = model.variances(self.weights)[patients.group * by_arm]
        return JointFit(patients, model.covariates, found, interaction, None, variances, partial(self._ls_means, model))

    def _timed(self, figure: ArmFigure) -> ArmFigure:
        return replace(figure, time=self.outcomes.tested_visit) if self.settings.visit else figure

    def arm_figures(self) -> Iterator[ArmFigure]:
        """The means of those observed, in the units that have both arms then. Over all visits, only LS means serve."""
        cells = self.observed
        both = (cells.n_control > 0) & (cells.n_treatment > 0)
        if both.any() and self.outcomes.at is not None:
            mix = unit_mix(self.effects.n_control[both], self.effects.n_treatment[both])
            means = cells.mean_control, cells.mean_treatment
            for arm, ((n, variance), mean) in enumerate(zip(cells.arms(), means, strict=True)):
                figure = mixed_mean(bool(arm), mix, n[both], mean[both], variance[both])
                yield self._timed(replace(figure, n=int(n[both].sum())))

    def ls_means(self) -> Sequence[ArmFigure]:
        return self._ls_means(self.model) if "stratified" in self.fitted else []

    def _ls_means(self, model: VisitModel) -> list[ArmFigure]:
        found = enumerate(model.ls_means(self.weights))
        return [self._timed(ArmFigure.on_t(bool(arm), "ls_mean", *figures)) for arm, figures in found]

    def further_results(self, inference: Inference, hypothesis: Hypothesis) -> tuple[Row, list[Row]]:
        more = {"tipping_point": self._tipping_point(inference, hypothesis.null)} if self.settings.tipping_point else {}
        return more, self._by_visit(next(iter(self.fitted.values())), hypothesis)

    def _tipping_point(self, inference: Inference, null: float) -> float:
        ends, at = np.array([inference.ci_lower, inference.ci_upper]), int(self.weights.argmax())
        bounds = ((inference.estimate - ends[np.isfinite(ends)]) / inference.se).tolist()
        scale = self.model.scaled[1][at]
        shift = self.model.imputed.tipping_point(at, (inference.estimate - null) / scale, inference.se / scale, bounds)
        return shift * scale

    def _by_visit(self, model: VisitModel, hypothesis: Hypothesis) -> list[Row]:
        """The counts and the plain means are of concurrent subjects, whichever the model."""
        rows = []
        for visit, y, weights in zip(model.visits, self.model.y.T, np.eye(len(model.visits)), strict=True):
            n, mean, _ = moments(self.model.patients.group, y, 2)
            figures = vars(infer(model.effect(weights), hypothesis))
            counts = {
                "n_treatment": int(n[1]),
                "n_control": int(n[0]),
                "mean_treatment": mean[1],
                "mean_control": mean[0],
            }
            rows.append({"visit": visit} | counts | {name: one for name, one in figures.items() if name != "reject"})
        return rows

    def control_shares(self, method: str, found: Estimate, n_c: Array, n_t: Array) -> Array:
        square, variances = (n_c * n_t / (n_c + n_t)) ** 2, self.model.variances(self.weights)
        control, treatment = square * variances[0] / n_c, square * variances[-1] / n_t
        return control / (control + treatment).sum()

    def null_trials(self, methods: Sequence[str], given: Assumptions, hypothesis: Hypothesis) -> NullTrials:
        """The statistic does not depend on the means, so trials are drawn about 0, and t is handed on as z."""
        (profiles, scale), fit = self.model.scaled, self.model.fit
        seen, sums = ~np.isnan(profiles.y), fit.sums
        both = sums.seen[:, :, np.newaxis] & sums.seen[:, np.newaxis]
        roots = np.linalg.cholesky(np.where(both, fit.sigma[sums.group], np.eye(len(scale))))[sums.of_patient]
        pool = np.linalg.solve(roots, np.nan_to_num(profiles.y - fit.means(profiles.terms))[:, :, np.newaxis])[seen]
        tested = np.outer(self.weights * scale, np.eye(fit.b.shape[1])[0])

        def draw(rng: np.random.Generator) -> Profiles:
            errors = roots @ rng.choice(pool - pool.mean(), seen.shape)
            return replace(profiles, y=np.where(seen, errors[:, :, 0], np.nan))

        def analyse(trial: Profiles, _: str) -> Estimate:
            effect, se, df = fit_reml(trial.sums()).contrast(tested, self.settings.df == "kenward-roger")
            return normal_estimate(hypothesis.null + special.ndtri(special.stdtr(df, effect / se)), 1)

        return replace(one_by_one(draw, analyse, methods, len(seen), _ASSUMPTION), trials=1000)
