"""Checks of the user's codes for missing values."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from pt_bridge.errors import InputError, ReadingWarning, quoted, suggest
from pt_bridge.io.table import VALUE_LABELS, Table
from pt_bridge.io.values.column_types import TEXT, UNREAD
from pt_bridge.io.values.labels import factorized, likeness
from pt_bridge.io.values.numbers import ANY_MISSING, MISSING, cell_error, code_values
from pt_bridge.io.values.text import folded, label_text
from pt_bridge.spelling import typed

_FEW = 1000  # so many values may be labels, which match however they are spelled


def check_missing(table: Table) -> None:
    """Refuse COLUMN=VALUE if there is no such column, unless the whole text is a value. `table` has ADSL's columns."""
    for code in table.reading.missing:
        form = re.fullmatch(r"([^=]*[^=<>!~\s])\s*=.*", code, re.DOTALL)
        if form and any(map(str.isalpha, form[1])) and table.missing_target(code)[0] is None:
            coded = [name for labels in table.frame.attrs.get(VALUE_LABELS, {}).values() for name in labels.values()]
            texts = (
                values for _, values in table.frame.items() if values.dtype.kind in "OU" and values.dtype != UNREAD
            )
            if folded(code) not in map(folded, coded) and not any(_count(values, [code]) for values in texts):
                raise InputError(
                    f"{typed('missing', code)} names no column of {table.name}, and no value in it. "
                    f"{suggest(form[1], filter(None, table.columns))}"
                )


def shared_code_warning(table: Table, columns: Sequence[str]) -> ReadingWarning | None:
    """A warning if a code that names no column is met in several of `columns`: 9 may be real in one of them."""
    bare = [code for code in table.reading.missing if table.missing_target(code)[0] is None]
    found, example = [], ""
    for code in (code for code in bare if len(columns) > 1 and code.casefold() not in MISSING):
        counts = {column: count for column in columns if (count := _matches(table, column, code))}
        if len(counts) > 1:
            places = ", ".join(f"{column!r} ({count:,})" for column, count in counts.items())
            found.append(f"{typed('missing', code)} was met in {places}.")
            example = example or f"{list(counts)[-1]}={code}"
    if not found:
        return None
    return ReadingWarning(
        f"{' '.join(found)} All were taken as missing. If it is real in one column, name the other, as in "
        f"{typed('missing', example)}."
    )


def unmatched_codes(table: Table, columns: Sequence[str]) -> Iterator[ReadingWarning]:
    """Codes that no row has, so that the real code may have been read as a value. Bare ones are for `columns`."""
    table = replace(table, notes=[])  # a column that is only looked at warns of nothing
    for code in table.reading.missing:
        target, value = table.missing_target(code)
        if value.casefold() in ANY_MISSING or cell_error(value):  # a reader may have made these blank
            continue
        own = [target] if target else columns
        try:
            if any(_matches(table, column, value) for column in own):
                continue
        except (InputError, TypeError):  # the analysis does not use this column
            continue
        yield ReadingWarning(
            f"{typed('missing', code)} matches no value in {quoted(own)}, so it changed nothing. Check its spelling."
        )


def _matches(table: Table, column: str, code: str) -> int:
    coded = [label_text(one) for one, name in table.value_labels(column).items() if folded(name) == folded(code)]
    return _count(table.raw(column), [code, *coded])


def _count(values: pd.Series, codes: Sequence[str]) -> int:
    numbers = code_values(codes)
    if values.dtype.kind in "iufb":
        return int(np.isin(values.to_numpy(dtype=float, na_value=np.nan), numbers).sum())
    if not isinstance(values.dtype, pd.StringDtype | pd.CategoricalDtype):
        values = pd.Series(list(map(label_text, values.tolist())), dtype=TEXT)
    rows, distinct = factorized(values)
    texts = pd.Series(distinct).astype(TEXT).str.strip().str.lower()
    hits = texts.isin([code.lower() for code in codes]).to_numpy()
    if len(texts) <= _FEW:
        wanted = set(map(likeness, codes))
        hits = hits | np.array([likeness(label_text(one)) in wanted for one in distinct], dtype=bool)
    if numbers:
        plain = texts.str.replace(",", ".").astype(object)
        hits = hits | np.isin(pd.to_numeric(plain, errors="coerce").to_numpy(dtype=float), numbers)
    return int(np.append(hits, False)[rows].sum())
