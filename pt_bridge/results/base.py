"""What every result can do. The renderers are imported on use, since they are slow to load."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import Any

import pandas as pd

from pt_bridge.io.output import check_target, write_files
from pt_bridge.report.blocks import Block


class Result(ABC):
    @abstractmethod
    def to_frame(self) -> pd.DataFrame:
        """The main table, which is what --format csv prints."""

    @abstractmethod
    def to_dict(self) -> dict[str, Any]:
        """Everything, in JSON's types, which is what --format json prints."""

    @abstractmethod
    def _blocks(self, page: bool) -> Iterable[Block]:
        """The report. With `page`, also the figures, the warnings, the settings and every check."""

    def to_html(self) -> str:
        """One self-contained page, which is what --report writes."""
        from pt_bridge.report.html import page

        return page(self._blocks(page=True))

    def __repr__(self) -> str:
        from pt_bridge.report.terminal import text

        return text(self._blocks(page=False))

    def _repr_html_(self) -> str:
        from pt_bridge.report.html import fragment

        return fragment(self._blocks(page=False))


def check_report(path: Any, inputs: Iterable[Any]) -> None:
    """Refuse, before the work starts, a report that `write_report` could not write."""
    if path is not None:
        check_target(path, inputs)


def write_report(result: Result, path: Any, inputs: Iterable[Any]) -> None:
    if path is not None:
        write_files({path: result.to_html()}, inputs)
