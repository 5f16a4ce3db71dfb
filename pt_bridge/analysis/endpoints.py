"""Each endpoint's stage effects and variances, in the one form that the weighting code takes."""

from __future__ import annotations

import warnings
from abc import ABC, abstractmethod

import numpy as np

from pt_bridge.analysis.settings import Settings
from pt_bridge.errors import InputError, listing
from pt_bridge.estimators import continuous
from pt_bridge.estimators.adjusted import NotEstimableError, adjusted_effect
from pt_bridge.estimators.binary import BinaryModel, Tables
from pt_bridge.estimators.cells import Array, Cells, Effects, Estimate, group_moments
from pt_bridge.estimators.weighted import Assumptions, combine
from pt_bridge.trial.outcomes import Outcomes
from pt_bridge.trial.selection import Comparison, Unit


class Stages(ABC):
    """The stages of one comparison. `of_unit` gives the stage of each of the comparison's units."""

    effects: Effects
    summary: dict[str, Array]

    def __init__(self, comparison: Comparison) -> None:
        self.comparison = comparison
        self.units: list[Unit] = comparison.units
        self.of_unit = np.arange(len(self.units))
        self.dropped_covariates: list[str] = []
        self.corrected: list[str] = []

    @abstractmethod
    def estimate(self, method: str, given: Assumptions) -> Estimate: ...

    def named(self, which: Array) -> str:
        return "stage " + listing(unit.name for unit, chosen in zip(self.units, which, strict=True) if chosen)

    def require_effects(self, remedy: str) -> None:
        undefined = ~np.isfinite(self.effects.effect) | ~np.isfinite(self.effects.variance)
        if undefined.any():
            raise InputError(f"A count of zero leaves the ratio undefined in {self.named(undefined)}. {remedy}")

    def require_variance(self, user: str, remedy: str = "Use --method design, which does not.") -> None:
        self.require_effects(remedy)
        zero = ~(self.effects.variance > 0)
        if zero.any():
            raise InputError(f"The variance is zero in {self.named(zero)}, and {user} divides by it. {remedy}")

    def _combine(self, method: str, given: Assumptions) -> Estimate:
        if method == "estimated":
            self.require_variance("the method estimated")
        return combine(method, self.effects, given)


class MeanStages(Stages):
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
        return next(continuous.estimates(self.cells, [method], given))


class AdjustedStages(Stages):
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


def _counts(comparison: Comparison, events: Array) -> Tables:
    cells = 2 * len(comparison.units)
    n = np.bincount(comparison.cell, minlength=cells).astype(float)
    count = np.bincount(comparison.cell, events[comparison.rows], cells)
    return Tables(count[::2], count[1::2], n[::2], n[1::2])


class BinaryStages(Stages):
    """The strata of a stage are pooled by Mantel–Haenszel, so here a stage may hold several units."""

    def __init__(self, comparison: Comparison, outcomes: Outcomes, settings: Settings, names: list[str]) -> None:
        super().__init__(comparison)
        if settings.strata:
            codes, self.of_unit = np.unique([unit.stages[0] for unit in self.units], return_inverse=True)
            self.units = [Unit(names[code], None, (code,)) for code in codes.tolist()]
        self.tables = _counts(comparison, outcomes.value)
        self.model = BinaryModel(str(settings.measure), self.of_unit, settings.zero_cells == "add-half")
        self.effects = self.model.effects(self.tables)
        self.summary = {
            "events_treatment": self.model.by_stage(self.tables.events_treatment).astype(int),
            "events_control": self.model.by_stage(self.tables.events_control).astype(int),
        }
        if self.model.add_half:
            zero = self.tables.smallest_count() == 0
            self.corrected = [f"stage {unit.name}" for unit, one in zip(self.units, zero, strict=True) if one]

    def estimate(self, method: str, given: Assumptions) -> Estimate:
        remedy = "Use --method mh, which needs no correction, or (without strata) --zero-cells add-half."
        if method not in ("mh", "direct"):
            self.require_effects(remedy)
        if method == "estimated":
            self.require_variance("the method estimated", remedy)
        found = self.model.estimate(self.tables, method, given)
        if not np.isfinite(found.estimate + found.se):
            raise InputError("A count of zero over all stages leaves the ratio undefined. Use --measure rd.")
        return found


class SurvivalStages(Stages):
    def __init__(self, comparison: Comparison, outcomes: Outcomes, event: Array) -> None:
        super().__init__(comparison)
        self.patients = outcomes.value[comparison.rows], event[comparison.rows], comparison.treated
        fits = [_cox(*(part[members] for part in self.patients)) for members in comparison.members()]
        counts = _counts(comparison, event)
        effect, variance = np.array(fits).T
        self.effects = Effects.asymptotic(effect, variance, counts.n_control, counts.n_treatment)
        self.summary = {
            "events_treatment": counts.events_treatment.astype(int),
            "events_control": counts.events_control.astype(int),
        }

    def estimate(self, method: str, given: Assumptions) -> Estimate:
        if method != "direct":
            return self._combine(method, given)
        effect, variance = _cox(*self.patients)
        return Estimate(np.asarray(effect), np.sqrt(variance), np.inf, None)


def _cox(time: Array, event: Array, treated: Array) -> tuple[float, float]:
    """The log hazard ratio and its variance, from statsmodels' Cox model with Efron's ties."""
    from scipy.optimize import brentq
    from statsmodels.duration.hazard_regression import PHReg

    # Ranks keep the order, which is all that the model uses, and keep an event at time 0 in the risk set.
    ranks = np.unique(time, return_inverse=True)[1] + 1.0
    model = PHReg(ranks, treated[:, np.newaxis].astype(float), status=event, ties="efron")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        root = model.fit(tol=1e-12, maxiter=15).params
        # Plain Newton steps can overshoot when the arms are very unequal; the score itself is monotone.
        if not (abs(root[0]) < 20 and abs(model.score(root)[0]) < 1e-9 * len(time)):
            root = np.array([brentq(lambda beta: model.score(np.array([beta]))[0], -25, 25, xtol=1e-14)])
    return float(root[0]), float(-1 / model.hessian(root)[0, 0])


def stage_effects(comparison: Comparison, outcomes: Outcomes, settings: Settings, names: list[str]) -> Stages:
    if settings.endpoint == "binary":
        return BinaryStages(comparison, outcomes, settings, names)
    if outcomes.event is not None:
        return SurvivalStages(comparison, outcomes, outcomes.event)
    return (AdjustedStages if outcomes.covariates else MeanStages)(comparison, outcomes)
