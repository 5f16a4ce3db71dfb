"""Our side of a comparison: its table, what follows from it, and what its settings say."""

from __future__ import annotations

import json
import os
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pt_bridge.errors import InputError
from pt_bridge.io.options import Reading
from pt_bridge.io.read import read_table
from pt_bridge.io.source import as_utf8, check_schema, read_source
from pt_bridge.io.table import Table
from pt_bridge.io.values.text import folded
from pt_bridge.results.base import Result
from pt_bridge.results.tables import restored
from pt_bridge.spelling import either
from pt_bridge.validation.compare.arms import Arms
from pt_bridge.validation.compare.intervals import open_end, wald

KEYS = ("study", "row", "scenario", "treatment", "method")
SIDES = ("treatment", "control")
_CONTEXT = (
    "estimate", "se", "df", "ci_lower", "ci_upper", "nominal_alpha", "final_estimate", "final_p_value",
    "final_ci_lower", "final_ci_upper", "n_treatment", "n_control", "events_treatment", "events_control",
)  # fmt: skip


def read_result(data: Any, reading: Reading, wanted: Sequence[str], name: str) -> tuple[Table, Mapping[str, Any]]:
    """The table, and the settings that made it, if it is a result of ours."""
    if isinstance(data, Result):
        return read_table(data.to_frame(), reading, name=name), getattr(data, "settings", {})
    if not (isinstance(data, str | os.PathLike) and Path(data).suffix.lower() == ".json"):
        settings = data.attrs.get("ptbridge_settings", {}) if isinstance(data, pd.DataFrame) else {}  # as R sends it
        return read_table(data, reading, wanted, name), settings
    source = read_source(data)
    try:
        content = json.loads(as_utf8(source, reading.encoding, []))
        check_schema(source.name, content["schema"])
        # Not by the list of infinite cells, since a user may have taken rows out.
        frame, settings = pd.DataFrame(map(restored, content["results"])), dict(content.get("settings", {}))
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        saved = either("the output of --format json", "a result's to_dict() as JSON", "a result's $json")
        raise InputError(f"{source.name} holds no results. Give {saved}, or a CSV file.") from None
    return replace(read_table(frame, reading, name=source.name), source=source), settings


@dataclass(frozen=True)
class Ours:
    """`settings` is empty where we were given a bare table."""

    table: Table
    settings: Mapping[str, Any]

    @cached_property
    def names(self) -> list[str]:
        return [folded(name) for name in self.table.columns if name]

    @cached_property
    def texts(self) -> set[str]:
        """The columns of labels, words and flags. A word among the estimates or p-values stays an error."""
        found = {*KEYS, "control", "reject"}
        for name in set(self.names) - {*found, *_CONTEXT, "p_value"}:
            try:
                self.table.numbers(name, finite=False)
            except InputError:
                found.add(name)
        return found | set(filter(self.is_flag, self.names))

    def is_flag(self, name: str) -> bool:
        words = set(map(folded, self.labels(name)))
        return name == "reject" or (bool(words) and words <= {"true", "false"})

    @property
    def is_history(self) -> bool:
        """Its entries have an order, and no key."""
        return {"run", "action"} <= set(self.names)

    @cached_property
    def _context(self) -> dict[str, np.ndarray]:
        """The numbers that explain others, and the totals and percentages that a report prints."""
        found = {}
        for name in (name for name in _CONTEXT if name in self.names):
            with suppress(InputError):  # which is raised again if the column is compared
                found[name] = self.table.numbers(name, finite=False)
        for count in ("n", "events"):
            if all(f"{count}_{side}" in found for side in SIDES):
                found[f"{count}_total"] = found[f"{count}_treatment"] + found[f"{count}_control"]
                controls = found[f"{count}_control"]
                if len(self.labels("treatment")) == len(controls) > 1 and len(set(controls)) == 1:
                    found[f"{count}_all_arms"] = controls + found[f"{count}_treatment"].sum()  # as one model has them
        for side in (side for side in (*SIDES, "total") if f"n_{side}" in found and f"events_{side}" in found):
            with np.errstate(invalid="ignore", divide="ignore"):
                found[f"percent_{side}"] = 100 * found[f"events_{side}"] / found[f"n_{side}"]
        return found

    @property
    def quantities(self) -> list[str]:
        """All that a column of theirs can be compared with."""
        return list(dict.fromkeys([*self.names, *self._context]))

    def rows(self, names: Collection[str] = ()) -> list[dict[str, float]]:
        found = self._context | {name: self.table.numbers(name, finite=False) for name in names if name in self.names}
        return [{name: float(values[i]) for name, values in found.items()} for i in range(len(self.table))]

    def labels(self, name: str) -> list[str]:
        return self.table.labels(name, "keep").names if name in self.names else []

    @property
    def controls(self) -> list[str]:
        return self.labels("control") or [str(one) for one in [self.settings.get("control")] if one is not None]

    @cached_property
    def arms(self) -> Arms:
        return Arms(self.labels("treatment"), self.controls, str(self.settings.get("arm") or ""))

    @cached_property
    def ratio(self) -> bool:
        """Whether the estimate is a ratio. A bare table shows it by its interval, or else by its sign."""
        if "se_scale" in self.settings:
            return bool(self.settings["se_scale"] == "log")
        scales = [found.log for row in self.rows() if (found := wald(row))]
        return all(scales) if scales else not any(row.get("estimate", -1) < 0 for row in self.rows())

    @cached_property
    def sides(self) -> int | None:
        """Those of our tests, if anything tells."""
        if "alternative" in self.settings:
            return 2 if self.settings["alternative"] == "two-sided" else 1
        if "ci_lower" in self._context and "ci_upper" in self._context:
            return 1 if all(map(open_end, self.rows())) else 2
        return None

    @property
    def adjusted(self) -> bool:
        """Whether our intervals allow for several arms or looks."""
        return "p_unadjusted" in self.names or "look" in self.names
