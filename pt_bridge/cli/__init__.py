"""The command line: parse, call, print."""

from __future__ import annotations

import gc
import io
import signal
import sys
from typing import Annotated

import typer

from pt_bridge._version import __version__
from pt_bridge.cli import looks, studies, trials
from pt_bridge.cli.running import WarnsOfRepeats, terminate

_COMMANDS = (
    trials.demo,
    trials.analyze,
    trials.analyze_summaries,
    trials.study,
    looks.monitor,
    looks.history,
    trials.report,
    trials.validate,
    trials.compare,
    studies.power,
    studies.sample_size,
    studies.simulate,
    studies.reproduce,
    trials.doctor,
)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"pt-bridge {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    """Analyse, monitor, plan and simulate platform trials with concurrent controls.

    Start with "pt-bridge demo". Each command's --help has an example.

    Exit status: 0 done, 1 a comparison disagreed, 2 bad input or a missing component.
    """


def _app(first_word: str = "") -> typer.Typer:
    """With only the command of that name, if there is one: to set up every command's options is slow."""
    app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
    app.callback()(_root)
    for command in [one for one in _COMMANDS if one.__name__.replace("_", "-") == first_word] or _COMMANDS:
        app.command(cls=WarnsOfRepeats)(command)
    return app


app = _app()


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding=stream.encoding if stream.isatty() else "utf-8", errors="backslashreplace")
    signal.signal(signal.SIGTERM, terminate)
    # Importing pandas and SciPy makes many objects and little garbage, which need not be searched often, or at the end.
    gc.set_threshold(100_000)
    try:
        _app("".join(sys.argv[1:2]))(prog_name="pt-bridge", windows_expand_args=False)
    finally:
        gc.freeze()
