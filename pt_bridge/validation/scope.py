"""What is validated: a trial, a scenario, or the installation."""

from __future__ import annotations

import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from pt_bridge.analysis.plan import make_settings
from pt_bridge.analysis.run import FittedTrial, failure_message
from pt_bridge.errors import IncompleteAnalysisError, InputError, PtBridgeError, PtBridgeWarning, listing
from pt_bridge.io.source import read_source
from pt_bridge.monitoring.result import Monitoring
from pt_bridge.montecarlo.engine import Progress
from pt_bridge.planning.result import Planning
from pt_bridge.results.base import Result
from pt_bridge.results.checks import FAILED, NOT_RUN, Check, count, not_run
from pt_bridge.simulation.result import Simulation
from pt_bridge.simulation.scenario import designs_of
from pt_bridge.validation import our_side
from pt_bridge.validation.authors.checks import Checkout, study_checks, trial_checks
from pt_bridge.validation.coverage import (
    ANALYSIS,
    IN_TABLES,
    OF_PICTURES,
    PLANNING,
    READING,
    SIMULATED,
    SIMULATION,
    Coverage,
)
from pt_bridge.validation.delivered import FORMS, expected_of, file_checks, printed_checks
from pt_bridge.validation.documents.content import Document
from pt_bridge.validation.qualification import files as qualification_files
from pt_bridge.validation.qualification import looks as qualification_looks
from pt_bridge.validation.qualification import simulations as qualification_simulations
from pt_bridge.validation.qualification import trials as qualification
from pt_bridge.validation.qualification.features import (
    analysis_features,
    feature_table,
    look_features,
    scenario_features,
)
from pt_bridge.validation.r import simulation
from pt_bridge.validation.r.analysis import NAME as R
from pt_bridge.validation.r.analysis import r_analyses
from pt_bridge.validation.r.bridge import Bridge
from pt_bridge.validation.r.inputs import Case, is_path
from pt_bridge.validation.r.looks import Watched, r_monitoring_checks
from pt_bridge.validation.r.planning import Planned, r_planning_checks
from pt_bridge.validation.statsmodels.checks import statsmodels_checks

_OF_THE_LOOKS = ("results", "looks", "new_looks")
_AREAS: dict[type, Mapping[str, tuple[str, ...]]] = {Planning: PLANNING, Simulation: SIMULATED}
_NEEDS_R = "Add --against=r, which says why R cannot run, if it cannot."


@dataclass
class Part:
    """One result, and its checks so far. `name` leads their keys. Only the qualification's have `features`.

    `forms` are those in which it is printed to be checked, and `files` were delivered. `lacking` has, for each file
    that was checked, the main results that could not be placed.
    """

    result: Result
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
        return our_side.rebuilt(self.result, self.written)

    def content(self) -> dict[str, Any]:
        """Today's analysis is a part of its own, so of the looks only what they add to it counts."""
        content = self.written
        if isinstance(self.result, Monitoring):
            settings = {"monitoring": content["settings"]["monitoring"]}
            return {name: one for name, one in content.items() if name in _OF_THE_LOOKS} | {"settings": settings}
        if isinstance(self.result, Simulation):
            return {name: content[name] for name in simulation.TABLES}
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
                    "of an analysis as pt_bridge wrote it, or of a look with --history. For another program's table, "
                    "use compare()."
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


def _fingerprints(*paths: Any) -> list[dict[str, Any]]:
    return [{"name": source.name, "sha256": source.sha256()} for source in map(read_source, filter(is_path, paths))]


def _fitted(part: Part, case: Case) -> FittedTrial:
    return replace(case.fitted, result=part.as_written)


def _in_r(
    trials: Sequence[tuple[Part, Case]], looks: Sequence[tuple[Part, Watched]], bridge: Bridge
) -> Iterator[Check]:
    cases = [case for _, case in trials]
    checks, found = r_analyses([replace(case, fitted=_fitted(part, case)) for part, case in trials], bridge)
    for (part, _), own in zip(trials, checks, strict=True):
        yield from part.adding(own)
    tables = {id(cases[index]): one for index, one in found.items() if one["results"] is not None}
    ready = [(part, one) for part, one in looks if id(one.case) in tables]
    given = [(replace(one, result=part.as_written), tables[id(one.case)]) for part, one in ready]
    answers = r_monitoring_checks(given, bridge)
    for (part, _), own in zip(ready, answers, strict=True):
        yield from part.adding(own)
    today = {id(case): part.checks for part, case in trials}
    for part, case in [*trials, *((part, one.case) for part, one in ready)]:
        if id(case) in tables:
            yield from part.as_delivered(case, today[id(case)], tables[id(case)])


def trial_subject(
    case: Case, checkout: Checkout, watched: Watched | None = None, delivered: Sequence[Document] = ()
) -> Subject:
    """Beside `delivered` files, our own CSV is still checked, since only that is held to every digit."""
    fitted, part = case.fitted, Part(case.fitted.result)
    looks = [(Part(watched.result, "monitor"), watched)] if watched else []
    printed = looks[0][0] if looks else part
    printed.forms, printed.files = ["CSV"] if delivered else FORMS, delivered
    files = [fitted.settings.windows, case.plan, *(one.history for _, one in looks if one.history.exists())]
    failures = fitted.result.failures[: 0 if watched else None]  # monitor refuses them, unless their arms have ended
    return Subject(
        [part, *(own for own, _ in looks)],
        {
            "statsmodels": lambda: part.adding(statsmodels_checks(_fitted(part, case))),
            "r": lambda: _in_r([(part, case)], looks, checkout.bridge),
            "authors": lambda: part.adding(trial_checks(checkout, _fitted(part, case))),
        },
        (watched.result if watched else fitted.result).settings,
        fitted.trial.inputs(hash_frames=True) + _fingerprints(*files),
        (watched.result if watched else fitted.result).warnings,
        [IncompleteAnalysisError(failure_message(failures))] if len(failures) else [],
    )


def _plans_in_r(plans: Sequence[tuple[Part, Planned]], bridge: Bridge) -> Iterator[Check]:
    found = r_planning_checks([replace(one, result=part.as_written) for part, one in plans], bridge)
    for (part, _), checks in zip(plans, found, strict=True):
        yield from part.adding(checks)


def scenario_subject(
    scenario: Any, power: float | None, method: Any, iterations: int | None, bridge: Bridge
) -> Subject:
    has_formula = power is not None or designs_of(scenario)[0].population.planned
    plans = [(Part(one.result), one) for one in ([our_side.planned(scenario, power, method)] if has_formula else [])]
    points, unsimulated = simulation.chosen_points(scenario, method, iterations)

    def in_r() -> Iterator[Check]:
        yield from _plans_in_r(plans, bridge) if plans else [not_run(R, "", "power", "This outcome has no formula.")]
        yield from unsimulated
        yield from subject.simulate([("simulate", point) for point in points], bridge, seeded=False)

    settings = plans[0][1].result.settings if plans else {}
    subject = Subject(
        [part for part, _ in plans], {"r": in_r}, settings, _fingerprints(scenario), simulated=list(unsimulated)
    )
    return subject


def seeded_case(name: str, path: Path, given: Mapping[str, Any]) -> Case:
    options = {key: value for key, value in given.items() if key not in ("plan", "summaries")}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", PtBridgeWarning)
            settings = make_settings(options, given.get("plan"), "summaries" in given, method=("all",))
            case = our_side.analysed(path, options, given.get("plan"), settings)
        if len(case.fitted.result.failures):
            raise InputError(failure_message(case.fitted.result.failures))
    except InputError as error:
        raise InputError(f"The seeded trial {name!r} failed. {error} Install pt_bridge again.") from None
    return case


def installation_subject(
    folder: Path | None, checkout: Checkout, iterations: int, progress: Progress | None
) -> Subject:
    """The seeded inputs are written to `folder`. Without one, only the authors' studies can run."""
    inputs = qualification_files.trials(folder) if folder else {}
    cases = {name: seeded_case(name, *given) for name, given in inputs.items()}
    watched = qualification_looks.looks(folder) if folder else {}
    cases |= {f"{name}, today": one.case for name, one in watched.items()}
    trials = [Part(case.fitted.result, name, analysis_features(case)) for name, case in cases.items()]
    looks = [(Part(one.result, name, look_features(one)), one) for name, one in watched.items()]
    for part in (*trials, *(part for part, _ in looks)):
        part.forms = ["CSV", *qualification.PRINTED.get(part.name, ())] * (not part.name.endswith(", today"))
        part.features = [*part.features, *(f"Output: {form}" for form in (*part.forms, "JSON"))]
    scenarios = qualification_files.scenarios(folder) if folder else {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", PtBridgeWarning)
        plans = {name: our_side.planned(path, power) for name, (path, power) in scenarios.items()}
        for name, (path, power) in scenarios.items():
            if method := qualification_files.PLANNED_BY.get(name):
                plans[f"{name}, by {method}"] = our_side.planned(path, power, method)
    planned = [Part(one.result, name, scenario_features(one.scenario, one.result)) for name, one in plans.items()]

    def in_statsmodels() -> Iterator[Check]:
        for part, case in zip(trials, cases.values(), strict=True):
            yield from part.adding(statsmodels_checks(_fitted(part, case)))

    def in_r() -> Iterator[Check]:
        yield from _in_r(list(zip(trials, cases.values(), strict=True)), looks, checkout.bridge)
        yield from _plans_in_r(list(zip(planned, plans.values(), strict=True)), checkout.bridge)
        points = qualification_simulations.points(folder) if folder else {}
        yield from subject.simulate(list(points.items()), checkout.bridge, seeded=True)

    def by_authors() -> Iterator[Check]:
        for one in study_checks(checkout, iterations, progress):
            subject.others.append(one)
            yield one

    subject = Subject(
        [*trials, *(part for part, _ in looks), *planned],
        {"statsmodels": in_statsmodels, "r": in_r, "authors": by_authors},
        {"data": "seeded trials", "seed": qualification.SEED, "iterations": iterations},
        simulated=[] if folder else None,
    )
    return subject
