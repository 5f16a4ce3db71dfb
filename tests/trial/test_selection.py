import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pt_bridge as pt
from pt_bridge import errors
from tests.helpers import PLATCOV, ROOT, analyze, close, left_out, make_trial, platcov, warns

NIRMATRELVIR = "Nirmatrelvir + Ritonavir"


def test_controls_of_other_stages_are_left_out_and_change_nothing():
    data = make_trial([(9, 0), (20, 20), (7, 0), (20, 10)])
    result = analyze(data)
    assert left_out(result) == {"control not concurrent: stage without the arm": 16}
    assert result.to_frame().equals(analyze(data[data["stage"] % 2 == 0]).to_frame())


@pytest.mark.usefixtures("short_screening")
@given(st.integers(0, 10**6), st.sampled_from(["drop", "merge"]))
def test_every_row_is_analysed_or_counted_once(seed, sparse):
    rng, n = np.random.default_rng(seed), 600
    data = pd.DataFrame({"arm": rng.choice(list("PPAB"), n), "day": rng.integers(0, 99, n), "y": rng.normal(size=n)})
    data = data.assign(site=rng.integers(0, 3, n), keep=rng.choice(list("YYYN"), n), stage=data["day"] // 20)
    data = data.query("arm != 'B' or (day > 35 and site > 0)").assign(y=lambda d: d["y"].mask(d["y"] > 1.5))
    data["flag"] = (data["arm"] == "A") | (data.index % 9 > 0)
    result = analyze(data, date="day", strata="site", where="keep=Y", eligible="A=flag", sparse=sparse)
    rows = result.to_frame().set_index("treatment")
    counted = result.exclusions.groupby("treatment")["rows"].sum() + rows["n_treatment"] + rows["n_control"]
    assert counted.tolist() == [len(data)] * 2


@pytest.mark.parametrize(
    ("sizes", "stages"),
    [
        ([(5, 5), (5, 1), (5, 5)], {"1+2": 6, "3": 5}),
        ([(5, 1), (5, 5), (5, 5)], {"1+2": 6, "3": 5}),
        ([(0, 1), (1, 1), (1, 3), (5, 5), (0, 9), (1, 2)], {"1+2+3": 5, "4+5+6": 16}),
        ([(5, 5), (9, 0), (5, 1)], {"1+3": 6}),
    ],
)
def test_a_sparse_stage_joins_the_one_before_it(sizes, stages):
    with pytest.warns(errors.SparseStageWarning, match="merged"):
        result = analyze(make_trial(sizes), sparse="merge")
    assert result.stages.set_index("stage")["n_treatment"].to_dict() == stages


def test_merging_equals_relabelling_and_stays_within_the_stratum():
    north = make_trial([(5, 5), (5, 1), (5, 5)]).assign(site="north")
    south = make_trial([(5, 5)] * 3, seed=2).assign(site="south")
    merged = analyze(pd.concat([north, south]), strata="site", sparse="merge", method="all").to_frame()
    relabelled = pd.concat([north.replace({"stage": {2: 1}}), south])
    pd.testing.assert_frame_equal(merged[:6], analyze(relabelled, strata="site", method="all").to_frame()[:6])
    keep_small = analyze(pd.concat([north, south]), strata="site", method=["moderated", "stratified"]).to_frame()
    pd.testing.assert_frame_equal(merged[6:].reset_index(drop=True), keep_small)


def test_a_stage_whose_treated_outcomes_are_all_missing_is_sparse_not_absent():
    data = make_trial().assign(y=lambda d: d["y"].mask((d["stage"] == 2) & (d["arm"] == "T")))
    with pytest.raises(pt.InputError, match=r'stage 2 \(0 treated and 50 control.*sparse="drop"'):
        analyze(data)
    with warns(errors.MissingDataWarning, "25 with a missing outcome"):
        assert left_out(analyze(data, sparse="drop")) == {"missing outcome": 25, "sparse stage dropped": 50}


def test_an_order_of_stages_is_never_guessed_from_words():
    data = make_trial([(5, 5), (5, 5), (5, 1)]).replace({"stage": {1: "early", 2: "mid", 3: "late"}})
    for options in ({"sparse": "merge"}, {"sparse": "drop", "method": "design", "weights": [0.2, 0.8]}):
        with pytest.raises(pt.InputError, match="`stage_order`"):
            analyze(data, **options)
    ordered = analyze(data, sparse="merge", stage_order=["early", "mid", "late"])
    assert ordered.stages["stage"].tolist() == ["early", "mid+late"]


def test_sharing_an_epoch_does_not_make_a_control_concurrent():
    with pytest.warns(errors.ConcurrencyWarning, match="inferred"):
        result = pt.analyze(platcov(), **PLATCOV, treatment=NIRMATRELVIR, date="Rand_date", sparse="merge")
    assert left_out(result)["control not concurrent: outside the arm's window"] == 18


def test_controls_from_a_site_without_the_arm_are_named():
    options = PLATCOV | {"treatment": NIRMATRELVIR, "sparse": "drop"}
    with warns(errors.ConcurrencyWarning, "controls are from sites.*18 controls in br003"):
        pt.analyze(platcov(), **options, site="Site")
    with warns(errors.ConcurrencyWarning, "were left out.*25 controls in br003"):
        assert set(pt.analyze(platcov(), **options, strata="Site").stages["stratum"]) == {"th001"}


ACTIV = pd.DataFrame(
    [
        ("A", "2021-06-01", "2022-06-30"),
        ("B", "2021-06-01", "2022-01-31"),
        ("C", "2021-08-01", "2022-04-30"),
        ("D", "2022-02-01", "2022-06-30"),
    ],
    columns=["arm", "open", "close"],
)


def dated(windows, first="2021-06-01", last="2022-06-30"):
    """One patient a day in the control and in each open arm."""
    spans = [("P", first, last), *windows.itertuples(index=False)]
    data = pd.concat(pd.DataFrame({"arm": arm, "day": pd.date_range(a, b)}) for arm, a, b in spans)
    return data.assign(y=np.random.default_rng(1).normal(size=len(data))).reset_index(drop=True)


@pytest.mark.parametrize("windows", [ACTIV, None])
def test_the_activ_windows_give_the_papers_stages(windows):
    stages = analyze(dated(ACTIV), stage=None, date="day", windows=windows).stages
    assert stages.groupby("treatment")["stage"].sum().to_dict() == {"A": "1234", "B": "12", "C": "23", "D": "34"}
    assert [len(pd.period_range(a, b, freq="M")) for a, b in stages.loc[:3, ["start", "end"]].to_numpy()] == [
        2,
        6,
        3,
        2,
    ]
    assert stages["n_control"][:4].tolist() == [61, 184, 89, 61]


def test_a_pause_and_a_cut():
    windows = pd.DataFrame([("T", "2022-01-11", "2022-01-20"), ("T", "2022-02-01", "2022-02-10")], columns=list(ACTIV))
    data = dated(windows, "2022-01-01", "2022-02-28")
    data["day"] += pd.Timedelta(hours=23)
    result = analyze(data, stage=None, date="day", windows=windows, cut="2022-02-04")
    assert result.stages[["stage", "start", "end", "n_control"]].to_numpy().tolist() == [
        ["1", "2022-01-11", "2022-01-20", 10],
        ["2", "2022-02-01", "2022-02-03", 3],
        ["3", "2022-02-04", "2022-02-10", 7],
    ]
    in_one_stage = analyze(data.assign(stage=1), date="day", windows=windows)
    assert left_out(in_one_stage) == {"control not concurrent: outside the arm's window": 39}


def test_continuous_time_with_windows_that_touch():
    data = pt.simulate_trial(ROOT / "examples/activ.toml")
    windows = pd.DataFrame({"arm": list("ABCD"), "open": [0, 0, 2, 8], "close": [13, 8, 11, 13]})
    options = {"outcome": "outcome", "arm": "arm", "control": "Control"}
    by_time = pt.analyze(data, **options, date="time", windows=windows)
    assert by_time.to_frame().equals(pt.analyze(data, **options, stage="stage").to_frame())
    assert by_time.stages["stage"].unique().tolist() == list("1234")


@pytest.mark.parametrize(
    ("windows", "message"),
    [
        (
            ACTIV.replace("2022-01-31", "2022-01-30"),
            r"'B' were randomised outside.*first of them on 2022-01-31: row \d+",
        ),
        (ACTIV[:3], "no window for 'D'"),
        (ACTIV.replace("2022-01-31", "2020-01-31"), "closes before it opens in row 2"),
        (ACTIV.replace("2022-01-31", "Jan 2022"), "'close'.*'Jan 2022' in row 2.*not a full date"),
        (pd.concat([ACTIV, ACTIV[:1]]), "'A'.*overlap"),
        (ACTIV.assign(open=0, close=13), "plain numbers, but the patients have dates"),
    ],
)
def test_bad_windows(windows, message):
    with pytest.raises(pt.InputError, match=message):
        analyze(dated(ACTIV), stage=None, date="day", windows=windows)


@pytest.mark.parametrize(("yes", "no"), [("Y", "N"), ("Y", ""), (1, 0), (True, False), ("yes", "No")])
def test_eligibility_flags(yes, no):
    data = make_trial()
    fits = (data["arm"] == "T") | (data.index % 4 > 0)
    result = analyze(data.assign(flag=np.where(fits, yes, no)), eligible={"T": "flag"})
    assert left_out(result) == {"control not eligible for the arm": (~fits).sum()}
    assert result.to_frame()["estimate"].item() == close(analyze(data[fits]).to_frame()["estimate"].item())


@pytest.mark.parametrize(
    ("row", "value", "message"),
    [(40, "N", "own patients.*row 41"), (1, "", "no eligibility.*row 2"), (1, "?", "no flag")],
)
def test_bad_eligibility_flags(row, value, message):
    data = make_trial().assign(flag=["N"] + ["Y"] * 229)
    data.loc[row, "flag"] = value
    with pytest.raises(pt.InputError, match=message):
        analyze(data, eligible="T=flag")


def adam():
    trial = make_trial().assign(USUBJID=lambda d: "S-" + d.index.astype(str))
    visits = [trial[["USUBJID", "y"]].assign(AVISIT="Week 8"), trial[["USUBJID"]].assign(y="not done", AVISIT="Week 4")]
    return trial, pd.concat(visits), trial.drop(columns="y").sample(frac=1, random_state=1)


def test_a_join_with_adsl_and_a_filter():
    trial, visits, adsl = adam()
    result = analyze(visits, adsl=adsl, where={"AVISIT": "week 8"})
    assert result.to_frame().equals(analyze(trial).to_frame())
    assert left_out(result) == {"filtered out": 230}
    with warns(errors.MissingDataWarning, "T: Left out: 3 with no selected row"):
        analyze(visits[3:], adsl=adsl, where="AVISIT=Week 8")
    with pytest.warns(errors.MissingDataWarning, match="1 subject with no row in"):
        analyze(visits[visits["USUBJID"] != visits["USUBJID"].iloc[0]], adsl=adsl, where="AVISIT=Week 8")


def test_bad_joins_and_filters():
    trial, visits, adsl = adam()
    for data, options, message in [
        (visits, {"adsl": adsl}, "more than one row for 230 subjects.*differ in 'AVISIT'"),
        (visits, {"adsl": adsl[1:]}, "are not in ADSL"),
        (visits, {"adsl": pd.concat([adsl, adsl[:1]])}, "Subjects are repeated"),
        (visits, {"adsl": adsl, "where": "AVISIT=Week 9"}, "Did you mean 'Week"),
        (pd.concat([trial, trial[:1]]), {}, "rows are identical"),
        (trial.assign(subject=["1", " 1.0", *range(2, 230)]), {"id": "subject"}, "more than one row for 1 subject"),
    ]:
        with pytest.raises(pt.InputError, match=message):
            analyze(data, **options)


@pytest.mark.parametrize("joined", [False, True])
def test_each_joined_column_keeps_the_decimal_mark_of_its_own_file(tmp_path, joined):
    trial = adam()[0].assign(y=lambda d: (d["y"].abs() + 1).round(3), other=1.5)
    own, added = (["other"], ["y"]) if joined else (["y"], ["other"])
    main, adsl = tmp_path / "main.csv", tmp_path / "adsl.csv"
    for path, columns in [(main, ["arm", "stage", *own]), (adsl, added)]:
        style = {"float_format": "%.3f"} if "y" in columns else {"sep": ";", "decimal": ","}
        trial[["USUBJID", *columns]].to_csv(path, index=False, **style)
    assert analyze(main, adsl=adsl).to_frame()["estimate"][0] == close(analyze(trial).to_frame()["estimate"][0])
