import io
import json
import subprocess
import sys

import pandas as pd
import pytest

import pt_bridge as pt
from pt_bridge.spelling import spelling_for
from tests.helpers import FLAGS, PLATCOV, ROOT, analyze, cli, make_trial, platcov

SCENARIO = ROOT / "examples/two_stages.toml"


@pytest.fixture
def trial(tmp_path):
    make_trial().to_csv(path := tmp_path / "trial.csv", index=False)
    return path


def test_flags_give_what_keywords_give(trial):
    flags = "--method all --weights 0.2,0.3,0.5 --known-sd-control 1 --known-sd-treatment 1=1,2=2,3=3 --margin 0.1"
    options = {"weights": [0.2, 0.3, 0.5], "known_sd_control": 1, "known_sd_treatment": {1: 1, 2: 2, 3: 3}}
    with spelling_for("shell"):
        expected = analyze(trial, method="all", margin=0.1, **options)
    assert json.loads(cli("analyze", trial, *FLAGS, *flags.split(), "--format", "json").stdout) == expected.to_dict()
    text = cli("analyze", trial, *FLAGS, *flags.split(), "--format", "csv").stdout
    assert pd.read_csv(io.BytesIO(text.encode()), engine="pyarrow").equals(expected.to_frame())


def test_failing_arms_are_named_and_the_others_printed():
    flags = [word for name, value in PLATCOV.items() for word in (f"--{name}", value)]
    done = cli("analyze", platcov(), *flags, "--format", "json")
    assert done.exit_code == 2
    assert len(json.loads(done.stdout)["results"]) == 5
    assert "Cannot analyse 'Molnupiravir'" in done.stderr
    assert "Cannot analyse 'Nirmatrelvir + Ritonavir'" in done.stderr
    assert "Warning: Patients with missing values" in done.stderr


def test_a_printed_plan_runs_again(trial, tmp_path):
    (plan := tmp_path / "plan.toml").write_text(cli("analyze", trial, *FLAGS, "--alpha", 0.01, "--print-plan").stdout)
    assert cli("analyze", trial, "--plan", plan).stdout == cli("analyze", trial, *FLAGS, "--alpha", 0.01).stdout != ""


def test_summaries(trial, tmp_path):
    cells = make_trial().groupby(["stage", "arm"])["y"].agg(N="size", Mean="mean", std="std")
    cells.to_csv(path := tmp_path / "cells.csv")
    ours = json.loads(cli("analyze-summaries", path, "--control", "P", "--sd", "std", "--format", "json").stdout)
    assert ours["results"][0] == pytest.approx(analyze(trial).to_dict()["results"][0])


def test_the_demo_is_labelled_as_simulated_and_saves_its_trial(tmp_path):
    done = cli("demo", "--trial", tmp_path / "demo.csv")
    assert done.stdout.startswith("SIMULATED DATA")
    assert pt.read_trial(tmp_path / "demo.csv")["arm"].value_counts()[["Control", "A"]].tolist() == [496, 308]


@pytest.mark.parametrize(
    ("words", "table", "columns"),
    [
        (["demo"], "results", "treatment control method estimate se statistic df p_value ci_lower ci_upper reject"),
        (
            ["simulate", SCENARIO, "--iterations", "1e3", "--workers", 2],
            "results",
            "method iterations bias mse coverage_se",
        ),
        (["reproduce", "all", "--row", 1, "--iterations", 20], "results", "study row method rejection_rate"),
        (["power", SCENARIO, "--simulate"], "results", "method power n_control n_treatment simulated_power"),
        (["sample-size", ROOT / "examples/activ.toml", "--power", 0.8], "results", "method power n_total accrual"),
        (["doctor"], "components", "component status version remedy"),
    ],
)
def test_every_command_has_every_format(words, table, columns):
    def strict(constant):
        raise AssertionError(constant)

    runs = {form: cli(*words, "--format", form) for form in ("table", "json", "csv")}
    assert [run.exit_code for run in runs.values()] == [0, 0, 0]
    content, frame = (
        json.loads(runs["json"].stdout, parse_constant=strict),
        pd.read_csv(io.StringIO(runs["csv"].stdout)),
    )
    assert content["schema"] == 1
    assert set(columns.split()) <= set(frame.columns) == set(content[table][0])
    assert len(frame) == len(content[table])
    assert "------" in runs["table"].stdout


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["analyze", "absent.csv", *FLAGS], "no file 'absent.csv'"),
        (["analyze", ".", *FLAGS], "Cannot read"),
        (["analyze", "absent.csv", *FLAGS, "--alpha", "five"], "alpha must be a number"),
        (["analyze", "absent.csv", *FLAGS, "--report", "no/such/page.html"], "does not exist"),
        (["analyze", "absent.csv", *FLAGS, "--where", "SEX"], "COLUMN=VALUE"),
        (["validate", "--outcome", "y"], "need a table"),
        (["simulate", SCENARIO, "--trial", SCENARIO], "is an input"),
        (["sample-size", SCENARIO], "--power"),
    ],
)
def test_bad_input_exits_2_with_no_traceback(words, message):
    done = cli(*words)
    assert (done.exit_code, done.stdout) == (2, "")
    assert message in done.stderr
    assert "Traceback" not in done.stderr


def test_a_bug_is_not_mistaken_for_a_disagreement(monkeypatch):
    monkeypatch.delenv("PT_BRIDGE_TRACEBACK")
    monkeypatch.setattr("pt_bridge.planning.run.plan", lambda *_: 1 / 0)
    done = cli("power", SCENARIO)
    assert done.exit_code == 70
    assert "ZeroDivisionError" in done.stderr


@pytest.mark.parametrize(
    ("words", "unwanted"),
    [
        (["--help"], {"numpy", "pandas"}),
        (["analyze", "trial.csv", *FLAGS], {"numba", "statsmodels", "matplotlib", "rpy2"}),
    ],
)
def test_heavy_libraries_are_imported_only_where_used(words, unwanted, trial):
    command = [sys.executable, "-X", "importtime", "-m", "pt_bridge", *words]
    log = subprocess.run(command, cwd=trial.parent, capture_output=True, text=True, check=True).stderr
    imported = {line.rpartition("|")[2].strip() for line in log.splitlines()}
    assert "typer" in imported
    assert not unwanted & imported
