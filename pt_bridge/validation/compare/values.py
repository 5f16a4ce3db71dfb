"""Whether two values agree, whether that proves anything, and why they may differ."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pt_bridge.results.checks import FAILED, NOT_RUN, PASSED, Check, compared, not_run
from pt_bridge.results.tables import OPEN_ENDED
from pt_bridge.spelling import spelled
from pt_bridge.validation.compare.cells import Figure
from pt_bridge.validation.compare.intervals import LIMITS, wald, wald_limits

NAME = "theirs"
DEFAULT_RTOL = 1e-8
RATES = ("power", "simulated_power", "rejection_rate", "coverage", "conditional_power")
SHARES = (*RATES, "information_fraction", "posterior_probability", "nominal_alpha", "alpha_spent", "arm_alpha")
BLANK = "Blank in their table; ours is {:g}."
_WIDEST_BOUND = 0.01


def is_count(quantity: str) -> bool:
    return quantity.startswith(("n_", "events_")) or quantity == "simulated_trials"


@dataclass(frozen=True)
class Printed:
    """One of their figures, on our scale. It was rounded to `places`, or not at all.

    It is `declared` if --decimals gave those places, and then no other tolerance applies.
    """

    figure: Figure
    places: int | None
    declared: bool = False


@dataclass(frozen=True)
class Tolerances:
    """Each maps a quantity to its value; the key "" holds the value for all others. Decimals may be as in 3sf."""

    rtol: dict[str, float]
    atol: dict[str, float]
    decimals: dict[str, int | str]

    def printed(self, quantity: str, figure: Figure, alike: Sequence[Figure], as_shown: bool) -> Printed:
        """`alike` were printed in the same format. A figure that is taken `as_shown` needs no --decimals."""
        stated = self.decimals.get(quantity, self.decimals.get(""))
        shown = [one for one in alike if math.isfinite(one.value) and not one.bound]
        if figure not in shown:
            return Printed(figure, None)
        if isinstance(stated, str):
            is_exact = is_count(quantity) or not figure.value
            stated = None if is_exact else int(stated.removesuffix("sf")) - figure.digits + figure.places
            shown = [figure]
        if as_shown and not is_count(quantity):
            # Programs drop final zeros, so a figure is held to the decimals of its like, unless all are rounded to
            # one number of significant figures.
            most = figure.places if len({one.digits for one in shown}) == 1 else max(one.places for one in shown)
            return Printed(figure, max(figure.places, most if stated is None else min(stated, most)))
        if stated is None:
            return Printed(figure, None)
        # Zeros that pad every figure past the stated decimals claim nothing.
        if figure.places <= stated or all(round(one.value, stated) == one.value for one in shown):
            return Printed(figure, stated, declared=True)
        return Printed(figure, figure.places)

    def check(self, key: str, quantity: str, row: Mapping[str, float], theirs: Printed) -> Check:
        """`row` holds our numbers. An agreement that proves nothing is not run."""
        check, figure = self._agreement(key, quantity, row[quantity], theirs), theirs.figure
        if check.status == PASSED and _too_loose(check, row, figure):
            what = f"Their {check.theirs}" if figure.bound else f"A tolerance of {check.tolerance:.2g}"
            return replace(check, status=NOT_RUN, difference=None, note=f"{what} is too loose to prove anything.")
        if check.status == FAILED:
            for value, why in _explanations(quantity, row, figure.value):
                if self._agreement(key, quantity, value, theirs).status == PASSED:
                    return replace(check, note=why)
            rounded = self._agreement(key, quantity, row[quantity], Printed(figure, figure.places))
            if rounded.status == PASSED and figure.places > 0:
                remedy = spelled(f"--decimals={quantity}={figure.places}")
                return replace(check, note=f"Theirs fits ours as rounded. If it was, give {remedy}.")
        return check

    def _agreement(self, key: str, quantity: str, ours: float, printed: Printed) -> Check:
        theirs, bound, places = printed.figure.value, printed.figure.bound, printed.places
        if bound:
            holds = ours < theirs if bound == "<" else ours > theirs
            return Check(NAME, key, quantity, ours, f"{bound}{theirs:g}", status=PASSED if holds else FAILED)
        if math.isnan(theirs) and (
            math.isnan(ours) or ours == OPEN_ENDED.get(quantity.removeprefix("final_").removeprefix("updated_"))
        ):
            return not_run(NAME, key, quantity, BLANK.format(ours))
        rtol = self.rtol.get(quantity, self.rtol.get("", DEFAULT_RTOL))
        # One absolute tolerance would pass any two tiny p-values, so they get only their own.
        atol = self.atol.get(quantity, 0.0 if quantity.startswith("p_") else self.atol.get("", 0.0))
        if (is_count(quantity) or quantity.startswith("percent_")) and quantity not in self.rtol | self.atol:
            rtol = atol = 0.0
        if places is not None:
            # Half a unit either way, ends included, allows both rules for rounding a half.
            half = 0.5 * 10.0**-places * (1 + 1e-9) + 4 * math.ulp(theirs)
            if printed.declared or half > atol + rtol * abs(theirs):
                return compared(NAME, key, quantity, ours, theirs, atol=half, note=f"{places} decimals")
        return compared(NAME, key, quantity, ours, theirs, rtol, atol)


def _too_loose(check: Check, row: Mapping[str, float], theirs: Figure) -> bool:
    is_p, tolerance = check.quantity.startswith("p_"), check.tolerance or 0.0
    if theirs.bound:
        width = theirs.value if theirs.bound == "<" else 1 - theirs.value
        return not (is_p or check.quantity in RATES) or width > _WIDEST_BOUND * (1 + 1e-9)
    if is_p:  # it must tell 0.05 from 0, and any larger p-value from its half
        return tolerance >= max(0.05, row[check.quantity] / 2)
    if check.quantity in RATES:
        return tolerance >= 0.5
    if check.quantity in ("estimate", "effect", *LIMITS):  # it must tell the value from 0, or be finer than the SE
        return bool(tolerance > np.fmax(abs(row[check.quantity]), row.get("se", math.nan)) > 0)
    return False


def _explanations(quantity: str, row: Mapping[str, float], theirs: float) -> Iterator[tuple[float, str]]:
    """What ours would be under another program's convention, with the words for it."""
    ours = row[quantity]
    if math.isnan(theirs) or math.isnan(ours):
        return
    if f"final_{quantity}" in row:
        yield row[f"final_{quantity}"], f"Theirs fits our final_{quantity}. Match their column to that with --map."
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
        if "events_treatment" in row:
            yield 100 * ours, "Theirs fits ours in percentage points. Put (%) in the heading of their estimate."
        if quantity == "estimate":
            for value in (-ours, *([1 / ours, -math.log(ours)] if ours > 0 else [])):
                yield value, "Theirs fits the reverse comparison, of the control with the treatment."
        elif found := wald(row):
            plain = wald_limits(row, found.log, 0.025)[quantity]
            yield plain, "Theirs fits a plain 95% interval; ours has another level, or allows for other arms or looks."
    elif quantity == "se" and "estimate" in row:
        yield ours * row["estimate"], "Theirs fits the SE of the ratio; ours is that of its log."
    elif quantity == "statistic":
        yield -ours, "Theirs has the opposite sign."
        yield ours * ours, "Theirs fits a chi-square, the square of ours."
