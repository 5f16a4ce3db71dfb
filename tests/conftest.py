import functools
import gc
import importlib.util
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, database=None, max_examples=40, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")
AUTHORS = os.environ.get("PT_BRIDGE_AUTHORS_DIR")
# The libraries make many objects and little garbage. They need not be searched often.
gc.set_threshold(100_000)


@pytest.fixture(autouse=True, scope="module")
def _frozen_objects():
    """What is imported or compiled by now is not searched again, as statsmodels would ask at every adjustment."""
    gc.collect()
    gc.freeze()


@functools.cache
def _absent_r_packages():
    from pt_bridge.validation.doctor import OK, r_packages
    from pt_bridge.validation.r.bridge import Bridge

    return [f"{name}: {remedy}" for name, status, *_, remedy in r_packages(Bridge(route="Rscript")) if status != OK]


def pytest_runtest_setup(item):
    if item.get_closest_marker("r") and not (shutil.which("Rscript") and importlib.util.find_spec("rpy2")):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("R and rpy2 are not both installed")
    # validate passes with a reading that R could not check, so the tests would too.
    if item.get_closest_marker("r") and os.environ.get("CI") and _absent_r_packages():
        pytest.fail(" ".join(_absent_r_packages()))
    if item.get_closest_marker("authors") and not AUTHORS:
        pytest.skip("PT_BRIDGE_AUTHORS_DIR does not name the authors' checkout")


@pytest.fixture(autouse=True)
def _environment(monkeypatch):
    monkeypatch.delenv("PT_BRIDGE_AUTHORS_DIR", raising=False)
    monkeypatch.setenv("PT_BRIDGE_TRACEBACK", "1")
    monkeypatch.setenv("R_ENABLE_JIT", "0")  # compiling the second program takes longer than a small trial does


@pytest.fixture
def short_screening(monkeypatch):
    """Shortens the simulation behind the warning of small cells, for tests of many trials that do not read it."""
    monkeypatch.setattr("pt_bridge.endpoints.level._SCREENING_TRIALS", 500)


@pytest.fixture
def plain_margins(monkeypatch):
    """Every figure is still drawn. Fitting its margins would draw it twice more, and is left to the other tests."""
    monkeypatch.setattr("matplotlib.figure.Figure.get_layout_engine", lambda _: None)


@pytest.fixture
def authors():
    return AUTHORS


@pytest.fixture(scope="session")
def r_package(tmp_path_factory):
    """The variables under which Rscript finds the R package, and this Python."""
    library = tmp_path_factory.mktemp("library")
    source = Path(__file__).parent.parent / "r_reference/ptbridge"
    installed = subprocess.run(["R", "CMD", "INSTALL", "--library", library, source], capture_output=True, text=True)
    if "is not available" in installed.stderr and not os.environ.get("CI"):
        pytest.skip("the R package reticulate is not installed")
    assert installed.returncode == 0, installed.stderr
    libraries = os.pathsep.join(filter(None, [str(library), os.environ.get("R_LIBS")]))
    return {"R_LIBS": libraries, "RETICULATE_PYTHON": sys.executable}
