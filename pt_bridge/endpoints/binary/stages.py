"""Each stage's 2×2 tables, and the logistic model over them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from scipy import special

from pt_bridge.endpoints.binary.settings import NO_HALVES, BinarySettings
from pt_bridge.endpoints.events import MANY_EVENTS, event_counts
from pt_bridge.endpoints.level import NullTrials, cell_batch
from pt_bridge.endpoints.logit_stages import LogitStages
from pt_bridge.endpoints.stages import Test, normal_estimate
from pt_bridge.errors import InputError
from pt_bridge.estimators.arm_figures import ArmFigure, mixed_risk, unit_mix
from pt_bridge.estimators.cells import Array, Estimate
from pt_bridge.estimators.inference import Hypothesis
from pt_bridge.estimators.logit import LogitFit, OrderedOutcomes, fit_logit, predicted_risks, standardised
from pt_bridge.estimators.names import SCORE
from pt_bridge.estimators.score import ScoreTest
from pt_bridge.estimators.tables import TableModel, Tables
from pt_bridge.estimators.weighted import Assumptions
from pt_bridge.options.check import refuse
from pt_bridge.trial.all_arms import ModelPatients
from pt_bridge.trial.comparison import Comparison, Unit
from pt_bridge.trial.load import Trial


class BinaryStages(LogitStages):
    """The strata of a stage are pooled by Mantel–Haenszel, so here a stage may hold several units."""

    remedy = "Give a 0/1 covariate that does so as --factor, leave out another, or use --method=scas."

    def __init__(self, comparison: Comparison, trial: Trial, settings: BinarySettings) -> None:
        super().__init__(comparison, trial.outcomes, settings)
        add_half = settings.zero_cells == "add-half"
        if trial.stratum is not None:
            refuse(add_half, NO_HALVES)
            codes, self.of_unit = np.unique([unit.stages[0] for unit in self.units], return_inverse=True)
            self.units = [Unit(trial.stage.names[code], None, (code,)) for code in codes.tolist()]
        self.tables = tables = event_counts(comparison, trial.outcomes.value, trial.outcomes.size)
        events = np.column_stack([tables.events_control, tables.events_treatment])
        self.counts = np.stack([np.column_stack([tables.n_control, tables.n_treatment]) - events, events], axis=2)
        self.model = TableModel(settings.measure, self.of_unit, add_half)
        self.effects = self.model.effects(tables)
        self.summary = {
            "events_treatment": self.model.by_stage(tables.events_treatment).astype(int),
            "events_control": self.model.by_stage(tables.events_control).astype(int),
        }
        by_stage = self.model.by_stage(self.counts)
        self.lopsided = ((by_stage.min(axis=1) == 0) & (by_stage.max(axis=1) >= MANY_EVENTS)).any(axis=1)

    def arm_figures(self) -> Iterator[ArmFigure]:
        n = self.counts.sum(axis=2).T
        return (mixed_risk(bool(arm), unit_mix(*n), n[arm], self.counts[:, arm, 1]) for arm in (0, 1))

    def corrected(self) -> list[str]:
        """The stages to whose counts 0.5 is added."""
        zero = np.flatnonzero((self.tables.smallest_count() == 0) & self.model.add_half)
        return [f"stage {self.units[index].name}" for index in zero]

    def estimate(self, method: str, given: Assumptions) -> Estimate:
        if method == "stratified":
            if self.settings.variance == "model":
                patients = ModelPatients.of(self.comparison)
                return self._of_model(patients, self._of_patients(patients))
            return self._from_model(self.data, self.fitted(self.data))
        if method in SCORE:
            return self._from_score(given)
        remedy = (
            f"Use {self.settings.recommended}, which needs no correction, or (without strata) --zero-cells=add-half."
        )
        if method not in ("mh", "direct"):
            self.require_effects(remedy)
        if method == "estimated":
            self.require_variance("the method estimated", remedy)
        found = self.model.estimate(self.tables, method, given)
        if not np.isfinite(found.estimate + found.se):
            raise InputError(
                f"A count of zero over all stages leaves the ratio undefined. Use {self.settings.recommended}."
            )
        return found

    def _from_score(self, given: Assumptions) -> Estimate:
        score = self._score("cmh", self.tables)
        if np.isnan(score.estimate):
            raise InputError(
                "In every unit, all patients have the same outcome, so there is no ratio. Use --measure=rd."
            )
        weights = None if self.model.measure == "or" else self.model.estimate(self.tables, "mh", given).weights
        known = weights is not None and np.isfinite(weights).all()
        return Estimate(
            np.asarray(score.estimate), np.asarray(score.se(score.estimate)), np.inf, weights if known else None
        )

    def _score(self, method: str, tables: Tables) -> ScoreTest:
        return ScoreTest(tables, self.model.measure, skew=method == "scas")

    def tests(self, methods: Sequence[str], given: Assumptions) -> Mapping[str, Test]:
        return {method: self._score(method, self.tables) for method in methods if method in SCORE}

    def _from_model(self, data: OrderedOutcomes, fit: LogitFit) -> Estimate:
        if self.model.measure == "or":
            return normal_estimate(fit.effect, fit.variance)
        size = self.effects.n_control + self.effects.n_treatment
        return normal_estimate(*standardised(data, fit, self.model.measure == "rr"), size / size.sum())

    def _of_model(self, patients: ModelPatients, data: OrderedOutcomes) -> Estimate:
        if self.model.measure == "or":
            return super()._of_model(patients, data)
        ratio, robust = self.model.measure == "rr", self.settings.variance != "model"
        return normal_estimate(
            *predicted_risks(data, self.fitted(data), patients.group, patients.concurrent, ratio, robust)
        )

    def score_scale(self, method: str) -> float | None:
        if method not in ("mh", "stratified") or self.model.measure == "or":
            return None
        tables = self.tables
        n = tables.n_control + tables.n_treatment
        weights = tables.n_control * tables.n_treatment / n if method == "mh" else n
        risk = (tables.events_control + tables.events_treatment) / n
        return float(np.sum(weights * (risk if self.model.measure == "rr" else 1)))

    def control_shares(self, method: str, found: Estimate, n_c: Array, n_t: Array) -> Array:
        if method == "stratified" and self.model.measure != "or":
            return self.null_shares(method, found, n_c, n_t, (n_c + n_t) ** 3 / (n_c * n_t) * self._information())
        if method == "mh" or not self._information().any():  # with no event at all, the units count by their sizes
            return self.null_shares(method, found, n_c, n_t, n_c * n_t / (n_c + n_t))
        return super().control_shares(method, found, n_c, n_t)

    def _null_risks(self, risk: Array, null: float) -> tuple[Array, Array]:
        """The controls' risk, as near to `risk` as the null allows, and that of the treated."""
        if self.model.measure == "rd":
            control = np.clip(risk, max(0, -null), min(1, 1 - null))
            return control, np.clip(control + null, 0, 1)
        if self.model.measure == "rr":
            control = np.minimum(risk, np.exp(-null))
            return control, np.minimum(control * np.exp(null), 1)
        return risk, special.expit(special.logit(risk) + null)

    def null_trials(self, methods: Sequence[str], given: Assumptions, hypothesis: Hypothesis) -> NullTrials:
        if "stratified" in methods:
            fitted = fit_logit(self.data, with_arm=False).chances(self.data, 2, 0)[:, 1]
            risk = np.choose(self.data.treated, self._null_risks(fitted, hypothesis.null))
            chances = np.column_stack([1 - risk, risk])
            return self.model_trials(chances, lambda data, _: self._from_model(data, fit_logit(data)), methods)
        seen = self.tables
        rate = (seen.events_control + seen.events_treatment) / (seen.n_control + seen.n_treatment)
        sizes = seen.n_control[:, np.newaxis], seen.n_treatment[:, np.newaxis]
        cells = list(zip(sizes, self._null_risks(rate, hypothesis.null), strict=True))

        def estimate(tables: Tables, method: str) -> Estimate:
            if method not in SCORE:
                return self.model.estimate(tables, method, given)
            z = self._score(method, tables).statistic(hypothesis.null)
            return Estimate(hypothesis.null + z, np.ones(len(z)), np.inf, None)

        def draw(_: int, count: int, rng: np.random.Generator) -> list[Estimate]:
            control, treated = (rng.binomial(n.astype(int), p[:, np.newaxis], (len(n), count)) * 1.0 for n, p in cells)
            return [estimate(Tables(control, treated, *sizes), method) for method in methods]

        return NullTrials(draw, cell_batch(len(rate)), "with outcomes resampled within each unit, from both its arms")
