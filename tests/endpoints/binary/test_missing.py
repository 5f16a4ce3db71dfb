"""Missing binary outcomes: their imputation, and the tipping point."""

import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from statsmodels.stats.contingency_tables import StratifiedTable

import pt_bridge as pt
from pt_bridge.analysis import tipping
from pt_bridge.errors import InputError, MissingDataWarning
from pt_bridge.validation.r import analysis as r_analysis
from pt_bridge.validation.r.inputs import UnreadError
from tests.helpers import COLUMNS, analyze, caught
from tests.validation.records import assert_passed, failed

BINARY = {"endpoint": "binary", "event": "Y", "method": "cmh"}
TIPPING = BINARY | {"tipping_point": True, "alternative": "two-sided"}


def trial(n=160, lost=0.2, seed=2, effect=0.15):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"USUBJID": range(n), "day": range(n), "arm": rng.choice(["P", "T"], n)})
    data = data.assign(stage=1 + 2 * data["day"] // n, x=rng.normal(size=n), kind=rng.choice(["b", "A", "c"], n))
    y = np.where(rng.random(n) < 0.2 + 0.1 * data["stage"] + effect * (data["arm"] == "T"), "Y", "N")
    return data.assign(y=pd.Series(y).mask(rng.random(n) < lost))


def over_visits():
    """Everyone has the event at week 0. Every other missing outcome of week 4 has no row."""
    data = trial().assign(ADT=lambda d: (d["day"] + 28).where(d["y"].notna()), week=4)
    return pd.concat([data.assign(week=0, y="Y", ADT=data["day"]), data[data["y"].notna() | (data.index % 2 == 0)]])


@pytest.mark.parametrize(("impute", "value"), [("event", "Y"), ("non-event", "N")])
@pytest.mark.parametrize(("data", "options"), [(trial, {}), (over_visits, {"where": "week=4"})])
def test_imputing_is_filling_in(impute, value, data, options):
    result, lost = analyze(data(), impute=impute, **BINARY, **options), trial().query("y.isna()")["arm"].value_counts()
    pd.testing.assert_frame_equal(result.results, analyze(trial().fillna(value), **BINARY).results)
    assert f"Missing outcomes imputed as {impute}s: {lost['P']} in 'P', {lost['T']} in 'T'." in result.remarks


def test_subjects_who_cannot_be_placed_are_warned_of():
    data = over_visits().assign(x=lambda d: d["x"] + d["week"])
    options = BINARY | {"where": "week=4", "impute": "event", "covariate": "x", "method": "stratified"}
    with pytest.warns(MissingDataWarning, match="could not be imputed"):
        analyze(data, **options)


def test_adsl_places_those_who_have_a_row_and_the_others_are_warned_of():
    adsl, rows = trial().drop(columns="y"), over_visits()[["USUBJID", "week", "y"]]
    options = BINARY | {"where": "week=4", "impute": "non-event", "adsl": adsl}
    pd.testing.assert_frame_equal(analyze(rows, **options).results, analyze(trial().fillna("N"), **BINARY).results)
    with pytest.warns(MissingDataWarning, match="were not imputed"):
        analyze(rows.query("USUBJID > 0"), **options)


AS_OF = {"where": "week=4", "date": "day", "windows": [{"arm": "T", "open": 0, "close": 200}], "as_of": 130}


def test_an_outcome_that_is_still_to_come_is_not_imputed():
    result = analyze(over_visits(), impute="event", **BINARY, **AS_OF)
    due = analyze(trial().query("day + 28 <= 130").fillna("Y"), **BINARY)
    pd.testing.assert_frame_equal(result.results, due.results)
    assert "still to come: 28 outcomes" in " ".join(result.remarks)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"impute": "jump-to-reference"}, "for a continuous outcome"),
        ({"tipping_point": True, "adjust": "holm"}, "takes no `adjust`"),
        ({"tipping_point": True, "method": "joint"}, "fits them all"),
        ({"impute": "event", "imputation": "kind"}, "is not for `imputation`"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(InputError, match=message):
        analyze(trial(), **BINARY | options)


@pytest.mark.parametrize("options", [{"impute": "event"}, {"tipping_point": True}])
def test_neither_is_for_interim_looks(options, tmp_path):
    rule = {"history": tmp_path / "looks.json", "monitoring": {"looks": [0.5, 1], "patients": 300}}
    with pytest.raises(InputError, match="not for interim looks"):
        pt.monitor(trial(), **COLUMNS, **BINARY, **rule, **options)


def brute_force(data):
    """The side on which statsmodels' test rejects, for each completion. In one stage, their spread cannot matter."""
    (no_c, yes_c, lost_c), (no_t, yes_t, lost_t) = pd.crosstab(data["arm"], data["y"].fillna("Z")).to_numpy()
    sides = {}
    for c, t in itertools.product(range(lost_c + 1), range(lost_t + 1)):
        test = StratifiedTable([[[yes_t + t, no_t + lost_t - t], [yes_c + c, no_c + lost_c - c]]])
        sides[c, t] = np.sign(test.logodds_pooled) * (test.test_null_odds().pvalue <= 0.05)
    return sides


@pytest.mark.parametrize(("impute", "effect"), [(None, 0.15), (None, 0.35), ("non-event", -0.2), ("event", 0)])
def test_the_table_against_every_completion(impute, effect):
    data = trial(effect=effect).assign(stage=1)
    result, sides = analyze(data, impute=impute, **TIPPING), brute_force(data)
    rows = result.tipping.set_index("imputed_control")
    assert {(c, t): int(t >= rows["higher_from"][c]) - int(t <= rows["lower_up_to"][c]) for c, t in sides} == sides
    risk = {"event": 1, "non-event": 0}.get(impute, (data["y"].dropna() == "Y").groupby(data["arm"]).mean())
    start = (data["y"].isna().groupby(data["arm"]).sum() * risk).round().to_numpy()
    own = np.sign(result.results["statistic"].item()) * result.results["reject"].item()
    c, t = min((one for one in sides if sides[one] != own), key=lambda one: ((one - start) ** 2).sum())
    assert rows["nearest"].dropna().to_dict() == {c: t}
    assert f"The nearest takes {t} treated and {c} control as events" in result.remarks[-1]


def test_the_main_result_stays_and_row_order_does_not_matter():
    options = TIPPING | {"method": "stratified", "covariate": ["x", "kind"]}
    result = analyze(trial(effect=0.4), **options)
    pd.testing.assert_frame_equal(
        result.results, analyze(trial(effect=0.4), **options | {"tipping_point": None}).results
    )
    assert result.tipping["higher_from"].nunique() > 2
    pd.testing.assert_frame_equal(
        result.tipping, analyze(trial(effect=0.4).sample(frac=1, random_state=1), **options).tipping
    )


def test_events_are_spread_over_the_units():
    """With no spread, the first half of the turns would fill the first stage."""
    with pt.analysis.run.keeping_fits() as kept:
        analyze(trial(2000), **TIPPING | {"tipping_point": None, "impute": "event"})
    fitted = kept[0][1]
    for rows in tipping.Completions(fitted.trial, "T", "cmh", fitted.endpoint).in_turn:
        first = fitted.trial.unit[rows] == 0
        assert np.abs(first.cumsum() - first.mean() * np.arange(1, len(rows) + 1)).max() < 3


@given(st.lists(st.integers(-1, 1), min_size=1).map(sorted), st.integers(0, 1), st.data())
def test_the_search_from_any_guess(sides, least, data):
    guess = data.draw(st.integers(0, len(sides)))
    assert tipping._first(sides.__getitem__, least, guess, len(sides) - 1) == sum(side < least for side in sides)


def test_what_the_sentence_says_where_nothing_changes():
    assert "no completion of the missing" in analyze(trial(lost=0.02, effect=0.5), **TIPPING).remarks[-1]
    assert "outcome is missing, so there is no" in analyze(trial(lost=0), **TIPPING).remarks[-1]


def test_a_completion_that_a_method_cannot_analyse():
    data = trial(lost=0).assign(stage=1)
    data.loc[(data["arm"] == "T") & (data["y"] == "Y"), "y"] = None
    options = TIPPING | {"impute": "event", "measure": "rr", "method": "mh,scas"}
    assert "No tipping point by mh" in caught(analyze, data, **options)[MissingDataWarning]
    assert set(analyze(data, **options).tipping["method"]) == {"scas"}


def test_hundreds_missing_are_thinned():
    rows = analyze(trial(3000, effect=0.05), **TIPPING).tipping
    assert len(rows) <= 52
    assert rows["imputed_control"].iloc[[0, -1]].tolist() == [0, rows["missing_control"].iloc[0]]


CASES = {
    "every method": (lambda: trial(effect=0.4), TIPPING | {"method": "all", "measure": "rr"}),
    "covariates": (lambda: trial(effect=0.4), TIPPING | {"method": "stratified", "covariate": ["kind", "x"]}),
    "strata": (trial, TIPPING | {"strata": "kind", "alternative": "less", "margin": 0.2, "impute": "non-event"}),
    "as of": (over_visits, TIPPING | AS_OF | {"impute": "event", "subgroup": "kind"}),
    "thinned": (lambda: trial(1100, effect=0.05), TIPPING | {"alternative": "greater", "method": "mh"}),
}


@pytest.mark.r
@pytest.mark.parametrize("name", CASES)
def test_both_programs_agree(name, tmp_path):
    data, options = CASES[name]
    data().to_csv(path := tmp_path / "t.csv", index=False)
    record = pt.validate(path, **COLUMNS, **options, against="r")
    assert_passed(record, "r")
    assert "The reading was not checked" not in str(record)
    assert "nearest" in set(record.checks.query("status == 'passed'")["quantity"])
    assert not record.checks.query("status == 'not run'")["key"].str.contains("ipping(?!_point)").any()


@pytest.mark.r
def test_from_the_decoded_rows(monkeypatch):
    def unread(_):
        raise UnreadError("a test")

    monkeypatch.setattr(r_analysis, "r_input", unread)
    data = over_visits().assign(fit="Y", arm=lambda d: d["arm"].mask((d["arm"] == "T") & (d["kind"] == "c"), "U"))
    data["y"] = data["y"].mask((data["y"] == "Y") & (data["x"] > 0), "Z")
    options = TIPPING | AS_OF | {"pool": "Drug=T,U", "eligible": "U=fit", "event": "Y,Z", "impute": "non-event"}
    record = pt.validate(data, **COLUMNS, **options | {"windows": None}, against="r")
    assert_passed(record, "r")
    assert "R got the rows as Python decoded them" in str(record)


@pytest.mark.r
def test_a_wrong_tipping_point_fails_validation(monkeypatch):
    right = tipping._first
    monkeypatch.setattr(tipping, "_first", lambda *given: max(right(*given) - 1, 0))
    assert "higher_from" in failed(pt.validate(trial(), **COLUMNS, **TIPPING, against="r"), "r")


def carried_forward():
    """One row for each subject, which for a dropout is a copy of their last outcome."""
    lost = trial()["y"].isna()
    return trial().fillna("Y").assign(DTYPE=np.where(lost, "LOCF", ""), ANL01FL=np.where(lost, "", "Y"), ITTFL="Y")


@pytest.mark.parametrize("where", ["DTYPE=", "ANL01FL=Y"])
def test_those_whose_only_row_is_filtered_out_are_still_imputed(where):
    data = carried_forward().assign(ITTFL=lambda d: np.where(d.index % 10, "Y", "N"))
    options = BINARY | {"impute": "non-event", "where": [where, "ITTFL=Y"]}
    filled = analyze(trial().fillna("N")[data["ITTFL"] == "Y"], **BINARY)
    pd.testing.assert_frame_equal(analyze(data, **options).results, filled.results)
    assert any(
        "name the subject's column" in text for text in analyze(data.drop(columns="USUBJID"), **options).warnings
    )


@pytest.mark.r
@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_r_imputes_them_too(tmp_path, suffix):
    getattr(carried_forward(), f"to_{suffix}")(path := tmp_path / f"trial.{suffix}", index=False)
    assert_passed(pt.validate(path, **COLUMNS, **TIPPING, impute="non-event", where="DTYPE=", against="r"), "r")


def test_a_missing_covariate_keeps_an_imputed_patient_out_and_says_so():
    result = analyze(
        trial().assign(x=lambda d: d["x"].where(d["y"].notna())),
        endpoint="binary",
        event="Y",
        covariate="x",
        impute="event",
    )
    assert any("stay out whatever is imputed" in text for text in result.warnings)
