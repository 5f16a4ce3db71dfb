"""The checks of their columns of figures, in the rows that both tables have."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from pt_bridge.errors import InputError
from pt_bridge.io.table import Table
from pt_bridge.results.checks import FAILED, NOT_RUN, PASSED, Check, count, not_run, same
from pt_bridge.spelling import spelled, typed
from pt_bridge.validation.compare.cells import Figure, figures
from pt_bridge.validation.compare.columns import Match, is_adjusted
from pt_bridge.validation.compare.intervals import LEVEL, LIMITS, Row, error_rates, is_level, open_end, two_sided
from pt_bridge.validation.compare.ours import Ours
from pt_bridge.validation.compare.values import BLANK, NAME, SHARES, Printed, Tolerances, is_count

TAILS = "sides"
_ONE_SIDED = "Our interval is one-sided, and theirs is not."


class Cell(NamedTuple):
    """One figure of theirs at `position` among the shared rows. `quantity` is "" if we have nothing like it."""

    match: Match
    position: int
    quantity: str
    printed: Printed


class Outcome(NamedTuple):
    """`check` is None for a figure that was left out. `has_figure` is false for a blank."""

    column: str
    check: Check | None
    has_figure: bool = True


@dataclass(frozen=True)
class Numbers:
    """`keys`, `rows` and `theirs` have the shared rows, in one order."""

    ours: Ours
    keys: Sequence[str]
    rows: Sequence[Row]
    theirs: Table
    skipped: Collection[str]
    tolerances: Tolerances

    def outcomes(self, matches: Sequence[Match]) -> Iterator[Outcome]:
        read: list[tuple[Match, list[list[Figure]]]] = []
        for match in matches:
            try:
                read.append((match, figures(self.theirs, match.column, len(match.layouts[0]))))
            except InputError as error:
                if not match.reported or {"estimate", "p_value"} & set(match.layouts[0]):
                    raise
                yield Outcome(match.column, not_run(NAME, "", match.layouts[0][0], str(error)))
        in_points = "events_treatment" in self.ours.names and any(
            match.layouts[0][0] == "estimate" and (match.heading.percent or any(row[0].percent for row in rows))
            for match, rows in read
        )
        ends = [row[0] for match, rows in read if match.layouts[0] in (LIMITS[:1], LIMITS[1:]) for row in rows]
        cells: list[Cell] = []
        for match, rows in read:  # a bare N is that of the treated arm in every row, or the total in every row
            readings = [list(self._cells(match, layout, rows, ends, in_points)) for layout in match.layouts]
            cells += readings[0] if len(readings) == 1 else min(readings, key=lambda one: _failures(self._plain(one)))
        limits = [cell for cell in cells if cell.quantity.endswith(LIMITS) and cell.quantity not in self.skipped]
        levels = [cell for cell in cells if cell.quantity == LEVEL and limits]
        apart = {cell.quantity for cell in (*limits, *levels)}
        others = self._plain([cell for cell in cells if cell.quantity not in apart])
        yield from others
        same_test = not _failures([one for one in others if one.check and one.check.quantity == "p_value"])
        for prefix in dict.fromkeys(cell.quantity[:-8] for cell in limits):
            own = [cell for cell in limits if cell.quantity[:-8] == prefix]
            yield from self._interval(own, levels, prefix, same_test)

    def _cells(
        self,
        match: Match,
        layout: Sequence[str],
        rows: Sequence[Sequence[Figure]],
        ends: Sequence[Figure],
        in_points: bool,
    ) -> Iterator[Cell]:
        """`ends` are the limits that have columns of their own. `in_points`: a risk difference is in percent."""
        for part, quantity in enumerate(layout):
            as_shown = len(layout) > 1 or (match.reported and quantity not in ("estimate", "p_value"))
            column = ends if as_shown and quantity in LIMITS else [row[part] for row in rows]
            for index, row in enumerate(rows):
                # An estimate and its limits share a format.
                pair = [one for name, one in zip(layout, row, strict=True) if name.endswith(("estimate", *LIMITS))]
                alike = column if len(layout) == 1 else pair if row[part] in pair else [row[part]]
                is_share = quantity in SHARES and row[part].percent
                printed = self.tolerances.printed(quantity, row[part], alike, as_shown or is_share)
                if (in_points and quantity in ("estimate", "se", *LIMITS)) or is_share:
                    printed = _as_share(printed)
                yield Cell(match, index, quantity, printed)

    def _plain(self, cells: Sequence[Cell]) -> list[Outcome]:
        return [self._outcome(cell, self.rows[cell.position]) for cell in cells]

    def _outcome(self, cell: Cell, row: Row) -> Outcome:
        match, figure, key = cell.match, cell.printed.figure, self.keys[cell.position]
        has_figure = not math.isnan(figure.value)
        if cell.quantity in ("", LEVEL, *self.skipped):
            return Outcome(match.column, None, has_figure)
        if not has_figure and ((match.reported and figure.empty) or cell.quantity.startswith("percent_")):
            return Outcome(match.column, not_run(NAME, key, cell.quantity, "Blank in their table."), False)
        ours = row[cell.quantity]
        is_edge = math.isinf(ours) or (ours == 0 and self.ours.ratio)
        if not has_figure and is_edge and cell.quantity.endswith(("estimate", "se", *LIMITS)):
            return Outcome(match.column, not_run(NAME, key, cell.quantity, BLANK.format(ours)), False)
        check = self.tolerances.check(key, cell.quantity, row, cell.printed)
        if check.status == PASSED and self._has_other_sides(cell, ours):
            note = spelled(f"Their {match.column!r} states other sides. If only its name is wrong, give --skip=sides.")
            check = same(NAME, key, TAILS, f"{self.ours.sides}-sided", f"{match.heading.tails}-sided", note)
        elif check.status == FAILED and is_adjusted(match.column) and "p_unadjusted" not in self.ours.names:
            check = replace(check, note=f"Their {match.column} is adjusted for multiplicity; ours is not.")
        elif check.status == FAILED and match.reported and (is_count(cell.quantity) or "Theirs" not in check.note):
            check = replace(check, note=f"If their column holds something else, give {typed('skip', match.column)}.")
        return Outcome(match.column, check, has_figure)

    def _has_other_sides(self, cell: Cell, ours: float) -> bool:
        """Whether their p-value is wrong for the sides that its heading states. One such as <.0001 may fit both."""
        if not cell.quantity.startswith("p_") and not cell.quantity.endswith("_p_value"):
            return False
        if {cell.match.heading.tails, self.ours.sides} != {1, 2} or TAILS in self.skipped:
            return False
        stated = ours / 2 if self.ours.sides == 2 else 2 * min(ours, 1 - ours)
        return self.tolerances.check("", cell.quantity, {cell.quantity: stated}, cell.printed).status == FAILED

    def _interval(
        self, cells: Sequence[Cell], levels: Sequence[Cell], prefix: str, same_test: bool
    ) -> Iterator[Outcome]:
        """`levels` are in a column of their own. Unless their p-value is of the `same_test`, they need our limit."""
        one_sided = self.ours.sides == 1
        closed = one_sided and any(
            cell.quantity == open_end(self.rows[cell.position], prefix)
            and math.isfinite(value := cell.printed.figure.value)
            and (value, cell.quantity) != (0, prefix + "ci_lower")
            for cell in cells
        )
        # Their level is ours, or that of the two-sided interval that has our limit.
        factors: list[float] = [1] if not one_sided else [2] if closed and self.ours.adjusted else [2, 1]
        if one_sided and not closed and len({cell.quantity for cell in cells}) == 2:
            factors = [1]
        if not closed and any({cell.match.heading.tails, self.ours.sides} == {1, 2} for cell in cells):
            factors = [2 if one_sided else 0.5]
        stated: dict[tuple[str, str], list[Row]] = {}
        for cell in cells:
            if math.isfinite(cell.printed.figure.value):
                for level in filter(None, (cell.match.heading.level, cell.printed.figure.level)):
                    stated.setdefault((cell.match.column, level), []).append(self.rows[cell.position])
        is_told = False
        for (column, level), rows in stated.items() if LEVEL not in self.skipped else ():
            check, fitting = self._level(column, level, rows, prefix, factors)
            factors, is_told = fitting or factors, is_told or bool(fitting)
            yield Outcome(column, check)
        # Beside a heading that states the level, their alpha may be that of the one-sided test.
        for cell in (cell for cell in levels if math.isfinite(cell.printed.figure.value)):
            column, figure = cell.match.column, cell.printed.figure
            percent = figure.value * (1 if figure.percent or figure.value >= 1 else 100)
            level = f"{100 - percent if 'alpha' in column.lower() else percent:.10g}"
            allowed = factors if not stated else [2, 1] if one_sided else [1, 0.5]
            check, fitting = self._level(column, level, [self.rows[cell.position]], prefix, allowed)
            if fitting and not stated:
                factors, is_told = fitting, True
            yield Outcome(column, check)
        if not closed:
            yield from self._plain(cells)
            return
        found = self._two_sided(cells, prefix, shared=factors[0] == 2)
        if _failures(found) and not is_told and same_test and factors == [2, 1]:
            wider = self._two_sided(cells, prefix, shared=False)
            found = wider if all(one.check and one.check.status == PASSED for one in wider) else found
        yield from found

    def _level(
        self, column: str, level: str, rows: Sequence[Row], prefix: str, factors: Sequence[float]
    ) -> tuple[Check, list[float]]:
        """The check of a stated level, and those of `factors` by which our error rate gives it."""
        rates = [error_rates(row, self.ours.settings, prefix, self.ours.sides or 2) for row in rows]
        fitting = [k for k in factors if all(any(is_level(level, k * rate) for rate in own) for own in rates)]
        # An interval that allows for several arms or looks has two levels, and we may know only one.
        is_known = all(len(own) > self.ours.adjusted or (prefix and own) for own in rates)
        is_known &= "alpha" in self.ours.settings or not self.ours.adjusted
        if not fitting and not is_known:
            return not_run(NAME, "", LEVEL, f"{self.ours.table.name} does not tell if {column!r} has our level."), []
        own = f"{100 * (1 - rates[0][0]):.10g}%" + ", one-sided" * (self.ours.sides == 1)
        remedy = "Change --alpha or their table, or give --skip=ci_level."
        note = "" if fitting else spelled(f"Their {column!r} states another level. {remedy}")
        return Check(NAME, "", LEVEL, own, f"{level}%", status=PASSED if fitting else FAILED, note=note), fitting

    def _two_sided(self, cells: Sequence[Cell], prefix: str, shared: bool) -> list[Outcome]:
        found, remedy = [], spelled(f"{_ONE_SIDED} Analyse with --alternative=two-sided.")
        for cell in cells:
            row = self.rows[cell.position]
            limits: Mapping[str, float] = two_sided(row, prefix, shared) if open_end(row, prefix) else row
            if cell.quantity not in limits:
                found.append(Outcome(cell.match.column, not_run(NAME, self.keys[cell.position], cell.quantity, remedy)))
                continue
            outcome = self._outcome(cell, {**row, **limits})
            check = outcome.check
            if check and check.status == FAILED:
                outcome = outcome._replace(check=replace(check, note=remedy))
            elif check and check.status != NOT_RUN and limits[cell.quantity] != row[cell.quantity]:
                note = f"{_ONE_SIDED} This limit follows from our estimate and SE."
                outcome = outcome._replace(check=replace(check, note=note))
            found.append(outcome)
        return found


def _failures(outcomes: Sequence[Outcome]) -> int:
    return count([one.check for one in outcomes if one.check], FAILED)


def _as_share(printed: Printed) -> Printed:
    figure = replace(printed.figure, value=printed.figure.value / 100, places=printed.figure.places + 2)
    return replace(printed, figure=figure, places=None if printed.places is None else printed.places + 2)
