"""What a heading of R's or of a study report says that its column holds."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

from pt_bridge.validation.compare.cells import plain_signs
from pt_bridge.validation.compare.ours import Ours

RATIOS = ("hazard ratio", "odds ratio", "risk ratio", "ratio")
ESTIMATES = (*RATIOS, "risk difference", "difference", "estimate")
_INTERVAL = r"(?:wald|repeated)?(?:r?cis?|cl|conf(?:idence)?(?:int|intervals?|limits?)|interval)"
_LIMIT = rf"(?:{_INTERVAL}|limit|bound|conf)*"
_MEANS = r"(?:(?:ls|leastsquares?|adjusted|estimated)?means?|lsm)"
# Each is matched against the letters and digits of a term, so that R's Pr...z.. is Pr(>|z|).
_KINDS = {
    "hazard ratio": r"hr|hazardratio",
    "odds ratio": r"or|oddsratio(?:est)?",
    "risk ratio": r"rr|riskratio|relativerisk",
    "ratio": r"ratio|expcoef|expestimate",
    "risk difference": r"rd|riskdiff(?:erence)?",
    "difference": rf"(?:{_MEANS}|treatment|estimated|adjusted)?diff(?:erence)?(?:(?:in|of){_MEANS})?",
    "estimate": r"est|(?:point|parameter)?estimate|coef|coefficient|treatmenteffect",
    "se": r"se|secoef|stderr(?:or)?|standarderror",
    "statistic": r"[tz](?:stat|statistic|score)?|teststatistic",
    "df": r"dendf|ddf|degreesoffreedom",
    "p_value": r"p|pval(?:ue)?|pr[tz]|prchisq",
    "p_adjusted": r"adj(?:usted)?p(?:value)?|p(?:value)?adj(?:usted)?",
    "p_unadjusted": r"(?:raw|unadjusted|nominal)p(?:value)?",
    "interval": _INTERVAL,
    "ci_lower": rf"{_LIMIT}(?:lower|lwr){_LIMIT}|{_INTERVAL}low|lcl|lci|ll",
    "ci_upper": rf"{_LIMIT}(?:upper|upr){_LIMIT}|{_INTERVAL}high|ucl|uci|ul",
    "ratio_lower": r"(?:hr|or|rr)(?:lower|lcl)(?:cl)?|lower(?:exp|or|hr|rr)",
    "ratio_upper": r"(?:hr|or|rr)(?:upper|ucl)(?:cl)?|upper(?:exp|or|hr|rr)",
    "reject": r"(?:statistically)?signif(?:icant)?|(?:h0|null)?reject(?:ed)?(?:h0|null)?|conclusion",
    "ci_level": r"alpha|conf(?:idence)?level",
    "control": r"comparator|(?:comparator|control|reference)(?:arm|group|level|treatment)|reference|versus|vs",
}
_PEOPLE = r"(?:patients|subjects|participants)"
_COUNTS = {
    "n": rf"n|nobs|samplesize|(?:n|noof|numberof)?{_PEOPLE}n?|(?:n|number)analy[sz]ed",
    "events": rf"nn|(?:n|noof|numberof|{_PEOPLE}with)?(?:events?|responders)(?:n|nn|{_PEOPLE})?",
}
_SIDES = {
    "pair": ("t/c",),
    "control": ("control", "ctrl", "comparator", "reference", "ref"),
    "treatment": ("treatment", "treated", "trt", "active", "experimental"),
    "total": ("total", "overall"),
}
_LEVEL = re.compile(
    r"(?<![\d.])(\d\d?(?:[.,]\d+)?) ?(?:%|per ?cent|pct)"
    r"|(?:^x|\.\.)(\d\d?(?:\.\d+)?)\.\."  # as R makes a name of 2.5 % or 95% CI
    r"|(?:(?<=lower)|(?<=upper)|(?<=ci)|(?<=cl))[ ._]*0?\.?([89]\d(?:\.\d+|\d)?)(?!\d|[.,]\d| ?%)"
)
_TAILS = re.compile(r"(one|1|two|2)[ ._-]?(?:sided|tailed)")


@dataclass(frozen=True)
class Heading:
    """`kinds` has one for each term, and "" for a term that we do not know. `side` says whose count it is."""

    kinds: tuple[str, ...]
    level: str = ""
    tails: int | None = None
    side: str = ""
    percent: bool = False


def headings(columns: Sequence[str], ours: Ours) -> dict[str, Heading]:
    """The limits of confint, 2.5 % and 97.5 %, are known only as a pair."""
    found = {column: _heading(column, ours) for column in columns}
    stated = {column: one for column, one in found.items() if one.level and one.kinds[:1] != ("interval",)}
    for lower, low in stated.items():
        for upper, high in stated.items():
            share, is_pair = float(low.level), {*low.kinds, *high.kinds} <= {"ci_lower", "ci_upper"}
            if is_pair and share < 50 and abs(share + float(high.level) - 100) < 1e-9:
                level = f"{100 - 2 * share:.10g}"
                found |= {lower: Heading(("ci_lower",), level), upper: Heading(("ci_upper",), level)}
    return found


def is_our_effect(kind: str, ours: Ours) -> bool:
    effect = ours.settings.get("effect")
    if effect is None or kind == "estimate":
        return kind in ESTIMATES and (ours.ratio or kind not in RATIOS)
    return kind in ESTIMATES and kind in effect


def _letters(text: str) -> str:
    return re.sub(r"[\W_]", "", text)


def _kind(term: str, kinds: dict[str, str] = _KINDS) -> str:
    return next((kind for kind, pattern in kinds.items() if re.fullmatch(pattern, _letters(term))), "")


def _heading(column: str, ours: Ours) -> Heading:
    if column.strip() == "T":  # as often a time, or the treated
        return Heading(("",))
    text = re.sub(r"\[\d\]|(?<=[a-z)])\d$", "", plain_signs(column).replace("exp(-", "exp(minus "))
    level, tails = _LEVEL.search(text), _TAILS.search(text)
    text = _TAILS.sub(" ", _LEVEL.sub(" ", text))
    stated = next(filter(None, level.groups())).replace(",", ".") if level else ""
    if re.fullmatch(r"\d{3}", stated):  # survival's "lower .975"
        stated = f"{stated[:2]}.{stated[2]}"
    sides = (1 if tails[1] in ("one", "1") else 2) if tails else 2 if re.search(r"\|[tz]\|", text) else None
    found = Heading((), stated, sides, percent="%" in text)
    limits, *effect = re.split(r" (?:of|for) (?:the )?", text, maxsplit=1)  # as in "95% CI for the difference"
    if kind := _kind(limits if effect and is_our_effect(_kind(effect[0]), ours) else text):
        return replace(found, kinds=(kind,))
    if count := _count(text, ours):
        return replace(found, kinds=count[:1], side=count[1])
    control = "|".join(re.escape(plain_signs(name)) for name in (*ours.controls, "control"))
    text = re.sub(rf"\b(?:vs\.?|versus|from|over) (?:{control})(?!\w)", "", text)
    terms = re.split(rf"[()\[\],;±]| (?:and|with) |[ ._](?={_INTERVAL}\W*$)", text)
    return replace(found, kinds=tuple(_kind(term) for term in terms if _letters(term)))


def _count(text: str, ours: Ours) -> tuple[str, str] | None:
    """The kind of count, and whose it is. An arm's name alone may head its events out of its patients."""
    arms = ours.labels("treatment")
    labels = {"control": ours.controls, "treatment": arms * (len(arms) == 1)}
    if kind := _kind(text, _COUNTS):
        return kind, ""
    for side, words in _SIDES.items():
        for word in (*map(plain_signs, labels.get(side, ())), *words):
            rest, found = re.subn(rf"(?<![^\W_]){re.escape(word)}(?![^\W_])(?: arm| group)?", "", text, count=1)
            if found and (kind := _kind(rest, _COUNTS) if _letters(rest) else "n" if side == "total" else "fraction"):
                return kind, "" if re.search(rf"/ ?{re.escape(word)}", text) and side == "total" else side
    return None
