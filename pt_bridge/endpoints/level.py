"""The type I error of an analysis, from trials that are like the observed one but have no effect."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from pt_bridge.estimators.inference import Hypothesis
from pt_bridge.montecarlo.jobs import Draw, Job, run_here

TRIALS = 200_000
SEED = 1


@dataclass(frozen=True)
class NullTrials:
    """`size` is the work in one trial, which sets how many are drawn at once."""

    draw: Draw
    size: int
    trials: int = TRIALS


def simulated_levels(
    null: NullTrials, methods: Sequence[str], hypothesis: Hypothesis
) -> dict[str, tuple[float, float]]:
    """Each method's rate of rejection and its Monte Carlo SE, among the trials that it can analyse."""
    batch = max(100, 50_000 // null.size)
    job = Job(null.draw, tuple(methods), hypothesis.null, hypothesis, null.trials, (SEED,), batch, may_fail=True)
    return {row["method"]: (row["rejection_rate"], row["rejection_rate_se"]) for row in run_here(job)}
