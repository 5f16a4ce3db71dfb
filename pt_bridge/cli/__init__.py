"""The command line: parse, call, print."""

from __future__ import annotations

import io
import signal
import sys
from typing import Annotated

import typer

from pt_bridge._version import __version__
from pt_bridge.cli import studies, trials
from pt_bridge.cli.running import WarnsOfRepeats

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
for _command in (
    trials.demo,
    trials.analyze,
    trials.analyze_summaries,
    trials.monitor,
    trials.validate,
    trials.compare,
    studies.power,
    studies.sample_size,
    studies.simulate,
    studies.reproduce,
    trials.doctor,
):
    app.command(cls=WarnsOfRepeats)(_command)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"pt-bridge {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    """Analyse, monitor, plan and simulate platform trials with concurrent controls.

    Start with "pt-bridge demo". Each command's --help has an example.

    Exit status: 0 done, 1 a comparison disagreed, 2 bad input or a missing component.
    """


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding=stream.encoding if stream.isatty() else "utf-8", errors="backslashreplace")
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))  # so that temporary files are removed
    app(prog_name="pt-bridge", windows_expand_args=False)
