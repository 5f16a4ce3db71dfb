import multiprocessing
import signal
import socket
import subprocess
import sys
import tracemalloc
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
from scipy import stats

import pt_bridge as pt
from pt_bridge.montecarlo import engine
from pt_bridge.simulation.samplers import CellSampler, PatientSampler, noise
from pt_bridge.simulation.scenario import designs_of
from tests.helpers import ROOT, by_method, close, scenario


def test_figures_and_their_ses_against_exact_theory():
    n, se = 400_000, 2 * (1 / 6 + 1 / 4) ** 0.5
    row = by_method(pt.simulate(scenario([(6, 4, 2, 2)], theta=1.5), iterations=n)).loc["ols"]
    exact = {
        "bias": 0,
        "mse": se**2,
        "rejection_rate": stats.nct.sf(stats.t.isf(0.05, 8), 8, 1.5 / se),
        "coverage": 0.95,
    }
    for name, value in exact.items():
        assert row[name] == pytest.approx(value, abs=4 * row[f"{name}_se"])
    errors = [se, 2**0.5 * se**2, (0.05 * 0.95) ** 0.5]
    assert row[["bias_se", "mse_se", "coverage_se"]].tolist() == close(np.array(errors) / n**0.5, 0.02)


def test_direct_has_the_bias_that_drift_implies():
    rows = by_method(pt.simulate(ROOT / "examples/two_stages.toml"))
    assert rows["bias"].tolist() == pytest.approx([0.3 * (1 / 3 - 1 / 2)] + [0] * 7, abs=0.003)


def test_both_samplers_give_the_same_distributions():
    (design,) = designs_of(scenario([(3, 5, 1, 2), (4, 2, 3, 0.5)]))
    rng = np.random.default_rng(1)
    cells, patients = CellSampler(design.truth()).draw(0, 20_000, rng), PatientSampler(design).draw(0, 20_000, rng)
    for name in ("mean_control", "mean_treatment", "var_control", "var_treatment"):
        assert (stats.ks_2samp(getattr(cells, name), getattr(patients, name), axis=1).pvalue > 0.001).all()


@pytest.mark.parametrize(
    ("keys", "law"), [({"distribution": "t", "df": 4}, stats.t(4)), ({"distribution": "lognormal"}, stats.lognorm(1))]
)
def test_other_outcomes_are_standardised(keys, law):
    draws = noise(designs_of(scenario(**keys))[0], (50_000,), np.random.default_rng(1))
    assert stats.kstest(draws * law.std() + law.mean(), law.cdf).pvalue > 0.001


def test_drift_within_a_stage_adds_variance_but_no_bias():
    row = by_method(pt.simulate(scenario([(20, 10, 1, 1)], drift=6), iterations=40_000)).loc["iptw"]
    positions = 6**2 * (30 + 1) / (12 * 30)  # the variance, with divisor N − 1, of 30 evenly spaced means
    assert row["bias"] == pytest.approx(0, abs=4 * row["bias_se"])
    assert row["mse"] == pytest.approx((1 + positions) * (1 / 20 + 1 / 10), abs=4 * row["mse_se"])


@pytest.mark.parametrize(
    ("cells", "z", "meier", "design"),
    [
        ([(120, 120, 1, 4), (120, 60, 1, 4)], 5.27, 5.02, 5.01),
        ([(83, 59, 2, 1.4), (220, 127, 1.2, 2.7), (110, 63, 3.5, 2), (83, 59, 2.9, 3.3)], 5.22, 5.03, 5.02),
        ([(30, 30, 1, 4), (30, 15, 1, 4)], 6.12, 5.07, 4.95),
        ([(10, 10, 2, 2)] * 4, 6.83, 5.11, 4.97),
        ([(12, 12, 1, 4), (12, 6, 1, 4)], 8.26, 5.54, 4.89),
        ([(10, 5, 1, 3)] * 8, 14.35, 8.51, 4.78),
    ],
)
def test_the_designs_table_of_type_i_errors(cells, z, meier, design):
    options = {"scenario": scenario(cells, theta=0), "iterations": 10**6}
    runs = (
        pt.simulate(**options, method="estimated"),
        pt.simulate(**options, method="estimated,design", inference="small-sample"),
    )
    rows = [row for run in runs for row in run.to_dict()["results"]]
    for row, expected in zip(rows, (z, meier, design), strict=True):
        assert row["rejection_rate"] == pytest.approx(expected / 100, abs=3 * 2**0.5 * row["rejection_rate_se"])


GRID = [scenario(grid={"theta": [0, 0.5]}), scenario([(5, 5, 1, 2)], drift=1, distribution="t")]


@pytest.fixture(scope="module")
def on_one_thread():
    return pt.simulate(GRID, iterations=250_001, seed=7, workers=1).to_dict()


def test_the_result_depends_on_the_seed_and_not_on_the_workers(on_one_thread):
    assert pt.simulate(GRID, iterations=250_001, seed=7, workers=3).to_dict() == on_one_thread
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        assert pt.simulate(GRID, iterations=250_001, seed=7, executor=pool).to_dict() == on_one_thread
    assert pt.simulate(GRID, iterations=250_001, seed=8).to_dict()["results"] != on_one_thread["results"]


def test_a_dask_cluster_on_loopback_gives_the_same_result(on_one_thread):
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "n_workers": 2, "threads_per_worker": 1}
    with distributed.LocalCluster(**options) as cluster:
        assert (
            pt.simulate(GRID, iterations=250_001, seed=7, scheduler=cluster.scheduler_address).to_dict()
            == on_one_thread
        )


def test_a_scheduler_that_does_not_answer(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(engine, "_CONNECT_SECONDS", 0.5)
    with socket.socket() as own, pytest.raises(pt.InputError, match="No Dask scheduler answers"):
        own.bind(("127.0.0.1", 0))
        pt.simulate(scenario(), scheduler=f"tcp://127.0.0.1:{own.getsockname()[1]}")


def test_memory_does_not_grow_with_the_iterations():
    peaks = []
    for iterations in (200_000, 4_000_000):
        tracemalloc.start()
        pt.simulate(scenario(), iterations=iterations, workers=1)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]


def test_ctrl_c_stops_an_endless_run():
    code = (
        "import signal, pt_bridge as pt; signal.signal(signal.SIGINT, signal.default_int_handler);"
        "pt.simulate('examples/two_stages.toml', iterations=10**11, progress=lambda *_: print(flush=True))"
    )
    with subprocess.Popen(
        [sys.executable, "-c", code], cwd=ROOT, stdout=subprocess.PIPE, stderr=subprocess.PIPE
    ) as child:
        try:
            child.stdout.readline()
            child.send_signal(signal.SIGINT)
            assert b"KeyboardInterrupt" in child.communicate(timeout=60)[1]
        finally:
            child.kill()


def test_a_whole_trial_has_the_schedules_cells_and_effects():
    arms = [{"name": "A", "open": 0, "close": 2, "theta": 1}, {"name": "B", "open": 1, "close": 2, "sd": 3}]
    stages = [{"control_mean": 5}, {"control_mean": 7}]
    design = pt.Scenario(
        theta=-1, sd_control=1, sd_treatment=2, stages=stages, schedule={"accrual": 30_000, "arm": arms}
    )
    cells = pt.simulate_trial(design).groupby(["stage", "arm"])["outcome"].agg(["size", "mean", "std"])
    expected = [[15_000, 6, 2], [15_000, 5, 1], [10_000, 8, 2], [10_000, 6, 3], [10_000, 7, 1]]
    assert cells.to_numpy() == pytest.approx(np.array(expected), abs=0.1)


@pytest.mark.parametrize(
    ("design", "options", "message"),
    [
        (scenario(), {"iterations": 0}, "iterations must be"),
        (scenario(), {"workers": 0}, "workers must be"),
        (scenario(), {"seed": -1}, "seed must be"),
        (scenario([(10**7, 5, 1, 1)], drift=1), {}, "limit of 2,000,000"),
        ([], {}, "No scenario"),
    ],
)
def test_bad_options(design, options, message):
    with pytest.raises(pt.InputError, match=message):
        pt.simulate(design, **options)


def test_whole_numbers_given_as_text_keep_their_value():
    design, seed = scenario([(6, 4, 2, 2)], theta=1.5), 2**53 + 1
    expected = pt.simulate(design, iterations=100, seed=seed).to_frame()
    assert not expected.equals(pt.simulate(design, iterations=100, seed=seed - 1).to_frame())
    assert pt.simulate(design, iterations="1e2", seed=str(seed)).to_frame().equals(expected)
    assert pt.simulate(design, iterations=100, seed=seed, workers="2.0").to_frame().equals(expected)
