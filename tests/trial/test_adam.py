"""ADaM's conventions: what is refused, what warns, what is stated, and that clean data stay quiet."""

import subprocess

import numpy as np
import pandas as pd
import pytest

import pt_bridge as pt
from pt_bridge.analysis.plan import settings_and_monitoring
from pt_bridge.analysis.run import run_analysis
from pt_bridge.errors import ConcurrencyWarning, MissingDataWarning, ReadingWarning
from pt_bridge.io import read
from tests.helpers import ROOT, cli, shared

ARMS = {"arm": "TRTP", "control": "Placebo", "stage": "STAGE", "alternative": "two-sided"}
ONE = ARMS | {"outcome": "AVAL", "method": "stratified"}
V = ARMS | {"outcome": "CHG", "visit": "AVISIT", "at": "Week 12", "baseline": "BASE"}
J = V | {"impute": "jump-to-reference"}
NUMBERED = {"visit": "AVISITN", "at": 12}
WEEKS = ["Week 4", "Week 8", "Week 12"]
S = ARMS | {"outcome": "AVAL", "endpoint": "survival", "method": "stratified"}
ORDINAL = ARMS | {"outcome": "AVALC", "endpoint": "ordinal"}
BINARY = ARMS | {"outcome": "AVALC", "endpoint": "binary", "event": "Y", "method": "mh"}
N = 60


def patients(**columns):
    """Each of `columns` is repeated to fill the rows."""
    rng, row = np.random.default_rng(1), np.arange(N)
    own = {"USUBJID": [f"S{i}" for i in row], "TRTP": np.resize(["Placebo", "Drug"], N), "STAGE": 1 + row // 30}
    own |= {"BASE": rng.normal(20, 3, N), "AVAL": rng.gamma(9, 1, N)}
    return pd.DataFrame(own | {name: np.resize(np.array(one, dtype=object), N) for name, one in columns.items()})


def visits():
    """A third of the subjects leave: 10 after week 4, and 10 after week 8."""
    rng = np.random.default_rng(2)
    each = [patients().assign(AVISIT=f"Week {week}", AVISITN=week) for week in (4, 8, 12)]
    long = pd.concat([each[0], each[1][10:], each[2][20:]], ignore_index=True)
    return long.assign(CHG=long["AVAL"] + rng.normal(size=len(long)))


def carried(kind="LOCF", column="DTYPE", observed=""):
    long = visits().assign(**{column: observed})
    last = long.groupby("USUBJID").tail(1).query("AVISITN < 12")
    return pd.concat([long, last.assign(AVISIT="Week 12", AVISITN=12, **{column: kind})], ignore_index=True)


def with_visit(name, number=99, copy=False):
    last = visits().groupby("USUBJID").tail(1).assign(AVISIT=name, AVISITN=number)
    noise = 0 if copy else np.random.default_rng(3).normal(size=N)
    return pd.concat([visits(), last.assign(CHG=last["CHG"] + noise)], ignore_index=True)


def estimate(data, **options):
    return pt.analyze(data, **options).to_frame()["estimate"].iloc[-1]


def said(data, **options):
    """The warnings about the reading, and the remarks, each as one text."""
    trial = run_analysis(data, settings_and_monitoring(options, None)[0]).trial
    return " ".join(map(str, trial.notes)), " ".join(trial.remarks)


def refused(data, match, kind, **options):
    with pytest.raises(pt.InputError, match=f'{match}.*allow="{kind}"'):
        pt.analyze(data, **options)


def refused_unless_allowed(data, match, kind, **options):
    refused(data, match, kind, **options)
    result = pt.analyze(data, **options, allow=kind)
    assert any(remark.startswith(f"Allowed ({kind})") for remark in result.remarks)
    assert result.to_dict()["settings"]["allow"] == [kind]


@pytest.mark.parametrize(
    ("file", "wrong", "refusal", "mended", "right"),
    [
        ("locf_rows", V, 'where="DTYPE="', {"where": "DTYPE="}, -4.669083),
        ("locf_rows", J, 'where="DTYPE="', {"where": "DTYPE="}, -2.317082),
        ("visit_99", J | NUMBERED, "visit '99'", {"where": {"AVISITN": [4, 8, 12]}}, -2.317082),
        ("end_of_treatment", V, "'End of Treatment' copies", {"where": {"AVISIT": WEEKS}}, -4.669083),
        (
            "status_1_2",
            S | {"censor": "status"},
            'No row has 0.*status="status"',
            {"censor": None, "status": "status", "event": 2},
            0.390484,
        ),
        ("ordinal_units", ORDINAL, "levels=", {"levels": "2 days,10 days,3 weeks,4 months"}, 2.011868),
    ],
)
def test_the_refused_cases_and_their_right_values(file, wrong, refusal, mended, right):
    path = shared(f"cases/{file}.csv")
    with pytest.raises(pt.InputError, match=refusal):
        pt.analyze(path, **wrong)
    assert estimate(path, **wrong | mended) == pytest.approx(right, abs=1e-6)
    assert said(path, **wrong | mended)[0] == ""


def test_the_other_cases():
    flagged, unknown = shared("cases/event_flag.csv"), shared("cases/ordinal_unknown.csv")
    assert 'status="DEATH"' in said(flagged, **S, censor="DEATH")[0]
    assert estimate(flagged, **S, status="DEATH", event=1) == pytest.approx(0.390484, abs=1e-6)
    assert 'missing="AVALC=9_Unknown"' in said(unknown, **ORDINAL)[0]
    assert estimate(unknown, **ORDINAL, missing="AVALC=9_Unknown") == pytest.approx(1.943689, abs=1e-6)
    untimed = shared("cases/censored_no_time.csv")
    refused(untimed, "No censored patient has a time", "incomplete-follow-up", **S, censor="CNSR")
    refused(mixed := shared("cases/mixed_units.csv"), "'mmol/L' .96., 'mg/dL'", "mixed-units", **ONE)
    assert estimate(mixed, **ONE | {"method": "moderated"}, allow="mixed-units") == pytest.approx(-0.317, abs=5e-4)


def test_the_cdisc_pilot():
    path, flags = shared("data/adqscibc.xpt"), ["EFFFL=Y", "ANL01FL=Y"]
    options = ONE | {"stage": None, "method": None, "treatment": "Xanomeline High Dose"}
    model = options | {"visit": "AVISITN", "at": 24}
    locf = pt.read_trial(path).query("EFFFL == 'Y' and ANL01FL == 'Y' and DTYPE == 'LOCF'")
    refused(path, f"'LOCF' .{len(locf)}.", "imputed-rows", **model, where=flags)
    row = pt.analyze(path, **model, where=[*flags, "DTYPE="]).to_frame().iloc[0]
    assert [row["estimate"], row["p_value"]] == pytest.approx([0.321, 0.031], abs=5e-4)
    warned, remarks = said(path, **options, where=[*flags, "AVISITN=24"])
    assert not warned and remarks.startswith(f"{sum(locf['AVISITN'] == 24)} of 234 outcomes are imputed")


@pytest.mark.parametrize("kind", ["LOCF", "locf", "WOCF", "BOCF", "mBOCF", "MI", "MI-MAR", "WC", "LOV", "Imputed"])
def test_imputed_rows(kind):
    data = carried(kind)
    refused_unless_allowed(data, f"20 of 170 .*'{kind}'.*\"DTYPE=\"", "imputed-rows", **V)
    assert estimate(data, **V, where="DTYPE=") == estimate(visits(), **V)
    warned, remarks = said(data, **ONE, where="AVISITN=12")
    assert not warned and "20 of 60 outcomes are imputed" in remarks


def test_imputed_rows_in_other_forms():
    refused(carried("Y", "IMPUTED", "N"), 'where="IMPUTED=N"', "imputed-rows", **V)
    refused(carried(observed="NA"), 'where="DTYPE=NA"', "imputed-rows", **V)
    refused(carried(), "LOCF", "imputed-rows", **V, missing="DTYPE=LOCF")
    refused(carried().astype({"DTYPE": "category"}).rename(columns=str.lower), "LOCF", "imputed-rows", **V)
    refused(carried(), "LOCF", "imputed-rows", **ARMS, outcome="CHG", where="AVISITN=12", tipping_point=True)
    blank = carried().assign(CHG=lambda d: d["CHG"].where(d["DTYPE"] == ""))
    assert said(blank, **V) == ("", "")
    assert "Rubin" in said(patients(_Imputation_=[1]), **ONE)[0]


@pytest.mark.parametrize(
    ("column", "kind"),
    [
        *((column, "LOCF") for column in ("IMPUTYPE", "DTYPE1", "DTYPE2", "imputation_method", "AVALIMPF")),
        *((column, "Y") for column in ("AIMPFL", "AVALIMPF", "LOCFFL", "IMPFL", "CHGIMPFL")),
    ],
)
def test_other_columns_that_mark_imputed_rows(column, kind, tmp_path):
    carried(kind, column).to_csv(path := tmp_path / "a.csv", index=False)
    refused_unless_allowed(path, f'20 of 170 .*"{column}="', "imputed-rows", **V)


@pytest.mark.parametrize("column", ["ADTF", "ASTDTF", "ATMF", "DTIMPFL", "ADTIMPFL", "IMPTYPE"])
def test_imputed_dates_stay_quiet(column):
    assert said(carried("Y", column), **V) == ("", "")


@pytest.mark.parametrize(("column", "name"), [("PARAM", "Total (LOCF)"), ("PARAMCD", "TOTWOCF"), ("PARAM", "Imputed")])
def test_a_parameter_that_is_named_as_imputed(column, name):
    data = visits().assign(**{column: name})
    assert f"{name!r}, so some outcomes may be imputed" in said(data, **V)[0]
    for options in (V | {"allow": "imputed-rows"}, ONE | {"where": "AVISITN=12"}):
        warned, remarks = said(data, **options)
        assert not warned and name in remarks


@pytest.mark.parametrize("name", ["FEV1 % predicted (mL)", "Troponin after MI", "Total (no LOCF)", "Non-imputed total"])
def test_other_parameters_stay_quiet(name):
    assert said(visits().assign(PARAM=name), **V) == ("", "")


@pytest.mark.parametrize(("kind", "warns"), [("AVERAGE", False), ("MINIMUM", False), ("HALFLLOQ", False), ("X", True)])
def test_other_derived_rows(kind, warns):
    warned, remarks = said(visits().assign(DTYPE=lambda d: np.where(d.index < 7, kind, "")), **V)
    assert f"'{kind}' (7)" in (warned if warns else remarks)
    assert bool(warned) == warns


@pytest.mark.parametrize("ending", ["csv", "parquet", "xlsx"])
def test_a_file_is_read_once_for_the_columns_that_no_option_names(ending, tmp_path, monkeypatch):
    write = {"csv": "to_csv", "parquet": "to_parquet", "xlsx": "to_excel"}[ending]
    data = carried().assign(PARAMCD="A", AVALU="kg", ITTFL="Y", ANL01FL="Y", TRTA="Drug", STUDYID="1")
    getattr(data, write)(path := tmp_path / f"adqs.{ending}", index=False)
    monkeypatch.setattr(read, "_reread", lambda *given: pytest.fail(f"{given[-1]} was read again"))
    refused_unless_allowed(path, "LOCF", "imputed-rows", **V | NUMBERED)


@pytest.mark.parametrize(
    "name",
    ["Unscheduled", "UNSCHEDULED 2.1", "Week 8 unscheduled", "Early Termination", "ET", "Retrieval", "Visit 999"],
)
def test_an_unplanned_visit_by_name(name):
    data = with_visit(name)
    refused_unless_allowed(data, f"'{name}'.*AVISIT=Week 12", "unplanned-visits", **J, visit_order=[*WEEKS, name])
    assert f"'{name}' seems to be no planned time" in said(data, **V)[0]
    assert said(data, **V, allow="unplanned-visits")[0] == ""


@pytest.mark.parametrize("number", [99, 999, 998, 888, 99.1])
def test_an_unplanned_visit_by_code(number):
    refused(with_visit("", number).drop(columns="AVISIT"), f"'{number}'", "unplanned-visits", **J | NUMBERED)


@pytest.mark.parametrize("name", ["End of treatment", "EOT", "Endpoint", "Final visit", "Follow-up", "Week 16/ET"])
def test_a_closing_visit_that_hides_dropout(name):
    refused(with_visit(name, 16), f"{name}.*20 subjects", "unplanned-visits", **J | NUMBERED)
    assert said(with_visit(name, 16), **V) == ("", "")


def test_a_last_visit_with_an_ordinary_name_to_which_dropouts_return():
    assert "'16' ('Week 16') may be for those who left" in said(with_visit("Week 16", 16), **J | NUMBERED)[0]


@pytest.mark.parametrize("name", ["End of Treatment", "Endpoint", "Week 12 LOCF", "Abschluss", "Week 13"])
def test_a_visit_that_copies_others(name):
    refused(with_visit(name, copy=True), f"The visit '{name}' copies", "unplanned-visits", **V)


@pytest.mark.parametrize("last", ["Day 99", "End of treatment", "Endpoint", "30 min", "Week 12 post-baseline"])
def test_a_planned_last_visit_stays_quiet(last):
    data = visits().replace({"AVISIT": {"Week 12": last}, "AVISITN": {12: 99 if last == "Day 99" else 12}})
    assert said(data, **J | {"visit": "AVISITN", "at": data["AVISITN"].max()}) == ("", "")


@pytest.mark.parametrize("seed", range(10))
def test_ties_on_a_coarse_scale_and_gaps_at_random_stay_quiet(seed):
    rng = np.random.default_rng(seed)
    names = [*WEEKS, "End of treatment"]
    long = pd.concat(patients().assign(AVISIT=name) for name in names)
    long["CHG"] = np.where(rng.random(len(long)) < 0.2, np.nan, rng.integers(0, 2, len(long)))
    assert said(long, **V) == ("", "")


@pytest.mark.parametrize("column", ["AVALU", "avalu", "AVAL_UNIT", "UNIT", "Units", "LBSTRESU"])
@pytest.mark.parametrize("units", [("mg/dL", "mmol/L", "mmol/L"), ("DAYS", "WEEKS", "DAYS")])
def test_mixed_units(column, units):
    refused_unless_allowed(patients(**{column: units}), f"'{column}'.*'{units[0]}'", "mixed-units", **ONE)


@pytest.mark.parametrize(
    "columns",
    [
        {"AVALU": ["mmol/L", "mmol/l"]},
        {"AVALU": ["µg/L", "ug/L", "mcg/L"]},
        {"AVALU": ["Day", "DAYS", "d"]},
        {"AVALU": ["mmol/L"], "LBORRESU": ["mg/dL", "mmol/L", "g/L"]},
        {"LBORRESU": ["mg/dL", "mmol/L", "mmol/L"]},
        {"unit": ["ICU/HDU", "Ward", "C"]},
        {"unit": ["C", "D", "F"]},
        {"dose": [1], "unit": ["mg", "mg/kg", "mg"]},
        {"BASETYPE": ["LAST", "FIRST", "LAST"]},
        {"PARAMCD": ["A"], "LBTESTCD": ["A", "B", "C"]},
        {"DTYPE": [[1], [1, 2]], "PARAMCD": [None], "ITTFL": ["Y"], "TRTA": ["Placebo", "Drug"]},
        {"StudyID": range(N)},
    ],
)
def test_columns_that_change_nothing(columns):
    assert said(patients(**columns), **ONE) == ("", "")


def test_a_unit_that_is_partly_blank():
    data = patients(AVALU=["mmol/L", "mmol/L", ""])
    assert "'mmol/L' (40), but no unit for 20 outcomes" in said(data, **ONE)[0]
    assert said(data, **ONE, allow="mixed-units")[0] == ""
    assert said(data.assign(AVAL=data["AVAL"].mask(data["AVALU"] == "")), **ONE) == ("", "")
    assert said(patients(AVALU=[""]), **ONE) == ("", "")


def test_units_that_may_matter():
    data = patients(LBORRESU=["mg/dL", "mmol/L", "mmol/L"], AGE=range(N), AGEU=["YEARS", "YEARS", "MONTHS"])
    assert "covariate 'AGE' several units" in said(data, **ONE, covariate="AGE")[0]
    data["AVAL"] *= np.where(data["LBORRESU"] == "mg/dL", 18, 1)
    assert "The size of 'AVAL' differs" in said(data, **ONE)[0]
    relative = data.rename(columns={"AVAL": "PCHG", "LBORRESU": "AVALU"})
    assert said(relative, **ONE | {"outcome": "PCHG"}) == ("", "")


@pytest.mark.parametrize("column", ["PARAMCD", "PARAM", "PARAMN", "LBTESTCD", "BASETYPE"])
def test_mixed_parameters(column):
    data, options = patients(**{column: ["1", "1", "2"]}), ONE | {"covariate": "BASE"}
    refused_unless_allowed(data, f'where="{column}=1"', "mixed-parameters", **options)
    assert said(data, **options, where=f"{column}=1") == ("", "")


def test_flags_that_were_not_applied_are_stated():
    adsl = patients(ITTFL=["Y"], EFFFL=["Y", "Y", "N"], PPROTFL=["Y", "Y", "Y", "Y", ""]).drop(columns="AVAL")
    data = visits().assign(ANL01FL=lambda d: np.where(d.index < 4, "", "Y"))
    assert said(data, **V, adsl=adsl) == (
        "",
        "No population flag was applied: EFFFL would leave out 20 patients, PPROTFL would leave out 12 patients. "
        "No analysis flag was applied: of 150 outcomes, ANL01FL would leave out 4.",
    )
    assert said(data, **V, adsl=adsl, where=["ITTFL=Y", "ANL01FL=Y"]) == ("", "")
    assert "after randomisation" in said(visits(), **V, adsl=adsl, where="PPROTFL=Y")[1]


def test_patients_who_were_not_randomised():
    assert "20 patients whom column 'RANDFL'" in said(patients(RANDFL=["Y", "Y", "N"]), **ONE)[0]
    data = patients(TRTP=["Placebo", "Drug", "Screen Failure"])
    assert "'Screen Failure', which was taken as an arm" in said(data, **ONE)[0]
    assert said(data, **ONE, treatment="Drug") == ("", "")


@pytest.mark.parametrize(
    ("planned", "actual"), [("TRTP", "TRTA"), ("TRT01P", "TRT01A"), ("ARM", "ACTARM"), ("TRT01P", "TRTA")]
)
def test_planned_against_actual_treatment(planned, actual):
    data = patients().rename(columns={"TRTP": planned})
    data[actual] = data[planned].mask(data.index < 6, "Drug")
    warned, remarks = said(data, **ONE | {"arm": planned})
    assert not warned and f"{actual} gives another treatment for 3 patients" in remarks
    assert f"differs from '{planned}' for 3 patients" in said(data, **ONE | {"arm": actual})[0]
    assert "treatment received" in said(data.drop(columns=planned), **ONE | {"arm": actual})[1]


def test_rows_of_other_times_periods_and_studies():
    assert "'Week 4' (40), 'Week 8' (20)" in said(patients(AVISIT=["Week 4", "Week 4", "Week 8"]), **ONE)[1]
    assert "For 20 patients, the outcome is from the baseline" in said(patients(ABLFL=["Y", "", ""]), **ONE)[0]
    assert "one period's treatment" in said(patients(TRT01P=["Drug", "Placebo"]), **ONE | {"arm": "TRT01P"})[0]
    pooled = patients(STUDYID=["A", "A", "B", "B"])
    with pytest.warns(ConcurrencyWarning, match='strata="STUDYID"'):
        pt.analyze(pooled, **ONE)
    assert said(pooled, **ONE, strata="STUDYID") == ("", "")


@pytest.mark.parametrize("name", ["DEATH", "died", "event", "DTHFL", "status", "os_event", "PFS", "relapse"])
def test_an_event_flag_given_as_censor(name):
    data = patients(**{name: [1, 1, 0]})
    assert f"{name} = 0 was taken as the event, but the column's name" in said(data, **S, censor=name)[0]
    assert said(data, **S, status=name, event=1) == ("", "")


@pytest.mark.parametrize("name", ["CNSR", "censored", "os_censor", "death_cnsr"])
def test_a_censoring_flag_given_as_status(name):
    data = patients(**{name: [1, 0, 0]})
    assert "marks censoring" in said(data, **S, status=name, event=1)[0]
    assert said(data, **S, status=name, event=0) == said(data, **S, censor=name) == ("", "")


def test_descriptions_count_before_names():
    data = patients(x=[1, 0, 0], EVNTDESC=["Death", "Last known alive", "Completed study"])
    assert "'EVNTDESC' describes such rows" in said(data, **S, censor="x")[0]
    assert "'CNSDTDSC'" in said(patients(x=[1, 0, 0], CNSDTDSC=["", "Last scan", "Last scan"]), **S, censor="x")[0]
    assert "'Censored'" in said(patients(x=["Censored", "Dead", "Dead"]), **S, status="x", event="Censored")[0]
    labelled = patients(x=[1, 0, 0]).astype({"x": int})
    labelled.attrs["value_labels"] = {"x": {0: "Alive", 1: "Dead"}}
    assert "'Alive' (40)" in said(labelled, **S, censor="x")[0]
    right = patients(status=[0, 1, 1], EVNTDESC=["Death", "Censored", "Censored"])
    assert said(right, **S, censor="status")[0] == ""
    leaving = patients(CNSR=[0, 0, 1], EVNTDESC=["Lost to follow-up", "Lost to follow-up", "Completed"])
    assert said(leaving, **S, censor="CNSR")[0] == ""


def test_the_output_says_which_value_is_the_event():
    data = patients(CNSR=[0, 0, 0, 1, 2], EVNTDESC=["Relapse", "Relapse", "Relapse", "End of study", "Death"])
    assert "The event is CNSR = 0" in str(pt.analyze(data, **S, censor="CNSR"))
    assert "The event is CNSR = 0" in str(pt.analyze(data, **S, status="CNSR", event=0, competing=2))
    warned, remarks = said(data, **S, censor="CNSR")
    assert not warned
    assert all(part in remarks for part in ("'Relapse' (36)", "12 deaths counted as censoring", "'1' (12), '2' (12)"))


def test_follow_up_that_one_kind_of_patient_lacks():
    data, options = patients(CNSR=[0, 0, 1]), S | {"censor": "CNSR"}
    censored = data["CNSR"] == 1
    for rows, problem in ((censored, "No censored patient"), (~censored, "No patient with an event")):
        refused(data.assign(AVAL=data["AVAL"].mask(rows)), problem, "incomplete-follow-up", **options)
    refused_unless_allowed(patients(CNSR=[0, 0, None]), "only 0 and 20 blanks", "incomplete-follow-up", **options)
    with pytest.warns(MissingDataWarning, match="more often than the others do .15 of 20"):
        pt.analyze(data.assign(AVAL=data["AVAL"].mask(censored & (data.index < 45))), **options)
    assert said(data.assign(AVAL=data["AVAL"].mask(data.index < 15)), **options) == ("", "")


@pytest.mark.parametrize(
    "levels", [["2 days", "10 days", "3 weeks"], ["500 mg", "1 g", "2 g"], ["2 per month", "1 per week", "3 per week"]]
)
def test_categories_in_several_units(levels):
    with pytest.raises(pt.InputError, match="levels="):
        pt.analyze(patients(AVALC=levels), **ORDINAL)
    assert estimate(patients(AVALC=levels), **ORDINAL, levels=levels) == estimate(patients(AVALC=[1, 2, 3]), **ORDINAL)


@pytest.mark.parametrize(
    "levels",
    [["1 day", "2 days", "10 days"], ["1_Dead", "2_In hospital", "3_Home"], [0, 5, 9], [1, 2, 3, 7, 9], [-1, 0, 1]],
)
def test_plain_categories_stay_quiet(levels):
    assert said(patients(AVALC=levels), **ORDINAL) == ("", "")


UNKNOWN = [
    "Unknown",
    "UNK",
    "not done",
    "Not_Evaluable",
    "NE",
    "N/A",
    "Missing data",
    "Lost to follow-up",
    "Don't know",
]


@pytest.mark.parametrize("code", [*(f"9_{word}" for word in UNKNOWN), "0 = unknown/not assessed", "99. Missing"])
def test_an_unknown_category(code):
    data = patients(AVALC=["1_Dead", "2_Ill", "3_Well", "2_Ill", code])
    with pytest.warns(ReadingWarning, match=f'missing="AVALC={code}"'):
        pt.analyze(data, **ORDINAL)
    assert said(data, **ORDINAL, missing=f"AVALC={code}") == ("", "")
    assert said(data, **ORDINAL, levels=[code, "1_Dead", "2_Ill", "3_Well"]) == ("", "")


@pytest.mark.parametrize("code", [9, 99, -9, 999, 88])
def test_an_unknown_number(code):
    assert f"AVALC={code}" in said(patients(AVALC=[0, 1, 2, 3, 4, 6, code]), **ORDINAL)[0]


@pytest.mark.parametrize("word", [*(word for word in UNKNOWN if word != "N/A"), "U", "?", "9_Unknown"])
def test_an_unknown_outcome_as_the_only_non_event(word):
    assert f"{word!r}, which was read as no event" in said(patients(AVALC=["Y", word, word]), **BINARY)[0]


@pytest.mark.parametrize("word", ["N", "No", "0_no", "None", "No response", "Non-responder", "Not improved"])
def test_a_plain_non_event(word):
    assert said(patients(AVALC=["Y", word, word]), **BINARY) == ("", "")


@pytest.mark.parametrize("word", ["Not assessed", "NE", "Not evaluable", "UNKNOWN", "Not done"])
@pytest.mark.parametrize("endpoint", ["ordinal", "continuous"])
@pytest.mark.parametrize("code", [0, 5, 99])
def test_a_code_whose_words_say_unknown(code, endpoint, word):
    data = patients(AVAL=[1, 2, 3, 4, code], AVALC=["CR", "PR", "SD", "PD", word])
    options = ONE | {"endpoint": endpoint}
    assert said(data, **options)[0].count(f'missing="AVAL={code}"') == 1
    assert said(data, **options, missing=f"AVAL={code}") == ("", "")
    assert said(data, **options, where={"AVALC": ["CR", "PR", "SD", "PD"]}) == ("", "")


@pytest.mark.parametrize(("codes", "words"), [("QSSTRESN", "QSSTRESC"), ("AVALCA1N", "AVALCAT1"), ("BORN", "BOR")])
def test_other_codes_with_their_words(codes, words, tmp_path):
    patients(**{codes: [1, 2, 3], words: ["CR", "PD", "NE"]}).to_csv(path := tmp_path / "a.csv", index=False)
    assert f'missing="{codes}=3"' in said(path, **ORDINAL | {"outcome": codes})[0]


def test_unknown_words_where_a_missing_code_would_not_serve():
    options = BINARY | {"outcome": "AVAL", "event": 1}
    assert 'missing="AVAL=0"' in said(patients(AVAL=[1, 1, 0], AVALC=["CR", "PR", "NE"]), **options)[0]
    responders = said(patients(AVAL=[1, 0, 0], AVALC=["CR", "PD", "NE"]), **options)[0]
    changes = said(visits().assign(AVALC=lambda d: np.where(d.index < 2, "Not done", "")), **V)[0]
    assert responders.count("'NE' (20)") == 1 and "'Not done' (2)" in changes
    assert "missing=" not in responders + changes


def test_words_beside_no_outcome_or_a_real_one_stay_quiet():
    data = patients(AVAL=[1, 2, 3, 4, None], AVALC=["None", "NA", "<3", "", "Not done"])
    assert said(data, **ONE) == said(data, **ARMS, outcome="AVAL", tipping_point=True) == ("", "")


@pytest.mark.parametrize("endpoint", ["continuous", "ordinal"])
def test_censored_times_under_another_endpoint(endpoint, tmp_path):
    patients(AVAL=range(1, 8), CNSR=[0, 0, 0, 1, 2]).to_csv(path := tmp_path / "adtte.csv", index=False)
    warned = said(path, **ONE, endpoint=endpoint)[0]
    assert "censored for 24 patients" in warned and 'endpoint="survival" with censor="CNSR"' in warned


def test_censoring_that_does_not_touch_the_outcome_stays_quiet():
    data = patients(CNSR=[0, 0, 1], DIED=[1, 1, 0])
    for options in (
        ONE | {"where": "CNSR=0"},
        ONE | {"outcome": "BASE"},
        BINARY | {"outcome": "CNSR", "event": 1},
        S | {"status": "DIED", "event": 1},
    ):
        assert said(data, **options)[0] == ""


NO_EVENTS = BINARY | {"event": 1, "method": "scas", "measure": "rd"}


def test_no_patient_had_the_event():
    data = patients(AVALC=[0])
    refused_unless_allowed(data, "only '0'.*truly no patient", "no-events", **NO_EVENTS)
    cells = data.groupby(["STAGE", "TRTP"]).size().reset_index(name="n").assign(events=0)
    summaries = pt.analyze_summaries(cells, **ARMS, endpoint="binary", method="scas").to_frame()
    rows, figures = pt.analyze(data, **NO_EVENTS, allow="no-events").to_frame(), ["estimate", "ci_lower", "ci_upper"]
    pd.testing.assert_frame_equal(rows[[*figures, "p_value"]], summaries[[*figures, "p_value"]])
    assert rows["ci_lower"].item() < 0 < rows["ci_upper"].item()


@pytest.mark.parametrize(
    ("values", "options"),
    [(["a", "b"], NO_EVENTS), (["Yes"], NO_EVENTS), ([0], S | {"status": "AVALC", "event": 1})],
)
def test_no_events_does_not_excuse_a_misspelt_event_or_a_survival_outcome(values, options):
    with pytest.raises(pt.InputError, match=r"never has the event value '1'\. "):
        pt.analyze(patients(AVALC=values), **options, allow="no-events")


def test_a_missing_code_that_matches_nothing():
    data = patients(AGE=[50, 60, 99])
    for code in ("AVAL=99", "99", "AGE=-99"):
        assert f'missing="{code}" matches no value' in said(data, **ONE, missing=code)[0]
    for code in ("AGE=99", "99", "AGE=99.0", "NA", "AVAL="):
        assert said(data, **ONE, covariate="AGE", missing=code)[0] == ""


def test_allow_on_the_command_line_and_in_a_plan(tmp_path):
    patients(AVALU=["kg", "kg", "lb"], PARAMCD=["A", "B", "B"]).to_csv(path := tmp_path / "a.csv", index=False)
    words = ["analyze", path, "--outcome", "AVAL", "--arm", "TRTP", "--control", "Placebo"]
    assert "--allow mixed-units" in cli(*words, "--allow", "mixed-parameters").stderr
    assert cli(*words, "--allow", "mixed-parameters", "--allow", "mixed-units").exit_code == 0
    assert "must be one of imputed-rows" in cli(*words, "--allow", "all").stderr
    (plan := tmp_path / "plan.toml").write_text('allow = ["mixed-units", "mixed-parameters"]')
    assert cli(*words, "--plan", plan).exit_code == 0


def test_allow_may_be_added_between_looks(tmp_path):
    options = ONE | {"history": tmp_path / "looks.json", "monitoring": {"looks": [0.4, 1], "patients": 100}}
    data = patients(AVALU=["kg"] * 50 + ["lb"] * 10)
    pt.monitor(data[:40], **options)
    with pytest.raises(pt.InputError, match="mixed-units"):
        pt.monitor(data, **options)
    assert len(pt.monitor(data, **options, allow="mixed-units").looks) == 2


def test_allow_may_be_added_to_a_released_history(tmp_path):
    folder, history = ROOT / "tests/released/92850fe", tmp_path / "looks.json"
    history.write_bytes((folder / "looks.json").read_bytes())
    result = pt.monitor(folder / "look_2.csv", plan=folder / "looks_plan.toml", history=history, allow="mixed-units")
    assert result.looks["look"].max() == 2


@pytest.mark.r
def test_the_second_program_refuses_and_allows_alike(tmp_path):
    carried().to_csv(path := tmp_path / "a.csv", index=False)
    record = pt.validate(path, **V, allow="imputed-rows", against="r")
    assert record.passed and "reading" in record.verdict.partition("Covered")[2]
    patients(AVALU=["kg", "kg", "lb"]).to_csv(mixed := tmp_path / "b.csv", index=False)
    for file, options, kind in ((path, V, "imputed-rows"), (mixed, ONE, "mixed-units")):
        words = [word for name, value in options.items() for word in (f"--{name}", value)]
        command = ["Rscript", ROOT / "r_reference/second_program.R", file, *words]
        assert f"--allow {kind}" in subprocess.run(command, capture_output=True, text=True).stderr
        assert subprocess.run([*command, "--allow", kind], capture_output=True).returncode == 0


@pytest.mark.r
@pytest.mark.parametrize("ending", ["csv", "parquet"])
def test_the_second_program_agrees_where_no_patient_had_the_event(ending, tmp_path):
    getattr(patients(AVALC=[0]), f"to_{ending}")(path := tmp_path / f"a.{ending}", index=False)
    record = pt.validate(path, **NO_EVENTS, allow="no-events", against="r")
    assert record.passed
    assert ending != "csv" or "reading" in record.verdict.partition("Covered")[2]


_PILOT = {"arm": "TRTP", "control": "Placebo", "outcome": "AVAL"}
_PLATCOV = {"arm": "Trt", "control": "No study drug", "stage": "Epoch", "method": "moderated"}
_IST = {"arm": "RXASP", "control": "N"}
_DEPRESSION = {"arm": "THERAPY", "control": "PLACEBO", "outcome": "CHANGE", "visit": "VISIT", "at": 7}
_FEV = {"arm": "ARMCD", "control": "PBO", "outcome": "FEV1", "visit": "AVISIT", "impute": "jump-to-reference"}


@pytest.mark.parametrize(
    ("file", "options"),
    [
        ("adtte.xpt", _PILOT | {"endpoint": "survival", "censor": "CNSR", "adsl": True}),
        ("adtte.xpt", _PILOT | {"endpoint": "survival", "status": "CNSR", "event": 0, "arm": "TRTA"}),
        ("adsl.xpt", _PILOT | {"arm": "TRT01P", "outcome": "BMIBL", "covariate": "AGE"}),
        ("adsl.xpt", _PILOT | {"arm": "ARM", "outcome": "COMP24FL", "endpoint": "binary", "event": "Y"}),
        ("adqscibc.xpt", _PILOT | {"endpoint": "ordinal", "where": ["AVISITN=24", "ANL01FL=Y"]}),
        ("adqscibc.xpt", _PILOT | {"visit": "AVISIT", "at": "Week 24", "where": ["DTYPE=", "ANL01FL=Y"]}),
        ("antidepressant.csv", _DEPRESSION | {"baseline": "BASVAL", "impute": "jump-to-reference"}),
        ("antidepressant.csv", _DEPRESSION | {"outcome": "PGIIMP"}),
        ("fev.csv", _FEV | {"at": "VIS4"}),
        ("fev.csv", _FEV | {"at": "VIS2"}),
        ("platcov_patients.csv", _PLATCOV | {"outcome": "fall_d5"}),
        ("platcov_all_arms.csv", _PLATCOV | {"outcome": "clearance"}),
        ("adastra.csv", {"arm": "Trt", "control": "No Study Drug", "outcome": "clearance"}),
        ("ist_subset.csv", _IST | {"outcome": "ID14", "endpoint": "binary", "event": 1}),
        ("ist_subset.csv", _IST | {"outcome": "FDEAD", "endpoint": "binary", "event": "Y", "missing": "FDEAD=U"}),
        ("ist_subset.csv", _IST | {"outcome": "TD", "endpoint": "survival", "status": "DIED", "event": 1}),
        ("ist_subset.csv", _IST | {"outcome": "OCCODE", "endpoint": "ordinal", "missing": [0, 9]}),
        ("strep_tb.csv", {"arm": "arm", "control": "Control", "outcome": "radiologic_6m", "endpoint": "ordinal"}),
        ("mr_clean.csv", {"arm": "group", "control": 0, "outcome": "mRS", "endpoint": "ordinal"}),
        ("indo_rct.csv", BINARY | {"arm": "rx", "control": "0_placebo", "outcome": "outcome", "event": "1_yes"}),
        ("opt.csv", {"arm": "Group", "control": "C", "outcome": "Birthweight", "strata": "Clinic"}),
        ("ncc_sim_thinned.csv", {"arm": "treatment", "control": 0, "outcome": "response", "stage": "period"}),
        ("robincid_example.csv", {"arm": "treatment", "control": "trt.1", "outcome": "y", "stage": "t"}),
    ],
)
def test_real_trials_gain_no_warning(file, options):
    options = options | {"adsl": shared("data/adsl.xpt") if "adsl" in options else None}
    options |= {"stage": None} if file == "indo_rct.csv" else {}
    assert said(shared(f"data/{file}"), **options)[0] == ""
