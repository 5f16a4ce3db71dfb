"""The qualification's table from each documented feature to the checks that cover it."""

from __future__ import annotations

import tomllib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from pt_bridge.endpoints.declared import OPTIONS
from pt_bridge.errors import listing
from pt_bridge.options.fields import flag_of
from pt_bridge.planning.result import Planning
from pt_bridge.results.checks import FAILED, NOT_RUN, PASSED, Check, count
from pt_bridge.simulation.result import Simulation
from pt_bridge.validation.coverage import IN_PART, IN_TABLES, READING
from pt_bridge.validation.r.analysis import NAME as R
from pt_bridge.validation.r.inputs import Case
from pt_bridge.validation.r.looks import Watched

COLUMNS = ["feature", "status", "passed", "failed", "cases"]
# Documented, and in no seeded case.
UNEXERCISED = (
    "Files: .xls, .ods, .sas7bdat, .rds, .parquet, Dataset-JSON",
    "simulate: small-sample tests, --trial, cmh, scas, lognormal outcomes, and looks other than of means",
    "power --simulate, --allocation",
    "Warnings, the drawing of pictures, and the printed tables of power and sample-size",
)
_NAMED = ("allocation", "alternative", "spending", "endpoint", "measure")


def _choices(name: str) -> list[str]:
    metavar = OPTIONS[name].metadata["metavar"]
    return metavar.split("|") if "|" in metavar else []


def analysis_features(case: Case) -> list[str]:
    """The options that the case gives, and the choices that it makes or leaves at their defaults."""
    settings = case.fitted.settings
    given = {name for name, value in case.options.items() if value is not None}
    features = [flag_of(name) for name in OPTIONS if name in given and not _choices(name) and name != "method"]
    for name in filter(_choices, OPTIONS):
        if (value := getattr(settings, name, None)) is not None:
            features.append(f"{flag_of(name)} {value}")
    features += [f"--method {method}" for method in settings.methods()]
    features += ["--plan"] * (case.plan is not None) + ["Summaries"] * settings.summaries
    return [*features, f"Files: {''.join(Path(case.data).suffixes)}"]


def _keys(table: dict[str, Any]) -> Iterator[str]:
    for key, value in table.items():
        yield f'{key} = "{value}"' if key in _NAMED and isinstance(value, str) else key
        for inner in value if isinstance(value, list) else [value]:
            yield from _keys(inner) if isinstance(inner, dict) else ()


def scenario_features(path: Path, result: Planning | Simulation) -> list[str]:
    keys = dict.fromkeys(_keys(tomllib.loads(path.read_text(encoding="utf-8"))))
    planner = "sample-size" if result.settings.get("target_power") else "power"
    return ["simulate" if isinstance(result, Simulation) else planner, *(f"Scenario: {key}" for key in keys)]


def look_features(watched: Watched) -> list[str]:
    keys = _keys(tomllib.loads(Path(watched.case.plan).read_text(encoding="utf-8"))["monitoring"])
    own = [f"Monitoring: {key}" for key in keys if key.islower()]
    decisions = (f"Monitoring: decision {one}" for one in watched.result.looks["decision"].unique())
    return ["monitor", *own, *decisions, *["monitor --final"] * watched.final]


def feature_table(cases: Sequence[tuple[str, Sequence[str], Sequence[Check]]]) -> pd.DataFrame:
    """A feature has passed only if R started from the files of one of its cases."""
    rows = []
    for feature in sorted({one for _, features, _ in cases for one in features}):
        own = {name: checks for name, features, checks in cases if feature in features}
        covering = [one for checks in own.values() for one in _covering(feature, checks)]
        good, bad = count(covering, PASSED), count(covering, FAILED)
        whole = PASSED if any(map(_from_files, own.values())) else IN_PART
        rows.append((feature, FAILED if bad else whole if good else NOT_RUN, good, bad, listing(own, 4)))
    return pd.DataFrame(rows + [(feature, NOT_RUN, 0, 0, "") for feature in UNEXERCISED], columns=COLUMNS)


def _from_files(checks: Sequence[Check]) -> bool:
    return any(one.quantity == READING and one.status != NOT_RUN for one in checks)


def _covering(feature: str, checks: Sequence[Check]) -> list[Check]:
    """Any reference can check a method. Only R, from the files, sees what the other features do."""
    flag, _, method = feature.partition(" ")
    if flag == "--method":
        return [one for one in checks if method in one.key.split(", ")]
    if flag == "Output:" and method != "JSON":
        return [one for one in checks if one.reference == IN_TABLES and one.key.partition(":")[0] == method]
    return [one for one in checks if one.reference == R] if _from_files(checks) else []
