"""What a committee must be told of a run's looks."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from pt_bridge.analysis.posterior import posterior_warnings
from pt_bridge.analysis.run import FittedTrial
from pt_bridge.errors import listing, quoted
from pt_bridge.monitoring.amendment import same_meaning
from pt_bridge.monitoring.family import successes, unsound_warning
from pt_bridge.monitoring.protocol import Protocol
from pt_bridge.monitoring.record import CONTINUE, EFFICACY, FUTILITY, HARM, Record, Row
from pt_bridge.monitoring.rule import EARLIER
from pt_bridge.monitoring.today import Today, same_data


def update_words(update: Row) -> str:
    crossed = "crosses" if update["as_a_look"]["reject"] else "does not cross"
    return (
        f"With {update['updated_n_treatment']:,}/{update['updated_n_control']:,} patients, the estimate is "
        f"{update['updated_estimate']:.6g}, and z = {update['updated_z']:.3f} {crossed} {update['updated_bound']:.3f}."
    )


def count_warnings(record: Record, today: Today, protocol: Protocol, name: str) -> Iterator[str]:
    """Those that tell nothing of an effect. `name` is the history's."""
    yield from today.notes
    yield from (f"No look: {why}" for why in today.passed.values())
    looks = protocol.rule.looks
    second = (looks[0] + looks[1]) / 2 if len(looks) > 1 else float("inf")
    if late := [arm for arm, row in today.new.items() if row["look"] == 1 and row["information_fraction"] > second]:
        yield (
            f"{name} has no earlier look of {quoted(late)}, though the first planned one is well past. If there "
            "were looks, this is the wrong history, and the bound is too low."
        )
    if protocol.rule.family and today.new and protocol.settings.methods()[0] != protocol.settings.safe_method:
        yield (
            "A family's arms are tested far in the tail, where a method's excess of errors is largest: with rare "
            f"events or small stages it can be several times alpha. Use {protocol.settings.recommended}."
        )
    if protocol.settings.repeats and protocol.maximum.of == "patients" and today.new:
        yield (
            "For slopes, patients counts each from their first outcome, so an arm's last look comes when recruitment "
            "ends, and may miss much follow-up. Plan by max_information, or take that look once follow-up is complete."
        )
    voided = record.voided()
    if again := [arm for arm, row in today.new.items() if any(same_data(look, row) for look in voided)]:
        yield f"These data of {quoted(again)} are those of a look that was voided. Check that this is the right file."
    if not (today.new or today.later):
        yield f"No arm has a new look: each has ended, or these data are already in {name}."


def posterior_doubts(fitted: FittedTrial, today: Today, protocol: Protocol) -> Iterator[str]:
    """Where a posterior rule has just judged by an approximation that is off."""
    rule, fits = protocol.rule, [fit for fit in fitted.fits if fit.treatment in today.new]
    own = replace(protocol.settings, posterior=bool(rule.posterior), prior_mean=rule.prior_mean, prior_sd=rule.prior_sd)
    for note in posterior_warnings(fits, own):
        yield from (f"{arm!r} was judged by the normal posterior. {detail}." for arm, detail in note.details)


def look_warnings(
    record: Record, today: Today, updates: Mapping[str, Row], protocol: Protocol, earlier: FittedTrial | None, name: str
) -> Iterator[str]:
    """`record` has today's looks."""
    new, rule = {arm: record.of(arm) for arm in today.new}, protocol.rule
    yield from count_warnings(record, today, protocol, name)
    yield from today.unblinded
    yield from (f"No update: {why}" for why in today.failed.values())
    if again := [arm for arm, looks in new.items() if len(looks) > 1 and looks[-2]["decision"] == FUTILITY]:
        yield f"{quoted(again)} had a look after futility, which does not bind. If it stopped, close it with history()."
    last = [looks[-1] for looks in new.values()]
    if going := [one["treatment"] for one in last if one["look"] >= len(rule.looks) and one["decision"] == CONTINUE]:
        yield f"{quoted(going)}: this is an interim look, short of the maximum. Alpha is kept for --final=true."
    yield from _directions([record.of(arm)[-1] for arm in (*new, *today.same)], protocol)
    if last and rule.has_harm and protocol.hypothesis.null:
        yield (
            f"Like every z, that for harm is measured from the null value ({protocol.settings.null:g}), and not from "
            "no effect. So harm here means worse than that value, and need not mean worse than the control."
        )
    for look in (look for look in last if rule.efficacy):
        if rule.overspends(look["arm_alpha"], protocol.settings.alpha):
            yield (
                f"With its looks so far and those to come, the bounds give {look['treatment']!r} a type I error of "
                f"{look['arm_alpha']:.4g}, which is above alpha ({protocol.settings.alpha:g})."
            )
    for arm, update in updates.items():
        yield from _changed_decision(arm, record.of(arm)[-1], update)
    yield from _after_amendments(record, protocol, today)
    yield from unsound_warning(record)
    yield from _of_the_earlier_outcome(last, protocol, earlier) if earlier else ()


def _directions(looks: Sequence[Row], protocol: Protocol) -> Iterator[str]:
    for look in (look for look in looks if look["decision"] == EFFICACY):
        if protocol.rule.either_side(protocol.hypothesis):
            side = "lower" if look["statistic"] < 0 else "higher"
            yield (
                f"{look['treatment']!r} has crossed on the {side} side. The plan has no direction of benefit, so this "
                "is called efficacy even if it is harm. In [monitoring], benefit = lower or higher tells them apart."
            )


def _after_amendments(record: Record, protocol: Protocol, today: Today) -> Iterator[str]:
    older = [
        f"look {look['look']} of {arm!r}"
        for arm in record.arms()
        for look in record.of(arm)
        if not same_meaning(look["plan"], record.plan)
    ]
    if older:
        yield (
            f"An amendment has changed the statistic or its direction since {listing(older, 30)}. The z, estimate and "
            "decision of such a look are in the terms of its own plan, and not of the plan that is stated here."
        )
    rule, succeeded = protocol.rule, len(successes(record)[0])
    for arm in (arm for arm in record.arms() if rule.spending is not None):
        last, may_succeed = record.of(arm)[-1], not record.has_ended(arm) or arm in today.new
        if may_succeed and last["decision"] != EFFICACY:
            spent, alpha = last.get("alpha_spent", 0), rule.shared(protocol.hypothesis, succeeded).alpha
            if spent >= alpha and not (last["final"] and last["efficacy_bound"] < math.inf):
                yield (
                    f"{arm!r} has spent {spent:.3g} of alpha, and the plan now gives it {alpha:.3g}. With none left, "
                    f"no result can show its efficacy{', unless another arm passes alpha on' * bool(rule.family)}."
                )


def _changed_decision(arm: str, last: Row, update: Row) -> Iterator[str]:
    now, was = update["as_a_look"], last["decision"]
    stands = f"The decision of look {last['look']} ({was}) stays on record. {update_words(update)}"
    again = now["statistic"] * last["statistic"] > 0 and (now["reject"] if last["reject"] else now["decision"] == was)
    if was in (EFFICACY, HARM) and not again:
        yield f"With these data of {arm!r}, the bound for {was} is no longer crossed. {stands}"
    elif was not in (EFFICACY, HARM) and now["decision"] in (EFFICACY, HARM):
        yield f"With these data of {arm!r}, the bound for {now['decision']} is crossed, though it has ended. {stands}"
    if update["updated_n_treatment"] + update["updated_n_control"] < last["n_treatment"] + last["n_control"]:
        yield f"These data have fewer patients of {arm!r} and its controls than its last look had. Check the file."


def _of_the_earlier_outcome(looks: Sequence[Row], protocol: Protocol, earlier: FittedTrial) -> Iterator[str]:
    yield from (f"For {EARLIER}: {text}" for text in earlier.result.warnings)
    if unjudged := [look["treatment"] for look in looks if not look["final"] and "futility_z" not in look]:
        yield f"Futility was not judged for {quoted(unjudged)}, whose {EARLIER} cannot be analysed yet."
    if earlier.settings.endpoint != protocol.settings.endpoint and "alternative" not in protocol.differing:
        yield f"{EARLIER} takes its direction of benefit from the main outcome. State its own alternative."
