"""The record of a trial's looks. Entries are only ever added, and what stands is found by going through them."""

from __future__ import annotations

import datetime as dt
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

Row = dict[str, Any]
CONTINUE, EFFICACY, FUTILITY, NOT_SHOWN, HARM, CLOSED = (
    "continue",
    "efficacy",
    "futility",
    "not shown",
    "harm",
    "closed",
)
# An entry's action. A retest is an arm's last look, judged again with the alpha that another arm has passed on.
START, AMEND, RENAME, DATA, LOOK, RETEST = "start", "amend", "rename", "data", "look", "retest"
UPDATE, PASS_OVER, VOID, CLOSE = "update", "pass over", "void", "close"
CORRECTIONS = (AMEND, RENAME, VOID, CLOSE)


@dataclass(frozen=True)
class Step:
    """A look, a retest or a closure that no void has withdrawn. `index` is the row of `Record.looks`, if it has one."""

    entry: Row
    index: int | None
    plan: Row
    amended: Row = field(default_factory=dict)  # the arm's own terms, as amended since
    updated: bool = False  # whether later data of the arm have been recorded


@dataclass(frozen=True)
class Record:
    """Each entry has its `run`, which counts the commands that wrote, the time `recorded`, and its `action`.

    `looks` has a row for each entry of a look or a retest, under the arm's label of that day. `results` has what
    each run of `monitor` gave, by its number.
    """

    entries: Sequence[Row] = ()
    looks: Sequence[Row] = ()
    results: dict[str, Row] = field(default_factory=dict)

    @property
    def runs(self) -> int:
        return self.entries[-1]["run"] if self.entries else 0

    @property
    def plan(self) -> Row:
        return next(entry["plan"] for entry in reversed(self.entries) if "plan" in entry)

    @cached_property
    def steps(self) -> dict[str, list[Step]]:
        """Those of each arm, under its present label."""
        steps: dict[str, list[Step]] = {}
        plan: Row = {}
        indices = iter(range(len(self.looks)))
        for entry in self.entries:
            action, plan = entry["action"], entry.get("plan", plan)
            if action in (LOOK, RETEST, CLOSE):
                index = None if action == CLOSE else next(indices)
                steps.setdefault(entry["treatment"], []).append(Step(entry, index, plan))
            elif action == VOID:
                steps[entry["treatment"]].pop()
            elif action == UPDATE:
                steps[entry["treatment"]] = [replace(step, updated=True) for step in steps[entry["treatment"]]]
            elif action == RENAME:
                steps = {entry["names"].get(arm, arm): own for arm, own in steps.items() if own}
            elif action == AMEND:
                for arm, terms in entry["arms"].items():
                    steps[arm] = [replace(step, amended=step.amended | terms) for step in steps[arm]]
        return {arm: own for arm, own in steps.items() if own}

    def of(self, arm: str) -> list[Row]:
        """The looks that stand, each with its `index` and `run`, its `plan` and, for a score method, its `tables`."""
        looks: list[Row] = []
        for step in self.steps.get(arm, ()):
            if step.index is not None:
                about = {"treatment": arm, "run": step.entry["run"], "index": step.index, "plan": step.plan}
                look = self.looks[step.index] | about | {"tables": step.entry.get("tables")}
                looks[len(looks) - (step.entry["action"] == RETEST) :] = [look]
        return looks

    def standing(self) -> list[int]:
        """The rows of `looks` that stand."""
        return [look["index"] for arm in self.steps for look in self.of(arm)]

    @cached_property
    def withdrawn(self) -> set[int]:
        """The rows of `looks` that were voided."""
        return set(range(len(self.looks))) - {step.index for own in self.steps.values() for step in own}

    def voided(self) -> list[Row]:
        return [self.looks[index] for index in sorted(self.withdrawn)]

    def arms(self) -> list[str]:
        """Those that have a look."""
        return [arm for arm in self.steps if self.of(arm)]

    def terms_of(self, arm: str) -> Row:
        """Its own terms: those of its last look, as amended."""
        last = self.of(arm)[-1]
        return {name: last[name] for name in ("maximum", "eligible")} | self.steps[arm][-1].amended

    def state(self, arm: str) -> str:
        """Its last decision, unless it was closed."""
        steps = self.steps.get(arm)
        return CONTINUE if not steps else CLOSED if steps[-1].index is None else self.of(arm)[-1]["decision"]

    def has_ended(self, arm: str) -> bool:
        """Futility does not bind, so an arm may go on after it."""
        return self.state(arm) not in (CONTINUE, FUTILITY)

    def labels(self) -> Iterator[set[str]]:
        """The arms that each run's data held, under their present labels."""
        for index, entry in enumerate(self.entries):
            if entry["action"] == DATA:
                labels = set(entry["arms"])
                for later in (one for one in self.entries[index:] if one["action"] == RENAME):
                    labels = {later["names"].get(arm, arm) for arm in labels}
                yield labels

    def known(self) -> set[str]:
        return set(self.steps).union(*self.labels())

    def adding(self, run: int, action: str, look: Row | None = None, **about: Any) -> Record:
        """`about` may have the `treatment`, a `detail` in words, the user's `reason`, and what the action needs."""
        same_run = self.entries and self.runs == run
        now = self.entries[-1]["recorded"] if same_run else dt.datetime.now(dt.UTC).isoformat(timespec="seconds")
        entry = {"run": run, "recorded": now, "action": action, **about}
        if look is None:
            return replace(self, entries=[*self.entries, entry])
        entry |= {"treatment": look["treatment"]} | ({"tables": look["tables"]} if look["tables"] else {})
        row = {name: one for name, one in look.items() if name not in ("run", "index", "plan", "tables")} | {
            "recorded": now
        }
        return replace(self, entries=[*self.entries, entry], looks=[*self.looks, row])


def look_words(look: Row) -> str:
    return f"Look {look['look']} of {look['data']}: {look['decision']}, z = {look['z']:.3f}"
