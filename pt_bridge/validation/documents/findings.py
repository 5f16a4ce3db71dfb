"""The checks of one document, as they are made."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

from pt_bridge.results.checks import FAILED, PASSED, Check, compared, not_run, same
from pt_bridge.validation.coverage import IN_TABLES
from pt_bridge.validation.documents.expected import Figure, Row
from pt_bridge.validation.documents.printed import Field, has_figure, number, shown
from pt_bridge.validation.documents.vocabulary import SYNONYMS

UNPLACED = "These numbers could not be placed by their labels, so they were not checked."
COARSE = "This number is printed so coarsely that its agreement proves nothing."
_EXACT = ("confidence", "final_confidence", "updated_confidence")  # 98% is no way to print 97.5%
_WORDS = ("reject", "flagged", "final", "direction", "censored")
_CHANCES = ("p_value", "p_unadjusted", "interaction_p", "nominal_alpha", "alpha_spent", "posterior_probability")
_EFFECTS = ("estimate", "effect", "se", "ci_lower", "ci_upper")


@dataclass
class Findings:
    """With `exact`, no number may be rounded. `placed` has the quantities that were found in each table's rows."""

    name: str
    exact: bool
    checks: list[Check] = field(default_factory=list)
    placed: dict[tuple[str, str], set[str]] = field(default_factory=dict)
    rounded: int = 0

    def key(self, place: str) -> str:
        return f"{self.name}: {place}".removesuffix(": ")

    def skip(self, place: str, quantity: str, why: str) -> None:
        self.checks.append(not_run(IN_TABLES, self.key(place), quantity, why))

    def unplaced(self, place: str, text: str) -> None:
        if has_figure(text):
            self.skip(place, text if len(text) < 200 else f"{text[:200]}...", UNPLACED)

    def differ(self, place: str, quantity: str, printed: str, theirs: str, note: str = "") -> None:
        self.checks.append(Check(IN_TABLES, self.key(place), quantity, printed, theirs, status=FAILED, note=note))

    def place(self, table: str, row: Row, found: Field) -> None:
        if (figure := row.figures.get(found.name)) is None:
            self.unplaced(f"{row.key}, {found.name}", found.text)
        elif _is_coarse(found, figure, row):
            self.placed.setdefault((table, row.key), set())
            self.skip(row.key, found.name, COARSE)
        else:
            self.placed.setdefault((table, row.key), set()).add(found.name)
            self.compare(row.key, found, figure)

    def compare(self, place: str, found: Field, figure: Figure, exact: bool = False) -> None:
        name, text, key = found.name, found.text, self.key(place)
        if figure.why:
            self.checks += [not_run(IN_TABLES, key, name, figure.why)] * has_figure(text)
        elif isinstance(figure.value, str):
            words = [shown(one) for one in (text, figure.value)]
            words = [SYNONYMS.get(one.lower(), one) for one in words] if name in _WORDS else words
            check = same(IN_TABLES, key, name, words[0], words[1])
            self.checks.append(replace(check, status=PASSED) if exact and _alike(*words) else check)
        elif text not in ("", "nan") or math.isfinite(figure.value):
            self.number(place, found, figure.value * found.scale, figure.tolerance * found.scale, exact)

    def number(self, place: str, found: Field, value: float, tolerance: float, exact: bool) -> None:
        if (printed := number(found.text)) is None:
            self.differ(place, found.name, found.text or "blank", f"{value:.10g}")
            return
        rounding = 0.0 if exact or self.exact or found.name in _EXACT else printed.rounding * (1 + 1e-9)
        check = compared(IN_TABLES, self.key(place), found.name, printed.value, value, atol=tolerance + rounding)
        if printed.at_most:
            status = PASSED if value <= printed.value + tolerance else FAILED
            check = Check(IN_TABLES, check.key, found.name, found.text, value, status=status)
        self.rounded += check.status == PASSED and abs(printed.value - value) > tolerance
        self.checks.append(check)


def _is_coarse(found: Field, figure: Figure, row: Row) -> bool:
    """Whether a number agrees only by a rounding that could hide another conclusion."""
    if isinstance(figure.value, str) or (printed := number(found.text)) is None:
        return False
    printed = printed._replace(value=printed.value / found.scale, rounding=printed.rounding / found.scale)
    size, gap = abs(figure.value), abs(printed.value - figure.value)
    if printed.at_most:
        return figure.value <= printed.value > 0.01
    if not figure.tolerance < gap <= printed.rounding + figure.tolerance:
        return False
    if found.name.endswith(_CHANCES):
        return printed.rounding > 0.006
    if found.name.split("_")[-1] in ("z", "bound"):
        return printed.rounding > 0.06
    se = float(row.figures.get("se", Figure()).value)
    return found.name.endswith(_EFFECTS) and printed.rounding > size / 4 and printed.rounding > se / 10


def _alike(one: str, other: str) -> bool:
    return one.casefold() == other.casefold()
