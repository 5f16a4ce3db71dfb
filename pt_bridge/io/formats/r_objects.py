"""R's saved objects, parsed by rdata within our limits. Nothing is expanded or decoded here."""

from __future__ import annotations

import io
import struct
import warnings
from typing import Any

from rdata.parser import RObject, RObjectInfo, RObjectType
from rdata.parser._ascii import ParserASCII
from rdata.parser._binary import ParserBinary
from rdata.parser._parser import Parser
from rdata.parser._xdr import ParserXDR

from pt_bridge.errors import InputError
from pt_bridge.io.source import MAX_COLUMNS, MAX_ROWS, Source

_PAIR = struct.Struct(">ii")
_MOST_OTHER_BYTES = 1 << 25
_HAS_CLASS, _HAS_ATTRIBUTES, _HAS_TAG = 256, 512, 1024
# The types of R's serialisation.
_PAIRLIST, _CALL, _TEXTS, _LIST, _BYTECODE, _WEAK_REFERENCE, _RAW, _S4 = 2, 6, 16, 19, 21, 23, 24, 25
_CODE = (3, 5, _CALL, 17)  # a function, a promise, a call and `...`, which are all stored as pairlists are
_VECTORS = (10, 13, 14, 15, _TEXTS, _LIST)
_NAMED_ENVIRONMENTS = (247, 248, 249)
_CONSTANTS = (250, 252)  # base's namespace, and the value of an unbound variable
_WITH_ATTRIBUTES, _REPEAT, _TO_BE_REPEATED = (239, 240), 243, 244  # only in bytecode


class _Objects(Parser):
    """Refuses a long vector before reading it, and passes over what holds no column: code, raw bytes and the like.

    rdata lacks several of those types, which any fitted model has, and takes a level of the stack for each element
    of a pairlist.
    """

    file: Any
    name = ""
    depth = 0

    def __init__(self, content: memoryview) -> None:
        super().__init__(content, expand_altrep=False, altrep_constructor_dict={})
        self.ahead: list[int] = []

    def parse_int(self) -> int:
        return self.ahead.pop() if self.ahead else self._next_int()

    def _next_int(self) -> int:
        return super().parse_int()

    def _peek(self) -> int:
        self.ahead.append(value := self.parse_int())
        return value

    def parse_R_object(self, reference_list: Any = None, bytecode_rep_list: Any = None, info_int: Any = None) -> Any:
        references = [] if reference_list is None else reference_list
        flags = self.parse_int()
        kind, value = flags & 255, None
        if kind in _VECTORS:
            self._check_length(flags, self._peek())
        if kind == _PAIRLIST:
            return self._pairlist(flags, references)
        if kind in _CODE:
            self._pass_code(flags, references)
            return _object(RObjectType.NIL)
        if kind == _TEXTS:
            value = self._texts(self.parse_int())
        elif kind == _RAW:
            self._pass_bytes(max(self.parse_int(), 0))
        elif kind == _BYTECODE:
            self.parse_int()
            self._pass_bytecode(references)
        elif kind in _NAMED_ENVIRONMENTS:
            self.parse_int()
            self._texts(self.parse_int())
        elif kind not in (_S4, _WEAK_REFERENCE, *_CONSTANTS):
            self.ahead.append(flags)
            self.depth += kind == _LIST
            result = super().parse_R_object(references)
            self.depth -= kind == _LIST
            return result
        if kind in (_WEAK_REFERENCE, *_NAMED_ENVIRONMENTS):
            references.append(_object(RObjectType.NIL))
        attributes = self.parse_R_object(references) if flags & _HAS_ATTRIBUTES else None
        return _object(RObjectType.NIL if value is None else RObjectType.STR, value, attributes)

    def _check_length(self, flags: int, length: int) -> None:
        if not 0 <= length <= MAX_ROWS:
            raise InputError(f"{self.name} is past the limit of {MAX_ROWS:,} rows. Save only those that are needed.")
        if flags & 255 == _LIST and flags & _HAS_CLASS and not self.depth and length > MAX_COLUMNS:
            raise InputError(f"{self.name} is past the limit of {MAX_COLUMNS:,} columns. Save only the needed ones.")

    def _pairlist(self, flags: int, references: list[Any]) -> Any:
        elements = []
        while True:
            attributes = self.parse_R_object(references) if flags & _HAS_ATTRIBUTES else None
            tag = self.parse_R_object(references) if flags & _HAS_TAG else None
            elements.append((attributes, tag, self.parse_R_object(references)))
            if self._peek() & 255 != _PAIRLIST:
                break
            flags = self.parse_int()
        rest = self.parse_R_object(references)
        for attributes, tag, value in reversed(elements):
            rest = _object(RObjectType.LIST, (value, rest), attributes, tag=tag)
        return rest

    def _pass_code(self, flags: int, references: list[Any]) -> None:
        """The parts are still parsed, since later objects refer to their symbols by number."""
        self.ahead.append(flags)
        left = 1
        while left:
            if self._peek() & 255 in (_PAIRLIST, *_CODE):
                left += 2 + (self.parse_int() & (_HAS_ATTRIBUTES | _HAS_TAG)).bit_count()
            else:
                self.parse_R_object(references)
            left -= 1

    def _pass_bytecode(self, references: list[Any]) -> None:
        """The instructions, and then the constants. Each of those, and each half of a pair, follows its type."""
        self.parse_R_object(references)
        left = self.parse_int()
        while left > 0:
            kind, left = self.parse_int(), left - 1
            if kind in (_REPEAT, _TO_BE_REPEATED):
                self.parse_int()
            if kind == _TO_BE_REPEATED:
                kind = self.parse_int()
            if kind == _BYTECODE:
                self._pass_bytecode(references)
            elif kind in (_PAIRLIST, _CALL, *_WITH_ATTRIBUTES):
                for _ in range(1 + (kind in _WITH_ATTRIBUTES)):
                    self.parse_R_object(references)
                left += 2
            elif kind != _REPEAT:
                self.parse_R_object(references)

    def _pass_bytes(self, count: int) -> None:
        self.file.seek(count, io.SEEK_CUR)

    def _texts(self, length: int) -> list[Any]:
        return [self.parse_R_object() for _ in range(length)]


class _Ascii(_Objects, ParserASCII):
    def _pass_bytes(self, count: int) -> None:
        for _ in range(count):
            int(self.file.readline(), 16)


class _Native(_Objects, ParserBinary):
    def _next_int(self) -> int:
        return struct.unpack(f"{self.byteorder}i", self.file.read(4))[0]


class _Xdr(_Objects, ParserXDR):
    """R's default form, whose text is read quickly."""

    def __init__(self, content: bytes, start: int) -> None:
        super().__init__(memoryview(b""))
        self.file = io.BytesIO(content)  # shares the bytes, where a memoryview would be copied
        self.file.seek(start)
        self.content = content

    def _next_int(self) -> int:
        return struct.unpack(">i", self.file.read(4))[0]

    def check_complete(self) -> None:
        if self.file.tell() != len(self.content):
            raise ValueError("its length is wrong")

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


def _object(kind: Any, value: Any = None, attributes: Any = None, flags: int = 0, tag: Any = None) -> Any:
    info = RObjectInfo(kind, False, attributes is not None, tag is not None, flags, 0)
    return RObject(info, value, attributes, tag, None)


def parse(source: Source) -> tuple[Any, str | None, bool]:
    """The object, the encoding of its unmarked text, and whether it is a workspace that `save` wrote."""
    content = source.content
    workspace = content.startswith((b"RDX", b"RDA", b"RDB"))
    start = content.find(b"\n") + 1 if workspace else 0
    parser: _Objects
    if content.startswith(b"X\n", start):
        parser = _Xdr(content, start + 2)
    elif content.startswith((b"A\n", b"A\r\n", b"B\n"), start):
        if len(content) > _MOST_OTHER_BYTES:
            raise InputError(
                f"{source.name} is past the limit of {_MOST_OTHER_BYTES >> 20} MiB for a file with ascii = TRUE or "
                "xdr = FALSE. Save it with R's defaults."
            )
        body = memoryview(content)[content.index(b"\n", start) + 1 :]
        parser = _Ascii(body) if content.startswith(b"A", start) else _Native(body)
    else:
        raise ValueError("it has another format")
    parser.name = source.name
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        parsed = parser.parse_all()
    parser.check_complete()
    return parsed.object, parsed.extra.encoding, workspace
