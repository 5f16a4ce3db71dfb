import hashlib
import html
import os
import re
import shutil
import subprocess

import pytest

import pt_bridge as pt
from pt_bridge.report import rtf
from pt_bridge.report.blocks import ReportTable, TextTable
from pt_bridge.validation.documents.content import Table
from pt_bridge.validation.documents.rtf import read_rtf
from tests.helpers import AWKWARD, COLUMNS, FLAGS, analyze, cli, make_trial, scenario

LABEL = AWKWARD + r" }{\field{\*\fldinst INCLUDETEXT x}} \par a_b^c >= \alpha fcharset 😀 ±"


@pytest.fixture
def opened(tmp_path):
    """The text that LibreOffice finds in a file, and the cells of each row of its tables."""
    office = shutil.which("soffice")
    if office is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("LibreOffice is not installed")

    def plain(markup):
        return html.unescape(" ".join(re.sub(r"<br/?>", " ", re.sub(r"<(?!br)[^>]*>", "", markup)).split()))

    def read(path):
        profile = f"-env:UserInstallation={(tmp_path / 'profile').as_uri()}"
        command = [office, profile, "--headless", "--convert-to", "html", "--outdir", tmp_path / "out", path]
        subprocess.run(command, capture_output=True, check=True, timeout=120)
        page = (tmp_path / "out" / f"{path.stem}.html").read_text(encoding="utf-8")
        rows = [re.findall(r"<td.*?</td>", row, re.S) for row in re.findall(r"<tr.*?</tr>", page, re.S)]
        return plain(page), [list(map(plain, cells)) for cells in rows]

    return read


def test_libreoffice_finds_the_numbers_the_titles_the_source_and_labels_as_text(tmp_path, opened):
    data = make_trial([(9, 9)] * 45, arm=LABEL).assign(group=lambda d: (d.index % 2).map({0: LABEL, 1: "b"}))
    data.to_csv(path := tmp_path / "{a}.csv", index=False)
    result = analyze(path, subgroup="group", report=tmp_path / "OUT.RTF")
    text, rows = opened(tmp_path / "OUT.RTF")
    found = result.to_frame().iloc[0]
    assert rows[:2] == [["", "P (control)", LABEL], ["N", "405", "405"]]
    (row,) = (row for row in rows if row[:2] == [LABEL, "estimated"])
    assert [float(cell) for cell in row[2:4]] == pytest.approx([found["estimate"], found["se"]], abs=5e-4)
    stages = [row for row in rows if len(row) > 1 and row[1] == "9/9"]
    assert [float(row[4]) for row in stages] == pytest.approx(result.stages["effect"].tolist(), abs=5e-3)
    assert text.count(f"Table 3. Stages of {LABEL}") > 1
    assert all(warning in text for warning in result.warnings)
    source = f"Source: {{a}}.csv (SHA-256 {hashlib.sha256(path.read_bytes()).hexdigest()}); pt_bridge {pt.__version__}."
    assert text.count(source) == len(re.findall(r"(Table|Figure) \d\. ", text))
    assert set(re.findall(r"Table (\d)\. ", text)) == set("123456")
    assert "".join(re.findall(r"Figure (\d)\. ", text)) == "1234567"
    assert (
        len(list((tmp_path / "out").glob("*.png"))) + (tmp_path / "out/OUT.html").read_text("utf-8").count("data:image")
        == 7
    )


def test_every_command_with_a_report_writes_rtf(tmp_path):
    report, data = tmp_path / "a.rtf", make_trial()
    looks = {"history": tmp_path / "looks.json", "monitoring": {"looks": [0.5, 1], "patients": 500}}
    calls = {
        "Each arm's latest look": lambda: pt.monitor(data, **COLUMNS, **looks, report=report),
        "PASSED": lambda: pt.validate(data, **COLUMNS, against="statsmodels", report=report),
        "FAILED": lambda: pt.compare(analyze(data), analyze(data[1:]), report=report),
        "Power curve": lambda: pt.power(scenario(), report=report),
        "Rejected": lambda: pt.simulate(scenario(), iterations=10, report=report),
    }
    for words, call in calls.items():
        call()
        text = report.read_text(encoding="ascii")
        assert text.startswith(r"{\rtf1")
        assert text.count("{") == text.count("}")
        assert words in text


def test_without_rtflite_nothing_is_done_and_the_remedy_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr(rtf, "find_spec", lambda _: None)
    make_trial().to_csv(path := tmp_path / "trial.csv", index=False)
    done = cli("analyze", path, *FLAGS, "--report", tmp_path / "a.rtf")
    assert (done.exit_code, done.stdout, list(tmp_path.iterdir())) == (2, "", [path])
    assert 'pip install ".[rtf]"' in done.stderr


@pytest.mark.parametrize(
    "label",
    [
        "Высокая доза препарата",
        "Υψηλή δόση φαρμάκου",
        "高剂量研究药物",
        "جرعة عالية من الدواء",
        "उच्च खुराक",
        "😀é{}" * 5,
    ],
)
def test_a_page_holds_as_many_rows_in_any_script(label):
    def pages(name, rows):
        grid = TextTable({"Arm": [f"{name} {n}" for n in range(rows)]} | dict.fromkeys("abcdefgh", ["1.234"] * rows))
        text = rtf.document([ReportTable(["Results"], grid)], "")
        assert all(f" {rtf.literal(cell)}}}" in text for cell in grid.columns["Arm"])
        return text.count("Table 1. Results")

    assert (pages(label, 24), pages(label, 100)) == (1, pages("High dose", 100))


def test_an_indented_row_stays_on_the_page_of_the_row_above():
    grid = TextTable({"": ["Effect", "   interval", "   p"] * 30, "Arm": list(map(str, range(90)))})
    text = rtf.document([ReportTable(["Results"], grid)], "")
    pages = [part.rows for part in read_rtf(text) if isinstance(part, Table)]
    assert [rows[0][0] for rows in pages] == ["Effect"] * 3
    assert [row[1] for rows in pages for row in rows] == grid.columns["Arm"]
