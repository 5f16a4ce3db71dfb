"""A data frame that R saved with saveRDS or save."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pt_bridge.errors import InputError, quoted
from pt_bridge.io.options import Reading, Shortcuts
from pt_bridge.io.source import MAX_ROWS, Source, check_shape
from pt_bridge.io.table import Table, assembled, used_positions
from pt_bridge.io.values.code_pages import codec, decoded
from pt_bridge.io.values.column_types import LISTS, SECONDS, TEXT, Column, Stored, unusable
from pt_bridge.io.values.numeric_dates import DAY, clock_times, local_zone

_MARKED = {8: "utf-8", 4: "cp1252"}  # R takes latin1 for Windows' superset of it
_KINDS = {"LGL": "logical", "INT": "integer", "REAL": "double", "STR": "character", "VEC": "list"}
_SAVED_WHOLE = "arrow::"  # the compact forms whose saved state is the plain vector


def read_rds(source: Source, reading: Reading, shortcuts: Shortcuts) -> Table:
    from pt_bridge.io.formats.r_objects import parse

    named = reading.encoding and codec(reading.encoding)
    try:
        top, native, workspace = parse(source)
        objects = dict(_pairs(top)) if workspace else {"": top}
        vectors = {name: _Vector(one, named, native) for name, one in objects.items()}
        frames = {name: one for name, one in vectors.items() if "data.frame" in one.classes and one.kind == "list"}
        if not frames:
            raise InputError(f"{source.name} does not hold a data frame. Save one with saveRDS.")
        if len(frames) > 1:
            raise InputError(f"{source.name} holds the data frames {quoted(frames)}. Save the needed one with saveRDS.")
        (frame,) = frames.values()
        parts, header = frame.parts(), [name or "" for name in frame.words("names")]
        rows = _row_count(frame, parts)
        check_shape(source.name, rows, len(parts))
        columns = {
            index: replace(_column(parts[index], rows), label=(parts[index].words("label") or [""])[0] or "")
            for index in used_positions(header, shortcuts)
        }
    except (InputError, MemoryError):
        raise
    except Exception as error:  # the parser has no error type of its own
        raise InputError(
            f"{source.name} is cut short or cannot be read as R data ({error}). Save it again with saveRDS."
        ) from None
    return assembled(source.name, reading, header, rows, columns)


def _symbol(node: Any) -> str:
    return (node.referenced_object or node).value.value.decode(errors="replace")


def _pairs(node: Any) -> Iterator[tuple[str, Any]]:
    while node is not None and node.info.type.name == "LIST":
        yield _symbol(node.tag) if node.tag else "", node.value[0]
        node = node.value[1]


@dataclass(frozen=True)
class _Vector:
    """One of R's objects, which may be in a compact form (ALTREP). `named` and `native` are encodings."""

    node: Any
    named: str | None
    native: str | None

    @property
    def _form(self) -> str:
        return _symbol(self.node.value[0].value[0]) if self.node.info.type.name == "ALTREP" else ""

    @property
    def _inner(self) -> _Vector:
        """What a wrapper wraps, or the numbers that deferred text spells."""
        state = self.node.value[1]
        return replace(self, node=state if self._form.startswith(_SAVED_WHOLE) else state.value[0])

    @property
    def maker(self) -> str:
        """The package that a compact form belongs to."""
        if self._form.startswith("wrap_"):
            return self._inner.maker
        return _symbol(self.node.value[0].value[1].value[0]) if self._form else ""

    @property
    def kind(self) -> str:
        if self._form.startswith(("wrap_", _SAVED_WHOLE)):
            return self._inner.kind
        compact = {"compact_intseq": "INT", "compact_realseq": "REAL", "deferred_string": "STR"}
        return _KINDS.get(compact.get(self._form, self.node.info.type.name), "object")

    def size(self) -> int:
        if self.kind == "object":
            return 0
        if self._form.startswith("compact"):
            return int(self.node.value[1].value[0])
        return self._inner.size() if self._form else len(self.node.value)

    def attribute(self, name: str) -> _Vector | None:
        found = dict(_pairs(self.node.value[2] if self._form else self.node.attributes)).get(name)
        return found and replace(self, node=found)

    def words(self, attribute: str) -> list[Any]:
        found = self.attribute(attribute)
        if found is None or found.kind != "character":
            return []
        return [text if isinstance(text, str) else None for text in found.texts()[0].tolist()]

    @property
    def classes(self) -> list[str]:
        return self.words("class")

    def parts(self) -> list[_Vector]:
        return self._inner.parts() if self._form else [replace(self, node=node) for node in self.node.value]

    def stored(self) -> Any:
        if self._form.startswith("compact"):
            size, start, step = self.node.value[1].value.tolist()
            if size > MAX_ROWS:
                raise InputError(f"A vector is past the limit of {MAX_ROWS:,} rows. Save only those that are needed.")
            return (start + step * np.arange(int(size))).astype(np.int32 if self.kind == "integer" else float)
        return self._inner.stored() if self._form else self.node.value

    def floats(self) -> np.ndarray:
        with np.errstate(invalid="ignore"):  # R's NA is a signalling NaN
            values = np.ma.filled(np.ma.asarray(self.stored()).astype(float), np.nan)
            return np.where(np.isnan(values), np.nan, values)

    def texts(self) -> tuple[Any, str]:
        """The texts, and a warning if their code page is in doubt."""
        if self._form == "deferred_string":
            rows, numbers = pd.factorize(self._inner.floats())
            return pd.array([f"{one:.15g}" for one in numbers], dtype=TEXT).take(rows, allow_fill=True), ""
        cells = self.stored()
        rows, _ = pd.factorize(np.fromiter(map(id, cells), np.uint64, len(cells)))
        groups: dict[str | None, dict[int, bytes]] = {}
        distinct = {id(cell): cell for cell in cells}.values()
        for index, cell in enumerate(distinct):
            if cell.value is not None:
                groups.setdefault(_MARKED.get(cell.info.gp & 12), {})[index] = cell.value
        texts, warning = np.full(len(distinct), None), ""
        for marked, group in groups.items():
            found, doubt = decoded(list(group.values()), None if marked else self.named, marked or self.native)
            texts[list(group)], warning = np.array(found, dtype=object), warning or doubt
        return pd.array(texts, dtype=TEXT).take(rows), warning

    def plain(self) -> Any:
        return self.texts()[0] if self.kind == "character" else self.floats()


def _row_count(frame: _Vector, parts: list[_Vector]) -> int:
    names = frame.attribute("row.names")
    if names is None:
        return parts[0].size() if parts else 0
    if names.kind == "integer" and names.size() == 2 and np.isnan(names.floats()[0]):
        return abs(int(names.floats()[1]))
    return names.size()


def _column(vector: _Vector, rows: int) -> Column:
    classes = vector.classes
    kind = f"R {classes[0] if classes else vector.kind}"
    if vector.kind == "list" and "POSIXlt" in classes:
        return _posixlt(vector, rows, kind)
    if vector.kind == "object" and vector.maker:
        remedy = "Save it again with saveRDS and version = 2."
        return unusable(kind, f"is in a form that only the R package {vector.maker!r} can read. {remedy}")
    if vector.kind in ("list", "object"):
        return unusable(kind, LISTS)
    if vector.size() != rows:
        return unusable(kind, "is a matrix, or has the wrong length. Give it one plain value in each row.")
    if "Period" in classes:  # its numbers are only the seconds; the days and hours are kept elsewhere
        return unusable(kind, "holds periods, which have no one unit. Save it as plain numbers.")
    if "factor" in classes:
        return _factor(vector, kind)
    if "Date" in classes and vector.kind != "character":
        days = vector.floats()
        return Column(clock_times(np.floor(np.clip(days, -1e9, 1e9)) * DAY, days), Stored(kind))
    if "POSIXct" in classes:
        return _times(vector, kind)
    if "integer64" in classes:
        bits = np.asarray(vector.stored()).view(np.int64)
        return Column(pd.arrays.IntegerArray(bits, bits == np.iinfo(np.int64).min), Stored(kind))
    if vector.kind == "character":
        texts, warning = vector.texts()
        column = Column(pd.Series(texts), Stored(kind, text=True, warning=warning))
    else:
        values = pd.Series(vector.floats())
        if vector.kind != "double" and not values.hasnans:
            values = values.astype(bool if vector.kind == "logical" else int)
        elif vector.kind == "logical":
            values = values.astype("boolean")
        unit = "".join(vector.words("units")[:1]) if "difftime" in classes else ""
        column = Column(values, Stored(kind, note=unit and f"in {unit}", warning=SECONDS if "hms" in classes else ""))
    return _labelled(vector, column) if "haven_labelled" in classes else column


def _factor(vector: _Vector, kind: str) -> Column:
    levels = vector.attribute("levels")
    texts, warning = levels.texts() if levels else (pd.array([], dtype=TEXT), "")
    codes = np.nan_to_num(vector.floats()).astype(np.int64)
    if ((codes < 0) | (codes > len(texts))).any():
        return unusable(kind, "is a factor with codes that have no level. Make it again with factor().")
    recode, distinct = pd.factorize(texts)  # addNA makes a level of NA
    if len(distinct) < np.count_nonzero(recode >= 0):
        coded = {code: text for code, text in enumerate(texts.tolist(), 1) if isinstance(text, str)}
        return Column(np.where(np.isin(codes, list(coded)), codes, np.nan), Stored(kind, warning=warning), coded)
    values = pd.Categorical.from_codes(np.append(-1, recode)[codes], distinct, ordered="ordered" in vector.classes)
    return Column(values, Stored(kind, warning=warning))


def _times(vector: _Vector, kind: str) -> Column:
    seconds, own = vector.floats(), (vector.words("tzone") or [""])[0]
    zone, name = (own, own) if own else local_zone()
    try:
        values = clock_times(seconds, seconds, zone)
    except (KeyError, ValueError, OSError, OverflowError):
        return unusable(kind, f"has times in the unknown time zone {name!r}. Save them as dates, with as.Date.")
    warning = (
        f"has times with no time zone, which were read in this machine's, {name}, as R does. "
        "For another, set the environment variable TZ, or save them as dates."
    )
    return Column(values, Stored(kind, note=f"time zone {name}", warning="" if own else warning))


def _posixlt(vector: _Vector, rows: int, kind: str) -> Column:
    """POSIXlt holds the clock's fields, which may run past their ranges, as the 32nd of a month does."""
    second, minute, hour, day, month, year = (np.resize(part.floats(), rows) for part in vector.parts()[:6])
    months = (year - 70) * 12 + month
    known = np.abs(months) < 1e6
    first = np.where(known, months, 0).astype(np.int64).view("datetime64[M]").astype("datetime64[D]").astype(float)
    seconds = np.where(known, (first + day - 1) * DAY + hour * 3600 + minute * 60 + second, np.nan)
    return Column(clock_times(seconds, seconds), Stored(kind))


def _labelled(vector: _Vector, column: Column) -> Column:
    """haven's vectors: codes with labels, and SPSS's declared missing values."""
    whole = values = column.values
    if (codes := vector.attribute("na_values")) is not None:
        values = values.mask(values.isin(codes.plain().tolist()))
    if (ends := vector.attribute("na_range")) is not None and vector.kind != "character":
        values = values.mask(values.between(*ends.floats()))
    coded = {}
    if (labels := vector.attribute("labels")) is not None:
        pairs = zip(labels.plain().tolist(), labels.words("names"), strict=False)
        coded = {code: name for code, name in pairs if name and not pd.isna(code)}
    return Column(values, replace(column.stored, written=partial(whole.set_axis, whole.index + 1)), coded)
