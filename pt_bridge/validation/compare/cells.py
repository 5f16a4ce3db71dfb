"""The figures in their cells, as programs and study reports print them."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pt_bridge.io.table import Table
from pt_bridge.io.values.numbers import ANY_MISSING
from pt_bridge.io.values.text import folded

_SIGNS = str.maketrans("‐‑‒–—―﹣·≤≥⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺", "-------.<>0123456789-+")
_FOOTNOTE = re.compile(r"[*†‡§¶ᵃᵇᶜᵈᵉ]+|\[[a-h]\]|\([a-h]\)|(?<=[\d)\]])[⁰¹²³⁴-⁹]+(?![⁰¹²³⁴-⁹])")
_POWER_OF_TEN = re.compile(r" ?[x×] ?10(?:\^|(?=[-−⁻⁰¹²³⁴-⁹]))([-−⁻⁺+]?[\d⁰¹²³⁴-⁹]+)")
_LEVEL = re.compile(r"(\d\d(?:[.,]\d+)?) ?% ?ci\b[:,=]?")
_NO_VALUE = r"not (?:estimable|reached|calculable|evaluable)|n[./]?[earc]\b\.?|nan"
_NUMBER = r"(?:[1-9]\d{0,2}(?:,\d{3})+\.\d+|\d+(?:,\d+)(?![.\d])|\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?|inf(?:inity|ty)?"
# A dash that follows a figure at once joins two limits; any other dash that touches a figure is its sign.
_FIGURE = re.compile(rf"(?:([<>])=? ?)?((?:(?<![\w%])[+-])?(?:{_NUMBER})|{_NO_VALUE})( ?%)?")
_ALONE = re.compile(r"([<>]?)=? ?([+-]?(?:\d+|\d{1,3}(?:[ .,'’]\d{3})+)?(?:[.,]\d*)?(?<=[\d.,])(?:e[+-]?\d+)?)( ?%)?")
_BETWEEN = re.compile(r"(?:[ ,;:()\[\]/±-]|to)+")


@dataclass(frozen=True)
class Figure:
    """`bound` is the < or > before it. `places` and `digits` count the decimals and the significant figures shown."""

    value: float
    bound: str = ""
    places: int = 0
    digits: int = 0
    percent: bool = False
    empty: bool = False
    level: str = ""


def plain_signs(text: object) -> str:
    """Folded, without the marks of footnotes, and with one spelling of each sign."""
    text = _FOOTNOTE.sub("", _POWER_OF_TEN.sub(lambda found: "e" + found[1].translate(_SIGNS), folded(text)))
    return text.translate(_SIGNS).replace("∞", "inf").replace("+/-", "±").strip()


def _parts(cell: object) -> list[tuple[str, object, str]] | None:
    """The bound, the number and the % of each figure. None if the cell holds anything else."""
    if not isinstance(cell, str):
        return [("", cell, "")]
    text = _LEVEL.sub("", plain_signs(cell)).removeprefix("p").lstrip("= ")
    if text in ANY_MISSING or not text.strip("-"):
        return [("", "", "")]
    text = re.sub(r"(^|[(\[,;] ?|to )- (?=[\d.])", r"\1-", text)
    if (alone := _ALONE.fullmatch(text)) and re.search(r"\d", text):
        return [(alone[1], alone[2], alone[3])]
    first, *between, last = _FIGURE.split(text)[::4] * (1 if _FIGURE.search(text) else 2)
    if first.strip("([ ") or last.strip(")] ") or not all(map(_BETWEEN.fullmatch, between)):
        return None
    return [
        (bound, "" if re.fullmatch(_NO_VALUE, number) else number.replace("infty", "inf"), percent)
        for bound, number, percent in _FIGURE.findall(text)
    ]


def width(table: Table, column: str) -> int:
    """The most figures that a cell of the column has."""
    return max(len(_parts(cell) or "1") for cell in table.raw(column).tolist())


def has_fraction(table: Table, column: str) -> bool:
    return any(re.match(r"[\d,. ]+/ ?\d", plain_signs(cell)) for cell in table.raw(column).tolist())


def holds_figures(cells: pd.Series) -> bool:
    """Whether some cell has a number that is not part of a name, as that in TRT01P is."""
    return any(re.search(r"(?<![^\W_])\d", plain_signs(cell)) for cell in cells.dropna().tolist())


def figures(table: Table, column: str, count: int) -> list[list[Figure]]:
    """The `count` figures of each cell. One blank or NE stands for them all."""
    cells, flat = table.raw(column).tolist(), []
    for index, cell in enumerate(cells):
        parts = _parts(cell) or []
        if parts and len(parts) < count and all(pd.isna(number) or number == "" for _, number, _ in parts):
            parts = parts[:1] * count
        elif len(parts) == count - 1 and parts and parts[0][1] == "0" and "%" in "".join(map(str, cells)) + column:
            parts.append(("", "", ""))  # a report gives no percentage beside a count of 0
        if len(parts) != count:
            wanted = "a number" if count == 1 else f"{count} numbers"
            raise table.bad_value(column, index, f"which is not {wanted}. Correct it, or leave it out with --skip.")
        flat += parts
    numbers = pd.Series([number for _, number, _ in flat], dtype=object).to_frame(column)
    values = replace(table, frame=numbers, rows=np.repeat(table.rows, count)).numbers(column, finite=False).tolist()
    found = [
        Figure(value, bound, *_shown(number, value), bool(percent))
        for (bound, number, percent), value in zip(flat, values, strict=True)
    ]
    rows = []
    for index, cell in enumerate(cells):
        level = _LEVEL.search(text := "" if pd.isna(cell) else plain_signs(cell))
        own = found[index * count : (index + 1) * count]
        rows.append([replace(one, empty=not text, level=level[1].replace(",", ".") if level else "") for one in own])
    return rows


def _shown(number: object, value: float) -> tuple[int, int]:
    """The decimals and the significant figures, whichever mark separates the decimals."""
    if not math.isfinite(value):
        return 0, 0
    mantissa = (number if isinstance(number, str) else repr(value).removesuffix(".0")).partition("e")[0]
    digits = re.sub(r"\D", "", mantissa).lstrip("0")
    if not value:
        return len(re.split("[.,]", mantissa + ".")[1]), 0
    return round(len(digits) + math.log10(float(f"0.{digits}")) - math.log10(abs(value))), len(digits)
