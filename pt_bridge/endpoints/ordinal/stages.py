"""Each stage's odds ratio, and the proportional-odds model over all."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pt_bridge.endpoints.level import NullTrials
from pt_bridge.endpoints.logit_stages import LogitStages
from pt_bridge.endpoints.settings import Settings
from pt_bridge.endpoints.stages import normal_estimate
from pt_bridge.estimators.arm_figures import ArmFigure, mixed_mean, mixed_risk, unit_mix
from pt_bridge.estimators.cells import Array, Effects, Estimate, NotEstimableError
from pt_bridge.estimators.inference import Hypothesis
from pt_bridge.estimators.logit import LogitFit, OrderedOutcomes, fit_logit
from pt_bridge.estimators.weighted import Assumptions
from pt_bridge.trial.comparison import Comparison
from pt_bridge.trial.outcomes import Outcomes

_PLAIN_NUMBER = re.compile(r"-?[0-9]+(\.[0-9]+)?")


@dataclass(frozen=True)
class Grades(Outcomes):
    """`value` indexes `levels`."""

    levels: Sequence[str] = ()


class OrdinalStages(LogitStages):
    outcomes: Grades
    remedy = "Give a 0/1 covariate that does so as --factor, leave out another, or use fewer strata or categories."

    def __init__(self, comparison: Comparison, outcomes: Grades, settings: Settings) -> None:
        super().__init__(comparison, outcomes, settings)
        grade = outcomes.value[comparison.rows].astype(int)
        shape = len(self.units), 2, grade.max() + 1
        self.counts = np.bincount(comparison.cell * shape[2] + grade, minlength=np.prod(shape)).reshape(shape)
        n = self.counts.sum(axis=2) * 1.0
        mean = self.counts @ np.arange(1, shape[2] + 1) / n
        self.summary = {"mean_treatment": mean[:, 1], "mean_control": mean[:, 0]}
        self.lopsided = np.abs(mean[:, 1] - mean[:, 0]) >= 1
        effect, variance = np.array([_own_effect(counts) for counts in self.counts]).T
        self.effects = Effects.asymptotic(effect, variance, n[:, 0], n[:, 1])

    def arm_figures(self) -> Iterator[ArmFigure]:
        """The mean is of the categories' own numbers; or if they are not numbers, of their places from 1."""
        levels, n = self.outcomes.levels, self.counts.sum(axis=2).T
        numeric = all(map(_PLAIN_NUMBER.fullmatch, levels))
        score = np.array(levels, dtype=float) if numeric else np.arange(1.0, len(levels) + 1)
        padded, mix = np.pad(self.counts, ((0, 0), (0, 0), (0, len(levels) - self.counts.shape[2]))), unit_mix(*n)
        for arm, counts in enumerate(np.swapaxes(padded, 0, 1)):
            mean = counts @ score / n[arm]
            variance = (counts * (score - mean[:, np.newaxis]) ** 2).sum(axis=1) / (n[arm] - 1)
            yield mixed_mean(bool(arm), mix, n[arm], mean, variance)
            for level, count in zip(levels, counts.T, strict=True):
                yield replace(mixed_risk(bool(arm), mix, n[arm], count), level=level)

    def estimate(self, method: str, given: Assumptions) -> Estimate:
        return _estimate(self.fitted(self.data))

    def null_trials(self, methods: Sequence[str], given: Assumptions, hypothesis: Hypothesis) -> NullTrials:
        data = self.data
        chances = fit_logit(data, with_arm=False).chances(data, self.counts.shape[2], hypothesis.null * data.treated)
        return self.model_trials(chances, lambda drawn, _: _estimate(fit_logit(drawn)), methods)


def _estimate(fit: LogitFit) -> Estimate:
    return normal_estimate(fit.effect, fit.variance)


def _own_effect(counts: Array) -> tuple[float, float]:
    """One unit's log odds ratio. It is infinite if no patient of one arm is above any of the other."""
    control, treated = (np.flatnonzero(arm) for arm in counts)
    if control[-1] <= treated[0] or treated[-1] <= control[0]:
        return np.nan, np.nan
    try:
        fit = fit_logit(OrderedOutcomes.from_counts(counts[np.newaxis]))
    except NotEstimableError:
        return np.nan, np.nan
    return fit.effect, fit.variance
