"""The tables and the two figures that `reproduce --out` writes."""

from __future__ import annotations

import pandas as pd
from matplotlib.figure import Figure

from pt_bridge.io.output import csv_text
from pt_bridge.paper.figures import TITLES
from pt_bridge.paper.result import Reproduction
from pt_bridge.paper.studies import ACTIV_MONTHS
from pt_bridge.paper.view import paper_table
from pt_bridge.report.figures import BLUE, GREY, ORANGE, SKY, image, new_figure, tidy
from pt_bridge.report.latex import latex


def paper_files(result: Reproduction, coherence_points: pd.DataFrame | None) -> dict[str, str | bytes]:
    files: dict[str, str | bytes] = {"results.csv": csv_text(result.to_frame())}
    for number, entries in result.tables.groupby("table"):
        files[f"table_{number}.csv"] = csv_text(entries.drop(columns="table"))
        files[f"table_{number}.tex"] = latex(paper_table(entries, ("ours",)), TITLES[number])
    figures = {}
    if coherence_points is not None:
        figures["coherence"] = coherence_figure(coherence_points)
    if any(study.startswith("activ") for study in result.settings["studies"]):
        figures["activ_timeline"] = activ_timeline()
    return files | {f"{name}.{kind}": image(one, kind) for name, one in figures.items() for kind in ("png", "pdf")}


def coherence_figure(points: pd.DataFrame) -> Figure:
    figure = new_figure(5.2, 10.4)
    panels = {"combination_test": "(a) Interval and combination test", "own_test": "(b) Interval and its own test"}
    for axes, (test, title) in zip(figure.subplots(1, 2, sharex=True, sharey=True), panels.items(), strict=True):
        interval, significant = points["interval"], points[test]
        kinds = [
            (interval == significant, "Agree", "o", "black", 0.12),
            (interval & ~significant, "Interval only", "s", ORANGE, 1),
            (significant & ~interval, "Test only", "^", SKY, 1),
        ]
        for chosen, name, marker, colour, alpha in kinds:
            x, y, label = points["stage_1"][chosen], points["stage_2"][chosen], f"{name} ({chosen.sum():,})"
            axes.scatter(x, y, 16, colour, marker=marker, alpha=alpha, linewidths=0, label=label)
        axes.set(xlabel="Estimated effect in stage 1", ylabel="Estimated effect in stage 2")
        axes.legend(loc="upper right", fontsize=9)
        tidy(axes, title)
    return figure


def activ_timeline() -> Figure:
    figure = new_figure(3.2)
    axes = figure.add_subplot()
    edges = sorted({month for span in ACTIV_MONTHS.values() for month in span})
    spans = {"Placebo": (edges[0], edges[-1])} | {f"Treatment {arm}": span for arm, span in ACTIV_MONTHS.items()}
    for row, (start, end) in enumerate(spans.values()):
        axes.broken_barh([(start, end - start)], (row - 0.25, 0.5), color=[GREY, BLUE, SKY][min(row, 2)])
    for number, edge in enumerate(edges):
        axes.axvline(edge, color="#bbbbbb", linewidth=0.7, zorder=0)
        if number:
            axes.text((edges[number - 1] + edge) / 2, -0.7, f"Stage {number}", ha="center", fontsize=9)
    axes.set_yticks(range(len(spans)), list(spans))
    axes.set(xticks=edges, xlabel="Months from June 2021", ylim=(len(spans) - 0.4, -1.1))
    tidy(axes, "ACTIV: the hypothetical substudy A, and substudies B, C and D")
    return figure
