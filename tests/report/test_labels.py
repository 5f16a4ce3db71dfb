"""A label stays one piece of text in every output."""

import csv
import io
from xml.etree import ElementTree

import pandas as pd
import pytest

import pt_bridge as pt
from pt_bridge.io.output import csv_text, unescaped
from pt_bridge.report.figures import svg_text
from tests.helpers import FLAGS, analyze, cli, make_trial

CONTROLS = "\r\n\t\0\x0b\x0c\x1b\x1e\x7f\x85\u2028"


@pytest.mark.parametrize("sign", CONTROLS + ";")
def test_a_control_character_neither_splits_a_csv_cell_nor_hides_a_formula(sign):
    labels = [f"a{sign}=2+2", f"{sign}=2+2"]
    text = csv_text(pd.DataFrame({"=arm": labels, "n": [-1.5, 2]}))
    guard = "'" * (sign != ";")
    assert text == f'\'=arm,n\n"a{sign}=2+2",-1.5\n"{guard}{sign}=2+2",2.0\n'
    assert [unescaped(row[0]) for row in csv.reader(io.StringIO(text, newline=""))] == ["=arm", *labels]


def test_a_result_with_a_carriage_return_is_one_row_that_compare_finds(tmp_path):
    make_trial(arm="a\r=2+2").to_parquet(path := tmp_path / "a.parquet")
    (theirs := tmp_path / "a.csv").write_bytes(cli("analyze", path, *FLAGS, "--format", "csv").stdout_bytes)
    assert pd.read_csv(theirs)["treatment"].tolist() == ["a\r=2+2"]
    assert pt.compare(analyze(path), theirs).passed


def test_control_characters_are_shown_in_text_pages_and_pictures():
    signs = "\r\x0b\x1b\x85\u2028\u202e\u2067\uffff"
    result = analyze(make_trial(arm=f"a{signs}b"))
    for text in (str(result), result.to_html()):
        assert not set(signs) & set(text)
        assert r"\u202e" in text
    assert r"\uffff" in "".join(ElementTree.fromstring(svg_text(result.plot("outcome"))).itertext())


@pytest.mark.parametrize(
    ("options", "labels"),
    [
        ({"outcome": "time", "endpoint": "survival", "censor": "censored"}, ["_T", "P"]),
        ({"outcome": "grade", "endpoint": "ordinal", "levels": ["_low", "high", "_top"]}, ["_low", "high", "_top"]),
    ],
)
def test_a_legend_keeps_a_label_that_starts_with_an_underscore(options, labels):
    data = make_trial(arm="_T")
    grades = pd.cut(data["y"], [-99, 1, 3, 99], labels=["_low", "high", "_top"]).astype(str)
    data = data.assign(time=data["y"].abs(), censored=data.index % 2, grade=grades)
    legend = analyze(data, method="stratified", **options).plot("outcome").axes[0].get_legend()
    assert [text.get_text() for text in legend.get_texts()] == labels
