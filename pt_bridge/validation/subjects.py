"""What is validated: a trial, a scenario, or the installation."""

from __future__ import annotations

import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import pandas as pd

from pt_bridge.analysis.plan import make_settings
from pt_bridge.analysis.run import failure_message, run_analysis
from pt_bridge.errors import IncompleteAnalysisError, InputError, PtBridgeError, PtBridgeWarning
from pt_bridge.io.source import read_source
from pt_bridge.montecarlo.engine import Progress
from pt_bridge.planning.power import METHODS
from pt_bridge.planning.result import Planning, plan
from pt_bridge.results.base import Result
from pt_bridge.results.checks import NOT_RUN, Check, count
from pt_bridge.simulation.scenario import designs_of
from pt_bridge.validation import qualification, qualification_files
from pt_bridge.validation.authors import Checkout, study_checks, trial_checks
from pt_bridge.validation.bridge import Bridge
from pt_bridge.validation.coverage import ANALYSIS, PLANNING, Coverage
from pt_bridge.validation.features import analysis_features, feature_table, scenario_features
from pt_bridge.validation.r_check import r_checks
from pt_bridge.validation.r_input import Case, is_path
from pt_bridge.validation.r_planning import r_planning_checks
from pt_bridge.validation.statsmodels_check import statsmodels_checks


@dataclass
class Part:
    """One result, and its checks so far. Only the qualification's have a `name` and `features`."""

    result: Result
    name: str = ""
    features: Sequence[str] = ()
    checks: list[Check] = field(default_factory=list)

    def adding(self, checks: Iterable[Check]) -> Iterator[Check]:
        for one in checks:
            self.checks.append(one)
            yield replace(one, key=f"{self.name}: {one.key}".removesuffix(": ")) if self.name else one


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

    def coverage(self) -> Coverage:
        coverage = Coverage({} if self.parts else {area: Counter() for area in ANALYSIS})
        for part in self.parts:
            coverage.add(
                part.result.to_dict(), part.checks, PLANNING if isinstance(part.result, Planning) else ANALYSIS
            )
        if not self.parts and count(self.others, NOT_RUN) < len(self.others):
            for area in ("estimates", "inference"):
                coverage.areas[area].update([True, False])
        return coverage

    def features(self) -> pd.DataFrame | None:
        cases = [(part.name, part.features, part.checks) for part in self.parts if part.name]
        return feature_table(cases) if cases else None


def _fingerprints(*paths: Any) -> list[dict[str, Any]]:
    return [{"name": source.name, "sha256": source.sha256()} for source in map(read_source, filter(is_path, paths))]


def trial_subject(case: Case, checkout: Checkout) -> Subject:
    analysis, part = case.analysis, Part(case.analysis)
    tables = [table for table in (analysis._trial.whole, analysis._trial.adsl) if table is not None]
    return Subject(
        [part],
        {
            "statsmodels": lambda: part.adding(statsmodels_checks(analysis)),
            "r": lambda: part.adding(r_checks([case], checkout.bridge)[0]),
            "authors": lambda: part.adding(trial_checks(checkout, analysis)),
        },
        analysis.settings,
        [table.provenance(hash_frames=True) for table in tables] + _fingerprints(analysis._settings.windows, case.plan),
        analysis.warnings,
        [IncompleteAnalysisError(failure_message(analysis.failures))] if len(analysis.failures) else [],
    )


def _planned(scenario: Any, power: float | None) -> Planning:
    return plan(designs_of(scenario), METHODS, power, None)


def scenario_subject(scenario: Any, power: float | None, bridge: Bridge) -> Subject:
    part = Part(result := _planned(scenario, power))
    in_r = {"r": lambda: part.adding(r_planning_checks([(scenario, result)], bridge)[0])}
    return Subject([part], in_r, result.settings, _fingerprints(scenario))


def seeded_case(name: str, path: Path, given: Mapping[str, Any]) -> Case:
    options = {key: value for key, value in given.items() if key not in ("plan", "summaries")}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", PtBridgeWarning)
            settings = make_settings(options, given.get("plan"), "summaries" in given, method=("all",))
            analysis = run_analysis(path, settings)
        if len(analysis.failures):
            raise InputError(failure_message(analysis.failures))
    except InputError as error:
        raise InputError(f"The seeded trial {name!r} failed. {error} Install pt_bridge again.") from None
    return Case(path, options, given.get("plan"), analysis)


def installation_subject(
    folder: Path | None, checkout: Checkout, iterations: int, progress: Progress | None
) -> Subject:
    """The seeded inputs are written to `folder`. Without one, only the authors' studies can run."""
    inputs = qualification_files.trials(folder) if folder else {}
    cases = {name: seeded_case(name, *given) for name, given in inputs.items()}
    trials = [Part(case.analysis, name, analysis_features(case)) for name, case in cases.items()]
    scenarios = qualification_files.scenarios(folder) if folder else {}
    plans = {name: (path, _planned(path, power)) for name, (path, power) in scenarios.items()}
    planned = [Part(result, name, scenario_features(path, result)) for name, (path, result) in plans.items()]

    def in_statsmodels() -> Iterator[Check]:
        for part, case in zip(trials, cases.values(), strict=True):
            yield from part.adding(statsmodels_checks(case.analysis))

    def in_r() -> Iterator[Check]:
        found = r_checks(list(cases.values()), checkout.bridge)
        found += r_planning_checks(list(plans.values()), checkout.bridge)
        for part, checks in zip([*trials, *planned], found, strict=True):
            yield from part.adding(checks)

    def by_authors() -> Iterator[Check]:
        for one in study_checks(checkout, iterations, progress):
            subject.others.append(one)
            yield one

    subject = Subject(
        [*trials, *planned],
        {"statsmodels": in_statsmodels, "r": in_r, "authors": by_authors},
        {"data": "seeded trials", "seed": qualification.SEED, "iterations": iterations},
    )
    return subject
