"""`load`: a stored result of any release, as the object that made it."""

from __future__ import annotations

import json
from collections.abc import Mapping
from typing import Any

from pt_bridge.analysis.plan import plan_text
from pt_bridge.analysis.result import Analysis
from pt_bridge.endpoints.declared import OPTIONS
from pt_bridge.errors import InputError
from pt_bridge.io.source import MAX_BYTES, FilePath, as_utf8, check_schema, read_source
from pt_bridge.monitoring.result import DryRun, History, Monitoring, plan_with_rule
from pt_bridge.paper.result import Reproduction
from pt_bridge.planning.result import Planning
from pt_bridge.results.base import Reports, Result, check_report, rebuilt, write_report
from pt_bridge.results.tables import with_infinities
from pt_bridge.simulation.result import Simulation
from pt_bridge.spelling import either
from pt_bridge.study.result import Study, rebuilt_study
from pt_bridge.validation.record import Validation

# The first of these keys that a result has tells its kind.
_KINDS: dict[str, type[Result]] = {
    "verdict": Validation,
    "analyses": Study,
    "new_looks": Monitoring,
    "standing": History,
    "dry_run": DryRun,
    "exclusions": Analysis,
    "curve": Planning,
    "coherence": Reproduction,
    "results": Simulation,
}


def load(path: FilePath, *, report: Reports = None) -> Any:
    """The result in a JSON file, as --format json or `to_dict()` gave it. It needs no trial data.

    That of an earlier release has what it stored, and its other tables are empty. `report` names an HTML page,
    .rtf tables, or both, to write.
    """
    check_report(report, [path])
    source = read_source(path, MAX_BYTES)
    saved = either("the output of --format json", "a result's to_dict() as JSON", "a result's $json")
    try:
        content = json.loads(as_utf8(source, None, []))
    except InputError:
        raise
    except (ValueError, RecursionError):
        raise InputError(f"{source.name} is not JSON, or is cut short. Give {saved}.") from None
    if isinstance(content, dict) and "checksum" in content:
        raise InputError(
            f"{source.name} holds no result, but a history. history() prints it, and with --run a look's result."
        )
    if not (isinstance(content, dict) and "schema" in content and set(_KINDS) & set(content)):
        raise InputError(f"{source.name} holds no result. Give {saved}.")
    check_schema(source.name, content["schema"])
    kind = next(kind for key, kind in _KINDS.items() if key in content)
    try:
        with_infinities(content)
        earlier = kind in (Analysis, Monitoring) and "plan" not in content
        result = rebuilt_study(content) if kind is Study else rebuilt(kind, _completed(content) if earlier else content)
        repr(result)
        write_report(result, report, [path])
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, AttributeError, IndexError) as error:
        raise InputError(
            f"{source.name} is not a whole result: it was edited or damaged ({type(error).__name__}: {error}). "
            "Restore it from a copy, or make it again."
        ) from None
    return result


def _completed(content: Mapping[str, Any]) -> dict[str, Any]:
    """With what earlier releases left implicit: the plan, and that every method has the arm's exclusions."""
    settings = content["settings"]
    options = {name: one for name, one in settings.items() if name in OPTIONS}
    if settings["margin"] is not None or settings["null_value"] == (settings["se_scale"] == "log"):
        del options["null_value"]
    if settings["windows_inferred"]:
        del options["windows"]
    plan = (
        plan_with_rule(plan_text(options), settings["monitoring"]) if "monitoring" in settings else plan_text(options)
    )
    by_method = [
        {"treatment": arm, "method": method} | row
        for arm, method in dict.fromkeys((row["treatment"], row["method"]) for row in content["stages"])
        for row in content["exclusions"]
        if row["treatment"] == arm
    ]
    return {"plan": plan, "method_exclusions": by_method, **content}
