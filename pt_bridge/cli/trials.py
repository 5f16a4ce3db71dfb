"""The commands that analyse and check a trial."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import Annotated, Any

import typer

import pt_bridge as pt
from pt_bridge.cli.running import (
    BAD_INPUT,
    DISAGREED,
    AuthorsFlag,
    Format,
    FormatFlag,
    ReportFlag,
    flag,
    given,
    running,
    say,
    show,
    with_flags,
)
from pt_bridge.endpoints.declared import OPTIONS, option_fields
from pt_bridge.progress import progress_bar
from pt_bridge.spelling import spelled

File = Annotated[str, typer.Argument(metavar="FILE", help="CSV, TSV, xlsx, xpt, sas7bdat, dta, sav, rds or parquet.")]
PlanFlag = Annotated[str | None, flag("plan", "PLAN.toml", "Take the options from an analysis plan.")]
PrintPlanFlag = Annotated[bool, flag("print-plan", "", "Print the analysis as a plan, in place of its result.")]
FinalFlag = Annotated[bool, flag("final", "", "This is the last look, even if it falls short of the maximum.")]
Repeated = list[str] | None
AmendFlag = Annotated[str | None, flag("amend", "REASON", "Take a changed plan, and record why it changed.")]
RenameFlag = Annotated[Repeated, flag("rename", "OLD=NEW", "An arm has a new label in the data. May be repeated.")]


def demo(
    trial: Annotated[str | None, flag("trial", "OUT.csv", "Also save the simulated patients.")] = None,
    report: ReportFlag = None,
    form: FormatFlag = Format.table,
) -> None:
    """Analyse a simulated trial, like the paper's ACTIV case."""
    with running(form):
        from pt_bridge.io.output import check_target, csv_text, write_files
        from pt_bridge.paper.demo import ADVICE, DESCRIPTION, demo_trial

        if trial is not None:
            check_target(trial)
        data = demo_trial()
        (print if form is Format.table else say)(f"{DESCRIPTION}\n")
        result = pt.analyze(
            data, outcome="simulated_outcome", arm="arm", control="Control", stage="stage", report=report
        )
        if trial is not None:
            write_files({trial: csv_text(data)}, report or ())
        show(result, form)
        (print if form is Format.table else say)(f"\n{spelled(ADVICE)}")


def _analyze(function: Callable[..., Any], file: str, print_plan: bool, form: Format, **options: Any) -> None:
    result = function(file, **given(**options))
    if print_plan:
        print(result.to_plan(), end="")
    else:
        show(result, form)


@with_flags(option_fields(summaries=False))
def analyze(
    file: File,
    plan: PlanFlag = None,
    print_plan: PrintPlanFlag = False,
    report: ReportFlag = None,
    form: FormatFlag = Format.table,
    **options: Any,
) -> None:
    """Compare each arm with its concurrent controls.

    FILE has one row for each patient, or with --visit for each subject and visit. --outcome, --arm and --control
    are required, unless a plan gives them.
    """
    with running(form):
        _analyze(pt.analyze, file, print_plan, form, plan=plan, report=report, **options)


@with_flags(option_fields(summaries=True))
def analyze_summaries(
    file: File,
    plan: PlanFlag = None,
    print_plan: PrintPlanFlag = False,
    report: ReportFlag = None,
    form: FormatFlag = Format.table,
    **options: Any,
) -> None:
    """Analyse each cell's n, mean and SD, or its events.

    FILE has one row for each stage and arm. Its columns default to stage, arm, n, mean and sd.
    """
    with running(form):
        _analyze(pt.analyze_summaries, file, print_plan, form, plan=plan, report=report, **options)


def study(
    plan: Annotated[str, typer.Argument(metavar="PLAN.toml", help="The analyses, their files and their order.")],
    report: ReportFlag = None,
    form: FormatFlag = Format.table,
) -> None:
    """Run a plan's analyses, and test them in order.

    Each [[analysis]] of the plan has a name, its data and the options of analyze. Keys at the top apply to all.
    [testing] has the order within each arm, and across_arms; an analysis outside the order is descriptive.
    """
    with running(form):
        show(pt.study(plan, report=report), form)


def report(
    file: Annotated[str, typer.Argument(metavar="RESULT.json", help="A result, as --format json printed it.")],
    report: ReportFlag = None,
    form: FormatFlag = Format.table,
) -> None:
    """Print a stored result again, and remake its page or RTF, with no trial data."""
    with running(form):
        from pt_bridge.analysis.result import Analysis
        from pt_bridge.analysis.run import failure_message
        from pt_bridge.study.tables import StudyTables, failure_lines

        result = pt.load(file, report=report)
        for warning in getattr(result, "warnings", ()):
            warnings.warn(pt.PtBridgeWarning(warning), stacklevel=1)
        show(result, form)
        if isinstance(result, Analysis) and len(result.failures):
            raise pt.InputError(failure_message(result.failures))
        if isinstance(result, StudyTables) and len(result.failures):
            raise pt.InputError("\n".join(failure_lines(result.failures)))
        if hasattr(result, "checks") and (result.checks["status"] == "failed").any():
            raise typer.Exit(DISAGREED)
        if not getattr(result, "passed", True):
            raise typer.Exit(BAD_INPUT)


def _conclude(record: Any, form: Format) -> None:
    show(record, form)
    if not record.passed:
        raise typer.Exit(DISAGREED)


@with_flags(list(OPTIONS.values()))
def validate(
    file: Annotated[
        str | None, typer.Argument(metavar="[FILE]", help="A trial's table, a study's plan, or a scenario.")
    ] = None,
    summaries: Annotated[bool, flag("summaries", "", "FILE has a row for each stage and arm.")] = False,
    against: Annotated[
        Repeated, flag("against", "statsmodels|r|authors", "May be repeated. Default: statsmodels, and r if there.")
    ] = None,
    authors: AuthorsFlag = None,
    trust_authors: Annotated[bool, flag("trust-authors", "", "Run scripts that differ from the known commit.")] = False,
    iterations: Annotated[
        str | None, flag("iterations", "N", "A scenario's trials; or for each of the authors' rows (default: 200).")
    ] = None,
    power: Annotated[str | None, flag("power", "P", "With a scenario: check the sample size for this power.")] = None,
    timeout: Annotated[str | None, flag("timeout", "SECONDS", "The limit for each call of R. Default: 600.")] = None,
    plan: PlanFlag = None,
    history: Annotated[str | None, flag("history", "LOOKS.json", "Check the looks too. It is not changed.")] = None,
    final: FinalFlag = False,
    amend: AmendFlag = None,
    rename: RenameFlag = None,
    earlier: Annotated[
        Repeated, flag("earlier", "FILE", "The file of an earlier look, to analyse it again. May be repeated.")
    ] = None,
    output: Annotated[
        Repeated, flag("output", "FILE", "A delivered JSON, CSV, text, HTML or RTF file to check. May be repeated.")
    ] = None,
    report: ReportFlag = None,
    form: FormatFlag = Format.table,
    **options: Any,
) -> None:
    """Check our numbers against a second program.

    With FILE, it takes the options of analyze, or with --summaries those of analyze-summaries, and --method
    defaults to all, unless there is an --output. A study's plan has its own options. Without FILE, it qualifies this
    installation on seeded trials.
    """
    options |= {"summaries": summaries, "history": history, "final": final, "output": output}
    options |= {"amend": amend, "rename": rename, "earlier": earlier}
    options |= {"against": against, "authors": authors, "trust_authors": trust_authors, "iterations": iterations}
    with running(form):
        with progress_bar("Validating") as progress:
            record = pt.validate(
                file, **given(power=power, timeout=timeout, plan=plan, report=report, progress=progress, **options)
            )
        _conclude(record, form)


@with_flags([f for f in option_fields(False) if f.name in ("sheet", "encoding", "decimal", "similar_labels")])
def compare(
    ours: Annotated[str, typer.Argument(metavar="OURS", help="Our results, as JSON or CSV.")],
    theirs: Annotated[str, typer.Argument(metavar="THEIRS", help="The other program's table.")],
    key: Annotated[Repeated, flag("key", "COL", "A column that identifies a row. Default: treatment, method.")] = None,
    mapping: Annotated[Repeated, flag("map", "OURS=THEIRS", "Their name for one of our columns.")] = None,
    where: Annotated[Repeated, flag("where", "COL=VALUE", "Keep only their rows with this value.")] = None,
    rename: Annotated[Repeated, flag("rename", "THEIRS=OURS", "Our label for one of their rows.")] = None,
    skip: Annotated[Repeated, flag("skip", "COL", "A column, ours or theirs, to leave out.")] = None,
    rtol: Annotated[Repeated, flag("rtol", "[COL=]R", "Relative tolerance. Default: 1e-8.")] = None,
    atol: Annotated[Repeated, flag("atol", "[COL=]A", "Absolute tolerance; for p-values only if named.")] = None,
    decimals: Annotated[Repeated, flag("decimals", "[COL=]N", "Theirs have N decimals or more; or 3sf.")] = None,
    report: ReportFlag = None,
    form: FormatFlag = Format.table,
    **options: Any,
) -> None:
    """Reconcile our results with anyone's table, by key.

    It does not pass unless each row's estimate and p-value were compared, or --skip names them.
    """
    options |= {"key": key, "map": mapping, "where": where, "rename": rename, "skip": skip}
    with running(form):
        record = pt.compare(ours, theirs, **given(rtol=rtol, atol=atol, decimals=decimals, report=report, **options))
        if record.problems and not record.checks["status"].eq("failed").any():
            raise pt.InputError("\n".join(record.problems), record)
        _conclude(record, form)


def doctor(authors: AuthorsFlag = None, form: FormatFlag = Format.table) -> None:
    """Say what is installed, and how to mend what is not."""
    with running(form):
        from pt_bridge.validation.doctor import doctor as examine

        diagnosis = examine(authors)
        show(diagnosis, form)
        if not diagnosis.usable:
            raise typer.Exit(BAD_INPUT)
