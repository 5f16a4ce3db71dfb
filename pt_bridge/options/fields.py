"""Options declared once, as dataclass fields, for Python, the command line, plan files and R."""

from __future__ import annotations

import dataclasses
import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal, TypeVar

from pt_bridge.options import check
from pt_bridge.spelling import spelled, spelling_for

Parser = Callable[[Any, str], Any]
Rows = Literal["patients", "summaries"]
Function = TypeVar("Function", bound=Callable[..., Any])


def option(default: Any, parse: Parser, metavar: str, text: str, only: Rows | None = None) -> Any:
    """A field whose default of () marks an option that may be repeated, and of False a switch.

    `only` names the one kind of table for which the option makes sense.
    """
    metadata = {"parse": parse, "metavar": metavar, "help": text, "only": only}
    return dataclasses.field(default=default, metadata=metadata)


def one_of(choices: Sequence[str], text: str, default: str | None = None, only: Rows | None = None) -> Any:
    return option(default, lambda value, name: check.choice(value, name, choices), "|".join(choices), text, only)


def options_of(cls: type) -> dict[str, dataclasses.Field[Any]]:
    return {field.name: field for field in dataclasses.fields(cls) if "parse" in field.metadata}


def flag_of(name: str) -> str:
    return "--" + name.replace("_", "-")


def parse_options(fields: Mapping[str, dataclasses.Field[Any]], given: Mapping[str, Any], place: str) -> dict[str, Any]:
    """The given options, each checked and in its one standard form. None means not given."""
    return {
        name: fields[name].metadata["parse"](value, name)
        for name, value in check.known_keys(given, fields, place).items()
        if value is not None
    }


def shows_options(fields: Sequence[dataclasses.Field[Any]]) -> Callable[[Function], Function]:
    """Spell out a function's **options in its signature and its docstring, for help() and notebooks."""

    def decorate(function: Function) -> Function:
        signature = inspect.signature(function)
        own = [one for one in signature.parameters.values() if one.kind is not one.VAR_KEYWORD]
        added = [field for field in fields if field.name not in signature.parameters]
        keyword = inspect.Parameter.KEYWORD_ONLY
        extra = [inspect.Parameter(field.name, keyword, default=field.default) for field in added]
        function.__signature__ = signature.replace(parameters=[*own, *extra])  # type: ignore[attr-defined]
        with spelling_for("python"):
            lines = [f"{one.name} ({one.metadata['metavar']}): {spelled(one.metadata['help'])}" for one in added]
        function.__doc__ = "\n".join([inspect.cleandoc(function.__doc__ or ""), "", *lines])
        return function

    return decorate
