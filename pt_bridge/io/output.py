"""Writing results: strict JSON, CSV that is safe in a spreadsheet, and whole files only."""

from __future__ import annotations

import json
import math
import os
import re
import secrets
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pt_bridge.errors import InputError

SCHEMA = 1
_CONTROLS = "".join(map(chr, [*range(0x20), *range(0x7F, 0xA0), 0x2028, 0x2029]))
_FORMULA = re.compile(rf"[\s{_CONTROLS}\u200b\ufeff]*[=+\-@\t\r](?!\d+(\.\d+)?$)")
# The writer quotes a field that has any character of the line end. Some program ends a row or a cell at each of these.
_QUOTED = f";{_CONTROLS}"


def plain(value: Any) -> Any:
    """`value` in JSON's own types. Infinite and undefined numbers become None."""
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
    """Write each file beside its target, and move them into place only when all are complete."""
    sources = list(inputs)
    targets = {check_target(path, sources): content for path, content in contents.items()}
    drafts = {target: target.with_name(f".{secrets.token_hex(8)}.part") for target in targets}
    target = None
    try:
        for target, content in targets.items():
            with drafts[target].open("xb") as stream:
                if target.exists():
                    drafts[target].chmod(target.stat().st_mode)
                stream.write(content.encode(errors="replace") if isinstance(content, str) else content)
                stream.flush()
                os.fsync(stream.fileno())
        for target, draft in drafts.items():
            draft.replace(target)
    except OSError as error:
        raise InputError(f"Cannot write {str(target)!r}: {error.strerror}. Choose another place.") from None
    finally:
        for draft in drafts.values():
            if os.path.exists(draft):
                draft.unlink()
