"""The speed and memory of an analysis of a million rows. Run: python benchmarks/analysis.py"""

from __future__ import annotations

import tempfile
import tracemalloc
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow
from statsmodels.regression.linear_model import OLS, WLS
from timing import machine, ratio, report, timed_rounds

import pt_bridge as pt
from pt_bridge.estimators.names import METHODS

ROWS = 1_000_000


def trial(rows: int) -> pd.DataFrame:
    rng = np.random.default_rng(1)
    stage = rng.integers(1, 5, rows)
    treated = rng.random(rows) < 0.6 - 0.08 * stage
    y = 0.3 * stage + 0.5 * treated + rng.normal(size=rows) * (1 + treated)
    return pd.DataFrame({"id": np.arange(rows), "arm": np.where(treated, "Drug", "Placebo"), "stage": stage, "y": y})


def ours(data: pd.DataFrame | Path) -> pd.DataFrame:
    known = {"known_sd_control": 1, "known_sd_treatment": 2}
    options = {"outcome": "y", "arm": "arm", "control": "Placebo", "stage": "stage", "method": METHODS} | known
    return pt.analyze(data, **options).to_frame()  # type: ignore[arg-type]


def two_step_wls(data: pd.DataFrame) -> tuple[float, float]:
    """With arrays, which is statsmodels' quickest interface; formulas take longer."""
    treated, y = (data["arm"] == "Drug").to_numpy(), data["y"].to_numpy()
    design = np.column_stack([treated, pd.get_dummies(data["stage"], dtype=float)])
    cell = 2 * data["stage"].to_numpy() + treated
    variance = np.bincount(cell, OLS(y, design).fit().resid ** 2)[cell] / np.bincount(cell)[cell]
    fit = WLS(y, design, weights=1 / variance).fit()
    return fit.params[0], fit.bse[0]


def peak_bytes(data: pd.DataFrame) -> int:
    """The peaks of NumPy's and Arrow's allocations, added."""
    usual = pyarrow.default_memory_pool()
    pyarrow.set_memory_pool(pool := pyarrow.proxy_memory_pool(usual))
    tracemalloc.start()
    ours(data)
    peak = tracemalloc.get_traced_memory()[1] + pool.max_memory()
    tracemalloc.stop()
    pyarrow.set_memory_pool(usual)
    return peak


def with_trial_columns(data: pd.DataFrame) -> pd.DataFrame:
    """Also the columns that a real file has and this analysis does not use."""
    rng, rows = np.random.default_rng(2), len(data)
    return data.assign(
        id="PT-" + data["id"].astype(str),
        site=rng.choice(["north", "south", "west"], rows),
        date=(np.datetime64("2022-01-01") + rng.integers(0, 600, rows)).astype(str),
        age=rng.integers(18, 80, rows),
        sex=rng.choice(["F", "M"], rows),
        baseline=rng.normal(size=rows),
    )


def from_csv(data: pd.DataFrame) -> None:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "trial.csv"
        data.to_csv(path, index=False)

        def serial() -> None:  # pandas reads a path on several threads, and an open file on one
            with path.open("rb") as stream:
                pd.read_csv(stream)

        times = timed_rounds({"ours": lambda: ours(path), "read_csv": lambda: pd.read_csv(path), "serial": serial})
    for name, title in (("read_csv", "pandas.read_csv"), ("serial", "its one-thread reader")):
        slower = ratio(times["ours"], times[name])
        report(f"CSV of {data.shape[1]} columns to result / {title}", slower, "<= 2", slower <= 2)
    print_times(times)


def print_times(times: dict[str, np.ndarray]) -> None:
    print("   ", ", ".join(f"{name} {1000 * np.median(seconds):.0f} ms" for name, seconds in times.items()))


def main() -> None:
    warnings.simplefilter("ignore", pt.PtBridgeWarning)
    data, tenfold = trial(ROWS), trial(10 * ROWS)
    np.testing.assert_allclose(ours(data).iloc[-1][["estimate", "se"]].tolist(), two_step_wls(data), rtol=1e-9)
    times = timed_rounds(
        {"ours": lambda: ours(data), "statsmodels": lambda: two_step_wls(data), "10^7 rows": lambda: ours(tenfold)}
    )
    print(f"{machine()}, pandas {pd.__version__}")
    faster = ratio(times["statsmodels"], times["ours"])
    report("statsmodels' two-step WLS / all eight methods", faster, ">= 10", faster >= 10)
    growth = ratio(times["10^7 rows"], times["ours"])
    report("time, 10^7 rows / 10^6 rows", growth, "<= 12", growth <= 12)
    memory = peak_bytes(tenfold) / peak_bytes(data)
    report("peak memory, 10^7 rows / 10^6 rows", memory, "<= 12", memory <= 12)
    print_times(times)
    from_csv(data)
    from_csv(with_trial_columns(data))


if __name__ == "__main__":
    main()
