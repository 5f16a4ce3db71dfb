"""A whole `pt-bridge analyze` on PLATCOV, and the size of the install, beside those of an earlier commit.

Both are installed as a newcomer would, each in a new environment.
Run: python benchmarks/startup.py PLATCOV.csv [COMMIT]
"""

from __future__ import annotations

import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from timing import machine, ratio, report, timed_rounds

ROOT = Path(__file__).resolve().parent.parent
RELEASE = "85a83a3"
COLUMNS = ["--outcome", "fall_d5", "--arm", "Trt", "--control", "No study drug", "--sparse", "drop"]
run = partial(subprocess.run, check=True, capture_output=True)


def install(source: str, folder: Path) -> int:
    """The environment's bytes."""
    run([sys.executable, "-m", "venv", folder])
    run([folder / "bin/pip", "install", "--constraint", ROOT / "constraints.txt", source])
    return sum(file.stat().st_size for file in folder.rglob("*") if file.is_file() and not file.is_symlink())


def main() -> None:
    data, commit = sys.argv[1], sys.argv[2] if len(sys.argv) > 2 else RELEASE
    print(machine())
    with tempfile.TemporaryDirectory() as work:
        now, then = Path(work) / "now", Path(work) / "then"
        size, earlier = install(str(ROOT), now), install(f"git+{ROOT.as_uri()}@{commit}", then)
        report(f"install ({size / 1e6:.0f} MB) / that of {commit}", size / earlier, "<= 1.1", size <= 1.1 * earlier)
        for stages in (["--stage", "Epoch"], ["--date", "Rand_date"]):
            words = ["analyze", data, *COLUMNS, *stages]
            times = timed_rounds({one.name: partial(run, [one / "bin/pt-bridge", *words]) for one in (now, then)}, 31)
            share = ratio(times["now"], times["then"])
            report(
                f"analyze {stages[0]} ({np.median(times['now']):.2f} s) / that of {commit}", share, "<= 1", share <= 1
            )
        print(f"With [rtf], the install is {install(f'{ROOT}[rtf]', now) / earlier:.2f} times that of {commit}.")


if __name__ == "__main__":
    main()
