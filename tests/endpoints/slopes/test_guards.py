"""What an analysis of slopes refuses, and what it warns of."""

import numpy as np
import pandas as pd
import pytest

import pt_bridge as pt
from tests.endpoints.slopes.courses import MODEL, row, slopes, trial
from tests.helpers import close, left_out

DATA = trial()
TREATED = DATA["arm"] == "T"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "joint"}, "joint. is not for slopes"),
        ({"method": "estimated"}, "does not apply to a difference in slopes"),
        ({"variance": "robust"}, "not for slopes"),
        ({"transform": "log"}, "`transform` is not for slopes"),
        ({"visit": "t"}, "`visit` is not for slopes"),
        ({"impute": "jump-to-reference"}, "`impute` is not for slopes"),
        ({"tipping_point": True}, "`tipping_point` is not for slopes"),
        ({"check_level": True}, "not for slopes"),
        ({"inference": "permutation"}, "not for slopes"),
        ({"measure": "rr"}, "not for slopes. Use ratio"),
        ({"time": None, "measure": "rr"}, "Add endpoint=.binary"),
        ({"time": None, "measure": "ratio"}, "is for slopes. Add `time`"),
        ({"time": None, "below": "low"}, "`below` needs `time`"),
        ({"endpoint": "survival"}, "Name the time to the event with `outcome`"),
        ({"covariate": "t"}, "a column of its own"),
        ({"below": "age"}, "takes a Y/N flag"),
    ],
)
def test_options_that_do_not_go_with_slopes(options, message):
    with pytest.raises(pt.InputError, match=message):
        slopes(DATA, **options)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"t": pd.Timestamp("2024-01-01") + pd.to_timedelta(DATA["t"].round(), "D")}, {}, "holds dates"),
        ({"t": "2024-01-0" + (DATA["t"].round() + 1).astype(int).astype(str)}, {}, "holds dates"),
        ({"t": DATA["t"] + 45_000}, {}, "starts at 45000.*since each subject's randomisation"),
        ({"t": DATA["t"] + DATA["age"]}, {}, "since each subject's randomisation"),
        ({"t": 0}, {}, "No subject has outcomes at two times"),
        ({"t": np.nan}, {}, "No row has both"),
        ({"y": DATA["id"] * DATA["t"]}, {}, "exactly on a line"),
        ({"y": 1}, {}, "exactly on a line"),
        ({"y": DATA["y"].where(DATA["t"] < 1.5)}, {}, "three outcomes"),
        ({"y": DATA["y"].where(~TREATED | (DATA["t"] == 0))}, {}, "both arms who were followed"),
        ({"id": DATA["id"].where(DATA.index > 0)}, {}, "subject"),
        ({"age": DATA["t"]}, {"covariate": "age"}, "changes within"),
        ({"age": TREATED * 1}, {"covariate": "age"}, "determine the arm"),
        ({"low": "Y"}, {"below": "low"}, "flags every outcome"),
        ({"low": DATA["low"].where(DATA.index > 0)}, {"below": "low"}, "Y or N"),
        ({"low": np.where(DATA.index, "N", "Y"), "y": DATA["y"][1:]}, {"below": "low"}, "its limit as its outcome"),
        ({"PARAMCD": np.resize(["A", "B"], len(DATA))}, {}, "several parameters"),
        ({"DTYPE": np.where(DATA["t"] > 4, "LOCF", "")}, {}, "allows for dropout itself"),
        ({"y": DATA["y"] + 0.65 * DATA["t"]}, {"measure": "ratio"}, "control's slope may be 0"),
        ({"y": DATA["y"] + 0.95 * DATA["t"] * TREATED}, {"measure": "ratio"}, "treated slope may be 0.*difference"),
        ({"y": DATA["y"] + 2 * DATA["t"] * TREATED}, {"measure": "ratio"}, "other sign.*difference"),
    ],
)
def test_data_that_are_refused(change, options, message):
    with pytest.raises(pt.InputError, match=message):
        slopes(DATA.assign(**change), **options)


def wider(data):
    extra = np.random.default_rng(2).normal(size=data["id"].max() + 1)[data["id"]]
    return data.assign(y=data["y"] + 0.6 * extra * data["t"] * (data["arm"] == "T"))


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (DATA.assign(t=DATA["t"] + 1), {}, "check that this is randomisation"),
        (DATA.assign(t=DATA["t"] - 2), {}, "well before time 0"),
        (DATA.assign(y=DATA["y"] + 3 * TREATED), {}, "plainly differ at time 0"),
        (DATA.assign(y=DATA["y"] + 0.15 * DATA["t"] * (DATA["t"] - 5)), {}, "plainly curved"),
        (pd.concat([DATA, DATA]), {}, f"of their own: {len(DATA)}"),
        (pd.concat([DATA, DATA.assign(y=DATA["y"] + 5)]), {}, "several parameters"),
        (trial(limit=3.5), {}, "tie at the lowest value, 3.5"),
        (
            DATA.assign(y=DATA["y"].clip(3.5 + DATA["id"] % 8 / 20 - (DATA.index == DATA["y"].idxmin()))),
            {},
            "tie at low values",
        ),
        (DATA.assign(low=(DATA["y"] > DATA["y"].median()) & (DATA.index % 3 == 0)), {"below": "low"}, "mostly higher"),
        (wider(trial(((60, 20),))), {}, "common variance gives a wrong SE"),
        (trial(((3, 3),) * 5, limit=2), {"below": "low"}, "is too small"),
        (DATA.assign(y=DATA["y"] + 0.45 * DATA["t"]), {"measure": "ratio"}, "not far from 0"),
    ],
)
def test_warnings(data, options, message):
    assert any(message in one for one in slopes(data, **options).warnings)


def test_sound_trials_have_no_warning():
    replicates = trial(((20, 20),), times=8, sds=(1, 0.25, 1))
    replicates["t"] = replicates["t"].round() // 2 * 2
    large = trial(((1500, 1500),))
    large["y"] += 0.03 * large["t"] * (large["t"] - 5)  # plain, but too slight to matter
    for data in (DATA, replicates, large, wider(trial(((40, 40),)))):
        assert slopes(data).warnings == []
    assert slopes(trial(((20, 20),), limit=3.5), below="low").warnings == []


@pytest.mark.parametrize("decimals", [0, 1, 2])
def test_rounding_is_no_limit(decimals):
    assert not any("tie at" in one for one in slopes(DATA.round({"y": decimals})).warnings)


def test_rows_without_a_time_or_an_outcome_are_counted_and_sizes_are_of_subjects():
    data = DATA.assign(y=DATA["y"].mask(DATA["id"] == 0), t=DATA["t"].mask(DATA.index.isin([20, 30])))
    result, blank = slopes(data), int((DATA["id"] == 0).sum())
    assert f"{len(DATA) - blank - 2} have a time and an outcome, {blank} no outcome, 2 no time." in result.remarks[0]
    assert left_out(result) == {"missing outcome": 1}
    assert any("no time in column 't' were left out: 2" in one for one in result.warnings)
    assert result.results.loc[0, ["n_treatment", "n_control"]].tolist() == [21, 27]
    assert result.results["estimate"][0] == close(row(data.dropna()).estimate)


def test_a_blank_flag_means_no_where_there_is_only_y():
    data = trial(limit=4)
    blanked = data.assign(low=data["low"].replace("N", ""))
    assert row(blanked, below="low").estimate == close(row(data, below="low").estimate)


def test_the_subject_is_needed():
    with pytest.raises(pt.InputError, match="`time` needs each row's subject"):
        pt.analyze(DATA.rename(columns={"id": "who"}), **(MODEL | {"id": None}))


@pytest.mark.parametrize(("rows", "time"), [(slice(None, None, 7), 99), (slice(5, 6), 365)])
def test_a_visits_code_or_a_slip_among_the_times_is_refused_unless_allowed(rows, time):
    data = pd.concat([DATA, DATA[rows].assign(t=time)])
    with pytest.raises(pt.InputError, match=f"at {time} or later.*far past the other times"):
        slopes(data)
    if time == 99:
        assert any(text.startswith("Allowed") for text in slopes(data, allow="unplanned-visits").remarks)


def test_a_substitute_for_the_limit_is_warned_of_and_a_reversed_flag_refused():
    limit = DATA["y"].quantile(0.25)
    flagged = DATA.assign(low=np.where(DATA["y"] < limit, "Y", "N"))
    for value, warned in ((limit, False), (limit - DATA["y"].std(), True)):
        result = slopes(flagged.assign(y=DATA["y"].mask(DATA["y"] < limit, value)), below="low")
        assert any("substitute" in text for text in result.warnings) == warned
    with pytest.raises(pt.InputError, match="mostly higher"):
        slopes(flagged.assign(low=np.where(DATA["y"] < limit, "N", "Y")), below="low")
