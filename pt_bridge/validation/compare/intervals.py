"""The level of their interval, and their two-sided interval against our one-sided one."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from scipy import special

Row = Mapping[str, float]
LEVEL = "ci_level"
LIMITS = ("ci_lower", "ci_upper")


class Wald(NamedTuple):
    """An interval that is the estimate, or its log, ± a multiple of the SE. `tail` lies beyond each limit."""

    log: bool
    tail: float


def open_end(row: Row, prefix: str = "") -> str | None:
    """The limit that our interval lacks, if it lacks just one."""
    lower, upper = (row.get(prefix + name, math.nan) for name in LIMITS)
    if upper == math.inf and math.isfinite(lower):
        return prefix + "ci_upper"
    return prefix + "ci_lower" if lower in (-math.inf, 0) and math.isfinite(upper) else None


def _df(row: Row) -> float:
    return min(1e18, row.get("df", math.inf))


def wald(row: Row) -> Wald | None:
    """Our interval is known for one if its tail comes out as a round level, or as that of the look."""
    estimate, se = row.get("estimate", math.nan), row.get("se", math.nan)
    limit = row.get("ci_upper" if open_end(row) == "ci_lower" else "ci_lower", math.nan)
    nominal = row.get("nominal_alpha", math.nan)
    for log in (False, True)[: 1 + (estimate > 0 and limit > 0)] if se > 0 else ():
        distance = math.log(estimate) - math.log(limit) if log else estimate - limit
        tail = float(special.stdtr(_df(row), -abs(distance) / se))
        if 0 < tail < 0.5 and any(math.isclose(tail, one) for one in (round(tail, 5), nominal, nominal / 2)):
            return Wald(log, tail)
    return None


def wald_limits(row: Row, log: bool, tail: float) -> dict[str, float]:
    half, estimate = -float(special.stdtrit(_df(row), tail)) * row["se"], row["estimate"]
    if log:
        factor = math.exp(min(half, 700))
        return {"ci_lower": estimate / factor, "ci_upper": estimate * factor}
    return {"ci_lower": estimate - half, "ci_upper": estimate + half}


def error_rates(row: Row, settings: Mapping[str, Any], prefix: str, sides: int) -> list[float]:
    """One minus each level by which our interval goes: that of the analysis, and that of this arm or look alone."""
    is_credible = bool((settings.get("monitoring") or {}).get("posterior"))
    rates = [math.nan if is_credible else settings.get("alpha", math.nan)]
    if not prefix:
        rates += [row.get("nominal_alpha", math.nan), sides * found.tail if (found := wald(row)) else math.nan]
    return [rate for rate in rates if rate > 0]


def is_level(stated: str, rate: float) -> bool:
    """Whether `stated`, a percentage, is 1 − `rate` as rounded. It is never rounded to a whole number."""
    return abs(float(stated) - 100 * (1 - rate)) <= 0.5 * 10.0 ** -max(1, len(stated.partition(".")[2])) + 1e-9


def two_sided(row: Row, prefix: str, shared: bool) -> dict[str, float]:
    """Those limits of a two-sided interval that follow from our one-sided one.

    It has our limit if `shared`, as a 95% interval has that of a one-sided 97.5% one; or else it has our level.
    """
    own = {name: row[name] for name in (prefix + end for end in LIMITS) if shared and name != open_end(row, prefix)}
    found = None if prefix else wald(row)
    return (wald_limits(row, found.log, found.tail / (1 if shared else 2)) if found else {}) | own
