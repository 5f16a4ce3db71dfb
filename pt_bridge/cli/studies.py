"""The commands that plan and simulate."""

from __future__ import annotations

from typing import Annotated

import typer

import pt_bridge as pt
from pt_bridge.cli.running import (
    DISAGREED,
    AuthorsFlag,
    Format,
    FormatFlag,
    ReportFlag,
    SeedFlag,
    flag,
    given,
    running,
    say,
    show,
)
from pt_bridge.progress import progress_bar

Scenarios = Annotated[list[str], typer.Argument(metavar="SCENARIO.toml...", help="One or several scenario files.")]
Iterations = Annotated[str | None, flag("iterations", "N", "Simulated trials. Default: 100000.")]
Inference = Annotated[str | None, flag("inference", "asymptotic|small-sample", "The simulated test.")]
Workers = Annotated[str | None, flag("workers", "N", "Threads. Default: all cores.")]
Scheduler = Annotated[str | None, flag("scheduler", "ADDRESS", "Run on this Dask scheduler.")]
Planned = Annotated[
    list[str] | None, flag("method", "NAME", "Such as iptw, design, oracle or estimated. May be repeated.")
]
Allocation = Annotated[str | None, flag("allocation", "equal|sqrt|optimal", "Share each stage's patients anew.")]
Simulate = Annotated[bool, flag("simulate", "", "Check the power by simulation.")]


def simulate(
    scenarios: Scenarios,
    iterations: Iterations = None,
    seed: SeedFlag = None,
    method: Annotated[list[str] | None, flag("method", "NAME", "May be repeated. Default: by the endpoint.")] = None,
    inference: Inference = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    trial: Annotated[str | None, flag("trial", "OUT.csv", "Instead, write one trial, with a row a patient.")] = None,
    report: ReportFlag = None,
    form: FormatFlag = Format.table,
) -> None:
    """Simulate each method, or a whole platform.

    It gives the bias, MSE, rejection rate and coverage, and with interim looks the platform's course.
    """
    flags = given(iterations=iterations, method=method, inference=inference, workers=workers, scheduler=scheduler)
    with running(form):
        if trial is None:
            with progress_bar("Simulating") as progress:
                result = pt.simulate(scenarios, **flags, **given(seed=seed, report=report, progress=progress))
            show(result, form)
            return
        from pt_bridge.io.output import SCHEMA, csv_text, json_text, write_files

        if set(flags) - {"method"} or report or len(scenarios) > 1 or len(method or ()) > 1:
            raise pt.InputError(
                "--trial writes one trial from one scenario, and takes only --seed, and with looks one --method. "
                "Drop the rest."
            )
        table = pt.simulate_trial(scenarios[0], **given(seed=seed, method=method and method[0]))
        write_files({trial: csv_text(table)}, scenarios)
        say(f"Wrote {len(table):,} simulated patients to {trial}.")
        if table.attrs and form is Format.json:
            print(json_text({"schema": SCHEMA} | table.attrs), end="")
        elif table.attrs:
            import pandas as pd

            print(csv_text(pd.DataFrame(table.attrs["looks"])), end="")
            print(
                f"\n# The plan under which monitor repeats these looks\n{table.attrs['plan']}" * (form is Format.table),
                end="",
            )


def reproduce(
    study: Annotated[
        list[str],
        typer.Argument(
            metavar="STUDY...",
            help="all, main, planned_power, coherence, drift, three_stage, simulation_error, or activ_a to activ_d.",
        ),
    ],
    row: Annotated[list[str] | None, flag("row", "K", "Only this row, from 1. May be repeated.")] = None,
    iterations: Annotated[str | None, flag("iterations", "N", "Default: the paper's.")] = None,
    rng: Annotated[str | None, flag("rng", "r|fast", "r, the default, replays the authors' seeds.")] = None,
    seed: SeedFlag = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    authors: AuthorsFlag = None,
    out: Annotated[str | None, flag("out", "DIR", "Write the tables and figures into this folder.")] = None,
    form: FormatFlag = Format.table,
) -> None:
    """Run the paper's studies, and compare with its figures."""
    flags = given(row=row, iterations=iterations, rng=rng, seed=seed, workers=workers, scheduler=scheduler)
    with running(form):
        with progress_bar("Reproducing") as progress:
            result = pt.reproduce(**given(study=study), **flags, **given(authors=authors, out=out, progress=progress))
        show(result, form)
        if result.disagreements:
            raise typer.Exit(DISAGREED)


def power(
    scenarios: Scenarios,
    method: Planned = None,
    allocation: Allocation = None,
    simulate: Simulate = False,
    iterations: Iterations = None,
    seed: SeedFlag = None,
    inference: Inference = None,
    report: ReportFlag = None,
    form: FormatFlag = Format.table,
) -> None:
    """The power of a design, and its power curve."""
    check = given(simulate=simulate, iterations=iterations, seed=seed, inference=inference)
    with running(form):
        show(pt.power(scenarios, **check, **given(method=method, allocation=allocation, report=report)), form)


def sample_size(
    scenarios: Scenarios,
    power: Annotated[str, flag("power", "P", "The target, such as 0.8.")],
    method: Planned = None,
    allocation: Allocation = None,
    simulate: Simulate = False,
    iterations: Iterations = None,
    seed: SeedFlag = None,
    inference: Inference = None,
    report: ReportFlag = None,
    form: FormatFlag = Format.table,
) -> None:
    """The smallest sizes that reach a power."""
    check = given(power=power, simulate=simulate, iterations=iterations, seed=seed, inference=inference)
    with running(form):
        show(pt.sample_size(scenarios, **check, **given(method=method, allocation=allocation, report=report)), form)
