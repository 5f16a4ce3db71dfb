"""A scenario with a normal outcome over visits. The effect grows evenly to theta, and dropout is completely random."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from pt_bridge.estimators.cells import Array, NotEstimableError
from pt_bridge.estimators.dropout import Profiles
from pt_bridge.estimators.reml import fit_reml
from pt_bridge.options import check
from pt_bridge.options.fields import Parser
from pt_bridge.simulation.platform.state import Found, PlatformState
from pt_bridge.simulation.populations.base import Enrolled, Population, within
from pt_bridge.simulation.populations.continuous import Means


class OverVisits(Population):
    endpoint = "continuous"
    has_small_sample_test = True
    keys = ("visits", "correlation", "dropout")
    needed = Means.needed
    stage_keys: ClassVar[Mapping[str, Parser]] = {key: Means.stage_keys[key] for key in (*needed, "control_mean")}
    noun = "difference at the last visit"

    def __init__(self, keys: Mapping[str, Any]) -> None:
        check.refuse(
            "correlation" not in keys, "The key 'correlation', between neighbouring visits, is missing. Add it."
        )
        self.visits = check.whole(keys["visits"], "visits", 2, 12)
        self.correlation = within(-0.99, 0.99)(keys["correlation"], "correlation")
        self.dropout = within(0, 0.9)(keys.get("dropout", 0), "dropout")
        self.settings = {key: getattr(self, key) for key in self.keys}

    def parameters(self, stage: Mapping[str, Any], effect: float | None) -> list[float]:
        sd = stage["sd_control" if effect is None else "sd_treatment"]
        return [stage.get("control_mean", 0.0), effect or 0.0, sd]

    def plan(self) -> dict[str, Any]:
        return {"id": "id", "visit": "visit", "at": self.visits}

    def amount(self, cells: Enrolled) -> float:
        """Those who reach the last visit."""
        return super().amount(cells) * (1 - self.dropout) ** (self.visits - 1)

    def draw(self, truth: Array, place: Array, rng: np.random.Generator) -> Array:
        visit, (mean, effect, sd) = np.arange(self.visits), truth.T[:, :, np.newaxis]
        root = np.linalg.cholesky(self.correlation ** np.abs(np.subtract.outer(visit, visit)))
        y = mean + effect * (visit + 1) / self.visits + sd * (rng.standard_normal((len(truth), self.visits)) @ root.T)
        leaves = (rng.random(y.shape) < self.dropout) & (visit > 0)
        return np.where(np.logical_or.accumulate(leaves, axis=1), np.nan, y)

    def estimate(self, state: PlatformState, cell: Array, outcome: Array) -> Found:
        unit, treated, completers = cell // 2, cell % 2, cell[~np.isnan(outcome[:, -1])]
        if not np.isin(completers ^ 1, completers).any():
            raise NotEstimableError("no unit has both arms at the last visit")
        centred = outcome - (np.bincount(unit, outcome[:, 0]) / np.bincount(unit))[unit, np.newaxis]
        scale, none = np.sqrt(np.nanmean(centred**2)), np.empty((len(unit), 0))
        profiles = Profiles.of(centred / scale, unit, treated, none, none, by_arm=True, factor=None)
        effect, se, df = fit_reml(profiles.sums()).effect(self.visits - 1, False)
        return float(effect * scale), float(se * scale), float(df), 0.0, float(len(completers))

    def table(self, subjects: pd.DataFrame, outcome: Array) -> pd.DataFrame:
        long = subjects.iloc[np.repeat(np.arange(len(subjects)), self.visits)].reset_index(drop=True)
        return long.assign(visit=np.tile(np.arange(1, self.visits + 1), len(subjects)), outcome=outcome.ravel())
