import datetime as dt
import struct

import openpyxl
import pytest
import xlwt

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


def doubted(path):
    found = table(path)
    found.raw("x")
    return any("formula whose saved value is 0" in str(note) for note in found.notes)


@pytest.mark.parametrize(
    ("kind", "value", "idle"),
    [
        *(("n", zero, True) for zero in ("0.0", "0.00", "-0", "0E0", "0.0e+00", ".0")),
        ("str", "0.0", True),
        ("b", "0", True),
        *(("n", number, False) for number in ("0.01", "10", "1e-300")),
        ("str", "-", False),
        ("b", "1", False),
    ],
)
def test_every_spelling_of_a_formulas_zero(kind, value, idle, tmp_path):
    for formula in ("<f>A1</f>", '<f t="shared" si="0"/>'):
        cell = f'<c r="D4" t="{kind}">{formula}<v>{value}</v></c>'
        path = edited(xlsx(tmp_path / "a.xlsx", with_cell(7)), SHEET, '<c r="D4" t="n"><v>7</v></c>', cell)
        if idle:
            with pytest.raises(pt.InputError, match="row 4.*Recalculate"):
                table(path).labels("x")
        assert doubted(edited(path, "xl/workbook.xml", ' fullCalcOnLoad="1"', "")) == idle


@pytest.mark.parametrize(
    ("kind", "value", "idle"),
    [
        ("float", 'value="0.0"', True),
        ("percentage", 'value="0E0"', True),
        ("boolean", 'boolean-value="false"', True),
        ("time", 'time-value="PT00H00M00S"', True),
        ("date", 'date-value="1899-12-30"', True),
        ("float", 'value="0.5"', False),
        ("time", 'time-value="PT10H00M00S"', False),
    ],
)
def test_a_formulas_zero_in_ods(kind, value, idle, tmp_path):
    path = ods(tmp_path / "a.ods", with_cell("=A1"))
    assert doubted(edited(path, "content.xml", '=A1"', f'=A1" office:value-type="{kind}" office:{value}')) == idle


def test_a_formulas_zero_in_xls(tmp_path):
    content, empty = xls(tmp_path / "a.xls", with_cell("=A1")).read_bytes(), b"\3\0\0\0\0\0\xff\xff"
    results = {
        struct.pack("<d", -0.0): True,
        struct.pack("<d", 0.5): False,
        b"\1\0\0\0\0\0\xff\xff": True,
        b"\1\0\1\0\0\0\xff\xff": False,
    }
    for result, idle in results.items():
        assert doubted(saved(tmp_path / "b.xls", content.replace(empty, result))) == idle


def formatted(folder, form, value):
    """A cell as .xls and as .xlsx. `form` is a format's text, or the number of a built-in one."""
    old, new, text = xlwt.Workbook(), openpyxl.Workbook(), form if isinstance(form, str) else "0.0000000"
    sheet = old.add_sheet("Data")
    sheet.write(0, 0, "x")
    sheet.write(1, 0, value, xlwt.easyxf(num_format_str=text))
    new.active.append(["x"])
    new.active.cell(2, 1, value).number_format = text
    old.save(str(first := folder / "a.xls"))
    new.save(second := folder / "a.xlsx")
    if isinstance(form, int):
        content = first.read_bytes()
        at = content.rindex(b"\xe0\0\x14\0") + 6  # the format of the last XF record
        saved(first, content[:at] + struct.pack("<H", form) + content[at + 2 :])
        edited(second, "xl/styles.xml", '<xf numFmtId="164"', f'<xf numFmtId="{form}"')
    return first, second


@pytest.mark.parametrize(
    "form", ["[h]", "[HH]", "[m]", "[ss].00", '[h]" hours"', "[Red][h]:mm", "[$-409][h]:mm", "[h];-[h]", 46, 79]
)
def test_every_format_of_a_duration(form, tmp_path):
    for found in map(table, formatted(tmp_path, form, 1.25)):
        assert found.numbers("x").tolist() == [30 * 3600]
        assert "seconds" in str(found.notes[0])


@pytest.mark.parametrize(
    ("form", "value", "expected"),
    [
        *((form, 44_563, "2022-01-02") for form in (27, 31, 36, 50, 58, 71, 81)),
        *((form, 0.25, "06:00:00") for form in (32, 75, "s.000")),
        *((form, 1.25, "1.25") for form in ('0.0 "[h]"', r"0.0\h", "[Magenta]0.0", '0" s.0"', 59)),
    ],
)
def test_built_in_formats_and_those_that_only_look_like_times(form, value, expected, tmp_path):
    for found in map(table, formatted(tmp_path, form, value)):
        assert found.labels("x").names == [expected]
