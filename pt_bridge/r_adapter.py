"""The Python side of the R package: one entry point, and a format that loses nothing on the way.

reticulate's own conversion corrupts missing values, so everything crosses as a tree of nodes. Numbers are
little-endian doubles and text is UTF-8, both as raw bytes. Warnings and errors are returned as data.
"""

from __future__ import annotations

import inspect
import json
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

import pt_bridge as pt
from pt_bridge.endpoints.declared import GROUP_OF, OPTIONS
from pt_bridge.errors import InputError, PtBridgeError, PtBridgeWarning
from pt_bridge.io.output import json_text
from pt_bridge.io.source import read_toml
from pt_bridge.io.table import COLUMN_LABELS, VALUE_LABELS
from pt_bridge.io.values.column_types import TEXT
from pt_bridge.io.values.text import folded
from pt_bridge.options import check
from pt_bridge.results.base import Result
from pt_bridge.spelling import spelled, spelling_for
from pt_bridge.study.result import Study

Node = dict[str, Any]


def call(name: str, arguments: Node) -> Node:
    """Call the public function `name`. The first argument is its subject; the others are its options."""
    reply: dict[str, Any] = {"value": None, "error": None}
    with spelling_for("r"), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", PtBridgeWarning)
        try:
            try:
                reply["value"] = _for_r(_dispatch(name, **decode(arguments)))
            except PtBridgeError as error:
                reply |= {"error": _condition(error), "value": _for_r(error.result)}
        except KeyboardInterrupt:
            reply["error"] = {"message": "Interrupted.", "classes": ["Interrupted"]}
        except Exception as error:  # an R user should never see a Python traceback
            message = f"Internal error ({type(error).__name__}: {error})."
            reply["error"] = {"message": message, "classes": ["InternalError"]}
    return encode(reply | {"warnings": [_condition(warning.message) for warning in caught]})


def _dispatch(name: str, subject: Sequence[Any], options: dict[str, Any] | list[Any]) -> Any:
    options = {key: value for key, value in dict(options).items() if value is not None}
    function = _ONLY_FOR_R.get(name) or getattr(pt, name)
    parameters = inspect.signature(function).parameters
    if name != "Scenario":
        options = check.known_keys(options, [*list(parameters)[len(subject) :]], "the options")
        for required in (key for key, one in list(parameters.items())[len(subject) :] if one.default is one.empty):
            if required not in options:
                raise InputError(f"The option {required} is required.")
    return function(*subject, **options)


def _planned_outcome(plan: str) -> dict[str, Any]:
    """R must know which column is the outcome before it sends one that holds both a time and a status."""
    return {"outcome": next((one for key, one in read_toml(plan)[1].items() if folded(key) == "outcome"), None)}


_ONLY_FOR_R: dict[str, Callable[..., Any]] = {"planned_outcome": _planned_outcome}


def _condition(problem: Any) -> dict[str, Any]:
    classes = [kind.__name__ for kind in type(problem).__mro__ if kind.__module__ == pt.errors.__name__]
    return {"message": str(problem), "classes": [name for name in classes if not name.startswith("PtBridge")]}


def _for_r(value: Any) -> Any:
    """A result as plain data, so that the R object can be saved and printed without Python."""
    if isinstance(value, pt.Scenario):
        return {"toml": value.to_toml()}
    if isinstance(value, pd.DataFrame) and "looks" in value.attrs:
        return {"table": value, "looks": pd.DataFrame(value.attrs["looks"]), "plan": value.attrs["plan"]}
    if not isinstance(value, Result):
        return value
    content = value.to_dict()
    tables = {name: table for name in content if isinstance(table := getattr(value, name, None), pd.DataFrame)}
    if isinstance(value, Study):
        tables["analyses"] = {name: _for_r(one) for name, one in value.analyses.items()}
    own = {"kind": type(value).__name__.lower(), "text": repr(value), "json": json_text(content)}
    return {name: one for name, one in content.items() if name != "infinite"} | tables | own


def _texts(raw: bytes) -> list[str]:
    """A byte that is not UTF-8 is shown by its code, so that an unused column cannot stop an analysis."""
    return bytes(raw).decode(errors="backslashreplace").split("\0")[:-1]


def _column(node: Node) -> Any:
    kind = node["kind"]
    if kind == "unsupported":  # harmless unless the column is used, when it is refused as a list
        return pd.Series([[]] * int(node["length"]), dtype=object)
    if kind in ("character", "factor"):
        codes = np.maximum(np.frombuffer(node["codes"], "<i4"), 0) - 1  # R's integer NA is the smallest int32
        levels = _texts(node["levels"])
        if kind == "character":
            return pd.array(levels, dtype=TEXT).take(codes, allow_fill=True)
        return pd.Categorical.from_codes(codes, levels, ordered=node["ordered"])
    if kind in ("integer", "logical", "integer64"):
        values = np.frombuffer(node["data"], "<i8" if kind == "integer64" else "<i4")
        missing = values == np.iinfo(values.dtype).min
        if kind == "logical":
            return pd.arrays.BooleanArray(values != 0, missing)
        return pd.arrays.IntegerArray(values, missing)
    with np.errstate(invalid="ignore"):  # R's NA is a signalling NaN
        numbers = np.frombuffer(node["data"], "<f8")
        numbers = np.where(np.isnan(numbers), np.nan, numbers)
    if kind == "double":
        return numbers
    return pd.to_datetime(np.floor(numbers), unit="D" if kind == "date" else "s", errors="coerce")


def decode(node: Node) -> Any:
    kind = node["kind"]
    if kind == "null":
        return None
    names = _texts(node["names"]) if "names" in node else None
    if kind == "scenario":
        return pt.Scenario(**decode(node["keys"]))
    if kind == "frame":
        frame = pd.DataFrame({index: _column(item) for index, item in enumerate(node["items"])}, copy=False)
        frame.columns = names or []
        frame.attrs[VALUE_LABELS] = {
            name: dict(zip(_column(item["label_values"]).tolist(), _texts(item["label_names"]), strict=True))
            for name, item in zip(frame.columns, node["items"], strict=True)
            if "label_values" in item
        }
        frame.attrs[COLUMN_LABELS] = {
            name: _texts(item["label"])[0]
            for name, item in zip(frame.columns, node["items"], strict=True)
            if "label" in item
        }
        if "json" in node:  # a result, whose settings tell compare() its level and its effect
            frame.attrs["ptbridge_settings"] = json.loads(_texts(node["json"])[0]).get("settings", {})
        return frame
    if kind == "unsupported":
        raise InputError("An option is a function, an environment or a matrix. Give plain values.")
    items = [decode(item) for item in node["items"]] if kind == "list" else list(map(_scalar, _column(node).tolist()))
    if names is not None:
        if not all(names) or len(set(names)) < len(names):
            raise InputError("A list or vector has empty or repeated names. Name every element once, or none.")
        return dict(zip(names, items, strict=True))
    return items[0] if len(items) == 1 and kind != "list" else items


def _scalar(value: Any) -> Any:
    if pd.isna(value):
        raise InputError('An option is NA. Give a value, or NULL to leave it out; the label NA is written "NA".')
    return int(value) if isinstance(value, float) and value.is_integer() and abs(value) <= 2**53 else value


def _raw_texts(texts: Sequence[Any]) -> bytearray:
    return bytearray("".join(f"{text}\0" for text in (str(one).replace("\0", "") for one in texts)).encode())


def _vector(values: pd.Series) -> Node:
    values = values.infer_objects()
    if values.dtype.kind in "biuf":
        is_integer = values.dtype.kind in "iu" and bool((values.dropna().abs() < 2**31).all())
        kind = "logical" if values.dtype.kind == "b" else "integer" if is_integer else "double"
        return {"kind": kind, "data": bytearray(values.to_numpy(dtype="<f8", na_value=np.nan).tobytes())}
    missing = bytearray(values.isna().to_numpy(dtype=np.uint8).tobytes())
    return {"kind": "character", "data": _raw_texts(values.tolist()), "missing": missing}


def encode(value: Any) -> Node:
    if value is None:
        return {"kind": "null"}
    if isinstance(value, pd.DataFrame):
        frame = _split_mixed(value)
        return {"kind": "frame", "names": _raw_texts(list(frame)), "items": [_vector(frame[name]) for name in frame]}
    if isinstance(value, Mapping):
        return {"kind": "list", "names": _raw_texts(list(value)), "items": [encode(item) for item in value.values()]}
    if not isinstance(value, list | tuple):
        return _vector(pd.Series([value]))
    if value and all(isinstance(item, str | int | float) for item in value):
        return _vector(pd.Series(value))
    return {"kind": "list", "items": [encode(item) for item in value]}


def _split_mixed(frame: pd.DataFrame) -> pd.DataFrame:
    """In a table of checks, `ours` and `theirs` hold numbers and words. An R column holds one kind."""
    if not {"ours", "theirs", "status"} <= set(frame.columns):
        return frame
    frame = frame.copy()
    for name in ("ours", "theirs"):
        is_word = frame[name].map(lambda value: isinstance(value, str)).astype(bool)
        frame[f"{name}_text"] = frame[name].where(is_word).astype(TEXT)
        frame[name] = frame[name].mask(is_word).astype(float)
    return frame.astype({"difference": float, "tolerance": float})


def options() -> Node:
    """The options of `analyze`, as a table."""
    with spelling_for("r"):
        about = ((name, OPTIONS[name].metadata, group) for name, group in GROUP_OF.items())
        rows = [(name, own["metavar"], spelled(own["help"]), group) for name, own, group in about]
    return encode(pd.DataFrame(rows, columns=["option", "value", "meaning", "group"]))
