"""Arms that are analysed as one, such as the doses of a drug."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from pt_bridge.errors import InputError, listing, quoted, suggest
from pt_bridge.io.values.labels import Labels, likeness
from pt_bridge.options.check import refuse
from pt_bridge.trial.options import TrialOptions
from pt_bridge.trial.outcomes import listed_labels


@dataclass(frozen=True)
class Pools:
    """`members` are the arms as the table has them. `of` gives the pool of each that is in one, even if yet to open."""

    members: Labels
    of: dict[str, str]

    def arm_of(self, label: str) -> str:
        """The name under which the patients with this label are analysed."""
        member = self.members.spelling(label)
        return self.of.get(member, member)

    def members_of(self, arm: str) -> list[int]:
        return [code for code, name in enumerate(self.members.names) if self.of.get(name, name) == arm]

    def named(self, typed: str) -> str | None:
        """The pool of this name."""
        return next((name for name in self.of.values() if likeness(name) == likeness(typed)), None)

    def arms(self) -> Labels:
        """A pool has the place of its first member."""
        members = self.members
        if not self.of:
            return members
        pooled = [self.of.get(name, name) for name in members.names]
        names = list(dict.fromkeys(pooled))
        recode = np.array([names.index(name) for name in pooled], dtype=members.codes.dtype)
        return Labels(recode[members.codes], names, members.ordered, members.aliases)

    def remarks(self) -> Iterator[str]:
        for name in dict.fromkeys(self.of.values()):
            own = [member for member, pool in self.of.items() if pool == name]
            said = (repr(one) + " (no patient yet)" * (one not in self.members.names) for one in own)
            yield f"{name!r} pools {listing(said, 30)}, in the mix in which they were randomised."


def read_pools(members: Labels, later: Sequence[str], options: TrialOptions) -> Pools:
    """`later` are the arms that only patients after the as-of date have."""
    known, of = Labels(members.codes, [*members.names, *later], aliases=members.aliases), dict[str, str]()
    for name, text in options.pools():
        for typed in listed_labels(text, known):
            if (member := known.spelling(typed)) not in known.names:
                raise InputError(
                    f"The pool {name!r} names {typed!r}, but column {options.arm!r} has no such arm. "
                    f"{suggest(typed, known.names)}"
                )
            if of.setdefault(member, name) != name:
                raise InputError(
                    f"{member!r} is in the pools {quoted([of[member], name])}, but an arm can be in only one. "
                    "Analyse each pool in a run of its own."
                )
    pools = Pools(members, of)
    for name in dict.fromkeys(of.values()):
        other = known.spelling(name)
        taken = pools.named(name) != name or (other in known.names and of.get(other) != name)
        refuse(taken, f"The pool {name!r} has the name of another arm or pool. Give it a name of its own.")
    for option in ("control", "treatment"):
        for typed in getattr(options, option):
            if not pools.named(typed) and (pool := of.get(known.spelling(typed))):
                raise InputError(
                    f"--{option} names {typed!r}, which is in the pool {pool!r}. Name the pool instead, "
                    "or take that arm out of --pool."
                )
    return pools
