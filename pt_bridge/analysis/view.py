"""An analysis as a report."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import pandas as pd

from pt_bridge._version import __version__
from pt_bridge.analysis.findings import Findings
from pt_bridge.endpoints.settings import Settings
from pt_bridge.errors import listing
from pt_bridge.estimators.names import LENIENT
from pt_bridge.report import blocks as b
from pt_bridge.report.blocks import Block, Grid, Picture, Text

_ADJUSTMENTS = {
    "holm": "Holm's adjustment over the arms. Each interval is at its arm's own Holm level, so it agrees with "
    "the test; the intervals are not simultaneous.",
    "dunnett": "Dunnett's adjustment over the arms, with simultaneous intervals.",
}


def opening(result: Findings) -> Iterator[Block]:
    settings, results = result._settings, result._results
    control = results["control"].iloc[0]
    how = "over" if settings.ratio else "minus"
    yield Text(f"{settings.subject()}: {settings.effect_name}, treatment {how} {control}", "title")
    by_site = result._trial.calendar is not None and result._trial.calendar.site is not None
    yield Text("\n".join(_statement(settings, by_site, results["df"].lt(float("inf")).all())))


def analysis_blocks(result: Findings, page: bool) -> Iterator[Block]:
    settings, results = result._settings, result._results
    yield from opening(result)
    yield _results(results, settings)
    notes = list(result_notes(result))
    if notes:
        yield Text("\n".join(notes), "note")
    for row in result.failures.itertuples():
        by = "" if row.method == "all" else f" by {row.method}"
        yield Text(f"Not analysed: {row.treatment}{by}." + f" {row.reason}" * page, "failed")
    if page:
        yield from (Text(warning, "warning") for warning in result.warnings)
        yield from _figures(result)
    for treatment, visits in result.visits.groupby("treatment", sort=False) if settings.visit_column() else ():
        yield Text(f"Visits of {treatment}", "heading")
        yield _visits(visits)
        if page:
            from pt_bridge.analysis.plots import by_visit

            yield Picture(partial(by_visit, result, treatment), "Each visit's effect, with its two-sided 95% interval.")
    for treatment in result.stages["treatment"].unique():
        yield from arm_blocks(result, treatment, page)
    if page:
        yield from appendix(result)


def arm_blocks(result: Findings, treatment: str, page: bool) -> Iterator[Block]:
    yield Text(f"Stages of {treatment}", "heading")
    yield from _stage_grids(result.stages[result.stages["treatment"] == treatment], result._endpoint.summary_titles)
    if tests := "\n".join(_other_tests(result, treatment)):
        yield Text(tests, "note")
    yield from _rows(result, treatment)
    if page:
        from pt_bridge.analysis.plots import forest

        caption = "Stages with two-sided 95% intervals; methods with the interval that matches their test."
        yield Picture(partial(forest, result, treatment), caption)


def _statement(settings: Settings, by_site: bool, on_t: bool) -> Iterator[str]:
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
        yield f"Benefit means {more[side == 'less']}. For the reverse, use alternative {other}."
    by = [f"stage ({settings.stage})"] * bool(settings.stage) + [f"date ({settings.date})"] * bool(settings.date)
    by += [f"strata ({listing(settings.strata)})"] * bool(settings.strata) + ["eligibility"] * bool(settings.eligible)
    by += [f"the arms open at their site ({settings.site})"] * by_site
    pooled = "" if settings.stage or settings.date else "No stage or date was given: all patients form one stage. "
    yield (pooled + f"Controls are matched by {listing(by)}." * bool(by)).strip()


def result_notes(result: Findings) -> Iterator[str]:
    settings = result._settings
    if settings.ratio:
        yield "Estimates and intervals are ratios; the SE is that of the log ratio."
    yield from result._endpoint.notes(result._trial.outcomes)
    if covariates := result._trial.outcomes.covariates:
        entered = (f"{one.name} as {'categories' if one.categorical else 'a line'}" for one in covariates)
        yield f"Covariates entered: {listing(entered, 30)}."
    for fit in (fit for fit in result._fits if fit.computed_by):
        instead = f"{settings.safe_method} stands in for {listing(fit.computed_by)}"
        yield f"{fit.treatment}: {instead}, because of {fit.unweighable}."
    if settings.sparse in ("drop", "merge") and (lenient := [one for one in settings.methods() if one in LENIENT]):
        yield f"--sparse does not act on {listing(lenient)}: every unit with an outcome in both arms is analysed."
    if settings.population == "all-arms":
        yield "iptw weights each stage by the patients of all arms."
    if settings.adjust != "none":
        yield _ADJUSTMENTS[settings.adjust]
    if settings.check_level:
        each = ", for each comparison before adjustment" * (settings.adjust != "none")
        fewest, most = (f"{count:,}" for count in result._results["simulated_trials"].agg(["min", "max"]))
        trials = most if fewest == most else f"{fewest} to {most}"
        assumed = "; or ".join(result._level_assumptions())
        yield f"Level: type I error in per cent (SE){each}, in {trials} simulated trials, {assumed}."


def _results(results: pd.DataFrame, settings: Settings) -> Grid:
    scale = results["se"] * (results["estimate"] if settings.ratio else 1)
    lower, upper = (b.in_scale(results[name], scale) for name in ("ci_lower", "ci_upper"))
    columns = {
        "Treatment": b.once(results["treatment"]),
        "Method": [
            method if actual == method else f"{method}, as {actual}"
            for method, actual in zip(results["method"], results.get("computed_by", results["method"]), strict=True)
        ],
        "Estimate": b.in_scale(results["estimate"], scale),
        "SE": b.in_scale(results["se"], results["se"]),
        f"{100 * (1 - settings.alpha):.10g}% interval": [f"({x}, {y})" for x, y in zip(lower, upper, strict=True)],
    }
    if results["df"].lt(float("inf")).any():
        columns["df"] = [f"{df:.1f}".removesuffix(".0") for df in results["df"]]
    if settings.adjust != "none":
        columns["Raw p"] = b.p_values(results["p_unadjusted"])
    columns |= {"p": b.p_values(results["p_value"]), "Reject": b.yes_no(results["reject"])}
    columns["n T/C"] = _pairs(b.words(results["n_treatment"]), b.words(results["n_control"]))
    if "tipping_point" in results:
        columns["Tipping point"] = [text or "none" for text in b.in_scale(results["tipping_point"], scale)]
    if settings.check_level:
        columns["Level"] = b.percent(results["simulated_level"], results["simulated_level_se"])
    return Grid(columns, left=("Treatment", "Method", "Reject"))


def _visits(visits: pd.DataFrame) -> Grid:
    shown = partial(b.in_scale, scale=visits["se"])
    columns = {
        "Visit": b.words(visits["visit"]),
        "Observed T/C": _pairs(b.words(visits["n_treatment"]), b.words(visits["n_control"])),
        "Their mean T/C": _pairs(shown(visits["mean_treatment"], digits=2), shown(visits["mean_control"], digits=2)),
        "Estimate": shown(visits["estimate"]),
        "SE": shown(visits["se"]),
        "Interval": [f"({x}, {y})" for x, y in zip(shown(visits["ci_lower"]), shown(visits["ci_upper"]), strict=True)],
        "df": b.fixed(visits["df"], 1),
        "Raw p": b.p_values(visits["p_value"]),
    }
    return Grid(columns, ["Visit"])


def _pairs(treatment: list[str], control: list[str]) -> list[str]:
    return [f"{one}/{other}" for one, other in zip(treatment, control, strict=True)]


def _stage_grids(stages: pd.DataFrame, titles: dict[str, str]) -> Iterator[Block]:
    """One table for the methods that have the same stages."""
    alike: dict[str, list[str]] = {}
    for method, rows in stages.groupby("method", sort=False):
        alike.setdefault(rows.drop(columns=["method", "weight"]).to_csv(index=False), []).append(method)
    for methods in alike.values():
        if len(alike) > 1:
            yield Text(f"For {listing(methods, 20)}:", "note")
        yield _stages(stages[stages["method"].isin(methods)], titles)


def _stages(stages: pd.DataFrame, titles: dict[str, str]) -> Grid:
    one = stages[stages["method"] == stages["method"].iloc[0]]
    columns = {name.capitalize(): b.words(one[name]) for name in ("stage", "stratum", "start", "end") if name in one}
    left = tuple(columns)
    for name, title in ({"n": "n"} | titles).items():
        whole = one[f"{name}_control"].dtype.kind != "f"
        show = b.words if whole else partial(b.in_scale, scale=one["se"], digits=2)
        columns[f"{title} T/C"] = _pairs(show(one[f"{name}_treatment"]), show(one[f"{name}_control"]))
    columns |= {"Effect": b.in_scale(one["effect"], one["se"]), "SE": b.in_scale(one["se"], one["se"])}
    shared: dict[tuple[str, ...], list[str]] = {}  # methods with the same weights share a column
    for method, rows in stages[stages["weight"].notna()].groupby("method", sort=False):
        shared.setdefault(tuple(b.fixed(rows["weight"], 3)), []).append(method)
    for weights, methods in shared.items():
        columns["\n".join(["Weight", *methods])] = list(weights)
    return Grid(columns, left)


def _other_tests(result: Findings, treatment: str) -> Iterator[str]:
    def own(table: pd.DataFrame) -> list[dict]:
        return table[table["treatment"] == treatment].to_dict("records")

    for row in own(result.homogeneity):
        (p,) = b.p_values([row["p_value"]])
        yield f"Equal effect in all stages: Cochran's Q = {row['statistic']:.2f} on {row['df']} df, p = {p}."
    for row in own(result.combination_test):
        (p,) = b.p_values([row["p_value"]])
        yield f"Combination test (a comparator; unadjusted, no interval): z = {row['statistic']:.2f}, p = {p}."


def _rows(result: Findings, treatment: str) -> Iterator[Grid]:
    alike: dict[tuple[tuple[str, int], ...], list[str]] = {}
    for fit in (fit for fit in result._fits if fit.treatment == treatment):
        alike.setdefault(tuple(fit.stages.comparison.exclusions.items()), []).extend(fit.estimates)
    total, what = result._trial.rows.read, "Subjects" if result._settings.visit_column() else "Rows"
    for left_out, methods in alike.items():
        title = f"Of {total:,} read" + f", for {listing(methods, 20)}" * (len(alike) > 1)
        rows = {"analysed": total - sum(count for _, count in left_out)} | dict(left_out)
        yield Grid({what: [f"{count:,}" for count in rows.values()], title: list(rows)}, [title])


def _figures(result: Findings) -> Iterator[Block]:
    from pt_bridge.analysis.plots import control_drift, timeline

    yield Text("Who was compared", "heading")
    caption = "When each arm was open. Shading runs from the first to the last control used in each stage."
    yield Picture(partial(timeline, result), caption)
    yield Picture(partial(control_drift, result), "All controls with an outcome, by stage, with 95% intervals.")


def appendix(result: Findings) -> Iterator[Block]:
    yield Text("How the columns were read", "heading")
    columns = {name.replace("_", " ").capitalize(): b.words(values) for name, values in result.columns.items()}
    yield Grid(columns, tuple(columns))
    yield Text("Settings, as a plan that repeats this analysis", "heading")
    yield Text(result.to_plan(), "code")
    yield Text("Provenance", "heading")
    tables = [table.provenance(hash_frames=True) for table in (result._trial.whole, result._trial.adsl) if table]
    inputs = {f"{one['name']} ({one['rows']:,} rows)": f"SHA-256 {one['sha256']}" for one in tables}
    yield b.facts(inputs | {"pt_bridge": __version__}, ("Item", "Identity"))
