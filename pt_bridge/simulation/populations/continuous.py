"""A scenario with a continuous outcome."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from pt_bridge.errors import InputError
from pt_bridge.estimators.cells import Array, group_moments, per_stage
from pt_bridge.estimators.moderated import shrunk_weights
from pt_bridge.estimators.sampling import DISTRIBUTIONS, standard_noise
from pt_bridge.options import check
from pt_bridge.options.fields import Parser
from pt_bridge.simulation.platform import state as codes
from pt_bridge.simulation.platform.state import Found, PlatformState
from pt_bridge.simulation.populations.base import Enrolled, Population


def standard_deviation(value: Any, name: str) -> float:
    if not 1e-20 <= check.positive(value, name) <= 1e20:
        raise InputError(f"{name} must lie between 1e-20 and 1e20, not {value!r}. Change the unit.")
    return check.positive(value, name)


class Means(Population):
    endpoint = "continuous"
    keys = ("distribution", "df", "sdlog")
    stage_keys: ClassVar[Mapping[str, Parser]] = {
        "sd_control": standard_deviation,
        "sd_treatment": standard_deviation,
        "control_mean": check.number,
        "drift": check.number,
        "design_sd_control": standard_deviation,
        "design_sd_treatment": standard_deviation,
    }
    needed = ("sd_control", "sd_treatment")
    methods: ClassVar[Mapping[str, int]] = {
        "estimated": codes.ESTIMATED,
        "moderated": codes.OWN,
        "stratified": codes.OTHER,
    }
    monitored = ("moderated", "estimated", "stratified")
    has_small_sample_test = True
    planned = ("estimated", "oracle", "moderated")
    recommended = "moderated"
    of_the_paper = True
    batch = 10_000
    noun = "difference in means"

    def __init__(self, keys: Mapping[str, Any]) -> None:
        super().__init__(keys)
        name = check.choice(keys.get("distribution", "normal"), "distribution", DISTRIBUTIONS)
        shapes = {
            "t": check.number(keys.get("df", 5), "df"),
            "lognormal": check.positive(keys.get("sdlog", 1), "sdlog"),
        }
        if shapes["t"] <= 2 or shapes["lognormal"] > 5:
            raise InputError("df must be above 2, and sdlog at most 5, for the outcome to have a usable SD.")
        for key, owner in (("df", "t"), ("sdlog", "lognormal")):
            if key in keys and name != owner and "distribution" not in map(str.casefold, keys.get("grid", {})):
                raise InputError(f'The key {key!r} is for distribution = "{owner}". Add that, or remove it.')
        self.distribution, self.shape, self.variant = name, shapes.get(name, 0.0), DISTRIBUTIONS.index(name)
        self.settings = {"distribution": name, "shape": self.shape or None}

    def parameters(self, stage: Mapping[str, Any], effect: float | None) -> list[float]:
        sd = stage["sd_control" if effect is None else "sd_treatment"]
        return [stage.get("control_mean", 0.0) + (effect or 0.0), sd, stage.get("drift", 0.0)]

    def plan(self) -> dict[str, Any]:
        return {}

    def _spreads(self, cells: Enrolled) -> list[Array]:
        return [
            per_stage(one[:, 1] ** 2 + one[:, 2] ** 2 / 12, cells.n_control) for one in (cells.control, cells.treatment)
        ]

    def variances(self, cells: Enrolled) -> Array:
        control, treatment = self._spreads(cells)
        return control / cells.n_control + treatment / cells.n_treatment

    def weights(self, method: str, cells: Enrolled) -> Array | None:
        if method != "moderated":
            return None
        n_c, n_t = cells.n_control, cells.n_treatment
        df = [np.maximum(n - 1, 1e-9) for n in (n_c, n_t)]  # at a look, a stage may have only a part of a patient
        pooled = [np.sum(f * var, axis=0) / f.sum(axis=0) for f, var in zip(df, self._spreads(cells), strict=True)]
        control, treatment = (f * var / p for f, var, p in zip(df, self._spreads(cells), pooled, strict=True))
        return shrunk_weights((control + treatment) / (df[0] + df[1]), df[0] + df[1], pooled[0] / n_c + pooled[1] / n_t)

    def draws_patients(self, truth: Array) -> bool:
        return bool(self.variant or truth[..., 2].any())

    def draw(self, truth: Array, place: Array, rng: np.random.Generator) -> Array:
        mean, sd, drift = truth.T
        return mean + drift * (place - 0.5) + sd * standard_noise(self.distribution, self.shape, mean.shape, rng)

    def estimate(self, state: PlatformState, cell: Array, outcome: Array) -> Found:
        from pt_bridge.simulation.platform.continuous import estimate

        n, mean, var = group_moments(cell, outcome, cell.max() + 1)
        cells = np.column_stack([n, mean, np.nan_to_num(var) * (n - 1)]).reshape(-1, 2, 3)
        return estimate(state.trial[0], cells, len(cells), 1, state.scratch())

    def simulate(self, state: PlatformState, count: int, rng: np.random.Generator) -> Array:
        from pt_bridge.simulation.platform.continuous import trials

        sums, cells = np.zeros((len(state.arms), codes.SUMS)), np.zeros((state.most_stages(), len(state.arms), 3))
        trials(state, self.shape, cells, state.scratch(), sums, count, rng)
        return sums
