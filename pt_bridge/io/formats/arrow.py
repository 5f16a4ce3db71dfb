"""Arrow's tables: Parquet files, and pyarrow or polars tables in memory."""

from __future__ import annotations

import json
from collections.abc import Mapping
from contextlib import suppress
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from pt_bridge.errors import InputError
from pt_bridge.io.options import Reading, Shortcuts
from pt_bridge.io.source import Source, check_shape
from pt_bridge.io.table import VALUE_LABELS, Table, assembled, used_positions
from pt_bridge.io.values.column_types import TEXT, Column, Stored, unusable
from pt_bridge.io.values.text import clean

MAX_DECODED_BYTES = 1 << 31
_FAILURES = (pa.ArrowException, OSError, ValueError, OverflowError, KeyError)


def read_arrow(data: Any, name: str, reading: Reading) -> Table:
    """Anything with Arrow's stream interface."""
    if type(data).__module__.startswith("polars") and hasattr(data, "get_columns"):
        check_shape(name, *data.shape)
        return assembled(name, reading, data.columns, len(data), dict(enumerate(map(_polars, data.get_columns()))))
    try:
        table = data if isinstance(data, pa.Table) else pa.RecordBatchReader.from_stream(data).read_all()
    except _FAILURES as error:
        raise InputError(f"Cannot make a table of {name}: {error}. Give a data frame.") from None
    check_shape(name, *table.shape)
    columns = {i: _column(table.column(i), _keeps_levels(table.schema, i)) for i in range(table.num_columns)}
    return assembled(name, reading, table.column_names, table.num_rows, columns)


def _polars(series: Any) -> Column:
    if str(series.dtype) != "Object":
        with suppress(*_FAILURES):
            return _column(pa.RecordBatchReader.from_stream(series.to_frame()).read_all().column(0), False)
    return Column(pd.Series(series.to_list(), dtype=object), Stored(str(series.dtype)))


def read_parquet(source: Source, reading: Reading, shortcuts: Shortcuts) -> Table:
    import pandas.core.arrays.arrow.extension_types  # noqa: F401  # so that pandas' periods are not bare numbers
    from pyarrow import parquet

    try:
        file = parquet.ParquetFile(pa.BufferReader(source.content))
        meta, schema = file.metadata, file.schema_arrow
        check_shape(source.name, meta.num_rows, meta.num_columns)
        leaves: dict[str, list[int]] = {}
        for leaf, path in enumerate(file.reader.column_paths):
            leaves.setdefault(path[0], []).append(leaf)
        texts = [leaf for leaf in range(meta.num_columns) if meta.schema.column(leaf).physical_type == "BYTE_ARRAY"]
        coded = parquet.ParquetFile(pa.BufferReader(source.content), metadata=meta, read_dictionary=texts)
        groups = [meta.row_group(index) for index in range(meta.num_row_groups)]
        check_shape(source.name, sum(group.num_rows for group in groups), meta.num_columns)
        fields = [index for index, name in enumerate(schema.names) if not name.startswith("__index_level_")]
        header = [schema.names[index] for index in fields]
    except _FAILURES as error:
        raise InputError(f"{source.name} cannot be read as Parquet: {error}. Export it again.") from None

    columns, left, used = {}, MAX_DECODED_BYTES, []
    for index in used_positions(header, shortcuts):
        field = schema.field(fields[index])
        chunks = [group.column(leaf) for group in groups for leaf in leaves[field.name]]
        try:
            size = _size(file, coded, field, chunks, left)
        except MemoryError:
            size = left + 1
        except _FAILURES as error:
            columns[index] = _unreadable(field.type, error)
            continue
        if size > left:
            limit = f"unpacks past the limit of {MAX_DECODED_BYTES >> 20:,} MiB. Save only what is needed."
            columns[index] = unusable(str(field.type), limit, too_large=True)
        else:
            left -= size
            used.append(index)
    together = None
    with suppress(*_FAILURES):  # on all cores; if it fails, the columns are read one by one to find which
        together = file.read(list(dict.fromkeys(header[index] for index in used)))
    for index in used:
        name = header[index]
        try:
            part = file.read([name]) if together is None else together
            values = part.column(part.schema.get_all_field_indices(name)[header[:index].count(name)])
        except _FAILURES as error:
            columns[index] = _unreadable(schema.field(fields[index]).type, error)
            continue
        if len(values) != meta.num_rows:
            raise InputError(f"{source.name} is damaged: its columns differ in length. Export it again.")
        columns[index] = _column(values, _keeps_levels(schema, fields[index]))
    for level in _pandas_notes(schema).get("index_columns", []):  # pandas stores a regular index as its two ends
        if isinstance(level, dict) and level.get("name") not in (None, *header):
            with suppress(KeyError, TypeError, ValueError):
                steps = level["start"] + level["step"] * np.arange(meta.num_rows)
                columns[len(header)] = Column(steps, Stored("int64"))
                header.append(str(level["name"]))
    table = assembled(source.name, reading, header, meta.num_rows, columns)
    saved = _pandas_notes(schema).get("attributes") or _pandas_notes(schema, b"PANDAS_ATTRS")
    with suppress(AttributeError):
        for name, labels in saved.get(VALUE_LABELS, {}).items():  # JSON has made text of the codes
            numeric = name in header and table.frame.dtypes.iloc[header.index(name)] != TEXT
            table.frame.attrs[VALUE_LABELS][name] = {_code(code) if numeric else code: v for code, v in labels.items()}
    return table


def _code(text: str) -> Any:
    with suppress(ValueError):
        return float(text)
    return text


def _unreadable(kind: pa.DataType, error: Exception) -> Column:
    return unusable(str(kind), f"cannot be read: {error}. Correct it, or save it as plain numbers, text or dates.")


def _size(file: Any, coded: Any, field: pa.Field, chunks: list[Any], limit: int) -> int:
    """About the bytes that a column takes, counted up to `limit`. A few stored bytes can stand for gigabytes."""
    width = field.type.byte_width if str(field.type).startswith("fixed_size_b") else 8
    plain = sum(max(chunk.total_uncompressed_size, width * chunk.num_values) for chunk in chunks)
    # No value is longer than the chunk that holds it.
    worst = sum(one.total_uncompressed_size * one.num_values for one in chunks if one.physical_type == "BYTE_ARRAY")
    encodings, size = {encoding for chunk in chunks for encoding in chunk.encodings}, 0
    if plain > limit or worst <= MAX_DECODED_BYTES // 10_000:
        return max(plain, worst)
    if len(chunks) > file.num_row_groups or pa.types.is_nested(field.type) or "DELTA_BYTE_ARRAY" in encodings:
        rows = min(max(limit // 64 // max(one.total_uncompressed_size for one in chunks), 256), 65_536)
        for batch in file.iter_batches(rows, columns=[field.name]):
            if (size := size + batch.nbytes) > limit:
                break
        return size
    if not encodings & {"PLAIN_DICTIONARY", "RLE_DICTIONARY"}:
        return plain
    for group in range(file.num_row_groups):  # the first row brings the whole dictionary with it
        for batch in islice(coded.iter_batches(1, row_groups=[group], columns=[field.name]), 1):
            size += (pc.max(_lengths(batch.column(0))).as_py() or 0) * chunks[group].num_values
    if size > limit // 8:
        parts = coded.read([field.name]).column(0).chunks
        size = sum(pc.sum(_lengths(part).take(part.indices)).as_py() or 0 for part in parts)
    return plain + size


def _lengths(part: Any) -> pa.Array:
    """The bytes in each entry of a dictionary."""
    entries = part.dictionary
    kind = np.int64 if str(entries.type).startswith("large") else np.int32
    ends = np.frombuffer(entries.buffers()[1], kind, len(entries) + 1, entries.offset * kind().itemsize)
    return pa.array(np.diff(ends), pa.int64())


def _pandas_notes(schema: pa.Schema, key: bytes = b"pandas") -> Mapping[str, Any]:
    with suppress(ValueError, TypeError):
        return dict(json.loads((schema.metadata or {}).get(key, b"{}")))
    return {}


def _keeps_levels(schema: pa.Schema, index: int) -> bool:
    """Whether a dictionary is a factor's levels. Otherwise its order is only that in which the values were met."""
    field = schema.field(index)
    if not pa.types.is_dictionary(field.type):
        return False
    from_pandas = {one.get("field_name"): one.get("pandas_type") for one in _pandas_notes(schema).get("columns", [])}
    return b"r" in (schema.metadata or {}) or from_pandas.get(field.name) == "categorical"


def _is_text(kind: pa.DataType) -> bool:
    return str(kind) in ("string", "large_string", "string_view")


def _column(values: pa.ChunkedArray, levels: bool) -> Column:
    kind = values.type
    zone = getattr(kind, "tz", None)
    try:
        if _is_text(kind):
            text = _plain_text(values)
            text.validate(full=True)
            return Column(pd.array(text, dtype=TEXT), Stored("text", text=True))
        if pa.types.is_dictionary(kind):
            name = "ordered categories" if kind.ordered else "categories"
            return Column(_categories(values, levels or kind.ordered), Stored(name, _is_text(kind.value_type)))
        if pa.types.is_integer(kind) and values.null_count:  # as floats, long identifiers would run together
            nullable = pd.UInt64Dtype() if pa.types.is_unsigned_integer(kind) else pd.Int64Dtype()
            series = values.to_pandas(types_mapper=lambda _: nullable)
            series = series if series.abs().gt(2**53).any() else series.astype(float)
        elif pa.types.is_float16(kind):
            series = pd.Series(values.to_numpy().astype(float))
        else:
            series = values.to_pandas()
        if pa.types.is_timestamp(kind) and not series.dropna().dt.year.between(1, 9999).all():
            raise ValueError("a date is out of range")
    except _FAILURES as error:
        return _unreadable(kind, error)
    if pd.api.types.infer_dtype(series) == "bytes":
        return Column(series.map(clean, na_action="ignore").astype(TEXT), Stored("bytes", text=True))
    return Column(series, Stored(str(kind), note=f"time zone {zone}" if zone else ""))


def _plain_text(values: Any) -> Any:
    try:
        return values.cast(pa.large_string())
    except pa.ArrowNotImplementedError:  # before pyarrow 18
        return pa.array(values.to_pylist(), pa.large_string())


def _categories(values: pa.ChunkedArray, stated: bool) -> pd.Categorical:
    parts = []
    for part in values.chunks:
        entries = _plain_text(part.dictionary) if _is_text(part.dictionary.type) else part.dictionary
        parts.append((pd.Index(entries.to_pandas()), part.indices.cast(pa.int64()).fill_null(-1).to_numpy()))
    known = pd.Index([]) if not parts else parts[0][0].append([entries for entries, _ in parts[1:]]).dropna().unique()
    known = known if stated else known[np.argsort([str(entry) for entry in known], kind="stable")]
    codes = [np.append(known.get_indexer(entries), -1)[rows] for entries, rows in parts]
    return pd.Categorical.from_codes(np.concatenate(codes or [np.arange(0)]), known, ordered=values.type.ordered)
