"""Each endpoint's one home, and the promise that stored files keep opening."""

import importlib.metadata
import importlib.util
import json
import re

import pt_bridge as pt
from pt_bridge.endpoints.declared import SETTINGS
from tests.helpers import ROOT, make_trial

STORED = ROOT / "tests/stored"


def test_the_other_folders_do_not_name_an_endpoint():
    package, names = ROOT / "pt_bridge", re.compile(rf"\b({'|'.join(SETTINGS)})\b", re.IGNORECASE)
    naming = {file.relative_to(package) for file in package.rglob("*.py") if names.search(file.read_text("utf-8"))}
    folders = {file.parts[: 1 + (file.parts[0] == "simulation")] for file in naming}
    assert folders == {("endpoints",), ("validation",), ("simulation", "populations"), ("simulation", "platform")}


def test_the_r_package_has_the_same_version():
    assert f"Version: {pt.__version__}\n" in (ROOT / "r_reference/ptbridge/DESCRIPTION").read_text()


def assert_holds(new, old):
    """Every stored key is still there, with the same kind of value."""
    if isinstance(old, dict):
        for key, value in old.items():
            assert_holds(new[key], value)
    elif isinstance(old, list) and old:
        assert_holds(new[0], old[0])
    else:
        assert old is None or type(new) is type(old)


def test_schema_1_results_and_plans_still_open(tmp_path):
    make_trial().to_csv(path := tmp_path / "trial.csv", index=False)
    result = pt.analyze(path, plan=STORED / "plan_1.toml")
    assert pt.compare(STORED / "analysis_1.json", result).passed
    assert_holds(result.to_dict(), json.loads((STORED / "analysis_1.json").read_text()))
    record = pt.validate(path, plan=STORED / "plan_1.toml", against="statsmodels")
    stored = json.loads((STORED / "validation_1.json").read_text())
    if not importlib.util.find_spec("rpy2"):
        stored["provenance"]["versions"]["rpy2"] = None
    assert_holds(record.to_dict(), stored)


def test_schema_1_scenarios_still_open():
    assert pt.compare(STORED / "power_1.json", pt.power(STORED / "scenario_1.toml", method="design")).passed


def test_both_packages_have_the_mit_licence():
    assert (ROOT / "LICENSE").read_text().startswith("MIT License\n\nCopyright (c) 2026 the pt_bridge contributors")
    assert importlib.metadata.metadata("pt-bridge")["License-Expression"] == "MIT"
    assert "License: MIT + file LICENSE" in (ROOT / "r_reference/ptbridge/DESCRIPTION").read_text()
    assert "HOLDER: the pt_bridge contributors" in (ROOT / "r_reference/ptbridge/LICENSE").read_text()
