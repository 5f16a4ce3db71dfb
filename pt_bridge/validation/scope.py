"""The validation of a trial or of a scenario."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from pt_bridge.analysis.run import FittedTrial, failure_message
from pt_bridge.errors import IncompleteAnalysisError
from pt_bridge.io.source import read_source
from pt_bridge.results.checks import Check, not_run
from pt_bridge.simulation.scenario import designs_of
from pt_bridge.validation import our_side
from pt_bridge.validation.authors.checks import Checkout, trial_checks
from pt_bridge.validation.delivered import FORMS
from pt_bridge.validation.documents.content import Document
from pt_bridge.validation.r import simulation
from pt_bridge.validation.r.analysis import NAME as R
from pt_bridge.validation.r.analysis import r_analyses
from pt_bridge.validation.r.bridge import Bridge
from pt_bridge.validation.r.inputs import Case, is_path
from pt_bridge.validation.r.looks import Watched, r_monitoring_checks
from pt_bridge.validation.r.planning import Planned, r_planning_checks
from pt_bridge.validation.statsmodels.checks import statsmodels_checks
from pt_bridge.validation.subject import Part, Subject


def fingerprints(*paths: Any) -> list[dict[str, Any]]:
    return [{"name": source.name, "sha256": source.sha256()} for source in map(read_source, filter(is_path, paths))]


def fitted_of(part: Part, case: Case) -> FittedTrial:
    return replace(case.fitted, result=part.as_written)


def checks_in_r(
    trials: Sequence[tuple[Part, Case]], looks: Sequence[tuple[Part, Watched]], bridge: Bridge
) -> Iterator[Check]:
    cases = [case for _, case in trials]
    checks, found = r_analyses([replace(case, fitted=fitted_of(part, case)) for part, case in trials], bridge)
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
            "statsmodels": lambda: part.adding(statsmodels_checks(fitted_of(part, case))),
            "r": lambda: checks_in_r([(part, case)], looks, checkout.bridge),
            "authors": lambda: part.adding(trial_checks(checkout, fitted_of(part, case))),
        },
        (watched.result if watched else fitted.result).settings,
        fitted.trial.inputs(hash_frames=True) + fingerprints(*files),
        (watched.result if watched else fitted.result).warnings,
        [IncompleteAnalysisError(failure_message(failures))] if len(failures) else [],
    )


def plans_in_r(plans: Sequence[tuple[Part, Planned]], bridge: Bridge) -> Iterator[Check]:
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
        yield from plans_in_r(plans, bridge) if plans else [not_run(R, "", "power", "This outcome has no formula.")]
        yield from unsimulated
        yield from subject.simulate([("simulate", point) for point in points], bridge, seeded=False)

    settings = plans[0][1].result.settings if plans else {}
    subject = Subject(
        [part for part, _ in plans], {"r": in_r}, settings, fingerprints(scenario), simulated=list(unsimulated)
    )
    return subject
