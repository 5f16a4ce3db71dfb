"""Power from the normal approximation, and the smallest sizes that reach it."""

from __future__ import annotations

import bisect

import numpy as np
from scipy import special

from pt_bridge.errors import InputError
from pt_bridge.estimators.cells import Array
from pt_bridge.estimators.inference import critical_value
from pt_bridge.estimators.names import Method
from pt_bridge.simulation.design import Design

METHODS: tuple[Method, ...] = ("iptw", "design", "oracle")
MAX_PLANNED_CELL = 10_000_000


def weights_and_se(design: Design, method: str, n_control: Array, n_treatment: Array) -> tuple[Array, Array]:
    return design.weights_and_se(method, design.enrolled(n_control, n_treatment))


def power_at(design: Design, se: Array, theta: Array | float) -> Array:
    hypothesis = design.hypothesis
    shift = hypothesis.evidence((theta - hypothesis.null) / se)
    bound = critical_value(hypothesis.alpha / hypothesis.sides, np.inf)
    return special.ndtr(shift - bound) + (special.ndtr(-shift - bound) if hypothesis.sides == 2 else 0)


def scaled_sizes(design: Design, top: Array, bottom: Array | int) -> tuple[Array, Array]:
    """The sizes, a column for each factor top/bottom: scaled and rounded up, except in enrolled stages."""
    enrolled = design.column("enrolled")[:, np.newaxis] > 0
    control, treatment = (design.column(name).astype(np.int64)[:, np.newaxis] for name in ("n_control", "n_treatment"))
    return (
        np.where(enrolled, control, np.maximum(-(-control * top // bottom), 2)),
        np.where(enrolled, treatment, np.maximum(-(-treatment * top // bottom), 2)),
    )


def free_sizes(design: Design, target: float) -> list[int]:
    """The sizes that can change, in order, if a change can reach the target."""
    hypothesis = design.hypothesis
    if hypothesis.evidence(np.asarray(design.effect - hypothesis.null)) <= 0:
        raise InputError(
            f"No size reaches that power: theta = {design.theta:g} is within the null hypothesis "
            f"(null value {hypothesis.natural(hypothesis.null):g}, alternative {hypothesis.alternative}). "
            f"Check theta's {'side of 1' if hypothesis.ratio else 'sign'}."
        )
    if design.rule and design.rule.benefit and design.sign * (design.effect - hypothesis.null) < 0:
        raise InputError(
            f"No size reaches that power: theta = {design.theta:g} is on the side of harm, since benefit is "
            f"{design.rule.benefit}. Correct theta or benefit."
        )
    if target <= hypothesis.alpha:
        raise InputError(f"power must be above alpha ({hypothesis.alpha:g}). Write 80% as 0.8.")
    free = sorted({n for s in design.stages if not s.enrolled for n in (s.n_control, s.n_treatment)})
    if not free:
        raise InputError("Every stage is enrolled, so no size can change. Add a stage that is not enrolled.")
    return free


def smallest_sizes(design: Design, method: str, target: float) -> tuple[Design, float]:
    """The design at the smallest factor that reaches the target, and that factor."""
    free = free_sizes(design, target)
    largest = free[-1]

    def reached(rule: str, top: Array, bottom: Array | int) -> Array:
        return power_at(design, weights_and_se(design, rule, *scaled_sizes(design, top, bottom))[1], design.effect)

    probes = np.unique(np.geomspace(2, MAX_PLANNED_CELL, 2000).round().astype(np.int64))
    powers = reached(method, probes, largest)
    if powers.max() < target:
        capped = design.stages[0].weight is not None and method == "design" and design.column("enrolled").any()
        why = (
            "The enrolled stages keep their fixed weights, so their variance cannot shrink. Give them less weight"
            if capped
            else f"The search stops at {MAX_PLANNED_CELL:,} patients in a cell. Check theta and the SDs"
        )
        raise InputError(
            f"The method {method} cannot reach a power of {target:g}; the most is {powers.max():.4f}. "
            f"{why}, or lower the target."
        )
    # More patients in a noisy stage can lower the power of fixed weights, so bisection could miss the first
    # success. It is safe for the optimal weights, which bound the others; from there every step is tried.
    last = int(probes[np.argmax(powers >= target)])
    bound = "oracle" if not design.column("drift").any() else None
    first = 0
    if bound:
        first = bisect.bisect(range(1, last), False, key=lambda k: reached(bound, np.array([k]), largest)[0] >= target)
    step = max(1, 200_000 // (len(free) * len(design.stages)))
    for low in range(first, last, step):
        high = min(low + step, last)
        tops = [np.arange(low * n // largest + 1, high * n // largest + 1) for n in free]
        top, bottom = np.concatenate(tops), np.repeat(free, [len(one) for one in tops])
        factor = np.where(reached(method, top, bottom) >= target, top / bottom, np.inf)
        if np.isfinite(factor[best := int(factor.argmin())]):
            control, treatment = scaled_sizes(design, top[best : best + 1], int(bottom[best]))
            return design.resized(control[:, 0], treatment[:, 0]), float(factor[best])
    raise AssertionError("the last step is known to reach the target")
