"""The rule of interim looks: the bounds for efficacy, futility and harm, and the alpha that arms pass on."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy import special

from pt_bridge.estimators.cells import Array, NotEstimableError
from pt_bridge.estimators.crossing import LEAST_GROWTH, REACH, Paths, crossings
from pt_bridge.estimators.inference import Hypothesis, critical_value
from pt_bridge.estimators.posterior import Prior

SPENDING = OBRIEN_FLEMING, POCOCK, HAYBITTLE_PETO, NO_SPENDING = "obrien-fleming", "pocock", "haybittle-peto", "none"
PETO_BOUND = 3.0
MOST_LOOKS = 20
HIGHEST_BOUND = 30.0
_ROUNDED_BOUNDS = 1.01  # times alpha, which a protocol's bounds may spend through their rounding


@dataclass(frozen=True)
class Rule:
    """When an arm stops. `looks` are the planned fractions, and every z is in the direction of benefit.

    Efficacy is by `spending`, by the z bounds `efficacy`, or by the thresholds `posterior`. These and `harm` have a
    value for each look. Futility is by z, by effect or by beta spending, at each look but the last. The prior's mean
    and `futility_effect` are on the natural scale.
    """

    looks: tuple[float, ...] = (1.0,)
    spending: str | float | None = OBRIEN_FLEMING
    futility: tuple[float, ...] = ()
    posterior: tuple[float, ...] = ()
    prior_mean: float | None = None
    prior_sd: float | None = None
    efficacy: tuple[float, ...] = ()
    futility_effect: tuple[float, ...] = ()
    futility_spending: str | float | None = None
    power: float | None = None
    harm: tuple[float, ...] = ()
    benefit: str | None = None
    family: int | None = None

    @property
    def has_harm(self) -> bool:
        return bool(self.harm or self.benefit)

    def overspends(self, spent: float, alpha: float) -> bool:
        """Whether the given bounds, whose type I error is `spent`, fail to hold alpha."""
        return bool(self.efficacy) and spent > _ROUNDED_BOUNDS * alpha

    def sign(self, hypothesis: Hypothesis) -> int:
        """What turns a statistic into z."""
        return -1 if self.benefit == "lower" and hypothesis.sides == 2 else hypothesis.sign

    def either_side(self, hypothesis: Hypothesis) -> bool:
        """Whether a crossing on either side counts as efficacy."""
        return hypothesis.sides == 2 and self.benefit is None

    def shared(self, hypothesis: Hypothesis, succeeded: int = 0) -> Hypothesis:
        """An arm's own test, once so many others of its family have passed their shares on equally."""
        return replace(hypothesis, alpha=hypothesis.alpha / (self.family - succeeded)) if self.family else hypothesis

    def nearest(self, fraction: float, final: bool = False) -> int:
        """The planned look that a look at `fraction` stands for."""
        return len(self.looks) - 1 if final else int(np.abs(np.array(self.looks[:-1] or 1) - fraction).argmin())

    def is_early(self, fraction: float) -> bool:
        """Whether an interim look stands for no planned one, and so takes no given bound for efficacy or futility."""
        return fraction < self.looks[0] / 2 or len(self.looks) == 1

    def futility_bound(self, hypothesis: Hypothesis, fractions: Sequence[float]) -> float:
        """That of an interim look at the last of `fractions`, by z or by beta spending; -inf if it has none."""
        if self.futility_spending is not None:
            kept = [fractions[-1]]
            for one in fractions[-2::-1]:  # a larger size sets the fraction back
                kept[:0] = [one] * bool(one * LEAST_GROWTH <= kept[0])
            upper = self._by_fractions(hypothesis, np.array(kept), False)
            return float(_beta_bounds(self, np.array(kept), upper, _drift(self, hypothesis))[-1])
        has_one = self.futility and not self.is_early(fractions[-1])
        return self.futility[self.nearest(fractions[-1])] if has_one else -math.inf

    def futile_effect(self, hypothesis: Hypothesis, fraction: float) -> float | None:
        """The effect that an interim look's estimate must reach, on the estimate's scale."""
        if not self.futility_effect or self.is_early(fraction):
            return None
        effect = self.futility_effect[self.nearest(fraction)]
        return math.log(effect) if hypothesis.ratio else effect

    def harm_bound(self, efficacy: float, fraction: float, final: bool) -> float:
        """At or below it, an arm is harmful. `efficacy` is that look's bound."""
        if self.harm:
            return self.harm[self.nearest(fraction, final)]
        return -efficacy if self.benefit else -math.inf

    def threshold(self, fraction: float, final: bool) -> float:
        return self.posterior[self.nearest(fraction, final)]

    def prior(self, hypothesis: Hypothesis) -> Prior:
        return Prior.of(self.prior_mean, self.prior_sd, hypothesis.ratio)

    def bounds(
        self,
        hypothesis: Hypothesis,
        clocks: Array,
        information: Array,
        fractions: Array,
        final: bool,
        used: Sequence[float] = (),
    ) -> Array:
        """Each look's efficacy bound, for an arm's own test. It is infinite where there is no alpha to spend.

        Those already `used` stay, and so does the alpha that they spent. A `final` last look spends what is left.
        """
        ends = [final and look == len(clocks) - 1 for look in range(len(clocks))]
        if self.posterior:
            mean, precision = self.prior(hypothesis)
            pull = precision * float(hypothesis.evidence(np.asarray(mean - hypothesis.null)))
            needed = special.ndtri([self.threshold(*one) for one in zip(fractions, ends, strict=True)])
            found = (needed * np.sqrt(information + precision) - pull) / np.sqrt(information)
            return np.append(used, found[len(used) :])
        tail, paths, before, bounds = hypothesis.alpha / hypothesis.sides, Paths.start(), 0.0, list(used)
        for look, (clock, fraction, end) in enumerate(zip(clocks, fractions, ends, strict=True)):
            if look == len(bounds):
                bounds.append(self._next_bound(paths, clock, fraction, end, before, tail))
            before += paths.beyond(clock, bounds[look])
            if look + 1 < len(clocks):
                paths = paths.within(clock, lower_bound(hypothesis, bounds[look]), bounds[look], clocks[look + 1])
        return np.array(bounds)

    def _next_bound(self, paths: Paths, clock: float, fraction: float, end: bool, before: float, tail: float) -> float:
        if self.efficacy:
            return math.inf if self.is_early(fraction) and not end else self.efficacy[self.nearest(fraction, end)]
        if self.spending == HAYBITTLE_PETO and not end:
            if before + paths.beyond(clock, PETO_BOUND) >= tail:
                raise NotEstimableError("the looks at z = 3 would spend all of alpha")
            return PETO_BOUND
        total = tail if end else spent(self.spending, fraction, tail)
        if total < before or (self.spending == NO_SPENDING and not end):
            return math.inf
        return _bound_for_share(paths, clock, total - before, total)

    def _by_fractions(self, hypothesis: Hypothesis, fractions: Array, final: bool) -> Array:
        """The efficacy bounds of an arm that gets no alpha from others, if its information follows the fractions."""
        return self.bounds(self.shared(hypothesis), fractions, fractions, fractions, final)

    def planned_alpha(self, hypothesis: Hypothesis) -> float:
        """What the bounds spend at the planned looks."""
        looks = np.array(self.looks)
        return float(alpha_spent(hypothesis, looks, self._by_fractions(hypothesis, looks, True))[-1])


def spent(spending: str | float | None, fraction: float, total: float) -> float:
    """How much of a one-sided alpha, or of beta, a spending function allows up to `fraction`."""
    if spending == OBRIEN_FLEMING:
        return float(2 * special.ndtr(special.ndtri(total / 2) / math.sqrt(fraction)))
    if spending == POCOCK:
        return total * math.log1p((math.e - 1) * fraction)
    if spending == NO_SPENDING:
        return 0.0
    gamma = float(spending or 0)
    return total * (math.expm1(-gamma * fraction) / math.expm1(-gamma) if gamma else fraction)


def lower_bound(hypothesis: Hypothesis, bound: float) -> float:
    return -bound if hypothesis.sides == 2 else -math.inf


def alpha_spent(hypothesis: Hypothesis, clocks: Array, bounds: Array) -> Array:
    """The chance under the null of crossing these efficacy bounds by each look, on both sides if the test has two."""
    lower = np.array([lower_bound(hypothesis, bound) for bound in bounds])
    return hypothesis.sides * np.cumsum(crossings(clocks, lower, bounds)[0])


def _bound_for_share(paths: Paths, clock: float, share: float, total: float) -> float:
    """The bound that `share` crosses. It lies between those of one test at `total` and at `share`."""
    from scipy.optimize import brentq

    low, high = (min(critical_value(max(tail, 0), math.inf), HIGHEST_BOUND) for tail in (total, share))
    if not paths.beyond(clock, low) > share > paths.beyond(clock, high):
        return high
    return float(brentq(lambda bound: paths.beyond(clock, bound) / share - 1, low, high, xtol=1e-12))


def _beta_bounds(rule: Rule, fractions: Array, upper: Array, drift: float) -> Array:
    """The futility bounds that spend beta if z has the mean drift·√fraction. None passes its efficacy bound."""
    from scipy.optimize import brentq

    assert rule.power is not None
    means, paths, before, lower = drift * np.sqrt(fractions), Paths.start(), 0.0, []

    def excess(bound: float, fraction: float, share: float) -> float:
        return paths.beyond(fraction, bound, -1) / share - 1

    for look, fraction in enumerate(fractions):
        share = spent(rule.futility_spending, fraction, 1 - rule.power) - before
        top = min(upper[look] - means[look], REACH)
        bound = min(max(float(special.ndtri(max(share, 0))), -HIGHEST_BOUND), top)
        if share > 0 and excess(bound, fraction, share) < 0:
            reached = excess(top, fraction, share) > 0
            bound = brentq(excess, bound, top, (fraction, share), xtol=1e-12) if reached else top
        lower.append(bound)
        before += share
        if look + 1 < len(fractions):
            paths = paths.within(fraction, bound, top, fractions[look + 1])
    return lower + means


@lru_cache(maxsize=64)
def _drift(rule: Rule, hypothesis: Hypothesis) -> float:
    """The mean of the last z at which the planned looks have the rule's power, with futility heeded."""
    from scipy.optimize import brentq

    fractions = np.array(rule.looks)
    upper = rule._by_fractions(hypothesis, fractions, True)

    def surplus(drift: float) -> float:
        lower, means = _beta_bounds(rule, fractions, upper, drift), drift * np.sqrt(fractions)
        return float(crossings(fractions, lower - means, upper - means)[0].sum() - rule.power)

    return float(brentq(surplus, 0, HIGHEST_BOUND + REACH, xtol=1e-11))
