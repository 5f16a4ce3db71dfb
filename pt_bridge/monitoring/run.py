"""`monitor`."""

from __future__ import annotations

import datetime as dt
import json
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any, Unpack

import pandas as pd

from pt_bridge._version import __version__
from pt_bridge.analysis.plan import settings_and_monitoring
from pt_bridge.analysis.run import FittedTrial, failure_message, run_analysis
from pt_bridge.analysis.tables import EVENTS, of_arms, tabled
from pt_bridge.endpoints.base import hypothesis_of
from pt_bridge.endpoints.declared import OPTIONS, option_fields
from pt_bridge.endpoints.events import MANY_EVENTS
from pt_bridge.endpoints.keywords import AnalysisOptions, MonitoringTable
from pt_bridge.endpoints.settings import Settings
from pt_bridge.endpoints.stages import Fit
from pt_bridge.errors import InputError, PtBridgeWarning, listing, quoted
from pt_bridge.estimators.sequential import Rule
from pt_bridge.io.output import check_target, plain, write_files
from pt_bridge.io.read import Data
from pt_bridge.io.source import FilePath
from pt_bridge.io.values.text import folded
from pt_bridge.monitoring.history import History, Row, locked, plan_terms, read_history
from pt_bridge.monitoring.look import CONTINUE, FUTILITY, has_ended, next_look, same_data
from pt_bridge.monitoring.result import Monitoring, plan_with_rule
from pt_bridge.monitoring.rule import Maximum, parse_monitoring
from pt_bridge.options import check
from pt_bridge.options.check import refuse
from pt_bridge.options.fields import flag_of, parse_options, shows_options
from pt_bridge.results.base import Reports, check_report, report_texts
from pt_bridge.spelling import spelled

_OF_THE_HISTORY = ["maximum", "eligible", "categories", "recorded", "data", "data_sha256", "pt_bridge"]


@dataclass(frozen=True)
class Protocol:
    """The analysis at each look, and the rule that judges it."""

    settings: Settings
    rule: Rule
    maximum: Maximum

    @property
    def terms(self) -> dict[str, Any]:
        return plan_terms(self.settings, self.rule, self.maximum)


@shows_options(option_fields(summaries=False))
def monitor(
    data: Data,
    *,
    history: FilePath,
    plan: FilePath | None = None,
    final: bool = False,
    monitoring: MonitoringTable | None = None,
    report: Reports = None,
    **options: Unpack[AnalysisOptions],
) -> Monitoring:
    """Analyse today's data as the next look of each arm, and add the looks to the JSON file `history`.

    The TOML file `plan` holds the options of `analyze` and the table [monitoring]; `monitoring` may give that table
    instead. `final` makes this the last look, and `treatment` names the arms that have one today. After an error,
    the history is as it was.
    """
    protocol, final = protocol_of(options, plan, monitoring), check.flag(final, "final")
    inputs = [data, plan, protocol.settings.windows, protocol.settings.adsl]
    path = check_target(history, inputs)
    refuse(path in check_report(report, inputs), "The report would replace the history. Rename it.")
    read_history(path, protocol.terms)
    fitted = run_analysis(data, protocol.settings, stacklevel=3)
    with locked(path):
        result, after = take_looks(fitted, protocol, path, final)
        if not result.new_looks:
            result.warnings.append(f"No arm has a new look: each has ended, or these data are already in {path.name}.")
        write_files(report_texts(result, report) | ({path: after.text()} if result.new_looks else {}), inputs)
    warn_of_looks(result, fitted)
    return result


def warn_of_looks(result: Monitoring, fitted: FittedTrial) -> None:
    """The analysis has issued its own warnings."""
    for note in result.warnings[len(fitted.result.warnings) :]:
        warnings.warn(PtBridgeWarning(note), stacklevel=3)


def protocol_of(options: Mapping[str, Any], plan: Any, monitoring: Any) -> Protocol:
    """Unlike any other option, `treatment` may differ from the plan's: arms have their looks on different days."""
    today = parse_options(OPTIONS, options, "the options").get("treatment")
    fixed = {name: one for name, one in options.items() if folded(name) != "treatment"}
    settings, planned = settings_and_monitoring(fixed, plan)
    settings = replace(settings, treatment=today or settings.treatment)
    refuse(planned is not None and monitoring is not None, "The plan already has [monitoring]. Leave out monitoring.")
    refuse(
        planned is None and monitoring is None,
        "Monitoring needs a plan with a [monitoring] table: looks, spending, and max_information, patients or events.",
    )
    rule, maximum = parse_monitoring(monitoring if planned is None else planned, hypothesis_of(settings))
    if maximum is None:
        raise InputError("[monitoring] needs max_information, patients or events: what a comparison ends with.")
    for name in (name for name in settings.unmonitored if getattr(settings, name) != OPTIONS[name].default):
        remedy = "Each arm spends its own alpha, so divide alpha instead" if name == "adjust" else "Leave it out"
        raise InputError(f"{flag_of(name)} is not for interim looks. {remedy}.")
    refuse(settings.inference == "permutation", "A permutation test is not for interim looks. Leave it out.")
    possible = [method for method in settings.possible_methods() if method in settings.monitored]
    refuse(
        len(settings.methods()) != 1 or settings.methods()[0] not in possible,
        f"Interim looks need one method whose correlation between looks is known. Use {settings.recommended}; "
        f"the choices are {listing(possible)}.",
    )
    return Protocol(settings, rule, maximum)


def take_looks(fitted: FittedTrial, protocol: Protocol, path: Path, final: bool) -> tuple[Monitoring, History]:
    """The result, and the history as it would then be. Nothing is written."""
    analysis, settings, history = fitted.result, protocol.settings, read_history(path, protocol.terms)
    failures = analysis.failures[[not has_ended(history.of(arm)) for arm in analysis.failures["treatment"]]]
    if len(failures):
        remedy = "Nothing was recorded. Name the arms that have a look today with --treatment."
        raise InputError(f"{failure_message(failures)}\n{remedy}")
    fits, new, current = {fit.treatment: fit for fit in fitted.fits}, [], []
    source = _source(fitted)
    for row in analysis.to_frame().to_dict("records"):
        arm = row["treatment"]
        before, today = history.of(arm), _today(row, fits[arm], fitted, protocol, history)
        if before and same_data(before[-1], today):
            current.append(arm)
        elif not has_ended(before):
            refuse(
                not today["score_variance"] > 0,
                f"The outcomes of {arm!r} and its controls are all alike, so they hold no information yet. "
                "Nothing was recorded. Name the arms that have a look today with --treatment.",
            )
            refuse(
                not final and _ends_on_few_events(today, protocol),
                f"With so few events or non-events, the information of {arm!r} seems complete, and this look would "
                "be its last. Nothing was recorded. Wait for more events, or if it is the last, add --final=true. "
                "A new plan can count patients instead of max_information.",
            )
            found, hypothesis = fits[arm].estimates[row["method"]], hypothesis_of(settings)
            if score := fits[arm].score_test(row["method"]):
                found, hypothesis = score.linearised(hypothesis)
            look = next_look(before, today, found, protocol.rule, hypothesis, settings.null, final)
            new.append(look | source)
            current.append(arm)
    late = [arm for arm in current if history.of(arm) and arm not in {look["treatment"] for look in new}]
    late = [arm for arm in late if final and history.of(arm)[-1]["decision"] == CONTINUE]
    too_late = f"These data are already an interim look of {quoted(late)}, and a look never changes"
    refuse(bool(late) and not new, f"{too_late}. A final look needs more information.")
    after = History(history.plan, [*history.looks, *new])
    named = {*fits, *analysis.failures["treatment"]}
    arms = [
        arm for arm in dict.fromkeys(one["treatment"] for one in after.looks) if arm in named or not settings.treatment
    ]
    notes = [*_notes(after, new, [arm for arm in arms if arm not in named], protocol.rule, path)]
    notes += [f"{too_late}, so it is not final."] * bool(late)
    rule = plain(asdict(protocol.rule) | {"maximum": protocol.maximum.amount, "maximum_of": protocol.maximum.of})
    own = {
        "settings": analysis.settings | {"monitoring": rule},
        "results": pd.DataFrame([after.of(arm)[-1] for arm in arms]).drop(columns=_OF_THE_HISTORY),
        "visits": tabled("visits", []),
        "warnings": [*analysis.warnings, *map(spelled, notes)],
        "plan": plan_with_rule(analysis.plan, rule),
        "looks": pd.DataFrame(after.looks),
        "new_looks": [look["treatment"] for look in new],
    }
    return Monitoring(**of_arms(analysis, current) | own), after


def _today(row: Row, fit: Fit, fitted: FittedTrial, protocol: Protocol, history: History) -> Row:
    arm, method, of = row["treatment"], str(row["method"]), protocol.maximum.of
    counted = {"patients": int(fit.stages.with_outcome().sum()), "events": sum(row.get(name, 0) for name in EVENTS)}
    counts = {name: counted[name] for name in protocol.settings.counted}
    information, score_variance = _information(fit, method, protocol.settings)
    amounts = {"information": information, **counts}
    refuse(of not in amounts, f"For this outcome, [monitoring] takes max_information or {listing(counts)}, not {of}.")
    flags = sorted(column for name, column in protocol.settings.flags() if folded(name) == folded(arm))
    own: Row = {"maximum": protocol.maximum.for_arm(arm), "eligible": ", ".join(flags)}
    order = fitted.endpoint.order(fitted.trial.outcomes)
    for last in history.of(arm)[-1:]:
        for name in (name for name in own if last[name] != own[name]):
            raise InputError(f"The plan has changed for {arm!r}: its {name} was {last[name]!r}. Restore the plan.")
        before = json.loads(last["categories"])
        refuse(
            [one for one in before if one in order] != [one for one in order if one in before],
            f"The outcome's categories were ordered {quoted(before, 30)}, and are now "
            f"{quoted(order, 30)}. Restore their order.",
        )
    return (
        row
        | own
        | {"categories": json.dumps(order, ensure_ascii=False), "counted": next(iter(counts.values()))}
        | {"information": information, "information_fraction": amounts[of] / own["maximum"]}
        | {"score_variance": score_variance}
    )


def _ends_on_few_events(today: Row, protocol: Protocol) -> bool:
    """The fewer the events, the more precise a risk difference seems."""
    if protocol.maximum.of != "information" or protocol.settings.ratio or EVENTS[0] not in today:
        return False
    events = sum(today[name] for name in EVENTS)
    return today["information_fraction"] >= 1 and min(events, today["counted"] - events) < MANY_EVENTS


def _information(fit: Fit, method: str, settings: Settings) -> tuple[float, float]:
    """And the variance of the score. A score method has both at the null, where they are finite at any counts."""
    if score := fit.score_test(method):
        _, variance, _, slope = score.terms(hypothesis_of(settings).null)
        return float(slope**2 / variance) if variance else 0.0, float(variance)
    se, scale = float(fit.estimates[method].se), fit.stages.score_scale(fit.computed_by.get(method, method))
    return se**-2, se**-2 if scale is None else (se * scale) ** 2


def _source(fitted: FittedTrial) -> Row:
    table = fitted.trial.whole
    digest = None if table.source is None else table.source.sha256()
    recorded = dt.datetime.now(dt.UTC).isoformat(timespec="seconds")
    return {"recorded": recorded, "data": table.name, "data_sha256": digest or "", "pt_bridge": __version__}


def _notes(history: History, new: list[Row], absent: list[str], rule: Rule, path: Path) -> Iterator[str]:
    if absent := [arm for arm in absent if history.of(arm)[-1]["decision"] == CONTINUE]:
        yield f"These data lack {quoted(absent)}, of {path.name}. If an arm was renamed, restore its label."
    again = [one["treatment"] for one in new if one["look"] > 1]
    if again := [arm for arm in again if history.of(arm)[-2]["decision"] == FUTILITY]:
        yield f"{quoted(again)} had a look after futility, which does not bind. --treatment leaves out a stopped arm."
    second = (rule.looks[0] + rule.looks[1]) / 2 if len(rule.looks) > 1 else float("inf")
    if late := [one["treatment"] for one in new if one["look"] == 1 and one["information_fraction"] > second]:
        yield (
            f"{path.name} has no earlier look of {quoted(late)}, though the first planned one is well past. If there "
            "were looks, this is the wrong history, and the bound is too low."
        )
    if going := [one["treatment"] for one in new if one["look"] >= len(rule.looks) and one["decision"] == CONTINUE]:
        yield f"{quoted(going)}: this is an interim look, short of the maximum. Alpha is kept for --final=true."
