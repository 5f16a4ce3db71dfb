"""The tipping point of a yes-or-no outcome, as it is shown."""

from __future__ import annotations

from collections.abc import Iterator

import pandas as pd

from pt_bridge.analysis.tables import AnalysisTables
from pt_bridge.report import blocks as b
from pt_bridge.report.blocks import TextTable

NOTE = (
    "For each number of the controls' missing outcomes that are taken as events, the numbers of the treated's "
    "with which the test rejects."
)
_BRIEF_STEPS = 10


def changing(result: AnalysisTables) -> Iterator[pd.DataFrame]:
    """The rows of each comparison and method whose conclusion some completion changes."""
    groups = result.tipping.groupby(["treatment", "method"], sort=False)
    return (rows for _, rows in groups if rows["nearest"].notna().any())


def tipping_tables(result: AnalysisTables, brief: bool = False) -> Iterator[tuple[str, str, TextTable]]:
    """Each arm, with a heading and a table. A `brief` one has only some of the rows, the nearest among them."""
    by_arm: dict[str, list[pd.DataFrame]] = {}
    for rows in changing(result):
        step, place = -(-len(rows) // _BRIEF_STEPS) if brief else 1, pd.RangeIndex(len(rows))
        shown = (place % step == 0) | (place == place[-1]) | rows["nearest"].notna().to_numpy()
        by_arm.setdefault(rows["treatment"].iloc[0], []).append(rows[shown])
    for arm, parts in by_arm.items():
        rows, side = pd.concat(parts), result.options.alternative
        columns = {"Method": b.once(rows["method"]), "Control events": b.words(rows["imputed_control"])}
        for unused, title, name in (
            ("greater", "Lower: up to", "lower_up_to"),
            ("less", "Higher: from", "higher_from"),
        ):
            if side != unused:
                columns[title] = [text or "none" for text in b.fixed(rows[name], 0)]
        columns["Missing T/C"] = [
            f"{t}/{c}" for t, c in zip(rows["missing_treatment"], rows["missing_control"], strict=True)
        ]
        yield arm, f"Tipping point of {arm}", TextTable(columns, left=("Method",))
