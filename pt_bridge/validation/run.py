"""`validate`."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import Any

import pandas as pd

from pt_bridge.analysis.plan import make_settings
from pt_bridge.analysis.result import Analysis
from pt_bridge.analysis.run import FilePath, failure_message, run_analysis
from pt_bridge.endpoints.declared import OPTIONS, option_fields
from pt_bridge.endpoints.settings import Settings
from pt_bridge.errors import (
    BridgeError,
    IncompleteAnalysisError,
    InputError,
    MissingComponentError,
    PtBridgeError,
    PtBridgeWarning,
    listing,
)
from pt_bridge.io.source import read_source
from pt_bridge.montecarlo.engine import Progress
from pt_bridge.options import check
from pt_bridge.options.fields import parse_options, shows_options
from pt_bridge.paper.repository import SCRIPTS, authors_folder
from pt_bridge.paper.studies import N
from pt_bridge.planning.power import METHODS as PLANNED_METHODS
from pt_bridge.planning.result import plan as plan_designs
from pt_bridge.results.base import check_report, write_report
from pt_bridge.results.checks import NOT_RUN, Check, count, not_run
from pt_bridge.simulation.scenario import Scenario, designs_of
from pt_bridge.validation import qualification
from pt_bridge.validation.authors import Checkout, study_checks, trial_checks
from pt_bridge.validation.bridge import DEFAULT_TIMEOUT, Bridge
from pt_bridge.validation.command import repeat_command
from pt_bridge.validation.r_check import r_checks, r_planning_checks
from pt_bridge.validation.record import Validation, provenance
from pt_bridge.validation.statsmodels_check import statsmodels_checks

REFERENCES = ("statsmodels", "r", "authors")
DEFAULT_ITERATIONS = 200


@dataclass
class _Subject:
    """What is validated: a way to get each reference's checks, and what the record says of the input."""

    references: dict[str, Callable[[], Iterable[Check]]]
    settings: dict[str, Any]
    inputs: list[dict[str, Any]] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    errors: list[PtBridgeError] = field(default_factory=list)


@shows_options(option_fields(summaries=False))
def validate(
    data: pd.DataFrame | Scenario | FilePath | None = None,
    *,
    against: str | Sequence[str] | None = None,
    authors: FilePath | None = None,
    trust_authors: bool = False,
    iterations: int | None = None,
    power: float | None = None,
    timeout: float = DEFAULT_TIMEOUT,
    plan: FilePath | None = None,
    report: FilePath | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> Validation:
    """Check our numbers against statsmodels, our second program in R, or the authors' scripts.

    `data` is a trial, with the options of `analyze` (`method` defaults to all); or a scenario, whose power, or
    sample size for `power`, is checked; or None, to qualify the installation on seeded trials. `against`
    defaults to statsmodels, R if it is there, and the authors if `authors` is given.

    A disagreement gives a record with `passed` false. If a requested reference cannot run, or no check can,
    the error that is raised carries the record as `result`.
    """
    requested = list(dict.fromkeys(check.choice(one, "against", REFERENCES) for one in check.many(against)))
    chosen = requested or list(REFERENCES[: 2 + (authors is not None)])
    if iterations is not None and ("authors" not in chosen or data is not None):
        warnings.warn(PtBridgeWarning("--iterations acts only on --against authors without a FILE."), stacklevel=2)
    bridge = Bridge(min(check.positive(timeout, "timeout"), 1e8))
    checkout = Checkout(authors_folder(authors), check.flag(trust_authors, "trust_authors"), bridge)
    given = parse_options(OPTIONS, options, "the options")
    is_scenario = isinstance(data, Scenario) or (
        isinstance(data, str | os.PathLike) and Path(data).suffix.lower() == ".toml"
    )
    if (data is None or is_scenario) and (given or plan):
        raise InputError(f"The options {listing(given or ['plan'])} need a table of patients. Give its FILE.")
    if power is not None and not is_scenario:
        raise InputError("--power checks a sample size, so it needs a scenario file. Give one, or leave it out.")
    settings = None if data is None or is_scenario else make_settings(options, plan, method=("all",))
    inputs = [data, plan, *((settings.windows, settings.adsl) if settings else ())]
    if checkout.folder is not None:
        inputs += [Path(checkout.folder) / name for s in SCRIPTS.values() for name in (s.path, s.results) if name]
    check_report(report, inputs)

    if settings is not None:
        subject = _trial(data, settings, plan, checkout)
    elif is_scenario:
        subject = _scenario(data, power, bridge)
    else:
        count_ = check.whole(DEFAULT_ITERATIONS if iterations is None else iterations, "iterations", 1, N)
        subject = _installation(checkout, count_, progress)
    checks = _collect(subject, chosen, optional=() if requested else ("r",))

    own = {"plan": plan, "power": power, "against": requested or None, "iterations": iterations}
    own |= {"authors": checkout.folder if "authors" in chosen else None, "trust_authors": trust_authors}
    command = repeat_command("validate", [] if data is None else [data], given | own)
    record = Validation(
        subject.settings | {"against": chosen},
        provenance(command, [*subject.inputs, *checkout.used.values()], bridge.r_version, bridge.route),
        [str(error) for error in subject.errors],
        subject.warnings,
        checks,
    )
    write_report(record, report, inputs)
    if subject.errors:
        raise type(subject.errors[0])("\n".join(record.problems), record)
    return record


def _collect(subject: _Subject, chosen: Sequence[str], optional: Sequence[str]) -> list[Check]:
    checks: list[Check] = []
    for name in REFERENCES:
        if name not in chosen:
            checks.append(not_run(name, "", "all", f"Not requested; add --against {name}."))
        elif name not in subject.references:
            checks.append(not_run(name, "", "all", "Planning is checked by the R program only."))
        else:
            try:
                checks.extend(subject.references[name]())
            except (MissingComponentError, BridgeError, InputError) as error:
                checks.append(not_run(name, "", "all", str(error)))
                if not (name in optional and isinstance(error, MissingComponentError)):
                    subject.errors.append(error)
    if count(checks, NOT_RUN) == len(checks) and not subject.errors:
        reasons = " ".join(dict.fromkeys(one.note for one in checks if one.reference in chosen))
        subject.errors.append(InputError(f"No check could run, so nothing is validated. {reasons}"))
    return checks


def _fingerprints(*paths: Any) -> list[dict[str, Any]]:
    sources = [read_source(path) for path in paths if isinstance(path, str | os.PathLike)]
    return [{"name": source.name, "sha256": source.sha256()} for source in sources]


def _trial(data: Any, settings: Settings, plan: Any, checkout: Checkout) -> _Subject:
    analysis = run_analysis(data, settings, stacklevel=4)
    tables = [table for table in (analysis._trial.whole, analysis._trial.adsl) if table is not None]
    return _Subject(
        {
            "statsmodels": lambda: statsmodels_checks(analysis),
            "r": lambda: r_checks(analysis, checkout.bridge),
            "authors": lambda: trial_checks(checkout, analysis),
        },
        analysis.settings,
        [table.provenance(hash_frames=True) for table in tables] + _fingerprints(settings.windows, plan),
        analysis.warnings,
        [IncompleteAnalysisError(failure_message(analysis.failures))] if len(analysis.failures) else [],
    )


def _scenario(scenario: Any, power: float | None, bridge: Bridge) -> _Subject:
    designs = designs_of(scenario)
    result = plan_designs(designs, PLANNED_METHODS, None if power is None else check.probability(power, "power"), None)
    return _Subject({"r": lambda: r_planning_checks(result, designs, bridge)}, result.settings, _fingerprints(scenario))


def _seeded_analyses() -> dict[str, Analysis]:
    analyses = {}
    for name, (data, options) in qualification.analyses().items():
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", PtBridgeWarning)
            analyses[name] = analysis = run_analysis(data, make_settings(options))
        if len(analysis.failures):
            raise InputError(f"The seeded trial {name!r} failed. {failure_message(analysis.failures)}")
    return analyses


def _installation(checkout: Checkout, iterations: int, progress: Progress | None) -> _Subject:
    seeded = cache(_seeded_analyses)

    def cases(checks_of: Callable[..., Iterable[Check]], *more: Any) -> Iterator[Check]:
        for name, analysis in seeded().items():
            yield from (replace(one, key=f"{name}: {one.key}") for one in checks_of(analysis, *more))

    def in_r() -> Iterator[Check]:
        yield from cases(r_checks, checkout.bridge)
        yield from _scenario(qualification.scenario(), 0.9, checkout.bridge).references["r"]()

    references: dict[str, Callable[[], Iterable[Check]]] = {
        "statsmodels": lambda: cases(statsmodels_checks),
        "r": in_r,
        "authors": lambda: study_checks(checkout, iterations, progress),
    }
    return _Subject(references, {"data": "seeded trials", "seed": qualification.SEED, "iterations": iterations})
