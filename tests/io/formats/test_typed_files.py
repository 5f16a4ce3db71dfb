"""SAS, Stata, SPSS, R, Parquet and Dataset-JSON: what each stores in its own way."""

import datetime as dt
import gzip
import json
import struct
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyreadstat
import pytest
from pyarrow import parquet

import pt_bridge as pt
from pt_bridge.analysis.column_summary import column_summary
from pt_bridge.errors import ReadingWarning
from tests.helpers import analyze, close, in_r, make_trial
from tests.io.writers import WRITERS, compact, dataset_json, r_vector, rds, saved, table, written, zipped

DATA = make_trial([(6, 5), (4, 7)])
WRITE = {"xpt": pyreadstat.write_xport, "dta": pyreadstat.write_dta, "sav": pyreadstat.write_sav}
SAS_DAY = (dt.date(2022, 4, 5) - dt.date(1960, 1, 1)).days
SPSS_DAY = (dt.date(2022, 4, 5) - dt.date(1582, 10, 14)).days


def stored(folder, kind, columns, **options):
    WRITE[kind](pd.DataFrame(columns), path := folder / f"a.{kind}", **options)
    return path


def days(found, column):
    times = found.times(column)
    return [times.text(value) for value in times.values]


@pytest.mark.parametrize(
    ("kind", "form", "value"),
    [
        *(("xpt", form, SAS_DAY) for form in ("DATE9.", "YYMMDD10.", "E8601DA.", "WORDDATE18.", "date11.")),
        *(("xpt", form, SAS_DAY * 86_400 + 86_399) for form in ("DTDATE9.", "E8601DN10.", "DATETIME22.3", "E8601DZ.")),
        ("dta", "%tdDD/NN/CCYY", SAS_DAY),
        ("dta", "%tcCCYY-NN-DD_HH:MM", SAS_DAY * 86_400_000 + 5),
        ("sav", "EDATE10", SPSS_DAY * 86_400),
        ("sav", "DATETIME20", SPSS_DAY * 86_400 + 5),
    ],
)
def test_formats_that_show_dates(kind, form, value, tmp_path):
    found = table(stored(tmp_path, kind, {"d": [value, np.nan, 1e30], "y": 1.0}, variable_format={"d": form}))
    assert days(found.take(np.arange(2)), "d") == ["2022-04-05", "nan"]
    with pytest.raises(pt.InputError, match="row 3"):
        found.times("d")


@pytest.mark.parametrize(
    ("kind", "form", "unit"), [("xpt", "TIME8.", 1), ("sav", "TIME8", 1), ("dta", "%tcHH:MM", 1e3)]
)
def test_a_duration_is_in_seconds_and_may_pass_a_day(kind, form, unit, tmp_path):
    found = table(stored(tmp_path, kind, {"t": [600.0 * unit, 90_000 * unit]}, variable_format={"t": form}))
    assert not found.notes
    assert found.numbers("t").tolist() == [600, 90_000]
    assert "seconds" in str(found.notes[0])


def test_durations_in_memory_and_in_parquet(tmp_path):
    frame = pd.DataFrame({"t": pd.to_timedelta([600, None, 90_000], unit="s")})
    for data in (frame, written(frame, tmp_path, "a.parquet")):
        np.testing.assert_array_equal(table(data).numbers("t"), [600, np.nan, 90_000])


@pytest.mark.parametrize("kind", WRITE)
def test_a_byte_that_is_not_utf_8(kind, tmp_path):
    path = stored(tmp_path, kind, {"arm": ["5 ~g", "P"], "y": [1.0, 2]}, column_labels={"y": "in ~g"})
    saved(path, path.read_bytes().replace(b"~g", b"\xb5g"))
    found = table(path)
    assert (found.numbers("y").tolist(), found.notes) == ([1, 2], [])
    assert found.labels("arm").names == ["5 µg", "P"]
    assert "`encoding`" in str(found.notes[0])
    for encoding in ("latin-1", "latin1", "wlatin1", "WINDOWS-1252"):
        assert table(path, encoding=encoding).labels("arm").names == ["5 µg", "P"]
    assert table(path, encoding="wcyrillic").labels("arm").names == ["5 µg".encode("cp1252").decode("cp1251"), "P"]
    with pytest.raises(pt.InputError, match="Unknown encoding"):
        table(path, encoding="hex")


@pytest.mark.parametrize("name", [name for name in WRITERS if name.endswith((".xpt", ".dta", ".xlsx", ".json"))])
def test_a_repeated_name_is_refused_only_if_it_is_used(name, tmp_path):
    frame = DATA.assign(twinA=1.0, twinB=2.0, twinC=3.0)
    if name.endswith(".xlsx"):
        path = written(frame.rename(columns=lambda text: text.replace("B", "A")), tmp_path, name)
    else:
        path = written(frame, tmp_path, name)
        saved(path, path.read_bytes().replace(b"twinB", b"twinA").replace(b"twinC", b"twinA"))
    assert table(path).numbers("y") == close(DATA["y"].to_numpy())
    with pytest.raises(pt.InputError, match="matches several columns"):
        analyze(path, outcome="twinA")


def test_a_repeated_name_in_arrow(tmp_path):
    data = pa.Table.from_pandas(DATA).append_column("y", pa.array(["a"] * len(DATA)))
    parquet.write_table(data, tmp_path / "a.parquet")
    for one in (data, tmp_path / "a.parquet"):
        assert table(one).labels("arm").names == ["P", "T"]
        with pytest.raises(pt.InputError, match="matches several columns"):
            analyze(one)


@pytest.mark.parametrize("kind", ["dta", "sav"])
def test_two_codes_with_one_label_stay_apart(kind, tmp_path):
    columns = {"site": [1] * 6 + [2] * 6, "arm": list("PPPPTTPPTTTT"), "y": [9, 11, 9, 11, 10, 12, 0, 2, 1, 3, 1, 3]}
    path = stored(tmp_path, kind, columns, variable_value_labels={"site": {1: "General", 2: "General"}})
    with pytest.warns(ReadingWarning, match="'General \\(1\\)', 'General \\(2\\)'.*similar_labels="):
        assert analyze(path, stage=None, strata="site").to_frame()["estimate"].item() == close(1)
    assert table(path, similar_labels="merge").labels("site").names == ["General"]
    found = table(path, missing=["General"])
    labels = found.labels("site")
    assert (labels.find(2), len(found.missing_marks("site", labels))) == (1, 2)


def test_single_precision(tmp_path):
    frame = pd.DataFrame({"dose": np.float32([0, 0.1, 2.5, 99.9])})
    frame.to_stata(tmp_path / "a.dta", write_index=False)
    for data in (frame, frame.astype(float), tmp_path / "a.dta", written(frame, tmp_path, "a.parquet")):
        labels = table(data).labels("dose")
        assert (labels.names, labels.find("0.10000000149011612")) == (["0", "0.1", "2.5", "99.9"], 1)
        assert np.isnan(table(data, missing=["99.9"]).numbers("dose")).tolist() == [False, False, False, True]


def test_only_a_stated_order_of_levels_counts(tmp_path):
    met = pa.array(["Stage 2", "Stage 1"]).dictionary_encode()
    factor = pd.DataFrame({"s": pd.Categorical(["mid", "late"], ["early", "mid", "late"])})
    for data, names in (
        (pa.table({"s": met}), ["Stage 1", "Stage 2"]),
        (pa.table({"s": met.cast(pa.dictionary(pa.int32(), pa.string(), ordered=True))}), ["Stage 2", "Stage 1"]),
        (pa.Table.from_pandas(factor), ["mid", "late"]),
    ):
        parquet.write_table(data, tmp_path / "a.parquet")
        assert table(data).labels("s").names == table(tmp_path / "a.parquet").labels("s").names == names
    found = table(pa.table({"s": met}).to_pandas())
    assert found.complete_labels("s", "stage").names == ["Stage 2", "Stage 1"]
    assert "`stage_order`" in str(found.notes[0])


def test_what_pandas_keeps_in_parquet(tmp_path):
    frame = pd.DataFrame({"q": pd.period_range("2022Q4", periods=2, freq="Q"), "id": [2**60 + 1, None], "a": [0, 1]})
    frame["id"] = pd.array([2**60 + 1, None], "Int64")
    frame.index = pd.RangeIndex(5, 9, 2, name="subject")
    frame.attrs["value_labels"] = {"a": {0: "P", 1: "T"}}
    found = table(written(frame, tmp_path, "a.parquet"))
    names = [found.labels(column).names for column in ("q", "id", "a", "subject")]
    assert names == [["2022Q4", "2023Q1"], [str(2**60 + 1)], ["P", "T"], ["5", "7"]]


def test_typed_numbers_have_no_decimal_mark():
    for values in ([Decimal("1.234")], pd.Categorical([1.234])):
        assert table({"x": values}, decimal=",").numbers("x").tolist() == [1.234]


def test_dataset_json_types(tmp_path):
    columns = [
        {"name": "exact", "dataType": "decimal"},
        {"name": "clock", "dataType": "time", "targetDataType": "integer"},
        {"name": "when", "dataType": "datetime"},
        {"name": "flag", "dataType": "boolean"},
    ]
    rows = [["1.234", "00:20:00", "2022-04-05T10", True], ["1,234", None, "", None]]
    found = table(saved(tmp_path / "a.json", json.dumps({"rows": rows, "columns": columns})), decimal=",")
    assert found.numbers("exact").tolist() == [1.234, 1234]
    assert (found.numbers("clock")[0], days(found, "when")) == (1200, ["2022-04-05", "nan"])
    assert found.labels("flag").texts().tolist() == ["True", ""]


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.ndjson", dataset_json(DATA, lines=True).rsplit("[", 1)[0], "declares 22 records but has 21 rows"),
        ("a.json", dataset_json(DATA).replace('[1, "P", ', '["P", ', 1), "Row 1 .* each of its 3 columns"),
        ("a.json", DATA.to_json(orient="split"), "no CDISC Dataset-JSON"),
        ("a.json", DATA.to_json(orient="records"), "no CDISC Dataset-JSON"),
        ("a.json", '{"clinicalData": {"itemGroupData": {"A": {}, "B": {}}}}', "several data sets"),
        ("a.xpt", "**COMPRESSED** " * 16, "PROC CPORT"),
        ("a.xlsb", "PK", r"\.xlsb workbook"),
        ("a.dat", "ARROW1\0\0", "Feather"),
        ("a.xls", "<html><table>", "HTML"),
        ("a.csv.gz", gzip.compress(b""), "empty file"),
    ],
    ids=lambda value: str(value)[:20] if isinstance(value, str) else "",
)
def test_files_that_are_refused_by_name(name, content, message, tmp_path):
    with pytest.raises(pt.InputError, match=message):
        table(saved(tmp_path / name, content))


def test_an_archive_must_hold_one_file(tmp_path):
    with pytest.raises(pt.InputError, match="holds 'a.csv', 'b.csv'"):
        table(zipped(tmp_path / "a.zip", {"a.csv": "a\n1", "b.csv": "a\n2"}))


def test_text_that_looks_like_numbers_stays_text(tmp_path):
    frame = pd.DataFrame({"USUBJID": ["a", "b"], "site": ["101", "102"], "age": [40, 50]})
    for name in WRITERS:
        path, typed = written(frame, tmp_path, name), "csv" not in name and name != "a.zip"
        for found in (table(path), table(pt.read_trial(path))):
            assert (found.stored_as_text("SITE"), found.stored_as_text("age")) == (typed, False), name
    for kind in (object, "string", pd.ArrowDtype(pa.string())):
        assert table(frame.astype({"site": kind})).stored_as_text("site")


def test_the_encoding_in_the_header_of_an_rds(tmp_path):
    def texts(*values):
        return struct.pack(">ii", 16, len(values)) + b"".join(struct.pack(">ii", 9, len(v)) + v for v in values)

    def attribute(name, value):
        return struct.pack(">iiii", 1026, 1, 9, len(name)) + name + value

    head = b"X\n" + struct.pack(">iiii", 3, 0x40202, 0x30500, 6) + b"CP1251" + struct.pack(">ii", 787, 1)
    tail = attribute(b"names", texts(b"arm")) + attribute(b"class", texts(b"data.frame")) + struct.pack(">i", 254)
    found = table(saved(tmp_path / "a.rds", head + texts("Я".encode("cp1251"), b"P") + tail))
    assert (found.labels("arm").names, found.notes) == (["P", "Я"], [])


@pytest.mark.r
def test_what_r_stores_in_its_own_way(tmp_path, monkeypatch):
    in_r(
        f"""home <- setwd("{tmp_path}"); Sys.setenv(TZ = "Europe/Berlin")
        d <- data.frame(local = as.POSIXct(c("2022-01-07 00:30", "2022-07-07 00:30", NA)))
        d$arm <- labelled(c("P", "D", "P"), c(Placebo = "P", Drug = "D"))
        d$score <- labelled_spss(c(1, -9, 99), c(Refused = -9), na_values = -9, na_range = c(90, Inf))
        d$level <- addNA(factor(c("b", NA, "a"), c("b", "a"))); d$site <- as.character(c(101L, NA, 103L))
        d$weeks <- as.difftime(1:3, units = "weeks"); d$flag <- c(TRUE, NA, FALSE)
        saveRDS(d, "a.rds"); e <- d; save(d, e, file = "two.RData"); setwd(home); 0""",
        "haven",
    )
    for zone, expected in (("Europe/Berlin", "07"), ("UTC", "06")):
        monkeypatch.setenv("TZ", zone)
        found = table(tmp_path / "a.rds")
        assert days(found, "local") == [f"2022-01-{expected}", f"2022-07-{expected}", "nan"]
        assert zone in str(found.notes[0])
    texts = [found.labels(column).texts().tolist() for column in ("arm", "level", "site", "flag")]
    assert texts == [["Placebo", "Drug", "Placebo"], ["b", "", "a"], ["101", "", "103"], ["True", "", "False"]]
    assert found.stored_as_text("site")
    assert column_summary(found, "score", "number").missing == {"-9": 1, "99": 1}
    assert column_summary(found, "weeks", "number").notes == ("in weeks",)
    with pytest.raises(pt.InputError, match="data frames 'd', 'e'"):
        table(tmp_path / "two.RData")


def decimals(folder, cells, kind="decimal"):
    content = {"columns": [{"name": "y", "dataType": kind}], "rows": [[cell] for cell in cells]}
    return saved(folder / "a.json", json.dumps(content))


@pytest.mark.parametrize("kind", ["decimal", "double", "float", "string"])
def test_decimal_commas_in_dataset_json(kind, tmp_path):
    assert table(decimals(tmp_path, ["0,5", "1,125", "2"], kind)).numbers("y").tolist() == [0.5, 1.125, 2]
    assert table(decimals(tmp_path, ["0.5", "1,125"], kind)).numbers("y").tolist() == [0.5, 1125]
    with pytest.raises(pt.InputError, match="other decimal mark"):
        table(decimals(tmp_path, ["0,5", "1,125", "2.5"], kind)).numbers("y")
    unclear = decimals(tmp_path, ["1,125", 2], kind)
    with pytest.raises(pt.InputError, match="decimal="):
        table(unclear).numbers("y")
    assert [table(unclear, decimal=mark).numbers("y")[0] for mark in ",."] == [1.125, 1125]


@pytest.mark.parametrize("name", [name for name in WRITERS if name != "german.csv"])
def test_decimal_commas_held_as_text(name, tmp_path):
    found = table(written(pd.DataFrame({"y": ["0,5", "1,125"], "n": [1, 2]}), tmp_path, name))
    assert found.numbers("y").tolist() == [0.5, 1.125]


def test_only_brackets_outside_text_count_towards_the_limits(tmp_path, monkeypatch):
    monkeypatch.setattr("pt_bridge.io.formats.dataset_json.MAX_COLUMNS", 1)
    monkeypatch.setattr("pt_bridge.io.formats.dataset_json.MAX_ROWS", 20)
    units = ["mL/min/{1.73_m2}", "[iU]{a}[b]", '"{[', "{[\\"] * 5
    for lines in (False, True):
        path = saved(tmp_path / "a.json", dataset_json(pd.DataFrame({"unit": units}), lines))
        assert table(path).raw("unit").tolist() == units
    for cells, message in (([*units, "a"], "limit of 20 rows"), (["\\", *[{}] * 9], "no CDISC")):
        with pytest.raises(pt.InputError, match=message):
            table(decimals(tmp_path, cells))


@pytest.mark.r
def test_other_objects_beside_the_data_frame(tmp_path):
    in_r(
        f"""home <- setwd("{tmp_path}")
        fit <- glm(y > 1 ~ arm, binomial, d); line <- lm(y ~ arm, d); curve <- nls(y ~ a * stage, d, list(a = 1))
        cox <- coxph(Surv(exp(y)) ~ arm, d); mixed <- lme(y ~ arm, d, ~ 1 | stage); test <- t.test(y ~ arm, d)
        compiled <- compiler::cmpfun(eval(parse(text = "function(x, ...) {{ function(y) x }}", keep.source = TRUE)))
        places <- list(.BaseNamespaceEnv, asNamespace("stats"), as.environment("package:stats"), emptyenv(), sum, `if`)
        lazy <- (function(a, ...) environment())(1 + 2, 3); bytes <- as.raw(0:255); z <- 1i; e <- expression(a + b)
        object <- setRefClass("Account", list(a = "numeric"))$new(a = 1); long <- as.pairlist(1:3000)
        wide <- reformulate(paste0("x", 1:2000)); pointer <- new("externalptr"); nothing <- NULL
        for (i in 1:1200) assign(paste0("v", i), i)
        d$arm <- factor(d$arm); attr(d, "fit") <- fit; all <- c(setdiff(ls(), "d"), "d")
        save(list = all, file = "a.RData"); save(list = rev(all), file = "b.RData", version = 2)
        save(fit, bytes, places, compiled, d, file = "c.RData", ascii = TRUE)
        writeBin(serialize(d, NULL, xdr = FALSE), "d.rds"); setwd(home); 0""",
        "survival",
        "nlme",
        data=DATA,
    )
    for name in ("a.RData", "b.RData", "c.RData", "d.rds"):
        found = table(tmp_path / name)
        assert found.numbers("y") == pytest.approx(DATA["y"].to_numpy())
        assert found.labels("arm").texts().tolist() == DATA["arm"].tolist()
    content = gzip.decompress((tmp_path / "a.RData").read_bytes())
    for size in range(1000, len(content), len(content) // 5):
        with pytest.raises(pt.InputError, match="cut short"):
            table(saved(tmp_path / "cut.RData", content[:size]))


def test_columns_in_the_compact_form_of_a_package(tmp_path):
    columns = {
        "y": compact("arrow::array_dbl_vector", "arrow", r_vector([1.5, 2.5])),
        "n": compact("arrow::array_int_vector", "arrow", r_vector([3, 4])),
        "site": compact("arrow::array_string_vector", "arrow", r_vector(["a", "b"])),
        "arm": compact("arrow::array_factor", "arrow", r_vector([2, 1]), levels=["P", "T"], **{"class": ["factor"]}),
        "other": compact("run_lengths", "squeeze", r_vector([2.0, 7.0])),
    }
    found = table(rds(tmp_path / "a.rds", columns, rows=2))
    assert [found.numbers(name).tolist() for name in "yn"] == [[1.5, 2.5], [3, 4]]
    assert [found.labels(name).texts().tolist() for name in ("site", "arm")] == [["a", "b"], ["T", "P"]]
    with pytest.raises(pt.InputError, match="only the R package 'squeeze' can read.*version = 2"):
        found.numbers("other")
