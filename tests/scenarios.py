"""Scenarios that are both planned and simulated."""

import numpy as np
from scipy import stats

import pt_bridge as pt

LOOKS = {"looks": [0.35, 0.7, 1], "spending": "pocock", "futility": [-0.3, 0.5]}
RISKS = {"endpoint": "binary", "theta": 0.17, "control_rate": 0.3}
TIMES = {"endpoint": "survival", "theta": 1.5, "control_hazard": 0.2, "follow_up": 3, "dropout_hazard": 0.02}
GRADES = {"endpoint": "ordinal", "theta": 1.9, "control_probabilities": [0.2, 0.3, 0.4, 0.1]}
# Between them, every key of a protocol's own rule but family. The second needs a two-sided test.
GIVEN = {"looks": [0.35, 0.7, 1], "efficacy": [3, 2.4, 2.05], "harm": [-1.2, -1, -0.8]}
DIRECTED = {"looks": [0.35, 0.7, 1], "benefit": "lower", "futility_spending": -2, "power": 0.8}
MEANS = {"theta": 0.4, "sd_control": 1, "sd_treatment": 1.3}
FAMILY = {"looks": [0.5, 1], "spending": "pocock", "family": 3}
BOTH = {"alternative": "two-sided", "alpha": 0.05}


def chance_within(clocks, lower, upper):
    """That a z with mean 0 lies between these bounds at every look, by scipy."""
    correlation = np.sqrt(np.minimum.outer(clocks, clocks) / np.maximum.outer(clocks, clocks))
    normal = stats.multivariate_normal(cov=correlation, seed=1)
    normal.abseps, normal.releps = 2e-7, 0  # in SciPy 1.15, they are no arguments of the call above
    return normal.cdf(np.minimum(upper, 12), lower_limit=np.maximum(lower, -12))


def as_of(table, time):
    """A simulated trial as it stood then."""
    cut = table[table["time"] < time]
    if "event" in cut:
        seen = cut["time"] + cut["outcome"] <= time + 1e-12
        cut = cut.assign(outcome=cut["outcome"].where(seen, time - cut["time"]), event=cut["event"] * seen)
    return cut


def platform(outcome, rule=LOOKS, **keys):
    null = 1 if outcome["theta"] > 1 else 0
    arms = [
        {"name": "A", "open": 2, "close": 10, "theta": null},
        {"name": "B", "open": 2, "close": 14},
        {"name": "C", "open": 10, "close": 18, "waiting": rule is not None},
    ]
    schedule = {"accrual": 40, "allocation": "sqrt", "arm": arms}
    return pt.Scenario(**outcome, schedule=schedule, monitoring=rule, **{"alpha": 0.025} | keys)


def three_arms(outcome, rule, thetas, accrual=60, **keys):
    """A and B have their looks together, and C has its last after theirs."""
    arms = [
        {"name": name, "open": 0, "close": close, "theta": theta}
        for name, close, theta in zip("ABC", (6, 6, 8), thetas, strict=True)
    ]
    given = {"alpha": 0.025, "monitoring": rule, "schedule": {"accrual": accrual, "arm": arms}}
    return pt.Scenario(**given | outcome | keys)


def two_stages(outcome, scale=1, **keys):
    sizes = [(90, 45, 2), (60, 120, 3)]
    stages = [{"n_control": c * scale, "n_treatment": t * scale, "duration": d} for c, t, d in sizes]
    return pt.Scenario(**outcome | keys, stages=stages)
