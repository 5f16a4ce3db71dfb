"""A record and today's analysis, laid out as tables."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import pandas as pd

from pt_bridge.analysis.run import FittedTrial
from pt_bridge.analysis.tables import EVENTS, of_arms, tabled
from pt_bridge.endpoints.base import hypothesis_of
from pt_bridge.monitoring.notes import count_warnings
from pt_bridge.monitoring.protocol import Protocol
from pt_bridge.monitoring.record import CORRECTIONS, DATA, LOOK, RETEST, Record, Row, look_words
from pt_bridge.monitoring.result import ENTRY, DryRun, Monitoring, plan_with_rule
from pt_bridge.monitoring.today import Today
from pt_bridge.spelling import spelled

_OF_THE_HISTORY = ("maximum", "eligible", "categories", "recorded", "data", "data_sha256", "pt_bridge", "run")
_UPDATED = ("updated_estimate", "updated_p_value", "updated_ci_lower", "updated_ci_upper")


def standing_looks(record: Record) -> pd.DataFrame:
    """In the order in which they were recorded."""
    looks = (look for arm in record.arms() for look in record.of(arm))
    rows = sorted(looks, key=lambda look: look["index"])
    return pd.DataFrame(rows).drop(columns=["plan", "tables", "index"], errors="ignore")


def entries_table(record: Record, actions: Collection[str] | None = None) -> pd.DataFrame:
    rows, looks, standing = [], enumerate(record.looks), set(record.standing())
    for entry in record.entries:
        row = {name: entry.get(name, "") for name in ENTRY.split()}
        if entry["action"] in (LOOK, RETEST):
            index, look = next(looks)
            fate = "" if index in standing else " Voided." if index in record.withdrawn else " Tested again."
            row["detail"] = f"{look_words(look)}.{fate}"
        elif entry["action"] == DATA:
            digest = f", SHA-256 {entry['data_sha256'][:12]}..." * bool(entry["data_sha256"])
            row["detail"] = entry["data"] + f" as of {entry.get('as_of')}" * bool(entry.get("as_of")) + digest
        rows += [row] * (actions is None or entry["action"] in actions)
    return pd.DataFrame(rows, columns=ENTRY.split())


def monitoring(
    fitted: FittedTrial,
    protocol: Protocol,
    record: Record,
    today: Today,
    updates: Mapping[str, Row],
    notes: Sequence[str],
    name: str,
    before: Record,
) -> Monitoring:
    analysis, looks = fitted.result, standing_looks(record)
    retested = [arm for arm in record.arms() if record.of(arm)[-1]["run"] > before.runs and arm not in today.new]
    analysed = {*analysis.results["treatment"], *analysis.failures["treatment"], *retested}
    arms = [arm for arm in record.arms() if arm in analysed or not protocol.settings.treatment]
    results = _latest(looks, arms, record, updates)
    own = {
        "settings": analysis.settings | {"monitoring": protocol.table},
        "results": results,
        "visits": tabled("visits", []),
        "remarks": [*analysis.remarks, *_earlier_remark(protocol)],
        "warnings": [*analysis.warnings, *map(spelled, notes)],
        "plan": plan_with_rule(analysis.plan, protocol.table),
        "looks": looks,
        "new_looks": list(today.new),
        "corrections": entries_table(record, CORRECTIONS),
        "history": {
            "name": name,
            "started": not before.entries,
            "run": record.runs if record.runs > before.runs else None,
        },
    }
    return Monitoring(**of_arms(analysis, [*today.new, *today.same]) | own)


def _latest(looks: pd.DataFrame, arms: Sequence[str], record: Record, updates: Mapping[str, Row]) -> pd.DataFrame:
    latest = {row["treatment"]: row for row in looks.to_dict("records")}
    none = dict.fromkeys(_UPDATED, math.nan) if any(map(record.has_ended, arms)) else {}
    rows = [latest[arm] | {"decision": record.state(arm)} | none | updates.get(arm, {}) for arm in arms]
    return pd.DataFrame(rows).drop(columns=[*_OF_THE_HISTORY, "as_a_look"], errors="ignore")


def _earlier_remark(protocol: Protocol) -> list[str]:
    if (earlier := protocol.earlier) is None:
        return []
    benefit = earlier.directions()[protocol.rule.sign(hypothesis_of(earlier)) < 0]
    where = f" where {' and '.join(earlier.where)}" * bool(earlier.where)
    return [
        f"Futility is judged on {earlier.subject()}{where}, by its {earlier.effect_name} ({earlier.methods()[0]}), "
        f"against {earlier.null:g}. There, benefit means {benefit}."
    ]


def dry_run(fitted: FittedTrial, protocol: Protocol, record: Record, today: Today, name: str, starts: bool) -> DryRun:
    analysis = fitted.result
    analysed: dict[str, Row] = {row["treatment"]: row for row in analysis.to_frame().to_dict("records")}
    rows = []
    for arm in dict.fromkeys([*analysed, *analysis.failures["treatment"]]):
        kind, look = _kind_of_look(arm, record, today)
        counts = {key: analysed.get(arm, {}).get(key, math.nan) for key in ("n_treatment", "n_control")}
        if EVENTS[0] in analysis.results:  # by arm, they would tell the effect
            counts["events"] = sum(analysed.get(arm, {}).get(key, math.nan) for key in EVENTS)
        figures = {key: look.get(key, math.nan) for key in ("look", "information_fraction")}
        rows.append({"treatment": arm, "status": kind, **figures, **counts})
    notes = [*map(str, fitted.trial.notes), *map(spelled, count_warnings(record, today, protocol, name))]
    return DryRun(
        settings=analysis.settings | {"monitoring": protocol.table},
        results=pd.DataFrame(rows),
        exclusions=analysis.exclusions,
        corrections=entries_table(record, CORRECTIONS).query("action in ('amend', 'rename')"),
        history={"name": name, "started": starts, "run": None},
        warnings=notes,
        provenance=analysis.provenance,
    )


def _kind_of_look(arm: str, record: Record, today: Today) -> tuple[str, dict[str, Any]]:
    if arm in today.new:
        return "last look" if today.new[arm]["final"] else "interim look", today.new[arm]
    if arm in today.same:
        return "already recorded", record.of(arm)[-1]
    if arm in today.later:
        return "update of an ended arm", today.later[arm]
    return "passed over" if arm in today.passed else "ended", {}
