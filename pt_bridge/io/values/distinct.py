"""Coding a column by its distinct values, which is most of the work in a large analysis."""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pyarrow as pa

from pt_bridge.io.values.column_types import TEXT

_LARGE = 200_000
_FEW = 127
_SAMPLE = 2000


def factorized(values: pd.Series) -> tuple[np.ndarray, pd.Index]:
    """As pandas.factorize. A long text column with few distinct values is coded in parts, on all cores."""
    if len(values) < _LARGE or values.dtype != TEXT or values.iloc[:_SAMPLE].nunique() > _FEW:
        return pd.factorize(values)
    text = pa.chunked_array(pa.array(values))
    step = -(-len(text) // pa.cpu_count())
    starts = range(0, len(text), step)
    with ThreadPoolExecutor(pa.cpu_count()) as pool:
        parts = list(pool.map(lambda start: text[start : start + step].dictionary_encode("encode"), starts))
    known = [pd.Index(part.chunk(0).dictionary.to_pandas()) for part in parts]
    distinct = known[0].append(known[1:]).dropna().unique()
    codes = np.empty(len(text), np.min_scalar_type(-len(distinct) - 1))
    for start, part, own in zip(starts, parts, known, strict=True):
        recode = distinct.get_indexer(own).astype(codes.dtype)
        for chunk in part.chunks:
            codes[start : start + len(chunk)] = recode.take(chunk.indices.to_numpy())
            start += len(chunk)
    return codes, distinct
