import datetime as dt

import numpy as np
import pandas as pd
import pytest

import pt_bridge as pt
from pt_bridge.io.options import Reading
from pt_bridge.io.read import read_table
from pt_bridge.io.values.column_types import TEXT
from pt_bridge.io.values.labels import factorized

NAN = np.nan


def column(values, **reading):
    return read_table(pd.DataFrame({"x": values}), Reading(**reading))


@pytest.mark.parametrize(
    ("texts", "reading", "numbers"),
    [
        ([" 1.5 ", ".", "NA", "", "-2e-3", "−4", "+.5", ".A"], {}, [1.5, NAN, NAN, NAN, -0.002, -4, 0.5, NAN]),
        (["1,5", "1.234,5", "1\u00a0234,5", "7"], {}, [1.5, 1234.5, 1234.5, 7]),
        (["1,234.5", "1,234", "1'000"], {}, [1234.5, 1234, 1000]),
        (["1,234", "0,125"], {}, [1.234, 0.125]),
        (["１．５"], {}, [1.5]),
        (["1,234"], {"decimal": ","}, [1.234]),
        (["1,234"], {"decimal": "."}, [1234]),
        (["1.234"], {"decimal": ","}, [1234]),
        (["<0.5", "-99.0", "3"], {"missing": ("<0.5", "-99")}, [NAN, NAN, 3]),
        ([1.234, "2,5", None], {}, [1.234, 2.5, NAN]),
        (pd.array([1, None], "Int32"), {}, [1, NAN]),
        (pd.Categorical([10.5, 3.0, None]), {}, [10.5, 3, NAN]),
    ],
)
def test_numbers(texts, reading, numbers):
    np.testing.assert_array_equal(column(texts, **reading).numbers("x"), numbers)


@pytest.mark.parametrize(
    ("texts", "message"),
    [
        (["5", "1,234"], "'1,234' in row 2.*decimal="),
        (["1.5", "2.5", "3,5"], "'3,5' in row 3.*other decimal mark"),
        (["1", "12%"], "'12%' in row 2.*not a number"),
        (["1", "1 2"], "not a number"),
        (["1", "-inf"], "infinite"),
        (["1", "1e999"], "infinite"),
        ([dt.date(2022, 5, 1), 2.0], "row 1.*not a number"),
    ],
)
def test_doubtful_numbers_are_refused(texts, message):
    with pytest.raises(pt.InputError, match=message):
        column(texts).numbers("x")


@pytest.mark.parametrize(
    ("text", "form"),
    [
        *(
            (text, None)
            for text in (
                "2022-04-05", "2022/4/5", "20220405", 20220405, "2022-04-05T23:30:00-05:00", "05APR2022", "5-Apr-22",
                "05APR2022:10:30:00", "April 5, 2022", "Tuesday, 5th April 2022", "05.04.2022", "5 Apr 2022 1:05 PM",
                "2022-04-05T10", "2022-04-05T23-05", "2022-04-05T1030Z", "20220405T10", "2022-04-05T-:30",
                "2022-04-05 10", "05APR2022:10", "5 April 2022 10 AM", "05.04.2022 10.30", "05.04.2022 10h30",
                dt.date(2022, 4, 5), pd.Timestamp("2022-04-05 23:30", tz="America/New_York"),
            )
        ),
        ("05/04/2022", "dmy"), ("4/5/22", "mdy"), ("22-04-05", "ymd"), ("2022-04-05", "dmy"),
        (44656.75, "excel"), (22740, "sas"), ("2022|095", "%Y|%j"),
    ],
)  # fmt: skip
def test_dates(text, form):
    times = column([text], date_format=form).times("x")
    assert times.text(times.values[0]) == "2022-04-05"


def test_one_clear_date_settles_the_order_of_the_others():
    for texts, first in ((["05/04/2022", "13/04/2022"], "2022-04-05"), (["05/04/2022", "04/13/2022"], "2022-05-04")):
        times = column(texts).times("x")
        assert times.text(times.values[0]) == first


@pytest.mark.parametrize(
    ("texts", "message"),
    [
        (["01/01/2022", "05/04/2022"], 'row 2.*date_format="dmy" or date_format="mdy"'),
        (["13/04/2022", "04/13/2022"], "not a full date written like the others"),
        (["2022-02-30"], "not a full date"),
        (["2022-04"], "not a full date"),
        (["sty-91"], "not a full date"),
        ([44656], "excel, sas or number"),
    ],
)
def test_doubtful_dates_are_refused(texts, message):
    with pytest.raises(pt.InputError, match=message):
        column(texts).times("x")


@pytest.mark.parametrize(
    ("values", "names", "ordered"),
    [
        (["10", 9, "1.0", 1, " 1 "], ["1", "9", "10"], True),
        (["Stage 10", "Stage 9"], ["Stage 9", "Stage 10"], True),
        (["IX", "V", "IV"], ["IV", "V", "IX"], True),
        (["2023-Q1", "2022-Q4"], ["2022-Q4", "2023-Q1"], True),
        (["Q1 2023", "Q4 2022"], ["Q1 2023", "Q4 2022"], False),
        (["1 Feb 2022", "9 Jan 2022"], ["9 Jan 2022", "1 Feb 2022"], True),
        (["NA", "None", "EU"], ["EU", "NA", "None"], False),
        (["1", "NA", "."], ["1"], True),
        (["e\u0301a", "\u00e9a\u00a0"], ["éa"], True),
        (pd.Categorical(["10", "9"]), ["9", "10"], True),
        (pd.Categorical(["late", "mid"], ["early", "mid", "late"]), ["mid", "late"], True),
    ],
)
def test_labels(values, names, ordered):
    labels = column(values).labels("x")
    assert (labels.names, labels.ordered) == (names, ordered)


@pytest.mark.parametrize(
    "pair",
    [
        ("Placebo", "placebo"),
        ("Low dose", "Low  dose"),
        ("1.1", "1.10"),
        ("01", "1"),
        ("Placebo", "Placebo."),
        ("AB", "ＡＢ"),
    ],
)
def test_similar_labels_need_a_decision(pair):
    with pytest.raises(pt.InputError, match='row 2.*similar_labels="merge"'):
        column(pair).labels("x")
    assert len(column(pair, similar_labels="merge").labels("x").names) == 1
    assert len(column(pair, similar_labels="keep").labels("x").names) == 2


def test_coding_in_parts_keeps_every_value():
    values = pd.Series(np.random.default_rng(1).choice(["a", "b", None], 300_001), dtype=TEXT)
    values = pd.concat([values, pd.Series([f"late {i}" for i in range(300)], dtype=TEXT)], ignore_index=True)
    codes, distinct = factorized(values)
    assert np.array([*distinct, ""])[codes].tolist() == values.fillna("").tolist()
