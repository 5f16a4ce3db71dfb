import json
import shlex

import numpy as np
import pandas as pd
import pytest

import pt_bridge as pt
from pt_bridge.errors import ReadingWarning
from pt_bridge.spelling import spelling_for
from tests.helpers import FLAGS, analyze, cli, in_r, make_trial, scenario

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
    swapped = failures(theirs.assign(TRT=["A", "B"]), map=["treatment=TRT"])
    assert swapped == [("A", "estimate"), ("B", "estimate"), ("A", "p_value"), ("B", "p_value")]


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
    checks = pt.compare(OURS.assign(df=9), OURS.assign(dof=9)).checks
    assert checks.query("status == 'not run'")["quantity"].tolist() == ["df", "dof"]


@pytest.mark.parametrize(
    ("theirs", "options", "message"),
    [
        (OURS[["treatment", "method"]], {}, "no number in common"),
        (OURS.drop(columns="treatment"), {}, "is the same in rows 1, 2.*`key`"),
        (OURS, {"rtol": "estimat=1e-3"}, "Did you mean 'estimate'"),
        (OURS, {"map": "estimate=beta"}, "no column 'beta'"),
        (OURS, {"atol": -1}, "must not be negative"),
        (OURS, {"skip": "estimat"}, "Did you mean 'estimate'"),
        (OURS, {"skip": ["estimate", "p_value"]}, "no number in common"),
        (OURS, {"skip": "treatment", "key": "treatment"}, "both a key and skipped"),
        (OURS, {"where": "treatment=C"}, "has no 'C'. Choose from 'A', 'B'"),
        (OURS, {"where": "arm=A"}, "no column 'arm'"),
        (OURS, {"where": ["treatment=A", "estimate=-2.5"]}, "No row of their table meets every `where`"),
        (OURS, {"where": "A"}, "COLUMN=VALUE"),
        (OURS, {"rename": "C=A"}, "`rename` names 'C'.*their label first"),
        (OURS, {"rename": ["A=B", "A=C"]}, "one new label"),
        (OURS, {"rename": "A=B"}, "is the same in rows 1, 2"),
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
        assert [check["status"] for check in json.loads(done.stdout)["checks"]] == ["passed"] * len(table) * 11
        assert cli("compare", ours, wrong).exit_code == 1


def table(text):
    header, *rows = (line.strip().split(",") for line in text.strip().splitlines())
    return pd.DataFrame(rows, columns=header)


def statuses(record, status):
    return set(record.checks.query("status == @status")["quantity"])


def notes(record):
    return record.checks.query("status == 'failed'").set_index("quantity")["note"]


ONE = table("""
    treatment,control,method,estimate,se,statistic,df,p_value,ci_lower,ci_upper
    Low,Sham,ols,0.3,0.06,5,40,0.0000059,0.199,inf
""")


@pytest.mark.parametrize(
    ("kept", "lacking"), [("df", ["estimate", "p_value"]), ("estimate", ["p_value"]), ("p_value", ["estimate"])]
)
def test_the_estimate_and_the_p_value_must_be_compared_or_waived(kept, lacking, tmp_path):
    ONE.to_csv(ours := tmp_path / "ours.csv", index=False)
    ONE[["treatment", kept]].to_csv(theirs := tmp_path / "theirs.csv", index=False)
    for pair in ((ours, theirs), (theirs, ours))[: 1 + (kept != "df")]:
        record = pt.compare(*pair)
        assert record.verdict.startswith("NOT PASSED")
        assert [problem.split()[0] for problem in record.problems] == lacking
        assert f'skip="{lacking[0]}"' in str(record)
        assert not pt.compare(*pair, skip=lacking[1:]).passed
        assert pt.compare(*pair, skip=lacking).passed
    done = cli("compare", ours, theirs)
    assert (done.exit_code, "NOT PASSED" in done.stdout, f"--skip {lacking[0]}" in done.stderr) == (2, True, True)


def test_a_blank_in_one_row_is_not_covered_by_another():
    ours = OURS.assign(p_value=[0.2, np.nan])
    assert pt.compare(ours, ours).problems[0].startswith("p_value was not compared for 'B, wls'")


@pytest.mark.parametrize(
    ("theirs", "options", "loose"),
    [
        ({"p_value": "<1"}, {"decimals": 4}, "p_value"),
        ({"p_value": ">0"}, {"decimals": 4}, "p_value"),
        ({"p_value": "<0.05"}, {"decimals": 4}, "p_value"),
        ({"p_value": "0"}, {"decimals": "p_value=0"}, "p_value"),
        ({"p_value": "0.9"}, {"atol": "p_value=1"}, "p_value"),
        ({"estimate": "<100"}, {"decimals": 4}, "estimate"),
        ({"estimate": ">0.001"}, {"decimals": 4}, "estimate"),
        ({"estimate": "0"}, {"decimals": "estimate=0"}, "estimate"),
        ({"estimate": "-7"}, {"rtol": "estimate=2"}, "estimate"),
    ],
)
def test_vacuous_values_prove_nothing(theirs, options, loose):
    record = pt.compare(ONE, ONE.assign(**theirs), **options)
    assert (record.passed, statuses(record, "not run") - {""}, statuses(record, "failed")) == (False, {loose}, set())


def test_tight_bounds_and_a_small_estimate_printed_as_zero_count():
    assert pt.compare(ONE, ONE.assign(p_value="<0.01"), decimals="p_value=2").passed
    assert pt.compare(ONE.assign(p_value=0.99999), ONE.assign(p_value=">.9999"), decimals="p_value=4").passed
    assert pt.compare(ONE.assign(estimate=0.001), ONE.assign(estimate="0.00"), decimals="estimate=2").passed


def test_sas_differences_of_means():
    theirs = table("""
        Effect,TRT,_TRT,Estimate,StdErr,DF,tValue,Probt,Lower,Upper
        TRT,Low,Sham,0.3000,0.0600,40,5.00,<.0001,0.1990,Infty
    """)
    options = {"map": "treatment=TRT", "decimals": 4}
    assert statuses(pt.compare(ONE, theirs, **options), "passed") == set(ONE) - {"treatment", "method"}
    wrong = theirs.assign(StdErr="0.0700", _TRT="High", Upper="-Infty")
    assert statuses(pt.compare(ONE, wrong, **options), "failed") == {"se", "control", "ci_upper"}
    assert pt.compare(ONE, wrong, **options, skip=["se", "control", "ci_upper"]).passed


def test_adjusted_p_values_are_matched_with_adjusted_ones():
    theirs = table("Label,Estimate,Probt,Adjp\nLow,0.3,0.01,0.02")
    assert pt.compare(ONE.assign(p_value=0.01), theirs).passed
    both = pt.compare(ONE.assign(p_value=0.02, p_unadjusted=0.01), theirs)
    assert statuses(both, "passed") == {"estimate", "p_value", "p_unadjusted"}
    assert "Adjp is adjusted" in notes(pt.compare(ONE.assign(p_value=0.01), theirs.drop(columns="Probt")))["p_value"]


def test_their_rows_are_picked_and_renamed_and_the_command_repeats_it(tmp_path):
    ONE.to_csv(ours := tmp_path / "ours.csv", index=False)
    table("""
        Dependent,Parameter,Estimate,StdErr,Probt
        y,Intercept,7,1,<.0001
        y,[arm=Low],0.3,0.06,<.0001
        y,[arm=Sham],0,.,not estimable
        z,[arm=Low],0.4,0.06,<.0001
    """).to_csv(theirs := tmp_path / "theirs.csv", index=False)
    options = {"rename": {"[arm=Low]": "Low"}, "decimals": 4, "skip": "se"}
    with spelling_for("shell"):
        record = pt.compare(ours, theirs, where={"Dependent": "y", "Parameter": "[arm=Low]"}, **options)
    assert record.passed
    assert "--where left out 3 rows" in str(record)
    assert record.provenance["inputs"][1]["rows"] == 4
    again = json.loads(cli(*shlex.split(record.provenance["command"])[1:], "--format", "json").stdout)
    assert (again["checks"], again["settings"]) == (record.to_dict()["checks"], record.settings)
    assert statuses(pt.compare(ours, theirs, where="Dependent=z", **options), "failed") == {"estimate"}


def test_labels_are_renamed_all_at_once():
    assert failures(OURS.assign(treatment=["B", "A"]), rename={"A": "B", "B": "A"}) == []


def test_a_lone_row_needs_no_label():
    assert pt.compare(ONE, table("term,estimate,p.value\narmLow,0.3,0.0000059")).passed


def test_the_columns_that_only_some_results_have():
    ours = OURS.assign(computed_by=["wls", "stratified"], simulated_trials=2000, tipping_point=[np.nan, 1.5])
    assert pt.compare(ours, ours).passed
    theirs = ours.assign(computed_by="wls", simulated_trials=2001, tipping_point=1.5)
    assert statuses(pt.compare(ours, theirs, rtol=0.01), "failed") == set(ours) - set(OURS)


@pytest.mark.parametrize(
    ("make", "inputs", "proof"),
    [
        (lambda: pt.power(scenario()), ["theta", "n_total"], "power"),
        (lambda: pt.sample_size(scenario(), power=0.8), ["theta"], "n_total"),
        (lambda: pt.simulate(scenario(), iterations=50, workers=1), ["theta", "iterations"], "mse"),
        (lambda: pt.reproduce("planned_power"), ["theta", "iterations"], "power"),
    ],
)
def test_tables_without_an_estimate_have_key_quantities_of_their_own(make, inputs, proof):
    frame = (result := make()).to_frame()
    keys = [name for name in ("study", "row", "scenario", "method") if name in frame]
    assert pt.compare(result, frame).passed
    assert pt.compare(result, frame[[*keys, proof]]).passed
    assert proof in pt.compare(result, frame[[*keys, *inputs]]).problems[0]


def test_any_other_table_must_be_compared_in_full():
    ours = table("treatment,a,df\nLow,1,40")
    assert pt.compare(ours, ours).passed
    assert not pt.compare(ours, ONE).passed


def from_r(code, data, folder):
    path = folder / "theirs.csv"
    model = 'd$arm <- relevel(factor(d$arm), "P"); delayedAssign("fit", lm(y ~ arm + factor(stage), d))'
    versus = 'versus <- function(fit, ...) contrast(emmeans(fit, "arm", ...), "trt.vs.ctrl")'
    in_r(f'{model}; {versus}; write.csv(as.data.frame({code}), "{path}"); 0', "broom", "emmeans", data=data)
    return path


@pytest.mark.r
@pytest.mark.parametrize(
    ("code", "options"),
    [
        ("tidy(fit, conf.int = TRUE)", {"where": "term=armT", "rename": "armT=T"}),
        ("summary(versus(fit), infer = TRUE)", {"rename": "T - P=T"}),
        ("tidy(versus(fit), conf.int = TRUE)", {}),
    ],
)
def test_broom_and_emmeans(code, options, tmp_path):
    theirs = from_r(code, data := make_trial(), tmp_path)
    record = pt.compare(analyze(data, method="ols", alternative="two-sided"), theirs, **options)
    assert (record.passed, record.settings["key"]) == (True, ["treatment"])
    assert statuses(record, "passed") >= {"estimate", "se", "statistic", "p_value", "ci_lower", "ci_upper"}
    for alternative, end in (("greater", "ci_upper"), ("less", "ci_lower")):
        why = notes(pt.compare(analyze(data, method="ols", alternative=alternative), theirs, **options))
        assert "fits a two-sided test" in why["p_value"]
        assert "interval is one-sided" in why[end]


@pytest.mark.r
def test_ratios_on_another_scale_fail_with_the_reason(tmp_path):
    data = make_trial([(60, 70)]).assign(y=lambda d: (d["y"] > 1).astype(int))
    ours = analyze(data, endpoint="binary", event=1, measure="or", method="iptw", alternative="two-sided")
    logit = "glm(y ~ arm, binomial, d, epsilon = 1e-14)"
    logs = from_r(f"summary(versus({logit}), infer = TRUE)", data, tmp_path)
    why = notes(pt.compare(ours, logs, rtol=1e-6))
    assert why.str.contains("the log of ours").to_dict() == dict.fromkeys(["estimate", "ci_lower", "ci_upper"], True)
    ratios = from_r(f'summary(versus({logit}, type = "response"), infer = TRUE)', data, tmp_path)
    assert notes(pt.compare(ours, ratios, rtol=1e-6)).str.contains("SE of the ratio").to_dict() == {"se": True}
    assert pt.compare(ours, ratios, rtol=1e-6, skip="se").passed


def test_only_a_mismatch_that_fits_is_explained():
    assert "reverse comparison" in notes(pt.compare(ONE, ONE.assign(estimate=-0.3)))["estimate"]
    assert notes(pt.compare(ONE, ONE.assign(estimate=-0.31, p_value=0.5))).tolist() == ["", ""]


def test_a_guessed_encoding_is_warned_of(tmp_path):
    (ours := ONE.assign(treatment="Héparine à forte dose")).to_csv(path := tmp_path / "sas.csv", encoding="cp1252")
    with pytest.warns(ReadingWarning, match="`encoding`"):
        pt.compare(ours, path)
