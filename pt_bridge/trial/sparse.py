"""The policy for units that are too thin to give an effect and a variance."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Tally:
    """What decides whether units are usable. Each array has a row a unit, and columns (control, treatment)."""

    outcomes: np.ndarray
    needed: int = 2

    def problem(self, units: Sequence[int]) -> str | None:
        """Why these units, taken together, are sparse; None if they are not."""
        control, treated = self.outcomes[units[0]] if len(units) == 1 else self.outcomes[list(units)].sum(axis=0)
        if min(control, treated) < self.needed:
            return f"{treated:.0f} treated and {control:.0f} control outcomes"
        return None


def merged(units: Sequence[int], tally: Tally) -> list[list[int]]:
    """One stratum's units, in time order, with each sparse one joined to the one before it.

    Sparse units at the start join those after them. The first member of a group is the unit that was joined.
    A group is still sparse only if the whole stratum is.
    """
    groups: list[list[int]] = []
    for unit in units:
        if groups and tally.problem(groups[-1]):
            groups[-1].insert(0, unit)
        elif groups and tally.problem([unit]):
            groups[-1].append(unit)
        else:
            groups.append([unit])
    return groups
