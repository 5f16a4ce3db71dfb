"""Which numbers of a result were compared. It walks the result's JSON, so that no field can be passed over."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from pt_bridge.results.checks import NOT_RUN, Check, not_run

NAME = "none"
IN_TABLES = "r, as printed"  # the reference of the checks of a document
ORIGIN = "origin"  # the quantity of those that say whether a file is of this analysis
READING, TABLES, CURVES, EARLIER_LOOKS = "reading", "tables", "curves", "earlier looks"
SIMULATION = "simulation"
ITS_DATA = "data"  # the quantity of the checks that say whether an earlier look was analysed again
CHECKED, IN_PART, NOT_CHECKED = "checked", "in part", "not checked"
UNCOMPARED = "No reference that ran recomputes these numbers."
REPEATED = "These numbers only repeat the input, or name the format."
ANALYSIS = {
    READING: (),
    "selection": ("n_", "rows", "observed_", "left_out"),
    "estimates": ("estimate", "effect", "se", "weight", "mean_", "sd_", "events_", "median_", "percent_"),
    "inference": ("",),
    TABLES: (),
    CURVES: (),
}
LOOKS = {READING: (), "bounds and decisions": ("efficacy_", "futility_bound", "harm_", "reject")} | ANALYSIS
PLANNING = {
    READING: (),
    "sizes": ("n", "accrual", "enrolled", "start", "end", "events", "expected"),
    "power": ("",),
    TABLES: (),
}
SIMULATED: dict[str, tuple[str, ...]] = {READING: (), SIMULATION: ("",)}
OF_PICTURES = ("timeline", "drift", "curves", "curve_counts")
OUTSIDE = "Outside the verdict: the wording of warnings and notes, the numbers in them, and how pictures are drawn."
PICTURES = "The pictures in a file are not read. The figures behind them are the part curves."
NO_RTF = "RTF needs rtflite, which is not installed."
KEYS = (
    "treatment",
    "scenario",
    "method",
    "stage",
    "stratum",
    "visit",
    "reason",
    "arm",
    "look",
    "imputed_control",
    "step",
    "column",
    "level",
    "quantity",
)
_EARLIER = "These figures of an earlier look come from the history, and R had no data of that look."
_MONTE_CARLO = "These describe our own simulation; R runs another."
# Numbers that no reference checks, and why. A test fails if any other is left.
EXEMPT = {
    "schema": REPEATED,
    "results.simulated_level_se": _MONTE_CARLO,
    "results.simulated_trials": _MONTE_CARLO,
    **{
        f"{table}.{name}_se": _MONTE_CARLO
        for table, names in (
            ("results", "bias mse rejection_rate coverage failure_rate futility_rate harm_rate"),
            ("results", "expected_n expected_events"),
            ("looks", "efficacy_rate futility_rate harm_rate"),
            ("platform", "familywise_error total_n duration"),
        )
        for name in names.split()
    },
    **dict.fromkeys(("looks.maximum", "corrections.run"), REPEATED),
    **{
        f"looks.{name}": _EARLIER
        for name in (
            "estimate", "se", "statistic", "df", "p_value", "n_treatment", "n_control", "information",
            "information_fraction", "score_variance", "counted", "events_treatment", "events_control", "ci_lower",
            "ci_upper", "futility_estimate", "futility_se", "futility_statistic", "futility_df",
            "futility_n_treatment", "futility_n_control",
        )
    },
    **{
        f"settings.{name}": REPEATED
        for name in (
            "posterior", "prior_mean", "prior_sd",
            "alpha", "margin", "weights", "design_sd_control", "design_sd_treatment", "known_sd_control",
            "known_sd_treatment", "permutations", "seed", "check_level", "combination_test", "tipping_point",
            "landmark", "horizon", "windows_inferred", "target_power", "scenarios", "monitoring",
        )
    },
}  # fmt: skip


def row_keys(table: str, rows: Iterable[Mapping[str, Any]]) -> Iterator[str]:
    """The name of each row in a record. Rows that would share one are numbered."""
    seen: Counter[str] = Counter()
    for row in rows:
        parts = [row[name] for name in ("treatment", "scenario", "method") if row.get(name)]
        if table == "visits":
            parts = [row["treatment"], "stratified", f"visit {row['visit']}"]
        elif "stage" in row:
            parts.append(f"stage {row['stage']}" + (f" / {row['stratum']}" if "stratum" in row else ""))
        parts += [row[name] for name in ("reason", "arm", "quantity", "step", "column", "level") if row.get(name)]
        parts += [_at(row["time"])] if table == "arms" and not pd.isna(row["time"]) else []
        parts += [f"look {row['look']}"] if "look" in row else []
        parts += [f"{row['imputed_control']:.0f} control events"] if "imputed_control" in row else []
        if table not in ("results", "stages", "visits", "exclusions", "method_exclusions"):
            parts.append(table)
        seen[key := ", ".join(parts)] += 1
        yield key + f" ({seen[key]})" * (seen[key] > 1)


def _at(time: float | str) -> str:
    return f"at {time}" if isinstance(time, str) else f"at {time:.12g}"


def check_keys(table: str, rows: Sequence[Mapping[str, Any]]) -> Iterator[str]:
    """The key of the checks that cover each row. All the points of a curve share one."""
    if table not in OF_PICTURES:
        return row_keys(table, rows)
    return (", ".join([*(row[name] for name in ("treatment", "arm") if row.get(name)), table]) for row in rows)


def has_number(value: Any) -> bool:
    if isinstance(value, dict | list):
        return any(map(has_number, value.values() if isinstance(value, dict) else value))
    return isinstance(value, int) or (isinstance(value, float) and math.isfinite(value))


def numbers(content: Mapping[str, Any]) -> Iterator[tuple[str, str, str]]:
    """The table, the row's key and the field of each number or decision."""
    for table, value in content.items():
        if table in EXEMPT:
            yield from [(table, "", "")] * has_number(value)
            continue
        if table == "provenance":
            value = {name: one for name, one in value.items() if name != "inputs"}
            for index, one in enumerate(content[table].get("inputs", ())):
                yield from ((table, f"input {index + 1}", name) for name in one if has_number(one[name]))
        if isinstance(value, dict):
            yield from ((table, table, name) for name, one in value.items() if has_number(one))
        elif isinstance(value, list) and all(isinstance(row, dict) for row in value):
            for key, row in zip(check_keys(table, value), value, strict=True):
                yield from ((table, key, name) for name, one in row.items() if name not in KEYS and has_number(one))
        elif has_number(value):
            yield table, "", ""


@dataclass
class Coverage:
    """Counts of the numbers that were compared and that were not, over one or several results."""

    areas: dict[str, Counter[bool]] = field(default_factory=dict)
    left: dict[tuple[str, str], int] = field(default_factory=Counter)

    def count(self, area: str, compared: bool) -> None:
        self.areas.setdefault(area, Counter())[compared] += 1

    def add(self, content: Mapping[str, Any], checks: Sequence[Check], areas: Mapping[str, tuple[str, ...]]) -> None:
        for area in areas:
            self.areas.setdefault(area, Counter())
        reading = [one.status != NOT_RUN for one in checks if one.quantity == READING]
        for compared in reading or [False]:
            self.count(READING, compared)
        for one in (one for one in checks if one.quantity == ITS_DATA):
            self.count(EARLIER_LOOKS, one.status != NOT_RUN)
        excused = {PICTURES, NO_RTF, *EXEMPT.values()}
        for one in (one for one in checks if one.reference == IN_TABLES and one.note not in excused):
            self.count(TABLES, one.status != NOT_RUN)
        ran = {(one.key, one.quantity) for one in checks if one.status != NOT_RUN}
        for table, key, name in numbers(content):
            compared = (key, name) in ran
            if not compared:
                self.left[table, name] += 1
            if table not in ("settings", "provenance") and _place(table, name) not in EXEMPT:
                area = next(area for area, starts in areas.items() if name.startswith(starts))
                self.count(CURVES if table in OF_PICTURES else area, compared)

    def unchecked(self) -> Iterator[Check]:
        for (table, name), count in self.left.items():
            why = why_unchecked(table, name)
            yield not_run(NAME, _place(table, name), f"{count:,} values" if count > 1 else "all", why)

    def states(self) -> dict[str, str]:
        return {
            area: NOT_CHECKED if not counts[True] else IN_PART if counts[False] else CHECKED
            for area, counts in self.areas.items()
        }


def _place(table: str, name: str) -> str:
    return f"{table}.{name}" if name else table


def why_unchecked(table: str, name: str) -> str:
    return EXEMPT.get(_place(table, name), UNCOMPARED)


def sentence(states: Mapping[str, str]) -> str:
    titles = {CHECKED: "Covered", IN_PART: "Covered in part", NOT_CHECKED: "Not covered"}
    groups = {title: [area for area in states if states[area] == state] for state, title in titles.items()}
    sentences = [f"{title}: {', '.join(areas)}." for title, areas in groups.items() if areas]
    return " ".join(sentences + [OUTSIDE] * (TABLES in states))
