"""The layout's one-way imports, and the promise that stored files keep opening."""

import ast
import json

import pytest

import pt_bridge as pt
from tests.helpers import ROOT, make_trial

LAYERS = ["estimators", "io", "trial", "analysis", "planning", "simulation", "paper", "validation", "report", "cli"]
STORED = ROOT / "tests/stored"


@pytest.mark.parametrize("layer", LAYERS)
def test_a_folder_imports_only_the_folders_above_it(layer):
    """The one exception: a function may import `report` to render its own result."""
    forbidden = {f"pt_bridge.{name}" for name in LAYERS[LAYERS.index(layer) + 1 :]}
    forbidden |= {"pandas"} if layer == "estimators" else set()
    for file in (ROOT / "pt_bridge" / layer).glob("*.py"):
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                module = ".".join((getattr(node, "module", None) or node.names[0].name).split(".")[:2])
                assert module not in forbidden or (module == "pt_bridge.report" and node.col_offset), file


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
    assert_holds(record.to_dict(), json.loads((STORED / "validation_1.json").read_text()))


def test_schema_1_scenarios_still_open():
    assert pt.compare(STORED / "power_1.json", pt.power(STORED / "scenario_1.toml", method="design")).passed
