"""A table as LaTeX."""

from __future__ import annotations

from pt_bridge.report.blocks import TextTable

_LATEX = str.maketrans({"_": r"\_", "%": r"\%", "×": r"$\times$", "\n": " "})


def latex(grid: TextTable, caption: str) -> str:
    header, *rows = (" & ".join(row).translate(_LATEX) + r" \\" for row in [tuple(grid.columns), *grid.rows()])
    columns = "".join("l" if name in grid.left else "r" for name in grid.columns)
    return "\n".join(
        [
            r"\begin{table}[ht]",
            r"\centering\footnotesize",
            rf"\caption{{{caption.translate(_LATEX)}}}",
            rf"\begin{{tabular}}{{{columns}}}",
            *(r"\hline", header, r"\hline", *rows, r"\hline"),
            r"\end{tabular}",
            "\\end{table}\n",
        ]
    )
