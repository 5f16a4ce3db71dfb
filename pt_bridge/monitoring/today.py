"""What today's data are to each arm: its next look, a look that it has had, later data of an ended arm, or too few."""

from __future__ import annotations

import json
import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field

import numpy as np

from pt_bridge._version import __version__
from pt_bridge.analysis.run import FittedTrial, failure_message
from pt_bridge.analysis.tables import EVENTS
from pt_bridge.endpoints.events import MANY_EVENTS
from pt_bridge.endpoints.stages import Fit
from pt_bridge.errors import InputError, listing, quoted
from pt_bridge.estimators.crossing import LEAST_GROWTH
from pt_bridge.io.output import plain
from pt_bridge.monitoring.amendment import same_statistic
from pt_bridge.monitoring.protocol import Protocol
from pt_bridge.monitoring.record import CONTINUE, Record, Row
from pt_bridge.options.check import refuse
from pt_bridge.trial.selection import select

MOST_TAKEN = 100
_JUMP = 4  # as if the SD had halved
_NAME_OTHERS = "Nothing was recorded. Name the arms that have a look today with --treatment."


@dataclass
class Today:
    """Each analysed arm is in one of these. A row has the analysis's figures, with its information and `final`.

    `passed` has why an arm has no look, and `failed` why an ended arm has no update. `unblinded` are warnings that
    a dry run must not show.
    """

    new: dict[str, Row] = field(default_factory=dict)
    same: list[str] = field(default_factory=list)
    later: dict[str, Row] = field(default_factory=dict)
    passed: dict[str, str] = field(default_factory=dict)
    failed: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    unblinded: list[str] = field(default_factory=list)


def same_data(look: Row, today: Row) -> bool:
    """Up to the roundings that another order of the rows brings."""
    return (
        all(look[name] == today[name] for name in ("n_treatment", "n_control"))
        and math.isclose(look["information"], today["information"], rel_tol=2e-6)
        and math.isclose(look["statistic"], today["statistic"], rel_tol=1e-6, abs_tol=1e-6)
    )


def source_of(fitted: FittedTrial) -> Row:
    table = fitted.trial.whole
    return {"data": table.name, "data_sha256": "" if table.source is None else table.source.sha256()}


def sort_arms(fitted: FittedTrial, protocol: Protocol, record: Record, final: bool) -> Today:
    today, failures, fits = Today(), fitted.result.failures, {fit.treatment: fit for fit in fitted.fits}
    for arm, own in failures.groupby("treatment", sort=False):
        if record.has_ended(arm):
            today.failed[arm] = failure_message(own)
        elif (events := _too_few_events(fitted, arm)) is not None:
            today.passed[arm] = f"{arm!r} has too few outcomes or events yet to be analysed."
            split = f"{arm!r} has {events[1]} and its controls {events[0]}"
            today.unblinded += [f"No bound was applied, for harm either. Of the events, {split}."] * any(events)
    if len(others := failures[~failures["treatment"].isin([*today.failed, *today.passed])]):
        raise InputError(f"{failure_message(others)}\n{_NAME_OTHERS}")
    for row in fitted.result.to_frame().to_dict("records"):
        arm = row["treatment"]
        before, ended = record.of(arm), record.has_ended(arm)
        if ended and not before:
            today.failed[arm] = f"{arm!r} was closed before any look, so its analysis is that of analyze()."
            continue
        row = _measured(row, fits[arm], fitted, protocol, before[-1] if ended else None)
        if before and same_data(before[-1], row):
            today.same.append(arm)
        elif ended:
            _place_later_data(today, before, row)
        else:
            _place_next_look(today, before, row, protocol, final)
    if today.passed and not (today.new or today.same or today.later):
        raise InputError(f"{' '.join(today.passed.values())} Nothing was recorded. Wait for more data.")
    if final:
        _check_final(today, protocol, record)
    return today


def _too_few_events(fitted: FittedTrial, arm: str) -> list[int] | None:
    """Those of the controls and of the arm, if either has no outcome yet, or has none of only a few events.

    None of many is a large effect, which must not be passed over.
    """
    trial = fitted.trial
    try:
        patients = select(trial, trial.arm.names.index(arm))
    except InputError:
        return None
    if not np.bincount(patients.cell % 2, minlength=2).all():
        return [0, 0]
    outcomes = trial.outcomes.value if trial.outcomes.event is None else trial.outcomes.event
    events = np.bincount(patients.cell % 2, outcomes[patients.rows] == 1, 2).astype(int)
    is_few = EVENTS[0] in fitted.result.results and not events.all() and events.sum() < MANY_EVENTS
    return events.tolist() if is_few else None


def _measured(row: Row, fit: Fit, fitted: FittedTrial, protocol: Protocol, ended: Row | None) -> Row:
    """With the information. An arm that has `ended` is measured against the maximum of that look."""
    method, settings, of = str(row["method"]), protocol.settings, ended["plan"]["of"] if ended else protocol.maximum.of
    counted = {"patients": int(fit.stages.with_outcome().sum()), "events": sum(row.get(name, 0) for name in EVENTS)}
    counts = {name: counted[name] for name in settings.counted}
    if score := fit.score_test(method):  # at the null, they are finite at any counts
        _, variance, _, slope = score.terms(protocol.hypothesis.null)
        information, variance = float(slope**2 / variance) if variance else 0.0, float(variance)
    else:
        se, scale = float(fit.estimates[method].se), fit.stages.score_scale(fit.computed_by.get(method, method))
        information, variance = se**-2, se**-2 if scale is None else (se * scale) ** 2
    amounts = {"information": information, **counts}
    refuse(of not in amounts, f"For this outcome, [monitoring] takes max_information or {listing(counts)}, not {of}.")
    own = {name: ended[name] for name in ("maximum", "eligible")} if ended else protocol.of_arm(row["treatment"])
    order = json.dumps(fitted.endpoint.order(fitted.trial.outcomes), ensure_ascii=False)
    return (
        row
        | own
        | {"categories": order, "counted": next(iter(counts.values()))}
        | {"information": information, "information_fraction": amounts[of] / own["maximum"], "score_variance": variance}
        | {"plan": protocol.terms, "tables": score and plain(asdict(score.tables))}
        | source_of(fitted)
        | {"pt_bridge": __version__}
    )


def _check_order(last: Row, row: Row) -> None:
    before, order = (json.loads(one["categories"]) for one in (last, row))
    refuse(
        same_statistic(last["plan"], row["plan"])
        and [one for one in before if one in order] != [one for one in order if one in before],
        f"The outcome's categories were ordered {quoted(before, 30)}, and are now {quoted(order, 30)}. Restore their "
        "order, or amend the plan's levels.",
    )


def _place_later_data(today: Today, before: Sequence[Row], row: Row) -> None:
    """They take the place of the look that stopped the arm, or follow its last look if it was closed between looks."""
    arm, last = row["treatment"], before[-1]
    _check_order(last, row)
    earlier = before if last["decision"] == CONTINUE and _clock(last, row, True) else before[:-1]
    clock = _clock(earlier[-1], row, True) if earlier else row["score_variance"]
    if clock:
        final = last["final"] or row["information_fraction"] >= 1
        today.later[arm] = row | {"score_variance": clock, "final": final, "look": len(earlier) + 1}
    else:
        today.failed[arm] = f"These data hold too little of {arm!r} to replace those of its last look. Check the file."


def _place_next_look(today: Today, before: Sequence[Row], row: Row, protocol: Protocol, declared: bool) -> None:
    arm, clock, final = row["treatment"], row["score_variance"], declared or row["information_fraction"] >= 1
    if not clock > 0:
        today.passed[arm] = f"The outcomes of {arm!r} and its controls are all alike, so they hold no information yet."
        return
    refuse(
        not declared and _ends_on_few_events(row, protocol),
        f"With so few events or non-events, the information of {arm!r} seems complete, and this look would "
        "be its last. Nothing was recorded. Wait for more events, or if it is the last, add --final=true. "
        "A new plan can count patients instead of max_information.",
    )
    if len(before) >= MOST_TAKEN and not final:
        raise InputError(f"{arm!r} has had {MOST_TAKEN} looks, which is the limit. Wait for the last.")
    for last in before[-1:]:
        _check_order(last, row)
        if clock := _clock(last, row, declared):
            today.notes += _jump_in_information(last, row)
            break
        patients = [one["n_treatment"] + one["n_control"] for one in (last, row)]
        if "patients" in protocol.settings.counted or row["counted"] != last["counted"] or patients[1] < patients[0]:
            raise InputError(_not_grown(last, row))
        today.passed[arm] = (
            f"{arm!r} and its controls have no new event since look {last['look']}, so the information has not "
            "grown. If these data correct that look's, withdraw it with history()."
        )
        return
    today.new[arm] = row | {"score_variance": clock, "final": final, "look": len(before) + 1}


def _ends_on_few_events(row: Row, protocol: Protocol) -> bool:
    """The fewer the events, the more precise a risk difference seems."""
    if protocol.maximum.of != "information" or protocol.settings.ratio or EVENTS[0] not in row:
        return False
    events = sum(row[name] for name in EVENTS)
    return row["information_fraction"] >= 1 and min(events, row["counted"] - events) < MANY_EVENTS


def _clock(last: Row, row: Row, must_end: bool) -> float:
    """Today's score variance if it has grown since the `last` look, and otherwise 0.

    One outlier can undo the growth. So where an arm `must_end`, it may grow as the patients or events did.
    """
    clock, more = row["score_variance"], row["counted"] / last["counted"]
    if not same_statistic(last["plan"], row["plan"]):
        return clock
    informed = clock >= LEAST_GROWTH * last["score_variance"]
    then, now = (one["information_fraction"] * one["maximum"] for one in (last, row))
    if informed and (now > then * (1 + 1e-12) or last["plan"]["of"] != row["plan"]["of"]):
        return clock
    if must_end and more > 1:
        return clock if informed else last["score_variance"] * max(more, LEAST_GROWTH)
    return 0.0


def _jump_in_information(last: Row, row: Row) -> list[str]:
    growth = row["information"] / last["information"] * last["counted"] / row["counted"]
    note = (
        f"For its patients or events, {row['treatment']!r} has {growth:.3g} times the information that it had at look "
        f"{last['look']}. If the outcome's unit or coding has changed, this look's bound is wrong."
    )
    return [note] * (growth > _JUMP and same_statistic(last["plan"], row["plan"]))


def _not_grown(last: Row, row: Row) -> str:
    then, now = (
        f"{one['information']:.5g} from {one['n_treatment'] + one['n_control']:,} patients, "
        f"a fraction of {one['information_fraction']:.3f}"
        for one in (last, row)
    )
    informed = row["score_variance"] >= LEAST_GROWTH * last["score_variance"]
    return (
        f"The information{' fraction' * informed} of {row['treatment']!r} has not grown since look {last['look']} "
        f"(then {then}; now {now}), so nothing was recorded. Check the data cut, wait for more data, or name the other "
        "arms with --treatment. If these data correct that look's, withdraw it first with history()."
        + " If these are its last data, add --final=true."
        * (row["counted"] > last["counted"])
    )


def _check_final(today: Today, protocol: Protocol, record: Record) -> None:
    """A look that is declared final spends all of an arm's alpha, so it must not fall on an arm by accident."""
    if late := [arm for arm in today.same if record.state(arm) == CONTINUE]:
        too_late = f"These data are already an interim look of {quoted(late)}, and a look never changes"
        refuse(not today.new, f"{too_late}. A final look needs more information.")
        today.notes.append(f"{too_late}, so it is not final.")
    last_interim = (0.5, *protocol.rule.looks)[-2]
    fractions = {arm: row["information_fraction"] for arm, row in today.new.items()}
    short = [f"{arm!r} (at {fraction:.0%})" for arm, fraction in fractions.items() if fraction < last_interim]
    others = len(today.new) > 1 or bool(today.same or today.later) or any(map(record.has_ended, record.steps))
    refuse(
        bool(short) and others and not protocol.named,
        f"--final would also end {listing(short, 50)}, short of {last_interim:.0%} of the maximum, and spend all the "
        "alpha that is left. Nothing was recorded. Name the arms that end today with --treatment; the others can have "
        "an interim look in a run of their own.",
    )
