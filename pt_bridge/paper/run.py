"""`reproduce`."""

from __future__ import annotations

import os
from collections.abc import Iterable
from concurrent.futures import Executor
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from pt_bridge._version import __version__
from pt_bridge.errors import InputError, suggest
from pt_bridge.io.output import write_files
from pt_bridge.io.source import FilePath
from pt_bridge.montecarlo.engine import Compute, Progress, run_jobs
from pt_bridge.montecarlo.jobs import MAX_ITERATIONS, Job, generator
from pt_bridge.options import check
from pt_bridge.options.check import Many
from pt_bridge.paper import figures
from pt_bridge.paper.coherence import coherence
from pt_bridge.paper.repository import authors_folder
from pt_bridge.paper.result import Reproduction
from pt_bridge.paper.studies import STUDIES, N, Study
from pt_bridge.planning.power import power_at, weights_and_se
from pt_bridge.results.checks import Check, compared, not_run
from pt_bridge.simulation.run import checked_seed
from pt_bridge.simulation.samplers import CellSampler, Sampler, job_for

StudyName = Literal[
    "all", "main", "planned_power", "coherence", "drift", "drift_corrected", "three_stage", "simulation_error",
    "activ_a", "activ_b", "activ_c", "activ_d",
]  # fmt: skip


def reproduce(
    study: StudyName | Iterable[StudyName] = "all",
    *,
    row: Many[int] = None,
    iterations: int | None = None,
    rng: Literal["r", "fast"] = "r",
    seed: int | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
    authors: FilePath | None = None,
    out: FilePath | None = None,
) -> Reproduction:
    """Run the paper's studies again, and compare them with the published figures.

    `rng="r"` replays the authors' seeds, so fewer `iterations` are the first ones of their run. `rng="fast"`
    draws cells from their exact distributions, from `seed`. `authors` names a checkout whose full-precision
    files are compared too, and `out` a folder for the tables and figures.
    """
    studies = _studies(study)
    rng = check.choice(rng, "rng", ("r", "fast"))
    if seed is not None and rng == "r":
        raise InputError("With rng r, the seeds are the authors'. Leave out seed, or set rng to fast.")
    seed = checked_seed(1 if seed is None else seed)
    if iterations is not None:
        replayed = any(_replayed(one, rng) for one in studies)
        iterations = check.whole(iterations, "iterations", 1, N if replayed else MAX_ITERATIONS)
    most = max(len(one.rows) for one in studies)
    rows = {check.whole(one, "row", 1, most) for one in check.many(row)}
    compute = Compute(workers, executor, scheduler, progress)
    folder = authors_folder(authors)
    published = [] if folder is None else [f for one in studies for f in figures.authors_figures(folder, one.name)]
    if out is not None:
        _check_folder(Path(out).expanduser())

    chosen = [(one, k) for one in studies for k in range(1, len(one.rows) + 1) if not rows or k in rows]
    jobs = {(one.name, k): _job(one, k, iterations, rng, seed) for one, k in chosen if one.iterations}
    summaries = dict(zip(jobs, run_jobs(list(jobs.values()), compute), strict=True))
    ours: dict[figures.Key, dict[str, Any]] = {}
    for one, k in chosen:
        used = ("r" if _replayed(one, rng) else "fast") if one.iterations else None
        for summary in summaries.get((one.name, k)) or [planned_power(k)]:
            ours[one.name, k, summary["method"]] = _label(one, k) | {"rng": used} | summary
    # Table 3 sets the planned power beside the rows of main that it predicts.
    planned = {
        ("planned_power", k - 7, "oracle"): _label(one, k) | {"rng": None} | planned_power(k - 7)
        for one, k in chosen
        if one.name == "main" and k > 7
    }
    checks = figures.against_paper(planned | ours) + figures.against_authors(ours, published)
    points = counts = None
    if ("coherence", 1) in jobs:
        points, counts, more = _coherence(jobs["coherence", 1], rng)
        checks += more
    settings = {"studies": [one.name for one in studies], "iterations": iterations, "rng": rng}
    settings |= {"seed": seed if rng == "fast" else None, "authors_files_compared": bool(published)}
    table = pd.DataFrame(list(ours.values()))
    result = Reproduction(
        settings, checks, {"pt_bridge": __version__}, table, figures.paper_tables(planned | ours), counts
    )
    if out is not None:
        _write(result, points, Path(out).expanduser())
    return result


def _studies(given: Any) -> list[Study]:
    names = [str(name).strip().casefold().replace("-", "_") for name in check.many(given)]
    for name in (name for name in names or [""] if name not in (*STUDIES, "all")):
        raise InputError(f"There is no study {name!r}. {suggest(name, [*STUDIES, 'all'])}")
    names += ["drift_corrected"] * ("drift" in names)
    return [study for study in STUDIES.values() if study.name in names or "all" in names]


def _label(study: Study, row: int) -> dict[str, Any]:
    design = study.design(row)
    return {"study": study.name, "row": row, "scenario": design.name, "theta": design.theta}


def replay(study: Study, number: int) -> Sampler:
    """The sampler that draws a row's patients as the authors' script does."""
    from pt_bridge.paper.replay import Replay

    row = study.rows[number - 1]
    design, stages = row.design, len(row.design.stages)
    mean = design.column("control_mean")
    cells = np.array([[design.column(f"{kind}_{arm}") for arm in ("control", "treatment")] for kind in ("n", "sd")])
    place = np.arange(2 * stages).reshape(2, stages) if study.by_arm else np.arange(2 * stages).reshape(stages, 2).T
    order = np.argsort(place.ravel())
    sizes, sds = cells.reshape(2, -1)[:, order]
    means = np.concatenate([mean, mean + design.theta])[order]
    analysed = place[:, list(study.used)].ravel()
    return Replay(
        row.step, row.offset, sizes.astype(np.int64), means, sds.copy(), analysed, row.trend, study.own_positions
    )


def _replayed(study: Study, rng: str) -> bool:
    """Cells with a trend have no exact distribution to draw from."""
    return rng == "r" or study.rows[0].trend is not None


def _sampler(study: Study, row: int, rng: str) -> Sampler:
    return replay(study, row) if _replayed(study, rng) else CellSampler(study.design(row).truth())


def _job(study: Study, row: int, iterations: int | None, rng: str, seed: int) -> Job:
    count = iterations or study.iterations
    if study.name == "coherence":  # its figure shows every iteration
        count = min(count, study.iterations)
    stream = (seed, list(STUDIES).index(study.name), row)
    return job_for(study.design(row), study.methods, count, stream, sampler=_sampler(study, row, rng))


def planned_power(row: int) -> dict[str, Any]:
    design = STUDIES["planned_power"].design(row)
    se = weights_and_se(design, "oracle", design.column("n_control"), design.column("n_treatment"))[1]
    return {"method": "oracle", "iterations": 0, "power": float(power_at(design, se, design.theta))}


def _coherence(job: Job, rng: str) -> tuple[pd.DataFrame, dict[str, int], list[Check]]:
    study, hypothesis = STUDIES["coherence"], job.hypothesis
    effects = _sampler(study, 1, rng).draw(0, job.iterations, generator(job.seed, 0)).effects()
    found = coherence(effects, study.design(1))
    interval = found.ci_lower > 0
    own = found.p_value <= hypothesis.alpha
    combined = found.combination_p_value <= hypothesis.alpha
    columns = {"interval": interval, "own_test": own, "combination_test": combined}
    points = pd.DataFrame({"stage_1": effects.effect[0], "stage_2": effects.effect[1], **columns})
    kinds = (interval & combined, interval & ~combined, combined & ~interval, own != interval)
    counts = {name: int(kind.sum()) for name, kind in zip(figures.COHERENCE_COUNTS, kinds, strict=True)}
    exact = rng == "r" and job.iterations == study.iterations
    checks = [
        compared("authors' script", "coherence", name, counts[name], theirs)
        if exact
        else not_run("authors' script", "coherence", name, "The counts need the full replay.")
        for name, theirs in figures.COHERENCE_COUNTS.items()
    ]
    return points, counts, checks


def _check_folder(folder: Path) -> None:
    existing = next(path for path in (folder.absolute(), *folder.absolute().parents) if path.exists())
    if not existing.is_dir() or not os.access(existing, os.W_OK):
        raise InputError(f"Cannot write into {str(folder)!r}. Give --out a folder that you may write to.")


def _write(result: Reproduction, points: pd.DataFrame | None, folder: Path) -> None:
    from pt_bridge.paper.files import paper_files

    contents = {folder / name: content for name, content in paper_files(result, points).items()}
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot create {str(folder)!r}: {error.strerror}. Choose another --out.") from None
    write_files(contents)
