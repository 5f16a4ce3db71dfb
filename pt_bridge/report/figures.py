"""What all plots share. Nothing here touches pyplot or its global state."""

from __future__ import annotations

import io
import textwrap
import warnings
from collections.abc import Sequence
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pt_bridge.report.blocks import printable

BLUE, SKY, ORANGE, GREEN, GREY = "#0072B2", "#56B4E9", "#E69F00", "#009E73", "#666666"
WIDTH = 8.0


class _NotebookFigure(Figure):
    def _repr_png_(self) -> bytes:
        return image(self, "png")


def new_figure(height: float, width: float = WIDTH) -> Figure:
    return _NotebookFigure(figsize=(width, height), layout="constrained")


def literal(label: object, width: int = 36, lines: int = 2) -> str:
    """A user's label as plain text: matplotlib would read $...$ as mathematics."""
    text = printable(label)
    most = lines * width
    if len(text) > most:  # long labels tend to differ at their ends
        text = f"{text[: most // 2]}…{text[most // 2 + 1 - most :]}"
    return textwrap.fill(text, width).replace("$", r"\$")


def legend(axes: Axes, handles: Sequence[Any], labels: Sequence[str], **style: Any) -> None:
    """For users' labels. Before 3.10, matplotlib leaves out an entry whose label starts with _."""
    entries = axes.legend(handles, [""] * len(labels), frameon=False, **style).get_texts()
    for entry, label in zip(entries, labels, strict=True):
        entry.set_text(label)


def tidy(axes: Axes, title: str, pad: float | None = None) -> None:
    axes.spines[["top", "right"]].set_visible(False)
    axes.tick_params(labelsize=9)
    axes.set_title(title, loc="left", fontsize=10, fontweight="bold", pad=pad)


def image(figure: Figure, kind: str) -> bytes:
    out = io.BytesIO()
    # In an SVG, text stays text, and the browser finds a font for any letters that matplotlib's lacks.
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "pt_bridge"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        metadata = dict.fromkeys(("Creator", "Date", "Format", "Type")) if kind == "svg" else None
        figure.savefig(out, format=kind, dpi=130, metadata=metadata)
    return out.getvalue()


def svg_text(figure: Figure) -> str:
    text = image(figure, "svg").decode()
    return text[text.index("<svg") :]
