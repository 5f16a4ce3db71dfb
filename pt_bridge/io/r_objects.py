"""R's saved objects, parsed by rdata within our limits. Nothing is expanded or decoded here."""

from __future__ import annotations

import io
import struct
import warnings
from typing import Any

from rdata.parser import RObject, RObjectInfo, RObjectType, parse_data
from rdata.parser._xdr import ParserXDR

from pt_bridge.errors import InputError
from pt_bridge.io.source import MAX_COLUMNS, MAX_ROWS, Source

_PAIR = struct.Struct(">ii")
_MOST_OTHER_BYTES = 1 << 25
_RAW, _S4 = 24, 25
_IN_BYTECODE = (2, 6, 21, 239, 240, 243, 244)  # there these have no flags of their own
_HAS_CLASS, _HAS_ATTRIBUTES = 256, 512
_VECTORS = (10, 13, 14, 15, 16, 19)


class _Parser(ParserXDR):
    """Refuses a long vector before reading it, reads text quickly, and passes over raw and S4 objects."""

    def __init__(self, name: str, content: bytes, start: int) -> None:
        super().__init__(memoryview(b""), expand_altrep=False, altrep_constructor_dict={})
        self.file = io.BytesIO(content)  # shares the bytes, where a memoryview would be copied
        self.file.seek(start)
        self.name, self.content, self.depth = name, content, 0

    def parse_int(self) -> int:
        return struct.unpack(">i", self.file.read(4))[0]

    def parse_R_object(self, reference_list: Any = None, bytecode_rep_list: Any = None, info_int: Any = None) -> Any:
        references = [] if reference_list is None else reference_list
        if info_int in _IN_BYTECODE:
            return super().parse_R_object(references, bytecode_rep_list, info_int)
        at = self.file.tell()
        flags, length = _PAIR.unpack(self.content[at : at + 8].ljust(8, b"\0"))
        kind, is_list = flags & 255, flags & 255 == RObjectType.VEC.value
        if kind in _VECTORS and not 0 <= length <= MAX_ROWS:
            raise InputError(f"{self.name} is past the limit of {MAX_ROWS:,} rows. Save only those that are needed.")
        if is_list and flags & _HAS_CLASS and not self.depth and length > MAX_COLUMNS:
            raise InputError(f"{self.name} is past the limit of {MAX_COLUMNS:,} columns. Save only the needed ones.")
        if kind not in (RObjectType.STR.value, _RAW, _S4):
            self.depth += is_list
            result = super().parse_R_object(references, bytecode_rep_list, info_int)
            self.depth -= is_list
            return result
        self.file.seek(at + (4 if kind == _S4 else 8 + max(length, 0) if kind == _RAW else 8))
        value = self._texts(length) if kind == RObjectType.STR.value else None
        attributes = self.parse_R_object(references, bytecode_rep_list) if flags & _HAS_ATTRIBUTES else None
        return _object(RObjectType.NIL if value is None else RObjectType.STR, value, attributes)

    def _texts(self, length: int) -> list[Any]:
        """Equal texts share one object."""
        content, at, unpack = self.content, self.file.tell(), _PAIR.unpack_from
        known: dict[bytes, Any] = {}
        texts = []
        for _ in range(length):
            flags, size = unpack(content, at)
            end = at + 8 + size if size > 0 else at + 8
            one = known.get(key := content[at:end])
            if one is None:
                one = known[key] = _object(RObjectType.CHAR, key[8:] if size >= 0 else None, None, flags >> 12)
            texts.append(one)
            at = end
        self.file.seek(at)
        return texts


def _object(kind: Any, value: Any, attributes: Any, flags: int = 0) -> Any:
    return RObject(RObjectInfo(kind, False, attributes is not None, False, flags, 0), value, attributes, None, None)


def parse(source: Source) -> tuple[Any, str | None, bool]:
    """The object, the encoding of its unmarked text, and whether it is a workspace that `save` wrote."""
    content = source.content
    workspace = content.startswith((b"RDX", b"RDA", b"RDB"))
    start = 5 * workspace
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if content.startswith(b"X\n", start):
            parser = _Parser(source.name, content, start + 2)
            parsed = parser.parse_all()
            if parser.file.tell() != len(content):
                raise ValueError("its length is wrong")
        elif content.startswith((b"A\n", b"A\r\n", b"B\n"), start):
            if len(content) > _MOST_OTHER_BYTES:
                raise InputError(
                    f"{source.name} is past the limit of {_MOST_OTHER_BYTES >> 20} MiB for a file with ascii = TRUE or "
                    "xdr = FALSE. Save it with R's defaults."
                )
            parsed = parse_data(content, expand_altrep=False)
        else:
            raise ValueError("it has another format")
    return parsed.object, parsed.extra.encoding, workspace
