"""A table in, concurrent comparisons out, with the reason for every row that is left out."""
