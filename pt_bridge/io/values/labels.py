"""Labels of arms, stages and strata: which values are the same, and in which order they come."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from pt_bridge.io.values.column_types import TEXT
from pt_bridge.io.values.dates import parse_times
from pt_bridge.io.values.numbers import ANY_MISSING, BadValueError, cell_error
from pt_bridge.io.values.text import folded, label_text

_NUMBER = re.compile(r"[+-]?\d+(?:[.,]\d+)?(?:[eE][+-]\d+)?")
_MOST_SORTED = 50_000
_ROMAN = ("i", "ii", "iii", "iv", "v", "vi", "vii", "viii", "ix", "x", "xi", "xii")


@dataclass(frozen=True)
class Labels:
    """`codes` index `names`, with −1 for a missing label. `ordered`: the order of `names` is meaningful.

    `shared` gives the value label of each name whose code has the same one as another code.
    """

    codes: np.ndarray
    names: list[str]
    ordered: bool = True
    aliases: Mapping[str, str] = field(default_factory=dict)
    shared: Mapping[str, str] = field(default_factory=dict)

    def find(self, value: Any) -> int | None:
        """The code of a label that the user typed: as it stands, as a value's code, or nearly so."""
        text = label_text(value)
        text = text if text in self.names else self.aliases.get(text, text)
        if text in self.names:
            return self.names.index(text)
        wanted = likeness(text)
        near = [code for code, name in enumerate(self.names) if likeness(name) == wanted]
        return near[0] if len(near) == 1 else None

    def spelling(self, typed: str) -> str:
        """A label as these names spell it, or as typed if it is none of them."""
        code = self.find(typed)
        return typed if code is None else self.names[code]

    def named_by(self, values: Sequence[str]) -> set[str]:
        """Every name that one of `values` stands for, such as the codes for a missing value."""
        wanted = {likeness(self.aliases.get(value, value)) for value in values}
        return {name for name in self.names if {likeness(name), likeness(self.shared.get(name, name))} & wanted}

    def texts(self) -> np.ndarray:
        return np.array([*self.names, ""], dtype=object)[self.codes]

    def reordered(self, order: Sequence[int]) -> Labels:
        recode = np.full(len(self.names) + 1, -1)
        recode[list(order)] = np.arange(len(order))
        return Labels(recode[self.codes], [self.names[code] for code in order], True, self.aliases, self.shared)


def likeness(name: str) -> Hashable:
    """Equal for labels that differ only in letter case, spacing, a final full stop, or the spelling of a number."""
    return float(name.replace(",", ".")) if _NUMBER.fullmatch(name) and len(name) < 16 else folded(name).rstrip(".")


def parse_labels(
    values: pd.Series,
    coding: tuple[np.ndarray, pd.Index],
    value_labels: Mapping[Any, Any],
    similar: str,
    missing: Sequence[str] = (),
    excused: Sequence[str] = (),
) -> Labels:
    """`coding` is `values` factorized. `similar` says what to do with labels that nearly match: error, merge or keep.

    The labels in `missing` count as blank, and so do a spreadsheet's error values that are in `excused`.
    """
    codes, distinct = coding
    cells = distinct.tolist()
    if any(isinstance(cell, tuple | frozenset) for cell in cells[:100]):
        raise TypeError
    raw = list(map(label_text, cells))
    aliases = {label_text(code): text for code, name in value_labels.items() if (text := label_text(name))}
    texts = [aliases.get(text, text) for text in raw]
    if distinct.dtype.kind == "f" and len(raw) <= _MOST_SORTED:  # single precision may be typed with every digit
        aliases |= {repr(cell): text for cell, text in zip(cells, texts, strict=True) if len(repr(cell)) > len(text)}
    if missing:
        named = set(map(likeness, missing))
        texts = [
            "" if {likeness(code), likeness(text)} & named else text for code, text in zip(raw, texts, strict=True)
        ]
    for index, text in enumerate(texts):
        if problem := cell_error(text):
            if folded(text) not in map(folded, excused):
                raise BadValueError(int(np.argmax(codes == index)), problem)
            texts[index] = ""
    real = [text for text in texts if text.casefold() not in ANY_MISSING]
    # NA is a real label beside other words, but a missing value beside numbers.
    blank = ANY_MISSING if real and all(map(_NUMBER.fullmatch, real)) else ("", ".", "#n/a")
    texts = ["" if text.casefold() in blank else text for text in texts]

    shared: dict[str, str] = {}
    if value_labels and similar != "merge":
        uses = Counter(text for _, text in set(zip(raw, texts, strict=True)) if text)
        for index, (code, text) in enumerate(zip(raw, texts, strict=True)):
            if uses[text] > 1:
                texts[index] = aliases[code] = f"{text} ({code})"
                shared[texts[index]] = text

    spellings: dict[Hashable, list[str]] = {}
    for text in dict.fromkeys(filter(None, texts)) if similar != "keep" else ():
        spellings.setdefault(likeness(text), []).append(text)
    merged: dict[str, str] = {}
    for group in (group for group in spellings.values() if len(group) > 1):
        if similar == "error":
            raise BadValueError(
                int(np.argmax(codes == texts.index(group[1]))),
                f"and {group[0]!r} in other rows. Settle it with --similar-labels=merge if they mean the "
                "same, or --similar-labels=keep if not.",
            )
        merged |= dict.fromkeys(group, min(group))
    aliases |= merged
    texts = [merged.get(text, text) for text in texts]

    names, ordered = natural_order(list(dict.fromkeys(filter(None, texts))))
    stated = _stated_order(values, distinct, raw, bool(value_labels))
    if stated is not None:
        names, ordered = list(dict.fromkeys(texts[index] for index in stated if texts[index])), True
    position = {name: code for code, name in enumerate(names)}
    recode = np.array([*(position.get(text, -1) for text in texts), -1], np.min_scalar_type(-len(names) - 1))
    return Labels(recode.take(codes), names, ordered, aliases, shared)


def _stated_order(values: pd.Series, distinct: Any, raw: Sequence[str], coded: bool) -> list[int] | None:
    """The order of a factor's levels or of coded values. Merely alphabetical levels state nothing."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        levels = [str(level) for level in values.cat.categories]
        if values.cat.ordered or levels not in (sorted(levels), sorted(levels, key=str.casefold)):
            return np.argsort(values.cat.categories.get_indexer(distinct)).tolist()
    elif coded and all(map(_NUMBER.fullmatch, raw)):
        return sorted(range(len(raw)), key=lambda index: float(raw[index].replace(",", ".")))
    return None


def natural_order(names: list[str]) -> tuple[list[str], bool]:
    """Sorted with 10 after 9, and whether the labels themselves show that this is their order in time."""
    if all(map(_NUMBER.fullmatch, names)):
        return sorted(names, key=lambda name: (float(name.replace(",", ".")), name)), True
    if len(names) > _MOST_SORTED:
        return names, False
    split = {name: re.split(r"([0-9]+)", name.casefold()) for name in names}
    names = sorted(names, key=lambda name: ([int(p) if i % 2 else p for i, p in enumerate(split[name])], name))
    if len(names) > 1000:
        return names, False
    try:
        days = parse_times(pd.Series(names), None).values
        if not np.isnan(days).any():
            return [names[index] for index in np.argsort(days, kind="stable")], True
    except BadValueError:
        pass
    if len({tuple(parts[::2]) for parts in split.values()}) == 1:
        # With two numbers, as in "Q1 2023", only a leading year shows which one counts first.
        return names, all(len(parts) <= 3 or len(parts[1]) == 4 for parts in split.values())
    words = {name: folded(name).rpartition(" ") for name in names}
    if len({stem for stem, _, _ in words.values()}) == 1:
        if all(last in _ROMAN for _, _, last in words.values()):
            return sorted(names, key=lambda name: _ROMAN.index(words[name][2])), True
        return names, all(len(last) == 1 for _, _, last in words.values())
    return names, False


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
