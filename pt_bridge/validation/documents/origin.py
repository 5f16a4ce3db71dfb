"""Whether a file is of other data or options than those that are validated."""

from __future__ import annotations

import re
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

from pt_bridge.errors import listing
from pt_bridge.io.values.text import folded
from pt_bridge.results.checks import FAILED, Check, not_run, same
from pt_bridge.validation.coverage import IN_TABLES, ORIGIN
from pt_bridge.validation.documents.content import Document, Line, Table
from pt_bridge.validation.documents.expected import Expected

# Statements that give an option itself. The others follow from these.
_OPTIONS = ("subject", "effect", "control", "where", "alpha", "alternative", "null_value", "inference", "adjust")
_OF_LOOKS = ("method", "looks", "spending", "futility", "posterior", "prior_mean", "prior_sd")
_PATHS = ("adsl",)


def origin_checks(document: Document, expected: Expected, checks: Sequence[Check]) -> Iterator[Check]:
    """`checks` are those of the document's content."""
    name, failed = document.name, [one for one in checks if one.status == FAILED]
    printed, ours = _fingerprints(document), [one["sha256"] for one in expected.inputs]
    named = bool(printed and all(ours))
    other_data = named and not set(ours) <= printed
    if named:
        cause = f"{name} is of other data: it gives another SHA-256." * other_data
        yield same(IN_TABLES, name, ORIGIN, "other data" if other_data else "these data", "these data", cause)
    elif printed:
        yield not_run(IN_TABLES, name, ORIGIN, "A data frame has no SHA-256 to set against that of a file.")

    differing = {one.quantity: (one.ours, one.theirs) for one in failed if one.key == name}
    differing = {option: pair for option, pair in differing.items() if option in (*_OPTIONS, *_OF_LOOKS)}
    theirs, here = (document.settings, expected.settings) if document.settings else _plans(document, expected)
    differing |= _differences(theirs, here)
    if differing:
        each = listing((f"{option} {one} (here {own})" for option, (one, own) in differing.items()), 4)
        cause = f"{name} states other options: {each}."
        yield same(IN_TABLES, name, ORIGIN, "other options", "these options", cause)
    elif not other_data and not (named and theirs) and _differs_throughout(failed, expected):
        what = "options" if named else "data or options"
        cause = f"{name} seems to be of other {what}: a main result differs throughout, or its rows do."
        yield same(IN_TABLES, name, ORIGIN, f"other {what}", f"these {what}", cause)


def _fingerprints(document: Document) -> set[str]:
    texts = [part.text for part in document.parts if isinstance(part, Line)]
    texts += [cell for part in document.parts if isinstance(part, Table) for row in part.rows for cell in row]
    return {found for text in texts for found in re.findall(r"SHA-256 ([0-9a-f]{64})", text)}


def _plans(document: Document, expected: Expected) -> tuple[dict[str, Any], dict[str, Any]]:
    for part in document.parts:
        with suppress(tomllib.TOMLDecodeError, RecursionError):
            if isinstance(part, Line) and part.role == "code":
                return tomllib.loads(part.text), tomllib.loads(expected.plan)
    return {}, {}


def _differences(theirs: Mapping[str, Any], ours: Mapping[str, Any]) -> dict[str, tuple[Any, Any]]:
    """An earlier release states fewer options. Labels are matched without their letter case."""
    found: dict[str, tuple[Any, Any]] = {}
    for name in [*theirs, *["monitoring"] * bool(theirs)]:
        one, own = theirs.get(name), ours.get(name)
        if isinstance(one, dict) and isinstance(own, dict):
            found |= _differences(one, own)
        elif name not in _PATHS and one != own and folded(one) != folded(own):
            found[name] = (_short(one), _short(own))
    return found


def _short(value: Any) -> str:
    if isinstance(value, list) and not any(isinstance(one, dict) for one in value):
        return " ".join(map(str, value)) or "none"
    return "none" if value is None else "given" if isinstance(value, list | dict) else str(value)


def _differs_throughout(failed: Sequence[Check], expected: Expected) -> bool:
    """One wrong cell is no sign of another analysis."""
    for row in expected.tables["results"]:
        wrong = {one.quantity for one in failed if one.key.endswith(f": {row.key}")}
        if "row" in wrong or len(wrong) > 1:
            return True
    return any(one.quantity == "row" and one.key.endswith(", results") for one in failed)
