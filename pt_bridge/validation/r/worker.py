"""The child process that holds R, through rpy2 or as its own child, and ends with its parent.

It runs as a script in the request's folder, and imports nothing from pt_bridge. Its arguments are the parent's
process ID and, for that route, the path of Rscript.
"""

from __future__ import annotations

import ctypes
import os
import signal
import struct
import subprocess
import sys
import threading
from collections.abc import Callable
from typing import Any

# Not --vanilla, since Renviron files say where the user's packages are.
_OPTIONS = ("--no-save", "--no-restore", "--no-site-file", "--no-init-file")


def _follow_parent() -> None:
    """Standard input closes when the parent ends, however it ends."""
    os.read(0, 1)
    os.killpg(0, signal.SIGKILL)


def windows_follower(kernel: Any, parent: int) -> Callable[[], None]:
    """Windows has no process groups to kill, and a blocked read of standard input can hang the loading of DLLs.

    So this process joins a job that ends all its members when it ends, and waits on the parent's handle.
    """
    kernel.CreateJobObjectW.restype = kernel.OpenProcess.restype = ctypes.c_void_p
    job = ctypes.c_void_p(kernel.CreateJobObjectW(None, None))
    limits = struct.pack("<16xI124x", 0x2000)  # JOBOBJECT_EXTENDED_LIMIT_INFORMATION, with KILL_ON_JOB_CLOSE
    kernel.SetInformationJobObject(job, 9, limits, len(limits))
    kernel.AssignProcessToJobObject(job, ctypes.c_void_p(-1))  # the current process
    handle = ctypes.c_void_p(kernel.OpenProcess(0x100000, False, parent))  # SYNCHRONIZE

    def follow() -> None:
        if kernel.WaitForSingleObject(handle, -1) == 0:
            os._exit(1)

    return follow


def _through_rpy2() -> int:
    os.linesep = "\n"  # rpy2 3.5 splits R's output at this, after Python has translated the line ends
    try:
        from rpy2 import rinterface
        from rpy2.rinterface_lib import embedded

        embedded.set_initoptions(("rpy2", "--quiet", "--no-echo", *_OPTIONS))
        rinterface.initr(interactive=False)
    except Exception as error:  # a broken rpy2 raises ValueError, OSError and others
        print(f"{type(error).__name__}:", *str(error).split())
        return 1
    rinterface.evalr('source("start.R")')
    return 0


def _through_rscript(rscript: str) -> int:
    status = subprocess.call([rscript, *_OPTIONS, "start.R"], stdin=subprocess.DEVNULL)
    return status if status >= 0 else 128 - status


if __name__ == "__main__":
    follower: Callable[[], None] = _follow_parent
    if sys.platform == "win32":
        follower = windows_follower(ctypes.WinDLL("kernel32"), int(sys.argv[1]))
    threading.Thread(target=follower, daemon=True).start()
    sys.exit(_through_rscript(sys.argv[2]) if sys.argv[2:] else _through_rpy2())
