"""Writing results: strict JSON, CSV that is safe in a spreadsheet, and whole files only."""

from __future__ import annotations

import json
import math
import os
import re
import secrets
import zlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pandas as pd

from pt_bridge.errors import InputError

SCHEMA = 1
_OPEN_FILES = "/proc/self/fd"
_CONTROLS = "".join(map(chr, [*range(0x20), *range(0x7F, 0xA0), 0x2028, 0x2029]))
_FORMULA = re.compile(rf"[\s{_CONTROLS}\u200b\ufeff]*[=+\-@\t\r](?!\d+(\.\d+)?$)")
# The writer quotes a field that has any character of the line end. Some program ends a row or a cell at each of these.
_QUOTED = f";{_CONTROLS}"


def plain(value: Any) -> Any:
    """`value` in JSON's own types. Infinite and undefined numbers become None."""
    if type(value) is float:
        return value if math.isfinite(value) else None
    if type(value) in (str, int, bool):
        return value
    if isinstance(value, pd.DataFrame):
        return plain(value.to_dict("records"))
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [plain(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, str | int) else str(value)


def json_text(content: Mapping[str, Any]) -> str:
    return json.dumps(content, indent=2, allow_nan=False) + "\n"


def csv_text(frame: pd.DataFrame) -> str:
    """CSV at full precision. Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    safe = frame.copy()
    for name in frame.columns:
        if frame[name].dtype.kind not in "iufb":
            safe[name] = frame[name].map(_as_text)
    return safe.rename(columns=_as_text).to_csv(index=False, lineterminator=_QUOTED).replace(_QUOTED, "\n")


def _as_text(value: Any) -> Any:
    return f"'{value}" if isinstance(value, str) and _FORMULA.match(value) else value


def unescaped(text: str) -> str:
    """A label as it was before `csv_text`."""
    return text[1:] if text.startswith("'") and _FORMULA.match(text[1:]) else text


def check_target(path: Any, inputs: Iterable[Any] = ()) -> Path:
    """Refuse an output that cannot be written or would replace an input. Call it before the work starts."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"An output must be the path of a file, not {path!r}.")
    target = Path(os.path.realpath(Path(path).expanduser()))
    if os.path.exists(target) and not target.is_file():
        raise InputError(f"{str(path)!r} is a folder or a device. Give the name of a file.")
    if not os.path.isdir(target.parent):
        raise InputError(f"The folder of {str(path)!r} does not exist. Create it, or choose another.")
    for source in inputs:
        if isinstance(source, str | os.PathLike) and os.path.exists(target):
            file = Path(source).expanduser()
            if file.exists() and file.samefile(target):
                raise InputError(f"{str(path)!r} is an input, and would be overwritten. Choose another name.")
    return target


def write_files(contents: Mapping[Any, str | bytes], inputs: Iterable[Any] = ()) -> None:
    with drafted(contents, inputs):
        pass


@contextmanager
def drafted(contents: Mapping[Any, str | bytes], inputs: Iterable[Any] = ()) -> Iterator[None]:
    """Write each file beside its target, and move them into place only when all are complete and the block has ended.

    Where the system can, a draft has no name until then, so that a run that is killed leaves nothing behind.
    """
    sources = list(inputs)
    targets = {check_target(path, sources): content for path, content in contents.items()}
    drafts = {target: target.with_name(f"{_draft_stem(target)}{secrets.token_hex(4)}.part") for target in targets}
    unnamed: dict[Path, int] = {}
    try:
        for target, content in targets.items():
            with _writing(target), _open_draft(drafts[target], unnamed) as stream:
                if target.exists():
                    os.chmod(unnamed.get(drafts[target], drafts[target]), target.stat().st_mode)
                stream.write(content.encode(errors="replace") if isinstance(content, str) else content)
                stream.flush()
                os.fsync(stream.fileno())
        yield
        for target, draft in ((target, draft) for target, draft in drafts.items() if draft in unnamed):
            with _writing(target):  # only with a dir_fd does Python follow the link
                os.link(f"{_OPEN_FILES}/{unnamed[draft]}", draft, src_dir_fd=unnamed[draft])
        for target, draft in drafts.items():
            with _writing(target):
                draft.replace(target)
    finally:
        for descriptor in unnamed.values():
            os.close(descriptor)
        for draft in filter(os.path.exists, drafts.values()):
            draft.unlink()


def _draft_stem(target: Path) -> str:
    return f".{zlib.crc32(os.fsencode(target.name)):08x}-"


def _open_draft(draft: Path, unnamed: dict[Path, int]) -> BinaryIO:
    if hasattr(os, "O_TMPFILE") and os.path.isdir(_OPEN_FILES):
        with suppress(OSError):
            unnamed[draft] = os.open(draft.parent, os.O_TMPFILE | os.O_WRONLY, 0o666)
            return open(unnamed[draft], "wb", closefd=False)
    return draft.open("xb")


@contextmanager
def _writing(target: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"Cannot write {str(target)!r}: {error.strerror}. Choose another place.") from None


def remove_drafts(paths: Iterable[Any]) -> None:
    """Those that a killed run left. Call it only where no other run can be writing these files."""
    for target in map(check_target, paths):
        for draft in target.parent.glob(f"{_draft_stem(target)}*.part"):
            with suppress(OSError):
                draft.unlink()
