"""How each column of an analysis was read."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from typing import Any

import pandas as pd

from pt_bridge.analysis.column_summary import column_summary
from pt_bridge.analysis.tables import tabled
from pt_bridge.endpoints.settings import Settings
from pt_bridge.errors import InputError, listing
from pt_bridge.io.table import Table
from pt_bridge.io.values.text import folded
from pt_bridge.trial.load import Trial

_READ_AS = {"number": "numbers", "date": "dates", "label": "labels", "flag": "a flag"}
# ADaM's columns whose own labels say nothing of what was measured.
_GENERIC = {"aval": "{}", "avalc": "{}", "chg": "{}, change from baseline", "pchg": "{}, per cent change from baseline"}


def columns_table(trial: Trial, settings: Settings) -> pd.DataFrame:
    rows, table = trial.rows, trial.table
    measured = rows.measured if rows.cut is None else rows.measured.take(~rows.cut.pending)
    used: list[tuple[Table, str, str | None, str]] = [(measured, *one) for one in settings.outcome_roles()]
    used += [(measured, *one) for one in settings.as_of_roles() if measured.has(one[1])]
    personal = {"covariate": trial.outcomes.covariates, "subgroup": trial.subgroups, "characteristic": trial.described}
    for role, columns in personal.items():
        used += [(table, role, one.name, "category" if one.categorical else "number") for one in columns]
    used += [(table, role, getattr(settings, role), "label") for role in ("arm", "stage", "site")]
    visit = None if settings.repeats else settings.visit_column()
    used += [(table, "date", settings.date, "date"), (rows.measured, "visit", visit, "label")]
    used += [(table, "stratum", column, "label") for column in settings.strata]
    used += [(table, "eligibility", column, "flag") for _, column in settings.flags()]
    used += [(rows.joined, "filter", column, "label") for column in settings.conditions()]
    read = tabled("columns", (_row(source, role, column, kind) for source, role, column, kind in used if column))
    return read.assign(label=[column_label(trial, column) for column in read["column"]])


def column_label(trial: Trial, column: str) -> str:
    """What the file calls a column; or for ADaM's AVAL and its like, the one PARAM of the selected rows."""
    rows = trial.rows
    source = next((one for one in (rows.whole, rows.adsl) if one is not None and one.has(column)), None)
    with suppress(InputError):
        if (form := _GENERIC.get(folded(column))) and rows.measured.has("PARAM"):
            parameters = replace(rows.measured, notes=[]).labels("PARAM", "keep")
            if (code := parameters.codes.min()) == parameters.codes.max() >= 0:
                return form.format(" ".join(parameters.names[code].split()))
    with suppress(InputError):
        if source is not None and folded(label := source.column_label(column)) != folded(column):
            return label
    return ""


def _row(table: Table, role: str, column: str, kind: Any) -> list[str]:
    try:
        found = column_summary(table, column, kind)
    except InputError as error:  # the flag of an arm that was not analysed, or that failed for it
        return [column, role, table.name, "", "not read", "", "", str(error)]
    if found.level_count is not None:
        rest = found.level_count - len(found.levels)
        values = ", ".join(found.levels) + f" and {rest:,} more" * bool(rest)
    else:
        values = " to ".join(end if isinstance(end, str) else f"{end:.10g}" for end in found.range or ())
    read_as = "a line" if (role, kind) == ("covariate", "number") else _READ_AS.get(kind, "categories")
    missing = listing((f"{code}: {count:,}" for code, count in found.missing.items()), 30)
    return [found.column, role, found.source, found.stored_as, read_as, values, missing, "; ".join(found.notes)]
