"""Blocks (text, table, picture), rendered as terminal text, HTML or LaTeX. It knows no result."""
