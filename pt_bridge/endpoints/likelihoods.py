"""The likelihood of a comparison's effect, against which its normal posterior is checked."""

from __future__ import annotations

import numpy as np

from pt_bridge.endpoints.binary.stages import BinaryStages
from pt_bridge.endpoints.logit_stages import LogitStages
from pt_bridge.endpoints.stages import Fit, Stages
from pt_bridge.endpoints.survival.stages import SurvivalStages
from pt_bridge.estimators.exact_posterior import LogLikelihood, partial_likelihood, t_likelihood, table_likelihood
from pt_bridge.estimators.tables import Tables, mantel_haenszel

# From so many events in each arm, an exact posterior would differ from a method's by its weights more than its shape.
MANY = 200
_MOST_UNITS = 200
_KNOWN_VARIANCE = ("oracle", "wls_oracle")


def exact_likelihood(fit: Fit, method: str) -> LogLikelihood | None:
    """Of an effect that is common to the units, for few events in tables or in Cox's model with no covariate."""
    stages, totals = fit.stages, _totals(fit.stages)
    if totals is None or stages.settings.adjusters or method == "joint" or len(stages.comparison.units) > _MOST_UNITS:
        return None
    if isinstance(stages, BinaryStages) and totals[0].smallest_count().item() < MANY:
        return table_likelihood(totals[0] if method == "direct" else stages.tables, stages.model.measure)
    if (
        isinstance(stages, SurvivalStages)
        and totals[1] == "rr"
        and not stages.settings.competing
        and method != "direct"
    ):
        few = min(stages.tables.events_control.sum(), stages.tables.events_treatment.sum()) < MANY
        return partial_likelihood(stages.patients, stages.settings.ties) if few else None
    return None


def likely_shapes(fit: Fit, method: str) -> list[LogLikelihood]:
    """About the method's estimate and SE: t, and for events the likelihood of one table of the arms' totals.

    The df of a measured outcome is at most that of the smaller arm, which may have all the variance.
    """
    found, totals = fit.estimates[method], _totals(fit.stages)
    estimate, se, df = float(found.estimate), float(found.se), float(found.df)
    if totals is None and method not in _KNOWN_VARIANCE and df == np.inf:
        df = max(float((fit.stages.with_outcome() - 1).clip(0).sum(axis=1).min()), 1)
    shapes = [t_likelihood(estimate, se, df)] * (df < np.inf)
    if totals is not None:
        wald, table = mantel_haenszel(totals[0].with_halves(), totals[1]), table_likelihood(*totals)
        shapes.append(lambda effects: table(wald.estimate + (effects - estimate) * wald.se / se))
    return shapes


def _totals(stages: Stages) -> tuple[Tables, str] | None:
    """One table and its measure, if the effect rests on events. Categories are split as evenly as they can be."""
    if isinstance(stages, BinaryStages):
        return stages.tables.pooled(), stages.model.measure
    if isinstance(stages, SurvivalStages):
        events = stages.tables.pooled()
        if not stages.settings.ratio:  # a restricted mean rises with the share that has no event
            free = events.n_control - events.events_control, events.n_treatment - events.events_treatment
            rare = sum(free) > events.events_control + events.events_treatment
            return (Tables(*free, events.n_control, events.n_treatment), "rd") if rare else None
        at_risk = (1000.0 * one for one in (events.n_control, events.n_treatment))  # so that the events are Poisson
        return Tables(events.events_control, events.events_treatment, *at_risk), "rr"
    if isinstance(stages, LogitStages):
        below = stages.counts.sum(axis=0).cumsum(axis=1) * 1.0
        cut = int(np.abs(below.sum(axis=0) - below[:, -1].sum() / 2)[:-1].argmin())
        return Tables(*(below[:, [-1]] - below[:, [cut]]), *below[:, [-1]]), "or"
    return None
