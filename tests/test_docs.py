"""The commands of the README, the tutorial and --help, run as they are printed."""

import io
import os
import re
import runpy
import shutil
import subprocess
import sys
from contextlib import chdir, redirect_stdout
from pathlib import Path

import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats

import pt_bridge as pt
from pt_bridge.cli.help import EXAMPLES
from pt_bridge.paper.demo import demo_trial
from pt_bridge.report.figures import svg_text
from tests.helpers import ROOT, cli

README, TUTORIAL = ROOT / "README.md", ROOT / "docs/tutorial.md"
INTERPRETERS = {"sh": ["bash", "-e", "-o", "pipefail"], "python": [sys.executable], "r": ["Rscript"]}


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```$", page.read_text("utf-8"), re.M | re.S)


def run(language, code, folder, **variables):
    (folder / "script").write_text(code, encoding="utf-8")
    variables["PATH"] = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    command = [*INTERPRETERS[language], "script"]
    done = subprocess.run(command, cwd=folder, env=os.environ | variables, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def run_here(language, code, folder):
    """As `run`, but in this process, since each new one takes seconds to import the libraries."""
    with chdir(folder), redirect_stdout(io.StringIO()) as printed:
        if language == "python":
            Path("script").write_text(code, encoding="utf-8")
            runpy.run_path("script", run_name="__main__")
        else:
            for line in filter(str.strip, code.replace("\\\n", "").splitlines()):
                print(run_command(line, folder), end="")
    return printed.getvalue()


def run_command(line, folder):
    """A line with anything that the shell would interpret is left to the shell."""
    if not re.fullmatch(r"\s*pt-bridge [\w ./=,-]+", line):
        return run("sh", line, folder)
    done = cli(*line.split()[1:])
    assert done.exit_code == 0, done.stderr
    return done.stdout


def assert_shown(page, output):
    assert blocks(page, "text")
    for block in blocks(page, "text"):
        assert block in output + "\n"


@pytest.fixture
def clone(tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    return tmp_path


def test_the_readme(clone):
    """Its first block installs and tests, and is run by scripts/test-without-r."""
    (clone / ".venv/bin").mkdir(parents=True)
    (clone / ".venv/bin/activate").touch()
    assert_shown(README, run("sh", "".join(blocks(README, "sh")[1:]), clone))
    run("python", "".join(blocks(README, "python")), clone)
    assert (clone / "trial.html").exists()


def test_the_readmes_picture_is_the_demos():
    result = pt.analyze(demo_trial(), outcome="simulated_outcome", arm="arm", control="Control", stage="stage")
    stored, today = (ROOT / "docs/timeline.svg").read_text("utf-8"), svg_text(result.plot("timeline"))
    assert sorted(re.findall(">([^<]+)</text>", stored)) == sorted(re.findall(">([^<]+)</text>", today)) != []


@pytest.mark.parametrize("language", ["sh", "python", pytest.param("r", marks=pytest.mark.r)])
def test_the_tutorial(language, tmp_path, request):
    for block in blocks(TUTORIAL, "toml"):
        (tmp_path / block.split()[1]).write_text(block, encoding="utf-8")
    code = "".join(blocks(TUTORIAL, language))
    if language == "r":
        assert_shown(TUTORIAL, run(language, code, tmp_path, **request.getfixturevalue("r_package")))
    else:
        assert_shown(TUTORIAL, run_here(language, code, tmp_path))
    assert {"interim.html", "final.html", "record.html"} <= {file.name for file in tmp_path.iterdir()}
    assert (tmp_path / "final.rtf").read_text().startswith(r"{\rtf")


def test_the_examples_in_the_help(clone):
    data, rows = demo_trial(), []
    for arm in "ABCD":
        stages = data[data["stage"].isin(data.query("arm == @arm")["stage"]) & data["arm"].isin([arm, "Control"])]
        fits = [
            smf.ols("simulated_outcome ~ I(1 * (arm != 'Control'))", one).fit(cov_type="HC2")
            for _, one in stages.groupby("stage")
        ]
        effect, weight = pd.DataFrame([(fit.params.iloc[1], fit.bse.iloc[1] ** -2) for fit in fits]).T.to_numpy()
        estimate = effect @ weight / weight.sum()
        rows.append({"treatment": arm, "diff": estimate, "p_value": stats.norm.sf(estimate * weight.sum() ** 0.5)})
    pd.DataFrame(rows).round(3).to_csv(clone / "theirs.csv", index=False)
    helps = [cli(command, "--help").stdout for command in EXAMPLES]
    script = "\n".join(re.search(r"Examples?:\n(.*?)\n\n", text, re.S)[1] for text in helps)
    assert run_here("sh", script, clone).count("PASSED") == 2


def test_the_manuals_links_lead_somewhere():
    for page in [README, *(ROOT / "docs").glob("*.md")]:
        for path, anchor in re.findall(r"\]\((?!http)([^)#]*)(?:#([^)]*))?\)", page.read_text("utf-8")):
            target = page.parent / path if path else page
            assert target.exists(), (page, path)
            if anchor:
                headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
                assert anchor in [re.sub(r"[^\w -]", "", one.lower()).replace(" ", "-") for one in headings], (
                    page,
                    anchor,
                )
