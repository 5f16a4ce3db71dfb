"""A study's plan, read and checked before any data are."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from pt_bridge.analysis.plan import ANALYSIS, MONITORING, TESTING, beside_plan, is_study, plan_text
from pt_bridge.endpoints.declared import OPTIONS, settings_from
from pt_bridge.endpoints.settings import Settings
from pt_bridge.errors import InputError, quoted, suggest
from pt_bridge.io.source import Source, read_toml
from pt_bridge.io.values.text import folded
from pt_bridge.options import check
from pt_bridge.options.check import refuse
from pt_bridge.options.fields import flag_of, parse_options
from pt_bridge.report.blocks import printable
from pt_bridge.spelling import either, spelled
from pt_bridge.study.tables import HOLM
from pt_bridge.trial.options import label

HIGHER, LOWER = "higher", "lower"
_SHARED_KEYS = ("data", "benefit", *OPTIONS)
_OF_A_SIDE = {"greater": HIGHER, "less": LOWER}


@dataclass(frozen=True, eq=False)
class PlannedAnalysis:
    """`options` are the keywords of `analyze`, with those that it has from the top of the plan.

    `benefit` is as the plan states it, or in the order of testing the side of a one-sided test.
    """

    name: str
    data: str
    options: dict[str, Any]
    settings: Settings
    benefit: str | None
    tested: bool


@dataclass(frozen=True)
class StudyPlan:
    """`analyses` are in the order of testing, and then the descriptive ones as the plan lists them."""

    source: Source
    text: str
    analyses: list[PlannedAnalysis]
    across_arms: str | None

    @property
    def tested(self) -> list[PlannedAnalysis]:
        return [one for one in self.analyses if one.tested]

    def files(self) -> list[Any]:
        """Those that no output may replace."""
        tables = (file for one in self.analyses for file in (one.data, one.settings.windows, one.settings.adsl))
        return [self.source.path, *tables]


def read_plan(path: Any) -> StudyPlan:
    try:
        source, content = read_toml(path)
    except InputError as error:
        if str(path).lower().endswith(".toml"):
            raise
        raise InputError(f"A study takes a plan in TOML, which names its data. {error}") from None
    if not is_study(content):
        raise InputError(f"{source.name} has no [[{ANALYSIS}]], so it is not a study's plan. {_other_use(content)}")
    top = _keys(content, (ANALYSIS, TESTING, *_SHARED_KEYS), source.name)
    tables = _named(top.pop(ANALYSIS, None), source.name)
    order, across_arms = _testing(top.pop(TESTING, None), list(tables), source.name)
    names = dict.fromkeys([*order, *tables])
    analyses = [_analysis(name, top, tables[name], name in order, source) for name in names]
    plan = StudyPlan(source, plan_text(content), analyses, across_arms)
    _check_one_family(plan.tested)
    return plan


def _other_use(content: Mapping[str, Any]) -> str:
    if "theta" in map(folded, content) or "grid" in map(folded, content):
        commands = ("pt-bridge power or simulate", "pt.power() or pt.simulate()", "pt_power() or pt_simulate()")
        return f"It is a scenario: use {either(*commands)}."
    command = "monitor()" if MONITORING in map(folded, content) else "analyze()"
    return f"For the plan of one analysis, use {command} with --plan."


def _keys(table: Mapping[str, Any], allowed: Sequence[str], place: str) -> dict[str, Any]:
    refuse(
        MONITORING in map(folded, table),
        f"There is [{MONITORING}] in {place}, but the order of testing does not allow for interim looks. "
        "Give that analysis a plan of its own, and use monitor().",
    )
    return check.known_keys(table, allowed, place)


def _named(tables: Any, file: str) -> dict[str, dict[str, Any]]:
    refuse(
        not (tables and isinstance(tables, list) and all(isinstance(one, dict) for one in tables)),
        f"{file} needs a table for each analysis. Start each with the line [[{ANALYSIS}]], in double brackets.",
    )
    found: dict[str, dict[str, Any]] = {}
    for number, table in enumerate(tables, 1):
        keys = _keys(table, ("name", *_SHARED_KEYS), place := f"analysis {number} of {file}")
        name = label(keys.pop("name", ""), f"The name of {place}")
        refuse(not name or "\n" in name or printable(name) != name, f'Give {place} a name of one line: name = "...".')
        refuse(folded(name) in map(folded, found), f"{file} has two analyses called {name!r}. Rename one.")
        found[name] = keys
    return found


def _testing(table: Any, names: Sequence[str], file: str) -> tuple[list[str], str | None]:
    if table is None:
        return [], None
    place = f"[{TESTING}] of {file}"
    for key in (key for key in table if folded(key) in _SHARED_KEYS) if isinstance(table, dict) else ():
        raise InputError(f"{key} is in {place}. Move it to the top, above the first [[{ANALYSIS}]].")
    keys = check.known_keys(table, ("order", "across_arms"), place)
    known, order = {folded(name): name for name in names}, []
    for name in (label(one, "order") for one in check.many(keys.get("order"))):
        refuse(folded(name) not in known, f"order names {name!r}, which is no analysis. {suggest(name, names)}")
        refuse(known[folded(name)] in order, f"order names {name!r} twice. Remove one.")
        order.append(known[folded(name)])
    refuse(not order, f'{place} has no order. Write order = ["{names[0]}"], or leave out [{TESTING}].')
    return order, check.choice(keys.get("across_arms", HOLM), "across_arms", (HOLM, "none"))


def _analysis(name: str, top: dict[str, Any], own: dict[str, Any], tested: bool, source: Source) -> PlannedAnalysis:
    options = {key: value for key, value in (top | own).items() if value not in ("", [], {})}
    data, benefit = options.pop("data", None), options.pop("benefit", None)
    try:
        refuse(not isinstance(data, str), 'It needs its file: write data = "FILE", there or at the top.')
        options = beside_plan(options, source)
        settings = settings_from(parse_options(OPTIONS, options, source.name), summaries=False)
        if tested:
            _check_one_test(settings)
        if "measure" in own and settings.reverses:
            _check_own_direction(settings, own, top)
        benefit = _benefit(benefit, settings, tested)
    except InputError as error:
        hint = _from_the_top(str(error), [key for key in top if key not in own])
        raise InputError(f"Analysis {name!r} of {source.name}: {error}{hint}") from None
    file = os.fspath(source.path.parent / os.path.expanduser(data))
    return PlannedAnalysis(name, file, options, settings, benefit, tested)


def _from_the_top(message: str, inherited: Sequence[str]) -> str:
    """The remedy for a key at the top that one analysis cannot take. It is never passed over."""
    for key in inherited:
        if re.match(rf"(The )?({re.escape(spelled(flag_of(key)))}|{key})(?![\w-])", message):
            return f' This analysis has {key} from the top: move it to those that need it, or write {key} = "" here.'
    return ""


def _check_one_test(settings: Settings) -> None:
    refuse(
        settings.adjust != "none",
        f"--adjust would adjust twice, since across_arms in [{TESTING}] does so for the order. Leave it out.",
    )
    refuse(
        len(settings.methods()) > 1 or "all" in settings.method,
        "--method names several, but the order of testing needs one test. Name one, and put the others in an "
        "analysis outside the order.",
    )


def _check_own_direction(settings: Settings, own: Mapping[str, Any], top: Mapping[str, Any]) -> None:
    key = "benefit" if settings.alternative == "two-sided" else "alternative"
    refuse(
        key in top and key not in own,
        f"Its {settings.effect_name} may point the other way from the other effects: a higher one means "
        f"{settings.directions()[0]}. Give it its own {key}.",
    )


def _benefit(stated: Any, settings: Settings, tested: bool) -> str | None:
    side = _OF_A_SIDE.get(settings.alternative)
    if stated is None:
        return side if tested else None
    benefit = check.choice(stated, "benefit", (HIGHER, LOWER))
    refuse(
        side not in (None, benefit),
        f"benefit is {benefit}, but alternative is {settings.alternative}. Correct one; a one-sided test needs no "
        "benefit.",
    )
    return benefit


def _check_one_family(tested: Sequence[PlannedAnalysis]) -> None:
    def labels(names: Sequence[str]) -> frozenset[str]:
        return frozenset(map(folded, names))

    terms: dict[str, Callable[[Settings], Any]] = {
        "alpha": lambda one: one.alpha,
        "control": lambda one: labels(one.control),
        "treatment": lambda one: labels(one.treatment),
        "pool": lambda one: frozenset(
            (folded(name), folded(arm)) for name, arms in one.pools() for arm in arms.split(",")
        ),
    }
    for key, term in terms.items():
        first: dict[Any, str] = {}
        for one in (one for one in tested if term(one.settings)):
            first.setdefault(term(one.settings), one.name)
        refuse(
            len(first) > 1,
            f"The analyses {quoted(first.values())} differ in {key}, but those in the order of testing "
            f"are one family. Give {key} once, at the top, or take an analysis out of the order.",
        )
