"""The paper's eight methods and their sums in one compiled pass over the cell sampler's draws.

It repeats `estimators/means.py`, and is worth its compilation only in long runs.
"""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from pt_bridge.estimators.cells import Array
from pt_bridge.estimators.compiling import kernel
from pt_bridge.estimators.inference import critical_value
from pt_bridge.estimators.names import METHODS, REGRESSIONS
from pt_bridge.estimators.sampling import standard_draws
from pt_bridge.estimators.weighted import fixed_weights
from pt_bridge.montecarlo.jobs import SUMS
from pt_bridge.simulation.design import Design

_FIELDS = "n_c n_t sd_c sd_t to_var_c to_var_t per_c per_t mean_c mean_t iptw design oracle ols known var_c var_t"
_STAGE = np.dtype([(name, "f8") for name in _FIELDS.split()])
_BLOCK = 256
_fast = partial(kernel, fastmath={"reassoc", "contract", "arcp", "nsz"})


def cell_sums(design: Design, counts: list[int], rng: np.random.Generator) -> Array:
    """A row for each of METHODS, over batches of these `counts`."""
    truth, given, test = design.truth(), design.assumptions(), design.hypothesis
    n_c, n_t = truth.n_control, truth.n_treatment
    centre_c, centre_t = n_c @ truth.mean_control / n_c.sum(), n_t @ truth.mean_treatment / n_t.sum()
    stages = np.zeros(len(n_c), _STAGE)
    for arm, n, var, mean in (
        ("c", n_c, truth.var_control, truth.mean_control - centre_c),
        ("t", n_t, truth.var_treatment, truth.mean_treatment - centre_t),
    ):
        values = {"n": n, "sd": np.sqrt(var / n), "to_var": 2 * var / (n - 1), "per": 1 / n, "mean": mean, "var": var}
        for name, value in values.items():
            stages[f"{name}_{arm}"] = value
    for method in ("iptw", "design", "oracle"):
        stages[method] = fixed_weights(method, n_c, n_t, given)
    stages["ols"], stages["known"] = 1 / (1 / n_c + 1 / n_t), 1 / (truth.var_control / n_c + truth.var_treatment / n_t)
    df = float(n_c.sum() + n_t.sum()) - len(n_c) - 1
    bounds = np.array([critical_value(test.alpha / test.sides, df if m in REGRESSIONS else math.inf) for m in METHODS])
    side = {"greater": 1.0, "less": -1.0, "two-sided": 0.0}[test.alternative]
    sums, found = np.zeros((len(METHODS), SUMS)), np.zeros((2, len(METHODS), _BLOCK))
    bias, gain = centre_t - centre_c - design.theta, design.theta - test.null
    for count in counts:
        normal, gamma = standard_draws(np.concatenate([n_c, n_t]), count, rng)
        _batch(stages, normal, gamma, bias, gain, side, bounds, found, sums)
    return sums


@_fast
def _batch(
    stages: Array,
    z: Array,
    gamma: Array,
    bias: float,
    gain: float,
    side: float,
    bounds: Array,
    found: Array,
    sums: Array,
) -> None:
    """`found` takes a block's errors and variances. `bias` is that of `direct`, and `gain` theta less the null."""
    count = len(stages)
    all_c, all_t = stages["n_c"].sum(), stages["n_t"].sum()
    all_ols, all_known = stages["ols"].sum(), stages["known"].sum()
    per_df = 1 / (all_c + all_t - count - 1)
    for first in range(0, z.shape[1], _BLOCK):
        size = min(_BLOCK, z.shape[1] - first)
        for i in range(size):
            r = np.uint64(first + i)
            sum_c = sum_t = squares_c = squares_t = e1 = v1 = e2 = v2 = e3 = p3 = e4 = v4 = e5 = q5 = e6 = q6 = 0.0
            for s in range(count):
                one = stages[s]
                c, t = one.sd_c * z[s, r], one.sd_t * z[count + s, r]
                var_c, var_t = one.to_var_c * gamma[s, r], one.to_var_t * gamma[count + s, r]
                k, v = t - c, var_c * one.per_c + var_t * one.per_t
                within_c, within_t, c, t = (one.n_c - 1) * var_c, (one.n_t - 1) * var_t, c + one.mean_c, t + one.mean_t
                sum_c, squares_c = sum_c + one.n_c * c, squares_c + within_c + one.n_c * c * c
                sum_t, squares_t = sum_t + one.n_t * t, squares_t + within_t + one.n_t * t * t
                e1, v1 = e1 + one.iptw * k, v1 + one.iptw**2 * v
                e2, v2 = e2 + one.design * k, v2 + one.design**2 * v
                e3, p3 = e3 + k / v, p3 + 1 / v
                e4, v4 = e4 + one.oracle * k, v4 + one.oracle**2 * v
                e5, q5 = e5 + one.ols * k, q5 + one.ols * k * k + within_c + within_t
                e6, q6 = e6 + one.known * k, q6 + one.known * k * k + 2 * (gamma[s, r] + gamma[count + s, r])
            ols, e7, p7, q7 = e5 / all_ols, 0.0, 0.0, 0.0
            for s in range(count):
                one = stages[s]
                k = one.sd_t * z[count + s, r] - one.sd_c * z[s, r]
                within_c, within_t = 2 * one.var_c * gamma[s, r], 2 * one.var_t * gamma[count + s, r]
                misfit = ((k - ols) * one.ols) ** 2
                tau_c, tau_t = (within_c + misfit * one.per_c) * one.per_c, (within_t + misfit * one.per_t) * one.per_t
                precision = 1 / (tau_c * one.per_c + tau_t * one.per_t)
                e7, p7 = e7 + precision * k, p7 + precision
                q7 += precision * k * k + within_c / tau_c + within_t / tau_t
            found[0, 0, i] = sum_t / all_t - sum_c / all_c + bias
            found[1, 0, i] = (squares_c - sum_c**2 / all_c) / (all_c * (all_c - 1))
            found[1, 0, i] += (squares_t - sum_t**2 / all_t) / (all_t * (all_t - 1))
            found[0, 1, i], found[1, 1, i], found[0, 2, i], found[1, 2, i] = e1, v1, e2, v2
            found[0, 3, i], found[1, 3, i], found[0, 4, i], found[1, 4, i] = e3 / p3, 1 / p3, e4, v4
            found[0, 5, i], found[1, 5, i] = ols, (q5 - e5 * ols) * per_df / all_ols
            found[0, 6, i], found[1, 6, i] = e6 / all_known, (q6 - e6 * e6 / all_known) * per_df / all_known
            found[0, 7, i], found[1, 7, i] = e7 / p7, (q7 - e7 * e7 / p7) * per_df / p7
        for m in range(len(bounds)):
            first_power = second = fourth = rejections = misses = 0.0
            for i in range(size):
                error, reach = found[0, m, i], bounds[m] ** 2 * found[1, m, i]
                first_power, second, fourth = first_power + error, second + error**2, fourth + error**4
                rejections += 1.0 if ((error + gain) ** 2 >= reach) & (side * (error + gain) >= 0) else 0.0
                misses += 1.0 if (error**2 >= reach) & (side * error >= 0) else 0.0
            for column, value in enumerate((size * 1.0, first_power, second, fourth, rejections, misses)):
                sums[m, column] += value
