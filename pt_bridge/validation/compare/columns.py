"""Which of our quantities each of their columns holds, and which must be compared."""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from statistics import fmean

from pt_bridge.errors import InputError
from pt_bridge.io.table import Table
from pt_bridge.io.values.text import folded
from pt_bridge.validation.compare.cells import has_fraction, holds_figures, width
from pt_bridge.validation.compare.headings import ESTIMATES, RATIOS, Heading, headings, is_our_effect
from pt_bridge.validation.compare.intervals import LEVEL, LIMITS, error_rates, is_level
from pt_bridge.validation.compare.ours import SIDES, Ours

YES_OR_NO = {
    **dict.fromkeys(("true", "t", "yes", "y", "1", "significant", "reject", "rejected"), "true"),
    **dict.fromkeys(("false", "f", "no", "n", "0", "not significant", "ns", "do not reject", "not rejected"), "false"),
}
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


@dataclass(frozen=True)
class Match:
    """`layouts` are the ways to read the column: our quantity for each figure of a cell, or "" where we have none.

    It is `reported` if only a study report's wording tells what it holds.
    """

    column: str
    layouts: Sequence[tuple[str, ...]]
    heading: Heading
    reported: bool = False


def matched_columns(ours: Ours, theirs: Table, mapping: Mapping[str, str], skipped: Collection[str]) -> list[Match]:
    """By `mapping`, by our name, by a program's usual name, or by a report's. `skipped` may name their columns."""
    unwanted = set(skipped) - set(ours.quantities)
    free = [column for column in theirs.columns if column and folded(column) not in unwanted]
    titles = headings(theirs.columns, ours)
    single = {column: titles[column] for column in free if free.count(column) == 1}
    matches = []
    named = _by_name(ours, theirs, free, mapping)
    if (ratios := _ratios(ours, single, mapping)) and not _holds_ratios(ours, theirs, named.get("estimate")):
        named = _by_name(ours, theirs, free, ratios | dict(mapping))
    for name, column in named.items():
        if name in ours.texts and (name in mapping or name != "control" or not has_fraction(theirs, column)):
            matches.append(Match(column, [(name,)], titles[column]))
        elif name != "control":
            layouts = _layouts(name, titles[column], theirs, column)[:1] or [(name,)]
            if not any(one.column == column and name in one.layouts[0] for one in matches):
                matches.append(Match(column, _known(layouts, ours), titles[column]))
    rates = error_rates(ours.rows()[0], ours.settings, "", ours.sides or 2) or [0.05]
    rates += [2 * rate for rate in rates if ours.sides == 1]
    # Our level and our sides come first; and n, those analysed, comes before N, those randomised.
    order = {
        column: (
            bool(one.level) and not any(is_level(one.level, rate) for rate in rates),
            one.tails not in (None, ours.sides),
            "" in one.kinds,
            not one.side,
            column != "n",
        )
        for column, one in single.items()
    }
    for column in sorted(single, key=order.__getitem__):
        if all(one.column != column for one in matches):
            # A bare n takes the two sizes; it holds the events only if it fits neither.
            taken = {"", *(name for one in matches for layout in one.layouts[:2] for name in layout)}
            layouts = _known(list(_reported(ours, theirs, column, titles[column])), ours)
            if layouts := [one for one in layouts if set(one) - taken and one[0] and one[0] not in mapping]:
                matches.append(Match(column, layouts, titles[column], reported=True))
    return matches


def _known(layouts: Sequence[tuple[str, ...]], ours: Ours) -> list[tuple[str, ...]]:
    return [tuple(name if name in (*ours.quantities, LEVEL) else "" for name in layout) for layout in layouts]


def _ratios(ours: Ours, titles: Mapping[str, Heading], mapping: Mapping[str, str]) -> dict[str, str]:
    """Their columns of a ratio and its limits, which go before those of its log."""
    found: dict[str, str] = {}
    for column, title in titles.items() if "estimate" in ours.names and ours.ratio else ():
        kind = title.kinds[0] if title.kinds and column not in mapping.values() else ""
        if kind in RATIOS and is_our_effect(kind, ours) and "" not in title.kinds:
            found.setdefault("estimate", column)
        elif kind.startswith("ratio_") and (name := kind.replace("ratio", "ci")) in ours.names:
            found.setdefault(name, column)
    return found


def _holds_ratios(ours: Ours, theirs: Table, column: str | None) -> bool:
    """Whether a column, such as broom's estimate, is nearer to our ratios than to their logs."""
    own = [row["estimate"] for row in ours.rows() if 0 < row.get("estimate", 0) < math.inf]
    try:
        values = [] if column is None else [one for one in theirs.numbers(column, finite=False) if math.isfinite(one)]
    except InputError:
        return False
    return bool(own and values) and 2 * fmean(values) > fmean(own) + fmean(map(math.log, own))


def _by_name(ours: Ours, theirs: Table, columns: Sequence[str], mapping: Mapping[str, str]) -> dict[str, str]:
    names = ours.names
    found = dict(mapping) | {name: name for name in names if name not in mapping and theirs.has(name)}
    wanted = {name: (name, *_USUAL.get(name, ()), *_ADJUSTED.get(name, ())) for name in names}
    if "p_unadjusted" in names:  # ours are adjusted, so their adjusted columns come first
        wanted["p_unadjusted"] += ("p_value", *_USUAL["p_value"])
        for name in (name for name in _ADJUSTED if name in names and name not in mapping):
            wanted[name] = (*_ADJUSTED[name], *wanted[name])
            found.pop(name, None)
    for name in sorted((name for name in names if name not in found), key=lambda name: name == "p_unadjusted"):
        taken = {folded(column) for column in found.values()}
        free = {_bare(column): column for column in columns if folded(column) not in taken}
        if column := next((free[_bare(usual)] for usual in wanted[name] if _bare(usual) in free), None):
            found[name] = column
    return {name: theirs.columns[theirs.position(column)] for name, column in found.items()}


def _reported(ours: Ours, theirs: Table, column: str, title: Heading) -> Iterator[tuple[str, ...]]:
    """The layouts that a report's heading allows."""
    kind = title.kinds[0] if title.kinds else ""
    if kind == "fraction" and not has_fraction(theirs, column):
        return
    if kind in ("n", "events", "fraction"):
        counts = ["n" if kind == "n" else "events"]
        if column == "n" and "events_treatment" in ours.names:
            counts = ["events"] if "N" in theirs.columns else ["n", "events"]
        if not title.side and "/" not in column and has_fraction(theirs, column):
            yield from _layouts(f"{counts[0]}_pair", title, theirs, column)
        for count, side in product(counts, [title.side] if title.side else ["treatment", "total", "all_arms"]):
            yield from _layouts(f"{count}_{side}", title, theirs, column)
    elif is_our_effect(kind, ours):
        yield from _layouts("estimate", title, theirs, column)
    elif kind == "reject":
        if all(folded(word) in YES_OR_NO for word in theirs.labels(column, "keep").names):
            yield ("reject",)
    elif kind.startswith("p_"):
        is_raw = kind == "p_unadjusted" and kind in ours.names
        yield from _layouts(kind if is_raw else "p_value", title, theirs, column)
    elif kind == "control":
        # Under such a heading, a number may be the control's mean, or that of a cited table.
        cells = theirs.raw(column)
        is_worded = "comparator" in folded(column) and any(re.search(r"[^\W\d_]{4}", str(cell)) for cell in cells)
        if is_worded or not holds_figures(cells) or any(ours.arms.named(str(cell)) for cell in cells):
            yield ("control",)
    elif kind.startswith("ratio_") and ours.ratio:
        yield (kind.replace("ratio", "ci"),)
    elif "" not in title.kinds and kind not in ESTIMATES and folded(column) != "interval":
        limits = [one for one in title.kinds if one in LIMITS]
        if kind != "interval" or len(limits) == 1:
            yield from _layouts(limits[0] if limits else kind, title, theirs, column)
        elif width(theirs, column) == 2 or not holds_figures(theirs.raw(column)):
            yield LIMITS


def _layouts(name: str, title: Heading, theirs: Table, column: str) -> list[tuple[str, ...]]:
    """How the cells hold our quantity `name`, by their number of figures. Empty if they cannot hold it."""
    if (count := width(theirs, column)) == 1:
        return [(name,)]
    if found := re.fullmatch(r"(n|events)_(treatment|control|total|all_arms|pair)", name):
        if found[2] == "pair":
            return [tuple(f"{found[1]}_{side}" for side in SIDES)] * (count == 2)
        parts = ("events", "n", "percent") if has_fraction(theirs, column) else ("events", "percent")
        return [tuple(f"{part}_{found[2]}" for part in parts[:count])] * (count <= len(parts))
    if not (found := re.fullmatch(r"(.*?)(estimate|effect|se|ci_lower|ci_upper)", name)):
        return []
    estimate, se, *limits = (
        found[1] + part for part in ("effect" if found[2] == "effect" else "estimate", "se", *LIMITS)
    )
    parts_of = {"se": [se], "interval": limits, "p_value": [found[1] + "p_value"]}
    told = [estimate, *(part for kind in title.kinds[1:] for part in parts_of.get(kind, [""]))]
    options = [told, [part for part in told if part], [estimate, *limits], [estimate, se, *limits], [estimate, se]]
    if name in limits or "interval" in title.kinds:
        options.insert(0, limits)
    layout = next((tuple(one) for one in options if len(one) == count), ())
    return [layout] * (name in layout or layout == tuple(limits))


def key_quantities(ours: Collection[str], sample_size: bool) -> list[tuple[str, ...]]:
    """In every row, one quantity of each of these groups must be compared. Empty for a table of no known kind."""
    if "estimate" in ours or "p_value" in ours:
        is_test = "estimate" not in ours and "se" not in ours and "statistic" in ours
        return [("statistic" if is_test else "estimate",), ("p_value",)]
    if found := tuple(name for name in _SIMULATED if name in ours):
        return [found + ("n_total", "n_treatment") * sample_size]
    return [("effect",)] * ("effect" in ours and "se" in ours)
