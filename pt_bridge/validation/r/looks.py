"""Our looks against those that the R program makes from its own analyses, the plan and the history file."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pt_bridge.estimators.names import SCORE
from pt_bridge.io.output import plain
from pt_bridge.monitoring.history import read_history
from pt_bridge.monitoring.result import Monitoring
from pt_bridge.results.checks import Check, compared, not_run, same
from pt_bridge.spelling import spelled
from pt_bridge.validation.coverage import ITS_DATA, READING
from pt_bridge.validation.r.analysis import NAME, Row, keyed, r_analyses, records
from pt_bridge.validation.r.bridge import Bridge
from pt_bridge.validation.r.inputs import Case, file_path
from pt_bridge.validation.r.program import call_each

INTEGRATION = 1e-6  # the two programs integrate by different rules
_FAR_TAIL = 8  # past this z, at an alpha below 1e-15, both lose digits, since they integrate only up to 10
_OF_THE_DATA = ("estimate", "events_", "se", "statistic", "df", "p_value", "n_", "information", "score_var", "counted")
_OF_FUTILITY = tuple(f"futility_{name}" for name in ("estimate", "se", "statistic", "df", "n_"))
_SINCE_SCHEMA_2 = ("direction", "alpha_spent", "arm_alpha")  # an earlier release's looks lack these
_TABLES = ("results", "amounts", "tables", "test", "failures")


@dataclass(frozen=True)
class Source:
    """The data of the history's look number `index`, from 0, in which its arm has the label `arm`."""

    index: int
    arm: str
    case: Case
    futility: Case | None
    origin: str


@dataclass(frozen=True)
class Watched:
    """A case's inputs for its looks, and what `monitor` made of them: a result, and the history `written`.

    That is a copy of the user's `history`, with today's entries under the number `run`.
    """

    case: Case
    futility: Case | None
    sources: Sequence[Source]
    history: Path
    written: Path
    run: int
    monitoring: Mapping[str, Any] | None
    final: bool
    result: Monitoring

    def cases(self) -> list[Case]:
        """Each analysis that R needs, once."""
        every = [self.case, self.futility, *(case for one in self.sources for case in (one.case, one.futility))]
        return list({id(case): case for case in every if case is not None}.values())


def r_monitoring_checks(watched: list[tuple[Watched, Row]], bridge: Bridge) -> list[list[Check]]:
    """Each comes with R's own analysis of today's data."""
    found = {id(one.case): tables for one, tables in watched}
    others = [case for one, _ in watched for case in one.cases() if id(case) not in found]
    found |= {id(others[index]): tables for index, tables in r_analyses(others, bridge)[1].items()}
    tables = {key: {name: one[name] for name in _TABLES} for key, one in found.items() if one["results"] is not None}
    answers = call_each(bridge, "monitor_trial", [_request(one, tables) for one, _ in watched])
    return [list(_checks(one, answer)) for (one, _), answer in zip(watched, answers, strict=True)]


def _request(one: Watched, found: Mapping[int, Row]) -> Row:
    import tomli_w

    sources = (
        {"index": own.index + 1, "arm": own.arm, "found": found[id(own.case)], "futility": found.get(id(own.futility))}
        for own in one.sources
        if id(own.case) in found and own.arm in found[id(own.case)]["results"]["treatment"]
    )
    return {
        "today": found[id(one.case)],
        "futility": found.get(id(one.futility)),
        "sources": tuple(sources),
        "plan": None if one.monitoring else file_path(one.case.plan),
        "text": tomli_w.dumps({"monitoring": _without_none(plain(one.monitoring or {}))}),
        "history": one.written,
        "run": one.run,
        "final": one.final,
    }


def _without_none(table: Any) -> Any:
    is_table = isinstance(table, dict)
    return {key: _without_none(one) for key, one in table.items() if one is not None} if is_table else table


def _rows(looks: Sequence[Row] | None) -> list[Row]:
    rows = [{name: one[0] for name, one in look.items() if one is not None} for look in looks or ()]
    return [row | {"look": int(row["look"])} for row in rows]


def _checks(one: Watched, answer: Row) -> Iterator[Check]:
    yield same(NAME, "history", READING, "read", "read")
    theirs, result = _rows(answer["looks"]), one.result
    latest = [row for row in _rows(answer["results"]) if row["treatment"] in set(result.results["treatment"])]
    yield from keyed("results", records(result.results), latest, {}, _look)
    yield from keyed("looks", records(result.looks), theirs, {}, _look)
    record = read_history(one.written)
    written = [look for arm in record.arms() for look in record.of(arm)]
    added, made = ([row for row in rows if row["run"] == one.run] for rows in (written, theirs))
    yield from keyed("as written", added, made, {}, _look)
    yield from _earlier(one, written, {(row["treatment"], row["look"]) for row in theirs if row["own"]})


def _earlier(one: Watched, looks: Sequence[Row], rechecked: set[tuple[str, int]]) -> Iterator[Check]:
    """Says of each earlier look what its estimate was checked from."""
    origins = {source.index: source.origin for source in one.sources}
    for look in (look for look in looks if look["run"] != one.run):
        key = f"{look['treatment']}, look {look['look']}"
        if (look["treatment"], look["look"]) in rechecked:
            yield same(NAME, key, ITS_DATA, "analysed", "analysed", f"From {origins.get(look['index'], 'its data')}.")
        else:
            why = "Its estimate was taken from the history, which lacks the figures behind it, and was not checked."
            yield not_run(NAME, key, ITS_DATA, spelled(f"{why} Give its file, {look['data']!r}, with --earlier."))


def _look(reference: str, key: str, ours: Row, theirs: Row) -> Iterator[Check]:
    """Where R has a look's figures only from the history, they are not compared.

    Nor are a score method's intervals then, which need that day's tables.
    """
    repeated = () if theirs.pop("own") else _OF_THE_DATA + ("ci_", "final_e", "final_ci") * (ours["method"] in SCORE)
    repeated += () if theirs.pop("own_futility", True) else _OF_FUTILITY
    lacking = [name for name in ours if name.startswith(("updated_", "final_", "futility_")) and name not in theirs]
    for quantity, value in (theirs | dict.fromkeys(lacking, math.nan)).items():
        own = ours.get(quantity, math.nan)
        if quantity.startswith(repeated) or (own != own and (value != value or quantity in _SINCE_SCHEMA_2)):
            continue
        if isinstance(value, str):
            yield same(reference, key, quantity, own, value)
        else:
            yield compared(reference, key, quantity, own, value, *_tolerance(quantity, ours))


def _tolerance(quantity: str, ours: Row) -> tuple[float, float]:
    name = quantity.removeprefix("updated_").removeprefix("futility_")
    if name.startswith(("n_", "events_", "counted", "run", "others_")):
        return 0, 0
    bound = ours.get("updated_bound" if quantity.startswith("updated_") else "efficacy_bound", 0)
    error = INTEGRATION * (1000 if _FAR_TAIL < bound < math.inf and not name.startswith(_OF_THE_DATA) else 1)
    # An error in z is z times as large in its tail area.
    rtol = error * (1 + min(bound, 30) * (name in ("nominal_alpha", "alpha_spent")))
    if "p_value" in name or "alpha" in name or name.startswith(("information", "score", "se")):
        return rtol, 1e-300
    is_effect = ("estimate" in name or "ci_" in name) and not quantity.startswith("futility_")
    return rtol, error * (ours["information"] ** -0.5 if is_effect else 1)
