"""Our arms in their labels: as a model's term, such as TRTPDrug, or in a contrast, such as Drug - Placebo."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from pt_bridge.io.values.labels import likeness
from pt_bridge.io.values.text import folded

ARM_VARIABLE = r"(?:trt|treat|treatment|(?:act)?arm|group|grp|rx)(?:\d\d)?[pa]?(?:n|cd)?"
_NO_NAME = re.compile(
    rf"{ARM_VARIABLE}|active|treated|test|experimental|study|drug|dose|yes|true|all|overall|total|patients|subjects"
    r"|m?itt|fas|pp|primary|adjusted|ls|means?|diff(?:erence)?|effect|estimate|hazard|odds|risk|ratio|[hor]r|in|of|mg"
    r"|\d+(?:e\d*|mg)?"
)
SIZE = re.compile(r" ?\(n ?= ?[\d,]+\)$")  # as a report puts it after an arm's name
_A_CONTROL = re.compile(r"\b(?:pla|pb|pcb|contr|ctr|comp|ref|soc|stand|usual|sham|vehic|no |none|untreat|0$)")
_AGAINST = re.compile(r" (?:vs\.?|v\.?|versus|minus|over|against) | ?[-/] ?")


class Contrast(NamedTuple):
    """Our label for each side, or None for a side that is none of ours.

    With `described`, the first is no label of ours and no word for a control, as in Primary - Drug. With `foreign`,
    it is the name of an arm that we lack.
    """

    first: str | None
    second: str | None
    described: bool = False
    foreign: bool = False

    @property
    def is_whole(self) -> bool:
        return bool(self.first and self.second)


@dataclass(frozen=True)
class Arms:
    """`variable` is the column of the trial's data that held the arms, if we know it."""

    treatments: Sequence[str]
    controls: Sequence[str]
    variable: str = ""

    def named(self, label: str) -> str | None:
        """The one arm, treated or control, that `label` is, alone or after the name of an arm's variable."""
        text = _spelling(label)
        text = text[1:-1] if text[:1] + text[-1:] in ("()", "[]") else text
        arms = {arm: _spelling(arm) for arm in (*self.treatments, *self.controls)}
        found = [arm for arm, own in arms.items() if likeness(own) == likeness(text)]
        text = SIZE.sub("", text)
        found = found or [arm for arm, own in arms.items() if own == text]
        for name in filter(None, (re.escape(_spelling(self.variable)), ARM_VARIABLE)):
            term = rf"(?:{name}|(?:[\w.]+\()+{name}(?:[,)].*)?\))"
            found = found or [
                arm
                for arm, own in arms.items()
                if own in text and re.fullmatch(rf"{term}(?:[ =:_]*{re.escape(own)}|\[t\.{re.escape(own)}\])", text)
            ]
        return found[0] if len(found) == 1 else None

    def contrast(self, label: str) -> Contrast | None:
        """None if `label` is an arm's own, has no arm on either side, or can be read in two ways."""
        if self.named(label) is not None:
            return None
        text = _spelling(label)
        cuts = [(self._sides(text[: cut.start()], text[cut.end() :]), " " in cut[0]) for cut in _AGAINST.finditer(text)]
        found = {sides for sides, _ in cuts if sides.is_whole}
        found = found or {sides for sides, spaced in cuts if spaced and (sides.first or sides.second)}
        return found.pop() if len(found) == 1 else None

    def _sides(self, before: str, after: str) -> Contrast:
        first = self.named(before)
        described = first is None and not _A_CONTROL.search(before)
        return Contrast(first, self.named(after), described, self.is_foreign(before))

    def is_foreign(self, label: str) -> bool:
        """Whether it is another name, and not a code, a word such as Active, or a longer or shorter form of ours."""
        words = _words(label)
        names = {word for word in words if not _NO_NAME.fullmatch(word)}
        return not (self.named(label) or any(names <= own or own <= words for own in map(_words, self.treatments)))

    def is_not_ours(self, sides: Contrast) -> bool:
        """Whether it is reversed, or sets another arm against our control."""
        return (
            sides.first in self.controls
            or (sides.foreign and sides.second in self.controls)
            or (not (sides.first or sides.described) and sides.second in self.treatments)
        )

    def is_foreign_control(self, label: str) -> bool:
        return replace(self, treatments=self.controls).is_foreign(label) and not _A_CONTROL.search(label)

    def treatment(self, label: str) -> str | None:
        """The treated arm whose row has this label. A reversed contrast counts, so that it can fail as one."""
        if sides := self.contrast(label):
            others = [side for side in sides[:2] if side not in self.controls]
            return others[0] if len(others) == 1 else None
        return arm if (arm := self.named(label)) in self.treatments else None


def _words(label: str) -> set[str]:
    return set(re.findall(r"[^\W_]+", SIZE.sub("", folded(label))))


def _spelling(label: str) -> str:
    return re.sub("[‐‑‒–—―]", "-", folded(label))
