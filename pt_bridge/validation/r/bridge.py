"""Calling an R function, through rpy2 or Rscript, in a child process that is always cleaned up.

In our own process, R's quit() would end Python with status 0, a crash would take Python along, and Ctrl-C
would be swallowed. So only a response counts as success, never the exit status.
"""

from __future__ import annotations

import contextlib
import importlib.util
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pt_bridge.errors import BridgeError, InputError, MissingComponentError
from pt_bridge.validation.r.installation import find_r, r_environment
from pt_bridge.validation.r.serialise import decode, encode

DEFAULT_TIMEOUT = 600.0
ROUTES = RPY2, RSCRIPT = "rpy2", "Rscript"
ROUTE_VARIABLE = "PT_BRIDGE_R_ROUTE"
_AT_ONCE = min(os.cpu_count() or 1, 4)
_UNCOMPILED = {"R_ENABLE_JIT": "0"}  # our programs work on vectors, so compiling them costs more than it saves
_INSTALL_RPY2 = 'in the pt_bridge folder, run pip install ".[r]", or ".[r-latest]" for R 4.5 or later.'


def r_reference() -> Path:
    """The folder of our R programs: inside the package when installed, beside it in a checkout."""
    package = Path(__file__).parents[2]
    return package / "r_reference" if (package / "r_reference").is_dir() else package.parent / "r_reference"


def allowed_routes() -> tuple[str, ...]:
    """The routes to try, in order."""
    forced = os.environ.get(ROUTE_VARIABLE, "").strip()
    routes = tuple(route for route in ROUTES if forced.casefold() in ("", route.casefold()))
    if not routes:
        raise InputError(f"{ROUTE_VARIABLE} is {forced!r}. Set it to rpy2 or Rscript, or unset it.")
    return routes


@dataclass
class Bridge:
    """`timeout` limits each call, in seconds. `r_version` and `route` are known after the first call.

    Once `route` is set, every call takes it.
    """

    timeout: float = DEFAULT_TIMEOUT
    r_version: str | None = None
    route: str | None = None
    # For calls that are started ahead: each request's answers, and its place among them.
    pool: ThreadPoolExecutor = field(default_factory=lambda: ThreadPoolExecutor(_AT_ONCE))
    started: dict[bytes, tuple[Future[Any], int]] = field(default_factory=dict)
    stopped: bool = False

    def stop(self) -> None:
        """End the calls that were started ahead."""
        self.stopped = True
        self.pool.shutdown(cancel_futures=True)

    def call(self, files: Sequence[Path], function: str, **arguments: Any) -> Any:
        """Source `files`, and call `function`. Arguments travel as data, never as R source."""
        *preferred, last = (self.route,) if self.route else allowed_routes()
        request = encode({"files": tuple(file.absolute() for file in files), "name": function, "arguments": arguments})
        deadline = time.monotonic() + self.timeout
        for route in preferred:
            with contextlib.suppress(MissingComponentError):
                return self._call_by(route, request, deadline)
        return self._call_by(last, request, deadline)

    def _call_by(self, route: str, request: bytes, deadline: float) -> Any:
        """A MissingComponentError means that none of the request was run."""
        rscript, home = find_r()
        if route == RPY2 and importlib.util.find_spec("rpy2") is None:
            raise MissingComponentError(f"rpy2 is not installed. Use the Rscript route, or, {_INSTALL_RPY2}")
        with tempfile.TemporaryDirectory(prefix="pt_bridge-", ignore_cleanup_errors=True) as name:
            folder = Path(name).absolute()
            (folder / "request").write_bytes(request)
            shutil.copyfile(r_reference() / "bridge_runner.R", folder / "runner.R")
            (folder / "start.R").write_text('source("runner.R", local = new.env(parent = baseenv()))\n')
            environment = _UNCOMPILED | r_environment(home, folder)
            status = self._run([rscript] * (route == RSCRIPT), folder, environment, deadline)
            if not (folder / "started").exists():
                raise _cannot_start(route, _last_log_line(folder) or f"status {status}")
            self.route = route
            if not (folder / "response").exists():
                how, said = "quit" if status == 0 else f"crashed (status {status})", _last_log_line(folder)
                raise BridgeError(
                    f"R {how} before it gave a result{f': {said}' * bool(said)}. "
                    "Check the script, and run pt-bridge doctor in a terminal."
                )
            with (folder / "response").open("rb") as source:
                response = decode(source)
        if "error" in response:
            raise BridgeError(f"R stopped with an error: {response['error'][0]}")
        self.r_version = response["r"][0]
        return response["value"]

    def _run(self, words: Sequence[str], folder: Path, environment: dict[str, str], deadline: float) -> int:
        windows = sys.platform == "win32"
        with (folder / "log").open("wb") as log:
            child = subprocess.Popen(
                [sys.executable, "-P", str(Path(__file__).with_name("worker.py")), str(os.getpid()), *words],
                stdin=subprocess.DEVNULL if windows else subprocess.PIPE,
                stdout=log,
                stderr=log,
                cwd=folder,
                env=environment,
                start_new_session=not windows,
                creationflags=0x08000000 if windows else 0,  # CREATE_NO_WINDOW, which also keeps Ctrl-C from R
            )
            with child:
                try:
                    while (left := deadline - time.monotonic()) > 0 and not self.stopped:
                        with contextlib.suppress(subprocess.TimeoutExpired):
                            return child.wait(min(left, 0.2))  # on Windows, Ctrl-C does not interrupt a wait
                    raise BridgeError(
                        f"R was stopped after {self.timeout:g} seconds. Allow more with --timeout, or ask for less."
                    )
                finally:
                    if not windows:  # there, the worker's job ends its children
                        with contextlib.suppress(ProcessLookupError, PermissionError):
                            os.killpg(child.pid, signal.SIGKILL)
                    child.kill()
                    child.wait()


def _last_log_line(folder: Path) -> str:
    return "".join((folder / "log").read_bytes()[-2000:].decode(errors="replace").strip().splitlines()[-1:]).strip()


def _cannot_start(route: str, reason: str) -> MissingComponentError:
    # Upgrading rpy2 from 3.5 in place deletes files of the new version.
    remedy = f"Use the Rscript route, or pip uninstall rpy2 rpy2-rinterface rpy2-robjects; then, {_INSTALL_RPY2}"
    return MissingComponentError(
        f"{route} cannot start R ({reason}). {remedy if route == RPY2 else 'Check R_HOME, or install R again.'}"
    )
