"""Visits that are no fixed time in the schedule: unscheduled ones, and those that copy others."""

from __future__ import annotations

import re
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from pt_bridge.endpoints.repeated.settings import RepeatedSettings
from pt_bridge.errors import ReadingWarning, counted, listing
from pt_bridge.estimators.cells import Array
from pt_bridge.io.values.labels import Labels
from pt_bridge.spelling import typed
from pt_bridge.trial.analysed import Finding, consulted, plain_name, tally
from pt_bridge.trial.visits import Subjects

_UNSCHEDULED = re.compile(r"unsch|unplan|(not|non)_?sched|(^|_)(uns|usv)\d*(_|$)")
_UNTIMED = re.compile(
    r"(early|premature)_?(term|disc|withdr|exit|stop|end)|discontinu|withdrawal|retriev|[lbw]ocf"
    r"|last_(obs|val|on|post|avail)|(^|_)(et|etv|extra|overall|worst|m(in|ax)(imum)?|average)\d*(_|$)"
)
# These may be one planned time for all, or the time at which each subject left.
_CLOSING = re.compile(r"(^|_)(end|eot|eos|fu)(_|$)|endpoint|final|last|terminat|follow_?up|exit|completion")
_BEFORE = re.compile(r"(?<!post_)(?<!post)baseline|screen|randomi[sz]ation|^(bl|(day|week|month|visit|d|w|v)?_?0+)$")
_TIME = re.compile(r"(day|week|wk|month|year|hour)s?_?\d|\d_?(min|h|day|week|wk|month|year)")
_CODE = re.compile(r"9{2,}\d?|8{2,}|7{3,}")
_NUMBER = re.compile(r"(?:visit|vis|v)?[ _]?(\d+)(\.\d+)?", re.IGNORECASE)
_TITLES = {"avisitn": "AVISIT", "visitnum": "VISIT", "visitn": "VISIT"}
_KIND = "unplanned-visits"
_FEW, _NEARLY_ALL, _RARE, _SAMPLE = 5, 0.9, 0.2, 2000


def check_visits(
    table: Subjects, settings: RepeatedSettings, visit: Labels, y: Array, at: int | None
) -> Iterator[Finding]:
    """`y` has a column for each of the visits, in their order if that is known. Without `at`, their mean is tested."""
    seen = ~np.isnan(y)
    held = np.flatnonzero(seen.any(axis=0)).tolist()
    if at is None:
        yield f"The effect is the mean of those at {listing((visit.names[v] for v in held), 30)}, with equal weights."
    elif settings.averaged:
        yield ReadingWarning(f"A visit has the label {visit.names[at]!r}, so it was tested, and not the visits' mean.")
    if len(held) < 2:
        return
    titles = _titles(table, str(settings.visit), visit.names)
    words = [plain_name(title or name) for title, name in zip(titles, visit.names, strict=True)]
    coded = _coded(visit.names, seen.mean(axis=0))
    untimed = [v for v in held if v in coded or _UNTIMED.search(words[v])]
    unplanned = [v for v in held if _UNSCHEDULED.search(words[v]) or (v in untimed and not _TIME.search(words[v]))]
    named = [v for v in held if v in untimed + unplanned or _CLOSING.search(words[v])]
    copies = _copies(y[:: 1 + len(y) // _SAMPLE], held, named)
    planned = [v for v in held if v not in unplanned + copies]

    def called(visits: list[int]) -> str:
        return listing(f"{visit.names[v]!r}" + f" ({titles[v]!r})" * bool(titles[v]) for v in visits)

    def finding(problem: str, wrong: bool, without: int | None = None) -> Finding:
        kept = [typed("where", f"{settings.visit}={visit.names[v]}") for v in planned if v != without]
        remedy = f"Keep the planned visits with {listing(kept, 6) or '--where'}."
        if wrong or _KIND in settings.allow:
            return settings.allowed(_KIND, problem, remedy)
        return ReadingWarning(f"{problem} {remedy}")

    if copies:
        yield finding(f"The visit {called(copies)} copies outcomes of other visits, which then count twice.", True)
    if others := [v for v in unplanned if v not in copies]:
        dropout = ", and no one who has it counts as a dropout before it" * bool(settings.impute)
        problem = f"The visit {called(others)} seems to be no planned time, but is modelled as one{dropout}."
        yield finding(problem, bool(settings.impute) or at is None)
    for v in (v for v in planned if at is None and _BEFORE.search(words[v])):
        yield finding(f"The visit {called([v])} seems to come before treatment, and would dilute the mean.", True, v)
    if settings.impute and visit.ordered:
        for v, back, clear in _returns(seen, planned, named):
            if clear or (v in named and (at is None or v > at)):
                problem = (
                    f"The visit {called([v])} may be for those who left: it gives an outcome to "
                    f"{counted(back, 'subject')} with none at the visit before, who then count as no dropouts."
                )
                yield finding(problem, clear and v in named, v)


def _returns(seen: Array, planned: list[int], named: list[int]) -> Iterator[tuple[int, int, bool]]:
    """Each closing visit to which subjects come back, how many do, and whether that is far more than at the others."""
    gaps = returns = 0
    for before, v in pairwise(planned):
        lacking = ~seen[:, before]
        count, back = int(np.count_nonzero(lacking)), int(np.count_nonzero(lacking & seen[:, v]))
        if back and (v in named or (v == planned[-1] and gaps >= 2 * _FEW)):
            yield v, back, back >= _FEW and back / count > 0.5 + returns / max(gaps, 1)
        gaps, returns = gaps + count, returns + back


def _titles(table: Subjects, column: str, names: list[str]) -> list[str]:
    """Each numbered visit's name, where the table has both."""
    named = _TITLES.get(plain_name(column))
    if named is None or (labels := consulted(table.long, named)) is None:
        return [""] * len(names)
    return [next(iter(tally(labels, table.visit.codes == table.visit.names.index(name))), "") for name in names]


def _coded(names: list[str], share: Array) -> set[int]:
    """Numbers such as 99 far past the others, and rare ones such as 4.1 beside 4."""
    found = {v: number for v, name in enumerate(names) if (number := _NUMBER.fullmatch(name))}
    whole = {v: int(number[1]) for v, number in found.items()}
    codes = {v for v in found if _CODE.fullmatch(found[v][1]) or (whole[v] in (97, 98) and 99 in whole.values())}
    last = max((whole[v] for v in found if v not in codes), default=0)
    plain = {whole[v] for v in found if not found[v][2]}
    between = {v for v in found if found[v][2] and whole[v] in plain and share[v] < _RARE}
    return {v for v in codes if whole[v] > 2 * last} | between


def _copies(y: Array, held: list[int], named: list[int]) -> list[int]:
    """On a coarse scale outcomes tie by chance, so a visit with an ordinary name must repeat everyone's last."""
    seen, found = ~np.isnan(y), []
    for v in sorted(held, key=lambda v: (v in named, seen[:, v].sum(), v), reverse=True):
        others = [one for one in held if one != v and one not in found]
        rows = np.flatnonzero(seen[:, v] & seen[:, others].any(axis=1))
        own, rest = y[rows, v], y[rows][:, others]
        if len(rows) < 2 * _FEW or np.ptp(own) == 0:
            continue
        last = rest[np.arange(len(rows)), len(others) - 1 - np.isnan(rest[:, ::-1]).argmin(axis=1)]
        same = rest == own[:, np.newaxis]
        by_chance = (rest == np.roll(own, 1)[:, np.newaxis]).any(axis=1).mean()
        if (own == last).all() or (v in named and same.any(axis=1).mean() >= max(_NEARLY_ALL, 2 * by_chance)):
            found.append(v)
    return found
