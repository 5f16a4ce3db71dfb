"""Blocks (text, table, picture), rendered as terminal text, HTML, RTF or LaTeX. It knows no result."""
