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
    first_event: np.ndarray | None = None
    last_time: np.ndarray | None = None

    def problem(self, units: Sequence[int]) -> str | None:
        """Why these units, taken together, are sparse; None if they are not."""
        control, treated = self.outcomes[list(units)].sum(axis=0)
        if min(control, treated) < self.needed:
            return f"{treated:.0f} treated and {control:.0f} control outcomes"
        if self.first_event is not None and self.last_time is not None:
            first, last = self.first_event[list(units)].min(axis=0), self.last_time[list(units)].max(axis=0)
            # Without an event in each arm while the other is still at risk, the hazard ratio is 0 or infinite.
            for side, name in enumerate(("control", "treated")):
                if first[side] > last[1 - side]:
                    return f"no {name} event" + ("" if np.isinf(first[side]) else " while both arms were at risk")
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
