"""The options that say how to read a trial and whom to compare."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

from pt_bridge.errors import InputError, listing
from pt_bridge.io.options import DATE_FORMATS, DECIMAL_MARKS, SIMILAR_LABELS, Reading
from pt_bridge.io.values.text import folded, label_text
from pt_bridge.options import check
from pt_bridge.options.check import refuse
from pt_bridge.options.fields import one_of, option

ALLOWANCES = (
    "imputed-rows",
    "unplanned-visits",
    "mixed-units",
    "mixed-parameters",
    "incomplete-follow-up",
    "no-events",
    "new-arm",
    "several-non-events",
)
OUTCOME_DATE = "ADT"
NOT_A_DATA_CUT = "--cut only starts a new stage. To analyse the data as they stood on a day, use --as-of."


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


def _pools(value: Any, name: str) -> tuple[str, ...]:
    found = check.pairs(value, name, "NAME=ARM,ARM")
    for pool, arms in found:
        refuse(not pool.strip() or "=" in pool, f"A pool needs a name with no equals sign, not {pool!r}.")
        refuse(not label(arms, name), f"The pool {pool!r} has no arm. Write it as NAME=ARM,ARM.")
    # Text stays as it is, since the label 1,0 is the number 1.
    texts = ((pool, arms.strip() if isinstance(arms, str) else label(arms, name)) for pool, arms in found)
    return tuple(dict.fromkeys(f"{label(pool, name)}={arms}" for pool, arms in texts))


def _codes(value: Any, name: str) -> tuple[str, ...]:
    found = [
        _conditions(item, name) if isinstance(item, Mapping) else [label(item, name)] for item in check.many(value)
    ]
    return tuple(dict.fromkeys(code for codes in found for code in codes))


def _allowances(value: Any, name: str) -> tuple[str, ...]:
    kinds = (part for item in check.many(value) for part in str(item).split(","))
    return tuple(dict.fromkeys(check.choice(kind, name, ALLOWANCES) for kind in kinds))


def _table(value: Any, _: str) -> Any:
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _date_format(value: Any, name: str) -> str:
    return str(value) if "%" in str(value) else check.choice(value, name, DATE_FORMATS)


@dataclass(frozen=True, eq=False)
class TrialOptions:
    for_times: ClassVar[str]  # how a user asks for the analysis of times to an event
    timed: ClassVar[bool] = False  # whether the outcome is one
    yes_or_no: ClassVar[bool] = False  # whether it is an event or none
    repeats: ClassVar[bool] = False  # whether `visit_column` is a time, which a subject's rows may share

    outcome: str = option(None, label, "COL", "The outcome, or the time to the event.", "patients")
    arm: str = option(None, label, "COL", "Each patient's arm.")
    control: tuple[str, ...] = option((), labels, "LABEL", "The control arm. Several are pooled.")
    treatment: tuple[str, ...] = option((), labels, "LABEL", "An arm to compare. Default: every arm.")
    pool: tuple[str, ...] = option((), _pools, "NAME=ARM,ARM", "Analyse these arms as one.")
    stage: str | None = option(None, label, "COL", "Each patient's stage.")

    date: str | None = option(None, label, "COL", "Each patient's randomisation date.", "patients")
    windows: Any = option(
        None, _table, "FILE", "A table of arm, open, close and perhaps site. Default: from the dates.", "patients"
    )
    cut: tuple[str, ...] = option(
        (), labels, "DATE", "Also start a new stage on this date. For a data cut, use --as-of.", "patients"
    )
    as_of: str | None = option(
        None, label, "DATE", "Analyse the data as they stood at the end of this day. Needs --date.", "patients"
    )
    outcome_date: str | None = option(
        None, label, "COL", "For --as-of: when the outcome was measured, or the time ended. Default: ADT.", "patients"
    )
    strata: tuple[str, ...] = option((), labels, "COL", "Compare within stage and stratum.")
    site: str | None = option(
        None, label, "COL", "Each patient's site: for windows by site, or to warn of foreign controls.", "patients"
    )
    eligible: tuple[str, ...] = option((), _flags, "ARM=COL", "A Y/N flag of eligibility for an arm.", "patients")
    sparse: str = one_of(
        ("error", "drop", "merge", "keep"),
        "For a stage with fewer than 2 outcomes in an arm. keep is for risks and odds. Default: error.",
        "error",
    )
    stage_order: tuple[str, ...] = option(
        (), labels, "LABEL", "The stages in time order, if their labels do not show it."
    )

    subgroup: tuple[str, ...] = option(
        (), labels, "COL", "Analyse each of its categories too, and test the interaction.", "patients"
    )
    describe: tuple[str, ...] = option(
        (), labels, "COL", "A baseline characteristic to tabulate, besides the covariates and subgroups.", "patients"
    )

    where: tuple[str, ...] = option((), _conditions, "COL=VALUE", "Keep only the rows with this value.")
    id: str | None = option(
        None, label, "COL", "The subject, who must have one row (for each visit). Default: USUBJID.", "patients"
    )
    adsl: Any = option(None, _table, "FILE", "A table with one row a subject, whose columns are joined.", "patients")
    imputation: str | None = option(
        None, label, "COL", "The number of each stacked imputation. They are pooled by Rubin's rules.", "patients"
    )

    sheet: str | None = option(None, label, "NAME", "The sheet of a workbook.")
    encoding: str | None = option(None, label, "NAME", "The code page of a text file, such as cp1252.")
    decimal: str | None = one_of(DECIMAL_MARKS, "The decimal mark.")
    date_format: str | None = option(
        None, _date_format, "FORM", "dmy, mdy, ymd, excel, sas, number, or a pattern such as %d/%m/%Y.", "patients"
    )
    missing: tuple[str, ...] = option(
        (),
        _codes,
        "[COL=]VALUE",
        "A code for a missing value: in that column, or in any outcome or covariate.",
        "patients",
    )
    similar_labels: str = one_of(SIMILAR_LABELS, "For labels such as Placebo beside placebo. Default: error.", "error")
    allow: tuple[str, ...] = option(
        (), _allowances, "KIND", f"Analyse data that would be refused: {listing(ALLOWANCES)}.", "patients"
    )

    summaries: bool = False  # no option: whether a row stands for a cell rather than a patient

    def measured_columns(self) -> list[str]:
        """The columns that are read as outcomes or covariates, the main one first."""
        return [self.outcome]

    def subject_columns(self) -> list[str]:
        """Those of the measured columns that describe the subject, and not their outcome."""
        return []

    def described_columns(self) -> list[str]:
        """The subject's columns that are shown, and take no part in the main analysis."""
        return [*self.describe, *self.subgroup]

    @property
    def imputes(self) -> bool:
        """Whether subjects with no outcome are analysed."""
        return False

    @property
    def missing_as(self) -> float | None:
        """The value that a missing yes-or-no outcome takes."""
        return None

    @property
    def logged(self) -> bool:
        """Whether the outcome's log is analysed."""
        return False

    def allowed(self, kind: str, problem: str, remedy: str) -> str:
        """The remark that states the problem, if its kind is allowed. Otherwise the data are refused."""
        refuse(kind not in self.allow, f"{problem} {remedy} To analyse the data as they are, add --allow={kind}.")
        return f"Allowed ({kind}): {problem}"

    def visit_column(self) -> str | None:
        """The column that tells a subject's rows apart, if each has several."""
        return None

    def number_columns(self) -> list[str]:
        """The columns that are known to hold plain numbers, which a reader may convert at once."""
        return []

    def outcome_date_in(self, has: Callable[[str], bool]) -> str | None:
        """The column that dates the outcomes, in a table that `has` some columns."""
        return self.outcome_date or (OUTCOME_DATE if has(OUTCOME_DATE) else None)

    def as_of_roles(self) -> list[tuple[str, str, str]]:
        """The role, name and kind of each column that --as-of reads, if the table has it."""
        return [("outcome date", self.outcome_date or OUTCOME_DATE, "date")] if self.as_of is not None else []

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

    def flags_of(self, arm: str) -> list[str]:
        """The columns that decide who is eligible for an arm, or for the members of a pool."""

        def parts(text: str) -> str:
            return f",{','.join(map(folded, text.split(',')))},"

        members = [parts(text) for name, text in self.pools() if folded(name) == folded(arm)]
        return sorted(
            column
            for name, column in self.flags()
            if folded(name) == folded(arm) or any(parts(name) in own for own in members)
        )

    def pools(self) -> list[tuple[str, str]]:
        """Each pool's name, with one of its arms or a list of them. A name may come several times."""
        return check.pairs(self.pool, "pool", "NAME=ARM,ARM")

    def check(self) -> None:
        """Refuse options that are missing, or that contradict each other."""
        for name in ("arm", "control") if self.summaries else ("outcome", "arm", "control"):
            refuse(getattr(self, name) in (None, ()), f"The option --{name} is required.")
        used = [self.arm] + ([] if self.summaries else self.measured_columns())
        refuse(
            len({name.casefold() for name in used}) < len(used),
            "The outcome, the arm, the event flag and each covariate must be different columns.",
        )
        refuse(
            self.date is None and (self.windows is not None or bool(self.cut)),
            "--windows and --cut need each patient's randomisation date. Name its column with --date."
            + f" {NOT_A_DATA_CUT}" * bool(self.cut),
        )
        refuse(
            self.date is None and self.as_of is not None,
            "--as-of needs each patient's randomisation date. Name its column with --date.",
        )
        outcomes = set(map(folded, used)) - set(map(folded, self.subject_columns()))
        for name in (name for name in self.described_columns() if folded(name) in outcomes):
            raise InputError(f"{name!r} is the arm or an outcome, but --subgroup and --describe take baseline columns.")
        refuse(bool(self.cut and self.stage), f"Leave out --stage or --cut, which both give stages. {NOT_A_DATA_CUT}")
        refuse(bool(self.stage_order) and not self.stage, "--stage-order needs --stage.")
