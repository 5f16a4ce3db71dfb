"""Files that carry their own types: SAS, Stata, SPSS and Parquet."""

from __future__ import annotations

import io

import pandas as pd

from pt_bridge.errors import InputError
from pt_bridge.io.source import MAX_BYTES, Source, check_shape
from pt_bridge.io.table import VALUE_LABELS

READSTAT = {".xpt": "xport", ".sas7bdat": "sas7bdat", ".dta": "dta", ".sav": "sav", ".zsav": "sav"}
_XPT_RECORD = 80


def read_readstat(source: Source, kind: str, encoding: str | None) -> pd.DataFrame:
    import pyreadstat

    if kind == "xport":
        _check_transport(source)
    read = getattr(pyreadstat, f"read_{kind}")
    try:
        _, meta = read(io.BytesIO(source.content), metadataonly=True, encoding=encoding)
        check_shape(source.name, meta.number_rows or 0, meta.number_columns)
        frame, meta = read(io.BytesIO(source.content), encoding=encoding)
    except UnicodeError:
        raise InputError(f"{source.name} holds text that is not UTF-8. Name its --encoding.") from None
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, OverflowError) as error:
        raise InputError(
            f"{source.name} cannot be read as {source.path.suffix}: {error}. Export it again, or name its --encoding."
        ) from None
    frame.attrs[VALUE_LABELS] = meta.variable_value_labels
    return frame


def _check_transport(source: Source) -> None:
    """The format has no row count, so the reader would take a cut-off file or a second data set for rows."""
    if len(source.content) % _XPT_RECORD:
        raise InputError(f"{source.name} is cut off, or is no SAS transport file. Copy or export it again.")
    if source.content.count(b"HEADER RECORD*******MEMB") > 1:
        raise InputError(f"{source.name} holds several data sets. Export the one that is needed alone.")


def read_parquet(source: Source) -> pd.DataFrame:
    import pyarrow as pa
    from pyarrow import parquet

    try:
        file = parquet.ParquetFile(pa.BufferReader(source.content))
        meta = file.metadata
        check_shape(source.name, meta.num_rows, meta.num_columns)
        if sum(meta.row_group(index).total_byte_size for index in range(meta.num_row_groups)) > 2 * MAX_BYTES:
            raise InputError(f"{source.name} unpacks past the limit of 2 GiB. Save only the needed columns.")
        return file.read().to_pandas()
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{source.name} cannot be read as Parquet: {error}. Export it again.") from None
