import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from statsmodels.stats.oneway import anova_generic

import pt_bridge as pt
from pt_bridge.errors import HeterogeneityWarning, SubgroupWarning
from pt_bridge.validation.qualification.trials import analyses
from tests.helpers import COLUMNS, PLATCOV, analyze, caught, close, in_r, make_trial, platcov, warns

BY_DATE = PLATCOV | {"stage": None, "date": "Rand_date"}


def grouped(sizes=((60, 60), (80, 40)), levels="abc", seed=1):
    data = make_trial(sizes, seed)
    return data.assign(g=np.random.default_rng(seed).choice(list(levels), len(data)))


def test_with_one_stage_each_subgroup_is_welchs_test_and_the_interaction_his_anova():
    data = grouped([(90, 70)])
    result = analyze(data, method="moderated", subgroup="g")
    tests = [
        stats.ttest_ind(part.query("arm == 'T'")["y"], part.query("arm == 'P'")["y"], equal_var=False)
        for _, part in data.groupby("g")
    ]
    ends = np.array([test.confidence_interval() for test in tests])
    assert result.subgroups[["ci_lower", "ci_upper"]].to_numpy() == close(ends)
    estimate, n = ends.mean(axis=1), np.array([test.df for test in tests]) + 1
    variance = (estimate / [test.statistic for test in tests]) ** 2
    expected = anova_generic(estimate, variance * n, n, use_var="unequal")
    found = result.interactions.loc[0, ["statistic", "df", "df_error", "p_value"]].tolist()
    assert found == close([expected.statistic, *expected.df, expected.pvalue])


@pytest.mark.parametrize("case", ["twelve stages", "covariates", "risk ratio", "ordinal", "adjusted Cox", "visits"])
def test_a_subgroup_is_the_analysis_of_its_rows(case):
    data, options = analyses()[case]
    options |= {"sparse": "drop", "treatment": "A", "adjust": "none"}
    options |= {} if "endpoint" in options else {"inference": "small-sample"}
    table = pt.analyze(data, **options, subgroup="site").subgroups
    alone = pt.analyze(data[data["site"] == "south"], **options | {"alternative": "two-sided", "margin": None})
    names = ["estimate", "se", "df", "ci_lower", "ci_upper", "n_treatment", "n_control"]
    assert table.query("level == 'south'")[names].to_numpy() == close(alone.to_frame()[names].to_numpy(), 1e-8)


def test_subgroups_keep_the_whole_trials_windows_and_change_no_result():
    data = grouped([(100, 100)], "ab").assign(day=np.tile(np.arange(100), 2))
    data.loc[(data["arm"] == "T") & (data["day"] > 50), "g"] = "a"
    result = analyze(data, stage=None, date="day", subgroup="g")
    assert result.subgroups["n_control"].tolist() == data.query("arm == 'P'")["g"].value_counts().sort_index().tolist()
    assert result.to_frame().equals(analyze(data, stage=None, date="day").to_frame())


@pytest.mark.usefixtures("short_screening")
@given(st.integers(0, 2**32), st.integers(2, 30))
def test_every_concurrent_patient_is_in_a_subgroup_or_counted(seed, n):
    data = grouped([(n, n), (9, 4), (5, 0)], ["a", "b", "c", None], seed)
    table = analyze(data, method="moderated", subgroup="g").subgroups
    counted = (table["n_treatment"] + table["n_control"] + table["left_out"]).tolist()
    expected = data.query("stage < 3")["g"].fillna("(missing)").value_counts().to_dict()
    assert dict(zip(table["level"], counted, strict=True)) == expected


def test_a_subgroup_that_cannot_be_analysed_is_named_and_a_tiny_one_is_not_tested():
    data = grouped([(60, 60)], "ab")
    data.loc[[0, 1], "g"] = "controls"
    data.loc[[2, 3, 4, 60, 61, 62], "g"] = "tiny"
    with warns(SubgroupWarning, "too small to analyse.*T: Subgroups too small to analyse: g = controls"):
        result = analyze(data, method="moderated", subgroup="g")
    assert result.subgroups["estimate"].isna().tolist() == [False, False, True, False]
    assert result.interactions["n_levels"].tolist() == [2]
    assert "g = controls: It has no treated patients" in str(result)
    assert "g = tiny: Fewer than 5" in str(result)


def test_subgroups_too_small_for_the_papers_test_are_pointed_out():
    data = grouped([(100, 50)] * 8, "a" * 9 + "b")
    assert (
        "Small or skewed subgroups: g = b"
        in caught(pt.analyze, data, **COLUMNS, sparse="drop", subgroup="g")[SubgroupWarning]
    )
    assert not analyze(data, subgroup="g", method="moderated").warnings


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"subgroup": "age"}, "'age' has 240 values.*groups them"),
        ({"subgroup": "arm"}, "take baseline columns"),
        ({"describe": "Y"}, "take baseline columns"),
        ({"subgroup": "gg"}, "no column 'gg'"),
    ],
)
def test_what_is_no_subgroup_is_refused(options, message):
    with pytest.raises(pt.InputError, match=message):
        analyze(grouped().assign(age=np.arange(240)), **options)


def test_a_plan_repeats_its_subgroups_and_a_look_may_add_them(tmp_path):
    data = grouped()
    result = analyze(data, method="moderated", subgroup="g", describe="stage")
    (plan := tmp_path / "plan.toml").write_text(result.to_plan())
    assert pt.analyze(data, plan=plan).to_dict() == result.to_dict()
    given = COLUMNS | {"method": "moderated", "monitoring": {"looks": [0.5, 1], "patients": 240}, "margin": 0.01}
    given |= {"alternative": "less", "history": tmp_path / "looks.json"}
    pt.monitor(data.query("stage == 1"), **given)
    assert pt.monitor(data, **given, subgroup="g").subgroups.equals(result.subgroups)


@pytest.mark.r
@pytest.mark.parametrize("suffix", [".csv", ".parquet"])
def test_the_r_program_repeats_platcovs_subgroups_flow_and_characteristics(suffix, tmp_path):
    data = pd.read_csv(platcov())
    data.loc[::9, "Sex"] = data.loc[::7, "Age"] = np.nan
    (data.to_csv if suffix == ".csv" else data.to_parquet)(path := tmp_path / f"trial{suffix}", index=False)
    options = {"sparse": "drop", "subgroup": ["Sex", "Site"], "describe": ["Age", "Variant"]}
    record = pt.validate(path, **BY_DATE, **options, method=["estimated", "moderated"], against="r")
    assert record.passed, record
    tables = record.checks.query("status == 'passed'")["key"].str.split(", ").str[-1]
    assert {"subgroups", "interactions", "flow", "characteristics", "heterogeneity"} <= set(tables)
    assert record.coverage["inference"] == record.coverage["estimates"] == record.coverage["selection"] == "checked"


@pytest.mark.parametrize("options", [{"sparse": "drop"}, {"method": "moderated"}])
def test_favipiravirs_stages_are_flagged_and_molnupiravirs_cell_of_two_is_not(options):
    with warns(HeterogeneityWarning, r"differs between the stages \('Favipiravir'\)"):
        result = pt.analyze(platcov(), **BY_DATE, **options)
    assert result.heterogeneity.query("flagged")["treatment"].tolist() == ["Favipiravir"]
    if "sparse" in options:
        assert result.homogeneity.set_index("treatment").loc["Molnupiravir", "p_value"] < 1e-9
        assert "p < 0.0001. Small stages inflate it." in str(result)


@pytest.mark.r
def test_with_constant_controls_the_test_of_the_stages_is_oneway_test():
    data = make_trial([(6, 9), (7, 14), (5, 6), (30, 4)])
    data["y"] = data["y"].where(data["arm"] == "T", 0)
    test = "oneway.test(y ~ stage, subset(d, arm == 'T' & stage < 4))[c('statistic', 'parameter', 'p.value')]"
    found = analyze(data).heterogeneity.loc[0, ["statistic", "df", "df_error", "p_value"]]
    assert found.tolist() == close(in_r(test, data=data))


def counts(*cells):
    """Each of `cells` is (events, n) on control and on treatment. They are both stages and subgroups."""
    rows = [
        (stage, f"g{stage}", arm, int(index < events))
        for stage, pair in enumerate(cells, 1)
        for arm, (events, n) in zip("PT", pair, strict=True)
        for index in range(n)
    ]
    return pd.DataFrame(rows, columns=["stage", "g", "arm", "y"])


EXTREME = counts(((15, 80), (20, 80)), ((20, 50), (0, 100)), ((15, 80), (22, 80)))
BINARY = {"endpoint": "binary", "event": 1}


@pytest.mark.parametrize(
    "options",
    [
        BINARY | {"method": "mh", "measure": "or"},
        BINARY | {"method": "stratified", "measure": "or"},
        {"outcome": "time", "endpoint": "survival", "status": "y", "event": 1, "method": "stratified"},
    ],
)
def test_an_infinite_ratio_is_never_left_out_of_a_test_in_silence(options):
    with warns(SubgroupWarning, "none is given.*g = g2"), warns(HeterogeneityWarning, "0 or infinite.*stage 2"):
        result = analyze(EXTREME.assign(time=2 - EXTREME["y"]), subgroup="g", **options)
    assert result.interactions.empty
    assert "no test" in str(result)
    assert "--" not in "".join(result.subgroups["note"])


def test_risk_differences_are_tested_with_agresti_and_caffos_risks():
    result = analyze(counts(((1, 8), (0, 6)), ((10, 20), (18, 20))), **BINARY, method="mh", subgroup="g")
    variance = 0.2 * 0.8 / 7 + (1 / 8) * (7 / 8) / 5 + 0.25 / 19 + (19 / 22) * (3 / 22) / 19
    for table in (result.heterogeneity, result.interactions):
        assert table["statistic"].item() == close((0.4 + 0.125) ** 2 / variance)


def test_bands_are_in_order_and_a_category_named_missing_is_missing():
    table = analyze(grouped(levels=["65-80", "<65", ">80", "(missing)", None]), method="moderated", subgroup="g")
    for levels in (table.subgroups["level"], table.characteristics["level"]):
        assert levels.tolist() == ["<65", "65-80", ">80", "(missing)"]


@pytest.mark.r
@pytest.mark.parametrize("measure", ["rd", "or"])
def test_the_r_program_agrees_on_extreme_and_missing_subgroups(measure):
    data = EXTREME.assign(code=np.arange(len(EXTREME)) % 4)
    data.loc[::11, "g"], data.loc[::13, "g"] = "(missing)", None
    record = pt.validate(data, **COLUMNS, **BINARY, method="mh", measure=measure, subgroup="g", describe="code")
    assert record.passed, record
