"""From a file to a document. Its content tells its format, since a redirected output may have any name."""

from __future__ import annotations

import re
import warnings

from pt_bridge.errors import InputError, PtBridgeWarning, ReadingWarning
from pt_bridge.io.source import Source, as_utf8
from pt_bridge.validation.documents.content import Document
from pt_bridge.validation.documents.html import read_html
from pt_bridge.validation.documents.records import read_csv, read_json
from pt_bridge.validation.documents.rtf import read_rtf
from pt_bridge.validation.documents.text import read_text

_REMEDY = "--output takes the JSON, CSV, text, HTML or RTF that pt_bridge wrote."


def read_document(source: Source) -> Document:
    if source.content.startswith((b"PK\x03\x04", b"%PDF", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise InputError(f"{source.name} is a workbook, a Word file, a PDF or an archive. {_REMEDY}")
    if source.content.startswith(rb"{\rtf"):  # which declares its own code page
        return document_of(source.name, source.content.decode("latin-1"))
    try:
        text = as_utf8(source, None, guessed := list[PtBridgeWarning]()).decode()
    except InputError:
        raise InputError(f"{source.name} is not text in an encoding that can be told. {_REMEDY}") from None
    if guessed:
        note = f"{source.name} is not UTF-8, so its encoding was guessed. If its labels fail, save it as UTF-8."
        warnings.warn(ReadingWarning(note), stacklevel=2)
    return document_of(source.name, text)


def document_of(name: str, text: str) -> Document:
    start = text.lstrip()[:2000]
    if start.startswith(r"{\rtf"):
        return Document(name, "RTF", read_rtf(text))
    if re.match(r'\{\s*"', start):
        return read_json(name, text)
    if re.match(r"(?is)(<\?xml.*?>\s*|<!--.*?-->\s*)*<(!doctype html|html|div class=\"pt-bridge)", start):
        return Document(name, "HTML", read_html(text))
    if parts := read_csv(text):
        return Document(name, "CSV", parts)
    return Document(name, "text", read_text(text))
