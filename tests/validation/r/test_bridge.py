import contextlib
import importlib.util
import os
import shutil
import signal
import struct
import subprocess
import sys
import time
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import numpy as np
import pytest

import pt_bridge as pt
from pt_bridge.errors import BridgeError, InputError, MissingComponentError
from pt_bridge.validation import command
from pt_bridge.validation.doctor import doctor
from pt_bridge.validation.r import bridge, installation, worker
from pt_bridge.validation.r.bridge import Bridge
from tests.helpers import AWKWARD

# Records R's process and a process that R started, and then never returns.
HANG = 'system(paste("sleep 600 & echo $!", Sys.getpid(), ">", shQuote(x))); repeat {}'


@pytest.fixture(autouse=True)
def _no_forced_route(monkeypatch):
    monkeypatch.delenv("PT_BRIDGE_R_ROUTE", raising=False)


@pytest.fixture(params=[pytest.param(name, marks=pytest.mark.r) for name in ("rpy2", "Rscript")])
def route(request, monkeypatch, _no_forced_route):
    if request.param == "rpy2":
        needs_rpy2()
    monkeypatch.setenv("PT_BRIDGE_R_ROUTE", request.param)
    return request.param


def needs_rpy2():
    if not importlib.util.find_spec("rpy2"):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("rpy2 is not installed")


def script(tmp_path, body):
    (path := tmp_path / "it's a script é.R").write_text(f"f <- function(x) {{ {body} }}")
    return [path]


def eventually(condition):
    for _ in range(1200):
        if condition():
            return True
        time.sleep(0.05)
    return False


def all_ended(record):
    def ended(pid):
        try:
            return ") Z " in Path(f"/proc/{pid}/stat").read_text()
        except OSError:
            return True

    pids = record.read_text().split()
    return len(pids) == 2 and eventually(lambda: all(map(ended, pids)))


@pytest.mark.parametrize("locale", ["C", "C.UTF-8"])
def test_values_cross_unchanged(route, locale, monkeypatch):
    monkeypatch.setenv("LC_ALL", locale)
    numbers = np.array([0.1 + 0.2, np.nan, -np.inf, 5e-324, -0.0, *np.random.default_rng(1).normal(size=1000)])
    sent = {"words": [AWKWARD, None, "NA", "", "a\r\n\\😀" * 9000], "no": None, AWKWARD: ([], (None, ["x"]), ())}
    back = (link := Bridge()).call([], "identity", x=sent | {"numbers": numbers, "none": np.array([])})
    assert (back.pop("numbers").tobytes(), back.pop("none").shape) == (numbers.tobytes(), (0,))
    assert back == sent
    assert (link.route, link.r_version[:9]) == (route, "R version")


def test_what_r_receives(route, tmp_path, monkeypatch):
    monkeypatch.setenv("LC_ALL", "C")
    (path := tmp_path / "薬.txt").write_text("inside\n")
    body = "list(sapply(x, typeof), nchar(x$text), is.na(x$labels), readLines(x$file), ls(globalenv()), interactive())"
    sent = {"text": "é薬", "labels": np.array(["NA", None]), "file": str(path), "flag": np.True_, "n": 3, "rest": {}}
    types, letters, absent, lines, seen, asks = Bridge().call(script(tmp_path, body), "f", x=sent)
    assert types == ["character", "character", "character", "logical", "double", "list"]
    assert (letters.tolist(), absent.tolist(), lines, seen, asks.tolist()) == ([2], [0, 1], ["inside"], [], [0])


def test_what_r_returns(route, tmp_path):
    body = (
        "setwd(R.home()); list(c(1L, NA), c(TRUE, NA), c(1, NA), matrix(1:4, 2), data.frame(a = I(c('u', NA))), "
        "iconv(x, 'UTF-8', 'latin1'))"
    )
    *missing, matrix, frame, latin = Bridge().call(script(tmp_path, body), "f", x="é")
    np.testing.assert_array_equal(np.array(missing) + 1, [[2, np.nan]] * 3)
    assert (matrix.tolist(), frame, latin) == ([1, 2, 3, 4], {"a": ["u", None]}, ["é"])


def test_a_text_that_r_would_cut_short_is_refused():
    with pytest.raises(InputError, match="zero byte"):
        Bridge().call([], "identity", x=["a\0b", "c"])


@pytest.mark.parametrize("named_in", [".Renviron", "R_LIBS"])
def test_the_profile_is_ignored_and_the_users_packages_are_found(route, named_in, tmp_path, monkeypatch):
    (source := tmp_path / "mine").mkdir()
    (library := tmp_path / "library").mkdir()
    (source / "DESCRIPTION").write_text("Package: mine\nVersion: 1.2\n")
    (source / "NAMESPACE").touch()
    subprocess.run(["R", "CMD", "INSTALL", "--no-test-load", "-l", library, source], check=True, capture_output=True)
    (tmp_path / ".Rprofile").write_text('cat("Welcome, a, b\\n"); sd <- function(x) 0\n')
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    if named_in == ".Renviron":
        (tmp_path / ".Renviron").write_text(f"R_LIBS_USER={library}\n")
    else:
        monkeypatch.setenv("R_LIBS", "library")
    found = Bridge().call(script(tmp_path, 'c(sd(x), requireNamespace("mine"))'), "f", x=np.array([1, 3, 5]))
    assert found.tolist() == [2, 1]


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ('stop("no luck")', "R stopped with an error: no luck"),
        ("list(1, sum)", "R stopped with an error: cannot coerce"),
        ('quit("no", 0)', "R quit before it gave a result"),
        ("tools::pskill(Sys.getpid(), 9)", "R crashed"),
        ("options(expressions = 5e5); g <- function() g(); g()", "R (crashed|stopped)"),
    ],
)
def test_each_failure_has_its_message(route, body, message, tmp_path):
    with pytest.raises(BridgeError, match=message):
        Bridge().call(script(tmp_path, body), "f", x=None)


def test_the_time_limit_leaves_no_process(route, tmp_path):
    with pytest.raises(BridgeError, match="stopped after 8 seconds.*`timeout`"):
        Bridge(timeout=8).call(script(tmp_path, HANG), "f", x=str(record := tmp_path / "pids"))
    assert all_ended(record)


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
def test_an_interrupted_or_killed_parent_leaves_no_process(route, stop, tmp_path):
    code = (
        "import signal, sys, pathlib; from pt_bridge.validation.r.bridge import Bridge;"
        "signal.signal(signal.SIGINT, signal.default_int_handler);"
        "Bridge().call([pathlib.Path(sys.argv[1])], 'f', x=sys.argv[2])"
    )
    record = tmp_path / "pids"
    command = [sys.executable, "-c", code, *script(tmp_path, HANG), record]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL, env=os.environ | {"TMPDIR": str(tmp_path)}) as parent:
        assert eventually(lambda: record.exists() and record.read_text())
        parent.send_signal(stop)
        assert parent.wait(60) == -stop
    assert all_ended(record)


def test_a_missing_r(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delenv("R_HOME", raising=False)
    with pytest.raises(MissingComponentError, match="R was not found.*apt-get install"):
        Bridge().call([], "identity", x=1)


@pytest.mark.r
def test_rpy2_comes_first_and_a_crash_is_not_run_again(tmp_path):
    needs_rpy2()
    body = 'cat("ran\\n", file = x, append = TRUE); tools::pskill(Sys.getpid(), 9)'
    with pytest.raises(BridgeError, match="crashed"):
        (link := Bridge()).call(script(tmp_path, body), "f", x=str(record := tmp_path / "runs"))
    assert (link.route, record.read_text()) == ("rpy2", "ran\n")


@pytest.mark.r
@pytest.mark.parametrize(
    ("rpy2", "message"),
    [
        (None, r"rpy2 is not installed.*\[r\]"),
        ("raise ValueError('undefined symbol')", "rpy2 cannot start R.*undefined symbol.*pip install"),
        ("import os; os.kill(os.getpid(), 9)", r"rpy2 cannot start R \(status -9"),
        ("raise SystemExit(0)", "rpy2 cannot start R"),
    ],
)
def test_rscript_stands_in_for_a_missing_or_broken_rpy2_unless_that_is_forced(rpy2, message, monkeypatch, tmp_path):
    (tmp_path / "rpy2.py").write_text(rpy2 or "")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    monkeypatch.setattr(bridge.importlib.util, "find_spec", lambda _: rpy2)
    assert ((link := Bridge()).call([], "sqrt", x=9).tolist(), link.route) == ([3], "Rscript")
    monkeypatch.setenv("PT_BRIDGE_R_ROUTE", "rpy2")
    with pytest.raises(MissingComponentError, match=message):
        Bridge().call([], "identity", x=1)


@pytest.mark.r
@pytest.mark.parametrize(
    ("name", "value"), [(b"R_HOME", b"/gone"), (b"OWNER", b"Ren\xe9"), (b"R_DEFAULT_PACKAGES", b"NULL")]
)
def test_odd_variables_leave_a_working_bridge(name, value, monkeypatch):
    monkeypatch.setitem(os.environb, name, value)
    assert Bridge().call([], "median", x=np.array([1, 3, 8])).tolist() == [3]


def test_an_rscript_that_ends_well_without_running_is_no_success(monkeypatch, tmp_path):
    (tmp_path / "bin").mkdir()
    (tmp_path / "bin/Rscript").symlink_to(shutil.which("true"))
    monkeypatch.setenv("R_HOME", str(tmp_path))
    with pytest.raises(MissingComponentError, match=r"Rscript cannot start R \(status 0"):
        Bridge(route="Rscript").call([], "identity", x=1)


@pytest.mark.r
def test_doctor_tries_each_route_and_an_unknown_route_is_refused(monkeypatch, tmp_path):
    (tmp_path / "rpy2.py").write_text("raise ValueError")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    monkeypatch.setenv("PT_BRIDGE_R_ROUTE", "ssh")
    status = doctor().to_frame().set_index("component")["status"]
    assert status[["R through rpy2", "R through Rscript", "PT_BRIDGE_R_ROUTE"]].tolist() == [
        "unavailable",
        "ok",
        "broken",
    ]
    with pytest.raises(InputError, match="PT_BRIDGE_R_ROUTE is 'ssh'. Set it to rpy2 or Rscript"):
        Bridge().call([], "identity", x=1)


@pytest.mark.authors
def test_the_authors_scripts_agree_by_each_route(route, authors):
    checks = pt.validate(against="authors", authors=authors, iterations=3).checks.query("reference == 'authors'")
    assert set(checks["status"]) == {"passed"}
    assert checks["difference"].abs().max() < 1e-10


def on_windows(monkeypatch, module):
    monkeypatch.setattr(module, "sys", SimpleNamespace(platform="win32", executable=sys.executable))


def test_windows_finds_the_newest_r_that_is_still_there_in_the_registry(monkeypatch, tmp_path):
    def open_key(parent, name):
        if parent == "user":
            raise FileNotFoundError
        return contextlib.nullcontext(name)

    versions = ["4.9.0", "4.11.0", "4.10.1"]
    for version in versions[::2]:
        (tmp_path / version / "bin").mkdir(parents=True)
        (tmp_path / version / "bin/Rscript.exe").touch()
    registry = SimpleNamespace(
        HKEY_CURRENT_USER="user",
        HKEY_LOCAL_MACHINE="machine",
        OpenKey=open_key,
        QueryInfoKey=lambda key: ({r"Software\R-core\R": 3}[key], 0, 0),
        EnumKey=lambda key, index: versions[index],
        QueryValueEx=lambda key, name: ({"InstallPath": str(tmp_path / key)}[name], 1),
    )
    on_windows(monkeypatch, installation)
    monkeypatch.setitem(sys.modules, "winreg", registry)
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delenv("R_HOME", raising=False)
    rscript, home = installation.find_r()
    assert rscript == str(tmp_path / "4.10.1/bin/Rscript.exe")
    assert installation.r_environment(home, tmp_path)["R_HOME"] == str(tmp_path / "4.10.1")


def test_windows_gets_no_pipe_and_its_child_is_ended_on_ctrl_c(monkeypatch):
    on_windows(monkeypatch, bridge)
    monkeypatch.setattr(bridge, "find_r", lambda: ("Rscript.exe", None))
    monkeypatch.delattr(os, "killpg")
    monkeypatch.setattr(subprocess, "Popen", start := mock.MagicMock())
    start.return_value.__exit__.return_value = False
    start.return_value.wait.side_effect = [subprocess.TimeoutExpired("R", 0.2), KeyboardInterrupt, 1]
    with pytest.raises(KeyboardInterrupt):
        Bridge(route="Rscript").call([], "identity", x=1)
    assert start.call_args.kwargs["stdin"] == subprocess.DEVNULL
    assert start.return_value.wait.call_args_list[0].args[0] < 1
    start.return_value.kill.assert_called_once()


def test_windows_worker_joins_a_job_and_ends_with_its_parent(monkeypatch):
    kernel = mock.Mock()
    kernel.configure_mock(**{"CreateJobObjectW.return_value": 7, "OpenProcess.return_value": 8})
    kernel.WaitForSingleObject.return_value = 0
    monkeypatch.setattr(worker, "os", system := mock.Mock(spec=["_exit"]))
    worker.windows_follower(kernel, 1234)()
    job, kind, limits, size = kernel.SetInformationJobObject.call_args.args
    assert (job.value, kind, size, struct.unpack_from("<I", limits, 16)) == (7, 9, 144, (0x2000,))
    assert kernel.AssignProcessToJobObject.call_args.args[0].value == 7
    assert (kernel.OpenProcess.call_args.args[2], kernel.WaitForSingleObject.call_args.args[0].value) == (1234, 8)
    system._exit.assert_called_once()


@pytest.mark.r
def test_windows_line_ends_do_not_stop_rpy2(monkeypatch, tmp_path):
    needs_rpy2()
    (tmp_path / "sitecustomize.py").write_text(r"import os; os.linesep = '\r\n'")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    assert Bridge(route="rpy2").call([], "sqrt", x=9).tolist() == [3]


@pytest.mark.parametrize(
    ("word", "quoted"),
    [
        (r"C:\data\a.csv", r"C:\data\a.csv"),
        ("C:\\My data\\", '"C:\\My data\\\\"'),
        ("O'Neil", '"O\'Neil"'),
        ("age=<65&B", '"age=<65&B"'),
        ('5" & up', '"5"" & up"'),
        ("%PATH% x", '^%PATH^%" x"'),
        ("", '""'),
    ],
)
def test_windows_command_is_quoted_for_cmd(word, quoted, monkeypatch):
    on_windows(monkeypatch, command)
    assert (
        command.repeat_command("validate", ["a.csv"], {"control": word})
        == f"pt-bridge validate a.csv --control {quoted}"
    )
