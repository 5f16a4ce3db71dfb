"""What the R program starts from: the paths and the options as the user gave them."""

from __future__ import annotations

import datetime as dt
import os
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pt_bridge.analysis.run import FittedTrial
from pt_bridge.errors import InputError
from pt_bridge.io.options import Reading
from pt_bridge.io.read import read_table
from pt_bridge.io.table import VALUE_LABELS, Table
from pt_bridge.io.values.text import folded
from pt_bridge.options import check
from pt_bridge.validation.r.serialise import encode

BY_STAGE = ("weights", "design_sd_control", "design_sd_treatment", "known_sd_control", "known_sd_treatment")
MOST_CELLS = 2_000_000  # of a larger data frame, R gets only the columns that we used


@dataclass(frozen=True)
class Case:
    """A user's inputs, and our analysis of them. With `every_method`, the default method is all."""

    data: Any
    options: Mapping[str, Any]
    plan: Any
    fitted: FittedTrial
    every_method: bool = True


class UnreadError(Exception):
    """R cannot be given this input."""


def is_path(source: Any) -> bool:
    return isinstance(source, str | os.PathLike)


def file_path(source: Any) -> Path:
    path = Path(source).expanduser().absolute()
    if not path.is_file() or path.parts[1:3] in (("dev", "stdin"), ("dev", "fd"), ("proc", "self")):
        raise UnreadError(f"{path.name} is a stream, which can be read only once")
    return path


def r_input(case: Case) -> dict[str, Any]:
    trial, summaries = case.fitted.trial, case.fitted.settings.summaries
    used = {*map(folded, case.fitted.result.columns["column"]), folded(trial.rows.identifier), "open", "close", "site"}
    options: dict[str, Any] = {}
    for key, value in case.options.items():
        name = folded(key).replace("-", "_")
        if value is not None and name in ("windows", "adsl"):
            options[name] = _table(value, used, trial.adsl if name == "adsl" else None)
        elif value is not None:
            options[name] = _texts(name, value)
    return {
        "data": _table(case.data, used, trial.whole),
        "options": options,
        "plan": None if case.plan is None else file_path(case.plan),
        "defaults": ({"method": "all"} if case.every_method else {})
        | ({"arm": "arm", "stage": "stage"} if summaries else {}),
        "summaries": summaries,
    }


def _texts(name: str, value: Any) -> list[str]:
    """As flags would give it."""
    if name in BY_STAGE and isinstance(value, pd.Series) and list(value.index) != list(range(len(value))):
        value = value.to_dict()
    texts = []
    for item in check.many(value):
        if isinstance(item, Mapping):
            texts += [f"{_text(key)}={_text(one)}" for key, own in item.items() for one in check.many(own)]
        else:
            texts.append(_text(item))
    return [";".join(texts) + ";"] if name in BY_STAGE and not isinstance(value, str) else texts


def _text(value: Any) -> str:
    if isinstance(value, dt.datetime) and value.time() == dt.time():
        value = value.date()
    return str(float(value) if isinstance(value, np.floating) else value)


def _table(source: Any, used: Collection[str], table: Table | None) -> Any:
    if is_path(source):
        for name, stored in table.stored.items() if table is not None else ():
            if stored.kind == "time cells" and folded(name) in used:
                raise UnreadError(f"column {name!r} holds durations, which readxl takes for days or dates")
        return file_path(source)
    try:
        frame = (read_table(source, Reading()) if table is None else table).frame
    except InputError:
        raise UnreadError("the windows are a stream, which can be read only once") from None
    numeric = [index for index, kind in enumerate(frame.dtypes) if kind.kind in "iuf"]
    return {
        str(name): _column(frame.iloc[:, index], frame.attrs.get(VALUE_LABELS, {}).get(name, {}))
        for index, name in enumerate(frame.columns)
        if frame.size <= MOST_CELLS or folded(name) in used or index in numeric[:1]
    }


def _column(values: pd.Series, coded: Mapping[Any, Any]) -> dict[str, Any]:
    try:
        column = _values(values)
        if coded:
            column |= {"codes": np.array(list(coded), dtype=float), "names": list(map(str, coded.values()))}
        encode(column)
    except (TypeError, ValueError, NotImplementedError, InputError):
        return {"values": np.full(len(values), np.nan), "problem": "holds values that R cannot be given"}
    return column


def _values(values: pd.Series) -> dict[str, Any]:
    if isinstance(values.dtype, pd.CategoricalDtype):
        levels = list(map(_cell, values.cat.categories))
        texts = np.array([*levels, None], dtype=object)[values.cat.codes]
        return {"values": texts, "levels": levels, "ordered": bool(values.cat.ordered)}
    kind = pd.api.types.infer_dtype(values.dropna())
    if kind in ("integer", "floating", "mixed-integer-float", "boolean", "empty"):
        return {"values": values.to_numpy(dtype=float, na_value=np.nan), "logical": kind == "boolean"}
    codes, distinct = pd.factorize(values)
    return {"values": np.array([*map(_cell, distinct), None], dtype=object)[codes], "untyped": kind != "string"}


def _cell(value: Any) -> str:
    if not isinstance(value, str | Real | np.bool_ | dt.date) or isinstance(value, np.timedelta64):
        raise TypeError
    return _text(value)
