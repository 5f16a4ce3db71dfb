"""Replicates of a design's cells: from their exact distributions, or patient by patient."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Protocol

import numpy as np

from pt_bridge.errors import InputError
from pt_bridge.estimators import means
from pt_bridge.estimators.cells import Array, Cells, Estimate
from pt_bridge.estimators.names import METHODS
from pt_bridge.estimators.sampling import draw_cells, stacked_cells, standard_noise
from pt_bridge.estimators.weighted import Assumptions
from pt_bridge.montecarlo.jobs import Job, generator
from pt_bridge.simulation.design import Design

MAX_PATIENTS = 2_000_000
LONG_RUN = 4_000_000


class Sampler(Protocol):
    """Draws cells, in the batches that a `Job` describes."""

    @property
    def batch(self) -> int: ...

    @property
    def batches_per_task(self) -> int: ...

    def draw(self, start: int, count: int, rng: np.random.Generator) -> Cells: ...


@dataclass(frozen=True)
class CellSampler:
    truth: Cells
    batches_per_task = 3

    @property
    def batch(self) -> int:
        """Smaller batches suit the cache, but leave the threads waiting for the GIL."""
        return 80_000 // len(self.truth.n_control)

    def draw(self, start: int, count: int, rng: np.random.Generator) -> Cells:
        return draw_cells(self.truth, count, rng)


@dataclass(frozen=True)
class PatientSampler:
    design: Design
    batches_per_task = 4

    @property
    def batch(self) -> int:
        return max(1, 500_000 // patient_count(self.design))

    def draw(self, start: int, count: int, rng: np.random.Generator) -> Cells:
        truth, stages = self.design.truth(), self.design.stages
        mean, var = np.empty((2, 2, len(stages), count))
        for index, stage in enumerate(stages):
            total = stage.n_control + stage.n_treatment
            outcomes = noise(self.design, (count, total), rng)
            outcomes *= np.repeat([stage.sd_control, stage.sd_treatment], [stage.n_control, stage.n_treatment])
            if stage.drift:
                outcomes += stage.drift * (positions(count, total, rng) - 0.5)
            for arm, values in enumerate(np.split(outcomes, [stage.n_control], axis=1)):
                mean[arm, index], var[arm, index] = values.mean(axis=1), values.var(axis=1, ddof=1)
        mean += np.array([truth.mean_control, truth.mean_treatment])[:, :, np.newaxis]
        sizes = np.concatenate([truth.n_control, truth.n_treatment])
        return stacked_cells(sizes, mean.reshape(-1, count), var.reshape(-1, count))


def noise(design: Design, size: tuple[int, ...], rng: np.random.Generator) -> Array:
    return standard_noise(design.distribution, design.population.settings["shape"] or 0.0, size, rng)


def positions(count: int, total: int, rng: np.random.Generator) -> Array:
    """Each patient's own time in the stage, from 0 to 1, under a random order of enrolment."""
    return rng.permuted(np.tile((np.arange(total) + 0.5) / total, (count, 1)), axis=1)


def patient_count(design: Design) -> int:
    return sum(stage.n_control + stage.n_treatment for stage in design.stages)


def check_patient_count(count: float) -> None:
    if count > MAX_PATIENTS:
        raise InputError(
            f"n_control and n_treatment add up to {count:,.0f} over the stages, past the limit of "
            f"{MAX_PATIENTS:,} for drawing single patients. Lower them, or use normal outcomes without drift."
        )


def sampler_for(design: Design) -> Sampler:
    if design.distribution == "normal" and not design.column("drift").any():
        return CellSampler(design.truth())
    check_patient_count(patient_count(design))
    return PatientSampler(design)


def job_for(
    design: Design,
    methods: tuple[str, ...],
    iterations: int,
    seed: tuple[int, ...],
    small_sample: bool = False,
    sampler: Sampler | None = None,
) -> Job:
    sampler = sampler or sampler_for(design)
    draw = partial(_estimates, sampler, methods, design.assumptions(small_sample))
    truth = design.theta, design.hypothesis
    job = Job(draw, methods, *truth, iterations, seed, sampler.batch, sampler.batches_per_task)
    compilable = isinstance(sampler, CellSampler) and not small_sample and set(methods) <= set(METHODS)
    return _CompiledJob(**vars(job), design=design) if compilable and iterations >= LONG_RUN else job


@dataclass(frozen=True, kw_only=True)
class _CompiledJob(Job):
    """The same draws, and up to roundings the same sums."""

    design: Design

    def sums(self, start: int) -> Array:
        from pt_bridge.simulation.compiled_cells import cell_sums

        size = self.task_size(start)
        counts = [min(self.batch, size - low) for low in range(0, size, self.batch)]
        return cell_sums(self.design, counts, generator(self.seed, start))[[METHODS.index(one) for one in self.methods]]


def _estimates(
    sampler: Sampler, methods: tuple[str, ...], given: Assumptions, start: int, count: int, rng: np.random.Generator
) -> Iterator[Estimate]:
    return means.estimates(sampler.draw(start, count, rng), methods, given)
