"""Whether two values agree, whether that proves anything, and why they may differ."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pt_bridge.io.table import Table
from pt_bridge.results.checks import FAILED, NOT_RUN, PASSED, Check, compared, not_run
from pt_bridge.results.tables import OPEN_ENDED
from pt_bridge.spelling import spelled

NAME = "theirs"
DEFAULT_RTOL = 1e-8
_RATES = ("power", "simulated_power", "rejection_rate", "coverage")
_WIDEST_BOUND = 0.01


@dataclass(frozen=True)
class Tolerances:
    """Each maps a quantity to its value; the key "" holds the value for all others."""

    rtol: dict[str, float]
    atol: dict[str, float]
    decimals: dict[str, float]

    def check(self, key: str, quantity: str, row: Mapping[str, float], theirs: float, bound: str) -> Check:
        """`row` holds our numbers. An agreement that proves nothing is not run."""
        check = self._agreement(key, quantity, row[quantity], theirs, bound)
        if check.status == PASSED and _too_loose(check, row, theirs, bound):
            what = f"Their {check.theirs}" if bound else f"A tolerance of {check.tolerance:.2g}"
            return replace(check, status=NOT_RUN, difference=None, note=f"{what} is too loose to prove anything.")
        if check.status == FAILED:
            for value, why in _explanations(quantity, row, theirs):
                if self._agreement(key, quantity, value, theirs, bound).status == PASSED:
                    return replace(check, note=why)
        return check

    def _agreement(self, key: str, quantity: str, ours: float, theirs: float, bound: str) -> Check:
        places = self.decimals.get(quantity, self.decimals.get(""))
        if bound:
            holds = places is not None and (ours < theirs if bound == "<" else ours > theirs)
            note = "" if places is not None else spelled("A printed bound needs --decimals.")
            return Check(NAME, key, quantity, ours, f"{bound}{theirs:g}", status=PASSED if holds else FAILED, note=note)
        if math.isnan(theirs) and (math.isnan(ours) or ours == OPEN_ENDED.get(quantity.removeprefix("final_"))):
            return not_run(NAME, key, quantity, f"Blank in their table; ours is {ours:g}.")
        if places is not None and math.isfinite(theirs) and round(theirs, int(places)) == theirs:
            # Half a unit either way, ends included, allows both rules for rounding a half.
            tolerance = 0.5 * 10.0**-places * (1 + 1e-9) + 4 * math.ulp(theirs)
            return compared(NAME, key, quantity, ours, theirs, atol=tolerance, note=f"{places:.0f} decimals")
        if (quantity.startswith("n_") or quantity == "simulated_trials") and quantity not in self.rtol | self.atol:
            return compared(NAME, key, quantity, ours, theirs)
        # One absolute tolerance would pass any two tiny p-values, so they get only their own.
        general = 0.0 if quantity.startswith("p_") else self.atol.get("", 0.0)
        rtol = self.rtol.get(quantity, self.rtol.get("", DEFAULT_RTOL))
        return compared(NAME, key, quantity, ours, theirs, rtol, self.atol.get(quantity, general))


def _too_loose(check: Check, row: Mapping[str, float], theirs: float, bound: str) -> bool:
    is_p, tolerance = check.quantity.startswith("p_"), check.tolerance or 0.0
    if bound:
        width = theirs if bound == "<" else 1 - theirs
        return not (is_p or check.quantity in _RATES) or width > _WIDEST_BOUND * (1 + 1e-9)
    if is_p:  # it must tell 0.05 from 0, and any larger p-value from its half
        return tolerance >= max(0.05, row[check.quantity] / 2)
    if check.quantity in _RATES:
        return tolerance >= 0.5
    if check.quantity in ("estimate", "effect"):  # it must tell the estimate from 0, or be finer than its SE
        return bool(tolerance > np.fmax(abs(row[check.quantity]), row.get("se", math.nan)) > 0)
    return False


def _explanations(quantity: str, row: Mapping[str, float], theirs: float) -> Iterator[tuple[float, str]]:
    """What ours would be under another program's convention, with the words for it."""
    ours = row[quantity]
    if math.isnan(theirs) or math.isnan(ours):
        return
    if quantity.startswith("p_"):
        yield 2 * min(ours, 1 - ours), "Theirs fits a two-sided test. Analyse with --alternative=two-sided."
        for value in (ours / 2, 1 - ours / 2):
            yield value, "Theirs fits a one-sided test. Analyse with --alternative=greater or less."
        yield 1 - ours, "Theirs fits the opposite alternative."
    elif ours == OPEN_ENDED.get(quantity) or (quantity == "ci_lower" and ours == 0):
        if quantity == "df":
            yield theirs, "Ours is a normal test; theirs is a t test, or the df of a chi-square."
        else:
            yield theirs, "Our interval is one-sided, and theirs is not. Analyse with --alternative=two-sided."
    elif quantity in ("estimate", "ci_lower", "ci_upper"):
        if ours > 0:
            yield math.log(ours), "Theirs fits the log of ours. Exponentiate it, or --map their column of ratios."
        if quantity == "estimate":
            for value in (-ours, *([1 / ours, -math.log(ours)] if ours > 0 else [])):
                yield value, "Theirs fits the reverse comparison, of the control with the treatment."
    elif quantity == "se" and "estimate" in row:
        yield ours * row["estimate"], "Theirs fits the SE of the ratio; ours is that of its log."
    elif quantity == "statistic":
        yield -ours, "Theirs has the opposite sign."
        yield ours * ours, "Theirs fits a chi-square, the square of ours."


def printed(table: Table, column: str) -> tuple[np.ndarray, list[str]]:
    """The numbers, and the < or > before those that are printed as bounds, such as SAS's <.0001."""
    cells, bounds = table.raw(column).tolist(), [""] * len(table)
    for index, cell in enumerate(cells):
        if isinstance(cell, str) and (found := re.fullmatch(r"\s*([<>])(.*\d)\s*", cell)):
            bounds[index], cells[index] = found[1], found[2]
        elif isinstance(cell, str):
            cells[index] = re.sub(r"(?i)infty", "inf", cell)
    bare = pd.Series(cells, dtype=object).to_frame(column)
    return replace(table, frame=bare).numbers(column, finite=False), bounds
