"""Codes for missing values, and the account of how each column was read."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import pt_bridge as pt
from pt_bridge.analysis.column_summary import ColumnSummary, column_summary
from pt_bridge.io.options import Shortcuts
from pt_bridge.trial.missing_codes import check_missing, shared_code_warning
from pt_bridge.trial.subjects import join
from tests.io.writers import saved, table, written

NAN = np.nan
DATA = pd.DataFrame({"months": [9, 9.0, 3, 4], "died": ["1", "0", "9", "0"], "lab": ["<=0.5", "n=0", "2", "3"]})


def test_a_code_for_one_column():
    found = table(DATA, missing=["DIED = 9.0", "<=0.5", "n=0", "months=3"])
    check_missing(found)
    assert found.missing_codes("died") == ("9", "<=0.5", "n=0")
    np.testing.assert_array_equal(found.numbers("months"), [9, 9, NAN, 4])
    np.testing.assert_array_equal(found.numbers("lab"), [NAN, NAN, 2, 3])
    assert found.labels("died").texts().tolist() == ["1", "0", "", "0"]
    assert np.isnan(table({"d": ["2022-01-13", "1900-01-01"]}, missing=["d=1900-01-01"]).times("d").values[1])


@pytest.mark.parametrize("code", ["dead=9", "status=unknown"])
def test_a_code_for_no_column_is_refused(code):
    with pytest.raises(pt.InputError, match=f"{code}. names no column.*'died'"):
        check_missing(table(DATA, missing=[code, ">=100"]))


def test_a_bare_code_in_several_columns_is_reported():
    def warning(*codes):
        return shared_code_warning(table(DATA, missing=codes), ["months", "lab", "died"])

    assert "missing=\"9\" was met in 'months' (2), 'died' (1)." in str(warning("9"))
    assert 'missing="died=9"' in str(warning("9"))
    assert warning("died=9", "4") is None


def test_marks_among_labels():
    found = table({"y": ["Y", "N", ".A", "._", "NA", "unk", "UNK2"]}, missing=["UNK"])
    labels = found.labels("y")
    assert found.missing_marks("y", labels) == {".A", "._", "NA", "unk"}
    assert found.missing_marks("y", labels, standard=False) == {".A", "._", "unk"}
    assert table({"y": ["0", "1", ".A"]}).labels("y").names == ["0", "1"]


@pytest.mark.parametrize("tail", ["", "\n\n", '"P",4,"two\nlines"\n'])
@pytest.mark.parametrize("shortcuts", [None, Shortcuts(["y"])])
def test_a_bare_na_is_missing_where_other_text_is_quoted(tail, shortcuts, tmp_path):
    path = saved(tmp_path / "a.csv", '"arm","y","note"\n"P",1,"a,NA,b"\nNA,NA,NA\n"NA",,""\n' + tail)
    found = table(path, shortcuts)
    assert found.labels("arm").texts().tolist()[:3] == ["P", "", "NA"]
    assert found.raw("note")[0] == "a,NA,b"
    assert column_summary(found, "arm", "label").missing == {"NA": 1}
    assert table(saved(path, '"arm","y"\nTRUE,1\nNA,2\n')).labels("arm").names == ["TRUE"]


@pytest.mark.parametrize("text", ["arm,y\nP,1\nNA,2\n", 'arm,y\nP,1\nNA,2\n"A, 5 mg",3\n'])
def test_elsewhere_it_is_a_label_with_a_warning(text, tmp_path):
    found = table(path := saved(tmp_path / "a.csv", text))
    assert "NA" in found.complete_labels("arm", "arm").names
    assert 'missing="arm=NA"' in str(found.notes[0])
    with pytest.warns(pt.errors.ReadingWarning, match="'NA'"):
        pt.read_trial(path)
    with pytest.raises(pt.InputError, match="gives no arm in 1 row"):
        table(path, missing=["arm=NA"]).complete_labels("arm", "arm")


def test_how_a_text_file_was_read(tmp_path):
    text = "y;day;ok\n1,5;13/04/2022;Y\n;01/05/2022;NA\n-99;.;N\n.A;02/05/2022;\n7;02/05/2022;-99\n"
    found = table(saved(tmp_path / "a.csv", text), missing=["-99"])
    assert column_summary(found, "Y", "number") == ColumnSummary(
        "y", "a.csv", "untyped text", "number", (), None, (1.5, 7), {"-99": 1, ".A": 1, "blank": 1}, ("decimal comma",)
    )
    day, ok = column_summary(found, "day", "date"), column_summary(found, "ok", "indicator")
    assert (day.range, day.missing, day.notes) == (("2022-04-13", "2022-05-02"), {".": 1}, ("order: day, month, year",))
    assert (ok.levels, ok.missing) == (("N", "Y"), {"-99": 1, "NA": 1, "blank": 1})
    assert column_summary(found, "ok", "category").levels == ("N", "NA", "Y")
    assert not found.notes


def test_codes_are_counted_as_written_after_a_shortcut_and_a_filter(tmp_path):
    found = table(saved(tmp_path / "a.csv", "y,a\nNA,1\n.,1\n,1\nNA,1\n2.5,1\n"), Shortcuts(["y"]))
    assert column_summary(found.take(np.arange(1, 5)), "y", "number").missing == {".": 1, "NA": 1, "blank": 1}


def test_declared_missing_values_are_counted(tmp_path):
    pyreadstat.write_sav(pd.DataFrame({"y": [1, -9, NAN]}), sav := tmp_path / "a.sav", missing_ranges={"y": [-9]})
    pyreadstat.write_dta(
        pd.DataFrame({"y": [1, "a", NAN]}), dta := tmp_path / "a.dta", missing_user_values={"y": ["a"]}
    )
    assert column_summary(table(sav), "y", "number").missing == {"-9": 1, "blank": 1}
    assert column_summary(table(dta), "y", "number").missing == {".a": 1, "blank": 1}


def test_a_joined_column_keeps_its_own_source(tmp_path):
    frame = pd.DataFrame({"id": range(30), "site": [str(100 + number) for number in range(30)]})
    rows = table(written(frame.rename(columns={"site": "code"}), tmp_path, "a.csv"))
    both = join(rows, table(written(frame, tmp_path, "5.xpt")), "id", [])
    assert (both.stored_as_text("site"), both.stored_as_text("code")) == (True, False)
    site = column_summary(both, "site", "category")
    assert (site.source, site.stored_as, len(site.levels), site.level_count) == ("5.xpt", "SAS text", 20, 30)
    assert join(rows, table(frame), "id", []).stored_as_text("site")
