"""Reading RTF: its paragraphs and tables, also after a word processor has saved it."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator

from pt_bridge.validation.documents.content import Line, Part, Table

_TOKEN = re.compile(r"\\([a-zA-Z]+)(-?\d{1,10})? ?|\\'([0-9a-fA-F]{2})|\\(.)|([{}])|([^\\{}\r\n]+)", re.DOTALL)
_UNSEEN = re.compile(r"fonttbl|colortbl|stylesheet|info|pict|fldinst|(header|footer)[lrf]?")
_CHARACTERS = {
    "line": "\n", "tab": " ", "~": " ", "_": "-", "\\": "\\", "{": "{", "}": "}", "endash": "–", "emdash": "—",
    "lquote": "‘", "rquote": "’", "ldblquote": "“", "rdblquote": "”",
}  # fmt: skip
_STRUCTURE = ("par", "cell", "row", "trowd", "intbl")
_PICTURE, _NUMBERED = Line("", "picture"), re.compile(r"(Table \d+\.|Source:) ")


def read_rtf(source: str) -> list[Part]:
    return list(_with_captions(_parts(source)))


def _with_captions(parts: Iterable[Part]) -> Iterator[Part]:
    """A figure's first title, and the line beneath its picture, belong to the picture."""
    titled = drawn = False
    for part in parts:
        if part == _PICTURE:
            drawn = titled
        elif isinstance(part, Line) and (drawn or re.match(r"Figure \d+\. ", part.text)):
            titled, drawn = not drawn, False
            yield Line(part.text, "picture") if titled or not _NUMBERED.match(part.text) else part
            continue
        else:
            titled &= isinstance(part, Line)
        yield part


def _parts(source: str) -> list[Part]:
    parts: list[Part] = []
    text, in_row = "", False
    cells: list[str] = []
    for word, characters in _shown(source):
        text += characters
        if word in ("trowd", "intbl"):
            in_row = True
        elif word == "pict" and not in_row:
            parts.append(_PICTURE)
        elif word == "cell":
            cells.append(_joined(text).strip())
            text = ""
        elif word == "row":
            if parts and isinstance(last := parts[-1], Table) and len(last.headings) == len(cells):
                last.rows.extend([cells] * (cells != last.headings))
            else:
                parts.append(Table(cells, []))
            cells, in_row = [], False
        elif word == "par" and in_row:
            text += "\n"
        elif word == "par":
            parts += [Line(line) for line in _joined(text).split("\n") if line.strip()]
            text = ""
    return parts + [Line(_joined(line)) for line in (*cells, text) if line.strip()]


def _joined(text: str) -> str:
    """RTF writes a character past U+FFFF as two."""
    return text.encode("utf-16-le", "surrogatepass").decode("utf-16-le", "replace")


def _shown(source: str) -> Iterator[tuple[str, str]]:
    """The words that give the structure, and the characters that a page shows."""
    unseen, stand_ins, skip, code_page = False, 1, 0, "cp1252"
    outer: list[tuple[bool, int]] = []
    for word, number, byte, symbol, brace, text in _TOKEN.findall(source):
        if brace == "{":
            outer.append((unseen, stand_ins))
        elif brace:
            unseen, stand_ins = outer.pop() if outer else (unseen, stand_ins)
            skip = 0
        elif unseen or symbol == "*" or _UNSEEN.fullmatch(word):
            unseen = True
            yield from [(word, "")] * (word == "pict")
        elif word == "ansicpg" and 1250 <= int(number or 0) <= 1258:
            code_page = f"cp{number}"
        elif word == "uc":
            stand_ins = max(0, int(number or 1))
        elif word == "u":
            skip = stand_ins
            yield "", chr(int(number or 0) % 65536)
        elif word in _STRUCTURE:
            yield word, ""
        else:
            text = bytes.fromhex(byte).decode(code_page, "replace") or text or _CHARACTERS.get(word or symbol, "")
            yield "", text[skip:]
            skip = max(0, skip - len(text))
