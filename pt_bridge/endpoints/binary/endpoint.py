"""The binary endpoint."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from pt_bridge import errors
from pt_bridge.endpoints.base import Drift, Endpoint, hypothesis_of
from pt_bridge.endpoints.binary.settings import BinarySettings
from pt_bridge.endpoints.binary.stages import BinaryStages
from pt_bridge.endpoints.events import few_events, rate_bias
from pt_bridge.endpoints.level import liberal_tests, rates_sentence
from pt_bridge.endpoints.logit_stages import PATIENTS_PER_TERM, tiny_units
from pt_bridge.endpoints.outcome_curves import OutcomeCurves, shares
from pt_bridge.endpoints.settings import STAGE_WISE
from pt_bridge.endpoints.shared_options import event_text
from pt_bridge.endpoints.stages import Fit, Stages, by_arm
from pt_bridge.errors import PtBridgeWarning, listing, quoted
from pt_bridge.estimators.arm_figures import wilson
from pt_bridge.estimators.cells import Array
from pt_bridge.estimators.names import SCORE
from pt_bridge.io.table import Table
from pt_bridge.trial.comparison import Comparison
from pt_bridge.trial.load import Trial
from pt_bridge.trial.missing_outcomes import of_patients
from pt_bridge.trial.outcomes import Outcomes, read_indicator, read_sizes, refuse_values
from pt_bridge.trial.visits import Subjects

_PLENTY = 1000  # events and non-events in each arm, from which no test is off


def _beside_mantel_haenszel(fit: Fit) -> str:
    """The score estimates a risk for each unit, which mh does not."""
    assert isinstance(fit.stages, BinaryStages)
    counts, found = fit.stages.counts, next((fit.estimates[one] for one in SCORE if one in fit.estimates), None)
    if found is None or len(counts) < 5 or (each := counts.sum() / len(counts)) >= PATIENTS_PER_TERM:
        return ""
    pooled = float(fit.stages.model.estimate(fit.stages.tables, "mh", fit.given).estimate)
    apart = np.isfinite(pooled) and abs(found.estimate - pooled) > found.se / 4
    return f"{each:.0f} patients each, and mh gives {np.exp(pooled):.3g}" if apart else ""


class Binary(Endpoint[BinarySettings]):
    def read(self, table: Table) -> Outcomes:
        settings = self.settings
        if not settings.summaries:
            return self._of_patients(table)
        size, events = read_sizes(table, settings.n), table.numbers(settings.events)
        wrong = ~((events >= 0) & (events <= size) & (events % 1 == 0))
        refuse_values(table, settings.events, wrong, f"but events are a count from 0 to {settings.n}. Correct it.")
        return Outcomes(events / size, size=size)

    def _of_patients(self, table: Table) -> Outcomes:
        """The row of a subject who has no selected one may hold another visit's outcome."""
        settings, measured = self.settings, table.long if isinstance(table, Subjects) else table
        value, remarks = read_indicator(measured, settings.outcome, settings.event, settings, needs_event=False)
        if 1 not in value:
            only = quoted(sorted(set(measured.labels(settings.outcome).texts()[value == 0])))
            problem = (
                f"Column {settings.outcome!r} never has the event value {event_text(settings.event)!r}, only {only}."
            )
            remedy = "Check the spelling of --event, unless truly no patient had the event."
            remarks.append(settings.allowed("no-events", problem, remedy))
        return Outcomes(of_patients(table, value), covariates=self.covariates(table), remarks=remarks)

    def stages(self, comparison: Comparison, trial: Trial, keep_small: bool) -> Stages:
        return BinaryStages(comparison, trial, self.settings)

    def warnings(self, fits: Sequence[Fit]) -> Iterator[PtBridgeWarning]:
        def corrected(fit: Fit) -> str:
            assert isinstance(fit.stages, BinaryStages)
            return listing(fit.stages.corrected()) if fit.uses("direct", *STAGE_WISE) else ""

        settings, halves = self.settings, "0.5 was added to the four counts of each table with a zero"
        yield from by_arm(
            errors.SparseStageWarning, fits, "0.5 added", corrected, halves, f"{settings.recommended} needs none."
        )
        remedy = "Use --method=scas, without covariates." if settings.adjusters else f"Use {settings.recommended}."
        yield from (few := few_events(fits, True, remedy))
        liberal = partial(self._liberal, {arm for warning in few for arm, _ in warning.details})
        problem = "With counts like these, the test rejects too often"
        yield from by_arm(errors.SmallCellWarning, fits, "Too few events for the test", liberal, problem, remedy)
        yield from rate_bias(fits, settings.measure, remedy)
        if settings.measure == "or":
            mh = "--method=mh --sparse=keep"
            yield from tiny_units(fits, f"Use {mh}{', without covariates' * bool(settings.adjusters)}.")
            problem = "In units this small, the odds ratio of cmh and scas is biased away from 1, as is its interval"
            remedy = f"The test of no effect holds. For the ratio, use {mh}."
            yield from by_arm(errors.BiasWarning, fits, "Tiny units", _beside_mantel_haenszel, problem, remedy)

    def _liberal(self, warned: set[str], fit: Fit) -> str:
        """The stage-wise methods of the `warned` arms are passed over. Standardised risks are judged as mh is."""
        assert isinstance(fit.stages, BinaryStages)
        judged = {method: method for method in ("mh", "cmh", *STAGE_WISE * (fit.treatment not in warned))}
        judged |= {"stratified": "mh", "joint": "mh"} if self.settings.measure != "or" else {}
        judged = {method: like for method, like in judged.items() if method in fit.estimates}
        if not judged or fit.stages.counts.sum(axis=0).min() >= _PLENTY:
            return ""
        methods, hypothesis = list(dict.fromkeys(judged.values())), hypothesis_of(self.settings)
        null = fit.stages.null_trials(methods, fit.given, hypothesis)
        rates = liberal_tests(null, methods, hypothesis, len(fit.stages.counts))
        liberal = {method: rates[like] for method, like in judged.items() if like in rates}
        return rates_sentence(liberal, hypothesis) if liberal else ""

    def outcome_curves(self, stages: Stages, outcomes: Outcomes) -> OutcomeCurves | None:
        settings = self.settings
        levels = ["No event", "Event" if settings.summaries else settings.event_name]
        return shares(stages.comparison, outcomes, levels, "", outcomes.value)

    def drift(self, outcomes: Outcomes, rows: Array, stage: Array, count: int) -> Drift:
        size = outcomes.sizes(rows)
        n, events = np.bincount(stage, size, count), np.bincount(stage, size * outcomes.value[rows], count)
        return Drift(f"Share with {self.settings.event_name}", events / n, wilson(events / n, n), n)
