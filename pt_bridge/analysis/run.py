"""`analyze` and `analyze_summaries`."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace
from typing import Any, Unpack

from pt_bridge._version import __version__
from pt_bridge.analysis import tabulate
from pt_bridge.analysis.arms import arms_table
from pt_bridge.analysis.columns import columns_table
from pt_bridge.analysis.concurrent import concurrent_table, concurrent_warnings
from pt_bridge.analysis.diagnostics import diagnose
from pt_bridge.analysis.fit import fit_arm
from pt_bridge.analysis.fitted import FittedTrial, failed_and_skipped, failure_message, passed_over, warning_fields
from pt_bridge.analysis.heterogeneity import heterogeneity_table, heterogeneity_warnings
from pt_bridge.analysis.imputations.run import pooled_analysis
from pt_bridge.analysis.multiplicity import MAX_DUNNETT_ARMS
from pt_bridge.analysis.patients import characteristics_table, flow_table
from pt_bridge.analysis.plan import settings_and_monitoring
from pt_bridge.analysis.plot_data import plot_tables
from pt_bridge.analysis.posterior import posterior_warnings, with_posterior
from pt_bridge.analysis.proportional_hazards import proportional_hazards_table
from pt_bridge.analysis.result import Analysis
from pt_bridge.analysis.subgroups import fit_subgroups, subgroup_tables, subgroup_warnings
from pt_bridge.analysis.tipping import tipping
from pt_bridge.endpoints.base import Endpoint, hypothesis_of
from pt_bridge.endpoints.declared import option_fields
from pt_bridge.endpoints.keywords import AnalysisOptions, SummaryOptions
from pt_bridge.endpoints.registry import endpoint_of
from pt_bridge.endpoints.settings import Settings
from pt_bridge.endpoints.stages import Fit
from pt_bridge.errors import IncompleteAnalysisError, InputError, PtBridgeWarning
from pt_bridge.io.read import Data
from pt_bridge.io.source import FilePath
from pt_bridge.options.fields import shows_options
from pt_bridge.results.base import Reports, check_report, write_report
from pt_bridge.trial.imputations import Imputations, in_imputation, load_imputations
from pt_bridge.trial.load import Trial, find_arm, load_trial

_SMALL = 100_000  # cells
_KEPT: ContextVar[list[tuple[Any, FittedTrial]] | None] = ContextVar("kept", default=None)


@contextmanager
def keeping_fits() -> Iterator[list[tuple[Any, FittedTrial]]]:
    """The data and fits of each analysis inside, so that `validate` can call a public function and not fit again."""
    token = _KEPT.set(kept := list[tuple[Any, FittedTrial]]())
    try:
        yield kept
    finally:
        _KEPT.reset(token)


@shows_options(option_fields(summaries=False))
def analyze(
    data: Data, *, plan: FilePath | None = None, report: Reports = None, **options: Unpack[AnalysisOptions]
) -> Analysis:
    """Compare each treatment arm with its concurrent controls, from one row a patient.

    `outcome`, `arm` and `control` are required, here or in the TOML file `plan`. `report` names an HTML page,
    .rtf tables, or both, to write. Bad input raises `InputError`; if only some comparisons fail, its subclass
    `IncompleteAnalysisError` carries the others as `result`.
    """
    return _run(data, options, plan, report, summaries=False)


@shows_options(option_fields(summaries=True))
def analyze_summaries(
    data: Data, *, plan: FilePath | None = None, report: Reports = None, **options: Unpack[SummaryOptions]
) -> Analysis:
    """As `analyze`, from one row for each stage and arm. The columns default to stage, arm, n, mean and sd.

    For counts of events, name their column with `events`.
    """
    return _run(data, options, plan, report, summaries=True)


def _run(data: Any, options: Mapping[str, Any], plan: Any, report: Any, summaries: bool) -> Analysis:
    settings, monitoring = settings_and_monitoring(options, plan, summaries)
    inputs = [data, plan, settings.windows, settings.adsl]
    check_report(report, inputs)
    result = run_analysis(data, settings, stacklevel=4, checksums=bool(report)).result
    if monitoring is not None:
        note = PtBridgeWarning("The plan has interim looks, for which this p and interval do not allow. Use monitor().")
        result.warnings.append(str(note))
        warnings.warn(note, stacklevel=3)
    write_report(result, report, inputs)
    if len(result.failures):
        raise IncompleteAnalysisError(failure_message(result.failures), result)
    return result


def run_analysis(data: Any, settings: Settings, stacklevel: int = 2, checksums: bool = True) -> FittedTrial:
    """The analysis, with its warnings issued. Comparisons that fail are in `failures`, unless all do.

    Without `checksums`, a large data frame gets none, since that takes longer than its analysis.
    """
    endpoint = endpoint_of(settings)
    if settings.imputation is None:
        trial = load_trial(data, settings, endpoint.read)
        fitted = _analysed(trial, _arms(trial, settings), endpoint, _provenance(trial, checksums))
    else:
        fitted = _pooled(load_imputations(data, settings, endpoint.read), endpoint, checksums)
    for note in fitted.notes:
        warnings.warn(note, stacklevel=stacklevel)
    if (kept := _KEPT.get()) is not None:
        kept.append((data, fitted))
    return fitted


def _provenance(trial: Trial, checksums: bool) -> dict[str, Any]:
    return {"pt_bridge": __version__, "inputs": trial.inputs(checksums or trial.whole.frame.size <= _SMALL)}


def _pooled(stacked: Imputations, endpoint: Endpoint[Any], checksums: bool) -> FittedTrial:
    settings, first, sets = endpoint.settings, next(iter(stacked.trials.values())), {}
    size, provenance = len(_arms(first, settings)), _provenance(first, checksums)
    plain = replace(endpoint, settings=replace(settings, adjust="none", posterior=False))
    for number, trial in stacked.trials.items():
        with in_imputation(number):
            sets[number] = _analysed(trial, _arms(trial, settings), plain, provenance)
    return pooled_analysis(sets, stacked, size, endpoint)


def _arms(trial: Trial, settings: Settings) -> list[int]:
    named = dict.fromkeys(find_arm(trial.randomised, name, settings.arm) for name in trial.treatments)
    for name in (trial.randomised.names[code] for code in named if code in trial.controls):
        raise InputError(f"{name!r} is both the control and a treatment. Name another treatment.")
    arms = [trial.arm.names.index(trial.randomised.names[code]) for code in named]
    arms = arms or [code for code in range(len(trial.arm.names)) if code != trial.control]
    if settings.adjust == "dunnett" and len(arms) > MAX_DUNNETT_ARMS:
        raise InputError(f"Dunnett's adjustment takes up to {MAX_DUNNETT_ARMS} arms. Use --adjust=holm.")
    return arms


def _analysed(trial: Trial, arms: list[int], endpoint: Endpoint[Any], provenance: dict[str, Any]) -> FittedTrial:
    settings = endpoint.settings
    fits: list[Fit] = []
    failed: list[tuple[str, str, str]] = []
    for arm in arms:
        try:
            found, reasons = fit_arm(trial, arm, endpoint)
        except InputError as error:
            found, reasons = [], {"all": str(error)}
        fits += found
        failed += [(trial.arm.names[arm], method, reason) for method, reason in reasons.items()]
    failures, skipped = failed_and_skipped(failed, settings)
    if not fits:
        raise InputError(failure_message(failures))

    groups = fit_subgroups(trial, fits, endpoint)
    notes = [*heterogeneity_warnings(fits, trial.stratum is not None), *diagnose(trial, fits, endpoint)]
    concurrent = concurrent_table(fits, settings)
    notes += concurrent_warnings(concurrent, settings)
    notes += subgroup_warnings(groups, fits, endpoint) if groups else []
    notes += [*posterior_warnings(fits, settings), *passed_over(skipped)]
    notes += (tipped := tipping(trial, fits, endpoint)).warnings
    tested = tabulate.results_tables(trial, fits, len(arms), settings)
    tested["results"] = with_posterior(tested["results"], fits, settings)
    result = Analysis(
        **tabulate.settings_and_plan(trial, fits, settings, bool(len(skipped))),
        **tested,
        **subgroup_tables(groups, tested["results"], hypothesis_of(settings)),
        **plot_tables(trial, fits, endpoint),
        arms=arms_table(trial, fits, settings),
        concurrent=concurrent,
        stages=tabulate.stages_table(trial, fits, settings),
        exclusions=tabulate.exclusions_table(fits),
        method_exclusions=tabulate.method_exclusions_table(fits, settings),
        homogeneity=tabulate.homogeneity_table(fits),
        heterogeneity=heterogeneity_table(fits),
        proportional_hazards=proportional_hazards_table(fits),
        flow=flow_table(fits),
        characteristics=characteristics_table(trial, fits),
        combination_test=tabulate.combination_table(fits),
        tipping=tipped.table,
        failures=failures,
        columns=columns_table(trial, settings),
        remarks=[*tabulate.remarks(trial, fits, endpoint), *tipped.remarks],
        **warning_fields(notes),
        provenance=provenance,
    )
    return FittedTrial(endpoint, trial, fits, groups, skipped, result, notes)
