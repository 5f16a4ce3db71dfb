"""Results as terminal text, HTML, plots and LaTeX."""
