"""A whole plan: its keys, its conclusions, what fails, and what a reader is shown."""

import io
import json
import re
import runpy
import subprocess
import sys
import warnings

import pandas as pd
import pytest
from scipy import stats

import pt_bridge as pt
from pt_bridge.errors import IncompleteAnalysisError
from pt_bridge.validation.documents.content import Line, Table
from pt_bridge.validation.documents.read import document_of
from tests.helpers import AWKWARD, ROOT, cli, close, shared
from tests.studies import EFFECTS, patients, statuses, write_plan

YES, NO, UNTESTED, FAILED = "rejected", "not rejected", "not tested", "failed"


def incomplete(plan, match, **options):
    with pytest.raises(IncompleteAnalysisError, match=match) as error:
        pt.study(plan, **options)
    return error.value.result


def test_each_arms_sequence_stops_at_its_first_failure(tmp_path):
    study = pt.study(write_plan(tmp_path))
    assert statuses(study) == {"A": [YES, YES, YES], "B": [YES, NO, UNTESTED], "C": [NO, UNTESTED, UNTESTED]}
    results = study.results
    assert (results["reject"] == (results["status"] == YES)).all()
    assert (results["reject"] == (results["p_adjusted"] <= 0.05)).all()
    assert (results.query("status == @UNTESTED")["p_value"] < 0.001).all()
    other = results.query("analysis == 'Other'")
    assert set(other["status"]) == {"descriptive"} and other["p_adjusted"].isna().all()
    assert study["Other"].results["reject"].all() and not other["reject"].any()
    alone = pt.analyze(
        tmp_path / "trial.csv", outcome="y2", arm="arm", control="P", method="stratified", alternative="less"
    )
    pd.testing.assert_frame_equal(study["Second"].results, alone.results)
    assert set(alone.results) < set(results)
    assert "Second" in study
    with pytest.raises(KeyError, match="Did you mean 'Second'"):
        study["Secnd"]


@pytest.mark.parametrize(("across", "factor"), [("holm", 3), ("none", 1)])
def test_the_adjusted_p_by_hand(tmp_path, across, factor):
    data = patients(EFFECTS | {"A": (0.9, 0, 0), "B": (0.1, 0, 0)})
    study = pt.study(write_plan(tmp_path, {"First": {"method": "ols"}}, {"across_arms": across}, data))
    a, control = (data.query("arm == @arm")["y1"] for arm in "AP")
    p = stats.ttest_ind(a, control, alternative="greater").pvalue
    assert study.results["p_adjusted"][0] == close(factor * p)


def test_non_inferiority_and_then_superiority_on_one_outcome(tmp_path):
    changes = {"Not worse": {"outcome": "y2", "alternative": "less", "margin": 1}}
    study = pt.study(write_plan(tmp_path, changes, {"order": ["not worse", "Second"]}))
    assert statuses(study) == {"A": [YES, YES], "B": [YES, NO], "C": [YES, YES]}
    assert study.settings["names"] == ["Not worse", "Second", "First", "Third", "Other"]


def test_two_sided_harm_is_no_success(tmp_path):
    with pytest.warns(pt.PtBridgeWarning, match="side of harm for 'C'"):
        study = pt.study(write_plan(tmp_path, {"First": {"alternative": "two-sided", "benefit": "higher"}}))
    assert statuses(study)["C"] == [NO, UNTESTED, UNTESTED] and statuses(study)["A"] == [YES] * 3
    assert study.results.loc[2, ["direction", "favours", "p_adjusted"]].tolist() == ["lower", "control", 1]
    with pytest.warns(pt.PtBridgeWarning, match="harm would count as a success: .*'C' has a lower outcome"):
        study = pt.study(write_plan(tmp_path, {"First": {"alternative": "two-sided"}}))
    assert statuses(study)["C"] == [YES] * 3
    assert "a rejection may mean harm" in str(study)


def test_keys_at_the_top_are_replaced_or_removed_and_paths_are_from_the_plan(tmp_path):
    (tmp_path / "adam").mkdir()
    data = patients().assign(USUBJID=range(100))
    data[["USUBJID", "y2"]].to_csv(tmp_path / "adam/second.csv", index=False)
    changes = {
        "Second": {"data": "adam/second.csv", "adsl": "trial.csv", "covariate": []},
        "Third": {"covariate": "y1"},
        "Other": {"covariate": ""},
    }
    study = pt.study(write_plan(tmp_path, changes, data=data, covariate="y2"))
    assert [one.settings["covariate"] for one in study.analyses.values()] == [["y2"], [], ["y1"], []]
    assert [one["name"] for one in study.provenance["inputs"]] == ["plan.toml", "trial.csv", "second.csv"]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"outcom": "y"}, "Unknown key 'outcom' in plan.toml. Did you mean 'outcome'"),
        ({"changes": {"Third": {"benfit": "lower"}}}, "'benfit' in analysis 3 of plan.toml. Did you mean 'benefit'"),
        ({"changes": {"first": {"outcome": "y1"}}}, "two analyses called 'first'"),
        ({"changes": {"Third": {"name": ""}}}, "Give analysis 3 of plan.toml a name"),
        ({"changes": {"Third": {"data": ""}}}, "'Third' of plan.toml: It needs its file"),
        (
            {"testing": {"order": ["First", "Secnd"]}},
            "order names 'Secnd', which is no analysis. Did you mean 'Second'",
        ),
        ({"testing": {"order": ["First", "first"]}}, "twice"),
        ({"testing": {"order": []}}, "has no order"),
        ({"testing": {"across_arms": "dunnett"}}, "across_arms must be one of holm, none"),
        ({"testing": {"alpha": 0.025}}, "Move it to the top"),
        ({"adjust": "holm"}, 'adjust twice.*has adjust from the top.*write adjust = "" here'),
        ({"changes": {"Second": {"method": ["ols", "iptw"]}}}, "needs one test"),
        ({"changes": {"Second": {"method": "all"}}}, "needs one test"),
        ({"changes": {"Second": {"alpha": 0.025}}}, "'First', 'Second' differ in alpha"),
        ({"changes": {"Third": {"control": "C"}}}, "'First', 'Third' differ in control"),
        ({"changes": {"Third": {"treatment": "A"}}, "treatment": ["A", "B"]}, "differ in treatment"),
        ({"monitoring": {"looks": [0.5, 1]}}, r"does not allow for interim looks.*pt.monitor\(\)"),
        ({"changes": {"First": {"monitoring": {"looks": [1]}}}}, "does not allow for interim looks"),
        ({"ties": "breslow"}, "'First' of plan.toml: `ties` is for survival.*write ties = \"\" here"),
        ({"benefit": "higher"}, "'Second' of plan.toml: benefit is higher, but alternative is less.*from the top"),
        ({"analysis": {"name": "One"}}, "in double brackets"),
    ],
)
def test_a_mistake_in_the_plan_is_refused_before_any_work(tmp_path, keys, message):
    plan = write_plan(tmp_path, **keys)
    (tmp_path / "trial.csv").unlink()
    with pytest.raises(pt.InputError, match=message) as error:
        pt.study(plan)
    assert error.value.result is None and "trial.csv" not in str(error.value)


def test_each_kind_of_file_is_pointed_to_its_command(tmp_path):
    plan, examples = write_plan(tmp_path), ROOT / "examples"
    for words, pointer in (
        (["analyze", tmp_path / "trial.csv", "--plan", plan], "pt-bridge study"),
        (["study", ROOT / "tests/stored/plan_1.toml"], "pt-bridge analyze with --plan"),
        (["study", examples / "plan.toml"], "pt-bridge monitor with --plan"),
        (["study", examples / "activ.toml"], "pt-bridge power or simulate"),
        (["study", tmp_path / "trial.csv"], "takes a plan"),
        (["study", plan, "--report", tmp_path / "trial.csv"], "is an input"),
        (["validate", plan, "--alpha", 0.01], "every option from its plan. Leave out --alpha"),
    ):
        done = cli(*words)
        assert done.exit_code == 2 and pointer in done.stderr, done.stderr


@pytest.mark.usefixtures("plain_margins")
def test_an_analysis_that_fails_stops_the_sequence_and_loses_no_other(tmp_path):
    whole = pt.study(write_plan(tmp_path))
    plan = write_plan(tmp_path, {"Second": {"data": "lost.csv"}})
    study = incomplete(plan, "Analysis 'Second': There is no file", report=tmp_path / "study.html")
    assert statuses(study) == {"A": [YES, FAILED, UNTESTED], "B": [YES, FAILED, UNTESTED], "C": [NO, FAILED, UNTESTED]}
    assert list(study.analyses) == ["First", "Third", "Other"]
    assert not (study.results["p_adjusted"] < whole.results["p_adjusted"]).any()
    assert "Not analysed: Analysis &#39;Second&#39;" in (tmp_path / "study.html").read_text("utf-8")
    with pytest.raises(KeyError, match="'Second' failed. There is no file"):
        study["Second"]
    done = cli("study", plan, "--format", "json")
    (tmp_path / "study.json").write_text(done.stdout)
    again = cli("report", tmp_path / "study.json")
    assert (
        done.exit_code == again.exit_code == 2
        and again.stdout == cli("study", plan).stdout
        and "lost.csv" in again.stderr
    )


def test_with_no_result_at_all_the_error_has_none(tmp_path):
    with pytest.raises(pt.InputError, match="(?s)'First': There is no arm 'Q'.*'Other'") as error:
        pt.study(write_plan(tmp_path, control="Q"))
    assert error.value.result is None


def test_an_arm_that_fails_keeps_its_share_of_alpha(tmp_path):
    data = patients(EFFECTS | {"A": (0.9, 0, 0)})
    data.loc[data["arm"] == "B", "y1"] = None
    study = incomplete(write_plan(tmp_path, data=data), "Analysis 'First': Cannot analyse 'B'")
    assert statuses(study)["B"] == [FAILED, UNTESTED, UNTESTED]
    assert study.results["p_adjusted"][0] == close(3 * study.results["p_value"][0])


def test_an_arm_that_one_file_lacks_or_spells_otherwise_is_not_passed_over(tmp_path):
    patients().replace({"arm": {"A": "a."}}).to_csv(tmp_path / "other.csv", index=False)
    plan = write_plan(tmp_path, {"Second": {"data": "other.csv"}})
    study = incomplete(plan, "Analysis 'Second': It has no arm 'A', which 'First' has. Its arms are .*'a.'")
    assert statuses(study)["A"] == [YES, FAILED, UNTESTED] and statuses(study)["a."] == [FAILED, UNTESTED, FAILED]
    with pytest.warns(pt.PtBridgeWarning, match="'Other' may be incomplete. It has no arm 'A'"):
        pt.study(write_plan(tmp_path, {"Other": {"data": "other.csv"}}))
    chosen = pt.study(write_plan(tmp_path, {"Other": {"treatment": "A"}}))
    assert not any("no arm" in text for text in chosen.warnings)


def test_a_warning_keeps_its_class_and_names_its_analysis(tmp_path):
    data = patients()
    data.loc[:8, "y2"] = None
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        study = pt.study(write_plan(tmp_path, data=data))
    assert study.warnings == [str(one.message) for one in caught]
    (missing,) = (one for one in caught if one.category is pt.errors.MissingDataWarning)
    assert str(missing.message).startswith("Analysis 'Second': ") and missing.filename == __file__


def test_without_an_order_everything_is_descriptive(tmp_path):
    plan = write_plan(tmp_path, {"First": {"method": ["ols", "iptw"], "adjust": "holm"}})
    plan.write_text(plan.read_text().partition("[testing]")[0])
    study = pt.study(plan)
    assert set(study.results["status"]) == {"descriptive"} and not study.results["reject"].any()
    assert len(study.results) == 15 and "no order of testing" in str(study)


@pytest.mark.usefixtures("plain_margins")
def test_no_output_shows_a_nominal_decision_and_a_stored_study_gives_them_all_again(tmp_path):
    data = patients().query("arm != 'A'").replace({"arm": {"B": AWKWARD}})
    changes = {"Other": {"name": f"=1+{AWKWARD}"}}
    reports = [tmp_path / name for name in ("study.html", "study.rtf")]
    study = pt.study(write_plan(tmp_path, changes, data=data), report=reports)
    page, rtf = (path.read_text("utf-8") for path in reports)
    assert "<script>" not in page
    for text in (str(study), page, rtf):
        parts = document_of("", text).parts
        tables = [one for one in parts if isinstance(one, Table)]
        assert tables[0].headings[-1] == "Conclusion"
        assert not any(
            re.match(r"Reject|yes$|\s*p(,|$)", cell)
            for one in tables
            for row in [one.headings, *one.rows]
            for cell in row
        )
        said = [one.text for one in parts if isinstance(one, Line) and "The study's conclusion" in one.text]
        assert any(f"{AWKWARD}, not tested" in one and "C, not tested" in one for one in said)
    assert "are not the study's conclusions" in str(study["Third"])
    assert (
        pd.read_csv(io.StringIO(cli("study", tmp_path / "plan.toml", "--format", "csv").stdout))["analysis"].iloc[-1][0]
        == "'"
    )

    (stored := tmp_path / "study.json").write_text(json.dumps(study.to_dict(), allow_nan=False))
    (tmp_path / "trial.csv").unlink()
    loaded = pt.load(stored)
    assert loaded.to_dict() == study.to_dict() and str(loaded) == str(study)
    assert loaded["Second"].results["ci_lower"].tolist() == [-float("inf")] * 2


def test_the_example_runs_as_it_is_and_its_data_are_the_scripts():
    script = runpy.run_path(str(ROOT / "scripts/write-study-example"))
    assert script["patients"]().to_csv(index=False, lineterminator="\n") == script["PATH"].read_text()
    study = pt.study(ROOT / "examples/study.toml")
    assert statuses(study) == {"A": [YES] * 3, "B": [YES, NO, UNTESTED]} and not study.warnings


def test_the_function_is_not_hidden_by_its_folder():
    code = "import pt_bridge.study.order, pt_bridge as pt; from pt_bridge import study; print(study is pt.study, study)"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout.startswith("True <func")


def test_the_cdisc_pilot_from_two_files(tmp_path):
    (plan := tmp_path / "pilot.toml").write_text(
        f"""arm = "TRTP"
control = "Placebo"
alternative = "two-sided"
benefit = "lower"
method = "recommended"
[[analysis]]
name = "CIBIC+"
data = '{shared("data/adqscibc.xpt")}'
outcome = "AVAL"
where = {{ EFFFL = "Y", ANL01FL = "Y", AVISITN = 24 }}
allow = "imputed-rows"
[[analysis]]
name = "Time to event"
data = '{shared("data/adtte.xpt")}'
endpoint = "survival"
outcome = "AVAL"
censor = "CNSR"
[testing]
order = ["CIBIC+", "Time to event"]
"""
    )
    study = pt.study(plan)
    assert list(statuses(study).values()) == [[NO, UNTESTED]] * 2
    assert study["Time to event"].results["reject"].all() and set(study.results["favours"][2:]) == {"control"}


@pytest.mark.parametrize("top", ['benefit = "lower"\nalternative = "two-sided"', 'alternative = "less"'])
@pytest.mark.parametrize(
    "own", ['endpoint = "survival"\ncensor = "c"\nmeasure = "rmst"\nhorizon = 2', 'time = "t"\nmeasure = "ratio"']
)
def test_a_measure_that_turns_the_direction_round_does_not_inherit_it(tmp_path, top, own):
    start = f'data = "none.csv"\narm = "arm"\ncontrol = "P"\noutcome = "y"\n{top}\n[[analysis]]\nname = "One"\n'
    (plan := tmp_path / "plan.toml").write_text(start + own)
    with pytest.raises(pt.InputError, match=f"may point the other way.*its own {top.split()[0]}"):
        pt.study(plan)
    plan.write_text(f"{start}{own}\n{top.replace('lower', 'higher').replace('less', 'greater')}")
    with pytest.raises(pt.InputError, match=r"none\.csv"):
        pt.study(plan)


def test_a_pool_is_the_same_arms_throughout_the_order(tmp_path):
    with pytest.raises(pt.InputError, match="differ in pool"):
        pt.study(write_plan(tmp_path, {"First": {"pool": "AB=A,B"}, "Second": {"pool": {"AB": ["A", "C"]}}}))
