"""Opening a file: its limits, its fingerprint and its text."""

from __future__ import annotations

import codecs
import hashlib
import os
import re
import tomllib
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from pt_bridge.errors import InputError, PtBridgeWarning, ReadingWarning
from pt_bridge.io.values.code_pages import codec, guess

FilePath = str | os.PathLike[str]

MAX_BYTES = 1 << 30
MAX_SETTINGS_BYTES = 1 << 20
MAX_ROWS = 20_000_000
MAX_COLUMNS = 20_000
MAX_CELLS = 200_000_000

_HEAD_BYTES = 1 << 22
_PART_BYTES = 1 << 18
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


@dataclass(frozen=True)
class Source:
    """A file's content, read once, so that its fingerprint is that of the bytes which were analysed."""

    path: Path
    content: bytes
    inner: str = ""  # the name of the file that was unpacked from it

    @property
    def suffix(self) -> str:
        return Path(self.inner or self.name).suffix.lower()

    @property
    def name(self) -> str:
        return self.path.name

    def sha256(self) -> str:
        return self.hashing.result()

    @cached_property
    def hashing(self) -> Future[str]:
        """Begun on first use, in a thread, so that it can run beside an analysis."""
        pool = ThreadPoolExecutor(1)
        digest = pool.submit(lambda: hashlib.sha256(self.content).hexdigest())
        pool.shutdown(wait=False)
        return digest


def read_source(path: Any, limit: int = MAX_BYTES) -> Source:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Expected the path of a file, not a {type(path).__name__}.")
    file = Path(path).expanduser()
    try:
        size = file.stat().st_size
        with file.open("rb") as stream:
            # A pipe reports no size, so the read itself is limited too.
            content = b"" if size > limit else stream.read() if size else stream.read(limit + 1)
    except FileNotFoundError:
        raise InputError(f"There is no file {str(file)!r}. Check the name and the folder.") from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", error)
        raise InputError(f"Cannot read {str(file)!r}: {reason}. Give a file that you may read.") from None
    if max(size, len(content)) > limit:
        raise InputError(f"{file.name} is past the limit of {limit >> 20:,} MiB. Save only what is needed.")
    if not content:
        raise InputError(f"{file.name} is empty. Save it again, with its content.")
    return Source(file, content)


def check_shape(name: str, rows: int, columns: int) -> None:
    if rows > MAX_ROWS or columns > MAX_COLUMNS or rows * columns > MAX_CELLS:
        raise InputError(
            f"{name} has {rows:,} rows and {columns:,} columns; the limits are {MAX_ROWS:,} rows, "
            f"{MAX_COLUMNS:,} columns and {MAX_CELLS:,} cells. Save only the rows and columns that are needed."
        )


def as_utf8(source: Source, encoding: str | None, notes: list[PtBridgeWarning]) -> bytes:
    """The text as UTF-8 with no byte-order mark and with plain line ends. A guess is added to `notes`."""
    content = source.content
    marked = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    encoding = marked or encoding or _unmarked_utf16(content)
    if codec(encoding or "utf-8") == "utf-8" and _is_utf8(content):
        if marked:
            content = content[3 + 3 * content.startswith(codecs.BOM_UTF8, 3) :]  # some programs write it twice
    else:
        if not encoding:
            guessed = guess(content)
            if guessed is None:
                raise InputError(
                    f"Cannot tell the encoding of {source.name}. Save it as UTF-8, or name its --encoding."
                )
            encoding = guessed[0]
            notes.append(ReadingWarning(f"{source.name} {guessed[1]}"))
        try:
            content = content.decode(codec(encoding)).lstrip("\ufeff").encode()
        except UnicodeError:
            raise InputError(
                f"{source.name} is not valid {encoding}. Save it as UTF-8, or name its --encoding."
            ) from None
    if b"\0" in content[:_HEAD_BYTES]:
        raise InputError(f"{source.name} is not a text file. Give it the extension of its format.")
    if b"\r" in content:
        content = content.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return content.rstrip(b"\x1a")


def _unmarked_utf16(content: bytes) -> str | None:
    head = content[:2000]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) // 4 and min(even, odd) < len(head) // 20 + 1:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _is_utf8(content: bytes) -> bool:
    """Checked in parts, since the whole as one string may take four times the memory."""
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        for start in range(0, 0 if content.isascii() else len(content), _PART_BYTES):
            decoder.decode(content[start : start + _PART_BYTES], final=start + _PART_BYTES >= len(content))
    except UnicodeError:
        return False
    return True


def read_toml(path: Any) -> tuple[Source, dict[str, Any]]:
    """A scenario or plan file. Its `schema` key, if it has one, is checked and removed."""
    source = read_source(path, MAX_SETTINGS_BYTES)
    try:
        text = as_utf8(source, None, guessed := list[PtBridgeWarning]()).decode()
        if guessed and not re.sub(r"(?m)^\s*#.*", "", text).isascii():
            raise InputError(f"{source.name} is not UTF-8, so its labels are uncertain. Save it as UTF-8.")
        content = tomllib.loads(text.replace("\u00a0", " "))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(
            f"{source.name} is not valid TOML: {error}. Write key = value, with a decimal point in "
            "numbers and straight quotes around text."
        ) from None
    check_schema(source.name, content.pop("schema", 1))
    return source, content


def check_schema(name: str, schema: Any, newest: int = 1) -> None:
    if str(schema).strip().removesuffix(".0") not in map(str, range(1, newest + 1)):
        raise InputError(f"{name} has schema {schema!r}, and this version reads schema {newest}. Upgrade pt_bridge.")
