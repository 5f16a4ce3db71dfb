"""What an analysis says in words, beside its tables."""

from __future__ import annotations

from collections.abc import Iterator

import pandas as pd

from pt_bridge.analysis.tables import CLEAR, AnalysisTables
from pt_bridge.errors import listing
from pt_bridge.estimators.heterogeneity import FEWEST
from pt_bridge.estimators.names import KEEP_SMALL_UNITS, SCORE
from pt_bridge.report import blocks as b
from pt_bridge.spelling import spelled, typed

_ADJUSTMENTS = {
    "holm": "Holm's adjustment over the arms. Each interval is at its arm's own Holm level, so it agrees with "
    "the test; the intervals are not simultaneous.",
    "dunnett": "Dunnett's adjustment over the arms, with simultaneous intervals.",
}
BY_ARM, FIGURES = "Results by arm", "Each arm's figures"
BASELINE = (
    "The analysed patients, over all stages. Where the ratio changed, a characteristic that drifted differs between "
    "the arms without any fault of randomisation."
)


def title(result: AnalysisTables) -> str:
    settings, control = result.options, result.results["control"].iloc[0]
    subject, columns = settings.subject(), result.columns
    if settings.outcome and "label" in columns and (label := columns["label"].iloc[0]):  # the outcome comes first
        subject = subject.replace(settings.outcome, f"{label} ({settings.outcome})", 1)
    return f"{subject}: {settings.effect_name}, treatment {'over' if settings.ratio else 'minus'} {control}"


def controls(result: AnalysisTables) -> str:
    """Those of the results."""
    return "controls" if result.concurrent["n_non_concurrent"].any() else "concurrent controls"


def comparisons(result: AnalysisTables) -> str:
    return f"Each arm against its {controls(result)}"


def selection(result: AnalysisTables) -> list[str]:
    return [f"Rows with {', '.join(where)}"] if (where := result.options.where) else []


def statement(result: AnalysisTables, formal: bool = False) -> Iterator[str]:
    """What was tested, and against whom. A `formal` one gives no advice."""
    settings, on_t = result.options, result.results["df"].lt(float("inf")).all()
    by_site = any("site" in window for window in settings.windows or ())
    null, side = f"{settings.null:g}", settings.alternative
    within, beyond = {"greater": ("<=", ">"), "less": (">=", "<"), "two-sided": ("=", "!=")}[side]
    yield f"H0: {settings.effect_name} {within} {null}, against {beyond} {null} (alternative {side})."
    test = "Two-sided" if side == "two-sided" else "One-sided"
    margin = f" Non-inferiority margin {settings.margin:g}." if settings.margin else ""
    inference = "t test" if on_t and settings.inference == "asymptotic" else f"{settings.inference} inference"
    yield f"{test} alpha {settings.alpha:g}, {inference}.{margin}"
    more = settings.directions()
    if side == "two-sided":
        yield f"Either direction counts; a value above {int(settings.ratio)} means {more[0]} on treatment."
    else:
        other = "less" if side == "greater" else "greater"
        yield f"Benefit means {more[side == 'less']}." + f" For the reverse, use {typed('alternative', other)}." * (
            not formal
        )
    by = [f"stage ({settings.stage})"] * bool(settings.stage) + [f"date ({settings.date})"] * bool(settings.date)
    by += [f"strata ({listing(settings.strata)})"] * bool(settings.strata) + ["eligibility"] * bool(settings.eligible)
    by += [f"the arms open at their site ({settings.site})"] * by_site
    pooled = "" if settings.stage or settings.date else "No stage or date was given: all patients form one stage. "
    yield (pooled + f"Controls are matched by {listing(by)}." * bool(by)).strip()
    if len(result.concurrent):
        yield "joint assumes that all arms drift alike, and is a sensitivity analysis. See the concurrent result."
    if result.concurrent["n_non_concurrent"].any():
        yield "It uses non-concurrent controls. The stages, the flow and all plain figures do not."


def result_notes(result: AnalysisTables) -> Iterator[str]:
    settings = result.options
    if settings.ratio:
        yield "Estimates and intervals are ratios; the SE is that of the log ratio."
    as_wald = SCORE * (settings.imputation is not None)
    yield from (note for note in settings.notes() if not note.startswith(as_wald))
    yield from result.remarks
    if settings.sparse in ("drop", "merge") and (
        keep_small := [one for one in settings.methods() if one in KEEP_SMALL_UNITS]
    ):
        yield spelled(
            f"--sparse does not act on {listing(keep_small)}: every unit with an outcome in both arms counts."
        )
    if settings.population == "all-arms":
        yield "iptw weights each stage by the patients of all arms."
    yield from adjustment(result)
    if settings.check_level:
        each = ", for each comparison before adjustment" * (settings.adjust != "none")
        counts = result.results.get("simulated_trials", ())  # the first release stored none, and no assumptions
        trials = "to ".join(f"{count:,} " for count in sorted({min(counts), max(counts)})) if len(counts) else ""
        assumed = "; or ".join(result.settings.get("level_assumptions", ()))
        yield f"Level: type I error in per cent (SE){each}, in {trials}simulated trials, {assumed}".rstrip(", ") + "."


def adjustment(result: AnalysisTables) -> list[str]:
    return [_ADJUSTMENTS[result.options.adjust]] if result.options.adjust != "none" else []


def failure_notes(result: AnalysisTables, reasons: bool) -> Iterator[str]:
    for row in result.failures.itertuples():
        by = "" if row.method == "all" else f" by {row.method}"
        yield f"Not analysed: {row.treatment}{by}." + f" {row.reason}" * reasons


def _own(table: pd.DataFrame, treatment: str) -> list[dict]:
    return table[table["treatment"] == treatment].to_dict("records")


def stage_tests(result: AnalysisTables, treatment: str) -> Iterator[str]:
    welch = _own(result.heterogeneity, treatment)
    for row in _own(result.homogeneity, treatment):
        p = b.p_phrase(row["p_value"])
        unsure = " Small stages inflate it." * (row["p_value"] < CLEAR and not any(one["flagged"] for one in welch))
        yield f"Equal effect in all stages: Cochran's Q = {row['statistic']:.2f} on {row['df']} df, {p}.{unsure}"
    for row in welch:
        p = b.p_phrase(row["p_value"], CLEAR)
        yield f"Equal effect in the {row['n_stages']} stages with {FEWEST} or more in each arm: Welch's test, {p}."
    for row in _own(result.proportional_hazards, treatment):
        p, doubt = b.p_phrase(row["p_value"], CLEAR), " The ratio is an average over the follow-up."
        test = f"Proportional hazards of the arms: chi-squared = {row['statistic']:.2f} on {row['df']} df, {p}."
        yield test + doubt * (row["p_value"] < CLEAR)
    for row in _own(result.combination_test, treatment):
        p = b.p_phrase(row["p_value"], result.options.alpha)
        yield f"Combination test (a comparator; unadjusted, no interval): z = {row['statistic']:.2f}, {p}."


def warning_details(result: AnalysisTables, treatment: str) -> list[str]:
    return [f"{row['detail']}." for row in _own(result.warning_details, treatment)]


def subgroup_notes(result: AnalysisTables, treatment: str) -> Iterator[str]:
    small = " They use the small-sample SE and t." * ("small-sample" in result.options.inferences)
    yield f"Intervals and tests are two-sided, and not adjusted for multiplicity or interim looks.{small}"
    yield "Left out: patients of the subgroup in stages or strata that it cannot analyse."
    rows = [row for row in _own(result.subgroups, treatment) if row["note"]]
    several = result.subgroups["method"].nunique() > 1
    alike: dict[tuple[str, str], list[str]] = {}
    for row in rows:
        alike.setdefault((f"{row['column']} = {row['level']}", row["note"]), []).append(row["method"])
    yield from (f"{name}{f', by {listing(methods, 20)}' * several}: {note}" for (name, note), methods in alike.items())
