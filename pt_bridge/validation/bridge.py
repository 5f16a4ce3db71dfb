"""Calling an R function through rpy2, in a child process that is always cleaned up.

In our own process, R's quit() would end Python with status 0, a crash would take Python along, and Ctrl-C
would be swallowed. So only a response counts as success, never the exit status.
"""

from __future__ import annotations

import array
import contextlib
import importlib.util
import os
import pickle
import shutil
import signal
import subprocess
import sys
import sysconfig
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pt_bridge.errors import BridgeError, MissingComponentError

DEFAULT_TIMEOUT = 600.0
INSTALL_R = "Install R (on Debian: apt-get install r-base-core r-base-dev libtirpc-dev libffi-dev)"
INSTALL_RPY2 = 'in the pt_bridge folder, run: pip install ".[r]"'


def r_reference() -> Path:
    """The folder of our R programs: inside the package when installed, beside it in a checkout."""
    package = Path(__file__).parent.parent
    return package / "r_reference" if (package / "r_reference").is_dir() else package.parent / "r_reference"


@dataclass
class Bridge:
    """`timeout` limits each call, in seconds. `r_version` is known after the first call."""

    timeout: float = DEFAULT_TIMEOUT
    r_version: str | None = None

    def call(self, files: Sequence[Path], function: str, **arguments: Any) -> Any:
        """Source `files`, and call `function`. Arguments travel as data, never as R source."""
        if not (shutil.which("R") or os.environ.get("R_HOME")):
            raise MissingComponentError(f"R was not found on the PATH. {INSTALL_R}; then, {INSTALL_RPY2}")
        if importlib.util.find_spec("rpy2") is None:
            raise MissingComponentError(f"rpy2 is not installed. With R installed, {INSTALL_RPY2}")
        request = {"files": [str(file.absolute()) for file in files], "function": function}
        with tempfile.TemporaryDirectory(prefix="pt_bridge-") as name:
            folder = Path(name)
            (folder / "request").write_bytes(pickle.dumps(request | {"arguments": _packed(arguments)}))
            status = self._run(folder)
            if not (folder / "response").exists():
                said = (folder / "log").read_bytes()[-2000:].decode(errors="replace").strip().splitlines()[-1:]
                how = "quit" if status == 0 else f"crashed (status {status})"
                raise BridgeError(
                    f"R {how} before it gave a result{''.join(f': {line.strip()}' for line in said)}. "
                    "Check the script, and run pt-bridge doctor."
                )
            response = pickle.loads((folder / "response").read_bytes())
        if "unavailable" in response:
            raise MissingComponentError(
                f"rpy2 cannot start R ({response['unavailable']}). Check R_HOME, and build rpy2 for this R: "
                "pip install --force-reinstall --no-cache-dir rpy2==3.5.17"
            )
        if "error" in response:
            raise BridgeError(f"R stopped with an error: {response['error'][0]}")
        self.r_version = response["r"][0]
        return _unpacked(response["value"])

    def _run(self, folder: Path) -> int:
        # Under reticulate, this variable would tell rpy2 that R is already running in the child.
        environment = {name: value for name, value in os.environ.items() if name != "R_SESSION_INITIALIZED"}
        if libraries := environment.get("LD_LIBRARY_PATH"):  # as R sets it, it can hide our own libpython
            environment["LD_LIBRARY_PATH"] = os.pathsep.join([sysconfig.get_config_var("LIBDIR") or "/lib", libraries])
        with (folder / "log").open("wb") as log:
            child = subprocess.Popen(
                [sys.executable, "-P", str(Path(__file__).with_name("r_worker.py")), str(folder)],
                stdin=subprocess.PIPE,
                stdout=log,
                stderr=log,
                cwd=folder,
                env=environment | {"TMPDIR": str(folder)},
                start_new_session=True,
            )
            with child:
                try:
                    return child.wait(self.timeout)
                except subprocess.TimeoutExpired:
                    raise BridgeError(
                        f"R was stopped after {self.timeout:g} seconds. Allow more with --timeout, or ask for less."
                    ) from None
                finally:
                    if hasattr(os, "killpg"):
                        with contextlib.suppress(ProcessLookupError, PermissionError):
                            os.killpg(child.pid, signal.SIGKILL)
                    child.kill()
                    child.wait()


def _packed(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {name: _packed(item) for name, item in value.items()}
    if isinstance(value, tuple):
        return tuple(map(_packed, value))
    if isinstance(value, np.ndarray):
        return value.tolist() if value.dtype.kind in "OU" else array.array("d", value.astype(float).tobytes())
    return value.item() if isinstance(value, np.generic) else value


def _unpacked(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _unpacked(item) for name, item in value.items()}
    if isinstance(value, tuple):
        return tuple(map(_unpacked, value))
    # R's NA is a signalling NaN, on which NumPy would warn.
    return np.array([x if x == x else np.nan for x in value]) if isinstance(value, array.array) else value
