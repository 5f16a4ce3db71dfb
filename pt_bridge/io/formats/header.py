"""Finding the header in the rows of a text file or a sheet."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise

from pt_bridge.io.values.text import folded

HEAD_ROWS = 200


def header_index(rows: Sequence[Sequence[object]], wanted: Sequence[str]) -> int:
    """The first row that names most of the wanted columns, or else the first that is about full."""
    names, filled = {folded(name) for name in wanted}, []
    for index, row in enumerate(rows):
        filled.append([cell for cell in map(folded, row) if cell])
        if len(names) >= 2 and names.issubset(filled[-1]):
            return index
    hits = [len(names.intersection(row)) for row in filled]
    if max(hits) >= 2:
        return hits.index(max(hits))
    width = max(map(len, filled))
    # One name may be blank, as R leaves it above the row names. A title can be that wide too, but then a row
    # of names follows it.
    full = [i for i, row in enumerate(filled) if len(row) >= width - 1 and 2 * len(row) > width] or [0]
    for this, following in pairwise(full):
        below = filled[following]
        if len(filled[this]) >= len(below) or any(cell.lstrip("+-.")[:1].isdigit() for cell in below):
            return this
    return full[-1]
