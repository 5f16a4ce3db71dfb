"""SAS, Stata and SPSS files."""

from __future__ import annotations

import io
import re
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pt_bridge.errors import InputError
from pt_bridge.io.options import Reading, Shortcuts
from pt_bridge.io.source import MAX_ROWS, Source, check_shape
from pt_bridge.io.table import Table, assembled, used_positions
from pt_bridge.io.values.code_pages import codec, decoded
from pt_bridge.io.values.column_types import TEXT, Column, Stored
from pt_bridge.io.values.numeric_dates import formatted_numbers

PROGRAMS = {"xport": "SAS", "sas7bdat": "SAS", "dta": "Stata", "sav": "SPSS"}
_BYTES = "ISO-8859-1"  # one letter for each byte, so nothing is lost and each column can be decoded on its own
_XPT_RECORD = 80
_XPT_COLUMNS = 250  # the library sets aside 100,000 rows for each column of a transport file
Read = Callable[..., tuple[pd.DataFrame, Any]]


def read_readstat(source: Source, kind: str, reading: Reading, shortcuts: Shortcuts) -> Table:
    import pyreadstat

    read = partial(_read, source.content, kind)
    errors = (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, OverflowError, UnicodeError)
    named = reading.encoding and codec(reading.encoding)
    try:
        if not named:
            try:
                return _table(source, kind, read, reading, shortcuts, None)
            except errors as error:
                if not isinstance(error, UnicodeError) and not re.search("encoding|character set", str(error)):
                    raise
        return _table(source, kind, partial(read, encoding=_BYTES), reading, shortcuts, partial(_recoded, named))
    except errors as error:
        raise InputError(
            f"{source.name} cannot be read as a file of {PROGRAMS[kind]}: {error}. Copy or export it again."
        ) from None


def _read(content: bytes, kind: str, **options: Any) -> tuple[pd.DataFrame, Any]:
    import pyreadstat

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of repeated names, which are refused if they are used
        return getattr(pyreadstat, f"read_{kind}")(io.BytesIO(content), disable_datetime_conversion=True, **options)


def _recoded(encoding: str | None, texts: Sequence[str]) -> tuple[list[str], str]:
    return decoded([text.encode(_BYTES) for text in texts], encoding)


def _table(
    source: Source, kind: str, read: Read, reading: Reading, shortcuts: Shortcuts, recode: Callable[..., Any] | None
) -> Table:
    _, meta = read(metadataonly=True)
    keys = [str(key or "") for key in meta.column_names]
    # The library renames a repeated column, which would let the first pass for the only one.
    names = [base if (base := re.sub(r"_duplicated\d+$", "", key)) in keys else key for key in keys]
    expected = _transport_rows(source, len(keys)) if kind == "xport" else meta.number_rows
    check_shape(source.name, expected or 0, len(keys))
    header = recode(names)[0] if recode else names
    used = used_positions(header, shortcuts) or [0][: len(keys)]
    step = _XPT_COLUMNS if kind == "xport" else len(used) or 1
    columns, rows = {}, 0
    for part in (used[start : start + step] for start in range(0, len(used), step)):
        picked = None if len(part) == len(keys) else [names[index] for index in part]
        frame, meta = read(usecols=picked, row_limit=0 if expected else MAX_ROWS + 1)
        rows = len(frame)
        for index in part:
            key = keys[index] if keys[index] in frame else names[index]
            column = _column(frame[key].copy(), meta, PROGRAMS[kind], recode)
            if kind != "xport":
                column = replace(column, stored=replace(column.stored, written=partial(_written, read, key)))
            label = meta.column_names_to_labels.get(key) or ""
            columns[index] = replace(column, label=recode([label])[0][0] if recode and label else label)
    return assembled(source.name, reading, header, rows, columns)


def _column(values: pd.Series, meta: Any, program: str, recode: Callable[..., Any] | None) -> Column:
    coded, warning = meta.variable_value_labels.get(values.name, {}), ""
    if recode and coded:
        texts, warning = recode(list(coded.values()))
        codes = [recode([code])[0][0] if isinstance(code, str) else code for code in coded]
        coded = dict(zip(codes, texts, strict=True))
    if meta.readstat_variable_types[values.name] != "string":
        numbers = values.to_numpy(dtype=float if values.dtype == object else None)
        column = formatted_numbers(numbers, program, meta.original_variable_types[values.name])
        return Column(column.values, replace(column.stored, warning=column.stored.warning or warning), coded)
    text = values.astype(TEXT).array
    if recode:
        rows, distinct = pd.factorize(text)
        texts, doubt = recode(distinct.tolist())
        text, warning = pd.array(texts, dtype=TEXT).take(rows, allow_fill=True), warning or doubt
    return Column(text, Stored(f"{program} text", text=True, warning=warning), coded)


def _written(read: Read, key: str) -> pd.Series:
    """With SPSS's declared missing values, and with SAS's and Stata's .A to .Z."""
    frame, meta = read(usecols=[key], user_missing=True)
    values = frame[key].set_axis(np.arange(1, len(frame) + 1))
    tags = meta.missing_user_values.get(key, [])
    # Beside tags, the library leaves a plain missing integer unset.
    return values.map(lambda value: f".{value}" if value in tags else None) if tags else values


def _truncated(source: Source) -> InputError:
    return InputError(f"{source.name} is cut short, so rows are missing. Copy or export it again.")


def _transport_rows(source: Source, columns: int) -> int:
    """Version 5 has no row count, so the library would take a cut-off file or a second data set for rows."""
    content = source.content
    if content.count(b"HEADER RECORD*******MEMB") > 1:
        raise InputError(f"{source.name} holds several data sets. Export the one that is needed alone.")
    member, names, data = (content.find(b"HEADER RECORD*******" + part) for part in (b"MEMB", b"NAM", b"OBS"))
    if len(content) % _XPT_RECORD or min(member, names, data) < 0:
        raise _truncated(source)
    size = 136 if content[member + 75 : member + 78] == b"136" else 140
    places = range(names + _XPT_RECORD + 4, names + _XPT_RECORD + columns * size, size)
    width = sum(int.from_bytes(content[at : at + 2]) for at in places)
    rows, rest = divmod(len(content) - data - _XPT_RECORD, width or 1)
    stated = re.fullmatch(
        rb"OBSV8 +HEADER RECORD!+ *(\d{1,15})(?: .*|0{15} *)", content[data + 20 : data + _XPT_RECORD]
    )
    if rest >= _XPT_RECORD or content[len(content) - rest :].strip(b" ") or (stated and int(stated[1]) > rows):
        raise _truncated(source)
    padding = min(len(tail := content[-_XPT_RECORD:]) - len(tail.rstrip(b" ")), _XPT_RECORD - 1)
    return rows - max(padding - rest, 0) // (width or 1)
