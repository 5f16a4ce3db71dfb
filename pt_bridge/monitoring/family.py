"""One day's looks of all arms. In a family, they pass alpha on as Maurer and Bretz describe, with Holm's graph."""

from __future__ import annotations

from collections.abc import Iterator

from pt_bridge.errors import quoted
from pt_bridge.monitoring.amendment import same_spending, same_statistic
from pt_bridge.monitoring.look import judged
from pt_bridge.monitoring.protocol import Protocol
from pt_bridge.monitoring.record import CONTINUE, EFFICACY, FUTILITY, HARM, NOT_SHOWN, Record, Row
from pt_bridge.monitoring.today import Today
from pt_bridge.options.check import refuse


def successes(record: Record) -> tuple[list[str], list[str]]:
    """The arms that have shown efficacy, and those that did so with alpha from a success that was since voided."""
    needed = {
        arm: record.of(arm)[-1].get("others_succeeded", 0) for arm in record.steps if record.state(arm) == EFFICACY
    }
    sound: list[str] = []
    for arm in sorted(needed, key=needed.__getitem__):
        sound += [arm] * (needed[arm] <= len(sound))
    return sound, [arm for arm in needed if arm not in sound]


def unsound_warning(record: Record) -> Iterator[str]:
    if unsound := successes(record)[1]:
        yield (
            f"The efficacy of {quoted(unsound)} was shown with alpha from a success that has been voided, so it no "
            "longer holds the family-wise error. Void it too, and take the look again."
        )


def check_size(record: Record, today: Today, protocol: Protocol) -> None:
    arms, size = list(dict.fromkeys([*record.arms(), *today.new])), protocol.rule.family
    refuse(
        size is not None and len(arms) > size,
        f"The family has {size} arms, and with these looks there would be {len(arms)}: {quoted(arms, 30)}. "
        "Raise family by an amendment, or keep an arm that is no part of it in a history of its own.",
    )


def decide(record: Record, today: Today, protocol: Protocol) -> tuple[list[Row], list[Row]]:
    """The new looks, and the earlier ones that show efficacy with the alpha that has been passed on since.

    An earlier look is tested again if it is of today's data, or was the arm's last. If there are later data of that
    arm, they must be today's, and must cross the bound too.
    """
    if not protocol.rule.family:
        return [judged(record.of(arm), row, protocol) for arm, row in today.new.items()], []
    again = {arm: record.of(arm)[-1] for arm in record.arms() if _may_be_retested(record, arm, today, protocol)}
    looks, retests = dict(today.new), {}
    succeeded, sought = len(successes(record)[0]), -1
    while sought < succeeded < protocol.rule.family:
        sought = succeeded
        for arm in (arm for arm, look in looks.items() if look.get("decision") not in (EFFICACY, HARM)):
            looks[arm] = judged(record.of(arm), today.new[arm], protocol, sought)
            succeeded += looks[arm]["decision"] == EFFICACY
        for arm in (arm for arm, look in again.items() if arm not in retests and look["others_succeeded"] < sought):
            rows = again[arm], *([today.later[arm]] if arm in today.later else [])
            found = [judged(record.of(arm)[:-1], row, protocol, sought) for row in rows]
            if all(look["decision"] == EFFICACY for look in found):
                retests[arm], succeeded = found[0], succeeded + 1
    return list(looks.values()), list(retests.values())


def _may_be_retested(record: Record, arm: str, today: Today, protocol: Protocol) -> bool:
    plan, state = record.of(arm)[-1]["plan"], record.state(arm)
    is_known = arm in today.later or not (record.steps[arm][-1].updated or arm in today.failed)
    is_current = state in (CONTINUE, FUTILITY, NOT_SHOWN) if arm in today.same else state == NOT_SHOWN and is_known
    return is_current and same_spending(plan, protocol.terms) and same_statistic(plan, protocol.terms)
