"""The options that say how to read a trial and whom to compare."""

from __future__ import annotations

import os
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from pt_bridge.errors import InputError
from pt_bridge.io.reading import DATE_FORMATS, DECIMAL_MARKS, SIMILAR_LABELS, Reading
from pt_bridge.io.text import label_text
from pt_bridge.options import check
from pt_bridge.options.fields import one_of, option


def label(value: Any, name: str) -> str:
    if value is None or (isinstance(value, Iterable) and not isinstance(value, str)):
        raise InputError(f"{name} takes one name or value, not a {type(value).__name__}.")
    return label_text(value)


def labels(value: Any, name: str) -> tuple[str, ...]:
    return tuple(dict.fromkeys(label(item, name) for item in check.many(value)))


def _conditions(value: Any, name: str) -> tuple[str, ...]:
    found = check.pairs(value, name, "COLUMN=VALUE")
    return tuple(f"{column}={label(wanted, name)}" for column, wanted in found)


def _flags(value: Any, name: str) -> tuple[str, ...]:
    # An arm's label may hold "=", a column's name may not.
    texts = [item for item in check.many(value) if isinstance(item, str) and "=" in item]
    others = [item for item in check.many(value) if item not in texts]
    return (*texts, *(f"{arm}={column}" for arm, column in check.pairs(others, name, "ARM=COLUMN")))


def _table(value: Any, _: str) -> Any:
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _date_format(value: Any, name: str) -> str:
    return str(value) if "%" in str(value) else check.choice(value, name, DATE_FORMATS)


@dataclass(frozen=True, eq=False)
class TrialOptions:
    outcome: str = option(None, label, "COL", "The outcome; for survival, the time.")
    arm: str = option(None, label, "COL", "Each patient's arm.")
    control: str = option(None, label, "LABEL", "The control arm.")
    treatment: tuple[str, ...] = option((), labels, "LABEL", "An arm to compare. Default: every arm.")
    stage: str | None = option(None, label, "COL", "Each patient's stage.")
    n: str | None = option(None, label, "COL", "The size of each cell. Default: n.")
    mean: str | None = option(None, label, "COL", "The mean of each cell. Default: mean.")
    sd: str | None = option(None, label, "COL", "The SD of each cell, divisor n - 1. Default: sd.")

    date: str | None = option(None, label, "COL", "Each patient's randomisation date.")
    windows: Any = option(None, _table, "FILE", "A table of arm, open, close. Default: from the dates.")
    cut: tuple[str, ...] = option((), labels, "DATE", "Also start a new stage on this date.")
    strata: tuple[str, ...] = option((), labels, "COL", "Compare within stage and stratum.")
    site: str | None = option(None, label, "COL", "Warn of controls from sites that never had the arm.")
    eligible: tuple[str, ...] = option((), _flags, "ARM=COL", "A Y/N flag of eligibility for an arm.")
    sparse: str = one_of(
        ("error", "drop", "merge", "keep"),
        "For a stage with fewer than 2 outcomes in an arm. keep is for binary outcomes. Default: error.",
        "error",
    )
    stage_order: tuple[str, ...] = option(
        (), labels, "LABEL", "The stages in time order, if their labels do not show it."
    )

    where: tuple[str, ...] = option((), _conditions, "COL=VALUE", "Keep only the rows with this value.")
    id: str | None = option(None, label, "COL", "The subject, who must have one row. Default: USUBJID.")
    adsl: Any = option(None, _table, "FILE", "A table with one row a subject, whose columns are joined.")

    endpoint: str = one_of(("continuous", "binary", "survival"), "Default: continuous.", "continuous")
    event: str | None = option(None, label, "VALUE", "The event, in a binary outcome or in --status.")
    status: str | None = option(None, label, "COL", "Survival: an event flag. Needs --event.")
    censor: str | None = option(None, label, "COL", "Survival: ADaM's CNSR, where 0 is the event.")
    covariate: tuple[str, ...] = option((), labels, "COL", "Adjust for this within each stage.")

    sheet: str | None = option(None, label, "NAME", "The sheet of a workbook.")
    encoding: str | None = option(None, label, "NAME", "The code page of a text file, such as cp1252.")
    decimal: str | None = one_of(DECIMAL_MARKS, "The decimal mark.")
    date_format: str | None = option(
        None, _date_format, "FORM", "dmy, mdy, ymd, excel, sas, number, or a pattern such as %d/%m/%Y."
    )
    missing: tuple[str, ...] = option((), labels, "VALUE", "A code for a missing outcome or covariate.")
    similar_labels: str = one_of(SIMILAR_LABELS, "For labels such as Placebo beside placebo. Default: error.", "error")

    @property
    def summaries(self) -> bool:
        return self.mean is not None

    def reading(self) -> Reading:
        return Reading(self.sheet, self.encoding, self.decimal, self.date_format, self.missing, self.similar_labels)

    def conditions(self) -> dict[str, list[str]]:
        """The wanted values of each column in `where`. A row must match one value of every column."""
        found: dict[str, list[str]] = {}
        for column, value in check.pairs(self.where, "where", "COLUMN=VALUE"):
            found.setdefault(column, []).append(value)
        return found

    def flags(self) -> list[tuple[str, str]]:
        return [(arm, column) for arm, _, column in (text.rpartition("=") for text in self.eligible)]

    def check(self) -> None:
        """Refuse options that are missing, or that contradict each other."""
        survival = self.endpoint == "survival"
        for name in ("arm", "control") if self.summaries else ("outcome", "arm", "control"):
            refuse(getattr(self, name) is None, f"The option --{name} is required.")
        used = [name for name in (self.outcome, self.arm, self.status, self.censor, *self.covariate) if name]
        refuse(
            len({name.casefold() for name in used}) < len(used),
            "The outcome, the arm, the event flag and each covariate must be different columns.",
        )
        refuse(
            self.date is None and (self.windows is not None or bool(self.cut)),
            "--windows and --cut need each patient's randomisation date. Name its column with --date.",
        )
        refuse(bool(self.cut and self.stage), "--cut makes stages from dates. Leave out --stage or --cut.")
        refuse(bool(self.stage_order) and not self.stage, "--stage-order needs --stage.")
        refuse(
            self.sparse == "keep" and self.endpoint != "binary",
            "--sparse keep is for binary outcomes only. Use drop or merge.",
        )
        refuse(
            self.endpoint == "binary" and self.event is None,
            "A binary outcome needs --event, the value that marks an event.",
        )
        refuse(
            self.endpoint == "continuous" and self.event is not None,
            "--event is for binary and survival outcomes. Add --endpoint, or leave it out.",
        )
        refuse(
            not survival and bool(self.status or self.censor),
            "--status and --censor are for survival outcomes. Add --endpoint survival.",
        )
        refuse(
            survival and not (bool(self.status) == (self.event is not None) != bool(self.censor)),
            "A survival outcome needs either --censor COL (ADaM's CNSR, where 0 is the event), or both "
            "--status COL and --event VALUE. Which kind a column is will not be guessed.",
        )
        refuse(
            bool(self.covariate) and self.endpoint != "continuous",
            "--covariate is for continuous outcomes. Use --strata to allow for a factor.",
        )


def refuse(wrong: bool, message: str) -> None:
    if wrong:
        raise InputError(message)
