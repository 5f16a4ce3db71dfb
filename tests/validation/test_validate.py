import dataclasses
import hashlib
import io
import json
import shlex

import numpy as np
import pandas as pd
import pytest

import pt_bridge as pt
from pt_bridge import errors
from pt_bridge.endpoints.declared import OPTIONS
from pt_bridge.estimators import means, weighted
from pt_bridge.estimators.names import EVERY_METHOD
from pt_bridge.options.fields import flag_of
from pt_bridge.planning import power
from pt_bridge.spelling import spelling_for
from pt_bridge.trial.calendar import Calendar
from pt_bridge.validation import coverage
from pt_bridge.validation.qualification import features
from pt_bridge.validation.qualification.trials import analyses
from tests.helpers import AWKWARD, COLUMNS, FLAGS, PLATCOV, ROOT, analyze, cli, make_trial, platcov, scenario, shared
from tests.validation.faults import plant_divisor
from tests.validation.records import assert_passed, failed, rscript


@pytest.mark.r
@pytest.mark.parametrize(
    "options",
    [
        {"sparse": "drop", "known_sd_control": 1.4, "known_sd_treatment": 1.7},
        {"sparse": "merge", "stage": None, "date": "Rand_date", "inference": "small-sample", "adjust": "holm"},
        {"sparse": "drop", "strata": "Site", "date": "Rand_date", "population": "all-arms", "margin": 0.2},
        {
            "sparse": "drop",
            "covariate": "vl_d0",
            "treatment": ["Fluoxetine", "Regeneron", "Remdesivir"],
            "adjust": "dunnett",
        },
    ],
)
def test_platcov_passes_against_statsmodels_and_r(options):
    record = pt.validate(platcov(), **(PLATCOV | options), against=["statsmodels", "r"])
    assert_passed(record, "statsmodels", "r")
    assert record.checks.query("quantity == 'estimate'")["key"].str.split(",").str[0].nunique() in (3, 7)


@pytest.mark.r
def test_adam_with_a_join_and_a_filter():
    options = {
        "outcome": "AVAL",
        "arm": "TRT01P",
        "control": "placebo",
        "strata": "AGEGR1",
        "covariate": ["MMSETOT", "SEX"],
    }
    where = ["AVISITN=24", "ANL01FL=Y", "DTYPE=", "SAFFL=Y"]
    record = pt.validate(shared("data/adqscibc.xpt"), **options, adsl=shared("data/adsl.xpt"), where=where, against="r")
    assert_passed(record, "r")


@pytest.mark.r
@pytest.mark.parametrize(
    "options",
    [
        {"outcome": "y", "method": ["direct", "wls"], "alternative": "two-sided"},
        {
            "outcome": "response",
            "endpoint": "binary",
            "event": 1,
            "measure": "or",
            "strata": "site",
            "method": "direct,mh,design",
        },
        {"outcome": "weeks", "endpoint": "survival", "censor": "censored", "method": "estimated", "margin": 0.7},
    ],
)
def test_dunnett_for_each_endpoint(options):
    data, common = analyses()["small sample"]
    options = common | {"inference": None, "population": None, "adjust": "dunnett"} | options
    assert_passed(pt.validate(data, **options, against="r"), "r")


@pytest.mark.r
def test_zero_cells_and_the_simulated_level():
    data = make_trial([(12, 9), (15, 14)]).assign(y=lambda d: (d["y"] > 2.5) & ((d["stage"] == 2) | (d["arm"] == "P")))
    options = COLUMNS | {"endpoint": "binary", "event": True, "measure": "rr", "against": ["r", "statsmodels"]}
    assert_passed(pt.validate(data, **options, method="mh"), "r")
    record = pt.validate(data, **options, zero_cells="add-half", method="design", check_level=True)
    assert_passed(record, "r", "statsmodels")
    assert "simulated_level" in set(record.checks["quantity"])


@pytest.mark.r
def test_an_installation_qualifies():
    record = pt.validate(against=["statsmodels", "r"])
    assert_passed(record, "statsmodels", "r")
    assert record.checks.query("reference == 'authors'")["status"].tolist() == ["not run"]
    estimates = record.checks.query("status == 'passed' and quantity == 'estimate'")
    estimates = estimates[~estimates["key"].str.contains(", visit |, look |, subgroups|, arms|, concurrent")]
    methods = estimates["key"].str.split(", ").str[-1].groupby(estimates["reference"]).agg(set)
    assert methods.to_dict() == {"r": set(EVERY_METHOD), "statsmodels": set(EVERY_METHOD)}
    assert not record.checks["note"].str.contains("stopped with|converge").any()
    parts = "reading, selection, estimates, inference, tables, curves, bounds and decisions, earlier looks, "
    parts += "sizes, power, simulation"
    assert f"Covered: {parts}. O" in record.verdict
    assert record.verdict.endswith(coverage.OUTSIDE)
    # A new number in a result must get a check, or a reason in EXEMPT.
    assert record.checks["key"][record.checks["note"] == coverage.UNCOMPARED].tolist() == []
    assert tuple(record.features.query("status != 'passed'")["feature"]) == features.UNEXERCISED
    listed = set(record.features["feature"])
    assert {f"Output: {form}" for form in ("JSON", "CSV", "text", "HTML", "RTF")} <= listed
    for name, field in OPTIONS.items():
        choices = field.metadata["metavar"].split("|") if name != "method" else EVERY_METHOD
        assert ({f"{flag_of(name)} {one}" for one in choices} if len(choices) > 1 else {flag_of(name)}) <= listed
    assert "--date-format" in record.to_html()
    assert "`report` lists their checks" in str(record)


def plant_weights(monkeypatch):
    monkeypatch.setattr(weighted, "fixed_weights", lambda _, control, *rest: control / control.sum())


def plant_df(monkeypatch):
    right = means._regression
    monkeypatch.setattr(means, "_regression", lambda *a: dataclasses.replace(right(*a), df=right(*a).df + 1))


def plant_control(monkeypatch):
    right = Calendar.inside
    monkeypatch.setattr(Calendar, "inside", lambda self, arm, days: right(self, arm, days) | (days == 1))


@pytest.mark.r
@pytest.mark.parametrize(
    ("plant", "quantity", "references"),
    [
        (plant_divisor, "se", ["statsmodels", "r"]),
        (plant_weights, "estimate", ["statsmodels", "r"]),
        (plant_df, "df", ["statsmodels", "r"]),
        (plant_control, "n_control", ["r"]),
    ],
)
def test_a_planted_error_fails_and_names_the_quantity(plant, quantity, references, monkeypatch, tmp_path):
    make_trial().assign(day=[1] + [5] * 229).to_csv(path := tmp_path / "trial.csv", index=False)
    assert_passed(pt.validate(path, **COLUMNS, date="day", against=references))
    plant(monkeypatch)
    record = pt.validate(path, **COLUMNS, date="day", against=references)
    assert not record
    assert all(quantity in failed(record, reference) for reference in references)
    done = cli("validate", path, *FLAGS, "--date", "day")
    assert done.exit_code == 1
    assert "FAILED" in done.stdout
    assert f"{quantity} (" in done.stdout


@pytest.mark.r
def test_planning_passes_and_can_fail(monkeypatch):
    stages = [{"n_control": 30, "n_treatment": 20, "enrolled": True}, {"n_control": 3, "n_treatment": 2, "drift": 1}]
    design = scenario(stages=stages, sd_control=1, sd_treatment=2, design_sd_control=1, design_sd_treatment=3)
    assert_passed(pt.validate(design, power=0.8, against="r"), "r")
    assert_passed(pt.validate(ROOT / "examples/activ.toml"), "r")
    monkeypatch.setattr(power, "critical_value", lambda *_: 1.6)
    assert {"power", "n_control"} <= failed(pt.validate(design, power=0.8), "r")


@pytest.mark.r
def test_an_awkward_label_crosses_the_bridge_and_the_page_as_text(tmp_path):
    data = make_trial(arm=AWKWARD).rename(columns={"y": AWKWARD}).assign(site=AWKWARD, flag="Y")
    options = COLUMNS | {
        "outcome": AWKWARD,
        "strata": "site",
        "where": {"site": AWKWARD},
        "eligible": {AWKWARD: "flag"},
    }
    record = pt.validate(data, **options, against="r", report=tmp_path / "record.html")
    assert_passed(record, "r")
    assert f"{AWKWARD}, wls" in set(record.checks["key"])
    page = (tmp_path / "record.html").read_text(encoding="utf-8")
    assert "<script" not in page
    assert "&lt;script&gt;alert(1)&lt;/script&gt; $x^$ [red]" in page


def test_the_record_identifies_its_input_and_its_command_repeats_it(tmp_path):
    make_trial().to_csv(path := tmp_path / "my trial.csv", index=False)
    options = {
        "weights": {1: 0.2, 2: 0.3, 3: 0.5},
        "known_sd_control": [1, 2, 3],
        "known_sd_treatment": 2,
        "margin": 0.1,
    }
    with spelling_for("shell"):
        first = pt.validate(path, **COLUMNS, **options, combination_test=True, against="statsmodels").to_dict()
    assert first["provenance"]["inputs"][0]["sha256"] == hashlib.sha256(path.read_bytes()).hexdigest()
    assert first["provenance"]["versions"]["numpy"] == np.__version__
    again = json.loads(cli(*shlex.split(first["provenance"]["command"])[1:], "--format", "json").stdout)
    assert (again["checks"], again["settings"], again["passed"]) == (first["checks"], first["settings"], True)


def test_an_unavailable_reference_never_passes(monkeypatch, tmp_path):
    make_trial().to_csv(path := tmp_path / "trial.csv", index=False)
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delenv("R_HOME", raising=False)
    done = cli("validate", path, *FLAGS, "--against", "statsmodels", "--against", "r", "--format", "json")
    assert (done.exit_code, json.loads(done.stdout)["passed"]) == (2, False)
    assert "R was not found" in done.stderr
    by_default = pt.validate(path, **COLUMNS)
    assert by_default.passed
    assert "in part: estimates, inference. Not covered: reading, selection, tables, curves." in by_default.verdict
    assert by_default.checks.query("reference == 'r'")["status"].tolist() == ["not run"]


def test_a_run_with_no_checks_never_passes():
    with pytest.raises(pt.InputError, match="No check could run") as raised:
        pt.validate(make_trial(), **COLUMNS, method="iptw", inference="small-sample", against="statsmodels")
    assert raised.value.result.passed is False


def test_an_arm_that_cannot_be_analysed_never_passes():
    with pytest.raises(errors.IncompleteAnalysisError, match="'U'") as raised:
        pt.validate(pd.concat([make_trial(), make_trial([(0, 1)], arm="U")]), **COLUMNS, against="statsmodels")
    assert raised.value.result.verdict.startswith("NOT PASSED")


@pytest.mark.r
def test_the_second_program_runs_alone(tmp_path):
    data = make_trial(arm='T, "é"').assign(day=lambda d: pd.Timestamp("2022-01-01") + pd.to_timedelta(d["stage"], "D"))
    data.assign(y=data["y"].mask(data.index == 3)).to_csv(path := tmp_path / "trial.csv", index=False)
    done = rscript(path, *FLAGS[:-2], "--date", "day", "--cut", "2022-01-03", "--method", "all", "--weights", "0.3,0.7")
    assert done.returncode == 0, done.stderr
    ours = analyze(path, stage=None, date="day", cut="2022-01-03", method="all", weights=[0.3, 0.7])
    (theirs := tmp_path / "theirs.csv").write_text(done.stdout, encoding="utf-8")
    assert pt.compare(ours, theirs).passed
    assert len(pd.read_csv(io.StringIO(done.stdout))) == 8
    data.assign(dose=(data["arm"] != "P") * 10).to_csv(path, index=False)
    assert "the covariates determine the arm" in rscript(path, *FLAGS, "--covariate", "dose").stderr
    refused = rscript(path, *FLAGS, "--sparse", "dorp")
    assert refused.returncode == 2
    assert "error, drop, merge" in refused.stderr
