"""Reading a measurement, or its log."""

from __future__ import annotations

import numpy as np

from pt_bridge.estimators.cells import Array
from pt_bridge.io.table import Table
from pt_bridge.trial.outcomes import refuse_values


def read_measure(table: Table, column: str, logged: bool) -> Array:
    values = read_loggable(table, column, logged)
    return np.log(values) if logged else values


def read_loggable(table: Table, column: str, logged: bool) -> Array:
    """The values as they are, which must have a log if that is to be taken."""
    values = table.numbers(column)
    if logged:
        remedy = "Replace it as the plan says, such as by half the assay's limit, or leave out --transform."
        refuse_values(table, column, values <= 0, f"but --transform=log needs values above 0. {remedy}")
    return values
