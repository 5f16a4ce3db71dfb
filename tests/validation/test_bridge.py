import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from pt_bridge.errors import BridgeError, MissingComponentError
from pt_bridge.validation import bridge
from pt_bridge.validation.bridge import Bridge
from tests.helpers import AWKWARD

pytestmark = pytest.mark.r
# Records R's process and a process that R started, and then never returns.
HANG = 'system(paste("sleep 600 & echo $!", Sys.getpid(), ">", shQuote(x))); repeat {}'


def script(tmp_path, body):
    (path := tmp_path / "it's a script.R").write_text(f"f <- function(x) {{ {body} }}")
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
def test_values_cross_unchanged(locale, monkeypatch):
    monkeypatch.setenv("LC_ALL", locale)
    sent = {"numbers": np.array([0.1 + 0.2, np.nan, -np.inf, 5e-324]), "words": [AWKWARD, None, "NA", ""], "no": None}
    back = Bridge().call([], "identity", x=sent)
    np.testing.assert_array_equal(back.pop("numbers"), sent.pop("numbers"))
    assert back == sent


def test_rs_missing_values_arrive_as_missing(tmp_path):
    back = Bridge().call(script(tmp_path, "list(c(1L, NA), c(TRUE, NA))"), "f", x=None)
    np.testing.assert_array_equal(back, [[1, np.nan]] * 2)


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ('stop("no luck")', "R stopped with an error: no luck"),
        ('quit("no", 0)', "R quit before it gave a result"),
        ("tools::pskill(Sys.getpid(), 9)", "R crashed"),
        ("options(expressions = 5e5); g <- function() g(); g()", "R (crashed|stopped)"),
    ],
)
def test_each_failure_has_its_message(body, message, tmp_path):
    with pytest.raises(BridgeError, match=message):
        Bridge().call(script(tmp_path, body), "f", x=None)


def test_the_time_limit_leaves_no_process(tmp_path):
    with pytest.raises(BridgeError, match="stopped after 8 seconds.*--timeout"):
        Bridge(timeout=8).call(script(tmp_path, HANG), "f", x=str(record := tmp_path / "pids"))
    assert all_ended(record)


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
def test_an_interrupted_or_killed_parent_leaves_no_process(stop, tmp_path):
    code = (
        "import signal, sys, pathlib; from pt_bridge.validation.bridge import Bridge;"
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


def test_a_missing_or_broken_rpy2(monkeypatch, tmp_path):
    (tmp_path / "rpy2.py").write_text("raise ValueError('undefined symbol')")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    with pytest.raises(MissingComponentError, match="cannot start R.*undefined symbol.*force-reinstall"):
        Bridge().call([], "identity", x=1)
    monkeypatch.setattr(bridge.importlib.util, "find_spec", lambda _: None)
    with pytest.raises(MissingComponentError, match=r"rpy2 is not installed.*\[r\]"):
        Bridge().call([], "identity", x=1)
