"""What a reader finds in a file, whatever its format."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, Literal

Form = Literal["JSON", "CSV", "text", "HTML", "RTF"]


@dataclass(frozen=True)
class Line:
    """A title, a heading or some sentences. The other roles are those that the file itself marks."""

    text: str
    role: Literal["text", "warning", "picture", "code"] = "text"


@dataclass(frozen=True)
class Table:
    headings: list[str]
    rows: list[list[str]]


@dataclass(frozen=True)
class Records:
    """A table of a JSON or CSV file, whose columns have the names of the quantities."""

    name: str
    rows: list[dict[str, str]]


Part = Line | Table | Records


@dataclass(frozen=True)
class Document:
    """`parts` are in the order of reading. Only JSON has `settings`."""

    name: str
    form: Form
    parts: list[Part]
    settings: dict[str, Any] = field(default_factory=dict)
