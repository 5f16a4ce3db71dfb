"""The commands of interim looks. They print first, and record only what could be printed."""

from __future__ import annotations

import signal
import sys
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Annotated, Any

import typer

from pt_bridge.cli.running import (
    Format,
    FormatFlag,
    ReportFlag,
    flag,
    given,
    running,
    say,
    say_warnings,
    show,
    terminate,
    with_flags,
)
from pt_bridge.cli.trials import AmendFlag, File, FinalFlag, PlanFlag, RenameFlag, Repeated
from pt_bridge.endpoints.declared import option_fields


def _print_and_record(run: Callable[[], AbstractContextManager[Any]], form: Format) -> None:
    with running(form) as caught:
        printing = False
        try:
            with run() as result:
                printing = True
                show(result, form)
                say_warnings(caught)
                sys.stderr.flush()
                if signal.getsignal(signal.SIGTERM) is terminate:  # what is recorded must not end as a failure
                    for number in (signal.SIGINT, signal.SIGTERM):
                        signal.signal(number, signal.SIG_IGN)
        except BaseException:
            if printing:
                say("Nothing was recorded. Discard any output of this run.")
            raise


@with_flags(option_fields(summaries=False))
def monitor(
    file: File,
    history: Annotated[str, flag("history", "LOOKS.json", "The record of looks, which the first look starts.")],
    plan: PlanFlag = None,
    final: FinalFlag = False,
    dry_run: Annotated[
        bool, flag("dry-run", "", "Record nothing, and show only the counts and which look this is.")
    ] = False,
    amend: AmendFlag = None,
    rename: RenameFlag = None,
    report: ReportFlag = None,
    form: FormatFlag = Format.table,
    **options: Any,
) -> None:
    """Take each arm's next interim look, and record it.

    The plan holds the options of analyze and a [monitoring] table. --treatment names the arms that have a look today.
    """

    def run() -> AbstractContextManager[Any]:
        from pt_bridge.monitoring.run import monitoring_run

        return monitoring_run(file, history, plan, final, dry_run, amend, rename, None, report, **given(**options))

    _print_and_record(run, form)


def history(
    file: Annotated[str, typer.Argument(metavar="LOOKS.json", help="A history that monitor wrote.")],
    void: Annotated[
        Repeated, flag("void", "ARM", "Withdraw this arm's last look, or its closure. May be repeated.")
    ] = None,
    close: Annotated[Repeated, flag("close", "ARM", "End this arm, as for safety or supply. May be repeated.")] = None,
    reason: Annotated[str | None, flag("reason", "TEXT", "Why. A void or a closure needs it.")] = None,
    run: Annotated[str | None, flag("run", "N", "Give instead the result of this run, as monitor gave it.")] = None,
    report: ReportFlag = None,
    form: FormatFlag = Format.table,
) -> None:
    """Print the record of looks, or correct it. Nothing is ever deleted."""

    def printed() -> AbstractContextManager[Any]:
        from pt_bridge.monitoring.corrections import history_run

        return history_run(file, void, close, reason, run, report)

    _print_and_record(printed, form)
