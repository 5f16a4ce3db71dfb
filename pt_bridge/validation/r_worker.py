"""The child process that holds R. It reads one request from its folder and leaves one response there.

It runs as a script and imports nothing from pt_bridge. Values cross as plain vectors, since rpy2's data-frame
converters corrupt missing values.
"""

from __future__ import annotations

import array
import os
import pickle
import signal
import sys
import threading
from pathlib import Path
from typing import Any

_CALL = """
function(files, name, arguments) {
  program <- new.env(parent = globalenv())
  tryCatch({
    for (file in files) sys.source(file, program)
    list(value = do.call(get(name, program), arguments, quote = TRUE), r = R.version.string)
  }, error = function(e) list(error = conditionMessage(e)))
}
"""


def to_r(value: Any, r: Any) -> Any:
    """A dict is a named list, a tuple an unnamed one, a list a character vector and an array a numeric one."""
    if value is None:
        return r.NULL
    if isinstance(value, dict | tuple):
        result = r.ListSexpVector([to_r(item, r) for item in (value.values() if isinstance(value, dict) else value)])
        if isinstance(value, dict) and value:
            result.names = r.StrSexpVector(list(value))
        return result
    if isinstance(value, list):
        return r.StrSexpVector([r.NA_Character if item is None else item for item in value])
    if isinstance(value, array.array):
        return r.FloatSexpVector.from_memoryview(memoryview(value)) if value else r.FloatSexpVector([])
    if isinstance(value, bool):
        return r.BoolSexpVector([value])
    return r.StrSexpVector([value]) if isinstance(value, str) else r.FloatSexpVector([float(value)])


def from_r(value: Any, r: Any) -> Any:
    kind = value.typeof
    if kind == r.RTYPES.NILSXP:
        return None
    if kind == r.RTYPES.VECSXP:
        items = [from_r(item, r) for item in value]
        return tuple(items) if value.names.typeof == r.RTYPES.NILSXP else dict(zip(value.names, items, strict=True))
    if kind == r.RTYPES.STRSXP:
        return [item if isinstance(item, str) else None for item in r.baseenv["enc2utf8"](value)]
    numbers = r.baseenv["as.double"](value)
    return array.array("d", numbers.memoryview().tobytes() if len(numbers) else b"")


def _follow_parent() -> None:
    """Standard input closes when the parent ends, however it ends."""
    os.read(0, 1)
    if hasattr(os, "killpg"):
        os.killpg(0, signal.SIGKILL)
    os._exit(1)


def respond(request: dict[str, Any]) -> dict[str, Any]:
    try:
        from rpy2 import rinterface
        from rpy2.rinterface_lib import embedded

        embedded.set_initoptions(("rpy2", "--quiet", "--vanilla", "--no-echo"))
        rinterface.initr()
    except Exception as error:  # a broken rpy2 raises ValueError, OSError and others
        return {"unavailable": f"{type(error).__name__}: {error}"}
    arguments = (to_r(request[name], rinterface) for name in ("files", "function", "arguments"))
    return from_r(rinterface.evalr(_CALL)(*arguments), rinterface)


if __name__ == "__main__":
    threading.Thread(target=_follow_parent, daemon=True).start()
    folder = Path(sys.argv[1])
    response = respond(pickle.loads((folder / "request").read_bytes()))
    (folder / "draft").write_bytes(pickle.dumps(response))
    (folder / "draft").replace(folder / "response")
