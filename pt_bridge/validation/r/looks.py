"""Our looks against those that the R program makes from its own analysis, the plan and the history file."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pt_bridge.estimators.names import SCORE
from pt_bridge.io.output import plain
from pt_bridge.monitoring.result import Monitoring
from pt_bridge.results.checks import Check, compared, same
from pt_bridge.validation.coverage import READING
from pt_bridge.validation.r.analysis import NAME, Row, call_each, keyed, records
from pt_bridge.validation.r.bridge import Bridge
from pt_bridge.validation.r.inputs import Case, file_path

INTEGRATION = 1e-6  # the two programs integrate by different rules
_RECORDED = (
    "estimate",
    "events_",
    "se",
    "statistic",
    "df",
    "p_value",
    "n_",
    "information",
    "score_variance",
    "counted",
)


@dataclass(frozen=True)
class Watched:
    """A case's inputs for its looks, and our result."""

    case: Case
    history: Path
    monitoring: Mapping[str, Any] | None
    final: bool
    result: Monitoring


def r_monitoring_checks(watched: list[tuple[Watched, Row]], bridge: Bridge) -> list[list[Check]]:
    """Each comes with R's own analysis of today's data."""
    answers = call_each(bridge, "monitor_trial", [_request(*one) for one in watched])
    return [list(_checks(one.result, answer)) for (one, _), answer in zip(watched, answers, strict=True)]


def _request(one: Watched, found: Row) -> Row:
    import tomli_w

    given = {key: value for key, value in plain(one.monitoring or {}).items() if value is not None}
    return {
        "today": {name: found[name] for name in ("results", "amounts", "tables", "test")},
        "plan": None if one.monitoring else file_path(one.case.plan),
        "text": tomli_w.dumps({"monitoring": given}),
        "history": one.history if one.history.exists() else None,
        "final": one.final,
    }


def _checks(result: Monitoring, answer: Row) -> Iterator[Check]:
    yield same(NAME, "history", READING, "read", "read")
    theirs = [row | {"look": int(row["look"])} for row in records(answer["looks"])]
    arms = set(result.results["treatment"])
    latest = {row["treatment"]: row for row in theirs if row["treatment"] in arms}
    yield from keyed("results", records(result.results), list(latest.values()), {}, _look)
    yield from keyed("looks", records(result.looks), theirs, {}, _look)


def _look(reference: str, key: str, ours: Row, theirs: Row) -> Iterator[Check]:
    """Of a look that is not of today's data, R has the estimate only from the history, so that is not compared.

    Nor are a score method's intervals, which need that day's tables.
    """
    repeated = () if theirs.pop("today") else _RECORDED + ("ci_", "final_e", "final_ci") * (ours["method"] in SCORE)
    for quantity, value in theirs.items():
        if quantity.startswith(repeated):
            continue
        own = ours.get(quantity, math.nan)
        if isinstance(value, str):
            yield same(reference, key, quantity, own, value)
        elif not (math.isnan(value) and math.isnan(own)):
            spread = ours["information"] ** -0.5 if "estimate" in quantity or "ci_" in quantity else 1
            relative = "p_value" in quantity or quantity.startswith(("nominal", "information", "score", "se"))
            # An error in z is z times as large in its tail area.
            rtol = INTEGRATION * (1 + ours["efficacy_bound"] * (quantity == "nominal_alpha"))
            exact = quantity.startswith(("n_", "events_", "counted"))
            atol = 1e-300 if relative else INTEGRATION * spread
            yield compared(reference, key, quantity, own, value, *((0, 0) if exact else (rtol, atol)))
