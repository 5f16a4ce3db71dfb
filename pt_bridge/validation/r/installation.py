"""Where R is, and the variables with which it is started."""

from __future__ import annotations

import contextlib
import importlib
import os
import shutil
import sys
import sysconfig
from pathlib import Path

from pt_bridge.errors import MissingComponentError

# Under reticulate, the first would tell rpy2 that R is already running. R sources the file that the second names.
_NOT_INHERITED = ("R_SESSION_INITIALIZED", "R_TESTS")


def find_r() -> tuple[str, str | None]:
    """Rscript, and R's home if that is how it was found. The order is rpy2's, so both routes start the same R."""
    home = os.environ.get("R_HOME")
    if found := _rscript_in(home):
        return found, home
    if found := shutil.which("Rscript"):
        return os.path.abspath(found), None
    for home in _registered_homes() if sys.platform == "win32" else ():
        if found := _rscript_in(home):
            return found, home
    raise MissingComponentError(
        "R was not found. Install R (on Debian: apt-get install r-base-core), and put Rscript on the PATH or set "
        "R_HOME to R's folder."
    )


def _rscript_in(home: str | None) -> str | None:
    paths = [Path(home, "bin", name).absolute() for name in ("Rscript", "Rscript.exe")] if home else []
    return next((str(path) for path in paths if os.path.isfile(path)), None)


def _registered_homes() -> list[str]:
    """R's installer for Windows leaves the PATH alone. The user's own R comes first, and then the newest."""
    registry, homes = importlib.import_module("winreg"), []
    for hive in (registry.HKEY_CURRENT_USER, registry.HKEY_LOCAL_MACHINE):
        with contextlib.suppress(OSError), registry.OpenKey(hive, r"Software\R-core\R") as key:
            names = [registry.EnumKey(key, index) for index in range(registry.QueryInfoKey(key)[0])]
            names.sort(key=lambda name: [int(part) for part in name.split(".") if part.isdecimal()], reverse=True)
            for name in (*names, ""):
                with contextlib.suppress(OSError), registry.OpenKey(key, name) as version:
                    homes.append(registry.QueryValueEx(version, "InstallPath")[0])
    return homes


def r_environment(home: str | None, folder: Path) -> dict[str, str]:
    """The variables for a child that works in `folder`."""
    found = {name: value for name, value in os.environ.items() if name not in (*_NOT_INHERITED, "R_HOME")}
    if libraries := found.get("LD_LIBRARY_PATH"):  # as R sets it, it can hide our own libpython
        found["LD_LIBRARY_PATH"] = os.pathsep.join([sysconfig.get_config_var("LIBDIR") or "/lib", libraries])
    for name in (name for name in ("R_LIBS", "R_LIBS_USER") if name in found):  # relative to our folder, not to R's
        parts = found[name].split(os.pathsep)
        found[name] = os.pathsep.join(os.path.abspath(part) if os.path.isdir(part) else part for part in parts)
    # rpy2 first runs Rscript without our options, and would take a profile's greeting for its answer.
    found |= dict.fromkeys(("R_PROFILE", "R_PROFILE_USER"), str(folder / "no profile"))
    return found | {"TMPDIR": str(folder)} | ({"R_HOME": os.path.abspath(home)} if home else {})
