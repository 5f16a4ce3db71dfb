"""How outcomes and covariates are read, and what the result says of it."""

import numpy as np
import pandas as pd
import pytest

import pt_bridge as pt
from pt_bridge import errors
from tests.helpers import analyze, caught, close, left_out, make_trial, shared
from tests.trials import EVENT, deaths


@pytest.mark.parametrize("options", [EVENT, {"endpoint": "survival", "outcome": "time", "status": "y", "event": "Y"}])
def test_blanks_beside_y_are_non_events(options):
    with pytest.warns(errors.ReadingWarning, match='taken as non-events.*missing="y="'):
        result = analyze(deaths().replace("N", ""), **options)
    pd.testing.assert_frame_equal(result.to_frame(), analyze(deaths(), **options).to_frame())
    with pytest.raises(pt.InputError, match="only 'dead' and .* blanks.*fill them in"):
        analyze(deaths().replace({"N": None, "Y": "dead"}), **options | {"event": "dead"})


def test_blanks_that_are_declared_unknown_or_stand_beside_a_non_event_are_missing():
    survival = {"endpoint": "survival", "outcome": "time", "status": "y", "event": "Y"}
    everyone = deaths().assign(y=lambda d: np.where(d.index < 3, "", "Y"))
    assert left_out(analyze(everyone, **survival, missing="y=")) == {"missing outcome": 3}
    assert left_out(analyze(deaths().assign(y=lambda d: d["y"].mask(d.index < 3)), **EVENT)) == {"missing outcome": 3}


def test_a_code_for_one_column_leaves_the_others():
    options = {"outcome": "months", "arm": "arm", "control": "C", "endpoint": "survival", "status": "died", "event": 1}
    path = shared("cases/missing9.csv")
    assert pt.analyze(path, **options, missing="died=9").to_frame().loc[0, "estimate"] == close(0.6991755, 1e-7)
    with pytest.raises(pt.InputError, match="No censored patient has a time.*check `missing`"):
        pt.analyze(path, **options, missing=9)
    warned = caught(pt.analyze, path, **options, missing=9, allow="incomplete-follow-up")
    assert "met in 'months' (" in warned[errors.ReadingWarning]
    with pytest.raises(pt.InputError, match="names no column.*Did you mean 'died'"):
        pt.analyze(path, **options, missing="deid=9")


def test_a_site_number_stored_as_text_enters_as_categories():
    options = {"outcome": "AVAL", "arm": "ARM", "control": "Placebo", "covariate": "SITEID"}
    path = shared("cases/site_text.xpt")
    for data in (path, pt.read_trial(path)):
        with pytest.warns(errors.ReadingWarning, match="stored as text, so its digits entered as categories"):
            result = pt.analyze(data, **options)
        assert result.to_frame().loc[0, "estimate"] == close(0.04054, 1e-4)
    assert "Covariates entered: SITEID as categories." in str(result)
    assert "Covariates entered: SITEID as a line." in str(pt.analyze(pt.read_trial(path).astype(str), **options))


@pytest.mark.parametrize("suffix", ["xlsx", "parquet", "dta"])
@pytest.mark.parametrize("options", [{}, EVENT | {"outcome": "died"}])
def test_a_site_is_text_beside_numbers_that_the_analysis_does_not_use(suffix, options, tmp_path):
    data = make_trial([(20, 20)]).assign(stage="all", site=list("1234" * 10), died=list("YNNYN" * 8))
    path = tmp_path / f"trial.{suffix}"
    {"xlsx": data.to_excel, "parquet": data.to_parquet, "dta": data.to_stata}[suffix](path)
    with pytest.warns(errors.ReadingWarning, match="stored as text"):
        assert "site as categories" in str(analyze(path, covariate="site", **options))


def test_the_result_says_how_each_column_was_read(tmp_path):
    data = make_trial([(3, 3), (4, 4)]).assign(y=[-99, "NA", *range(12)], age=np.arange(14) ** 2, day="05/04/2022")
    data.assign(kind=list("abbaab" + "abab" * 2)).to_csv(path := tmp_path / "trial.csv", index=False)
    options = {"covariate": ["age", "kind"], "missing": "y=-99", "date": "day", "date_format": "dmy"}
    result = analyze(path, **options, method="stratified")
    rows = {row["column"]: row for row in result.to_dict()["columns"]}
    shown = {name: [row[key] for key in ("role", "read_as", "values", "missing")] for name, row in rows.items()}
    assert shown == {
        "y": ["outcome", "numbers", "0 to 11", "-99: 1, NA: 1"],
        "age": ["covariate", "a line", "0 to 169", ""],
        "kind": ["covariate", "categories", "a, b", ""],
        "arm": ["arm", "labels", "P, T", ""],
        "stage": ["stage", "labels", "1, 2", ""],
        "day": ["date", "dates", "2022-04-05 to 2022-04-05", ""],
    }
    assert "-99: 1, NA: 1" in result.to_html()


def graded(names):
    data = make_trial()
    return data.assign(y=np.array(names, dtype=object)[np.digitize(data["y"], [1, 2, 3])])


@pytest.mark.parametrize(
    "names", [["9_dead", "10 = poor", "11: fair", "12) good"], ["(-Inf,-2]", "(-2,0.5]", "(0.5,10]", "(10,20]"]]
)
def test_numbered_labels_show_their_order(names):
    expected = analyze(graded(range(4)), endpoint="ordinal").to_frame()
    pd.testing.assert_frame_equal(analyze(graded(names), endpoint="ordinal").to_frame(), expected)


def test_an_order_that_a_program_made_from_the_alphabet_does_not_pass_in_silence():
    data = graded(["0", "1-2", "3-5", ">5"])
    with pytest.raises(pt.InputError, match="do not show their order"):
        analyze(data.assign(y=pd.Categorical(data["y"], [">5", "0", "1-2", "3-5"])), endpoint="ordinal")
    coded = graded([3, 2, 4, 1]).astype({"y": int})
    coded.attrs["value_labels"] = {"y": {1: "Dead", 2: "Mild", 3: "None", 4: "Severe"}}
    assert "Dead < Mild < None < Severe" in caught(analyze, coded, endpoint="ordinal")[errors.ReadingWarning]


def test_a_code_that_is_labelled_unknown_is_pointed_out_until_it_is_declared():
    data = make_trial().assign(age=lambda d: np.where(d.index % 50 == 0, 999, d.index % 60))
    data.attrs["value_labels"] = {"age": {999: "Unknown"}}
    assert 'add missing="age=999"' in caught(analyze, data, covariate="age")[errors.ReadingWarning]
    assert errors.ReadingWarning not in caught(analyze, data, covariate="age", missing={"age": 999})
