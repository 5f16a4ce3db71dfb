"""Which of their columns holds each of ours, and which must be compared."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Mapping

from pt_bridge.io.table import Table
from pt_bridge.io.values.text import folded

KEYS = ("study", "row", "scenario", "treatment", "method")
TEXTS = ("control", "reject", "rng", "computed_by", "decision")
ROW_LABELS = ("contrast", "term", "Label", "Parameter")
# The names of broom, emmeans and SAS's ODS tables, in the order of preference. A chi-square is not our statistic.
_USUAL = {
    "estimate": (
        "Difference", "ParameterEstimate", "RiskDifference", "HazardRatio", "OddsRatioEst", "odds.ratio", "ratio",
    ),
    "se": ("std.error", "StdErr", "StandardError"),
    "statistic": ("t.ratio", "z.ratio", "tValue", "zValue", "Z"),
    "p_value": ("Probt", "ProbZ", "ProbChiSq", "Pr > |t|", "Pr > |Z|", "Pr > ChiSq"),
    "ci_lower": ("conf.low", "lower.CL", "asymp.LCL", "Lower", "LowerWaldCL", "HRLowerCL", "WaldLower"),
    "ci_upper": ("conf.high", "upper.CL", "asymp.UCL", "Upper", "UpperWaldCL", "HRUpperCL", "WaldUpper"),
}  # fmt: skip
_ADJUSTED = {"p_value": ("adj.p.value", "Adjp"), "ci_lower": ("AdjLower",), "ci_upper": ("AdjUpper",)}
_SIMULATED = ("rejection_rate", "bias", "mse", "coverage", "power", "simulated_power")


def _bare(name: str) -> str:
    """The same for p_value, p.value and P Value."""
    return re.sub(r"[ ._-]", "", folded(name))


def is_adjusted(column: str) -> bool:
    return any(_bare(column) == _bare(name) for names in _ADJUSTED.values() for name in names)


def matched_columns(ours: Iterable[str], theirs: Table, mapping: Mapping[str, str]) -> dict[str, str]:
    """Their column for each of ours that has one: by `mapping`, by our name, or by a usual name."""
    names = list(ours)
    found = dict(mapping) | {name: name for name in names if name not in mapping and theirs.has(name)}
    wanted = {name: (name, *_USUAL.get(name, ()), *_ADJUSTED.get(name, ())) for name in names}
    if "p_unadjusted" in names:  # ours are adjusted, so their adjusted columns come first
        wanted["p_unadjusted"] += ("p_value", *_USUAL["p_value"])
        for name in (name for name in _ADJUSTED if name in names and name not in mapping):
            wanted[name] = (*_ADJUSTED[name], *wanted[name])
            found.pop(name, None)
    for name in sorted((name for name in names if name not in found), key=lambda name: name == "p_unadjusted"):
        taken = {folded(column) for column in found.values()}
        free = {_bare(column): column for column in theirs.columns if folded(column) not in taken}
        if column := next((free[_bare(usual)] for usual in wanted[name] if _bare(usual) in free), None):
            found[name] = column
    if "control" in names and "treatment" in found and theirs.has(paired := f"_{found['treatment']}"):
        found.setdefault("control", paired)  # as in SAS's Diffs
    return {name: theirs.columns[theirs.position(column)] for name, column in found.items()}


def key_quantities(ours: Collection[str], keys: Collection[str], sample_size: bool) -> list[tuple[str, ...]]:
    """In every row, one quantity of each of these groups must be compared."""
    if "estimate" in ours or "p_value" in ours:
        is_test = "estimate" not in ours and "se" not in ours and "statistic" in ours
        return [("statistic" if is_test else "estimate",), ("p_value",)]
    if found := tuple(name for name in _SIMULATED if name in ours):
        return [found + ("n_total", "n_treatment") * sample_size]
    if "effect" in ours and "se" in ours:
        return [("effect",)]
    return [(name,) for name in ours if name not in (*keys, *KEYS, *TEXTS)]
