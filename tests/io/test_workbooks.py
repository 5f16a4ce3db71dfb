import datetime as dt

import pytest

import pt_bridge as pt
from pt_bridge.errors import ReadingWarning
from tests.helpers import analyze, make_trial
from tests.io.writers import BOOKS, edited, grid, ods, saved, table, xls, xlsx, zipped

DATA = make_trial([(4, 4), (4, 4)]).assign(x=1, day=dt.date(2022, 4, 5))
SHEET = "xl/worksheets/sheet1.xml"
ROLES = [
    {"outcome": "x"}, {"arm": "x", "control": 1}, {"stage": "x"}, {"strata": "x"}, {"date": "x"}, {"covariate": "x"},
    {"eligible": "T=x"}, {"where": "x=1"}, {"site": "x"}, {"outcome": "x", "endpoint": "binary", "event": 1},
]  # fmt: skip


def with_cell(cell):
    return grid(DATA.assign(x=DATA["x"].astype(object).mask(DATA.index == 2, cell)))


@pytest.mark.parametrize(
    ("kind", "cell"), [("xlsx", "#REF!"), ("xls", "#REF!"), ("ods", "#REF!"), ("xlsx", "=1+1"), ("ods", "=1+1")]
)
def test_a_cell_with_no_value_is_refused_in_every_role(kind, cell, tmp_path):
    path = BOOKS[kind](tmp_path / f"a.{kind}", with_cell(cell))
    for role in ROLES:
        with pytest.raises(pt.InputError, match="'x' .* in row 4, (which is a spreadsheet's error|.*Recalculate)"):
            analyze(path, **role)
    with pytest.raises(pt.InputError, match="in row 3"):
        analyze(pt.read_trial(path), stage="x")
    windows = BOOKS[kind](tmp_path / f"w.{kind}", [["arm", "open", "close"], ["T", dt.date(2022, 1, 1), cell]])
    with pytest.raises(pt.InputError, match="'close' .* row 2"):
        analyze(DATA, date="day", windows=windows)


@pytest.mark.parametrize("error", ["#REF!", "#DIV/0!", "#NAME?", "#BEZUG!", "#¡VALOR!", "Err:502", "#####"])
def test_an_error_saved_as_text_is_no_label(error, tmp_path):
    path = saved(tmp_path / "a.csv", f"s,y\n#1,1\n{error},2\n#N/A,3\n")
    with pytest.raises(pt.InputError, match="row 3.*error value"):
        table(path).labels("s")
    assert table(path, missing=[error]).labels("s").texts().tolist() == ["#1", "", ""]


@pytest.mark.parametrize(
    ("cell", "message"),
    [
        ('<c r="D4"><f>1+1</f><v>0</v></c>', "Recalculate"),  # XlsxWriter's
        ('<c r="D4" t="str"><f>1+1</f></c>', "Recalculate"),  # openxlsx's
        ('<c r="D4"><f t="shared" si="0"/></c>', "Recalculate"),
        ("<c><f>1+1</f></c>", "Recalculate"),
        ('<c r="D4" t="e"><v>#SPILL!</v></c>', "#SPILL!"),
    ],
)
def test_cells_as_other_programs_write_them(cell, message, tmp_path):
    path = edited(xlsx(tmp_path / "a.xlsx", with_cell(7)), SHEET, '<c r="D4" t="n"><v>7</v></c>', cell)
    assert table(path).numbers("y") == pytest.approx(DATA["y"].to_numpy())
    with pytest.raises(pt.InputError, match=f"(?=.*{message}).*row 4"):
        table(path).labels("x")


def test_formulas_that_may_be_placeholders_are_reported(tmp_path):
    path = edited(xlsx(tmp_path / "a.xlsx", with_cell("=1-1")), SHEET, "<v />", "<v>0</v>")
    edited(path, "xl/workbook.xml", ' fullCalcOnLoad="1"', "")
    for book in (path, xls(tmp_path / "a.xls", with_cell("=1-1"))):
        with pytest.warns(ReadingWarning, match=r"'x' .* 1 formula .*\(row 4\)"):
            analyze(book, covariate="x")
    calculated = table(edited(path, SHEET, "<v>0</v>", "<v>2</v>"))
    assert (calculated.numbers("x")[2], calculated.notes) == (2, [])


def test_one_formula_with_no_value_among_calculated_ones(tmp_path):
    path = xlsx(tmp_path / "a.xlsx", [["a", "b"], [1, "=1+1"], [2, "=2+2"]])
    with pytest.raises(pt.InputError, match="row 3.*Recalculate"):
        table(edited(path, SHEET, "1+1</f><v />", "1+1</f><v>2</v>")).numbers("b")
    assert table(edited(path, SHEET, "<v />", "<v>4</v>")).numbers("b").tolist() == [2, 4]


@pytest.mark.parametrize("kind", BOOKS)
def test_hidden_rows_are_read_and_reported(kind, tmp_path):
    path = BOOKS[kind](tmp_path / f"a.{kind}", [["Title"], [None], *grid(DATA)], hidden=[1, 5, 7])
    with pytest.warns(ReadingWarning, match="Hidden.*: rows 5, 7 of"):
        assert analyze(path).to_frame()["n_control"].item() == 8
    assert not table(BOOKS[kind](path, grid(DATA))).notes


@pytest.mark.parametrize("kind", BOOKS)
def test_which_columns_are_text(kind, tmp_path):
    typed = table(BOOKS[kind](tmp_path / f"a.{kind}", [["a", "b", "c"], ["101", 1, "1"], [None, 2, 2]]))
    assert [typed.stored_as_text(name) for name in "abc"] == [True, False, False]
    assert not table(BOOKS[kind](tmp_path / f"a.{kind}", [["a", "b"], ["101", "1"]])).stored_as_text("a")


def test_a_duration_is_in_seconds(tmp_path):
    found = table(xlsx(tmp_path / "a.xlsx", [["t", "u"], [dt.timedelta(hours=30), 1], [dt.time(0, 20), 1]]))
    assert found.numbers("t").tolist() == [108_000, 1200]
    assert "seconds" in str(found.notes[0])


def test_a_time_among_numbers_is_refused(tmp_path):
    with pytest.raises(pt.InputError, match="row 3, a time among plain numbers"):
        table(xlsx(tmp_path / "a.xlsx", [["t", "u"], [0.25, 1], [dt.time(12), 1]])).numbers("t")


@pytest.mark.parametrize("kind", BOOKS)
def test_errors_below_the_table_count_only_in_its_own_columns(kind, tmp_path):
    path = tmp_path / f"a.{kind}"
    assert analyze(BOOKS[kind](path, [*grid(DATA), [None, None, None, "#DIV/0!"]])).exclusions.empty
    with pytest.raises(pt.InputError, match="row 18"):
        analyze(BOOKS[kind](path, [*grid(DATA), [None, "#REF!", "#REF!"]]))


def test_repeats_in_ods(tmp_path):
    path = ods(tmp_path / "a.ods", [["a", "b", "c"], [7, "#REF!"], [None]])
    edited(path, "content.xml", 'office:value="7"', 'office:value="7" table:number-columns-repeated="2"')
    blank = (
        '<table:table-row table:number-rows-repeated="1048000"><table:table-cell table:number-columns-repeated="1024"/>'
    )
    edited(path, "content.xml", "<table:table-row><table:table-cell/>", blank)
    assert table(path).frame.to_numpy().tolist() == [[7, 7, "#REF!"]]
    edited(path, "content.xml", '"1024"', '"1024" office:value-type="float" office:value="1"')
    with pytest.raises(pt.InputError, match="past the limit of 10,000,000 cells"):
        table(path)


def test_one_text_shared_by_many_cells_is_counted_each_time(tmp_path):
    cells = "".join(f'<row r="{row}"><c r="A{row}" t="s"><v>0</v></c></row>' for row in range(1, 1000))
    files = {
        "xl/workbook.xml": '<workbook xmlns:r="r"><sheets><sheet name="a" r:id="1"/></sheets></workbook>',
        "_rels/.rels": '<Relationships><Relationship Id="1" Target="xl/workbook.xml" Type="http://schemas.'
        'openxmlformats.org/officeDocument/2006/relationships/officeDocument"/></Relationships>',
        "xl/_rels/workbook.xml.rels": '<Relationships><Relationship Id="1" Target="worksheets/a.xml" Type="http://'
        'schemas.openxmlformats.org/officeDocument/2006/relationships/worksheet"/></Relationships>',
        "xl/sharedStrings.xml": f"<sst><si><t>{'x' * (1 << 20)}</t></si></sst>",
        "xl/worksheets/a.xml": f"<worksheet><sheetData>{cells}</sheetData></worksheet>",
    }
    with pytest.raises(pt.InputError, match="text past the limit"):
        table(zipped(tmp_path / "a.xlsx", files))
