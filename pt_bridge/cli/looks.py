"""The commands of interim looks."""

from __future__ import annotations

from typing import Annotated, Any

import pt_bridge as pt
from pt_bridge.cli.running import Format, FormatFlag, ReportFlag, flag, given, running, show, with_flags
from pt_bridge.cli.trials import File, FinalFlag, PlanFlag
from pt_bridge.endpoints.declared import option_fields


@with_flags(option_fields(summaries=False))
def monitor(
    file: File,
    history: Annotated[str, flag("history", "LOOKS.json", "The record of looks, which the first look starts.")],
    plan: PlanFlag = None,
    final: FinalFlag = False,
    report: ReportFlag = None,
    form: FormatFlag = Format.table,
    **options: Any,
) -> None:
    """Take each arm's next interim look, and record it.

    The plan holds the options of analyze and a [monitoring] table. --treatment names the arms that have a look today.
    """
    with running(form):
        show(pt.monitor(file, history=history, **given(plan=plan, final=final, report=report, **options)), form)
