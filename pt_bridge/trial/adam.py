"""What ADaM's variables say of the analysed rows: how they were derived, and who belongs in the analysis."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence

import numpy as np

from pt_bridge.errors import ConcurrencyWarning, MissingDataWarning, ReadingWarning, listing, quoted
from pt_bridge.io.table import Table
from pt_bridge.io.values.labels import Labels, likeness
from pt_bridge.io.values.numbers import MISSING
from pt_bridge.io.values.text import folded
from pt_bridge.spelling import typed
from pt_bridge.trial.analysed import NO, YES, Analysed, Finding, consulted, marked, plain_name, tally, with_counts
from pt_bridge.trial.measures import check_measures, measure_columns
from pt_bridge.trial.options import TrialOptions
from pt_bridge.trial.unknown import companion, unknown_by_companion
from pt_bridge.trial.visits import Subjects

# Derivation types that stand in for a value that was not measured, and those that restate what was.
_IMPUTED = re.compile(
    r"(?<![a-z])(m?[a-z]{1,2}ocf|nocb|[bw](c|oc|ov)|lov|lvcf|mo(v|th)|m[il]|mcmc|fcs|nri|j2r|cir|endpoint)(?![a-z])"
    r"|imput|carr(y|ied)|(worst|best).?case|interp|extrap|predict|last.?(obs|val)"
)
_MEASURED = re.compile(
    r"average|avg|mean|median|(max|min)(imum)?|sum|total|lvpd|(half.?)?[lu]?lo[dq]|bl[oq]+|observed|oc|none|original"
)
# A parameter's name has words of medicine, such as MI, mL and predicted, so fewer of them tell.
_IMPUTED_PARAMETER = re.compile(r"[lbw]ocf|(?<![a-z])(imputed|imputation|carried.forward)")
_NOT_IMPUTED = re.compile(r"(?<![a-z])(no[nt]?|without).(m?[lbw]ocf|imput|carried)")
_DERIVATION = r"dtype_?\d*|(a(val)?_?imp|(a(val)?_?)?impu(t|tation)?)_?(type?|meth(od)?)"
_IMPUTED_FLAG = r"(is_|a(val)?_?|chg_?)?((imputed|[lbw]ocf)(_?f(l|lag|n)?)?|imp(ut?)?_?f(l|lag|n)?)|aval_?imp"
_TIME, _CENSOR = r"aval|((surv|fu|event)_?)?time|time_to_\w+", r"cnsr|cens(or(ed)?)?"
_IMPUTATION = r"(x_)?imputation(_?(no|num(ber)?))?|impnum|imputnm|mi_m|imp"
_POPULATION = r"(m?itt|fas|saf|eff|pprot|pps?|compl|comp\d+|enrl|eval)[rp]?f[ln]|m?itt"
_AFTER_RANDOMISATION = r"(pprot|pps?|compl|comp\d+)[rp]?f[ln]"
_RANDOMISED, _ANALYSIS = r"randf[ln]", r"anl\d\df[ln]"
_PLANNED, _ACTUAL = r"trt(\d\d|seq)?pn?|tr(t|\d\d)pg\d+n?|arm(cd)?", r"trt(\d\d|seq)?an?|tr(t|\d\d)ag\d+n?|actarm(cd)?"
_NO_ARM = re.compile(
    r"screen(ing)?_?fail(ure|ed)?s?|scrnfail|not_?(assigned|assgn|randomi[sz]ed|treated|trt)|unassigned"
    r"|unplan(ned_treatment)?"
)


def adam_columns(header: Sequence[str], options: TrialOptions) -> list[str]:
    """The columns that the checks will consult, for a reader to decode along with those that the options name."""
    if options.summaries:
        return []
    patterns = [_IMPUTED_FLAG, _IMPUTATION, _POPULATION, _RANDOMISED, _ANALYSIS, measure_columns(options)]
    patterns += [_DERIVATION, *filter(None, [companion(options.outcome)])]
    patterns += [_CENSOR] * bool(re.fullmatch(_TIME, plain_name(options.outcome)))
    patterns += ["ablfl|avisit|atpt|studyid|evntdesc|cnsdtdsc", *["visit"] * bool(options.visit_column())]
    patterns += [_PLANNED, _ACTUAL] * bool(re.fullmatch(f"{_PLANNED}|{_ACTUAL}", plain_name(options.arm)))
    wanted = re.compile("|".join(patterns))
    return [name for name in header if wanted.fullmatch(plain_name(name))]


def check_adam(data: Analysed, arm: Labels) -> Iterator[Finding]:
    """Refuses what would make the result wrong, and gives warnings and remarks of the rest."""
    if not data.options.summaries:
        of_outcomes = (check_measures, unknown_by_companion, _censoring, _derived_rows, _imputed_parameter)
        for check in (*of_outcomes, _imputations, _times, _flags, _treatments, _studies):
            yield from check(data)
        yield from _unassigned(data.options, arm)


def _censoring(data: Analysed) -> Iterator[Finding]:
    outcome = data.options.outcome
    if not data.timed and re.fullmatch(_TIME, plain_name(outcome)):
        for column, labels in data.columns(_CENSOR):
            if count := data.count(marked(labels, lambda name: name in YES or (name.isdigit() and int(name)))):
                yield ReadingWarning(
                    f"By column {column!r}, {outcome!r} is censored for {count}, but was analysed as if it were "
                    f"complete. For a time to an event, use {data.options.for_times} with {typed('censor', column)}."
                )


def _derived_rows(data: Analysed) -> Iterator[Finding]:
    for column, labels in data.columns(_DERIVATION):
        found = tally(labels, data.rows)
        imputed = {name: count for name, count in found.items() if _IMPUTED.search(name.casefold())}
        others = {name: count for name, count in found.items() if name not in imputed}
        unclear = {name: count for name, count in others.items() if not _MEASURED.fullmatch(name.casefold())}
        if imputed:
            yield _imputed(data, column, labels, imputed)
        if unclear and _models_dropout(data):
            yield MissingDataWarning(
                f"Rows derived as {with_counts(unclear)}, by column {column!r}, count as observed. "
                "If they are imputed, leave them out with --where."
            )
        elif others:
            yield f"Outcomes that were derived, by column {column!r}: {with_counts(others)}."
    for column, labels in data.columns(_IMPUTED_FLAG):
        found = tally(labels, data.rows)
        plain = all(name.casefold() in YES + NO for name in found)
        imputed = {name: n for name, n in found.items() if (name.casefold() in YES if plain else _says_imputed(name))}
        if imputed:
            yield _imputed(data, column, labels, imputed)


def _imputed_parameter(data: Analysed) -> Iterator[Finding]:
    """Its name does not tell which rows are imputed, nor that any is."""
    for column, labels in data.columns("param(cd)?") if data.options.imputation is None else ():
        for name in (name for name in tally(labels, data.rows) if _says_imputed(name)):
            problem = f"Column {column!r} has {name[:80]!r}, so some outcomes may be imputed. They count as observed."
            remedy = "This analysis allows for dropout itself, so give it the observed rows."
            warns = _models_dropout(data) and "imputed-rows" not in data.options.allow
            yield MissingDataWarning(f"{problem} {remedy}") if warns else problem
            return


def _says_imputed(name: str) -> bool:
    return bool(_IMPUTED_PARAMETER.search(name.casefold())) and not _NOT_IMPUTED.search(name.casefold())


def _models_dropout(data: Analysed) -> bool:
    over_visits = isinstance(data.patients, Subjects) and len(data.patients.visit.names) > 1
    return data.options.imputes or data.options.repeats or over_visits


def _imputed(data: Analysed, column: str, labels: Labels, imputed: dict[str, int]) -> Finding:
    problem = (
        f"{sum(imputed.values()):,} of {np.count_nonzero(data.rows):,} outcomes are imputed, by column {column!r}: "
        f"{with_counts(imputed)}."
    )
    if data.options.imputation is not None:
        return f"{problem} Those that are the same in every imputation count as observed."
    problem += " They count as observed."
    if not _models_dropout(data):
        hindsight = "Who needed that was known only later, which --as-of cannot undo. Keep the others with --where."
        return problem if data.options.as_of is None else MissingDataWarning(f"{problem} {hindsight}")
    kept = [""] * bool((labels.codes < 0).any()) + [name for name in labels.names if name not in imputed]
    filters = " and ".join(typed("where", f"{column}={name}") for name in kept[:6])
    remedy = f"keep the others with {filters}" if kept else "give it the observed rows"
    return data.options.allowed("imputed-rows", problem, f"This analysis allows for dropout itself, so {remedy}.")


def _imputations(data: Analysed) -> Iterator[Finding]:
    for column, labels in _numberings(data.table, data.options):
        if any(name.isdigit() and int(name) for name in tally(labels, data.rows)):
            yield MissingDataWarning(
                f"Column {column!r} numbers multiple imputations, whose outcomes count as observed, so the SE is too "
                f"small. Pool all by Rubin's rules with {typed('imputation', column)}, or analyse the observed rows."
            )


def _numberings(table: Table, options: TrialOptions) -> Iterator[tuple[str, Labels]]:
    """The columns that may number imputations, if no option does. IMP without mice's dot is a trial's drug."""
    for name in table.columns if options.imputation is None and not options.summaries else ():
        named = re.fullmatch(_IMPUTATION, plain_name(name)) and folded(name) not in ("imp", folded(options.outcome))
        if named and (labels := consulted(table, name)):
            yield name, labels


def refuse_stacked(table: Table, options: TrialOptions) -> None:
    """`table` has the selected rows. A column of 0 and 1 may only flag rows, unless both are equally many."""
    for column, labels in _numberings(table, options):
        sets = {name: n for name, n in tally(labels, np.ones(len(table), dtype=bool)).items() if name.isdigit()}
        if len(sets.keys() - {"0"}) > 1 or (len(sets) == 2 and len(set(sets.values())) == 1):
            options.allowed(
                "imputed-rows",
                f"Column {column!r} numbers {len(sets):,} stacked sets of multiple imputation, so each patient would "
                "count many times.",
                f"Pool them with {typed('imputation', column)}, or keep one with --where.",
            )


def _times(data: Analysed) -> Iterator[Finding]:
    """With one row for each patient, whether the rows are of one time."""
    if data.options.visit_column():
        return
    for column, labels in data.columns("avisit|atpt"):
        if len(found := tally(labels, data.rows)) > 1:
            yield f"The outcomes are of several times, by column {column!r}: {with_counts(found)}."
    for column, labels in data.columns("ablfl"):
        baseline = marked(labels, YES.__contains__)
        if (count := data.count(baseline)) and data.count(~baseline):
            yield ReadingWarning(
                f"For {count}, the outcome is from the baseline row, by column {column!r}. "
                "Unless it is meant to be carried forward, choose the visit with --where."
            )


def _unflagged(data: Analysed, pattern: str) -> Iterator[tuple[str, np.ndarray]]:
    """Each flag of this kind, with the analysed rows that lack it; none, if --where applies such a flag."""
    if not any(re.fullmatch(pattern, name) for name in data.filters):
        for column, labels in data.columns(pattern):
            rows = data.rows & ~marked(labels, YES.__contains__)
            if labels.names and rows.any() and all(name.casefold() in (*YES, *NO, *MISSING) for name in labels.names):
                yield column, rows


def _flags(data: Analysed) -> Iterator[Finding]:
    for column, rows in _unflagged(data, _RANDOMISED):
        yield ReadingWarning(
            f"The outcomes include {data.count(rows)} whom column {column!r} does not flag as randomised. "
            "Keep those who were with --where."
        )
    if outside := [f"{column} would leave out {data.count(rows)}" for column, rows in _unflagged(data, _POPULATION)]:
        yield f"No population flag was applied: {listing(outside)}."
    if outside := [f"{column} would leave out {rows.sum():,}" for column, rows in _unflagged(data, _ANALYSIS)]:
        yield f"No analysis flag was applied: of {np.count_nonzero(data.rows):,} outcomes, {listing(outside)}."
    for name in (name for name in data.filters if re.fullmatch(_AFTER_RANDOMISATION, name)):
        yield f"{data.names[name]} selects patients by what happened after randomisation, so the arms may differ."


def _counterparts(name: str) -> list[str]:
    """The names for the actual treatment beside a planned one, or the reverse, the nearest first."""
    if "arm" in name:
        return [name.removeprefix("act") if name.startswith("act") else f"act{name}"]
    other = re.sub("[ap]", lambda letter: "p" if letter[0] == "a" else "a", name)
    return [other, *(other.replace(a, b) for a, b in (("trt01", "trt"), ("trt", "trt01")) if a in other)]


def _switched(data: Analysed, own: Labels, other: Labels) -> str:
    """The patients whom the two columns put in different arms. A label that only one of them has says nothing."""
    shared = {likeness(name): code for code, name in enumerate(own.names)}
    as_own = np.array([*(shared.get(likeness(name), -1) for name in other.names), -1])[other.codes]
    return data.count((as_own >= 0) & (own.codes >= 0) & (as_own != own.codes))


def _treatments(data: Analysed) -> Iterator[Finding]:
    arm, name = data.options.arm, plain_name(data.options.arm)
    actual = bool(re.fullmatch(_ACTUAL, name))
    if not actual and not re.fullmatch(_PLANNED, name):
        return
    others = [one for other in _counterparts(name) for one in data.columns(other)][:1]
    if actual and not others:
        yield f"{arm} is the treatment received, which may not be the one that was randomised."
    by_period = list(data.columns("trtp" + "n" * name.endswith("n"))) if re.fullmatch(r"trt\d\dpn?", name) else []
    if not (others or by_period) or (own := consulted(data.table, arm)) is None:
        return
    for column, labels in others:
        if (count := _switched(data, own, labels)) and actual:
            yield ReadingWarning(
                f"Column {arm!r} is the treatment received, and differs from {column!r} for {count}, so the "
                f"comparison is not as randomised. For that, use {typed('arm', column)}."
            )
        elif count:
            yield f"Analysed as randomised, although {column} gives another treatment for {count}."
    for column, labels in by_period:
        if count := _switched(data, own, labels):
            yield ReadingWarning(
                f"Column {arm!r} is one period's treatment, and differs from the rows' own, {column!r}, for {count}. "
                "Check that the outcomes are of that period."
            )


def _studies(data: Analysed) -> Iterator[Finding]:
    for column, labels in data.columns("studyid"):
        found = tally(labels, data.rows)
        if 1 < len(found) <= np.count_nonzero(data.rows) / 20:  # with more, it is the subject's number
            rows = data.rows & (labels.codes >= 0)
            unit = data.unit[data.patient[rows]].astype(np.int64)
            if len(np.unique(unit * len(labels.names) + labels.codes[rows])) > len(np.unique(unit)):
                yield ConcurrencyWarning(
                    f"Patients of several studies are compared with each other: {with_counts(found)}. "
                    f"To compare within each, add {typed('strata', column)}."
                )


def _unassigned(options: TrialOptions, arm: Labels) -> Iterator[Finding]:
    named = {arm.spelling(name) for name in (*options.control, *options.treatment)}
    found = [name for name in arm.names if _NO_ARM.fullmatch(plain_name(name)) and name not in named]
    if found and (not options.treatment or options.date):
        yield ReadingWarning(
            f"Column {options.arm!r} has {quoted(found)}, which was taken as an arm. "
            "If it is none, keep the randomised patients with --where."
        )
