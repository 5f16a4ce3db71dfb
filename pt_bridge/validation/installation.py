"""The qualification of an installation, on seeded trials and scenarios."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from pt_bridge.analysis.plan import make_settings
from pt_bridge.analysis.run import failure_message
from pt_bridge.errors import InputError, PtBridgeWarning
from pt_bridge.montecarlo.engine import Progress
from pt_bridge.results.checks import Check
from pt_bridge.validation import our_side
from pt_bridge.validation.authors.checks import Checkout, study_checks
from pt_bridge.validation.qualification import files as qualification_files
from pt_bridge.validation.qualification import looks as qualification_looks
from pt_bridge.validation.qualification import simulations as qualification_simulations
from pt_bridge.validation.qualification import study as qualification_study
from pt_bridge.validation.qualification import trials as qualification
from pt_bridge.validation.qualification.features import (
    analysis_features,
    look_features,
    scenario_features,
)
from pt_bridge.validation.r.analysis import start_analyses
from pt_bridge.validation.r.bridge import Bridge
from pt_bridge.validation.r.inputs import Case
from pt_bridge.validation.r.installation import find_r
from pt_bridge.validation.r.looks import Watched
from pt_bridge.validation.r.planning import Planned, start_plans
from pt_bridge.validation.r.study import start_study
from pt_bridge.validation.scope import checks_in_r, fitted_of, plans_in_r
from pt_bridge.validation.statsmodels.checks import statsmodels_checks
from pt_bridge.validation.study import StudyParts
from pt_bridge.validation.subject import Part, Subject

_BATCH = 9  # analyses for each R process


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


def _seeded_plans(folder: Path) -> dict[str, Planned]:
    scenarios = qualification_files.scenarios(folder)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", PtBridgeWarning)
        plans = {name: our_side.planned(path, power) for name, (path, power) in scenarios.items()}
        for name, (path, power) in scenarios.items():
            if method := qualification_files.PLANNED_BY.get(name):
                plans[f"{name}, by {method}"] = our_side.planned(path, power, method)
    return plans


def _seeded(folder: Path, ahead: Bridge | None) -> tuple[dict[str, Case], dict[str, Watched], dict[str, Planned]]:
    """With `ahead`, R starts on each batch as soon as it is made, and works while we do."""
    inputs, cases = list(qualification_files.trials(folder).items()), dict[str, Case]()
    for start in range(0, len(inputs), _BATCH):
        cases |= (batch := {name: seeded_case(name, *given) for name, given in inputs[start : start + _BATCH]})
        if ahead:
            start_analyses(list(batch.values()), ahead)
    watched, plans = qualification_looks.looks(folder), _seeded_plans(folder)
    if ahead:
        start_analyses([case for one in watched.values() for case in one.cases()], ahead)
        start_plans(list(plans.values()), ahead)
    return cases | {f"{name}, today": one.case for name, one in watched.items()}, watched, plans


def _seeded_study(name: str, plan: Path, ahead: Bridge | None) -> StudyParts:
    if ahead:
        start_study(plan, ahead)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", PtBridgeWarning)
        study = StudyParts.of(plan, name)
    study.whole.forms, study.whole.features = ["CSV", "text"], qualification_study.FEATURES
    return study


def installation_subject(
    folder: Path | None, checkout: Checkout, iterations: int, progress: Progress | None, with_r: bool
) -> Subject:
    """The seeded inputs are written to `folder`. Without one, only the authors' studies can run."""
    cases, watched, plans = _seeded(folder, checkout.bridge if with_r else None) if folder else ({}, {}, {})
    study_plans = qualification_study.studies(folder) if folder else {}
    studies = [_seeded_study(name, plan, checkout.bridge if with_r else None) for name, plan in study_plans.items()]
    trials = [Part(case.fitted.result, name, analysis_features(case)) for name, case in cases.items()]
    looks = [(Part(one.result, name, look_features(one)), one) for name, one in watched.items()]
    for part in (*trials, *(part for part, _ in looks)):
        part.forms = ["CSV", *qualification.PRINTED.get(part.name, ())] * (not part.name.endswith(", today"))
        part.features = [*part.features, *(f"Output: {form}" for form in (*part.forms, "JSON"))]
    planned = [Part(one.result, name, scenario_features(one.scenario, one.result)) for name, one in plans.items()]

    def in_statsmodels() -> Iterator[Check]:
        for part, case in zip(trials, cases.values(), strict=True):
            yield from part.adding(statsmodels_checks(fitted_of(part, case)))
        for study in studies:
            yield from study.in_statsmodels()

    def in_r() -> Iterator[Check]:
        find_r()
        # The simulations come first: ours may have to be compiled, which R's analyses can overlap.
        points = qualification_simulations.points(folder) if folder else {}
        simulated = list(subject.simulate(list(points.items()), checkout.bridge, seeded=True))
        yield from checks_in_r(list(zip(trials, cases.values(), strict=True)), looks, checkout.bridge)
        yield from plans_in_r(list(zip(planned, plans.values(), strict=True)), checkout.bridge)
        for study in studies:
            yield from study.in_r(checkout.bridge)
        yield from simulated

    def by_authors() -> Iterator[Check]:
        for one in study_checks(checkout, iterations, progress):
            subject.others.append(one)
            yield one

    subject = Subject(
        [*trials, *(part for part, _ in looks), *planned, *(part for one in studies for part in one.parts())],
        {"statsmodels": in_statsmodels, "r": in_r, "authors": by_authors},
        {"data": "seeded trials", "seed": qualification.SEED, "iterations": iterations},
        simulated=[] if folder else None,
    )
    return subject
