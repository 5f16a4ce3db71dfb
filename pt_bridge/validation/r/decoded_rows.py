"""For inputs that R cannot read: the rows as we decoded them, before any selection, and the parsed options."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pt_bridge.analysis.run import FittedTrial
from pt_bridge.endpoints.ordinal.stages import Grades
from pt_bridge.endpoints.repeated.stages import ByVisit
from pt_bridge.endpoints.survival.as_of import stated_unit
from pt_bridge.endpoints.survival.settings import SurvivalSettings
from pt_bridge.errors import InputError
from pt_bridge.io.table import Table
from pt_bridge.trial.calendar import read_cuts
from pt_bridge.trial.load import Trial
from pt_bridge.trial.outcomes import event_values
from pt_bridge.trial.subjects import DEFAULT_ID, id_texts
from pt_bridge.validation.r.inputs import BY_STAGE
from pt_bridge.validation.tolerances import every_option

Decoder = Callable[[Table, str], np.ndarray]
_PLAIN = (
    "outcome", "arm", "stage", "date", "status", "censor", "sparse", "endpoint", "measure", "zero_cells",
    "alpha", "alternative", "margin", "inference", "adjust", "population", "combination_test", "check_level",
    "null_value", "ties", "permutations", "seed", "visit", "baseline", "covariance", "df", "impute", "tipping_point",
    "variance", "transform", "horizon", "time", "below", "posterior", "prior_mean", "prior_sd", "imputation",
)  # fmt: skip
_CELLS = ("n", "mean", "sd", "events")


def r_request(fitted: FittedTrial) -> dict[str, Any]:
    settings, trial = fitted.settings, fitted.trial
    table = trial.table
    given = every_option(settings)
    options: dict[str, Any] = {name: getattr(given, name) for name in (*_PLAIN, *_CELLS)}
    options |= {
        "control": [trial.randomised.spelling(name) for name in settings.control],
        "treatment": [trial.randomised.spelling(name) for name in trial.treatments] or None,
        "method": list(settings.method),
        "allow": list(settings.allow),
        "strata": list(settings.strata),
        "covariate": list(settings.adjusters),
        "factor": list(settings.factor),
        "subgroup": list(settings.subgroup),
        "describe": list(settings.describe),
        "landmark": np.array(given.landmark),
        "levels": _levels(fitted),
        "summaries": settings.summaries,
        "id": settings.id or (DEFAULT_ID if table.has(DEFAULT_ID) else None),
        "likely_id": trial.rows.identifier,
        "site": settings.site,
        "eligible": [f"{trial.pools.members.names[arm]}={column}" for arm, column in trial.flags.items()],
        "pool": [f"{pool}={member}" for member, pool in trial.pools.of.items()],
        "where": [
            f"{column}={value and _filtered(trial, column).labels(column).spelling(value)}"
            for column, values in settings.conditions().items()
            for value in values
        ],
        "stage_order": trial.stage.names if settings.stage else None,
        "stratum_order": None if trial.stratum is None else trial.stratum.names,
    }
    for name in BY_STAGE:
        values = getattr(given, name)
        if isinstance(values, dict):
            options[name] = {"stage": list(values), "value": np.array(list(values.values()))}
        elif values is not None:
            options[name] = {"value": np.array(values)}
    if given.event is not None:
        labels = trial.rows.measured.labels(given.status or settings.outcome)
        options |= {
            "event": event_values(labels, given.event),
            "competing": list(map(labels.spelling, given.competing)),
        }
        options["event_has_code"] = bool(table.missing_codes(given.status or settings.outcome, bare=False))
    else:
        options["competing"] = list(given.competing)
    if isinstance(trial.outcomes, ByVisit) and given.visit:
        options |= {"visit_order": trial.outcomes.visits, "at": trial.outcomes.tested_visit}
    if (calendar := trial.calendar) is not None:
        options["cut"] = read_cuts(settings, calendar.times)
        if not calendar.inferred:
            arms, opens, closes, sites = map(list, zip(*calendar.listed, strict=True))
            options["windows"] = {"arm": arms, "open": np.array(opens), "close": np.array(closes), "site": sites}
    if (cut := trial.rows.cut) is not None and calendar is not None:
        options |= {"as_of": cut.day, "on_calendar": calendar.times.calendar} | _dating_columns(fitted)
        options["time_unit"] = stated_unit(table, settings) if isinstance(settings, SurvivalSettings) else None
    rows, adsl = _columns(fitted, trial.rows.identifier)
    return {"rows": rows, "options": options | {"adsl": adsl}}


def _filtered(trial: Trial, column: str) -> Table:
    """A table with all of this column's values, of which one imputation may have only some."""
    return trial.whole if trial.whole.has(column) else trial.rows.joined


def _dating_columns(fitted: FittedTrial) -> dict[str, str]:
    roles, has = fitted.settings.as_of_roles(), fitted.trial.rows.joined.has
    return {role.replace(" ", "_"): column for role, column, kind in roles if kind == "date" and has(column)}


def _levels(fitted: FittedTrial) -> list[str] | None:
    """The categories as they were given, or as the file orders them. R puts plain numbers in order itself."""
    settings, table, outcomes = fitted.settings, fitted.trial.table, fitted.trial.outcomes
    if not isinstance(outcomes, Grades):
        return None
    if given := every_option(settings).levels:
        return list(map(table.labels(settings.outcome).spelling, given))
    numbers = pd.to_numeric(pd.Series(outcomes.levels), errors="coerce").notna().all()
    factor = isinstance(table.raw(settings.outcome).dtype, pd.CategoricalDtype)
    return None if numbers and not factor else list(outcomes.levels)


def _text(
    table: Table, column: str, similar: str | None = None, standard: bool | None = None, kept: Sequence[str] = ()
) -> np.ndarray:
    """With `standard`, as for an outcome, a code for a missing value is sent as NA, to tell it from a blank."""
    labels = table.labels(column, similar)
    missing = set() if standard is None else table.missing_marks(column, labels, standard) - set(kept)
    names = [("NA" if standard else None) if name in missing else name for name in labels.names]
    return np.array([*names, None], dtype=object)[labels.codes]


def _decoders(fitted: FittedTrial, identifier: str | None) -> dict[str, Decoder]:
    settings, trial = fitted.settings, fitted.trial
    named = (
        *settings.conditions(),
        settings.arm,
        settings.stage,
        settings.site,
        settings.visit_column(),
        *settings.strata,
    )
    decoders: dict[str, Decoder] = dict.fromkeys(filter(None, named), _text)
    for column in trial.flags.values():
        decoders[column] = lambda table, name: _text(table, name, "merge")
    for one in (*trial.described, *trial.subgroups, *trial.outcomes.covariates):
        decoders[one.name] = partial(_text, standard=False) if one.categorical else Table.numbers
    decoders |= dict.fromkeys(
        filter(None, (settings.outcome, every_option(settings).censor, settings.imputation)), Table.numbers
    )
    if every_option(settings).event is not None or settings.endpoint == "ordinal":
        column = every_option(settings).status or settings.outcome
        decoders[column] = partial(_text, standard=True, kept=_levels(fitted) or ())
    if settings.repeats:
        decoders[every_option(settings).time] = Table.numbers
        decoders |= dict.fromkeys(filter(None, [every_option(settings).below]), partial(_text, similar="merge"))
    if settings.summaries:
        decoders |= {column: Table.numbers for _, column, _ in settings.outcome_roles()}
    for column in filter(None, (settings.date, *_dating_columns(fitted).values())):
        decoders[column] = lambda table, name: table.times(name).values
    if identifier:
        decoders[identifier] = lambda table, name: id_texts(table, name).to_numpy(dtype=object, na_value=None)
    return decoders


def _selected(fitted: FittedTrial, column: str, decode: Decoder) -> tuple[np.ndarray, np.ndarray]:
    """The selected rows, and their values. R makes the data cut itself, so it gets the later rows if it can."""
    if fitted.imputations:
        places, values = zip(*(_selected(one, column, decode) for one in fitted.imputations), strict=True)
        return np.concatenate(places), np.concatenate(values)
    rows = fitted.trial.rows
    kept = np.searchsorted(rows.whole.rows, rows.measured.rows)
    if rows.cut is None:
        return kept, decode(rows.joined.take(np.searchsorted(rows.joined.rows, rows.measured.rows)), column)
    try:
        return rows.cut.passing, decode(rows.joined.take(rows.cut.passing), column)
    except InputError:
        return kept, decode(rows.measured, column)


def _columns(fitted: FittedTrial, identifier: str | None) -> tuple[dict[str, Any], dict[str, Any] | None]:
    """The needed columns of the input and of ADSL, so that R does its own join and its own filtering."""
    trial = fitted.trial
    rows: dict[str, np.ndarray] = {}
    adsl: dict[str, np.ndarray] = {}
    for column, decode in _decoders(fitted, identifier).items():
        kept, selected = _selected(fitted, column, decode)
        source = trial.whole if trial.adsl is None or trial.whole.has(column) else trial.adsl
        try:
            values = decode(source, column).copy()
        except InputError:  # a row that the filter drops may hold anything
            source, values = (trial.whole, np.full(len(trial.whole), None if selected.dtype == object else np.nan))
        if source is trial.whole:
            values[kept] = selected
        (rows if source is trial.whole else adsl)[column] = values
        if column == identifier and trial.adsl is not None:
            adsl[column] = decode(trial.adsl, column)
    return rows, adsl or None
