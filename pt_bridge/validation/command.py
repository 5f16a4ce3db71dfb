"""The command that repeats a call."""

from __future__ import annotations

import os
import re
import shlex
import sys
from collections.abc import Mapping, Sequence
from typing import Any

from pt_bridge.options import check


def repeat_command(name: str, inputs: Sequence[Any], options: Mapping[str, Any]) -> str:
    """A shell command if every table is a file. Otherwise a Python call, in which `data` stands for a table."""
    given = {key: value for key, value in options.items() if value is not None and value is not False}
    tables = [*inputs, *(given[key] for key in ("windows", "adsl") if key in given)]
    if "monitoring" in given or not all(isinstance(table, str | os.PathLike) for table in tables):

        def shown(value: Any, is_table: bool) -> str:
            if isinstance(value, os.PathLike):
                return repr(os.fspath(value))
            return "data" if is_table and not isinstance(value, str) else repr(value)

        keywords = (f"{key}={shown(value, key in ('windows', 'adsl'))}" for key, value in given.items())
        return f"pt.{name}({', '.join([*(shown(table, True) for table in inputs), *keywords])})"
    words = ["pt-bridge", name, *map(os.fspath, inputs)]
    for key, value in given.items():
        flag = "--" + key.replace("_", "-")
        if isinstance(value, dict):
            value = ";".join(f"{stage}={number!r}" for stage, number in value.items()) + ";"
        elif isinstance(value, tuple) and value and isinstance(value[0], float):
            value = ",".join(map(repr, value))
        for item in check.many(value):
            words += [flag] if item is True else [flag, str(item)]
    return " ".join(map(_for_cmd, words)) if sys.platform == "win32" else shlex.join(words)


def _for_cmd(word: str) -> str:
    """Quoted for Windows' cmd.exe, which knows no single quotes, and expands %NAME% even inside double ones."""

    def quote(part: str) -> str:
        if re.fullmatch(r"[\w+=:./\\-]*", part):
            return part
        return '"' + re.sub(r'(\\+)(?="|\Z)', r"\1\1", part).replace('"', '""') + '"'

    return "^%".join(map(quote, word.split("%"))) or '""'
