"""`validate`."""

from __future__ import annotations

import os
import warnings
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Literal, Unpack, get_args

from pt_bridge.analysis.plan import is_study, make_settings
from pt_bridge.endpoints.declared import OPTIONS
from pt_bridge.endpoints.keywords import MonitoringTable, Pairs, ValidationOptions
from pt_bridge.endpoints.settings import Settings
from pt_bridge.errors import (
    BridgeError,
    InputError,
    MissingComponentError,
    PtBridgeWarning,
    listing,
)
from pt_bridge.io.read import Data
from pt_bridge.io.source import FilePath, read_source, read_toml
from pt_bridge.monitoring.amendment import new_labels
from pt_bridge.monitoring.protocol import protocol_of
from pt_bridge.montecarlo.engine import Progress
from pt_bridge.options import check
from pt_bridge.options.check import Many
from pt_bridge.options.fields import flag_of, parse_options, shows_options
from pt_bridge.paper.repository import SCRIPTS, authors_folder
from pt_bridge.paper.studies import N
from pt_bridge.results.base import Reports, check_report, write_report
from pt_bridge.results.checks import NOT_RUN, Check, count, not_run
from pt_bridge.simulation.scenario import Scenario
from pt_bridge.spelling import spelled
from pt_bridge.study.plan import read_plan
from pt_bridge.validation import our_looks
from pt_bridge.validation.authors.checks import Checkout
from pt_bridge.validation.command import repeat_command
from pt_bridge.validation.documents.content import Document
from pt_bridge.validation.documents.read import read_document
from pt_bridge.validation.installation import installation_subject
from pt_bridge.validation.our_side import analysed
from pt_bridge.validation.r.bridge import DEFAULT_TIMEOUT, Bridge
from pt_bridge.validation.record import Validation, provenance
from pt_bridge.validation.scope import scenario_subject, trial_subject
from pt_bridge.validation.study import study_subject
from pt_bridge.validation.subject import Subject

Reference = Literal["statsmodels", "r", "authors"]
REFERENCES = get_args(Reference)
DEFAULT_ITERATIONS = 200


@shows_options(list(OPTIONS.values()))
def validate(
    data: Data | Scenario | None = None,
    *,
    summaries: bool = False,
    against: Many[Reference] = None,
    authors: FilePath | None = None,
    trust_authors: bool = False,
    iterations: int | None = None,
    power: float | None = None,
    timeout: float = DEFAULT_TIMEOUT,
    plan: FilePath | None = None,
    history: FilePath | None = None,
    final: bool = False,
    amend: str | None = None,
    rename: Pairs = None,
    earlier: Many[FilePath] = None,
    monitoring: MonitoringTable | None = None,
    output: Reports = None,
    report: Reports = None,
    progress: Progress | None = None,
    **options: Unpack[ValidationOptions],
) -> Validation:
    """Check our numbers against statsmodels, our second program in R, or the authors' scripts.

    `data` is a trial, with the options of `analyze`, or with `summaries` those of `analyze_summaries` (`method`
    defaults to all); or the plan of a `study`; or a scenario, whose power, or sample size for `power`, is checked for
    `method`, and which both programs simulate, in `iterations` trials if that is given; or None, to qualify the
    installation on seeded trials.
    `against` defaults to statsmodels, R if it is there, and the authors if `authors` is given. With `history`, the
    options are those of `monitor`, whose looks are checked but not recorded; `earlier` has the files of earlier looks,
    to analyse those again too.

    `output` names delivered JSON, CSV, text, HTML or RTF files of this analysis, look or study, which are checked
    against R; `method` then has the default of `analyze`. Without it, the tables that the run would print are checked.

    A disagreement gives a record with `passed` false. If a requested reference cannot run, or no check can,
    the error that is raised carries the record as `result`.
    """
    requested = list(dict.fromkeys(check.choice(one, "against", REFERENCES) for one in check.many(against)))
    chosen = requested or list(REFERENCES[: 2 + (authors is not None)])
    bridge = Bridge(min(check.positive(timeout, "timeout"), 1e8))
    checkout = Checkout(authors_folder(authors), check.flag(trust_authors, "trust_authors"), bridge)
    given = parse_options(OPTIONS, options, "the options")
    is_toml = isinstance(data, str | os.PathLike) and Path(data).suffix.lower() == ".toml"
    study = read_plan(data) if is_toml and is_study(read_toml(data)[1]) else None
    is_scenario = isinstance(data, Scenario) or (is_toml and study is None)
    if iterations is not None and not is_scenario and ("authors" not in chosen or data is not None):
        idle = "--iterations acts only on a scenario, and on --against=authors without a FILE."
        warnings.warn(PtBridgeWarning(idle), stacklevel=2)
    given |= {"summaries": True} if check.flag(summaries, "summaries") else {}
    outputs = list(check.many(output))
    unfit = [name for name in given if not (is_scenario and name == "method")]
    if study and (unfit := unfit or ["plan"] * bool(plan) + ["history"] * bool(history)):
        raise InputError(f"A study takes every option from its plan. Leave out {listing(map(flag_of, unfit))}.")
    if (data is None or is_scenario) and (unfit or plan or history or outputs):
        unfit = unfit or ["plan" if plan else "history" if history else "output"]
        raise InputError(f"The options {listing(unfit)} need a table of patients. Give its FILE.")
    if power is not None and not is_scenario:
        raise InputError("--power checks a sample size, so it needs a scenario file. Give one, or leave it out.")
    files = check.many(earlier)
    of_looks = {"final": check.flag(final, "final"), "amend": amend, "rename": rename, "monitoring": monitoring}
    check.refuse(history is None and any([*of_looks.values(), files]), "Checking a look needs its --history.")
    check.refuse(history is not None and summaries, "Interim looks need the patients' rows. Remove --summaries.")
    protocol = None if history is None else protocol_of(options, plan, monitoring)
    settings = protocol.settings if protocol else None
    if not (settings or data is None or is_scenario or study):
        settings = _settings(options, plan, summaries, not outputs)
    inputs = [data, plan, history, *files, *outputs, *((settings.windows, settings.adsl) if settings else ())]
    inputs += study.files() if study else []
    if checkout.folder is not None:
        inputs += [Path(checkout.folder) / name for s in SCRIPTS.values() for name in (s.path, s.results) if name]
    check_report(report, inputs)
    documents, fingerprints = _delivered(outputs)

    with ExitStack() as stack:
        if settings is not None:
            watched = None
            if protocol:
                scratch = stack.enter_context(TemporaryDirectory(prefix="pt_bridge-", ignore_cleanup_errors=True))
                watched = our_looks.watched(data, options, history, Path(scratch), files, plan=plan, **of_looks)
            case = watched.case if watched else analysed(data, options, plan, settings, every_method=not outputs)
            subject = trial_subject(case, checkout, watched, documents)
        elif study:
            subject = study_subject(data, checkout, documents)
        elif is_scenario:
            target = None if power is None else check.probability(power, "power")
            trials = None if iterations is None else check.whole(iterations, "iterations", 1, N)
            subject = scenario_subject(data, target, given.get("method"), trials, bridge)
        else:
            count_ = check.whole(DEFAULT_ITERATIONS if iterations is None else iterations, "iterations", 1, N)
            folder = stack.enter_context(TemporaryDirectory(prefix="pt_bridge-", ignore_cleanup_errors=True))
            seeded = Path(folder) if chosen != ["authors"] else None
            stack.callback(bridge.stop)
            subject = installation_subject(seeded, checkout, count_, progress, "r" in chosen)
        checks = _collect(subject, chosen, optional=() if requested else ("r",))
    coverage = subject.coverage()
    subject.errors += [error for part in subject.parts for error in part.file_errors()]

    own: dict[str, Any] = {"plan": plan, "history": history, **of_looks, "earlier": files or None}
    own["rename"] = [f"{old}={new}" for old, new in new_labels(rename).items()] or None
    own |= {"power": power, "against": requested or None, "iterations": iterations, "output": outputs or None}
    own |= {"authors": checkout.folder if "authors" in chosen else None, "trust_authors": trust_authors}
    command = repeat_command("validate", [] if data is None else [data], given | own)
    record = Validation(
        subject.settings | {"against": chosen} | ({"output": [one.name for one in documents]} if documents else {}),
        provenance(command, [*subject.inputs, *fingerprints, *checkout.used.values()], bridge.r_version, bridge.route),
        [str(error) for error in subject.errors],
        subject.warnings,
        [*checks, *coverage.unchecked()],
        coverage.states(),
        subject.features(),
    )
    write_report(record, report, inputs)
    if subject.errors:
        raise type(subject.errors[0])("\n".join(record.problems), record)
    return record


def _delivered(paths: Sequence[Any]) -> tuple[list[Document], list[dict[str, Any]]]:
    """The files as they read, and their fingerprints. Where names repeat, each goes by its path."""
    sources = list({source.path: source for source in map(read_source, paths)}.values())
    names = [source.name for source in sources]
    names = [str(one.path) if names.count(one.name) > 1 else one.name for one in sources]
    documents = [replace(read_document(source), name=name) for source, name in zip(sources, names, strict=True)]
    return documents, [{"name": name, "sha256": one.sha256()} for one, name in zip(sources, names, strict=True)]


def _settings(options: Mapping[str, Any], plan: Any, summaries: bool, every_method: bool) -> Settings:
    try:
        return make_settings(options, plan, summaries, method=("all",) * every_method)
    except InputError as error:
        message = str(error).replace(spelled("Use analyze_summaries()"), "Add --summaries=true")
        message = message.replace(spelled("Use analyze()"), "Remove --summaries")
        lacking = spelled("--outcome is required") in message
        hint = " For a row for each stage and arm, add --summaries=true." * lacking
        raise InputError(message + hint) from None


def _collect(subject: Subject, chosen: Sequence[str], optional: Sequence[str]) -> list[Check]:
    checks: list[Check] = []
    for name in REFERENCES:
        if name not in chosen:
            checks.append(not_run(name, "", "all", spelled(f"Not requested; add --against={name}.")))
        elif name not in subject.references:
            checks.append(not_run(name, "", "all", "A scenario is checked by the R program only."))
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
