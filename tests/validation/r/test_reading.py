"""R's own reading of files and options: it agrees on ordinary ones, catches misreadings, and says when it cannot."""

import datetime as dt
import io
import json
import os
import re
import subprocess

import numpy as np
import pandas as pd
import pyarrow as pa
import pyreadstat
import pytest

import pt_bridge as pt
from pt_bridge.io import table
from pt_bridge.trial import outcomes, rows
from pt_bridge.validation.doctor import R_PACKAGES, doctor
from pt_bridge.validation.installation import seeded_case
from pt_bridge.validation.qualification import files
from pt_bridge.validation.r.analysis import r_analyses
from pt_bridge.validation.r.bridge import Bridge
from pt_bridge.validation.r.program import program_files
from tests.helpers import COLUMNS, FLAGS, ROOT, cli, close, in_r, make_trial, scenario
from tests.io import writers
from tests.validation.faults import after, before
from tests.validation.records import assert_passed, failed, rscript

pytestmark = pytest.mark.r
SURVIVAL = {"outcome": "months", "endpoint": "survival", "status": "died", "event": "Y"}


def trial():
    data = make_trial([(12, 10), (11, 13)])
    row = data.index
    day = pd.Timestamp("2022-01-01") + pd.to_timedelta(row % 10 + 10 * data["stage"], "D")
    return data.assign(site=row % 3 + 1, months=row % 11 + 1, died=np.where(row % 4, "Y", "N"), day=day)


def written(path, text):
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    return path


def csv(folder, data, name="trial.csv", **form):
    return written(folder / name, data.to_csv(index=False, **form))


def readings(cases):
    """For each case, the status and the note of R's reading. No check may fail."""
    cases = [seeded_case("", data, COLUMNS | {"method": "stratified"} | more) for data, more in cases]
    found = r_analyses(cases, Bridge())[0]
    assert [one for checks in found for one in checks if one.status == "failed"] == []
    assert all(any(one.quantity == "estimate" for one in checks) for checks in found)
    return [next((one.status, one.note) for one in checks if one.quantity == "reading") for checks in found]


def test_r_reads_ordinary_files_itself(tmp_path):
    data, dated = trial(), {"stage": None, "date": "day", "cut": "2022-01-21"}
    text = data.to_csv(index=False)
    in_r(
        f"""d$day <- as.Date(d$day); d$stage <- factor(c("start", "end")[d$stage], c("start", "end"))
        d$died <- d$died == "Y"; saveRDS(d, "{tmp_path}/a.rds"); save(d, file = "{tmp_path}/a.RData")
        write.table(d, "{tmp_path}/a.txt"); write.csv2(d, "{tmp_path}/a.csv"); 0""",
        data=data,
    )
    pyreadstat.write_sav(data, tmp_path / "a.sav")
    pyreadstat.write_xport(data, tmp_path / "a.xpt", file_format_version=5)
    files._workbook({"Notes": data[["site"]], "Data": data.drop(columns="day")}, tmp_path / "a.xlsx")
    windows = [{"Arm": "t", "open": dt.date(2022, 1, 11), "close": None}]
    cases = [
        (written(tmp_path / "title.csv", "Export\r\n\r\n" + text.replace("arm", " ARM ") + ",,,\n"), {"control": "p"}),
        (written(tmp_path / "wide.txt", text.replace(",", "\t").encode("utf-16")), dated | {"windows": windows}),
        (csv(tmp_path, data.assign(stage=data["stage"] * 1.0), "bar.txt", sep="|"), {"where": {"stage": 2}}),
        (csv(tmp_path, data.assign(arm=data["arm"].replace("T", 'a "b",\nc')), "quoted.csv"), {}),
        (csv(tmp_path, data.assign(died=data["died"].replace("N", "")), "blank.csv"), SURVIVAL),
        (tmp_path / "a.rds", {"method": "design", "weights": [0.9, 0.1]}),
        (tmp_path / "a.RData", dated | SURVIVAL | {"event": "TRUE"}),
        (tmp_path / "a.txt", {"covariate": "site", "missing": "site=3"}),
        (csv(tmp_path, data.replace({"site": {1: "<65", 2: "65-80", 3: ">80"}}), "ages.csv"), {"covariate": "site"}),
        (tmp_path / "a.csv", dated),
        (tmp_path / "a.sav", dated),
        (tmp_path / "a.xpt", {}),
        (tmp_path / "a.xlsx", {"covariate": ["site", "died"]}),
    ]
    for number, form in enumerate(("%d%b%Y:10:30", "%d %B %Y", "%d.%m.%Y", "%m/%d/%Y", "%Y%m%d", "%Y-%m-%dT23:59")):
        cases.append((csv(tmp_path, data, f"dates{number}.csv", date_format=form), dated))
    assert [status for status, _ in readings(cases)] == ["passed"] * len(cases)


def test_what_r_cannot_read_is_said_and_still_analysed(tmp_path):
    data = trial()
    data.to_parquet(tmp_path / "trial.parquet")
    latin = data.replace({"T": "Médicament à l'étude"}).to_csv(index=False).encode("cp1252")
    hours = writers.grid(data[["arm", "stage"]].assign(y=pd.to_timedelta(data["months"] * 7, "h")))
    columns = {name: writers.r_vector(data[name].tolist()) for name in ("arm", "stage", "y")}
    columns["y"] = writers.compact("arrow::array_dbl_vector", "notInstalled", columns["y"])
    cases = {
        "holds durations": (writers.xlsx(tmp_path / "hours.xlsx", hours), {}),
        "needs an R package": (writers.rds(tmp_path / "arrow.rds", columns, len(data)), {}),
        "no reader for .parquet": (tmp_path / "trial.parquet", {}),
        "code page": (written(tmp_path / "latin.csv", latin), {}),
        "cannot read the date": (csv(tmp_path, data, date_format="%a %d %b %Y"), {"date": "day"}),
        "is no file": (data, {"date": "day"}),
        "interpreted them": (pa.Table.from_pandas(data).to_reader(), {}),
    }
    for why, (status, note) in zip(cases, readings(cases.values()), strict=True):
        assert status == "not run"
        assert why in note
    record = pt.validate(tmp_path / "trial.parquet", **COLUMNS, method="iptw")
    assert "Covered: selection, estimates, inference, tables" in record.verdict
    assert record.coverage["reading"] == "not checked"


def test_a_missing_r_package_is_named_by_validate_and_doctor(tmp_path, monkeypatch):
    (source := tmp_path / "foreign").joinpath("R").mkdir(parents=True)
    written(source / "DESCRIPTION", "Package: foreign\nVersion: 0.1\n")
    written(source / "NAMESPACE", "")
    written(source / "R" / "load.R", '.onLoad <- function(...) stop("unusable")\n')
    (library := tmp_path / "library").mkdir()
    subprocess.run(["R", "CMD", "INSTALL", "--no-test-load", "-l", library, source], check=True, capture_output=True)
    monkeypatch.setenv("R_LIBS", str(library), prepend=os.pathsep)
    pyreadstat.write_xport(trial(), path := tmp_path / "a.xpt", file_format_version=5)
    record = pt.validate(path, **COLUMNS, method="iptw", against="r")
    assert record.coverage["reading"] == "not checked"
    assert "The reading was not checked: the R package foreign is absent" in " ".join(str(record).split())
    found = doctor().to_frame().set_index("component")
    assert found["status"][["R package foreign", "R package haven"]].tolist() == ["missing", "ok"]
    assert "does not check the reading of .xpt files" in found["remedy"]["R package foreign"]


def test_doctor_and_ci_know_every_package_of_the_second_program():
    code = "".join(file.read_text(encoding="utf-8") for file in program_files())
    used = set(re.findall(r"(\w+)::", code)) - {"tools", "stats", "utils"}
    installed = ",".join(re.findall(r"r-cran-\{(.*)\}", (ROOT / ".ci/run").read_text())).split(",")
    assert {"foreign"} <= used <= set(R_PACKAGES) <= set(installed)


def test_the_end_of_the_last_stage_on_a_continuous_scale():
    data = trial().assign(time=lambda d: d.index / 7 - 3)
    windows = [{"arm": "T", "open": -3, "close": 4.5}]
    readings([(data, {"stage": None, "date": "time", "windows": windows, "cut": 0})])


def test_the_dates_of_merged_stages():
    data = make_trial([(12, 10), (2, 1), (11, 13)])
    data = data.assign(site=data.index % 2, died=data.index % 3 > 0, day=data["stage"] * 10 + data.index % 7)
    merged = {"strata": "site", "sparse": "merge", "date": "day", "method": "iptw"}
    readings([(data, merged), (data, merged | {"outcome": "died", "endpoint": "binary", "event": True})])


def reads_as(frame):
    """Plants a reader that gives this in place of the file's content."""
    return lambda monkeypatch: monkeypatch.setattr(
        rows, "read_table", lambda _, *given, right=rows.read_table, **more: right(frame, *given, **more)
    )


def digits_as_a_line(folder):
    pyreadstat.write_xport(trial().astype({"site": str}), path := folder / "a.xpt", file_format_version=5)
    return path, {"covariate": "site"}, after(outcomes, "_digits_as_text", lambda _: False)


def two_codes_as_one(folder):
    pyreadstat.write_dta(trial(), path := folder / "a.dta", variable_value_labels={"site": {1: "N", 2: "N", 3: "S"}})
    return path, {"strata": "site"}, before(table, "parse_labels", lambda *a: (*a[:3], "merge", *a[4:]))


def a_code_for_all_columns(folder):
    data = trial().assign(died=lambda d: d["died"].mask(d.index == 2, "9"))
    plant = after(table.Table, "missing_codes", lambda _: ("9",))
    return csv(folder, data), SURVIVAL | {"missing": "died=9"}, plant


def blanks_as_missing(folder):
    return csv(folder, trial().replace("N", "")), SURVIVAL, after(outcomes, "_blanks_are_non_events", lambda _: False)


def local_times_as_utc(folder):
    code = f"""d$day <- as.POSIXct(d$day, tz = "Asia/Tokyo"); saveRDS(d, "{folder}/a.rds"); 0"""
    in_r(code, data=trial())
    earlier = trial().assign(day=lambda d: d["day"] - pd.Timedelta(hours=9))
    return folder / "a.rds", {"stage": None, "date": "day", "cut": "2022-01-21"}, reads_as(earlier)


def na_as_an_arm(folder):
    data = trial().assign(arm=lambda d: d["arm"].mask(d.index % 5 == 0, "NA"))
    return written(folder / "a.csv", data.to_csv(index=False, quoting=2).replace('"NA"', "NA")), {}, reads_as(data)


def the_last_of_two_names(folder):
    return csv(folder, trial().rename(columns={"months": "y"})), {}, reads_as(trial())


def an_error_as_a_stage(folder):
    data = trial().astype({"stage": str})
    return csv(folder, data.replace({"stage": {"2": "#REF!"}})), {}, reads_as(data)


def a_file_cut_short(folder):
    pyreadstat.write_xport(trial(), path := folder / "a.xpt", file_format_version=5)
    written(path, path.read_bytes()[:-160])
    return path, {}, reads_as(pyreadstat.read_xport(path)[0])


@pytest.mark.parametrize(
    "misreading",
    [
        digits_as_a_line,
        two_codes_as_one,
        a_code_for_all_columns,
        blanks_as_missing,
        local_times_as_utc,
        na_as_an_arm,
        the_last_of_two_names,
        an_error_as_a_stage,
        a_file_cut_short,
    ],
)
def test_a_misreading_fails(misreading, tmp_path, monkeypatch):
    data, options, plant = misreading(tmp_path)
    options = COLUMNS | {"method": "stratified", "against": "r"} | options
    refused = misreading in (na_as_an_arm, the_last_of_two_names, an_error_as_a_stage, a_file_cut_short)
    if not refused:
        assert_passed(pt.validate(data, **options), "r")
    plant(monkeypatch)
    assert ("reading" if refused else "estimate") in failed(pt.validate(data, **options), "r")


def test_summaries(tmp_path):
    cells = trial().groupby(["stage", "arm"])["y"].agg(n="size", mean="mean", sd="std").reset_index()
    cells.loc[4] = [3, "P", 1, 2.5, np.nan]
    path, flags = csv(tmp_path, cells), ["--control", "P", "--summaries"]
    record = json.loads(cli("validate", path, *flags, "--format", "json").stdout)
    assert (record["passed"], set(record["coverage"].values())) == (True, {"checked"})
    assert "--summaries" in record["provenance"]["command"]
    alone = pd.read_csv(io.StringIO(rscript(path, *flags).stdout))
    assert alone["estimate"][0] == close(pt.analyze_summaries(path, control="P").to_frame()["estimate"][0])
    cells.assign(events=cells["n"] // 3).to_parquet(path := tmp_path / "counts.parquet")
    assert_passed(pt.validate(path, summaries=True, control="P", events="events"), "r", "statsmodels")
    with pytest.raises(pt.InputError, match="more than 2,000,000 patients"):
        pt.validate(cells[:4].assign(n=10**6), summaries=True, control="P", method="iptw")
    with pytest.raises(pt.InputError, match="add summaries=True"):
        pt.validate(path, arm="arm", control="P")


def test_r_reads_a_printed_plan_and_a_scenario(tmp_path):
    path, windows = csv(tmp_path, trial()), [{"arm": "T", "open": "2022-01-11", "close": ""}]
    options = {"date": "day", "windows": windows, "method": "design", "weights": {1: 0.3, 2: 0.7}}
    plan = written(tmp_path / "plan.toml", pt.analyze(path, **COLUMNS, **options).to_plan())
    assert set(pt.validate(path, plan=plan, against="r").coverage.values()) == {"checked"}
    assert rscript(path, "--plan", plan).stdout == rscript(path, *FLAGS, "--plan", plan).stdout != ""
    arms = [{"name": "A", "open": 0, "close": 6}, {"name": 'é "B", arm 2', "open": 2, "close": 6, "theta": 1}]
    grid = {"accrual": [40, 55], "allocation": ["equal", "optimal"]}
    keys = {"sd_control": 1, "sd_treatment": 2, "schedule": {"accrual": 50, "arms": arms}, "grid": grid}
    planned = scenario(stages=[{"enrolled": True}, {}], **keys)
    record = pt.validate(written(tmp_path / "scenario.toml", planned.to_toml()))
    assert record.passed
    assert "Covered: reading, sizes, power, simulation. Not covered: tables." in record.verdict
    assert "Covered: sizes, power, simulation. Not covered: reading, tables." in pt.validate(planned).verdict
