"""Slopes in plans, reports, looks and the second program."""

import json

import numpy as np
import pandas as pd
import pytest

import pt_bridge as pt
from pt_bridge.validation.r.inputs import UnreadError
from tests.endpoints.slopes.courses import MODEL, row, slopes, trial
from tests.helpers import FLAGS, cli, close

RULE = {"looks": [0.5, 1], "max_information": 150}


def dated(**options):
    """Two arms, with twenty days of enrolment for each stage."""
    data = trial(((12, 16), (12, 16)), **options)
    start = pd.Timestamp("2024-01-01") + pd.to_timedelta(20 * data["stage"] - 20 + data["id"] * 7 % 20, "D")
    return data.assign(
        arm=data["arm"].mask((data["arm"] == "T") & (data["id"] % 2 == 0), "U"),
        start=start.dt.strftime("%Y-%m-%d"),
        ADT=(start + pd.to_timedelta(data["t"].round(), "D")).dt.strftime("%Y-%m-%d"),
    )


def assert_agrees(record):
    checks = record.checks
    assert record.passed, checks[checks["status"] == "failed"].to_string()
    passed = checks.query("reference == 'r' and status == 'passed'")
    assert {"estimate", "se", "df", "fitted"} <= set(passed["quantity"])
    assert passed["key"].str.contains("arms").any()


def test_the_command_line_a_plan_and_a_stored_result(tmp_path):
    trial(limit=4).to_csv(file := tmp_path / "d.csv", index=False)
    flags = [*FLAGS, "--time", "t", "--below", "low", "--measure", "ratio"]
    reports = ["--report", tmp_path / "r.html", "--report", tmp_path / "r.rtf"]
    content = json.loads((done := cli("analyze", file, *flags, *reports, "--format", "json")).stdout)
    (plan := tmp_path / "plan.toml").write_text(content["plan"])
    (stored := tmp_path / "r.json").write_text(done.stdout)
    assert pt.analyze(file, plan=plan).results["estimate"][0] == close(content["results"][0]["estimate"])
    assert "y over t: ratio of slopes" in str(pt.load(stored))
    for name in ("r.html", "r.rtf"):
        text = (tmp_path / name).read_text()
        assert "Slope (SE)" in text
        assert "Visits of" not in text


def test_as_of_is_the_analysis_of_the_rows_so_far():
    data = dated()
    found, expected = row(data, date="start", as_of="2024-01-27"), row(data[data["ADT"] <= "2024-01-27"], date="start")
    assert [found.estimate, found.se, found.n_control] == close([expected.estimate, expected.se, expected.n_control])


def test_a_subgroup_is_the_analysis_of_its_subjects():
    data = trial(((20, 20), (20, 20)))
    assert slopes(data, subgroup="sex").subgroups["estimate"][0] == close(row(data, where="sex=F").estimate)


@pytest.mark.r
@pytest.mark.parametrize(
    "options",
    [
        {"covariate": ["age", "sex"], "adjust": "holm", "combination_test": True},
        {"subgroup": "sex", "measure": "ratio", "treatment": "T", "stage": None},
        {"covariance": "by-arm", "adjust": "dunnett", "strata": "sex"},
        {"below": "low", "measure": "ratio", "treatment": "T", "date": "start", "as_of": "2024-01-27"},
    ],
)
def test_the_second_program_agrees(tmp_path, options):
    data = dated(limit=4 if "below" in options else -np.inf)
    data.loc[7, "t"] = data.loc[data["id"] == 3, "y"] = np.nan
    data.loc[data["y"].isna(), "low"] = ""
    data.to_csv(file := tmp_path / "d.csv", index=False)
    assert_agrees(pt.validate(file, **(MODEL | options), against="r"))


@pytest.mark.r
def test_the_second_program_joins_and_filters_adam(tmp_path):
    data = trial().rename(columns={"id": "USUBJID"})
    subjects = data.groupby("USUBJID", as_index=False)[["arm", "stage", "age"]].first()
    rows = data[["USUBJID", "t", "y"]]
    rows = pd.concat([rows.assign(PARAMCD="A"), rows.assign(PARAMCD="B", y=0)])[5:]
    subjects.to_csv(adsl := tmp_path / "adsl.csv", index=False)
    rows.to_csv(file := tmp_path / "d.csv", index=False)
    options = MODEL | {"id": None, "adsl": adsl, "where": "PARAMCD=A", "covariate": "age"}
    assert_agrees(pt.validate(file, **options, against="r"))


@pytest.mark.r
def test_looks_are_recorded_and_validated(tmp_path):
    dated(effect=0).to_csv(file := tmp_path / "d.csv", index=False)
    options = MODEL | {"date": "start", "history": tmp_path / "looks.json", "monitoring": RULE, "treatment": "T"}
    first = pt.monitor(file, **options, as_of="2024-01-24").results.iloc[0]
    assert first.information == close(row(file, date="start", as_of="2024-01-24").se ** -2)
    assert_agrees(pt.validate(file, **options, as_of="2024-02-08", against="r"))
    assert pt.monitor(file, **options, as_of="2024-02-08").looks["look"].tolist() == [1, 2]


@pytest.mark.r
def test_the_second_program_takes_rows_that_it_cannot_read(monkeypatch):
    def unread(case):
        raise UnreadError("a format that R lacks")

    monkeypatch.setattr("pt_bridge.validation.r.analysis.r_input", unread)
    record = pt.validate(trial(((10, 10),), limit=4), **MODEL, below="low", covariate="sex", against="r")
    assert record.checks["note"].str.contains("R got the rows as Python decoded them").any()
    assert_agrees(record)


def test_a_dry_run_does_not_tell_why_there_is_no_ratio(tmp_path):
    data = trial(effect=2)
    options = MODEL | {"history": tmp_path / "looks.json", "monitoring": RULE, "measure": "ratio"}
    with pytest.raises(pt.InputError, match="other sign"):
        pt.monitor(data, **options)
    with pytest.raises(pt.InputError, match="withholds") as error:
        pt.monitor(data, **options, dry_run=True)
    assert "sign" not in str(error.value)
