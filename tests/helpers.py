import os
import re
import subprocess
import tempfile
import warnings
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import strategies as st
from typer.testing import CliRunner

import pt_bridge as pt
from pt_bridge.cli import _app

ROOT = Path(__file__).parent.parent
COLUMNS = {"outcome": "y", "arm": "arm", "control": "P", "stage": "stage"}
FLAGS = ["--outcome", "y", "--arm", "arm", "--control", "P", "--stage", "stage"]
PLATCOV = {"outcome": "fall_d5", "arm": "Trt", "control": "No study drug", "stage": "Epoch"}
AWKWARD = "\"O'Neil\" <script>alert(1)</script> $x^$ [red] '); quit('no'); é薬"


def shared(name):
    path = ROOT.parent / "shared" / name
    if not path.exists():
        lacking = os.environ.get("CI") and (ROOT.parent / "shared").is_dir()
        (pytest.fail if lacking else pytest.skip)(f"the outside file ../shared/{name} is not here")
    return path


def platcov():
    return shared("data/platcov_patients.csv")


def close(expected, rel=1e-10, abs=0):
    """pytest.approx without its default absolute tolerance, which passes any two tiny p-values."""
    return pytest.approx(expected, rel=rel, abs=abs)


def make_trial(sizes=((40, 40), (50, 25), (30, 45)), seed=1, arm="T"):
    """`sizes` are (control, treatment) for each stage. The mean drifts and the SDs differ."""
    rng = np.random.default_rng(seed)
    cells = [
        pd.DataFrame({"stage": stage, "arm": name, "y": rng.normal(stage + effect, rng.uniform(0.5, 3), n)})
        for stage, pair in enumerate(sizes, 1)
        for name, effect, n in zip(("P", arm), (0, 0.5), pair, strict=True)
    ]
    return pd.concat(cells, ignore_index=True)


trials = st.builds(
    make_trial,
    st.lists(st.tuples(st.integers(2, 25), st.integers(2, 25)), min_size=1, max_size=12),
    st.integers(0, 2**32),
)


def analyze(data, **options):
    return pt.analyze(data, **(COLUMNS | options))


def by_method(result):
    return result.to_frame().set_index("method")


def in_full(warning):
    """Its message, and then its details."""
    return " ".join([str(warning), *(f"{arm}: {detail}" for arm, detail in getattr(warning, "details", ()))])


def caught(function, *arguments, **options):
    with warnings.catch_warnings(record=True) as found:
        warnings.simplefilter("always")
        result = function(*arguments, **options)
    assert result.warnings == [str(one.message) for one in found]
    assert all(one.filename == __file__ for one in found)
    return {one.category: in_full(one.message) for one in found}


@contextmanager
def warns(kind, match):
    """As pytest.warns, but the details count too."""
    with pytest.warns(kind) as found:
        yield
    texts = [in_full(one.message) for one in found if issubclass(one.category, kind)]
    assert any(re.search(match, text) for text in texts), texts


def left_out(result):
    return dict(zip(result.exclusions["reason"], result.exclusions["rows"], strict=True))


def scenario(cells=((120, 120, 1, 2), (120, 60, 2, 3)), **keys):
    names = ("n_control", "n_treatment", "sd_control", "sd_treatment")
    return pt.Scenario(**({"theta": 0.5, "stages": [dict(zip(names, cell, strict=True)) for cell in cells]} | keys))


def cli(*words):
    """In this process, and like `main` with only the command that is named."""
    words = [str(word) for word in words]
    return CliRunner().invoke(_app("".join(words[:1])), words, prog_name="pt-bridge", catch_exceptions=False)


def in_r(code, *packages, data=None):
    """The numbers that R code ends in, through Rscript rather than our bridge. `data` is the data frame d."""
    with tempfile.TemporaryDirectory() as folder:
        if data is not None:
            data.to_csv(Path(folder) / "d.csv", index=False)
        lines = [
            *(f"if (!suppressMessages(require({name}))) quit(status = 77)" for name in packages),
            'if (file.exists("d.csv")) d <- read.csv("d.csv")',
            f"value <- {{\n{code}\n}}",
            'writeBin(as.numeric(unlist(value)), "value")',
        ]
        (Path(folder) / "script.R").write_text("\n".join(lines))
        done = subprocess.run(["Rscript", "--vanilla", "script.R"], cwd=folder, capture_output=True, text=True)
        if done.returncode == 77 and not os.environ.get("CI"):
            pytest.skip(f"the R packages {packages} are not all installed")
        assert done.returncode == 0, done.stderr
        return np.fromfile(Path(folder) / "value")
