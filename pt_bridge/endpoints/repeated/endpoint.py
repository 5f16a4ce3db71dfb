"""The endpoint of repeated measures."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from pt_bridge import errors
from pt_bridge.endpoints.base import Drift, Endpoint, mean_drift
from pt_bridge.endpoints.logs import read_loggable, read_measure
from pt_bridge.endpoints.outcome_curves import OutcomeCurves, means
from pt_bridge.endpoints.repeated.settings import RepeatedSettings
from pt_bridge.endpoints.repeated.stages import ByVisit, VisitStages
from pt_bridge.endpoints.repeated.unplanned import check_visits
from pt_bridge.endpoints.stages import Fit, Stages, by_arm
from pt_bridge.errors import InputError, PtBridgeWarning, quoted, suggest
from pt_bridge.estimators.cells import Array
from pt_bridge.estimators.nuisance import Covariate
from pt_bridge.io.table import Table
from pt_bridge.io.values.labels import Labels
from pt_bridge.trial.analysed import split
from pt_bridge.trial.comparison import Comparison
from pt_bridge.trial.load import Trial, in_order
from pt_bridge.trial.outcomes import Outcomes
from pt_bridge.trial.visits import Subjects

MAX_VISITS = 30
ONLY_VISIT = "only"


class Repeated(Endpoint[RepeatedSettings]):
    def read(self, table: Table) -> Outcomes:
        settings, remarks = self.settings, []
        if isinstance(table, Subjects):
            visit, at = self._visits(table) if settings.visit else (table.visit, 0)
            y, visits = np.full((len(table), len(visit.names)), np.nan), visit.names
            y[table.subject, visit.codes] = read_measure(table.long, settings.outcome, settings.logged)
            remarks = split(check_visits(table, settings, visit, y, at), table)
            if settings.impute and not visit.ordered and len(visits) > 1:
                raise InputError(
                    f"The labels {quoted(visits)} do not show the visits' order. Give it with --visit-order."
                )
        else:
            y, visits, at = read_measure(table, settings.outcome, settings.logged)[:, np.newaxis], [ONLY_VISIT], 0
        covariates = self.covariates(table)
        if settings.baseline is not None:
            covariates.insert(
                0, Covariate(settings.baseline, read_loggable(table, settings.baseline, settings.logged), False)
            )
        observed = ~np.isnan(y).all(axis=1)
        # A subject with no outcome tells the model nothing, but is imputed like any other.
        value = np.where(observed | settings.imputes, 0.0, np.nan)
        return ByVisit(value, covariates=covariates, observed=observed, remarks=remarks, y=y, visits=visits, at=at)

    def _visits(self, table: Subjects) -> tuple[Labels, int | None]:
        """Also the tested one. A visit that has the label mean is that visit."""
        settings, visit = self.settings, table.visit
        if len(visit.names) > MAX_VISITS:
            raise InputError(
                f"Column {settings.visit!r} has {len(visit.names):,} visits, past the limit of {MAX_VISITS}. "
                "Name the column of planned visits, not that of their days."
            )
        if settings.visit_order:
            visit = in_order(visit, settings.visit_order, "visit")
        if (at := visit.find(settings.at)) is None and not settings.averaged:
            when = f" as of {settings.as_of}" * (settings.as_of is not None)
            raise InputError(
                f"There is no visit {settings.at!r} in column {settings.visit!r}{when}. "
                f"{suggest(settings.at, visit.names)}"
            )
        return visit, at

    def stages(self, comparison: Comparison, trial: Trial, keep_small: bool) -> Stages:
        assert isinstance(trial.outcomes, ByVisit)
        return VisitStages(comparison, trial.outcomes, self.settings)

    def warnings(self, fits: Sequence[Fit]) -> Iterator[PtBridgeWarning]:
        def lacking(fit: Fit) -> str:
            assert isinstance(fit.stages, VisitStages)
            gaps = np.isnan(fit.stages.model.y[:, fit.stages.weights > 0]).any(axis=1)
            return f"{gaps.sum():,} of {gaps.size:,}" if gaps.any() else ""

        def unequal(fit: Fit) -> str:
            n = np.bincount(fit.joint.patients.group) if fit.joint else np.bincount(fit.stages.comparison.cell % 2)
            others = f", and {n[2:].sum():,} in other arms" * (len(n) > 2)
            return f"{n[1]:,} treated and {n[0]:,} controls{others}" if n.max() > 1.25 * n.min() else ""

        settings = self.settings
        if not settings.imputes:
            when, tipping = "a visit" if settings.averaged else repr(settings.at), " or --tipping-point=true"
            problem = f"Outcomes that are missing at {when} are taken as missing at random"
            remedy = (
                f"Try that with --impute=jump-to-reference{tipping * (not (settings.averaged or settings.logged))}."
            )
            yield from by_arm(
                errors.MissingDataWarning, fits, "No outcome at the tested visit", lacking, problem, remedy
            )
        if settings.covariance == "common" and not settings.impute:
            problem = "With arms of unequal size, a common covariance gives a wrong SE if their variances differ"
            yield from by_arm(errors.BiasWarning, fits, "Unequal arms", unequal, problem, "Use --covariance=by-arm.")

    def outcome_curves(self, stages: Stages, outcomes: Outcomes) -> OutcomeCurves | None:
        assert isinstance(outcomes, ByVisit)
        titles = self.settings.visit or "", f"Mean {self.settings.measured}"
        return means(stages.comparison, outcomes, outcomes.y, outcomes.visits, titles)

    def drift(self, outcomes: Outcomes, rows: Array, stage: Array, count: int) -> Drift:
        assert isinstance(outcomes, ByVisit)
        value = outcomes.tested(np.arange(len(outcomes.y)))
        seen, name = ~np.isnan(value[rows]), f"Mean {'log ' * self.settings.logged}{self.settings.subject()}"
        return mean_drift(name, Outcomes(value), rows[seen], stage[seen], count)
