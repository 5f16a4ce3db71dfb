"""The survival endpoint."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from pt_bridge import errors
from pt_bridge.endpoints.base import Drift, Endpoint
from pt_bridge.endpoints.events import few_events, rate_bias
from pt_bridge.endpoints.outcome_curves import OutcomeCurves
from pt_bridge.endpoints.stages import Fit, Stages, by_arm
from pt_bridge.endpoints.survival.as_of import censored_as_of
from pt_bridge.endpoints.survival.curves import picture
from pt_bridge.endpoints.survival.flags import check_flag
from pt_bridge.endpoints.survival.restricted import RestrictedStages, few_events_by_the_horizon
from pt_bridge.endpoints.survival.settings import SurvivalSettings
from pt_bridge.endpoints.survival.stages import SurvivalStages
from pt_bridge.errors import PtBridgeWarning
from pt_bridge.estimators.arm_figures import Z95, unit_mix
from pt_bridge.estimators.cells import Array
from pt_bridge.estimators.risk_sets import CENSORED, COMPETING, EVENT
from pt_bridge.io.table import Table
from pt_bridge.io.values.text import folded
from pt_bridge.options import check
from pt_bridge.spelling import typed
from pt_bridge.trial.analysed import NO, YES, split
from pt_bridge.trial.comparison import Comparison
from pt_bridge.trial.load import Trial
from pt_bridge.trial.outcomes import Outcomes, no_competing_event, read_indicator, refuse_values

# Past this log ratio, and with arms more unequal than this, the one-step ratio is off by several per cent.
LARGE_EFFECT, UNEQUAL = 0.5, 1.5
TINY_UNIT = 20
UNFOLLOWED = 0.2  # the share of the mix of stages whose loss to a figure is warned of
ROUNDING = 1.5e-8  # of the mean distinct time, as in R's survival


class Survival(Endpoint[SurvivalSettings]):
    def read(self, table: Table) -> Outcomes:
        settings = self.settings
        time = table.numbers(settings.outcome)
        refuse_values(table, settings.outcome, time < 0, "but a time cannot be negative. Correct it.")
        remarks: list[str] = []
        if settings.censor:
            censor = table.numbers(settings.censor)
            event, plain = self._from_censor(table, settings.censor, censor), not (censor > 1).any()
        else:
            event, remarks = read_indicator(table, settings.flag, settings.event or "", settings, settings.competing)
            plain = folded(settings.event) in YES + NO
        in_file, later = (time, event), np.zeros(len(time), dtype=bool)
        if settings.as_of is not None:
            time, event, later, placing = censored_as_of(table, settings, time, event)
            remarks += split([placing], table)
        remarks += split(check_flag(table, settings, *in_file, plain, later), table)
        value = np.where(np.isnan(event), np.nan, _tied(time))
        return Outcomes(value, event, self.covariates(table), remarks=remarks, ended_later=int(later.sum()))

    def _from_censor(self, table: Table, column: str, censor: Array) -> Array:
        wrong = (censor < 0) | (censor % 1 > 0)
        refuse_values(table, column, wrong, "but --censor takes 0 for an event and 1, 2, ... for censoring.")
        check.refuse(
            0 not in censor,
            f"No row has 0 in column {column!r}, and --censor takes 0 as the event. If another value is the event, "
            f"use {typed('status', column)} with --event in place of --censor.",
        )
        named = {folded(name): code for code, name in table.value_labels(column).items()}
        codes = [check.number(named.get(folded(value), value), "competing") for value in self.settings.competing]
        check.refuse(0 in codes, f"In column {column!r}, 0 is the event, so it cannot compete. Correct --competing.")
        table.notes.extend(no_competing_event(column, f"{code:g}") for code in codes if code not in censor)
        return np.select([np.isnan(censor), censor == 0, np.isin(censor, codes)], [np.nan, EVENT, COMPETING], CENSORED)

    def stages(self, comparison: Comparison, trial: Trial, keep_small: bool) -> Stages:
        kind = RestrictedStages if self.settings.measure else SurvivalStages
        return kind(comparison, trial.outcomes, self.settings)

    def warnings(self, fits: Sequence[Fit]) -> Iterator[PtBridgeWarning]:
        def one_step(fit: Fit) -> str:
            n = fit.stages.effects.n_treatment.sum(), fit.stages.effects.n_control.sum()
            large = "logrank" in fit.estimates and abs(fit.estimates["logrank"].estimate) > LARGE_EFFECT
            return f"{n[0]:,.0f} treated and {n[1]:,.0f} controls" if large and max(n) > UNEQUAL * min(n) else ""

        def tiny(fit: Fit) -> str:
            each = len(fit.stages.comparison.rows) / (units := len(fit.stages.units))
            return f"{each:.0f} patients in each" if self.settings.competing and units > 4 and each < TINY_UNIT else ""

        problem = "In so many tiny units, Fine and Gray's test rejects too often"
        yield from by_arm(errors.SmallCellWarning, fits, "Tiny units", tiny, problem, "Use fewer strata.")
        remedy = f"Use {self.settings.recommended}."
        yield from few_events(fits, False, remedy)
        yield from few_events_by_the_horizon(fits)
        yield from rate_bias(fits, "hr", remedy)
        problem = "The one-step ratio of logrank is biased for so large an effect under unequal allocation"
        yield from by_arm(errors.BiasWarning, fits, "Unequal arms", one_step, problem, remedy)
        problem = "A landmark lies past the follow-up, so it has no figure"
        yield from by_arm(errors.PtBridgeWarning, fits, "Follow-up", self._unreached, problem, "Use an earlier one.")
        problem = "A median or landmark lies past the follow-up of some stages, and rests on the others' hazards"
        remedy = "It compares the arms fairly, but under drift does not describe all the patients."
        yield from by_arm(errors.PtBridgeWarning, fits, "No longer followed", _unfollowed, problem, remedy)

    def _unreached(self, fit: Fit) -> str:
        if not (self.settings.landmark and isinstance(fit.stages, SurvivalStages)):
            return ""
        last = max(self.settings.landmark)
        ends = {arm: curve.time[-1] for arm, curve in fit.stages.curves.items() if not curve.reaches(last)}
        return " and ".join(f"to {end:g} on {arm}" for arm, end in ends.items())

    def outcome_curves(self, stages: Stages, outcomes: Outcomes) -> OutcomeCurves | None:
        assert isinstance(stages, SurvivalStages)
        return picture(stages.curves, stages.patients, self.settings.outcome)

    def drift(self, outcomes: Outcomes, rows: Array, stage: Array, count: int) -> Drift:
        assert outcomes.event is not None
        events = np.bincount(stage, outcomes.event[rows] == EVENT, count)
        centre = events / np.bincount(stage, outcomes.value[rows], count)
        ends = centre * np.exp(np.outer([-Z95, Z95], events**-0.5))
        return Drift("Events per unit of time", centre, ends, np.bincount(stage, minlength=count))


def _unfollowed(fit: Fit) -> str:
    """At the first of the arms' figures that has lost a notable share of the mix."""
    stages = fit.stages
    assert isinstance(stages, SurvivalStages)
    stage = np.unique([unit.stages[0] for unit in stages.units], return_inverse=True)[1]
    if not stage.any():
        return ""
    patients, mix = stages.patients, unit_mix(stages.effects.n_control, stages.effects.n_treatment)
    last, censored = np.zeros((2, stage.max() + 1))
    np.maximum.at(last, stage[patients.unit], patients.time)
    np.maximum.at(censored, stage[patients.unit], patients.time * (patients.status == CENSORED))
    ends = np.where(censored == last, last, np.inf)[stage]
    figures = (one for one in stages.arm_figures() if one.quantity != "rmst" and np.isfinite(one.estimate))
    for time in sorted(float(one.estimate if one.quantity == "median" else one.time) for one in figures):
        if (share := mix[ends < time].sum()) > UNFOLLOWED:
            return f"stages with {share:.0%} of the weight, at time {time:g}"
    return ""


def _tied(time: Array) -> Array:
    """Times that differ only by rounding, as those computed from dates or ages do, made equal."""
    distinct = np.unique(time[~np.isnan(time)])
    apart = np.diff(distinct, prepend=-np.inf) > ROUNDING * distinct.sum() / max(len(distinct), 1)
    if apart.all():
        return time
    return np.where(np.isnan(time), np.nan, distinct[apart][np.searchsorted(distinct[apart], time, side="right") - 1])
