"""The exceptions and warnings that pt_bridge raises."""

from __future__ import annotations

import difflib
from collections.abc import Iterable
from typing import Any

from pt_bridge.spelling import spelled


class PtBridgeError(Exception):
    """Base of every error that names its cause and its remedy. `result` holds any part that was completed."""

    def __init__(self, message: str, result: Any = None) -> None:
        super().__init__(spelled(message))
        self.result = result


class InputError(PtBridgeError, ValueError):
    """The data, a file or an option cannot be used as given."""


class IncompleteAnalysisError(InputError):
    """Some comparisons could not be made. `result` holds the others."""


class MissingComponentError(PtBridgeError):
    """R, rpy2, Dask or the authors' checkout is needed and not there."""


class BridgeError(PtBridgeError):
    """R was started, but failed, quit, crashed or ran out of time."""


class PtBridgeWarning(UserWarning):
    """Base of every pt_bridge warning. `details` pairs each arm that it concerns with what was found there."""

    def __init__(self, message: str = "", details: Iterable[tuple[str, str]] = ()) -> None:
        super().__init__(spelled(message))
        self.details = list(details)


class ReadingWarning(PtBridgeWarning):
    """A file was read under an assumption that you should check."""


class MissingDataWarning(PtBridgeWarning):
    """Patients were left out because a value is missing."""


class ConcurrencyWarning(PtBridgeWarning):
    """Some controls may not have been concurrent or eligible."""


class SparseStageWarning(PtBridgeWarning):
    """A sparse stage was dropped, merged or corrected."""


class SmallCellWarning(PtBridgeWarning):
    """Cells are so small that the test rejects too often."""


class DriftBiasWarning(PtBridgeWarning):
    """The pooled comparison is biased, because the randomisation ratio changes."""


class BiasWarning(PtBridgeWarning):
    """The method's estimate or level is off for data like these: skewed, with rare events, or in tiny units."""


class HeterogeneityWarning(PtBridgeWarning):
    """There is clear evidence that the effect differs between the stages."""


class SubgroupWarning(PtBridgeWarning):
    """A subgroup could not be analysed, or is too small or skewed for the method."""


class CovariateWarning(PtBridgeWarning):
    """A covariate, or a category of one, added nothing to a model."""


def listing(items: Iterable[object], limit: int = 8) -> str:
    """A comma-separated list, cut short after `limit` items."""
    texts = [str(item) for item in items]
    rest = f" and {len(texts) - limit} more" if len(texts) > limit else ""
    return ", ".join(texts[:limit]) + rest


def quoted(items: Iterable[object], limit: int = 8) -> str:
    return listing((repr(str(item)) for item in items), limit)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def suggest(name: object, choices: Iterable[object]) -> str:
    """A sentence with the near matches of `name`, or else with the choices."""
    texts = [str(choice) for choice in choices]
    wanted = str(name).casefold()
    folded = {text.casefold(): text for text in texts}
    near = difflib.get_close_matches(wanted, folded, n=3)
    near += [key for key in folded if len(wanted) > 2 and wanted in key and key not in near]
    if near:
        return f"Did you mean {quoted((folded[key] for key in near), 4)}?"
    return f"Choose from {quoted(texts, 20)}." if texts else "There is none to choose from."
