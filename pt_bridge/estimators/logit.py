"""The proportional-odds model with an intercept for each unit. With two categories it is the logistic model."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import expit, logit

from pt_bridge.estimators.cells import Array, NotEstimableError
from pt_bridge.estimators.least_squares import ArmTerms
from pt_bridge.estimators.newton import Point, maximise
from pt_bridge.estimators.nuisance import Covariate, Nuisance, informative_rows


@dataclass(frozen=True)
class OrderedOutcomes:
    """Rows sorted by unit, each of which stands for `count` patients in the category `grade` (0, 1, ...)."""

    grade: Array
    treated: Array
    unit: Array
    count: Array
    covariates: Sequence[Covariate] = ()

    @classmethod
    def from_counts(cls, counts: Array) -> OrderedOutcomes:
        """From an array of units × (control, treatment) × categories."""
        unit, arm, grade = np.nonzero(counts)
        return cls(grade, arm == 1, unit, counts[unit, arm, grade] * 1.0)

    def redrawn(self, chances: Array, rng: np.random.Generator) -> OrderedOutcomes:
        """The same patients, in categories drawn from each row's `chances`."""
        counts = rng.multinomial(self.count.astype(np.int64), chances)
        row, grade = np.nonzero(counts)
        covariates = [one.take(row) for one in self.covariates]
        return OrderedOutcomes(grade, self.treated[row], self.unit[row], counts[row, grade] * 1.0, covariates)


@dataclass(frozen=True)
class LogitFit:
    """The log odds of being above the j-th of `grades` are `score` + `effect` × treated − `cuts`[j], in `rows`.

    The other rows are in a unit, or in a category of a covariate in `separating`, that lies wholly at one end.
    """

    effect: float
    variance: float
    rows: Array
    score: Array
    grades: Array
    cuts: Array
    terms: int
    dropped: list[str]
    separating: list[str]
    log_likelihood: float

    def chances(self, data: OrderedOutcomes, categories: int, shift: Array | float) -> Array:
        """Each row's chance of each category, with `shift` added to its log odds."""
        chances = np.eye(categories)[data.grade]
        shifted = self.score + np.broadcast_to(shift, len(chances))[self.rows]
        above = expit(shifted[:, np.newaxis] - np.concatenate([[-np.inf], self.cuts, [np.inf]]))
        chances[np.ix_(self.rows, self.grades)] = -np.diff(above, axis=1)
        return chances


def fit_logit(data: OrderedOutcomes, with_arm: bool = True, robust: bool = False) -> LogitFit:
    """The units' intercepts are eliminated from each Newton step, so the work is linear in their number.

    The variance is the model's, or if `robust` the sandwich.
    """

    def at_one_end(rows: Array, group: Array) -> Array:
        grade = data.grade[rows]
        above, below = (np.bincount(group, grade != end) for end in (grade.min(), grade.max()))
        return (np.minimum(above, below) == 0)[group]

    rows, separating = informative_rows(data.unit, data.covariates, at_one_end)
    nuisance = Nuisance(data.unit[rows], [one.take(rows) for one in data.covariates])
    x, unit, count = nuisance.design(data.treated[rows] if with_arm else None), nuisance.unit, data.count[rows]
    grades, grade = np.unique(data.grade[rows], return_inverse=True)
    slopes, free = x.shape[1], x.shape[1] + len(grades) - 2

    # The first cut is 0. Each row lies between an upper and a lower limit, both linear in the coefficients.
    cut_columns = np.eye(len(grades) + 1)[:, 2:-1]
    upper, lower = (np.column_stack([-x, cut_columns[grade + side]]) for side in (1, 0))
    top, bottom = np.where(grade == len(grades) - 1, np.inf, 0), np.where(grade == 0, -np.inf, 0)

    def by_unit(values: Array) -> Array:
        return np.add.reduceat(values, nuisance.starts)

    last: dict[str, Any] = {}

    def evaluate(at: Array) -> Point:
        a, b = upper @ at[:free] - at[free:][unit] + top, lower @ at[:free] - at[free:][unit] + bottom
        under_a, over_a, under_b, over_b, gap = expit(a), expit(-a), expit(b), expit(-b), -np.expm1(b - a)
        pull_a, pull_b = over_a / (over_b * gap), under_b / (under_a * gap)
        both = count * pull_a * pull_b
        # The curvature of a shift of both limits is the sum of their logistic densities.
        bend_a, bend_b = count * under_a * over_a, count * under_b * over_b
        bent_a, bent_b = upper * bend_a[:, np.newaxis], lower * bend_b[:, np.newaxis]
        information = upper.T @ bent_a + lower.T @ bent_b
        width = upper[:, slopes:] - lower[:, slopes:]
        information[slopes:, slopes:] += width.T @ (width * both[:, np.newaxis])
        own, cross = by_unit(bend_a + bend_b), -by_unit(bent_a + bent_b)
        unit_score = by_unit(count * (pull_b - pull_a))
        covariance = np.linalg.inv(information - cross.T @ (cross / own[:, np.newaxis]))
        step = covariance @ ((count * pull_a) @ upper - (count * pull_b) @ lower - cross.T @ (unit_score / own))
        value = float(count @ np.log(under_a * over_b * gap))
        last.update(value=value, pulls=(pull_a, pull_b), own=own, cross=cross)
        return value, np.concatenate([step, (unit_score - cross @ step) / own]), covariance

    cuts = logit(np.cumsum(np.bincount(grade, count))[:-1] / count.sum())
    start = np.concatenate([np.zeros(slopes), cuts[1:] - cuts[0], np.full(len(nuisance.size), -cuts[0])])
    at, covariance = maximise(evaluate, start)
    effect, variance = (float(at[0]), float(covariance[0, 0])) if with_arm else (0.0, np.nan)
    if robust:
        (pull_a, pull_b), through_unit = last["pulls"], (last["cross"] @ covariance[0] / last["own"])[unit]
        influence = pull_a * (upper @ covariance[0] + through_unit) - pull_b * (lower @ covariance[0] + through_unit)
        variance = float(count @ influence**2)
    score = at[free:][unit] + x @ at[:slopes] - effect * data.treated[rows]
    cuts = np.concatenate([[0], at[slopes:free]])
    return LogitFit(effect, variance, rows, score, grades, cuts, len(at), nuisance.dropped, separating, last["value"])


def standardised(data: OrderedOutcomes, fit: LogitFit, ratio: bool) -> tuple[float, float]:
    """The effect (a log, if `ratio`) and its variance, given the cells' sizes.

    Each arm's mean residual in each unit is added to its predictions, so the model may be wrong.
    """
    count, arm = data.count, data.treated * 1
    cell = 2 * data.unit + arm
    n = np.bincount(cell, count)
    in_unit = np.repeat(n[::2] + n[1::2], 2)
    predicted = np.array([fit.chances(data, 2, shift)[:, 1] for shift in (0, fit.effect)])
    residual = (data.grade - predicted[arm, np.arange(len(arm))]) * (in_unit / n)[cell]
    risks = (predicted @ count + np.bincount(arm, count * residual)) / n.sum()
    if ratio and risks.min() <= 0:
        raise NotEstimableError("an arm's standardised risk is not above zero")

    slope = np.array([-1, 1]) / (risks if ratio else 1)
    influence = slope @ predicted + slope[arm] * residual
    influence -= (np.bincount(cell, count * influence) / n)[cell]
    # A cell of one has no spread of its own, and takes that of its unit's outcomes.
    rate = np.repeat(np.bincount(data.unit, count * data.grade), 2) / in_unit
    alone = (np.tile(slope, len(n) // 2) * in_unit) ** 2 * rate * (1 - rate) * in_unit / (in_unit - 1)
    spread = np.where(n > 1, np.bincount(cell, count * influence**2) / np.maximum(n - 1, 1), alone)
    effect = np.log(risks[1] / risks[0]) if ratio else risks[1] - risks[0]
    return float(effect), float(n @ spread / n.sum() ** 2)


def predicted_risks(
    data: OrderedOutcomes, fit: LogitFit, group: Array, among: Array, ratio: bool, robust: bool
) -> tuple[float, float]:
    """The contrast of the model's mean risks `among` some patients, with no correction, and its variance.

    The rows are patients, whose `group` is as in `ArmTerms`; any other arms are the last covariate. The variance is
    the delta method's, or if `robust` the sandwich with the spread of the predictions within the units.
    """
    rows, others = fit.rows, int(group.max() > 1)
    own = fit.score + fit.effect * data.treated[rows]
    nuisance = Nuisance(data.unit[rows], [one.take(rows) for one in data.covariates[: len(data.covariates) - others]])
    arms = ArmTerms(nuisance, group[rows], group.max() + 1)
    risks = np.tile(data.grade * 1.0, (2, 1))  # those outside the fit have their outcome under any arm
    risks[:, rows] = expit(own - arms.columns @ (own @ arms.weights) + np.array([[0], [fit.effect]]))
    share = among & arms.estimable[group]
    share = share / share.sum()
    means = risks @ share
    if ratio and means.min() <= 0:
        raise NotEstimableError("an arm's standardised risk is not above zero")
    slope = np.array([-1, 1]) / (means if ratio else 1)

    # The terms are centred in each unit by the model's weights, which parts them from the units' intercepts.
    bend, starts, unit = expit(own) * expit(-own), nuisance.starts, nuisance.unit
    x, in_unit = np.column_stack([arms.columns, nuisance.design(None)]), np.add.reduceat(bend, starts)
    centred = x - (np.add.reduceat(x * bend[:, np.newaxis], starts) / in_unit[:, np.newaxis])[unit]
    covariance = np.linalg.pinv(centred.T @ (centred * bend[:, np.newaxis]), 1e-12, hermitian=True)
    pulls = slope[:, np.newaxis] * (risks * (1 - risks) * share)[:, rows]
    gradient = pulls.sum(axis=0) @ (centred - x * (np.arange(x.shape[1]) < group.max()))
    gradient[0] += pulls[1].sum()
    weights = centred @ (covariance @ gradient) + (np.add.reduceat(pulls.sum(axis=0), starts) / in_unit)[unit]
    effect = float(np.log(means[1] / means[0]) if ratio else means[1] - means[0])
    if not robust:
        return effect, float(bend @ weights**2)
    free = 1 - bend * (((centred @ covariance) * centred).sum(axis=1) + 1 / in_unit[unit])
    predicted = slope @ risks
    centres = np.bincount(data.unit, share * predicted) / np.maximum(np.bincount(data.unit, share), 1e-300)
    influence = share * (predicted - centres[data.unit])
    influence[rows] += weights * (data.grade[rows] - expit(own)) / np.sqrt(np.maximum(free, 1e-10))
    return effect, float(influence @ influence)
