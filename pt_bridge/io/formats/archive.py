"""Files that are packed with gzip, bzip2, xz or zip."""

from __future__ import annotations

import bz2
import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Callable
from dataclasses import replace
from pathlib import PurePosixPath
from typing import IO, Any

from pt_bridge.errors import InputError, quoted
from pt_bridge.io.source import Source

MAX_UNPACKED_BYTES = 1 << 29
ZIP = (b"PK\x03\x04", b"PK\x05\x06")
BROKEN = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, OSError, RuntimeError, UnicodeError)
_STREAMS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"\xfd7zXZ": lzma.open,
    **{b"BZh%d1AY&SY" % level: bz2.open for level in range(1, 10)},
}
_SUFFIXES = (".gz", ".gzip", ".bz2", ".xz")
_WORKBOOK_PARTS = ("workbook.xml", "workbook.bin", "content.xml")


def unpacked(source: Source) -> Source:
    """The file that `source` wraps, or else `source`. A workbook stays whole."""
    try:
        for _ in range(3):  # an .rds is packed already, and may be packed again
            inner = _unwrapped(source)
            if inner is source:
                return source
            if not inner.content:
                raise InputError(f"{source.name} holds an empty file. Pack it again, with its content.")
            source = inner
    except BROKEN as error:
        raise InputError(
            f"{source.name} cannot be unpacked: {error}. It is cut off, damaged or has a password. "
            "Copy it again, or give the unpacked file."
        ) from None
    raise InputError(f"{source.name} holds archives within archives. Give the unpacked file.")


def _unwrapped(source: Source) -> Source:
    content, name = source.content, source.inner or source.name
    if opener := next((open_ for mark, open_ in _STREAMS.items() if content.startswith(mark)), None):
        with opener(io.BytesIO(content)) as stream:
            inner = name[: -len(source.suffix)] if source.suffix in _SUFFIXES else name
            return replace(source, content=_limited(source, stream), inner=inner)
    if source.suffix == ".dsjc" and content.startswith(b"x"):  # Dataset-JSON's own form, a bare zlib stream
        content = zlib.decompressobj().decompress(content, MAX_UNPACKED_BYTES + 1)
        check_unpacked(source, len(content))
        return replace(source, content=content, inner="data.ndjson")
    if not content.startswith(ZIP):
        return source
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if any(name.lower().endswith(_WORKBOOK_PARTS) for name in archive.namelist()):
            return source
        files = [one for one in archive.infolist() if not one.is_dir() and PurePosixPath(one.filename).name[:1] != "."]
        if len(files) != 1:
            held = quoted(one.filename for one in files) or "no file"
            raise InputError(f"{source.name} holds {held}. Give an archive of one table, or the unpacked file.")
        return replace(source, content=member(source, archive, files[0].filename), inner=files[0].filename)


def member(source: Source, archive: zipfile.ZipFile, name: str) -> bytes:
    """Python unpacks zip's other methods without a bound, whatever size the archive declares."""
    entry = archive.getinfo(name)
    check_unpacked(source, entry.file_size)
    if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise InputError(f"{source.name} is packed by a method other than Deflate. Give the unpacked file.")
    with archive.open(entry) as stream:
        return _limited(source, stream)


def _limited(source: Source, stream: IO[bytes]) -> bytes:
    result = io.BytesIO()
    while part := stream.read(1 << 20):
        check_unpacked(source, result.tell() + len(part))
        result.write(part)
    return result.getvalue()


def check_unpacked(source: Source, size: int) -> None:
    if size > MAX_UNPACKED_BYTES:
        raise InputError(
            f"{source.name} unpacks past the limit of {MAX_UNPACKED_BYTES >> 20} MiB. "
            "Save only the rows and columns that are needed."
        )
