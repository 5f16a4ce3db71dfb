"""The posterior probabilities of an analysis, as they are shown."""

from __future__ import annotations

from collections.abc import Iterator

from pt_bridge.analysis.tables import AnalysisTables
from pt_bridge.analysis.view.text_tables import natural_scale
from pt_bridge.estimators.names import SCORE
from pt_bridge.report import blocks as b
from pt_bridge.report.blocks import TextTable

TITLE = "Posterior probabilities"


def prior_words(mean: float | None, sd: float | None) -> str:
    return (
        f"a normal prior about {'no effect' if mean is None else f'{mean:g}'} with SD {sd:g}" if sd else "a flat prior"
    )


def posterior_table(result: AnalysisTables) -> TextTable:
    rows, settings = result.results, result.options
    scale, side = natural_scale(rows, settings.ratio), "below" if settings.alternative == "less" else "above"
    lower, upper = (b.in_scale(rows[f"credible_{end}"], scale) for end in ("lower", "upper"))
    columns = {
        "Treatment": b.once(rows["treatment"]),
        "Method": b.words(rows["method"]),
        "Posterior\nmedian": b.in_scale(rows["posterior_median"], scale),
        "95% credible\ninterval": [f"({x}, {y})" for x, y in zip(lower, upper, strict=True)],
        f"Probability {side}\nthe null value": b.fixed(rows["posterior_probability"], 4),
    }
    return TextTable(columns, ("Treatment", "Method"))


def posterior_notes(result: AnalysisTables) -> Iterator[str]:
    settings = result.options
    logs = " The prior is on the log ratio." * settings.ratio
    yield f"From {prior_words(settings.prior_mean, settings.prior_sd)} and the estimate's normal likelihood.{logs}"
    if settings.imputation is None and result.results["method"].isin(SCORE).any():
        yield "For a score method, that likelihood has the z of its test."
    yield "The interval is two-sided." + " The side below the null value has the remaining probability." * (
        settings.alternative == "two-sided"
    )
    if settings.adjust != "none":
        yield "Each arm has its own prior. Nothing here is adjusted for the number of arms."
    if settings.inference == "permutation":
        yield "The permutation test has no part in these figures."
