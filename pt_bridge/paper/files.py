"""The files that `reproduce --out` writes."""

from __future__ import annotations

from pt_bridge.io.output import csv_text
from pt_bridge.paper.figures import TITLES
from pt_bridge.paper.plots import activ_timeline, coherence_figure
from pt_bridge.paper.result import Reproduction
from pt_bridge.paper.view import paper_table
from pt_bridge.report.figures import image
from pt_bridge.report.latex import latex


def paper_files(result: Reproduction) -> dict[str, str | bytes]:
    files: dict[str, str | bytes] = {"results.csv": csv_text(result.to_frame())}
    for number, entries in result.tables.groupby("table"):
        files[f"table_{number}.csv"] = csv_text(entries.drop(columns="table"))
        files[f"table_{number}.tex"] = latex(paper_table(entries, ("ours",)), TITLES[number])
    figures = {}
    if result._coherence_points is not None:
        figures["coherence"] = coherence_figure(result._coherence_points)
    if any(study.startswith("activ") for study in result.settings["studies"]):
        figures["activ_timeline"] = activ_timeline()
    return files | {f"{name}.{kind}": image(one, kind) for name, one in figures.items() for kind in ("png", "pdf")}
