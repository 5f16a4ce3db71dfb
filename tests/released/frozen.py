"""Running a release's frozen programs, and comparing what they give with what the release stored."""

import hashlib
import json
import os
import runpy
import shlex
import subprocess
from contextlib import chdir
from pathlib import Path

import pytest

from tests.helpers import cli

# Wording, versions and times may change; the keys that hold them may not.
FREE = ("warnings", "provenance")


def assert_kept(new, old, place="result", free=FREE):
    """Every stored value is still there. A later release may add keys, and methods after the stored ones."""
    if isinstance(old, dict):
        for key, value in old.items():
            assert key in new, f"{place}.{key}"
            if key not in free:
                assert_kept(new[key], value, f"{place}.{key}", free)
    elif isinstance(old, list):
        if old and isinstance(old[0], dict) and "method" in old[0]:
            new = [row for row in new if row["method"] in {stored["method"] for stored in old}]
        elif place.endswith("settings.method"):
            new = new[: len(old)]
        assert len(new) == len(old), place
        for index, (one, stored) in enumerate(zip(new, old, strict=True)):
            assert_kept(one, stored, f"{place}[{index}]", free)
    elif isinstance(old, float):
        assert new == pytest.approx(old, rel=1e-9, abs=0 if place.endswith("p_value") else 1e-13), place
    else:
        assert (type(new), new) == (type(old), old), place


def checksum(folder):
    files = sorted(file for file in folder.iterdir() if file.is_file())
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()


def python_results(folder):
    with chdir(folder):
        return json.loads(json.dumps(runpy.run_path("program.py")["results"]()))


def command_result(command, folder):
    with chdir(folder):
        done = cli(*shlex.split(command), "--format", "json")
    assert done.exit_code == 0, done.stderr
    return json.loads(done.stdout)


def saved_values_checked(folder, r_package):
    command = ["Rscript", Path(__file__).with_name("check_saved.R")]
    done = subprocess.run(command, cwd=folder, env=os.environ | r_package, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return int(done.stdout.split()[-1])
