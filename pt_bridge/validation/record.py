"""The record of a validation or a comparison."""

from __future__ import annotations

import datetime as dt
import platform
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from importlib import metadata
from typing import Any

import pandas as pd

from pt_bridge._version import __version__
from pt_bridge.errors import counted
from pt_bridge.report.blocks import Block, Text
from pt_bridge.results.base import Result
from pt_bridge.results.checks import FAILED, NOT_RUN, PASSED, Check, checks_table, count
from pt_bridge.results.tables import stored
from pt_bridge.validation.coverage import ORIGIN, SIMULATION, sentence
from pt_bridge.validation.view import evidence_blocks, feature_blocks, file_blocks, outcome_blocks

_LIBRARIES = ("numpy", "scipy", "pandas", "pyarrow", "statsmodels", "rpy2")


@dataclass(frozen=True, repr=False, eq=False)
class Validation(Result):
    """Each check with both values and its tolerance. `problems` names what was asked for and could not be done.

    `coverage` says of each part of the work whether it was checked, and `features` which checks cover each option.
    """

    settings: dict[str, Any]
    provenance: dict[str, Any]
    problems: list[str]
    warnings: list[str]
    _checks: list[Check]
    coverage: dict[str, str] = field(default_factory=dict)
    features: pd.DataFrame | None = field(default=None, metadata={"columns": []})

    @property
    def passed(self) -> bool:
        """True only if some check ran, none failed, and everything that was asked for could be done."""
        return count(self._checks, PASSED) > 0 and not count(self._checks, FAILED) and not self.problems

    def __bool__(self) -> bool:
        return self.passed

    @property
    def verdict(self) -> str:
        good, bad, skipped = (count(self._checks, status) for status in (PASSED, FAILED, NOT_RUN))
        word = "PASSED" if self.passed else "FAILED" if bad else "NOT PASSED (incomplete)"
        counts = f"{counted(good, 'check')} passed, {bad:,} failed, {skipped:,} not run."
        causes = [one.note for one in self._checks if one.quantity == ORIGIN and one.status == FAILED]
        return " ".join([f"{word}: {counts}", *causes, sentence(self.coverage)]).rstrip()

    @property
    def checks(self) -> pd.DataFrame:
        return checks_table(self._checks)

    def to_frame(self) -> pd.DataFrame:
        return self.checks

    def to_dict(self) -> dict[str, Any]:
        head = {"passed": self.passed, "verdict": self.verdict, "problems": self.problems}
        tail = {"settings": self.settings, "warnings": self.warnings, "provenance": self.provenance}
        covered = {"coverage": self.coverage, "features": self.features} if self.coverage else {}
        return stored(head | covered | {"checks": self.checks} | tail)

    def _blocks(self, page: bool) -> Iterator[Block]:
        yield Text("Validation record", "title")
        yield Text(self.verdict, "passed" if self.passed else "failed")
        if sensitivity := self.settings.get(SIMULATION):
            yield Text(sensitivity, "note")
        if page:
            yield from (Text(text, "warning") for text in (*self.problems, *self.warnings))
        yield from file_blocks(self._checks, self.settings.get("output", ()))
        yield from outcome_blocks(self._checks, page)
        if self.features is not None:
            yield from feature_blocks(self.features, page)
        if page:
            yield from evidence_blocks(self._checks, self.settings, self.provenance)


def installed_version(package: str) -> str | None:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return None


def provenance(
    command: str, inputs: Sequence[dict[str, Any]], r_version: str | None = None, route: str | None = None
) -> dict[str, Any]:
    versions = {"pt_bridge": __version__, "Python": platform.python_version(), "R": r_version}
    return {
        "created": dt.datetime.now(dt.UTC).isoformat(timespec="seconds"),
        "command": command,
        "inputs": list(inputs),
        "versions": versions | {name: installed_version(name) for name in _LIBRARIES},
        "route": route,
        "platform": platform.platform(),
    }
