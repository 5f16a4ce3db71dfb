"""What every result can do. The renderers are imported on use, since they are slow to load."""

from __future__ import annotations

import os
import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import Field, fields, replace
from pathlib import Path
from typing import Any, ClassVar, TypeVar

import pandas as pd

from pt_bridge.errors import PtBridgeWarning
from pt_bridge.io.output import check_target, write_files
from pt_bridge.options import check
from pt_bridge.report.blocks import Block, Picture, ReportTable, report_tables_of
from pt_bridge.results.checks import Check
from pt_bridge.results.tables import from_rows, stored

# An HTML page, or with the suffix .rtf the tables of a study report; or several such paths.
Reports = str | os.PathLike[str] | Sequence[str | os.PathLike[str]] | None
Kind = TypeVar("Kind", bound="Result")
_OTHER_FORMATS = (".pdf", ".doc", ".docx", ".odt", ".xlsx", ".csv", ".json", ".png", ".tex")


class Result(ABC):
    """Each is a dataclass of plain data, whose fields are the keys of its JSON."""

    __dataclass_fields__: ClassVar[dict[str, Field[Any]]]
    results: pd.DataFrame
    provenance: dict[str, Any]

    def to_frame(self) -> pd.DataFrame:
        """The main table, which is what --format csv prints."""
        return self.results.copy()

    def to_dict(self) -> dict[str, Any]:
        """Everything, in JSON's types, which is what --format json prints."""
        return stored({one.name: getattr(self, one.name) for one in fields(self)})

    @abstractmethod
    def _blocks(self, page: bool) -> Iterable[Block]:
        """The report. With `page`, also the figures, the warnings, the settings and every check."""

    def _report_tables(self) -> Iterable[ReportTable]:
        """The tables and pictures of an RTF report."""
        first, *others = report_tables_of(self._blocks(page=False))
        warnings = [f"Warning: {text}" for name in ("problems", "warnings") for text in getattr(self, name, ())]
        return [replace(first, footnotes=[*first.footnotes, *warnings]), *others]

    def _sources(self) -> list[dict[str, Any]]:
        """The name and SHA-256 of each input."""
        return self.provenance.get("inputs", [])

    def to_html(self) -> str:
        """One self-contained page, which is what --report writes."""
        from pt_bridge.report.html import page

        return page(self._blocks(page=True))

    def _rtf(self, pictures: bool = True) -> str:
        from pt_bridge.report.rtf import document

        files = (one["name"] + f" (SHA-256 {one['sha256']})" * bool(one["sha256"]) for one in self._sources())
        version = self.provenance.get("versions", self.provenance)["pt_bridge"]
        tables = (one for one in self._report_tables() if pictures or not isinstance(one.grid, Picture))
        return document(tables, f"Source: {'; '.join([*dict.fromkeys(files), f'pt_bridge {version}'])}.")

    def __repr__(self) -> str:
        from pt_bridge.report.terminal import text

        return text(self._blocks(page=False))

    def _repr_html_(self) -> str:
        from pt_bridge.report.html import fragment

        return fragment(self._blocks(page=False))


def rebuilt(kind: type[Kind], content: Mapping[str, Any]) -> Kind:
    """From its JSON, once the infinite cells are back."""
    given = {one.name: content[one.name] for one in fields(kind) if content.get(one.name) is not None}
    for one in (one for one in fields(kind) if one.name in given and "columns" in one.metadata):
        given[one.name] = from_rows(given[one.name], one.metadata["columns"])
    if "checks" in content:
        given["_checks"] = [Check(**row) for row in content["checks"]]
    return kind(**given)


def _is_rtf(path: Any) -> bool:
    return Path(path).suffix.lower() == ".rtf"


def check_report(report: Any, inputs: Iterable[Any]) -> list[Path]:
    """Refuse, before the work starts, a report that `write_report` could not write. There may be several."""
    sources = list(inputs)
    targets = [check_target(path, sources) for path in check.many(report)]
    for path in (Path(path) for path in check.many(report) if Path(path).suffix.lower() in _OTHER_FORMATS):
        warnings.warn(PtBridgeWarning(f"{path.name} will hold HTML. Name it .html, or .rtf for Word."), stacklevel=4)
    if any(map(_is_rtf, check.many(report))):
        from pt_bridge.report.rtf import require_rtf

        require_rtf()
    return targets


def report_texts(result: Result, report: Any) -> dict[Any, str]:
    return {path: result._rtf() if _is_rtf(path) else result.to_html() for path in check.many(report)}


def write_report(result: Result, report: Any, inputs: Iterable[Any]) -> None:
    write_files(report_texts(result, report), inputs)
