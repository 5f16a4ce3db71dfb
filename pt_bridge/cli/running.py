"""What every command shares: common flags, output, warnings and the exit status."""

from __future__ import annotations

import dataclasses
import inspect
import os
import sys
import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from enum import StrEnum
from typing import Annotated, Any, TypeVar

import typer

from pt_bridge.cli.help import GroupedHelp
from pt_bridge.errors import InputError, PtBridgeError, PtBridgeWarning
from pt_bridge.report.blocks import printable
from pt_bridge.spelling import spelled, spelling_for

DISAGREED, BAD_INPUT, INTERNAL_ERROR, INTERRUPTED = 1, 2, 70, 130
Command = TypeVar("Command", bound=Callable[..., None])


class Format(StrEnum):
    table = "table"
    json = "json"
    csv = "csv"


class WarnsOfRepeats(GroupedHelp):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        values, _, used = self.make_parser(ctx).parse_args(args=list(args))
        for option, count in Counter(used).items():
            if count > 1 and not option.multiple and not getattr(option, "is_flag", False):
                last = f"The last, {values[str(option.name)]!r}, is used."
                say(f"Warning: {option.opts[0]} takes one value, but was given {count} times. {last}")
        return super().parse_args(ctx, args)


def flag(name: str, metavar: str, text: str) -> Any:
    return typer.Option(f"--{name}", metavar=metavar or None, help=text, show_default=False)


FormatFlag = Annotated[Format, flag("format", "table|json|csv", "What to print. Default: table.")]
ReportFlag = Annotated[
    list[str] | None,
    flag("report", "OUT.html", "Also write one page; or with OUT.rtf, tables for a study report. May be repeated."),
]
AuthorsFlag = Annotated[
    str | None, flag("authors", "DIR", "A checkout of the authors' repository. Default: $PT_BRIDGE_AUTHORS_DIR.")
]
SeedFlag = Annotated[str | None, flag("seed", "N", "The seed. Default: 1.")]


def with_flags(fields: Sequence[dataclasses.Field[Any]]) -> Callable[[Command], Command]:
    """Turn a command's **options into one flag for each field. The library parses and checks the values."""

    def decorate(command: Command) -> Command:
        signature = inspect.signature(command, eval_str=True)
        own = [one for one in signature.parameters.values() if one.kind is not one.VAR_KEYWORD]
        keyword = inspect.Parameter.KEYWORD_ONLY
        added = []
        for field in fields:
            repeats = field.default == () or field.metadata["metavar"] == "VALUE..."
            kind: Any = bool if field.default is False else list[str] | None if repeats else str | None
            with spelling_for("shell"):
                text = spelled(field.metadata["help"]) + " May be repeated." * repeats
            annotation = Annotated[kind, flag(field.name.replace("_", "-"), field.metadata["metavar"], text)]
            default = False if kind is bool else None
            added.append(inspect.Parameter(field.name, keyword, default=default, annotation=annotation))
        parameters = [*added, *(one.replace(kind=keyword) for one in own)]
        command.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
        command.__annotations__ = {one.name: one.annotation for one in parameters}
        return command

    return decorate


def given(**options: Any) -> dict[str, Any]:
    """The flags that were used, so that the library's defaults apply to the others."""
    return {name: value for name, value in options.items() if value not in (None, False, [], ())}


def say(message: object) -> None:
    print(printable(message), file=sys.stderr)


def say_warnings(caught: list[warnings.WarningMessage]) -> None:
    messages, caught[:] = dict.fromkeys(str(warning.message) for warning in caught), []
    for message in messages:
        say(f"Warning: {message}")


def terminate(number: int, _: object) -> None:
    """As an exception, so that temporary files are removed."""
    sys.exit(128 + number)


def show(result: Any, form: Format) -> None:
    from pt_bridge.io.output import csv_text, json_text

    if sys.stdout is None:
        raise InputError("Standard output is closed, so the result cannot be printed. Send it to a file or /dev/null.")
    if form is Format.json:
        sys.stdout.write(json_text(result.to_dict()))
    elif form is Format.csv:
        text = csv_text(result.to_frame())
        sys.stdout.write(printable(text) if sys.stdout.isatty() else text)
    else:
        sys.stdout.write(f"{result}\n")
    sys.stdout.flush()


def _drop_output() -> None:
    """Python would try again to write what is left, as it ends."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


@contextmanager
def running(form: Format) -> Iterator[list[warnings.WarningMessage]]:
    """Print the warnings after the result, and turn errors into a message and an exit status."""
    problem, status = None, 0
    with spelling_for("shell"), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", PtBridgeWarning)
        try:
            yield caught
        except typer.Exit as stop:
            status = stop.exit_code
        except PtBridgeError as error:
            if error.result is not None and sys.stdout is not None:
                show(error.result, form)
            problem, status = f"Error: {error}", BAD_INPUT
        except KeyboardInterrupt:
            problem, status = "Interrupted. No result was produced.", INTERRUPTED
        except MemoryError:
            problem, status = ("Error: out of memory. Use fewer rows or columns, or a larger machine.", BAD_INPUT)
        except BrokenPipeError:
            _drop_output()
            status = 141
        except OSError as error:
            try:
                sys.stdout.flush()
            except OSError:
                _drop_output()
            remedy = "Check that the disk has room, and that the output's folder and TMPDIR can be written to."
            problem, status = f"Error: a file could not be read or written ({error}). {remedy}", BAD_INPUT
        except Exception as error:  # Python's own status for this would be 1, which means "disagreed"
            if os.environ.get("PT_BRIDGE_TRACEBACK"):
                raise
            problem = f"Internal error ({type(error).__name__}: {error}). PT_BRIDGE_TRACEBACK=1 shows where."
            status = INTERNAL_ERROR
    say_warnings(caught)
    if problem:
        say(problem)
    if status:
        raise typer.Exit(status)
