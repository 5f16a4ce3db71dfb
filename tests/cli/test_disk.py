"""A damaged cache of compiled code, and a disk that takes no more."""

import importlib.util
import os
import subprocess
import sys
from pathlib import Path

import numba
import pytest

from tests.helpers import ROOT

MODULE = "from pt_bridge.estimators.compiling import kernel\n\n@kernel\ndef scaled(x):\n    return {} * x\n"
DAMAGES = {
    "emptied": lambda content: b"",
    "truncated": lambda content: content[: len(content) // 2],
    "garbage": lambda content: bytes(range(256)),
    "overwritten inside": lambda content: content[:200] + bytes(400) + content[600:],
}
posix = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's limit on files and /dev/full")


@pytest.fixture
def run(tmp_path, monkeypatch):
    """A kernel's result for 3, and whether it came from the cache, as in a new process."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    (tmp_path / "kernels.py").write_text(MODULE.format(2))

    def call():
        spec = importlib.util.spec_from_file_location("kernels", tmp_path / "kernels.py")
        monkeypatch.setitem(sys.modules, "kernels", module := importlib.util.module_from_spec(spec))
        spec.loader.exec_module(module)
        return module.scaled(3), bool(module.scaled.stats.cache_hits)

    return call


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("damage", DAMAGES)
def test_a_damaged_cache_is_made_again(damage, suffix, run, tmp_path):
    assert [run(), run()] == [(6, False), (6, True)]
    (file,) = tmp_path.rglob(f"*.{suffix}")
    file.write_bytes(DAMAGES[damage](file.read_bytes()))
    assert [run(), run()] == [(6, False), (6, True)]


def test_an_old_entry_under_a_new_index_is_not_run(run, tmp_path):
    run()
    (file,) = tmp_path.rglob("*.nbc")
    old = file.read_bytes()
    (tmp_path / "kernels.py").write_text(MODULE.format(10))
    run()
    file.write_bytes(old)
    assert run() == (30, False)


def test_a_cache_that_can_be_neither_read_nor_written(run, tmp_path):
    run()
    (file,) = tmp_path.rglob("*.nbi")
    file.unlink()
    file.mkdir()
    assert [run(), run()] == [(6, False), (6, False)]


def test_all_compiled_code_goes_through_kernel():
    cached = [file.name for file in (ROOT / "pt_bridge").rglob("*.py") if b"cache=True" in file.read_bytes()]
    assert cached == []


def command(folder, *words, room=None, stdout=subprocess.PIPE):
    """`room` is the size past which a file cannot be written."""
    limit = "" if room is None else f"import resource; resource.setrlimit(resource.RLIMIT_FSIZE, ({room}, {room})); "
    program = [sys.executable, "-B", "-c", f"{limit}from pt_bridge.cli import main; main()", *map(str, words)]
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache"), "PT_BRIDGE_TRACEBACK": ""}
    environment["NUMBA_OPT"] = "0"  # each run compiles anew, and then has little to do
    return subprocess.run(program, stdout=stdout, stderr=subprocess.PIPE, text=True, env=environment)


@posix
def test_a_command_goes_on_with_a_damaged_cache_on_a_full_disk(tmp_path):
    words = ("reproduce", "main", "--row", 1, "--iterations", 200, "--format", "csv")
    first = command(tmp_path, *words)
    files = sorted(tmp_path.rglob("*.nb?"))
    assert (first.returncode, bool(files)) == (0, True)
    for file in files:
        file.write_bytes(file.read_bytes()[:40])
    again = command(tmp_path, *words, room=64)
    assert (again.returncode, again.stdout, again.stderr) == (0, first.stdout, first.stderr)


@posix
def test_output_that_cannot_be_written_is_a_plain_error(tmp_path):
    with Path("/dev/full").open("w") as full:
        printed = command(tmp_path, "demo", stdout=full)
    for done in (printed, command(tmp_path, "demo", "--report", tmp_path / "a.rtf", room=64)):
        assert done.returncode == 2
        assert done.stderr.endswith("TMPDIR can be written to.\n")
    assert not (tmp_path / "a.rtf").exists()
