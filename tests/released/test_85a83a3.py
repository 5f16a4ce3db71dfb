"""Programs written against release 85a83a3, and what they stored, against the results of that release."""

import hashlib
import json
import os
import runpy
import shlex
import subprocess
from contextlib import chdir
from pathlib import Path

import pytest

import pt_bridge as pt
from tests.helpers import cli

FOLDER = Path(__file__).parent / "85a83a3"
PYTHON, COMMANDS = (json.loads((FOLDER / name).read_text()) for name in ("python.json", "commands.json"))
# Wording, versions and times may change; the keys that hold them may not.
FREE = ("warnings", "provenance")


def assert_kept(new, old, place="result"):
    """Every stored value is still there. A later release may add keys, and methods after the stored ones."""
    if isinstance(old, dict):
        for key, value in old.items():
            assert key in new, f"{place}.{key}"
            if key not in FREE:
                assert_kept(new[key], value, f"{place}.{key}")
    elif isinstance(old, list):
        if old and isinstance(old[0], dict) and "method" in old[0]:
            new = [row for row in new if row["method"] in {stored["method"] for stored in old}]
        elif place.endswith("settings.method"):
            new = new[: len(old)]
        assert len(new) == len(old), place
        for index, (one, stored) in enumerate(zip(new, old, strict=True)):
            assert_kept(one, stored, f"{place}[{index}]")
    elif isinstance(old, float):
        assert new == pytest.approx(old, rel=1e-9, abs=0 if place.endswith("p_value") else 1e-13), place
    else:
        assert (type(new), new) == (type(old), old), place


def test_the_stored_files_were_never_regenerated():
    files = sorted(file for file in FOLDER.iterdir() if file.is_file())
    content = b"".join(file.read_bytes() for file in files)
    assert hashlib.sha256(content).hexdigest() == "dfbb8f5290929f84e14b40cb3cb6e914bcfd1add258aaae523d71cddb9e34057"


def test_the_python_program():
    with chdir(FOLDER):
        found = json.loads(json.dumps(runpy.run_path("program.py")["results"]()))
    assert_kept(found, {name: stored for name, stored in PYTHON.items() if name != "attributes"})
    for name, columns in PYTHON["attributes"].items():
        assert set(columns) <= set(found["attributes"][name])


@pytest.mark.parametrize("command", COMMANDS)
def test_the_command_line(command):
    with chdir(FOLDER):
        done = cli(*shlex.split(command), "--format", "json")
    assert done.exit_code == 0, done.stderr
    assert_kept(json.loads(done.stdout), COMMANDS[command])


@pytest.mark.parametrize("name", ["result.json", "result.csv"])
def test_stored_results_open_and_match(name):
    today = pt.analyze(FOLDER / "trial.csv", outcome="y", arm="arm", control="Placebo", stage="stage")
    record = pt.compare(FOLDER / name, today)
    assert record.passed
    assert {"estimate", "se", "p_value"} <= set(record.checks.query("status == 'passed'")["quantity"])


@pytest.mark.r
def test_the_r_program_and_its_saved_results(r_package):
    command = ["Rscript", Path(__file__).with_name("check_85a83a3.R")]
    done = subprocess.run(command, cwd=FOLDER, env=os.environ | r_package, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert done.stdout.endswith("9 saved values checked\n")
