"""The results that are validated, each with its checks, and what these cover."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import pandas as pd

from pt_bridge.errors import InputError, PtBridgeError, listing
from pt_bridge.monitoring.result import Monitoring
from pt_bridge.planning.result import Planning
from pt_bridge.results.base import rebuilt
from pt_bridge.results.checks import FAILED, NOT_RUN, Check, count
from pt_bridge.simulation.result import Simulation
from pt_bridge.study.result import Study
from pt_bridge.validation import our_side
from pt_bridge.validation.coverage import (
    ANALYSIS,
    IN_TABLES,
    LOOKS,
    OF_PICTURES,
    PLANNING,
    READING,
    SIMULATED,
    SIMULATION,
    Coverage,
)
from pt_bridge.validation.delivered import expected_of, file_checks, printed_checks
from pt_bridge.validation.documents.content import Document
from pt_bridge.validation.qualification.features import (
    feature_table,
    scenario_features,
)
from pt_bridge.validation.r import simulation
from pt_bridge.validation.r.analysis import NAME as R
from pt_bridge.validation.r.bridge import Bridge
from pt_bridge.validation.r.inputs import Case

_OF_THE_LOOKS = ("results", "looks", "new_looks")
_AREAS: dict[type, Mapping[str, tuple[str, ...]]] = {Monitoring: LOOKS, Planning: PLANNING, Simulation: SIMULATED}
_NEEDS_R = "Add --against=r, which says why R cannot run, if it cannot."


@dataclass
class Part:
    """One result, and its checks so far. `name` leads their keys. Only the qualification's have `features`.

    `forms` are those in which it is printed to be checked, and `files` were delivered. `lacking` has, for each file
    that was checked, the main results that could not be placed.
    """

    result: Any
    name: str = ""
    features: Sequence[str] = ()
    forms: Sequence[str] = ()
    files: Sequence[Document] = ()
    checks: list[Check] = field(default_factory=list)
    lacking: dict[str, list[str]] = field(default_factory=dict)

    @cached_property
    def written(self) -> dict[str, Any]:
        return our_side.written(self.result)

    @cached_property
    def as_written(self) -> Any:
        """The references are compared with this result, so that they see a fault in the JSON too."""
        return rebuilt(type(self.result), self.written)

    def content(self) -> dict[str, Any]:
        """Today's analysis is a part of its own, so of the looks only what they add to it counts."""
        content = self.written
        if isinstance(self.result, Monitoring):
            settings = {"monitoring": content["settings"]["monitoring"]}
            return {name: one for name, one in content.items() if name in _OF_THE_LOOKS} | {"settings": settings}
        if isinstance(self.result, Simulation):
            return {name: content[name] for name in simulation.TABLES}
        if isinstance(self.result, Study):  # each analysis is a part too
            rows = [row | {"treatment": f"{row['analysis']}: {row['treatment']}"} for row in content["results"]]
            return {"settings": content["settings"], "results": rows}
        return content

    def adding(self, checks: Iterable[Check]) -> Iterator[Check]:
        for one in checks:
            self.checks.append(one)
            named = self.name and (self.features or one.reference != IN_TABLES)
            yield replace(one, key=f"{self.name}: {one.key}".removesuffix(": ")) if named else one

    def as_delivered(self, case: Case, checks: Sequence[Check], found: Mapping[str, Any]) -> Iterator[Check]:
        """`found` is R's analysis, and `checks` are those of today's analysis, if this is a look."""
        if self.forms or self.files:
            in_r = [one for one in (*checks, *self.checks) if one.reference == R]
            content = {name: one for name, one in self.written.items() if self.files or name not in OF_PICTURES}
            expected = expected_of(case, content, in_r, found)
            for file in self.files:
                own, lacking = file_checks(file, expected)
                self.lacking[file.name] = [] if count(own, FAILED) else lacking
                yield from self.adding(own)
            yield from self.adding(printed_checks(self.result, self.forms, expected))

    def file_errors(self) -> Iterator[PtBridgeError]:
        for name in (file.name for file in self.files):
            if name not in self.lacking:
                yield InputError(f"{name} was not checked, since that needs the R program's values. {_NEEDS_R}")
            elif self.lacking[name]:
                yield InputError(
                    f"{name} cannot pass: {listing(self.lacking[name])} could not be found in it. Give the whole file "
                    "as pt_bridge wrote it: of an analysis, of a look with --history, or of a study with its plan. "
                    "For another program's table, use compare()."
                )


@dataclass
class Subject:
    """A way to get each reference's checks, and what the record says of the input."""

    parts: list[Part]
    references: Mapping[str, Callable[[], Iterable[Check]]]
    settings: dict[str, Any]
    inputs: list[dict[str, Any]] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    errors: list[PtBridgeError] = field(default_factory=list)
    others: list[Check] = field(default_factory=list)  # checks of the methods, and of no one result
    simulated: list[Check] | None = None  # those of simulations, run or not, if it has any

    def simulate(self, points: Sequence[tuple[str, simulation.Point]], bridge: Bridge, seeded: bool) -> Iterator[Check]:
        """Our simulations become parts only now, since they are run only if R could run its own."""
        assert self.simulated is not None
        found = simulation.r_simulation_checks([point for _, point in points], bridge)
        for (name, point), (result, checks) in zip(points, found, strict=True):
            self.simulated += checks
            if result is None:
                yield from checks
                continue
            self.parts.append(Part(result, name, scenario_features(point.source, result) if seeded else ()))
            yield from self.parts[-1].adding(checks)
        self.settings = self.settings | {SIMULATION: simulation.sensitivity(self.simulated)}

    def coverage(self) -> Coverage:
        areas = {} if self.parts else ANALYSIS if self.simulated is None else SIMULATED
        coverage = Coverage({area: Counter() for area in areas})
        for part in self.parts:
            coverage.add(part.content(), part.checks, _AREAS.get(type(part.result), ANALYSIS))
        if self.simulated is not None:
            ran = [one.status != NOT_RUN for one in self.simulated if one.quantity != READING]
            coverage.areas.setdefault(SIMULATION, Counter()).update(ran)
        if not self.parts and count(self.others, NOT_RUN) < len(self.others):
            for area in ("estimates", "inference"):
                coverage.areas[area].update([True, False])
        return coverage

    def features(self) -> pd.DataFrame | None:
        cases = [(part.name, part.features, part.checks) for part in self.parts if part.features]
        return feature_table(cases) if cases else None
