"""Numbers and labels as they are printed, and the templates that find them in a cell or a sentence."""

from __future__ import annotations

import datetime as dt
import math
import re
from contextlib import suppress
from functools import cache
from string import Formatter
from typing import NamedTuple

from pt_bridge.io.values.text import clean

_DIGITS = r"(?:(?:\d{1,3}(?:,\d{3})+|\d+)(?:\.\d+)?|\.\d+)(?:[eE][-+]?\d{1,3})?"
NUMBER = rf"\d{{4}}-\d\d-\d\d|(?:< ?|[−+-])?{_DIGITS}|[−+-]?[iI]nf|nan"
_FORMS = {"": f"{NUMBER}|", "%": f"{NUMBER}|", "list": f"(?:{NUMBER})(?:, (?:{NUMBER}))*"}
_STRAIGHT = str.maketrans("‘’“”", "''\"\"")  # a word processor curls them
_ALONE = re.compile(r"(?<![\w.])\d")
_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")


class Number(NamedTuple):
    """`rounding` is half a unit of the last digit. With `at_most`, the value is a bound, as in <0.001."""

    value: float
    rounding: float = 0.0
    at_most: bool = False


def number(text: str) -> Number | None:
    """A date is its day, counted from 1970."""
    if not re.fullmatch(NUMBER, text):
        return None
    with suppress(ValueError):
        if re.fullmatch(r"\d{4}-\d\d-\d\d", text):
            return Number((dt.date.fromisoformat(text) - dt.date(1970, 1, 1)).days)
        digits = text.lower().replace(",", "").replace("−", "-").removeprefix("<")
        if not math.isfinite(value := float(digits)):
            return Number(value)
        mantissa, _, exponent = digits.partition("e")
        return Number(value, float(f"0.5e{int(exponent or 0) - len(mantissa.partition('.')[2])}"), text[0] == "<")
    return None


def has_figure(text: str) -> bool:
    """A digit within a word, as in HC2, is none."""
    return bool(_ALONE.search(text))


def shown(text: object) -> str:
    """As any format shows it: with control characters spelled out, and on one line."""
    return " ".join(clean(_CONTROL.sub(lambda found: ascii(found[0])[1:-1], str(text))).translate(_STRAIGHT).split())


class Field(NamedTuple):
    """`scale` is 100 for a share that is printed in per cent."""

    name: str
    text: str
    scale: int = 1


class Template(NamedTuple):
    pattern: re.Pattern[str]
    names: tuple[tuple[str, int], ...]

    def fields(self, found: re.Match[str] | None) -> list[Field]:
        """Without a match, they are blank."""
        texts = [found[f"f{index}"] if found else "" for index in range(len(self.names))]
        return [Field(name, text, scale) for (name, scale), text in zip(self.names, texts, strict=True) if name != "_"]

    def read(self, text: str) -> list[Field] | None:
        return self.fields(found) if (found := self.pattern.fullmatch(text)) else None


@cache
def template(text: str) -> Template:
    """{name} is a number, which may be blank; {name:%} one in per cent; {name:list} several; {name:REGEX} words.

    What is named {_} is not read.
    """
    pattern, names = "", list[tuple[str, int]]()
    for literal, name, form, _ in Formatter().parse(text):
        pattern += re.escape(literal)
        if name:
            pattern += f"(?P<f{len(names)}>{_FORMS.get(form or '', form)})"
            names.append((name, 100 if form == "%" else 1))
    return Template(re.compile(pattern), tuple(names))
