"""A design's whole platform, set out for the compiled steps."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from pt_bridge.estimators.cells import Array
from pt_bridge.estimators.inference import critical_value
from pt_bridge.estimators.sequential import SPENDING, Rule
from pt_bridge.simulation.design import Design
from pt_bridge.simulation.platform import state as codes


@dataclass(frozen=True)
class Platform:
    """The arms' own designs, in the schedule's order. `sizes` and `truth` have the control in column 0."""

    arms: Sequence[Design]
    spans: Array
    sizes: Array
    truth: Array
    waiting: Sequence[bool]
    by_root: bool

    @classmethod
    def alone(cls, design: Design) -> Platform:
        """One arm with its controls, at the design's own sizes."""
        cells = design.enrolled()
        sizes = np.column_stack([cells.n_control, cells.n_treatment])
        truth = np.stack([cells.control, cells.treatment], 1)
        return cls([design], np.column_stack([cells.start, cells.end]), sizes, truth, [False], False)

    @classmethod
    def of(cls, design: Design) -> Platform:
        layout, arms = design.layout, design.siblings
        if layout is None:
            return cls.alone(design)
        schedule, population = layout.schedule, design.population
        windows = [[one for one in schedule.windows if one.name == name] for name in schedule.arms]
        truth = []
        for stage, (start, _) in zip(layout.stages, schedule.periods(), strict=True):
            row = [population.parameters(stage, None)]
            for arm, own in zip(arms, windows, strict=True):
                window = min(own, key=lambda one: (not one.open <= start < one.close, abs(one.open - start)))
                own_sd = {"sd_treatment": window.sd} if window.sd else {}
                row.append(population.parameters(stage | own_sd, arm.effect))
            truth.append(row)
        waiting = [any(one.waiting for one in own) for own in windows]
        spans = np.array(schedule.periods())
        return cls(arms, spans, layout.sizes, np.array(truth), waiting, schedule.allocation == "sqrt")

    def state(self, method: str, small_sample: bool = False) -> codes.PlatformState:
        design = self.arms[0]
        times = np.unique(self.spans)
        # Gaps, and the time after the last stage, go on as the stage before them, for an arm that is late.
        stage = np.searchsorted(self.spans[:, 0], times, "right") - 1
        planned = (self.sizes[stage, 1:] > 0) & (self.spans[stage, :1] == times[:, np.newaxis])
        periods = np.zeros(len(times), codes.PERIOD)
        periods["start"], periods["end"] = times - times[0], np.append(times[1:] - times[0], math.inf)
        periods["rate"] = (self.sizes.sum(axis=1) / np.diff(self.spans).ravel())[stage]
        periods["planned"] = planned.sum(1)

        ratio = self.sizes[stage] / self.sizes[stage, :1]
        ratio[:, 1:] *= planned * (np.sqrt(planned.sum(axis=1, keepdims=True)) if self.by_root else 1)
        arms = np.zeros(len(self.arms) + 1, codes.ARM)
        for index, (own, waiting) in enumerate(zip(self.arms, self.waiting, strict=True), 1):
            first, last = np.flatnonzero(planned[:, index - 1])[[0, -1]]
            ratio[:first, index], ratio[last:, index] = ratio[first, index], ratio[last, index]
            cells, test = own.enrolled(), own.hypothesis
            arms[["opens", "size", "goal", "theta", "waiting", "is_null"]][index] = (
                periods["start"][first],
                np.sum(cells.n_control + cells.n_treatment),
                own.population.amount(cells),
                own.effect,
                waiting,
                test.evidence(np.asarray(own.effect - test.null)) <= 0,
            )
        trial = _trial(design, design.rule or Rule())
        trial["slack"], trial["by_root"] = 1e-11 * (times[-1] - times[0]), self.by_root
        trial["method"], trial["small_sample"] = design.population.methods[method], small_sample
        is_fixed = design.population.methods[method] == codes.FIXED
        weights = design.weights_and_se(method, design.enrolled())[0] if is_fixed else np.zeros(0)
        return codes.PlatformState(trial, periods, arms, ratio, self.truth[stage], weights)


def _trial(design: Design, rule: Rule) -> Array:
    test, population, trial = design.hypothesis, design.population, np.zeros(1, codes.TRIAL)
    tail, (prior_mean, prior_precision) = test.alpha / test.sides, rule.prior(test)
    named = SPENDING.index(rule.spending) if rule.spending in SPENDING else codes.GAMMA
    values = {
        "tail": tail,
        "least": critical_value(tail, math.inf),
        "half": critical_value(tail / 2, math.inf),
        "spending": codes.POSTERIOR if rule.posterior else named,
        "gamma": rule.spending if isinstance(rule.spending, float) else 0,
        "sign": test.sign,
        "sides": test.sides,
        "null": test.null,
        "prior_mean": prior_mean,
        "prior_precision": prior_precision,
        "count": len(rule.looks),
        "delay": design.delay,
        "follow_up": population.follow_up,
        "by_events": population.by_events,
        "variant": population.variant,
        "futility": -math.inf,
    }
    for name, value in values.items():
        trial[name] = value
    by_look = {"looks": rule.looks, "futility": rule.futility, "posterior": special.ndtri(rule.posterior)}
    for name, each in by_look.items():
        trial[name][0, : len(each)] = each
    return trial
