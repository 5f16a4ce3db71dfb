"""A data frame that R saved with saveRDS."""

from __future__ import annotations

import bz2
import gzip
import io
import lzma
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from pt_bridge.errors import InputError
from pt_bridge.io.source import MAX_BYTES, Source
from pt_bridge.io.table import VALUE_LABELS

_OPENERS: dict[bytes, Callable[..., Any]] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}


def read_rds(source: Source, encoding: str | None) -> pd.DataFrame:
    import rdata

    constructors = {
        **rdata.conversion.DEFAULT_CLASS_MAP,
        "data.frame": _frame,
        "Date": lambda days, _: pd.to_datetime(np.floor(_floats(days)), unit="D"),
        "POSIXct": _times,
        "haven_labelled": _labelled,
        "integer64": _integers,
    }
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # classes without a constructor fall back on their plain values
            parsed = rdata.parser.parse_data(_unpacked(source), extension=".rds")
            frame = rdata.conversion.convert(parsed, constructors, default_encoding=encoding or "utf-8")
    except InputError:
        raise
    except Exception as error:  # the parser has no error type of its own
        raise InputError(f"{source.name} cannot be read as RDS ({error}). Save it again with saveRDS.") from None
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"{source.name} does not hold a data frame. Save one with saveRDS.")
    return frame


def _unpacked(source: Source) -> bytes:
    content = source.content
    while opener := next((open_ for mark, open_ in _OPENERS.items() if content.startswith(mark)), None):
        with opener(io.BytesIO(content)) as stream:
            content = stream.read(MAX_BYTES // 2 + 1)
        if len(content) > MAX_BYTES // 2:
            raise InputError(f"{source.name} unpacks past the limit of 512 MiB. Save only the needed columns.")
    return content


def _floats(values: Any) -> np.ndarray:
    return np.ma.filled(np.ma.asarray(values).astype(float), np.nan)


def _times(seconds: Any, attributes: Mapping[str, Any]) -> pd.DatetimeIndex:
    zone = str(np.ravel(attributes.get("tzone", [""]))[0]) or "UTC"
    return pd.to_datetime(_floats(seconds), unit="s", utc=True).tz_convert(zone).tz_localize(None)


def _integers(bits: Any, _: Mapping[str, Any]) -> Any:
    values = np.asarray(bits, dtype=float).view(np.int64)
    return pd.arrays.IntegerArray(values, values == np.iinfo(np.int64).min)


def _labelled(values: Any, attributes: Mapping[str, Any]) -> pd.Series:
    series = _series(values)
    if series.dtype.kind in "if":
        low, high = attributes.get("na_range", (np.inf, np.inf))
        series = series.mask(series.between(low, high))
    series = series.mask(series.isin(list(attributes.get("na_values", []))))
    labels = attributes.get("labels")
    if labels is not None and hasattr(labels, "coords"):
        names = labels.coords[labels.dims[0]].to_numpy().tolist()
        series.attrs[VALUE_LABELS] = dict(zip(labels.to_numpy().tolist(), names, strict=True))
    return series


def _series(values: Any) -> pd.Series:
    if isinstance(values, np.ma.MaskedArray):
        return pd.Series(values.tolist())
    if isinstance(values, pd.Series | pd.Index | pd.api.extensions.ExtensionArray):
        return pd.Series(values)
    return pd.Series(values if isinstance(values, list) else list(np.asarray(values)))


def _frame(columns: Mapping[str, Any], _: Mapping[str, Any]) -> pd.DataFrame:
    frame = pd.DataFrame({str(name): _series(values) for name, values in columns.items()})
    frame.attrs[VALUE_LABELS] = {
        str(name): values.attrs[VALUE_LABELS]
        for name, values in columns.items()
        if isinstance(values, pd.Series) and VALUE_LABELS in values.attrs
    }
    return frame
