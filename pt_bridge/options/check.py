"""Checks of single option values, shared by every entry point."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral, Real
from typing import Any, TypeAlias, TypeVar

from pt_bridge.errors import InputError, listing, suggest

_One = TypeVar("_One")
Many: TypeAlias = _One | Iterable[_One] | None  # what `many` takes


def refuse(wrong: bool, message: str) -> None:
    if wrong:
        raise InputError(message)


def number(value: Any, name: str) -> float:
    """A finite number. Text is accepted, since files and flags deliver it."""
    try:
        if isinstance(value, bool) or not isinstance(value, Real | str):
            raise ValueError
        result = float(value.strip().replace("−", "-") if isinstance(value, str) else value)
    except (ValueError, OverflowError):
        raise InputError(f"{name} must be a number such as 0.5, not {value!r}.") from None
    if not math.isfinite(result):
        raise InputError(f"{name} must be a finite number, not {value!r}.")
    return result


def positive(value: Any, name: str) -> float:
    result = number(value, name)
    if result <= 0:
        raise InputError(f"{name} must be above 0, not {value!r}.")
    return result


def probability(value: Any, name: str) -> float:
    result = number(value, name)
    if not 0 < result < 1:
        raise InputError(f"{name} must lie between 0 and 1, not {value!r}. Write 5% as 0.05.")
    return result


def significance_level(value: Any) -> float:
    result = number(value, "alpha")
    if not 1e-15 <= result < 0.5:
        raise InputError(f"alpha must lie between 1e-15 and 0.5, not {value!r}. Write 5% as 0.05.")
    return result


def whole(value: Any, name: str, low: int, high: int) -> int:
    # Whole numbers skip the float, which would round a long seed.
    digits = isinstance(value, str) and re.fullmatch(r"\+?\d{1,19}", value.strip())
    exact = digits or (isinstance(value, Integral) and not isinstance(value, bool))
    result = int(value) if exact else number(value, name)
    if result != int(result) or not low <= result <= high:
        raise InputError(f"{name} must be a whole number from {low:,} to {high:,}, not {value!r}.")
    return int(result)


def flag(value: Any, name: str) -> bool:
    if type(value).__name__ != "bool":  # Python's or NumPy's
        raise InputError(f"{name} must be true or false, not {value!r}.")
    return bool(value)


def choice(value: Any, name: str, choices: Sequence[str]) -> Any:
    text = str(value).strip().casefold()
    if text not in choices:
        raise InputError(f"{name} must be one of {listing(choices, 20)}, not {value!r}.")
    return text


def many(value: Any) -> list[Any]:
    """An option that may be given once or several times, as a list."""
    if value is None:
        return []
    if hasattr(value, "iterrows"):  # a data frame stands for its rows; an empty cell for a key that is not given
        return [
            {key: cell for key, cell in row.items() if cell == cell and cell is not None}
            for row in value.to_dict("records")
        ]
    if isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping):
        return list(value)
    return [value]


def pairs(value: Any, name: str, shape: str) -> list[tuple[str, Any]]:
    """A mapping, or texts of the form KEY=VALUE, as pairs. A key may come more than once."""
    found: list[tuple[str, Any]] = []
    for item in many(value):
        if isinstance(item, Mapping):
            for key, values in item.items():
                if not many(values):
                    raise InputError(f"{name} gives no value for {key!r}. Write it as {shape}.")
                found += [(str(key), one) for one in many(values)]
        elif isinstance(item, str) and "=" in item:
            key, _, rest = item.partition("=")
            found.append((key.strip(), rest.strip()))
        else:
            raise InputError(f"{name} must have the form {shape}, not {item!r}.")
    return found


def known_keys(given: Mapping[str, Any], allowed: Iterable[str], place: str) -> dict[str, Any]:
    """`given` with its keys spelled as in `allowed`; letter case and hyphens do not matter."""
    names = list(allowed)
    if not isinstance(given, Mapping):
        raise InputError(f"Expected keys and values in {place}, not {given!r}.")
    found: dict[str, Any] = {}
    for key, value in given.items():
        name = str(key).strip().casefold().replace("-", "_")
        if name not in names:
            raise InputError(f"Unknown key {key!r} in {place}. {suggest(name, names)}")
        if name in found:
            raise InputError(f"The key {name!r} is given twice in {place}. Remove one.")
        found[name] = value
    return found


def unit_sum(weights: Sequence[float], name: str) -> None:
    if min(weights) < 0:
        raise InputError(f"{name} must not be negative; got {listing(weights)}.")
    if abs(math.fsum(weights) - 1) > 1e-6:
        raise InputError(
            f"{name} must sum to 1, but {listing(weights)} sum to {math.fsum(weights):.8g}. "
            "Divide each by their sum, and give at least 7 decimals."
        )


def null_difference(margin: float | None, alternative: str) -> float:
    """The difference that the null hypothesis names, given a non-inferiority margin."""
    if not margin:
        return 0.0
    if alternative == "two-sided":
        raise InputError(
            "A non-inferiority margin needs a one-sided test. Use --alternative=greater or --alternative=less."
        )
    if margin < 0:
        raise InputError(
            f"margin is the largest acceptable loss, so give it as a positive number ({-margin:g}); "
            "alternative sets its direction."
        )
    return -margin if alternative == "greater" else margin


def null_ratio(margin: float | None, alternative: str, name: str) -> float:
    """As `null_difference`, for the ratio called `name`."""
    if margin is None or margin == 1:
        return 1.0
    refuse(
        not {"greater": 0 < margin < 1, "less": margin > 1, "two-sided": False}[alternative],
        f"For a {name}, margin is the ratio at the null: above 1 with --alternative=less, or "
        "between 0 and 1 with --alternative=greater.",
    )
    return margin
