"""What stands beside the method joint in a platform."""

from __future__ import annotations

from collections.abc import Iterator

import pandas as pd

from pt_bridge.analysis.tables import AnalysisTables
from pt_bridge.analysis.view import text_tables
from pt_bridge.estimators.names import JOINT
from pt_bridge.report import blocks as b
from pt_bridge.report.blocks import Block, Text, TextTable

HEADING = "Beside joint: concurrent controls alone"
NOTE = (
    "This result assumes nothing of the drift, and is not adjusted for several arms. Not concurrent: the controls that "
    "only joint uses. Arm by stage tests whether the arms drift alike, but often misses a difference that matters."
)


def concurrent_table(result: AnalysisTables) -> TextTable:
    """With the decimals of the results."""
    rows, settings = result.concurrent, result.options
    both = pd.concat([rows, result.results[result.results["method"] == JOINT]])
    estimates, intervals = (one[: len(rows)] for one in text_tables.estimates_and_intervals(both, settings.ratio))
    columns = {
        "Treatment": b.words(rows["treatment"]),
        "Method": b.words(rows["method"]),
        "Estimate": estimates,
        "SE": b.in_scale(rows["se"], both["se"]),
        text_tables.interval_title(settings): intervals,
        "p": b.p_values(rows["p_value"], b.p_places(rows["p_value"], settings.alpha)),
        "n T/C": text_tables.sizes(rows),
        "Not\nconcurrent": b.words(rows["n_non_concurrent"]),
        "Arm by\nstage p": [text or "no test" for text in b.p_values(rows["p_interaction"])],
    }
    return TextTable(columns, ("Treatment", "Method"))


def concurrent_blocks(result: AnalysisTables) -> Iterator[Block]:
    if len(result.concurrent):
        yield from (Text(HEADING, "heading"), concurrent_table(result), Text(NOTE, "note"))
