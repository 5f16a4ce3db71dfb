import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest

import pt_bridge as pt
from pt_bridge import errors
from pt_bridge.io import output, source
from pt_bridge.io.formats import workbook
from pt_bridge.validation.qualification.trials import analyses
from tests.helpers import analyze, close, in_r, left_out, make_trial, shared

DATA = make_trial([(6, 5), (4, 7)], arm="Médicament").assign(y=lambda d: d["y"].round(4).mask(d.index == 2))
CSV = DATA.to_csv(index=False)
GERMAN = DATA.to_csv(index=False, sep=";", decimal=",")
SAVED = {
    "byte-order mark": CSV.encode("utf-8-sig"),
    "UTF-16 with tabs": CSV.replace(",", "\t").encode("utf-16"),
    "UTF-16 without a mark": CSV.encode("utf-16-be"),
    "Windows code page": CSV.replace("\n", "\r\n").encode("cp1252"),
    "old Mac line ends": CSV.replace("\n", "\r"),
    "decimal commas": GERMAN,
    "quoted decimal commas": DATA.to_csv(index=False, decimal=","),
    "declared separator": "sep=;\n" + GERMAN,
    "title": "Trial 7, final data\n\nExported;today\n" + GERMAN,
    "padded title": "Trial 7,,\n,,\n" + CSV,
    "empty rows": CSV.replace("\n", "\n\n,,\n  \n", 4) + "\n\n",
    "stray spaces": CSV.replace(",", " , "),
    "spaces around quotes": DATA.to_csv(index=False, quoting=2).replace(",", " , "),
    "header case": CSV.replace("stage,arm,y", "STAGE,Arm,Y"),
    "SAS missing": DATA.to_csv(index=False, na_rep="."),
    "R row names": DATA.to_csv(na_rep="NA", quoting=2),
    "R's write.table": DATA.rename(index=str)
    .to_csv(sep=" ", na_rep="NA", quoting=2, index_label=False)
    .replace('"NA"', "NA"),
    "row names with no name above": DATA.to_csv(sep="\t", index_label=False),
    "row names and trailing separators": DATA.to_csv(sep="\t", index_label=False).replace("\n", "\t\n"),
    "spaces": DATA.to_csv(sep=" ", na_rep="NA", index=False),
    "aligned columns": DATA.to_string(index=False),
    "1 beside 1.0": CSV.replace("\n1,", "\n1.0,", 3),
    "trailing separators": CSV.replace("\n", ",\n").replace("y,\n", "y\n"),
    "line break in a field": DATA.assign(note="one\ntwo").to_csv(index=False),
    "inch marks": DATA.assign(note="x").to_csv(index=False).replace(",x", ',5" tall'),
    "no last line end": CSV.rstrip(),
}


def saved(tmp_path, content, name="trial.csv"):
    (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return tmp_path / name


def assert_same_as_clean(data, **options):
    result = analyze(data, method="all", **options)
    pd.testing.assert_frame_equal(result.to_frame(), analyze(DATA, method="all").to_frame(), check_exact=True)
    assert left_out(result) == {"missing outcome": 1}


@pytest.mark.parametrize("form", SAVED)
def test_text_as_people_save_it(form, tmp_path):
    path = saved(tmp_path, SAVED[form])
    assert_same_as_clean(path)
    assert_same_as_clean(pt.read_trial(path))


@pytest.mark.parametrize(("label", "encoding"), [("Лекарство новое", "cp1251"), ("あたらしい治療薬", "cp932")])
def test_a_guessed_code_page_is_reported(label, encoding, tmp_path):
    path = saved(tmp_path, CSV.replace("Médicament", label).encode(encoding))
    with pytest.warns(errors.ReadingWarning, match="`encoding`"):
        assert analyze(path).to_frame()["estimate"].item() == analyze(DATA).to_frame()["estimate"].item()
    assert analyze(path, encoding=encoding).to_frame()["treatment"].item() == label


def test_na_and_none_are_labels(tmp_path):
    path = saved(tmp_path, CSV.replace("Médicament", "NA").replace(",P,", ",None,"))
    assert analyze(path, control="None").to_frame()["treatment"].item() == "NA"
    assert set(pt.read_trial(path)["arm"]) == {"NA", "None"}


def test_doubles_survive_a_csv_bit_for_bit(tmp_path):
    data = make_trial()
    assert pt.read_trial(saved(tmp_path, data.to_csv(index=False))).equals(data)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("\n\n", "no header"),
        ("stage,arm,y\n", "no rows"),
        ("Title\n\nstage,arm,y\n1,P,1\n\n1,T,high\n", "'high' in row 6"),
        ("stage,arm,y\n1,P,1\n1,T,2,5\n", "Row 3.*4 fields"),
        ('stage,y,arm\n1,1,"P\n1,2,T\n1,3,T\n', "Row 2.*quotes"),
        ('stage,y,arm,note\n1,1,P,"a\n1,2,T,b\n1,3,T,c"\n', "Row 2.*quotes"),
        ("stage,arm,y\n1,P,1,5\n2,T,2,5\n", "Row 2.*4 fields"),
        ("stage arm y\n1 P 1\nT 2\n", "Row 3.*too few fields"),
        ("stage,arm,y,y\n1,P,1,2\n", "matches several columns"),
        ("stage;arm;y\n1;P;1.234\n1;T;2.500\n", "decimal="),
        ('stage,arm,y,visits\n1,P,1.234,"1,2"\n1,T,2.500,3\n', "decimal="),
        ("stage;arm;y;visit\n1;P;1,234;8.1\n1;T;2,500;8.2\n", "decimal="),
        ("id,stage,arm,y\n1,1,P,1\n2,,,\n3,1,T,2\n", "gives no arm.*row 3"),
        (CSV + "Total,,12\n", "gives no arm"),
        (bytes(range(256)) * 9, "text file|encoding"),
    ],
)
def test_bad_text_files(content, message, tmp_path):
    with pytest.raises(pt.InputError, match=message):
        analyze(saved(tmp_path, content))


def test_read_trial_reports_a_column_that_it_could_not_settle(tmp_path):
    path = saved(tmp_path, "arm;y\nP;1.234\nT;2.500\n")
    with pytest.warns(errors.ReadingWarning, match="left as text"):
        pt.read_trial(path)
    assert pt.read_trial(path, decimal=",")["y"].tolist() == [1234, 2500]


def test_a_cut_off_row_is_reported(tmp_path):
    with pytest.warns(errors.ReadingWarning, match="row 24"):
        analyze(saved(tmp_path, CSV + "2,P"))


def write_workbook(path, sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


ROWS = [[], ["Trial 7"], [], list(DATA), *DATA.astype(object).where(DATA.notna(), None).to_numpy().tolist()]


def test_workbooks(tmp_path):
    path = tmp_path / "trial.xlsx"
    assert_same_as_clean(write_workbook(path, {"Notes": [["read me"]], "Data": ROWS}))
    write_workbook(path, {"Interim": ROWS[:-2], "Final": ROWS})
    with pytest.raises(pt.InputError, match="'Interim', 'Final'.*`sheet`"):
        analyze(path)
    assert_same_as_clean(path, sheet="final")
    with pytest.raises(pt.InputError, match="'#DIV/0!' in row 27"):
        analyze(write_workbook(path, {"Data": [*ROWS, [1, "P", "#DIV/0!"]]}))


def test_a_formula_without_a_saved_value_is_not_a_missing_outcome(tmp_path):
    with pytest.raises(pt.InputError, match="formula.* in row 27"):
        analyze(write_workbook(tmp_path / "trial.xlsx", {"Data": [*ROWS, [1, "P", "=1+1"]]}))


def test_limits_are_checked_before_the_work(tmp_path, monkeypatch):
    path = tmp_path / "far.xlsx"
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(path)
    with pytest.raises(pt.InputError, match="past the limit of 50,000,000 cells"):
        analyze(path)
    monkeypatch.setattr(workbook, "MAX_UNPACKED_BYTES", 1 << 20)
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/padding.xml", bytes(2 << 20))
    with pytest.raises(pt.InputError, match="unpacks to 2 MiB"):
        analyze(path)
    with (tmp_path / "huge.csv").open("wb") as stream:
        stream.truncate(source.MAX_BYTES + 1)
    with pytest.raises(pt.InputError, match="past the limit of 1,024 MiB"):
        analyze(tmp_path / "huge.csv")
    with pytest.raises(pt.InputError, match="20,001 columns"):
        analyze(saved(tmp_path, "a," * 20_000 + "a\n1\n"))


WRITERS = {
    "5.xpt": lambda path: pyreadstat.write_xport(DATA, path, file_format_version=5),
    "8.xpt": lambda path: pyreadstat.write_xport(DATA, path, file_format_version=8),
    "a.dta": lambda path: DATA.to_stata(path, write_index=False, version=118),
    "a.sav": lambda path: pyreadstat.write_sav(DATA, path),
    "a.parquet": lambda path: DATA.set_index("stage").to_parquet(path),
}


@pytest.mark.parametrize("name", WRITERS)
def test_statistical_formats(name, tmp_path):
    WRITERS[name](path := tmp_path / name)
    assert_same_as_clean(path)
    with pytest.raises(pt.InputError, match=name):
        analyze(saved(tmp_path, path.read_bytes()[:-43], name))


@pytest.mark.parametrize("name", ["a.xlsx", "a.xpt", "a.sas7bdat", "a.dta", "a.sav", "a.rds", "a.parquet", "a.xls"])
def test_a_file_of_another_format_is_refused(name, tmp_path):
    with pytest.raises(pt.InputError, match=name):
        analyze(saved(tmp_path, CSV, name))


def test_value_labels_and_user_missing_values(tmp_path):
    coded = DATA.assign(arm=(DATA["arm"] != "P") * 1.0, y=DATA["y"].fillna(-99))
    labels = {"arm": {0: "P", 1: "Médicament"}, "y": {-99: "Refused"}}
    pyreadstat.write_sav(coded, path := tmp_path / "a.sav", variable_value_labels=labels, missing_ranges={"y": [-99]})
    assert_same_as_clean(path)
    assert_same_as_clean(pt.read_trial(path), control=0)


def test_an_xpt_zero_is_zero_and_a_date_is_a_date():
    data = pt.read_trial(shared("data/adtte.xpt"))
    assert ((data["CNSR"] == 0).sum(), str(data["TRTSDT"][0])) == (152, "2014-01-02")


@pytest.mark.r
def test_files_that_r_writes(tmp_path):
    data = DATA.assign(arm=np.where(DATA["arm"] == "P", "P", "T"))
    in_r(
        f"""home <- setwd("{tmp_path}")
        d$arm[d$arm == "T"] <- "M\\u00e9dicament"
        d$day <- as.Date("2022-04-05") + d$stage
        write_sas(d, "a.sas7bdat")
        d$count <- c(NA, seq_len(nrow(d) - 1)); d$flag <- c(NA, rep(TRUE, nrow(d) - 1))
        d$text <- c(NA, rep("NA", nrow(d) - 1))
        d$late <- as.POSIXct("2022-04-05 23:30", tz = "America/New_York")
        d$gap <- replace(d$day, 1, NA)
        saveRDS(transform(d, arm = factor(arm)), "factor.rds")
        d$arm <- labelled(as.numeric(d$arm != "P"), setNames(c(0, 1), c("P", "M\\u00e9dicament")))
        saveRDS(tibble::as_tibble(d), "labelled.rds", compress = "xz")
        saveRDS(1:3, "vector.rds"); setwd(home); 0""",
        "haven",
        data=data,
    )
    for name in ("a.sas7bdat", "factor.rds", "labelled.rds"):
        result = analyze(tmp_path / name, date="day")
        assert result.to_frame().loc[0, "treatment"] == "Médicament"
        assert result.to_frame().loc[0, "estimate"] == close(analyze(DATA).to_frame().loc[0, "estimate"], 1e-13)
        assert result.stages["start"].tolist() == ["2022-04-06", "2022-04-07"]
    frame = pt.read_trial(tmp_path / "factor.rds")
    assert frame[["count", "flag", "text", "gap"]].isna().sum().tolist() == [1, 1, 1, 1]
    assert str(frame["late"][0]) == "2022-04-05 23:30:00"
    with pytest.raises(pt.InputError, match="does not hold a data frame"):
        analyze(tmp_path / "vector.rds")


def test_labels_stay_text_in_a_spreadsheet():
    frame = pd.DataFrame({"label": ["=1+1", "@x", "+ve", "-cmd", "-5", "plain"], "value": -0.1})
    cells = pd.read_csv(io.StringIO(output.csv_text(frame)))
    assert cells["label"].tolist() == ["'=1+1", "'@x", "'+ve", "'-cmd", "-5", "plain"]
    assert [output.unescaped(text) for text in cells["label"]] == frame["label"].tolist()
    assert (cells["value"] == -0.1).all()


def test_an_output_never_replaces_an_input(tmp_path):
    path = saved(tmp_path, CSV)
    (tmp_path / "link.html").symlink_to(path)
    for target in (path, tmp_path / "link.html", tmp_path / "." / "trial.csv"):
        with pytest.raises(pt.InputError, match="is an input"):
            analyze(path, report=target)
    assert path.read_text(encoding="utf-8") == CSV


def test_outputs_are_written_whole_or_not_at_all(tmp_path, monkeypatch):
    (old := tmp_path / "old.txt").write_text("old")
    calls = []

    def full_disk(_):
        calls.append(1)
        if len(calls) == 2:
            raise OSError(28, "No space left on device")

    monkeypatch.setattr(output.os, "fsync", full_disk)
    with pytest.raises(pt.InputError, match="No space left"):
        output.write_files({old: "new", tmp_path / "other.txt": "new"})
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("old.txt", "old")]


@pytest.mark.usefixtures("short_screening")
@pytest.mark.parametrize("case", analyses())
def test_skipping_unused_columns_never_skips_a_used_one(case, tmp_path):
    data, options = analyses()[case]
    data = data.assign(centre=data["site"], kept="Y", died=1 - data["censored"])
    options = options | {"site": "centre", "where": "kept=Y"}
    options |= {"censor": None, "status": "died", "event": 1} if case == "survival" else {}
    from_file = pt.analyze(saved(tmp_path, data.to_csv(index=False)), **options)
    assert from_file.to_frame().equals(pt.analyze(data, **options).to_frame())
