"""Options in messages, spelled as the reader types them: on the command line, in Python or in R.

A message names an option as --stage, one with a fixed value as --sparse=drop or --final=true, and a function as
analyze(). `typed` is for a value that comes from the user. Errors and warnings respell their own messages.
"""

from __future__ import annotations

import json
import re
import shlex
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Literal

Interface = Literal["shell", "python", "r"]
_interface: ContextVar[Interface] = ContextVar("interface", default="python")

_FLAG = r"--[a-z]+(?:-[a-z]+)*"
_VALUE = r"=[\w=-]+(?:[.,]+[\w=-]+)*"
_PARTS = re.compile(
    r"""(?<!\w)(?:'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")(?!\w)"""  # a user's text, which stays as it is
    rf"|(?<![^\s(])(?:(?P<given>{_FLAG}{_VALUE}(?: {_FLAG}{_VALUE})*)|(?P<flag>{_FLAG})"
    r"|(?P<function>analyze|analyze_summaries|monitor|history)\(\))"
)


@contextmanager
def spelling_for(interface: Interface) -> Iterator[None]:
    token = _interface.set(interface)
    try:
        yield
    finally:
        _interface.reset(token)


def either(shell: str, python: str, r: str) -> str:
    return {"shell": shell, "python": python, "r": r}[_interface.get()]


def typed(name: str, value: str | Literal[True]) -> str:
    """The option `name` with this value."""
    flag, keyword = "--" + name.replace("_", "-"), name.replace("-", "_")
    if value is True:
        return either(flag, f"{keyword}=True", f"{keyword} = TRUE")
    text = json.dumps(value, ensure_ascii=False)
    return either(f"{flag} {shlex.quote(value)}", f"{keyword}={text}", f"{keyword} = {text}")


def spelled(message: str) -> str:
    return _PARTS.sub(_respelled, message)


def _respelled(found: re.Match[str]) -> str:
    if given := found["given"]:
        pairs = (one.removeprefix("--").split("=", 1) for one in given.split())
        return either(" ", ", ", ", ").join(typed(name, value == "true" or value) for name, value in pairs)
    if flag := found["flag"]:
        keyword = f"`{flag.removeprefix('--').replace('-', '_')}`"
        return either(flag, keyword, keyword)
    if name := found["function"]:
        return either(f"pt-bridge {name.replace('_', '-')}", f"pt.{name}()", f"pt_{name}()")
    return found[0]
