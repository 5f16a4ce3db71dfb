"""The tables and files of an analysis or a look, checked as their reader gets them."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from importlib.util import find_spec
from typing import Any

from pt_bridge.io.output import csv_text
from pt_bridge.io.values.text import folded
from pt_bridge.report.blocks import Picture
from pt_bridge.results.base import Result
from pt_bridge.results.checks import FAILED, NOT_RUN, PASSED, Check, not_run
from pt_bridge.validation.coverage import EXEMPT, IN_TABLES, NO_RTF
from pt_bridge.validation.documents.check import Checked, check_document
from pt_bridge.validation.documents.content import Document
from pt_bridge.validation.documents.expected import Expected, expected_tables, stated
from pt_bridge.validation.documents.origin import origin_checks
from pt_bridge.validation.documents.printed import shown
from pt_bridge.validation.documents.read import document_of
from pt_bridge.validation.r.inputs import Case, is_path
from pt_bridge.validation.tolerances import every_option

FORMS = ("text", "CSV", "HTML", "RTF")
_MEASURES = {"rd": "risk difference", "rr": "risk ratio", "or": "odds ratio", "rmst": "difference in restricted means"}
_SIDES = {"greater": ("<=", ">", "less"), "less": (">=", "<", "greater"), "two-sided": ("=", "!=", None)}
_NAMING = ("outcome", "stage", "date", "strata", "site", "covariate", "factor", "baseline", "competing", "visit")


def expected_of(case: Case, content: Mapping[str, Any], checks: Sequence[Check], found: Mapping[str, Any]) -> Expected:
    """`content` is our JSON, `checks` are R's of it, and `found` is R's analysis."""
    options, trial = every_option(case.fitted.settings), case.fitted.trial
    words = _hypothesis(found) | _analysed(case) | _rule(content["settings"])
    outcome, label = case.fitted.settings.outcome, content["columns"][0]["label"]
    words["labelled"] = words["subject"].replace(outcome, f"{label} ({outcome})", 1) if outcome and label else None
    facts = {name: stated(one) for name, one in words.items()}
    given = [getattr(options, name) or () for name in _NAMING]
    names = [name for one in given for name in ([one] if isinstance(one, str) else one)]
    names += [words["subject"], *trial.arm.names]
    prose = [*content["remarks"], *(f"{row['detail']}." for row in content["warning_details"])]
    prose += [row["note"] for row in content["subgroups"] if row["note"]]
    inputs = trial.inputs(hash_frames=False)
    sources = [case.data, case.fitted.settings.adsl]
    return Expected(
        expected_tables(content, checks, facts, case.fitted.settings.summaries),
        facts,
        sorted(set(names), key=len, reverse=True),
        sorted(set(map(shown, prose)), key=len, reverse=True),
        content["settings"],
        content["plan"],
        [one if is_path(source) else {"sha256": None} for one, source in zip(inputs, sources, strict=False)],
    )


def _hypothesis(found: Mapping[str, Any]) -> dict[str, Any]:
    """As R took it from the user's options."""
    test = {name: one[0] for name, one in found["test"].items()}
    side = "two-sided" if test["sides"] == 2 else "greater" if test["direction"] > 0 else "less"
    return dict(zip(("within", "beyond", "reverse"), _SIDES[side], strict=True)) | {
        "alternative": side,
        "sides": "Two" if side == "two-sided" else "One",
        "direction": "lower" if side == "less" else "higher",
        "side": "below" if side == "less" else "above",
        "alpha": float(test["alpha"]),
        "confidence": 100 * (1 - float(test["alpha"])),
        "null_value": float(found["null_value"][0]),
        "no_effect": int(test["ratio"]),
        "contrast": "over" if test["ratio"] else "minus",
    }


def _analysed(case: Case) -> dict[str, Any]:
    """From the options as they were typed, and not by the words that the endpoints have for them."""
    settings, trial = case.fitted.settings, case.fitted.trial
    given = every_option(settings)
    adjusted = given.covariate or given.factor or given.baseline
    logs = given.transform == "log"
    means = "adjusted difference" if adjusted else "difference in means"
    effects = {
        "continuous": "adjusted " * bool(adjusted) + "ratio of geometric means" if logs else means,
        "binary": _MEASURES.get(given.measure),
        "survival": _MEASURES.get(given.measure, "subdistribution " * bool(given.competing) + "hazard ratio"),
        "ordinal": "common odds ratio",
    }
    subject = f"{given.outcome} at {given.visit} {given.at}" if given.visit else given.outcome or "Summaries"
    subject = f"{given.outcome}, averaged over {given.visit}" if folded(given.at) == "mean" else subject
    if given.time:
        subject += f" over {given.time}"
        effects["continuous"] = "ratio of slopes" if given.measure == "ratio" else "difference in slopes"
    event = ", ".join(given.event) if isinstance(given.event, tuple) else given.event
    subject += f" = {event}" * (settings.endpoint == "binary" and not settings.summaries)
    named = ("margin", "inference", "adjust", "permutations", "seed", "ties", "df", "stage", "horizon")
    return {name: getattr(given, name) for name in named} | {
        "subject": subject,
        "effect": effects[folded(settings.endpoint)],
        "event": f"{given.censor} = 0" if given.censor else f"{given.status} = {event}",
        "control": trial.arm.names[trial.control],
        "where": ", ".join(given.where) or None,
        "method": settings.methods()[0],
        "pair": "treated",
        "against": "controls",
        "mean": "Mean category" if settings.endpoint == "ordinal" else "Geometric mean" if logs else "Mean",
        "ls_mean": "Geometric " * logs + "LS mean",
        "of_logs": " of logs" * logs,
        "tested": "p" if given.adjust == "none" else "Adjusted p",
    }


def _rule(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Each key of [monitoring], with a list as a sentence has it."""

    def words(value: Any) -> Any:
        if isinstance(value, list):
            return ", ".join(f"{one:g}" if isinstance(one, int | float) else str(one) for one in value) or None
        return value

    rule = {name: words(one) for name, one in settings.get("monitoring", {}).items() if not isinstance(one, dict)}
    prior = settings.get("monitoring", settings)
    rule["prior_mean"] = "no effect" if prior.get("prior_mean") is None else prior["prior_mean"]
    rule["prior_sd"] = prior.get("prior_sd") or "flat"
    rule |= {"direction": rule["benefit"]} if rule.get("benefit") else {}
    return rule | {"interval": "Credible" if rule.get("posterior") else "Repeated"}


def file_checks(document: Document, expected: Expected) -> tuple[list[Check], list[str]]:
    """Of a delivered file. Also the main results that could not be placed."""
    checked = check_document(document, expected)
    return [*origin_checks(document, expected, checked.checks), *checked.checks], checked.lacking


def printed_checks(
    result: Result, forms: Collection[str], expected: Expected, check: Callable[..., Checked] = check_document
) -> Iterator[Check]:
    """Of what the run would print. What agrees makes one check for each format, since R's values are already listed."""
    for form in forms:
        if form == "RTF" and find_spec("rtflite") is None:
            yield not_run(IN_TABLES, form, "all", NO_RTF)
            continue
        checked = check(document_of(form, _printed(result, form)), expected, exact=form == "CSV")
        counts = Counter(one.status for one in checked.checks)
        for name in checked.lacking:
            yield Check(IN_TABLES, form, name, "not found", "present", status=FAILED)
        if counts[PASSED]:
            yield Check(IN_TABLES, form, "all", status=PASSED, note=f"{counts[PASSED]:,} numbers and statements")
        for one in checked.checks:
            if one.status == FAILED or (one.status == NOT_RUN and one.note not in EXEMPT.values()):
                yield one


def _printed(result: Result, form: str) -> str:
    from pt_bridge.report.html import page

    if form == "HTML":
        return page(block for block in result._blocks(page=True) if not isinstance(block, Picture))
    return (
        result._rtf(pictures=False) if form == "RTF" else csv_text(result.to_frame()) if form == "CSV" else str(result)
    )
