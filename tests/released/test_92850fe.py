"""Programs written against release 92850fe, and what they stored, against the results of that release."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

import pt_bridge as pt
from tests.released import frozen

FOLDER = Path(__file__).parent / "92850fe"
# Each command, with the file that holds what it printed.
COMMANDS = json.loads((FOLDER / "commands.json").read_text())
WORDING = ("warning_details", "note", "notes", "stored_as", "read_as", "values", "verdict")
FREE = (*frozen.FREE, *WORDING, "recorded", "pt_bridge")


def stored(name):
    return json.loads((FOLDER / name).read_text())


@pytest.fixture
def folder(tmp_path):
    """A copy, since a look is added to its history."""
    return shutil.copytree(FOLDER, tmp_path / "release")


def test_the_stored_files_were_never_regenerated():
    assert frozen.checksum(FOLDER) == "95a8dfe7a09937091e8e22bc559056703f52fee137ef8b97d7550f127ecaaf8a"


def test_the_python_program(folder):
    found, old = frozen.python_results(folder), stored("python.json")
    frozen.assert_kept(found["public"], old.pop("public"), free=())
    frozen.assert_kept(found, old, free=FREE)


def passed_checks(record):
    passed = (check for check in record["checks"] if check["status"] == "passed")
    return {f"{check['reference']}: {check['key']}: {check['quantity']}": check["ours"] for check in passed}


@pytest.mark.parametrize("command", COMMANDS)
def test_the_command_line(command, folder):
    found, old = frozen.command_result(command, folder), stored(COMMANDS[command])
    if "checks" in old:  # A later release may check more.
        for record in (found, old):
            record["checks"], record["coverage"] = passed_checks(record), dict.fromkeys(record["coverage"])
    frozen.assert_kept(found, old, free=FREE)


@pytest.mark.parametrize("name", ["continuous", "binary", "ordinal", "survival", "visits", "look", "power", "size"])
def test_stored_results_open_and_match(name, folder):
    file = f"{name}_result.json"
    today = frozen.command_result(next(command for command in COMMANDS if COMMANDS[command] == file), folder)
    table = pd.DataFrame(today["results"])
    assert pt.compare(folder / file, table).passed


def test_the_history_keeps_its_looks_as_they_were_written(folder):
    frozen.command_result("monitor look_2.csv --plan looks_plan.toml --history looks.json", folder)
    looks = json.loads((folder / "looks.json").read_text())["looks"]
    assert [(look["treatment"], look["look"]) for look in looks] == [("A", 1), ("B", 1), ("A", 2), ("B", 2)]
    frozen.assert_kept(looks[:2], stored("looks.json")["looks"], free=())


@pytest.mark.r
def test_the_r_program_and_its_saved_results(r_package):
    assert frozen.saved_values_checked(FOLDER, r_package) == 8
