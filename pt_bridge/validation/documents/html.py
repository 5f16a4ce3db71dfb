"""Reading a page: its headings, paragraphs and tables."""

from __future__ import annotations

from html.parser import HTMLParser
from typing import Any

from pt_bridge.validation.documents.content import Line, Part, Table

_UNSEEN = ("head", "style", "script", "svg", "template", "nav")
_INLINE = ("a", "b", "code", "em", "font", "i", "small", "span", "strong", "sub", "sup", "u")
_ROLES = {"pre": "code", "figcaption": "picture"}


def read_html(text: str) -> list[Part]:
    page = _Page()
    page.feed(text)
    page.close()
    page.handle_endtag("table")
    return page.parts


class _Page(HTMLParser):
    def __init__(self) -> None:
        super().__init__()
        self.parts: list[Part] = []
        self.unseen = ""
        self.text = ""
        self.role: Any = "text"
        self.rows: list[list[str]] = []
        self.in_cell = False

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        if self.unseen or tag in _UNSEEN:
            self.unseen = self.unseen or tag
        elif tag == "br":
            self.text += "\n"
        elif tag in ("tr", "td", "th") or not (self.in_cell or tag in _INLINE):
            self.end_text()
            self.role = "warning" if ("class", "warning") in attrs else _ROLES.get(tag, "text")
            self.in_cell = tag in ("td", "th")
            self.rows += [[]] * (tag == "tr" or (self.in_cell and not self.rows))

    def handle_endtag(self, tag: str) -> None:
        if self.unseen:
            self.unseen *= tag != self.unseen
        elif tag in ("table", "tr", "td", "th") or not (self.in_cell or tag in (*_INLINE, "br")):
            self.end_text()
            if tag == "table" and self.rows:
                self.parts.append(Table(self.rows[0], self.rows[1:]))
                self.rows = []

    def handle_data(self, data: str) -> None:
        self.text += "" if self.unseen else data

    def end_text(self) -> None:
        if self.in_cell:
            self.rows[-1].append(self.text.strip())
        elif self.text.strip():
            texts = self.text.split("\n") if self.role == "text" else [self.text]
            self.parts += [Line(text, self.role) for text in texts]
        self.text, self.role, self.in_cell = "", "text", False
