import importlib.util
import os
import shutil

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, database=None, max_examples=40, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")
AUTHORS = os.environ.get("PT_BRIDGE_AUTHORS_DIR")


def pytest_runtest_setup(item):
    if item.get_closest_marker("r") and not (shutil.which("Rscript") and importlib.util.find_spec("rpy2")):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("R and rpy2 are not both installed")
    if item.get_closest_marker("authors") and not AUTHORS:
        pytest.skip("PT_BRIDGE_AUTHORS_DIR does not name the authors' checkout")


@pytest.fixture(autouse=True)
def _environment(monkeypatch):
    monkeypatch.delenv("PT_BRIDGE_AUTHORS_DIR", raising=False)
    monkeypatch.setenv("PT_BRIDGE_TRACEBACK", "1")


@pytest.fixture
def authors():
    return AUTHORS
