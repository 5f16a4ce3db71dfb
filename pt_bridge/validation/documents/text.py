"""Reading what a terminal shows. A table is known by the rule beneath its headings, which marks its columns."""

from __future__ import annotations

import re
from bisect import bisect_right
from collections.abc import Iterator
from itertools import groupby, pairwise

from rich.cells import cell_len

from pt_bridge.validation.documents.content import Line, Part, Table

_RULE = re.compile(r"-+( -+)+ *")
_REST_OF_RULE = re.compile(r" ?-[- ]*")


def read_text(text: str) -> list[Part]:
    lines = text.split("\n")
    width = _terminal_width(lines)
    blocks = [list(own) for filled, own in groupby(lines, lambda one: bool(one.strip()) or len(one) == width) if filled]
    return [part for block in blocks for part in _parts(_unwrapped(block, width) if width else block)]


def _rule_at(lines: list[str]) -> int | None:
    return next((index for index, line in enumerate(lines) if index and _RULE.fullmatch(line)), None)


def _terminal_width(lines: list[str]) -> int | None:
    """Where a narrow terminal broke the lines, as a rule that goes on shows."""
    broken = (len(one) for one, rest in pairwise(lines) if _RULE.fullmatch(one) and _REST_OF_RULE.fullmatch(rest))
    return next(broken, None)


def _unwrapped(lines: list[str], width: int) -> list[str]:
    """A full line goes on in the next, unless it would then be wider than its table."""
    at = _rule_at(lines)
    widest = sum(len(line) for line in lines[at:] if _REST_OF_RULE.fullmatch(line)) if at else float("inf")
    joined: list[str] = []
    full = False
    for line in lines:
        if full and cell_len(joined[-1] + line) <= widest:
            joined[-1] += line
        else:
            joined.append(line)
        full = cell_len(line) == width
    return joined


def _parts(lines: list[str]) -> Iterator[Part]:
    if at := _rule_at(lines):
        gaps = [found.start() for found in re.finditer(" ", lines[at].rstrip())]
        cut = [_cells(line, gaps) for line in lines]
        start = max((index + 1 for index in range(at) if not cut[index]), default=0)
        end = next((index for index in range(at + 1, len(lines)) if not cut[index]), len(lines))
        if start < at:
            yield from _sentences(lines[:start])
            yield Table([" ".join(words).strip() for words in zip(*cut[start:at], strict=True)], cut[at + 1 : end])
            lines = lines[end:]
    yield from _sentences(lines)


def _cells(line: str, gaps: list[int]) -> list[str]:
    """None, if the line runs across a gap between the columns, or is a message from standard error."""
    if not line.isascii():  # a character may take two places, or none
        ends = [cell_len(line[: index + 1]) for index in range(len(line))]
        gaps = [bisect_right(ends, gap) for gap in gaps]
    if any(line[gap : gap + 1].strip() for gap in gaps) or line.startswith(("Warning: ", "Error: ")):
        return []
    return [line[start:end].strip() for start, end in zip([0, *gaps], [*gaps, len(line)], strict=True)]


def _sentences(lines: list[str]) -> list[Line]:
    """An indented line continues the one before."""
    return [Line(text) for text in re.sub(r"\n +", " ", "\n".join(lines)).split("\n") if text]
