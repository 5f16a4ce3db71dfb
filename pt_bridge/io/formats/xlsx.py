"""Excel's .xlsx. calamine gives the values; it shows errors and uncalculated formulas as empty, so we look for them."""

from __future__ import annotations

import io
import re
import zipfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache, partial
from typing import Any
from xml.etree import ElementTree

from pt_bridge.io.formats.archive import member
from pt_bridge.io.formats.worksheet import (
    MAX_SHEET_CELLS,
    MAX_TEXT_BYTES,
    PLACEHOLDER,
    Marks,
    Place,
    Sheet,
    calamine_sheet,
    check_extent,
    check_text,
    is_placeholder,
)
from pt_bridge.io.source import Source
from pt_bridge.io.values.numbers import NO_VALUE

_PART_BYTES = 1 << 16
_SIGNS = (b":f>", b":f ", b":f/", b'"e"', b"'e'", b"hidden", b"<!--", b"<![")
_FORMULA_ENDS = (b"</f><v>", b"/><v>")
# calamine takes the built-in Thai formats of dates and times for plain numbers. These are their Western twins.
_THAI = {71: 14, 72: 14, 73: 15, 74: 16, 75: 20, 76: 21, 77: 22, 78: 45, 79: 46, 80: 47, 81: 14}


def xlsx_sheets(source: Source, archive: zipfile.ZipFile) -> dict[str, Callable[[], Sheet]]:
    from python_calamine import CalamineError, CalamineWorkbook

    files = {name.lower().replace("\\", "/"): name for name in archive.namelist()}
    top = next(name for name in sorted(files, key=len) if name.endswith("workbook.xml"))
    folder = top.removesuffix("workbook.xml")

    def read(name: str) -> bytes:
        return member(source, archive, files[name])

    index, links = (ElementTree.fromstring(read(name)) for name in (top, f"{folder}_rels/workbook.xml.rels"))
    targets = {link.get("Id"): link.get("Target", "").lower().lstrip("/") for link in links}
    paths = {}
    for sheet in index.iterfind("{*}sheets/{*}sheet"):
        target = targets.get(next((link for key, link in sheet.items() if key.endswith("}id")), None), "")
        paths[sheet.get("name")] = target if target in files else folder + target
    stale = any(one.get("fullCalcOnLoad") in ("1", "true") for one in index.iterfind("{*}calcPr"))
    strings = read(name) if (name := f"{folder}sharedstrings.xml") in files else b""
    longest = max(map(len, strings.split(b"si>")))
    styles = read(name) if (name := f"{folder}styles.xml") in files else b""
    mended = {files[name]: western} if (western := _western_formats(styles)) != styles else {}
    book = CalamineWorkbook.from_filelike(_replaced(source, archive, mended) if mended else io.BytesIO(source.content))

    def load(name: str) -> Sheet:
        content = read(paths[name])
        bounded = _bounded(source.name, content)
        heavy = longest * (content.count(b'"s"') + content.count(b"'s'")) > MAX_TEXT_BYTES
        sizes = [len("".join(one.itertext())) for one in ElementTree.fromstring(strings)] if heavy else []
        scan = cache(partial(_marks, source.name, content, stale, sizes))
        if heavy or not bounded:
            scan()
        try:
            sheet = book.get_sheet_by_name(name)
        except CalamineError:  # it knows only the seven oldest error values
            copy = _replaced(source, archive, mended | {files[paths[name]]: content.replace(b' t="e"', b' t="str"')})
            sheet = CalamineWorkbook.from_filelike(copy).get_sheet_by_name(name)
        return calamine_sheet(sheet, lambda: Marks() if _plain(content) else scan())

    return {name: partial(load, name) for name in book.sheet_names}


def _western_formats(styles: bytes) -> bytes:
    """A number that the workbook defines for itself is no built-in format."""
    own = set(re.findall(rb"""numFmt\s[^<>]*?numFmtId=["'](\d+)""", styles))

    def twin(found: re.Match[bytes]) -> bytes:
        return found[0] if found[2] in own else b"%b%d" % (found[1], _THAI[int(found[2])])

    return re.sub(rb"""(numFmtId=["'])(7[1-9]|8[01])\b""", twin, styles)


def _replaced(source: Source, archive: zipfile.ZipFile, parts: Mapping[str, bytes]) -> io.BytesIO:
    result = io.BytesIO()
    with zipfile.ZipFile(result, "w") as copy:
        for name in dict.fromkeys(archive.namelist()):
            copy.writestr(name, parts[name] if name in parts else member(source, archive, name))
    result.seek(0)
    return result


@cache
def _column(letters: str) -> int:
    number = 0
    for letter in letters[:8].upper():
        number = number * 26 + ord(letter) - 64
    return number - 1


def _bounded(name: str, content: bytes) -> bool:
    """Check a sheet's size from its cells' addresses, far faster than by parsing. False if some cell has none."""
    letters = re.findall(rb""" r=["']([A-Z]+)\d""", content)
    columns = 1 + max((_column(one.decode()) for one in set(letters)), default=0)
    digits = len(str(MAX_SHEET_CELLS // columns))
    rows = re.findall(rb""" r=["'][A-Z]+(\d{%d,12})""" % digits, content)
    check_extent(name, max(map(int, set(rows)), default=1), columns)
    return len(letters) >= content.count(b"c>") > 0


def _plain(content: bytes) -> bool:
    """Whether a sheet need not be parsed twice: it has no error or hidden row, and each formula a value besides 0."""
    start = max(content.find(b"sheetData"), 0)
    if any(content.find(sign, start) >= 0 for sign in _SIGNS):
        return False
    formulas = content.count(b"<f", start, content.rfind(b"sheetData"))
    return not formulas or (
        formulas == sum(map(content.count, _FORMULA_ENDS))
        and not any(re.search(end + PLACEHOLDER.encode() + b"<", content) for end in _FORMULA_ENDS)
    )


def _rows(content: bytes) -> Iterator[Any]:
    builder = ElementTree.TreeBuilder()
    root, parser, data = builder.start("root", {}), ElementTree.XMLParser(target=builder), None
    for start in range(0, len(content), _PART_BYTES):
        parser.feed(content[start : start + _PART_BYTES])
        data = root.find("*/{*}sheetData") if data is None else data
        if data is not None:  # the last row may be unfinished
            yield from data[:-1]
            del data[:-1]
    parser.close()
    data = root.find("*/{*}sheetData")
    yield from () if data is None else data


def _marks(name: str, content: bytes, stale: bool, sizes: Sequence[int]) -> Marks:
    """`sizes` are the lengths of the shared texts, if their uses must be added up."""
    marks, row, width, text = Marks(), -1, 0, 0
    results: dict[Place, bool] = {}
    for element in _rows(content):
        row = int(element.get("r") or row + 2) - 1
        if element.get("hidden") in ("1", "true"):
            marks.hidden.add(row)
        space = element.tag.removesuffix("row")
        formula_tag, value_tag = space + "f", space + "v"
        address, after = "", 0  # a cell without an address follows the last that has one
        for cell in element:
            address, after = (own, 0) if (own := cell.get("r")) else (address, after + 1)
            kind, formula = cell.get("t"), cell.find(formula_tag)
            if sizes and kind == "s":
                text += sizes[int(cell.findtext(value_tag) or 0)]
            if formula is None and kind != "e":
                continue
            letters = address.rstrip("0123456789")
            place = (int(address[len(letters) :] or row + 1) - 1, _column(letters) + after)
            value = cell.findtext(value_tag)
            if kind == "inlineStr":
                value = "".join(part.text or "" for part in cell.iter(space + "t"))
            if kind == "e":
                marks.add_error(place, value)
            elif value is None or not (value.strip() or kind in ("str", "inlineStr")):
                marks.faults[place] = NO_VALUE
            elif value or stale:
                results[place] = kind != "s" and is_placeholder(value)
        if len(element):
            width = max(width, _column(address.rstrip("0123456789")) + after + 1)
            check_extent(name, row + 1, width)
            check_text(name, text)
    marks.mark_uncalculated(results, stale)
    return marks
