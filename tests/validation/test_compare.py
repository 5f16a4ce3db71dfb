import json

import pandas as pd
import pytest

import pt_bridge as pt
from tests.helpers import FLAGS, analyze, cli, make_trial

OURS = pd.DataFrame({"treatment": ["A", "B"], "method": "wls", "estimate": [0.125, -2.5], "p_value": [1e-15, 0.04321]})


def failures(theirs, **options):
    record = pt.compare(OURS, theirs, **options)
    found = record.checks.query("status == 'failed'")
    assert record.passed == found.empty
    return list(zip(found["key"].str[0], found["quantity"], strict=True))


def test_rows_are_matched_by_key_and_columns_by_the_map():
    theirs = (
        OURS[::-1].rename(columns={"treatment": "TRT", "p_value": "Probt", "estimate": "ESTIMATE"}).assign(method="WLS")
    )
    assert failures(theirs, map={"treatment": "TRT", "p_value": "Probt"}) == []
    assert failures(theirs.assign(TRT=["A", "B"]), map=["treatment=TRT"]) == [("A", "estimate"), ("B", "estimate")]


def test_punctuation_in_a_header_does_not_hide_a_column():
    assert failures(OURS.drop(columns="p_value").assign(**{"P.Value": [1e-15, 0.5]})) == [("B", "p_value")]


def test_counts_must_be_equal_whatever_the_general_tolerance():
    assert not pt.compare(OURS.assign(n_control=1000), OURS.assign(n_control=1001), rtol=0.01).passed


def test_missing_and_extra_rows_fail():
    assert failures(OURS[:1]) == [("B", "row")]
    assert failures(pd.concat([OURS, OURS[:1].assign(treatment="C")])) == [("C", "row")]


def test_two_tiny_p_values_are_not_equal():
    theirs = OURS.assign(p_value=[2e-15, 0.04321])
    for options in ({}, {"atol": 1e-6}, {"decimals": 5}):
        assert failures(theirs, **options) == [("A", "p_value")]
    assert failures(theirs, atol={"p_value": 1e-12}) == []


def test_each_quantity_has_its_own_tolerance():
    theirs = OURS.assign(estimate=OURS["estimate"] * 1.001, p_value=OURS["p_value"] * 1.001)
    assert {quantity for _, quantity in failures(theirs, rtol="estimate=0.01")} == {"p_value"}
    assert failures(theirs, rtol=[1e-12, "estimate=0.01", "p_value=0.01"]) == []


@pytest.mark.parametrize(
    ("estimates", "p_values", "wrong"),
    [
        (["0.13", "-2.50"], ["<.0001", "0.0432"], []),
        (["0.12", "-2.50"], ["0.0000", "0.0432"], []),
        (["0.14", "-2.51"], ["<.0001", "0.0433"], [("A", "estimate"), ("B", "estimate"), ("B", "p_value")]),
        (["0.13", "."], ["<.0001", "<.0001"], [("B", "estimate"), ("B", "p_value")]),
    ],
)
def test_printed_values_under_either_rounding_rule(estimates, p_values, wrong):
    assert failures(OURS.assign(estimate=estimates, p_value=p_values), decimals=[2, "p_value=4"]) == wrong


def test_a_column_that_was_not_compared_is_listed_as_not_run():
    checks = pt.compare(OURS, OURS.rename(columns={"p_value": "p"})).checks
    assert checks.query("status == 'not run'")["quantity"].tolist() == ["p_value", "p"]


@pytest.mark.parametrize(
    ("theirs", "options", "message"),
    [
        (OURS[["treatment", "method"]], {}, "no number in common"),
        (OURS.drop(columns="treatment"), {}, "is the same in rows 1, 2.*--key"),
        (OURS, {"rtol": "estimat=1e-3"}, "Did you mean 'estimate'"),
        (OURS, {"map": "estimate=beta"}, "no column 'beta'"),
        (OURS, {"atol": -1}, "must not be negative"),
    ],
)
def test_bad_comparisons(theirs, options, message):
    with pytest.raises(pt.InputError, match=message):
        pt.compare(OURS, theirs, **options)


def test_our_json_and_csv_against_a_table_from_a_german_spreadsheet(tmp_path):
    data = make_trial(arm="=T")
    data.to_csv(trial := tmp_path / "trial.csv", index=False)
    table = analyze(data, method="all").to_frame()
    table.to_csv(theirs := tmp_path / "theirs.csv", sep=";", decimal=",", index=False, encoding="utf-16")
    table.assign(reject=~table["reject"]).to_csv(wrong := tmp_path / "wrong.csv", index=False)
    for form in ("json", "csv"):
        (ours := tmp_path / f"ours.{form}").write_text(
            cli("analyze", trial, *FLAGS, "--method", "all", "--format", form).stdout
        )
        done = cli("compare", ours, theirs, "--rtol", 0, "--format", "json")
        assert done.exit_code == 0
        assert [check["status"] for check in json.loads(done.stdout)["checks"]] == ["passed"] * 6 * 11
        assert cli("compare", ours, wrong).exit_code == 1
