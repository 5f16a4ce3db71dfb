"""Whether an arm's effect clearly differs between its stages."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from pt_bridge.analysis.fit import first_fits
from pt_bridge.analysis.tables import CLEAR, tabled
from pt_bridge.endpoints.stages import Fit, Stages, arm_warning, by_arm
from pt_bridge.errors import HeterogeneityWarning, PtBridgeWarning
from pt_bridge.estimators.cells import Array, Effects
from pt_bridge.estimators.heterogeneity import FEWEST, Welch, welch
from pt_bridge.report.blocks import p_phrase


def added_variance(stages: Stages, pooled: bool) -> Array | float:
    """What a test of equal effects adds to each stage's variance of a risk difference, or to the estimate's.

    A risk near 0 or 1 by chance has too small a variance. Agresti and Caffo's risks mend that.
    """
    if stages.settings.ratio or stages.settings.timed or (counted := stages.pair("events")) is None:
        return 0.0
    events, n = (one.sum(axis=1) if pooled else one for one in (counted, stages.with_outcome()))
    plain, shrunk = events / n, (events + 1) / (n + 2)
    return np.sum(shrunk * (1 - shrunk) / np.maximum(n - 1, 1) - plain * (1 - plain) / n, axis=0)


def _large_and_tested(stages: Stages) -> tuple[Array, Array]:
    effects, large = stages.effects, stages.with_outcome().min(axis=0) >= FEWEST
    defined = np.isfinite([effects.effect, effects.variance]).all(axis=0)
    return large, large & defined & (effects.variance + added_variance(stages, False) > 0)


def _tests(fits: Sequence[Fit]) -> Iterator[tuple[str, Welch]]:
    for arm, fit in first_fits(fits).items():
        stages, effects = fit.stages, fit.stages.effects
        if (used := _large_and_tested(stages)[1]).sum() > 1:
            variance = effects.variance + added_variance(stages, False)
            yield arm, welch(effects.effect[used], variance[used], _df(stages, used))


def heterogeneity_table(fits: Sequence[Fit]) -> pd.DataFrame:
    rows = [(arm, test.df + 1, *vars(test).values(), test.p_value < CLEAR) for arm, test in _tests(fits)]
    return tabled("heterogeneity", rows)


def _df(stages: Stages, used: Array) -> Array:
    """Welch's; or for an effect that has none of its own, his at equal variances."""
    effects = stages.effects
    if np.isfinite(effects.df_control).all():
        return effects.variance[used] ** 2 / Effects(*(one[used] for one in vars(effects).values())).variance_noise()
    n_c, n_t = (n[used] for n in stages.with_outcome())
    return (n_c + n_t) ** 2 / (n_t**2 / (n_c - 1) + n_c**2 / (n_t - 1))


def heterogeneity_warnings(fits: Sequence[Fit], strata: bool) -> Iterator[PtBridgeWarning]:
    def untested(fit: Fit) -> str:
        large, tested = _large_and_tested(fit.stages)
        extreme = large & ~tested & fit.stages.lopsided
        return fit.stages.named(extreme) if extreme.any() and len(extreme) > 1 else ""

    what = "stages or strata" if strata else "stages"
    details = [
        (arm, f"Clear evidence that the effect differs between the {what}: {p_phrase(test.p_value, CLEAR)}")
        for arm, test in _tests(fits)
        if test.p_value < CLEAR
    ]
    remedy = "The estimate is an average that depends on the weights, so report their effects beside it."
    yield from arm_warning(HeterogeneityWarning, details, f"The effect clearly differs between the {what}", remedy)
    yield from by_arm(
        HeterogeneityWarning,
        list(first_fits(fits).values()),
        "Too extreme for the test of equal effects",
        untested,
        "A stage's ratio is 0 or infinite, so the test of equal effects cannot take it in",
        "Compare it with the others in the table of stages.",
    )
