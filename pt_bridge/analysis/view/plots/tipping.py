"""The completions of an event's missing outcomes, shaded where the test rejects."""

from __future__ import annotations

from functools import partial

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from pt_bridge.analysis.tables import AnalysisTables
from pt_bridge.analysis.view.plots.panel import Panel
from pt_bridge.analysis.view.tipping import changing
from pt_bridge.report.figures import ORANGE, SKY, literal

_CAPTION = "Each place is one completion of the missing outcomes. The test rejects in the shaded ones."


def tipping(result: AnalysisTables) -> list[Panel]:
    return [Panel(4.0, partial(_draw, rows), _CAPTION, rows["treatment"].iloc[0]) for rows in changing(result)]


def _draw(rows: pd.DataFrame, axes: Axes) -> None:
    first, controls = rows.iloc[0], rows["imputed_control"].tolist()
    top, x = first["missing_treatment"] + 0.5, [-0.5, *controls, controls[-1] + 0.5]
    regions = (
        (rows["lower_up_to"] + 0.5, -0.5, SKY, "Rejects, for a lower effect"),
        (rows["higher_from"] - 0.5, top, ORANGE, "Rejects, for a higher effect"),
    )
    for edge, end, colour, label in regions:
        if edge.notna().any():
            y = edge.fillna(end).tolist()
            axes.fill_between(x, [y[0], *y, y[-1]], end, step="mid", color=colour, alpha=0.6, lw=0, label=label)
    axes.plot(controls, rows["nearest"], "ko", clip_on=False, label="Nearest change")
    axes.set(xlim=(x[0], x[-1]), ylim=(-0.5, top))
    axes.set(xlabel="Controls' missing outcomes taken as events", ylabel="Treated's taken as events")
    axes.set_title(f"{literal(first['treatment'])}, by {first['method']}", loc="left")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
