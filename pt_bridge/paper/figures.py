"""Our figures beside the published ones: the paper's printed tables and the authors' result files."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import pandas as pd

from pt_bridge.errors import InputError
from pt_bridge.io.options import Reading
from pt_bridge.io.read import read_table
from pt_bridge.paper import printed
from pt_bridge.paper.repository import SCRIPTS, authors_file
from pt_bridge.paper.studies import STUDIES, N
from pt_bridge.results.checks import Check, compared, not_run

Key = tuple[str, int, str]  # study, row, method
Figure = tuple[Key, str, float]  # and the quantity, and its published value

TITLES = {
    1: "Bias × 100 (MSE × 100), two stages",
    2: "Type I error and power (%), two stages",
    3: "Planned and simulated power (%)",
    4: "ACTIV, treatment A: bias × 100 (MSE × 100), and rejection rate (%)",
}
COHERENCE_COUNTS = {"both": 2432, "interval_only": 47, "combination_only": 77, "own_test_disagrees": 0}
MONTE_CARLO_SES = 5
_FEWEST_ITERATIONS = 1000
_EIGHT = ("direct", "iptw", "design", "estimated", "oracle", "wls_oracle", "ols", "wls")
_FOUR = ("direct", "iptw", "estimated", "oracle")
_PREFIXES = {"bias": "bias", "mse": "MSE", "rejection_rate": "power"}


def printed_entries() -> Iterator[tuple[int, Key, str, str]]:
    """The table, key, quantity and text of each entry."""

    def columns(study: str, methods: Sequence[str], *quantities: str, skip: int = 0) -> list[tuple[str, int, str, str]]:
        return [(study, skip, method, quantity) for method in methods for quantity in quantities]

    layouts = [
        (printed.BIAS_AND_MSE, columns("main", _EIGHT, "bias", "mse")),
        (printed.REJECTION, columns("main", _EIGHT, "rejection_rate")),
        (
            printed.PLANNED,
            columns("planned_power", ["oracle"], "power")
            + columns("main", ["oracle", "estimated"], "rejection_rate", skip=7),
        ),
        (printed.CASE_STUDY, columns("activ_a", _FOUR, "bias", "mse") + columns("activ_a", _FOUR, "rejection_rate")),
    ]
    for table, (text, layout) in enumerate(layouts, 1):
        for row, line in enumerate(text.strip().splitlines(), 1):
            for (study, skip, method, quantity), entry in zip(layout, line.split(), strict=True):
                yield table, (study, row + skip, method), quantity, entry


def paper_tables(ours: Mapping[Key, Mapping[str, Any]]) -> pd.DataFrame:
    """Each printed entry that was run, in the table's units (× 100). `printed` is empty where the paper has none."""
    rows = [
        (table, *key, ours[key]["scenario"], ours[key]["theta"], quantity, 100 * ours[key][quantity], text.rstrip("-"))
        for table, key, quantity, text in printed_entries()
        if key in ours
    ]
    columns = ["table", "study", "row", "method", "scenario", "theta", "quantity", "ours", "printed"]
    return pd.DataFrame(rows, columns=columns)


def against_paper(ours: Mapping[Key, Mapping[str, Any]]) -> list[Check]:
    half_digit = 0.00005 + 1e-12
    return [
        _check(f"paper table {table}", ours[key], (key, quantity, float(text) / 100), half_digit)
        for table, key, quantity, text in printed_entries()
        if key in ours and text != "-"
    ]


def authors_figures(folder: Any, study: str) -> list[Figure]:
    name = SCRIPTS[study].results if study in SCRIPTS else None
    return [] if name is None else read_figures(authors_file(folder, name), study)


def read_figures(path: Any, study: str) -> list[Figure]:
    table = read_table(path, Reading())
    if len(table) != len(STUDIES[study].rows):
        raise InputError(f"{table.name} should have {len(STUDIES[study].rows)} rows. Check it out afresh.")
    columns = {
        (method, quantity): f"{prefix}_{name}"
        for method, name in SCRIPTS[study].columns.items()
        for quantity, prefix in _PREFIXES.items()
    } or {("oracle", "power"): "pred_power"}
    return [
        ((study, row, method), quantity, value)
        for (method, quantity), column in columns.items()
        for row, value in enumerate(table.numbers(column).tolist(), 1)
    ]


def against_authors(ours: Mapping[Key, Mapping[str, Any]], figures: Sequence[Figure]) -> list[Check]:
    return [_check("authors' files", ours[figure[0]], figure, 1e-12) for figure in figures if figure[0] in ours]


def _check(reference: str, row: Mapping[str, Any], figure: Figure, precision: float) -> Check:
    """To the figure's precision after a full replay; otherwise within Monte Carlo error."""
    (study, number, method), quantity, theirs = figure
    key, n = f"{study} row {number}, {method}", row["iterations"]
    if quantity == "power" or (row["rng"] == "r" and n == N):
        return compared(reference, key, quantity, row[quantity], theirs, atol=precision)
    if n < _FEWEST_ITERATIONS:
        return not_run(reference, key, quantity, f"Fewer than {_FEWEST_ITERATIONS:,} iterations.")
    sd = math.sqrt(theirs * (1 - theirs)) if quantity == "rejection_rate" else row[f"{quantity}_se"] * math.sqrt(n)
    tolerance = precision + MONTE_CARLO_SES * sd * math.sqrt(1 / n + 1 / N)
    return compared(reference, key, quantity, row[quantity], theirs, atol=tolerance, note="Monte Carlo tolerance")
