"""Every check of their table against ours, and what of theirs is left uncompared."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from pt_bridge.io.output import unescaped
from pt_bridge.io.table import Table
from pt_bridge.io.values.text import clean, folded
from pt_bridge.results.checks import FAILED, NOT_RUN, Check, not_run, same
from pt_bridge.spelling import spelled, typed
from pt_bridge.validation.compare.arms import SIZE
from pt_bridge.validation.compare.cells import holds_figures
from pt_bridge.validation.compare.columns import YES_OR_NO, Match
from pt_bridge.validation.compare.headings import headings
from pt_bridge.validation.compare.numbers import Numbers
from pt_bridge.validation.compare.ours import Ours
from pt_bridge.validation.compare.rows import HOW_TO_MATCH, label_columns, rows_by_key
from pt_bridge.validation.compare.values import NAME, Tolerances
from pt_bridge.validation.coverage import IN_PART, NOT_CHECKED

DIRECTION = "direction"
Shared = Sequence[tuple[str, int, int]]


@dataclass(frozen=True)
class Pairing:
    """`keys` gives their column for each key, and `renamed` our label for one of theirs.

    `checks` fills in `matched`, the pairs of our quantity and their column, and `uncovered`, for the verdict.
    """

    ours: Ours
    theirs: Table
    matches: Sequence[Match]
    keys: Mapping[str, str]
    renamed: Mapping[str, str]
    skipped: Collection[str]
    matched: list[tuple[str, str]] = field(default_factory=list)
    uncovered: dict[str, str] = field(default_factory=dict)

    def checks(self, tolerances: Tolerances) -> Iterator[Check]:
        left, right, names = self.ours.table, self.theirs, list(self.keys)
        labelled = [left.labels(name) for name in names]
        if names or not self.ours.is_history:
            ours = rows_by_key(left, names, labelled, {})
            theirs = rows_by_key(right, list(self.keys.values()), labelled, self._labels(self.keys.get("treatment")))
        else:
            ours = {(f"entry {i + 1}",): i for i in range(len(left))}
            theirs = {(f"entry {i + 1}",): i for i in range(len(right))}
        for key in (key for key in ours if key not in theirs):
            yield same(NAME, ", ".join(key), "row", "present", "absent")
        how = spelled(HOW_TO_MATCH)
        for key in (key for key in theirs if key not in ours):
            if self._is_control_row(theirs[key]):
                self.uncovered[f"their row {', '.join(key)!r}"] = NOT_CHECKED
                yield not_run(NAME, "", "row", f"Their {', '.join(key)!r} is the control's own row.")
            else:
                yield same(NAME, ", ".join(key), "row", "absent", "present", how)
                how = ""
        shared = [(", ".join(key), ours[key], theirs[key]) for key in ours if key in theirs]
        for check in self._directions(shared):
            if check.status == FAILED and DIRECTION in self.skipped:
                self.uncovered[f"the direction of their {check.theirs!r}"] = NOT_CHECKED
                yield not_run(NAME, check.key, DIRECTION, spelled("Left out by --skip."))
            else:
                yield check
        found = [*self._words(shared), *self._numbers(shared, tolerances)]
        held = {name for name, _ in self.matched}
        for name in (name for name in self.ours.quantities if name not in self.keys):
            if name in self.skipped:
                found.append(not_run(NAME, "", name, spelled("Left out by --skip.")))
            elif name not in held and name in self.ours.names:
                found.append(not_run(NAME, "", name, f"{right.name} has no such column."))
        order = {name: index for index, name in enumerate(self.ours.quantities)}
        yield from sorted(found, key=lambda one: order.get(one.quantity, len(order)))
        yield from self._unmatched()

    def _labels(self, column: str | None, role: str = "treatment") -> dict[str, str]:
        """`renamed`, and our arm for each label in `column` that only one fits."""
        labels = [] if column is None else self.theirs.labels(column, "keep").names
        arms = self.ours.arms
        found = {
            label: arm for label in labels if (arm := (arms.named if role == "control" else arms.treatment)(label))
        }
        if any(SIZE.search(folded(label)) and not SIZE.search(folded(arm)) for label, arm in found.items()):
            self.uncovered[f"their {column!r}"] = IN_PART
        return found | dict(self.renamed)

    def _is_control_row(self, position: int) -> bool:
        """A report lists the control too, with no estimate or as the reference."""
        if "treatment" not in self.keys:
            return False
        label = self.theirs.labels(self.keys["treatment"], "keep").texts()[position]
        columns = [one.column for one in self.matches if one.layouts[0][0] in ("estimate", "p_value")]
        cells = [folded(self.theirs.raw(column).iloc[position]) for column in columns]
        is_blank = bool(cells) and all("ref" in cell or not re.search(r"\d", cell) for cell in cells)
        return is_blank and self.ours.arms.named(self.renamed.get(label, label)) in self.ours.arms.controls

    def _directions(self, shared: Shared) -> Iterator[Check]:
        """Whether each contrast, in a row's labels or the estimate's heading, is the same as ours."""
        if "treatment" in self.skipped or not self.ours.arms.treatments:
            return
        columns = [
            *label_columns(self.theirs),
            *(one.column for one in self.matches if one.layouts == [("treatment",)]),
        ]
        texts = [self.theirs.labels(column, "keep").texts() for column in dict.fromkeys(columns)]
        own = self.ours.table.labels("treatment", "keep").texts()
        for key, i, j in shared:
            for label in (text[j] for text in texts):
                if (sides := self.ours.arms.contrast(label)) is None:
                    continue
                if any(folded(label).startswith(f"{folded(old)} ") for old in self.renamed):
                    sides = sides._replace(foreign=False)
                is_right = sides.first == own[i] and sides.second in self.ours.arms.controls
                is_wrong = self.ours.arms.is_not_ours(sides) or (sides.is_whole and not is_right)
                if is_wrong and label not in self.renamed:
                    yield _wrong_direction(key, label, "--rename=THEIRS=OURS or --skip=direction")
                elif is_wrong or (not is_right and self.ours.arms.controls and label not in self.renamed):
                    self.uncovered[f"the direction of their {label!r}"] = NOT_CHECKED
                    yield not_run(NAME, key, DIRECTION, f"Their {label!r} does not name our comparison.")
        roles = replace(
            self.ours.arms,
            treatments=list(dict.fromkeys([*map(folded, self.ours.arms.treatments), "treatment", "active", "drug"])),
            controls=list(dict.fromkeys([*map(folded, self.ours.arms.controls), "control"])),
        )
        for match in (
            one for one in self.matches if one.layouts[0][0] == "estimate" and "estimate" not in self.skipped
        ):
            terms = [term.strip() for term in re.split(r"[()\[\],:]", folded(match.column))]
            found = [sides for sides in map(roles.contrast, terms) if sides]
            versus = [one[1] for term in terms if (one := re.search(r"\b(?:vs\.?|versus) (.+)", term))]
            others = [name for name in versus if roles.named(name) not in roles.controls]
            # The first term may describe the estimate in any words, and --map vouches for a column.
            is_foreign = any(map(roles.is_foreign_control, others)) or any(
                sides and roles.is_not_ours(sides) for sides in map(roles.contrast, terms[1:])
            )
            if any(sides.first in roles.controls for sides in found) or (
                is_foreign and match.reported and self.ours.controls
            ):
                yield _wrong_direction("", match.column, "--skip=direction")
            elif others or is_foreign:
                self.uncovered[f"the direction of their {match.column!r}"] = NOT_CHECKED

    def _is_text(self, match: Match) -> bool:
        return match.layouts[0][0] in (*self.keys, *self.ours.texts)

    def _words(self, shared: Shared) -> Iterator[Check]:
        for match in filter(self._is_text, self.matches):
            self.matched.append((name := match.layouts[0][0], match.column))
            if name not in (*self.keys, *self.skipped):
                renamed = self._labels(match.column if name in ("treatment", "control") else None, name)
                words = YES_OR_NO if self.ours.is_flag(name) else {}
                mine, other = (
                    _texts(self.ours.table, name, words, {}),
                    _texts(self.theirs, match.column, words, renamed),
                )
                note = f"If their column holds something else, give {typed('skip', match.column)}."
                if name == "control":
                    note = spelled("If it is the same arm, give our label with --rename.")
                for key, i, j in shared:
                    if other[j] or not match.reported:
                        yield same(NAME, key, name, mine[i], other[j], note * (mine[i] != other[j]))

    def _numbers(self, shared: Shared, tolerances: Tolerances) -> Iterator[Check]:
        matches = []
        for match in (match for match in self.matches if not self._is_text(match)):
            first = list(filter(None, match.layouts[0]))
            if shared and not any(set(filter(None, layout)) <= set(self.skipped) for layout in match.layouts):
                matches.append(match)
            else:
                self.matched.extend((name, match.column) for name in first)
                if holds_figures(self.theirs.raw(match.column)):
                    self.uncovered[f"their {match.column!r}"] = NOT_CHECKED
        if not matches:
            return
        rows = self.ours.rows(
            {name for one in matches for layout in one.layouts for name in layout} - set(self.skipped)
        )
        keys, mine, theirs = zip(*shared, strict=True)
        numbers = Numbers(
            self.ours, keys, [rows[i] for i in mine], self.theirs.take(np.array(theirs)), self.skipped, tolerances
        )
        outcomes = list(numbers.outcomes(matches))
        for column in dict.fromkeys(match.column for match in matches):
            own = [one for one in outcomes if one.column == column]
            names = dict.fromkeys(one.check.quantity for one in own if one.check)
            self.matched.extend((name, column) for name in names if name in self.ours.quantities)
            ran = [one.check is not None and one.check.status != NOT_RUN for one in own if one.has_figure]
            if not all(ran):
                self.uncovered[f"their {column!r}"] = IN_PART if any(ran) else NOT_CHECKED
        yield from (one.check for one in outcomes if one.check)

    def _unmatched(self) -> Iterator[Check]:
        used, labels = {match.column for match in self.matches}, label_columns(self.theirs)
        titles = headings(self.theirs.columns, self.ours)
        is_unlabelled = "treatment" not in (*dict(self.matched), *self.skipped) and self.ours.arms.treatments
        for index, column in enumerate(self.theirs.columns):
            if column in used:
                continue
            cells = self.theirs.frame.iloc[:, index]
            # Row numbers, as R and pandas write them, are no figures; nor is the number in an arm's name.
            is_label = column in labels and (
                all(map(self.ours.arms.treatment, map(str, cells)))
                or (not column and all(map(str.isdigit, map(str, cells))))
            )
            is_stated = titles[column].kinds[:1] == ("reject",) or folded(column) in ("alternative", "sides")
            if is_stated or (holds_figures(cells) and not is_label):
                self.uncovered[f"their {column!r}" if column else f"their column {index + 1}"] = NOT_CHECKED
            elif is_unlabelled and not is_label:  # any word may be the name of another arm
                for label in filter(None, map(clean, cells.dropna())):
                    if label not in self.renamed and f"the direction of their {label!r}" not in self.uncovered:
                        self.uncovered[f"their label {label!r}"] = NOT_CHECKED
            if column:
                why = (
                    "Left out by --skip."
                    if folded(column) in self.skipped
                    else "We have no such column; match it with --map."
                )
                yield not_run(NAME, "", column, spelled(why))


def _wrong_direction(key: str, label: str, remedy: str) -> Check:
    note = spelled(f"Theirs is another comparison, or ours reversed. If only its name is wrong, give {remedy}.")
    return Check(NAME, key, DIRECTION, "treatment against control", label, status=FAILED, note=note)


def _texts(table: Table, column: str, words: Mapping[str, str], renamed: Mapping[str, str]) -> list[str]:
    texts = [folded(unescaped(renamed.get(text, text))) for text in table.labels(column, "keep").texts()]
    return [words.get(text, text) for text in texts]
