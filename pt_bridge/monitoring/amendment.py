"""Changes to a trial that has had looks: of its plan, and of its arms' labels."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from typing import Any

from pt_bridge.errors import InputError, listing, quoted, suggest
from pt_bridge.io.values.text import folded, label_text
from pt_bridge.monitoring.protocol import Protocol
from pt_bridge.monitoring.record import AMEND, RENAME, START, Record, Row
from pt_bridge.monitoring.rule import EARLIER, FUTILITIES
from pt_bridge.options import check
from pt_bridge.options.check import refuse
from pt_bridge.trial.options import NOT_A_DATA_CUT

_NON_BINDING = (*FUTILITIES, "power", EARLIER, "harm", "benefit")
_HARMLESS = (*_NON_BINDING, "missing", "cut", "similar_labels", "id")
_OF_ALPHA = ("alpha", "spending", "efficacy", "posterior", "family")
# After a change in any other term, a look has another statistic, whose correlation with the earlier ones is unknown.
_SAME_STATISTIC = (
    *_HARMLESS, *_OF_ALPHA, "looks", "of", "prior_mean", "prior_sd", "control", "where", "stage", "date", "strata",
    "site", "sparse", "visit_order", "pool",
)  # fmt: skip
_WORDS = {"of": "what the maximum counts"}


def _differing(before: Mapping[str, Any], after: Mapping[str, Any]) -> list[str]:
    return [name for name in {**before, **after} if before.get(name) != after.get(name)]


def same_statistic(before: Row, after: Row) -> bool:
    return set(_differing(before, after)) <= set(_SAME_STATISTIC)


def same_spending(before: Row, after: Row) -> bool:
    return not set(_differing(before, after)) & set(_OF_ALPHA)


def same_meaning(before: Row, after: Row) -> bool:
    """Whether a z and an estimate read alike under both plans."""
    return same_statistic(before, after) and before.get("benefit") == after.get("benefit")


def reason_text(value: Any, name: str) -> str:
    refuse(not (isinstance(value, str) and value.strip()), f"{name} needs a reason in words, for the record.")
    return " ".join(str(value).split())


def _is_harmless(name: str, before: Any, after: Any, record: Record) -> bool:
    if name == "control":  # an arm that earlier data held may have been chosen for its results
        seen = set(map(folded, record.known())) - set(map(folded, before))
        return set(before) <= set(after) and seen.isdisjoint(map(folded, after))
    if name == "alpha":
        return (after or 0.05) < (before or 0.05)
    return name in _HARMLESS


def _shown(value: Any) -> str:
    if isinstance(value, dict):
        return f"({listing((f'{name} {_shown(one)}' for name, one in value.items()), 30)})"
    if isinstance(value, list):
        return " and ".join(map(_shown, value))
    return f"{value:.15g}" if isinstance(value, float) else "the default" if value is None else str(value) or "none"


def amended(record: Record, run: int, protocol: Protocol, reason: str | None, name: str) -> tuple[Record, list[str]]:
    """The record under today's plan, and what the user must be told. `name` is the history's."""
    terms = protocol.terms
    if not record.entries:
        refuse(reason is not None, f"There is no {name} to amend. Check --history, or leave out --amend.")
        return record.adding(run, START, plan=terms), []
    before, changes, risky = record.plan, [], []
    for key in _differing(before, terms):
        changes.append(f"{_WORDS.get(key, key)} was {_shown(before.get(key))}, and is {_shown(terms.get(key))}")
        risky += [] if _is_harmless(key, before.get(key), terms.get(key), record) else [_WORDS.get(key, key)]
    arms = dict(_changed_arms(record, protocol))
    for arm, own in arms.items():
        kept = record.terms_of(arm)
        changes += [f"for {arm!r}, its {key} was {_shown(kept[key])}, and is {_shown(own[key])}" for key in own]
        risky += ["the size" if key == "maximum" else "eligibility" for key in own]
    if not changes:
        return record, [f"The plan is as {name} has it, so there is nothing to amend."] * (reason is not None)
    detail = f"{'; '.join(changes)}."
    refuse(
        reason is None,
        f"The plan has changed since the looks in {name}: {detail} Restore the plan, or record the amendment with "
        "--amend and its reason." + f" {NOT_A_DATA_CUT}" * ("cut" in _differing(before, terms)),
    )
    notes = []
    if risky and record.arms():
        notes.append(
            f"This amendment can raise the type I error: it changes {listing(dict.fromkeys(risky), 30)} after looks "
            "at unblinded data. Alpha already spent stays spent, and the level holds only if the amendment was "
            "decided without knowledge of those looks' results."
        )
        detail += " It can raise the type I error."
    if "family" in risky and record.arms():
        notes.append("The looks so far had other shares of alpha, so the family-wise error may be above alpha.")
    if not same_statistic(before, terms) and record.arms():
        notes.append("The test statistic has changed, so later looks are taken as independent of the earlier ones.")
    detail = f"The plan changed: {detail}"
    return record.adding(run, AMEND, detail=detail, reason=reason, plan=terms, arms=arms), notes


def _changed_arms(record: Record, protocol: Protocol) -> Iterator[tuple[str, Row]]:
    """An arm that has ended keeps the terms that it had."""
    for arm in (arm for arm in record.arms() if not record.has_ended(arm) and protocol.maximum.covers(arm)):
        own = protocol.of_arm(arm)
        if changed := {key: own[key] for key in _differing(record.terms_of(arm), own)}:
            yield arm, changed


def new_labels(value: Any) -> dict[str, str]:
    pairs = [(label_text(old), label_text(new)) for old, new in check.pairs(value, "rename", "OLD=NEW")]
    names = dict(pairs)
    refuse(len(set(names.values())) < len(pairs), "--rename takes each old label and each new one once.")
    return names


def renamed(record: Record, run: int, names: Mapping[str, str], present: Collection[str]) -> Record:
    """`present` are the arms in today's data. A renaming that the record already has is passed over."""
    done = {pair for entry in record.entries for pair in entry.get("names", {}).items()}
    names = {old: new for old, new in names.items() if (old, new) not in done and old != new}
    known = sorted(record.known())
    for old, new in names.items():
        refuse(old not in known, f"The history has no arm {old!r} to rename. {suggest(old, known)}")
        refuse(new not in present, f"These data have no arm {new!r}. {suggest(new, present)}")
        if old in present and old not in names.values():
            raise InputError(f"These data still have an arm {old!r}, so it was not renamed. Check --rename.")
        if new in record.steps and new not in names:
            raise InputError(f"{new!r} has looks of its own. If they were {old!r}'s, withdraw them with history().")
    detail = listing((f"{old} is now {new}" for old, new in names.items()), 200)
    return record.adding(run, RENAME, detail=f"{detail}.", names=names) if names else record


def lost_arms(record: Record, present: Collection[str], first: Collection[str], protocol: Protocol) -> Iterator[str]:
    """Warnings of arms that today's data lack. Those in `first` are to have their first look."""
    absent = [arm for arm in record.steps if arm not in (*present, *protocol.settings.control)]
    going = [arm for arm in absent if not record.has_ended(arm)]

    def appearing(gone: Collection[str]) -> list[str]:
        together = list(record.labels())
        return [new for new in first if any(not any({old, new} <= one for one in together) for old in gone)]

    if new := appearing(going):
        problem = f"These data lack {quoted(going)}, which has not ended, and {quoted(new)} is new."
        remedy = "If the arm was renamed, give --rename with OLD=NEW; if it left the trial, close it with history()."
        yield protocol.settings.allowed("new-arm", problem, remedy)
    elif new := appearing(absent):
        yield (
            f"These data lack {quoted(absent)}, which has ended, and {quoted(new)} is new. If it is the same arm, "
            "this look gives it a second chance: withdraw the look with history(), and give --rename."
        )
    elif going and not protocol.settings.treatment:
        yield f"These data lack {quoted(going)}. If an arm left the trial, close it with history()."
