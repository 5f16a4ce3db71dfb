"""The tipping point of a yes-or-no outcome: the completions of its missing outcomes that change the conclusion.

A completion takes so many of the controls' missing outcomes as events, and so many of the treated's. The search
assumes that more events among the treated never lower the test's statistic.
"""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pt_bridge.analysis.tables import tabled
from pt_bridge.endpoints.base import Endpoint, hypothesis_of
from pt_bridge.endpoints.stages import Fit, arm_warning
from pt_bridge.errors import InputError, MissingDataWarning, PtBridgeWarning
from pt_bridge.estimators.cells import Array, NotEstimableError
from pt_bridge.estimators.inference import Hypothesis, p_value
from pt_bridge.estimators.names import KEEP_SMALL_UNITS
from pt_bridge.estimators.score import ScoreTest
from pt_bridge.estimators.weighted import Assumptions
from pt_bridge.trial.comparison import compare
from pt_bridge.trial.load import Trial
from pt_bridge.trial.selection import select

EVERY_ROW_UP_TO, STEPS = 100, 50  # with more missing among the controls, the table has about so many steps
LOWER, NO_REJECTION, HIGHER = -1, 0, 1
_GOLDEN = (math.sqrt(5) - 1) / 2
_SPREAD = (
    "Tipping point: the missing outcomes that are taken as events are spread evenly over each arm's missing "
    "patients, by unit and then by covariates. The test and its level are those of the analysis."
)


def conclusion(statistic: float, df: float, hypothesis: Hypothesis) -> int:
    rejects = p_value(np.asarray(statistic), df, hypothesis) <= hypothesis.alpha
    return (HIGHER if statistic > 0 else LOWER) if rejects else NO_REJECTION


class Completions:
    """One comparison by one method. Each pair is (controls, treated).

    `start` is the completion that the analysis stands for: the imputed one, or else each arm at its observed risk.
    """

    def __init__(self, trial: Trial, treatment: str, method: str, endpoint: Endpoint[Any]) -> None:
        missing, settings = trial.outcomes.missing, endpoint.settings
        assert missing is not None
        self.method, self.endpoint, self.keep_small = method, endpoint, method in KEEP_SMALL_UNITS
        self.trial = replace(trial, outcomes=replace(trial.outcomes, value=np.where(missing, 0, trial.outcomes.value)))
        patients = select(self.trial, trial.arm.names.index(treatment), settings.population == "all-arms")
        self.comparison = compare(self.trial, patients, endpoint.sparse_rule(self.keep_small))
        arms = [self.comparison.rows[self.comparison.treated == side] for side in (False, True)]
        self.in_turn = [self._in_turn(rows[missing[rows]]) for rows in arms]
        self.missing = [len(rows) for rows in self.in_turn]
        risks = [trial.outcomes.value[rows[~missing[rows]]] for rows in arms]
        self.start = [
            math.floor(count * own.sum() / len(own) + 0.5)
            if settings.missing_as is None
            else count * int(settings.missing_as)
            for count, own in zip(self.missing, risks, strict=True)
        ]
        self._found: dict[tuple[int, int], int] = {}

    def _in_turn(self, rows: Array) -> Array:
        """Multiples of the golden ratio fill any stretch of the sorted patients evenly, wherever they are cut off."""
        keys = [
            np.array(one.levels)[one.values[rows].astype(int)] if one.categorical else one.values[rows]
            for one in self.trial.outcomes.covariates
        ]
        rows = rows[np.lexsort([*keys[::-1], self.trial.unit[rows]])]
        return rows[np.argsort(np.arange(1, len(rows) + 1) * _GOLDEN % 1)]

    def conclusion(self, controls: int, treated: int) -> int:
        if (controls, treated) not in self._found:
            value = self.trial.outcomes.value.copy()
            value[self.in_turn[0][:controls]] = value[self.in_turn[1][:treated]] = 1
            self._found[controls, treated] = self._test(
                replace(self.trial, outcomes=replace(self.trial.outcomes, value=value))
            )
        return self._found[controls, treated]

    def _test(self, trial: Trial) -> int:
        stages, hypothesis = (
            self.endpoint.stages(self.comparison, trial, self.keep_small),
            hypothesis_of(self.endpoint.settings),
        )
        given = Assumptions() if self.keep_small else self.endpoint.assumptions(stages, trial.stage)
        if isinstance(test := stages.tests([self.method], given).get(self.method), ScoreTest):
            return conclusion(float(test.statistic(hypothesis.null)), math.inf, hypothesis)
        found = stages.estimate(self.method, given)
        if not 1e-14 * abs(found.estimate) < found.se < math.inf:
            raise NotEstimableError("the variance is zero")
        return conclusion(float((found.estimate - hypothesis.null) / found.se), float(found.df), hypothesis)

    def rows(self) -> Iterator[tuple[int, int, int]]:
        """The controls' events; and the treated's at which rejection downwards ends, and that upwards starts."""
        most, last = self.missing
        for corner in ((0, 0), (0, last), (most, 0), (most, last)):  # where a count is zero, if anywhere
            self.conclusion(*corner)
        step = 1 if most <= EVERY_ROW_UP_TO else math.ceil(most / STEPS)
        ends = [0, last + 1]
        for controls in sorted({*range(0, most, step), self.start[0], most}):
            along = partial(self.conclusion, controls)
            ends = [
                _first(along, least, guess, last) for least, guess in zip((NO_REJECTION, HIGHER), ends, strict=True)
            ]
            yield controls, ends[0], ends[1]


def _first(rising: Callable[[int], int], least: int, guess: int, last: int) -> int:
    """The first of 0 to `last` at which `rising` is at `least`, or else `last` + 1. It is sought about the `guess`."""
    reach = 1
    while (guess >= reach and rising(guess - reach) >= least) or (
        guess + reach <= last and rising(guess + reach) < least
    ):
        reach *= 4
    return bisect_left(range(last + 1), least, max(guess - reach + 1, 0), min(guess + reach, last + 1), key=rising)


@dataclass(frozen=True)
class Tipping:
    table: pd.DataFrame
    remarks: list[str] = field(default_factory=list)
    warnings: list[PtBridgeWarning] = field(default_factory=list)


def tipping(trial: Trial, fits: Sequence[Fit], endpoint: Endpoint[Any]) -> Tipping:
    settings = endpoint.settings
    if not (settings.yes_or_no and settings.tipping_point):
        return Tipping(tabled("tipping", []))
    rows, remarks, failed = [], [_SPREAD], []
    for fit, method in ((one, method) for one in fits for method in one.estimates):
        try:
            with np.errstate(all="ignore"):
                completions = Completions(trial, fit.treatment, method, endpoint)
                found = list(completions.rows())
        except (InputError, NotEstimableError) as error:
            failed.append((fit.treatment, f"No tipping point by {method}: {str(error).rstrip('.')}"))
            continue
        own, last = fit.infer(method, hypothesis := hypothesis_of(settings)), completions.missing[1]
        nearest = _nearest(found, conclusion(own.statistic, own.df, hypothesis), completions.start, last)
        rows += [
            (
                fit.treatment, method, controls, *completions.missing, low - 1 if low else math.nan,
                high if high <= last else math.nan, nearest[1] if nearest and nearest[0] == controls else math.nan,
            )
            for controls, low, high in found
        ]  # fmt: skip
        remarks.append(f"{fit.treatment}, by {method}: {_sentence(completions, nearest)}")
    problem = "A method cannot analyse every completion of the missing outcomes, so it has no tipping point"
    remedy = f"Use --method=scas{', without covariates' * bool(settings.adjusters)}."
    return Tipping(tabled("tipping", rows), remarks, arm_warning(MissingDataWarning, failed, problem, remedy))


def _nearest(rows: Sequence[tuple[int, int, int]], own: int, start: Sequence[int], last: int) -> tuple[int, int] | None:
    """The completion with another conclusion that lies nearest to the `start`; of equals, that with fewest events."""
    found = [
        (controls, min(max(start[1], first), end - 1))
        for controls, low, high in rows
        for reached, first, end in ((LOWER, 0, low), (NO_REJECTION, low, high), (HIGHER, high, last + 1))
        if reached != own and first < end
    ]
    return min(found, key=lambda one: (one[0] - start[0]) ** 2 + (one[1] - start[1]) ** 2, default=None)


def _sentence(completions: Completions, nearest: tuple[int, int] | None) -> str:
    (controls, treated), start = completions.missing, completions.start
    if not controls + treated:
        return "no analysed patient's outcome is missing, so there is no tipping point."
    missing = f"the missing outcomes ({treated:,} treated, {controls:,} control)"
    if nearest is None:
        return f"no completion of {missing} changes the conclusion."
    origin = "as imputed" if completions.endpoint.settings.impute else "at each arm's observed risk"
    thinned = " in the table" * (controls > EVERY_ROW_UP_TO)
    return (
        f"a completion of {missing} can change the conclusion. The nearest{thinned} takes {nearest[1]:,} treated "
        f"and {nearest[0]:,} control as events, against {start[1]:,} and {start[0]:,} {origin}."
    )
