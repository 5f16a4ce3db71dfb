"""Cells from the very patients that R draws when it is seeded anew for each iteration."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from pt_bridge.estimators.cells import Array, Cells
from pt_bridge.estimators.compiling import kernel
from pt_bridge.estimators.sampling import stacked_cells
from pt_bridge.paper.r_stream import STATE, draw_sample, extend, normals, seed_state, workspace


@dataclass(frozen=True)
class Replay:
    """Iteration i, counted from 1, has the seed i·step + offset.

    `sizes`, `means` and `sds` describe the cells in the order in which they are drawn. `analysed` picks the
    control cells and then the treatment cells. With `trend`, the mean at each position of each of two stages,
    the draws are the controls' positions in both stages and then P1 P2 T1 T2.
    """

    step: int
    offset: int
    sizes: Array
    means: Array
    sds: Array
    analysed: Array
    trend: Array | None = None
    own_positions: bool = True

    batch = 25_000
    batches_per_task = 1

    def draw(self, start: int, count: int, rng: np.random.Generator | None = None) -> Cells:
        seeds = np.arange(start + 1, start + count + 1) * self.step + self.offset
        mean, var = np.empty((2, len(self.sizes), count))
        if self.trend is None:
            _plain_cells(seeds, self.sizes, mean, var)
            mean *= self.sds[:, np.newaxis]
            var *= self.sds[:, np.newaxis] ** 2
        else:
            _drifting_cells(seeds, self.sizes, self.sds, self.trend, self.own_positions, mean, var)
        mean += self.means[:, np.newaxis]
        return stacked_cells(self.sizes[self.analysed], mean[self.analysed], var[self.analysed])


@partial(kernel, fastmath={"reassoc", "contract"})
def _moments(values: Array) -> tuple[float, float]:
    """One pass is accurate here, because the values are centred near 0."""
    total = squares = 0.0
    for i in range(len(values)):
        total += values[i]
        squares += values[i] * values[i]
    return total / len(values), (squares - total * total / len(values)) / (len(values) - 1)


@kernel
def _plain_cells(seeds: Array, sizes: Array, mean: Array, var: Array) -> None:
    patients = sizes.sum()
    words, z, space = np.empty(STATE + 2 * patients, dtype=np.uint32), np.empty(patients), workspace(patients)
    for iteration in range(len(seeds)):
        seed_state(seeds[iteration], words)
        extend(words, STATE, len(words))
        normals(words[STATE:], z, space)
        start = 0
        for cell in range(len(sizes)):
            mean[cell, iteration], var[cell, iteration] = _moments(z[start : start + sizes[cell]])
            start += sizes[cell]


@kernel
def _drifting_cells(
    seeds: Array, sizes: Array, sds: Array, trend: Array, own_positions: bool, mean: Array, var: Array
) -> None:
    patients = sizes.sum()
    starts = np.cumsum(sizes) - sizes
    sampled = STATE + 4 * (sizes[0] + sizes[1])  # a draw is accepted more often than not, so this is ample
    words, z, space = (np.empty(sampled + 2 * patients, dtype=np.uint32), np.empty(patients), workspace(patients))
    level = np.empty(patients)
    pool, chosen = np.empty(patients, dtype=np.int64), np.empty(patients, dtype=np.int64)
    is_control = np.empty(patients, dtype=np.bool_)
    for iteration in range(len(seeds)):
        seed_state(seeds[iteration], words)
        extend(words, STATE, len(words))
        position = STATE
        for stage in range(2):
            total = sizes[stage] + sizes[stage + 2]
            position = draw_sample(words[:sampled], position, pool[:total], chosen[: sizes[stage]])
            if position < 0:
                raise RuntimeError("the sample needed more random words than were prepared")
            is_control[:] = False
            for i in range(sizes[stage]):
                is_control[chosen[i]] = True
            control, treated = starts[stage], starts[stage + 2]
            for i in range(total):
                level[control if is_control[i] else treated] = trend[stage, i]
                control += is_control[i]
                treated += not is_control[i]
        if not own_positions:  # stage 2's treated patients take the means of its first controls
            for i in range(sizes[3]):
                level[starts[3] + i] = level[starts[1] + i]
        normals(words[position:], z, space)
        for cell in range(4):
            values, centres = z[starts[cell] : starts[cell] + sizes[cell]], level[starts[cell] :]
            for i in range(len(values)):
                values[i] = centres[i] + sds[cell] * values[i]
            mean[cell, iteration], var[cell, iteration] = _moments(values)
