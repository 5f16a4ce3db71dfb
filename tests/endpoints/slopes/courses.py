"""Small trials of slopes."""

import numpy as np
import pandas as pd

import pt_bridge as pt
from tests.helpers import COLUMNS

MODEL = COLUMNS | {"id": "id", "time": "t"}


def trial(cells=((14, 14), (14, 7)), seed=1, times=6, effect=-0.3, sds=(1, 0.25, 0.6), limit=-np.inf, lost=0.15):
    """`cells` has each stage's controls and treated, and `sds` those of the intercept, the slope and the error."""
    rng = np.random.default_rng(seed)
    cell = np.repeat(np.arange(2 * len(cells)), np.ravel(cells))
    own, count = np.repeat(np.arange(len(cell)), times), len(cell)
    stage, treated, age = cell[own] // 2 + 1, cell[own] % 2, rng.normal(50, 10, count)[own]
    t = np.tile(np.arange(times), count) * rng.uniform(0.9, 1.1, len(own))
    slope = -0.5 - 0.1 * stage + effect * treated + (age - 50) / 100 + sds[1] * rng.normal(size=count)[own]
    y = 6 + stage / 2 + sds[0] * rng.normal(size=count)[own] + slope * t + sds[2] * rng.normal(size=len(own))
    table = pd.DataFrame({"id": own, "stage": stage, "arm": np.where(treated, "T", "P"), "age": age, "t": t})
    table["sex"] = rng.choice(["F", "M"], count)[own]
    table = table.assign(y=np.maximum(y, limit), low=np.where(y < limit, "Y", "N"))
    return table[(rng.random(len(own)) >= lost) | (t == 0)].reset_index(drop=True)


def slopes(data, **options):
    return pt.analyze(data, **(MODEL | options))


def row(data, **options):
    return slopes(data, **options).results.iloc[0]
