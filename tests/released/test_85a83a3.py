"""Programs written against release 85a83a3, and what they stored, against the results of that release."""

import json
from pathlib import Path

import pytest

import pt_bridge as pt
from tests.released.frozen import assert_kept, checksum, command_result, python_results, saved_values_checked

FOLDER = Path(__file__).parent / "85a83a3"
PYTHON, COMMANDS = (json.loads((FOLDER / name).read_text()) for name in ("python.json", "commands.json"))


def test_the_stored_files_were_never_regenerated():
    assert checksum(FOLDER) == "dfbb8f5290929f84e14b40cb3cb6e914bcfd1add258aaae523d71cddb9e34057"


def test_the_python_program():
    found = python_results(FOLDER)
    assert_kept(found, {name: stored for name, stored in PYTHON.items() if name != "attributes"})
    for name, columns in PYTHON["attributes"].items():
        assert set(columns) <= set(found["attributes"][name])


@pytest.mark.parametrize("command", COMMANDS)
def test_the_command_line(command):
    assert_kept(command_result(command, FOLDER), COMMANDS[command])


@pytest.mark.parametrize("name", ["result.json", "result.csv"])
def test_stored_results_open_and_match(name):
    today = pt.analyze(FOLDER / "trial.csv", outcome="y", arm="arm", control="Placebo", stage="stage")
    record = pt.compare(FOLDER / name, today)
    assert record.passed
    assert {"estimate", "se", "p_value"} <= set(record.checks.query("status == 'passed'")["quantity"])


@pytest.mark.r
def test_the_r_program_and_its_saved_results(r_package):
    assert saved_values_checked(FOLDER, r_package) == 9
