"""The data as of a day: the result is that of a file which was cut by hand, or a refusal."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pt_bridge as pt
from pt_bridge.trial.reasons import LATER
from pt_bridge.validation.installation import seeded_case
from pt_bridge.validation.r import inputs
from pt_bridge.validation.r.analysis import r_analyses
from pt_bridge.validation.r.bridge import Bridge
from tests.helpers import cli, close, left_out, shared

FIRST, DAY = pd.Timestamp("2022-01-01"), pd.Timestamp("2022-07-20")
COMMON = {"outcome": "y", "arm": "arm", "control": "P", "date": "date", "method": "recommended"}
TIMES = {"endpoint": "survival", "outcome": "time", "censor": "cnsr"}
VISITS = {"visit": "visit", "at": "2", "id": "id", "covariate": "x"}
TABLES = ("results", "stages", "visits", "characteristics", "heterogeneity", "subgroups")


def days(numbers):
    return pd.to_timedelta(numbers, "D")


def platform(seed=1, n=420):
    """B opens on day 80, and C on day 240, after `DAY`. The grade 0 comes only after that day too."""
    rng = np.random.default_rng(seed)
    day = rng.integers(0, 360, n)
    arm = np.array(["P", "A", "B", "C"])[rng.integers(0, 2 + (day >= 80) + (day >= 240))]
    table = pd.DataFrame({"id": np.arange(n), "arm": arm, "date": FIRST + days(day), "x": rng.normal(size=n)})
    table = table.assign(
        y=table["x"] + day / 100 + rng.normal(size=n), seen=table["date"] + days(rng.integers(9, 40, n))
    )
    return table.assign(
        time=np.ceil(rng.exponential(70, n)),
        cnsr=rng.choice([0, 1, 2], n, p=[0.6, 0.2, 0.2]),
        good=rng.choice(["Y", "N"], n),
        grade=np.where((table["seen"] > DAY) & (table["x"] > 0), 0, rng.integers(1, 4, n)),
        phase=np.array(["start", "middle", "end"])[np.digitize(day, [80, 240])],
        fit="Y",
    )


def over_visits(table):
    rng = np.random.default_rng(2)
    visits = [
        table.assign(visit=v, ADT=table["date"] + days(after), y=table["y"] + rng.normal(size=len(table)))
        for v, after in ((1, 20), (2, 50), (3, 300))
    ]
    return pd.concat(visits).sort_values(["id", "visit"], ignore_index=True)


def outcomes_by_hand(table, outcome, day=DAY):
    table = table[table["date"] <= day]
    return table.assign(**{outcome: table[outcome].where(table["seen"] <= day)})


def times_by_hand(table, day=DAY, start="date", added=0, unit=1):
    """`time` is in days from `start`, and comes back as the file would have it."""
    table = table[table["date"] <= day]
    left = (day - table[start]).dt.days
    time = (np.minimum(table["time"], left) + added).where(left >= 0) / unit
    return table.assign(time=time, cnsr=table["cnsr"].where(table["time"] <= left, 1))


def visits_by_hand(long):
    """Those who had no visit yet keep a blank first one."""
    long = long[(long["date"] <= DAY) & ((long["ADT"] <= DAY) | (long["visit"] == 1))]
    return long.assign(y=long["y"].where(long["ADT"] <= DAY))


def as_of(table, day=DAY, **options):
    return pt.analyze(table, **COMMON | {"as_of": day} | options)


def assert_as_by_hand(table, cut, day=DAY, **options):
    ours, theirs = as_of(table, day, **options), pt.analyze(cut, **COMMON | options)
    for name in TABLES:
        pd.testing.assert_frame_equal(getattr(ours, name), getattr(theirs, name), rtol=1e-7)
    assert ours.settings["windows"] == theirs.settings["windows"]
    if "where" not in options:
        assert ours.exclusions.query("reason != @LATER").values.tolist() == theirs.exclusions.values.tolist()
    return ours, theirs


def said(result):
    return " ".join([*result.remarks, *result.warnings])


ONE_OUTCOME = {
    "continuous": {"covariate": "x", "subgroup": "good"},
    "stages": {"stage": "phase", "stage_order": ["start", "middle", "end"], "adjust": "holm"},
    "binary": {"outcome": "good", "endpoint": "binary", "event": "Y"},
    "ordinal": {"outcome": "grade", "endpoint": "ordinal"},
    "imputed": {"impute": "jump-to-reference", "treatment": "B"},
}


@pytest.mark.parametrize("options", ONE_OUTCOME.values(), ids=ONE_OUTCOME)
def test_one_outcome_is_as_cut_by_hand(options):
    table = platform()
    cut = outcomes_by_hand(table, options.get("outcome", "y"))
    ours, theirs = assert_as_by_hand(table, cut, outcome_date="seen", **options)
    assert set(theirs.remarks) < set(ours.remarks)  # among them, the categories
    assert ours.results["treatment"].tolist() == list(options.get("treatment", "AB"))
    assert ours.columns.iloc[0]["missing"] == ""


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.integers(0, 1000), st.integers(170, 235), st.sampled_from([(), 2]))
def test_times_in_days_are_as_cut_by_hand(seed, day, competing):
    table, day = platform(seed), FIRST + days(day)
    ours, _ = assert_as_by_hand(table, times_by_hand(table, day), day, **TIMES, competing=competing)
    assert "'time' was taken as days since 'date'" in " ".join(ours.warnings)


def adam(unit=1, added=1):
    table = platform()
    start = table["date"] + days(table["id"] % 15)
    table = table.assign(STARTDT=start, ADT=start + days(table["time"]))
    return table.assign(time=(table["time"] + added) / unit), times_by_hand(table, DAY, "STARTDT", added, unit)


@pytest.mark.parametrize(("unit", "added"), [(1, 1), (1, 0), (7, 1), (30.4375, 1), (30, 0), (365.25, 1)])
def test_the_dates_of_adam_give_the_unit_and_origin(unit, added):
    table, cut = adam(unit, added)
    assert cut["time"].isna().any()
    for dates in (table["ADT"], table["ADT"].where(table["cnsr"] == 0)):
        ours, _ = assert_as_by_hand(table.assign(ADT=dates), cut, **TIMES, competing=2)
        assert f"ADT - STARTDT{' + 1' * added}" in said(ours)
        assert "was taken as" not in said(ours)


def test_rounded_months_are_censored_by_their_dates():
    table, cut = adam(30.4375)
    ours, theirs = as_of(table.round({"time": 1}), **TIMES), pt.analyze(cut, **COMMON | TIMES)
    assert ours.results["events_control"].tolist() == theirs.results["events_control"].tolist()


@pytest.mark.parametrize(
    ("name", "more", "unit"),
    [
        ("os_months", {}, 30.4375),
        ("FollowUpWeeks", {}, 7),
        ("AVAL", {"AVALU": "YEARS"}, 365.25),
        ("AVAL", {"PARAM": "Survival to Day 400 (months)"}, 30.4375),
        ("t", {"t_unit": "h"}, 1 / 24),
        ("os_5_year", {}, 1),
        ("time_to_second_event", {}, 1),
    ],
)
def test_a_named_unit_is_converted(name, more, unit):
    table = platform()
    cut = times_by_hand(table, unit=unit).rename(columns={"time": name})
    assert_as_by_hand(table.assign(**{name: table["time"] / unit}, **more), cut, **TIMES | {"outcome": name})


def test_plain_numbers_share_their_scale():
    table = platform()
    scaled = [
        one.assign(date=(one["date"] - FIRST).dt.days / 30, time=one["time"] / 30)
        for one in (table, times_by_hand(table))
    ]
    ours, _ = assert_as_by_hand(*scaled, 200 / 30, **TIMES)
    assert "on its scale" in said(ours)
    with pytest.raises(pt.InputError, match="seem to be in weeks and days"):
        as_of(scaled[0].rename(columns={"date": "day", "time": "weeks"}), 5, **TIMES | {"outcome": "weeks"}, date="day")


def until_the_extract(table, unit):
    left = (FIRST + days(400) - table["date"]).dt.days
    ended = 4 * table["time"] <= left
    return table.assign(time=np.ceil(np.where(ended, 4 * table["time"], left) / unit), cnsr=1 * ~ended)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda t: t.assign(time=(t["time"] / 30.44).round(2)), "look like months"),
        (lambda t: until_the_extract(t, 30.44), "look like months"),
        (lambda t: until_the_extract(t, 7), "look like weeks"),
        (lambda t: t.assign(AVALU="cycles"), "'cycles' in column 'AVALU'"),
        (lambda t: t.assign(AVALU="days", PARAM="Survival (months)"), "its unit is given by"),
        (lambda t: t.assign(AVALU="months", ADT=t["date"] + days(t["time"])), "in months as the file says"),
        (lambda t: t.assign(ADT=t["date"] + days(t["time"] - 3)), r"nearest to ADT - date \+ 1, but differs in rows"),
        (lambda t: t.assign(ADT=t["time"]), "plain numbers, but the patients have dates"),
        (lambda t: t.assign(STARTDT=t["date"].where(t["id"] > 9)), "'STARTDT' gives no start"),
    ],
)
def test_times_that_cannot_be_placed_are_refused(change, message):
    with pytest.raises(pt.InputError, match=message):
        as_of(change(platform()), **TIMES)


def test_days_are_not_taken_for_another_unit():
    table = platform(n=2000)
    capped = table.assign(time=np.minimum(table["time"], 28), cnsr=1 * (table["time"] > 28))
    for one in (until_the_extract(table, 1), times_by_hand(capped), table.assign(time=table["time"] + table["x"] % 1)):
        assert "taken as days" in said(as_of(one, DAY - days(9), **TIMES))


def test_later_events_are_not_described():
    table, cut = adam()
    result = as_of(table.assign(EVNTDESC=np.where(table["cnsr"] == 0, "Death", "Alive")), **TIMES)
    assert f"the events are 'Death' ({(cut['cnsr'] == 0).sum()})" in said(result)


def test_the_cdisc_pilot_is_as_cut_by_hand():
    import pyreadstat

    path, day = shared("data/adtte.xpt"), dt.date(2013, 9, 1)
    cut = pyreadstat.read_xport(path)[0].query("TRTSDT <= @day")
    later = cut["ADT"] > day
    cut = cut.assign(AVAL=cut["AVAL"].mask(later, [(day - one).days + 1 for one in cut["STARTDT"]]))
    options = {"outcome": "AVAL", "censor": "CNSR", "arm": "TRTP", "control": "Placebo", "date": "TRTSDT"}
    assert_as_by_hand(path, cut.assign(CNSR=cut["CNSR"].mask(later, 1)), day, **TIMES | options)


@pytest.mark.parametrize("more", [{}, {"visit_order": [1, 2, 3]}, {"impute": "jump-to-reference", "treatment": "B"}])
def test_visits_are_as_cut_by_hand(more):
    long = over_visits(platform())
    ours, _ = assert_as_by_hand(long, visits_by_hand(long), **VISITS | more)
    assert left_out(ours)[LATER] == long.query("date > @DAY")["id"].nunique()
    assert ("still to come" in said(ours)) == ("impute" in more)


def redcap(long):
    """The date and arm are in the first row alone, and some subjects lack the second."""
    long = long[(long["visit"] != 2) | (long["id"] % 7 > 0)]
    return long.assign(**{name: long[name].where(long["visit"] == 1) for name in ("date", "arm")})


def test_a_filtered_visit_takes_its_subjects_date():
    long = redcap(over_visits(platform()))
    cut = long[long["id"].isin(long.query("date <= @DAY")["id"])]
    ours, theirs = assert_as_by_hand(long, cut.assign(y=cut["y"].where(cut["ADT"] <= DAY)), where="visit=2")
    flow = ours.flow.query("treatment == 'A'").set_index("step")["n_treatment"]
    assert flow[LATER] == len(long.query("date > @DAY and arm == 'A'"))
    assert flow["in the data"] == len(long.query("arm == 'A'"))
    assert flow[2:].tolist() == theirs.flow.query("treatment == 'A'")["n_treatment"][1:].tolist()
    assert ours.exclusions.query("treatment == 'A'")["rows"].sum() + ours.results.filter(like="n_").iloc[
        0
    ].sum() == len(long)


def test_a_blank_flag_that_was_not_due_is_no_non_event():
    table, options = platform(), ONE_OUTCOME["binary"]
    ours = as_of(table.assign(good=table["good"].replace("N", "")), outcome_date="seen", **options)
    pd.testing.assert_frame_equal(ours.results, as_of(table, outcome_date="seen", **options).results)


def test_what_had_not_begun_blocks_nothing():
    table = platform()
    table["arm"] = table["arm"].mask((table["arm"] == "P") & (table["phase"] == "end"), "P of C")
    ours = as_of(table, control=["P", "P of C"], eligible="C=fit", cut=["2022-02-10", "2022-10-01"])
    pd.testing.assert_frame_equal(
        ours.stages, pt.analyze(table.query("date <= @DAY"), **COMMON, cut="2022-02-10").stages
    )
    assert "No patient yet in 'C', 'P of C'" in said(ours)
    assert f"Outcomes that came after {DAY.date()} are included" in " ".join(ours.warnings)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"date": None}, "needs each patient's randomisation date"),
        ({"as_of": "2021-12-31"}, "No patient had been randomised as of 2021-12-31: the first came on 2022-01"),
        ({"as_of": "05/04/2022"}, "order of day and month is unclear"),
        ({"as_of": "2022-04"}, "not a full date"),
        ({"as_of": 200}, "plain numbers, but the patients have dates"),
        ({"as_of": ""}, "is no date"),
        ({"as_of": "2022-01-08", "outcome_date": "seen"}, "no outcome had been measured"),
        ({"treatment": "C"}, "No patient had been randomised to 'C'"),
        ({"treatment": "D"}, "There is no arm 'D'"),
        ({"outcome_date": "sen"}, "There is no column 'sen'"),
        ({"outcome_date": "gappy"}, "'gappy' gives no date of the outcome"),
        (VISITS | {"visit": "good"}, "must leave out the later visits"),
    ],
)
def test_refusals(options, message):
    table = platform()
    with pytest.raises(pt.InputError, match=message):
        as_of(table.assign(gappy=table["seen"].where(table["id"] > 9)), **options)


def test_a_visit_that_no_one_had_reached_is_refused():
    with pytest.raises(pt.InputError, match="no visit '3' in column 'visit' as of 2022-07-20"):
        as_of(over_visits(platform()), **VISITS | {"at": 3})


def test_warnings():
    table = platform().rename(columns={"seen": "ADT"})
    assert "changed nothing" in " ".join(as_of(table, "2030-01-01").warnings)
    assert "changed nothing" not in said(as_of(table, table["date"].max()))
    assert "known only later" in " ".join(as_of(table.assign(DTYPE="LOCF")).warnings)


def test_a_cut_says_that_it_is_no_data_cut():
    table = platform()
    for options in ({"cut": "2023-06-01"}, {"stage": "phase"}, {"date": None}):
        with pytest.raises(pt.InputError, match="as they stood on a day, use `as_of`"):
            pt.analyze(table, **COMMON | {"cut": DAY} | options)
    middle, end = (pt.analyze(table, **COMMON, cut=day) for day in (DAY, table["date"].max()))
    assert f"include {(table['date'] >= DAY).sum()} patients from 2022-07-20 on" in " ".join(middle.remarks)
    assert "use `as_of`" in " ".join(end.warnings)
    assert "use `as_of`" not in " ".join(middle.warnings)


def test_the_command_and_its_plan(tmp_path):
    table = adam()[0]
    table.to_csv(path := tmp_path / "trial.csv", index=False, date_format="%d/%m/%Y")
    flags = [word for name, value in (COMMON | TIMES).items() for word in (f"--{name}", value)]
    done = cli("analyze", path, *flags, "--as-of", "20/07/2022")
    assert done.exit_code == 0
    assert "as of 2022-07-20" in " ".join(done.stdout.split())
    result = as_of(table, **TIMES)
    (plan := tmp_path / "plan.toml").write_text(result.plan)
    assert pt.analyze(path, plan=plan).results["estimate"].tolist() == close(result.results["estimate"].tolist())


@pytest.mark.r
@pytest.mark.parametrize("from_files", [True, False])
def test_the_second_program_agrees(from_files, tmp_path, monkeypatch):
    table = platform(n=300)
    long, numbered = (
        over_visits(table),
        table.assign(date=(table["date"] - FIRST).dt.days / 30, time=table["time"] / 30),
    )
    cases = [(table, one | {"outcome_date": "seen"}) for one in ONE_OUTCOME.values()]
    cases += [
        (table, {"eligible": "C=fit", "cut": ["2022-02-10", "2022-10-01"]}),
        (table.assign(good=table["good"].replace("N", "")), ONE_OUTCOME["binary"] | {"outcome_date": "seen"}),
        (table, TIMES | {"competing": 2}),
        (table.assign(time=table["time"] / 7, AVALU="Weeks"), TIMES),
        (numbered, TIMES | {"as_of": 200 / 30}),
        (adam(30.4375)[0], TIMES),
        (long, VISITS | {"treatment": "B"}),
        (redcap(long), {"where": "visit=2"}),
    ]
    paths = [tmp_path / f"{number}.csv" for number in range(len(cases))]
    for path, (data, _) in zip(paths, cases, strict=True):
        data.to_csv(path, index=False)
    if not from_files:
        monkeypatch.setattr(inputs, "file_path", lambda _: tmp_path / "absent.csv")
    given = [COMMON | {"as_of": "2022-07-20"} | options for _, options in cases]
    found = r_analyses([seeded_case("", *one) for one in zip(paths, given, strict=True)], Bridge())[0]
    assert [(n, one) for n, checks in enumerate(found) for one in checks if one.status == "failed"] == []
    for checks in found:
        passed = {one.quantity for one in checks if one.status == "passed"}
        assert "estimate" in passed
        assert ("reading" in passed) == from_files


def test_a_named_arm_that_had_not_opened_is_passed_over():
    result = as_of(platform(), treatment=["A", "C"])
    assert result.results["treatment"].tolist() == ["A"]
    assert "No patient yet in 'C'" in said(result)
